"""Estimates for summaries."""

import numpy as np

from evograph.algebra.operators.summaries import Summarize
from evograph.algebra.schema import BOTH
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.estimators.common import estimate
from evograph.stats.sample import Sample


@estimate.register
def _summarized(node: Summarize, graph: Estimate) -> Estimate:
    """One vertex that changes whenever what it reads does, and for added or removed edges, a tick later too."""
    rows = sum(graph.of(relation).rows for relation in sorted(node.takes(BOTH, implied=False)[0]))
    ticks, snapshots = graph.timeline.ticks, min(graph.timeline.snapshots, 2 * rows)
    ticks = ticks if node.extent is None else np.union1d(np.clip(ticks, *node.extent), node.extent)
    if node.compares_ticks and len(ticks):
        snapshots = min(2 * snapshots, float(ticks[-1] - ticks[0]))
    timeline, once = Timeline(ticks, max(snapshots, len(ticks) - 1.0)), np.ones(min(1, len(ticks)))
    vertex = Sample(np.zeros(len(once), np.int64), ticks[:1], ticks[-1:], once, once, {})
    vertices = RelationEstimate(vertex, timeline, max(1.0, snapshots) if node.schema.vertices else 1.0)
    return Estimate(vertices, RelationEstimate(vertex.take(np.empty(0, np.int64)), timeline), 1.0)
