"""An analytic, tried on a few snapshots, for what no statistic foretells: how distinct communities are, say."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from evograph.algebra.logical import Node
from evograph.algebra.schema import ENDS
from evograph.algebra.time import Ints
from evograph.engines.arrays import encode_dense, to_arrow
from evograph.physical_ops.drivers.algorithm import NONE, Algorithm
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.kernels.sorting import distinct, starts
from evograph.stats.estimate import Estimate
from evograph.stats.joins import source_of_edges
from evograph.stats.sample import Sample

# With fewer cells of vertices, the result is small however often it changes.
_LEAST_CELLS = 3e5
# All pilots of a step together have at most so many snapshots, so many edges, and this share of the step's own.
_MOST_SNAPSHOTS, _MOST_EDGES, _MOST_SHARE = 6, 100_000, 0.01
# A snapshot with fewer of its source's edges than this has been filtered.
_WHOLE = 0.7
# How many pilots a formula counts for, since they may all miss what happens in a few snapshots.
_FORMULA_PILOTS = 0.15
_AGREEING = 0.7


class Pilot:
    """The source's edges around a tick, about as many as the step's input has then."""

    def __init__(self, edges: pa.Table, share: float) -> None:
        self._codes = encode_dense(*(edges[end] for end in ENDS))
        (src, dst), size = self._codes.arrays, self._codes.size
        keys = distinct(src * size + dst)
        keys = keys[np.random.default_rng(0).random(len(keys)) < share]
        ends = np.divmod(keys, size)
        self._ids = distinct(np.concatenate(ends))
        places = np.zeros(size, np.uint32)
        places[self._ids] = np.arange(len(self._ids))
        self._src, self._dst = (places[end] for end in ends)

    def __len__(self) -> int:
        return len(self._ids)

    def solved(self, algorithm: Algorithm, without: int = 0) -> Ints:
        """A word for each vertex, `without` so many of the edges."""
        out, count = np.zeros(len(self), np.int64), len(self._src)
        gone = np.random.default_rng(count).choice(count, min(count, without), replace=False)
        src, dst = np.delete(self._src, gone), np.delete(self._dst, gone)
        type(algorithm).solve(algorithm.settings(self._codes), self._ids, src, dst, NONE, out)
        return out


def pilots(node: Node, graph: Estimate, *, thinned: bool) -> Iterator[Pilot]:
    """For the node, whose input is `graph`. There are none unless they are cheap beside it.

    With `thinned`, edges are dropped at random in place of the query's filters; without, a filter leaves no pilots.
    """
    source, live = source_of_edges(node), graph.edges.live
    if source is None or graph.vertices.cells < _LEAST_CELLS or not live.any():
        return
    budget = min(_MOST_EDGES, _MOST_SHARE * graph.edges.cells)
    count = min(_MOST_SNAPSHOTS, int(budget * live.sum() / (live @ live)))
    if not count or (edges := source.edges_at_hand()) is None:
        return
    (start, end), cells = periods(edges), np.cumsum(graph.vertices.live)
    # The first lie near the middle, since they may be the only ones.
    shares = sorted((np.arange(count) + 0.5) / count, key=lambda share: abs(share - 0.5))
    for place in cells.searchsorted(cells[-1] * np.array(shares)):
        tick = int(graph.timeline.ticks[place])
        radius, found = _radius(source.profile.edges, tick, live[place])
        kept = 1.0 if live[place] >= _WHOLE * found else live[place] / found
        if (thinned or kept == 1) and found <= 2 * _MOST_EDGES:
            rows = np.flatnonzero((start <= tick + radius) & (end > tick - radius))
            if len(rows) and len(pilot := Pilot(edges.select([*ENDS]).take(to_arrow(rows)), kept)):
                yield pilot


def lowered(changes: float, most: float, shares: Iterable[float], fewest: int = 1) -> float:
    """A formula's changes, given the share of the `most` that each pilot foretells.

    After the `fewest` pilots, it stops as soon as they agree with the formula.
    """
    total, count = _FORMULA_PILOTS * changes, _FORMULA_PILOTS
    for share in shares:
        total, count = total + most * share, count + 1
        if count >= fewest and total / count >= _AGREEING * changes:
            break
    return min(changes, total / count)


def _radius(edges: Sample, tick: int, count: float) -> tuple[int, float]:
    """How far from the tick one must go to meet `count` keys, and how many one meets by then."""
    heads = np.flatnonzero(starts([edges.key]))
    away = np.minimum.reduceat(np.maximum(0, np.maximum(edges.start - tick, tick + 1 - edges.end)), heads)
    order = np.argsort(away)
    met = np.cumsum(edges.weight[heads][order])
    radius = away[order[min(len(order) - 1, int(met.searchsorted(count * (1 - 1e-9))))]]
    return int(radius), float(edges.weight[heads] @ (away <= radius))
