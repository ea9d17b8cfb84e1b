"""How far journeys get.

A path is a journey if each edge lives after the one before it began. That holds for any two edges that never die, and
for half of the pairs of events, so the graph acts as a static one with fewer edges. The curves through those degrees
are rough fits to the harness's development graphs. Degrees cannot show that a graph has no cycles, so they are too
high for a sparse one of citations.
"""

import math

import numpy as np

from evograph.physical_ops.work import Spread
from evograph.stats.neighbors import DST, EITHER, SRC, Meetings
from evograph.stats.sample import Sample

# The squared degree at which journeys reach half of the vertices.
_HALFWAY = 2.0
# How often 64 sources come to a vertex separately, at a degree of 1. With more edges they travel together.
_WAVES = 12.0


def spread(runs: Sample, meetings: Meetings, vertices: float, *, both_ways: bool, max_wait: int | None) -> Spread:
    """`runs` are the edges', among so many `vertices`."""
    if not runs.rows:
        return Spread(0.0, 0.0)
    ends, arcs = ((EITHER, EITHER), 2 * runs.rows) if both_ways else ((DST, SRC), runs.rows)
    in_order = in_time = _following(runs, math.inf)
    if max_wait is not None:
        in_time = min(in_order, _following(runs, max_wait) * max(1.0, meetings.burstiness(*ends)))
    degree, onward = arcs / max(1.0, vertices), arcs * meetings.chance(*ends) * in_time
    squared = (degree * in_order * in_time) ** 2
    # With less than one way onward from an arc, journeys die out.
    reached = squared / (squared + _HALFWAY) * (1 - 1 / max(1.0, onward))
    lasting, together = float((runs.end - runs.start > 1) @ runs.weight) / runs.rows, max(0.0, 2 * in_order - 1)
    return Spread(reached, lasting * math.sqrt(reached) * (1 + together * _WAVES / math.sqrt(max(1.0, degree))))


def _following(runs: Sample, wait: float) -> float:
    """The share of the pairs of runs in which the second ends after the first begins, and can be waited for."""

    def up_to(bounds: np.ndarray, ticks: np.ndarray) -> float:
        order = np.argsort(bounds)
        return float(
            np.append(0.0, np.cumsum(runs.weight[order]))[bounds[order].searchsorted(ticks, "right")] @ runs.weight
        )

    return max(0.0, up_to(runs.start, runs.end - 1 + float(wait)) - up_to(runs.end, runs.start)) / runs.rows**2
