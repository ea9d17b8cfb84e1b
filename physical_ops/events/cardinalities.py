"""The size of each stage of a search: from a sample that is extended, or from a formula where no events are at hand.

The sample is wander join's (Li et al. 2016), taken a batch at a time: some first edges are extended, some of their
extensions are extended in turn, and each stage's fan-out multiplies. A stage takes one call of the kernel.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from evograph.algebra.expressions import Expr, columns, conjuncts
from evograph.algebra.time import Ints
from evograph.physical_ops.events.index import REVERSED, Events, Way
from evograph.physical_ops.events.routes import NEW, Route, Stage
from evograph.physical_ops.events.search import open_steps, start_cursor, with_equalities
from evograph.physical_ops.kernels.extension import FAR, FIRST, LAST, NEAR, PARTIAL, ROW, SLOT, VISITS, extend

# Defaults: the first edges that are sampled, the extensions that are kept, and the hops that are followed.
_FIRST_EDGES, _EXTENSIONS, _DEEPEST = 1 << 11, 1 << 13, 32
# A default: where no sampled partial match goes on, as many are expected to as half of one stands for.
_UNSEEN = 0.5
# No estimate is greater, so that costs stay finite.
_VERY_MANY = 1e30


class Level(NamedTuple):
    """A stage's partial matches: those that it extends, the arcs that it visits, what it finds, and what passes."""

    stage: Stage
    probes: float
    visits: float
    found: float
    kept: float
    # The rows that its ending makes.
    rows: float


class _Fanout(NamedTuple):
    visits: float
    found: float
    sample: Ints | None = None


@dataclass(frozen=True, eq=False)
class Cardinalities:
    """What is known of a graph's events. `sample` are those of the graph itself, or of one that it is a part of."""

    rows: float
    events: float
    vertices: float
    # The ticks from the first event to the last.
    ticks: float
    # The chance that two edges have one vertex at the ends from which they are followed in these ways.
    collision: Callable[[Way, Way], float]
    # Of a test, and whether it reads only a vertex.
    selectivity: Callable[[Expr, bool], float]
    sample: Events | None = None
    is_part_of_sample: bool = False
    _known: dict[Route, list[Level]] = field(default_factory=dict, init=False, repr=False)

    def levels(self, route: Route) -> list[Level]:
        if route not in self._known:
            origins = None if self.sample is None or route.anchors is None else route.origins(self.sample)
            count = len(origins) if origins is not None else 1 if route.anchors is None else len(route.anchors)
            self._known[route] = list(self._below(route, [], float(count), origins))
        return self._known[route]

    def rows_found(self, route: Route) -> float:
        return sum(level.rows for level in self.levels(route))

    def passing(self, stage: Stage, chosen: Callable[[Expr], bool] = lambda _: True) -> float:
        """The selectivity of a stage's tests, or of those that are `chosen`."""
        return math.prod(
            self.selectivity(part, all(test.places[each.variable][0] % SLOT != ROW for each in columns(part)))
            for test in stage.tests
            for part in filter(chosen, conjuncts(test.predicate))
        )

    def _below(self, route: Route, path: list[Stage], probes: float, sample: Ints | None) -> Iterator[Level]:
        for stage in route.following(path[-1] if path else None) if len(path) < _DEEPEST and probes else ():
            if self.sample is not None and not path and route.anchors is None:
                fanout = self._thinned(stage, _first_edges(self.sample, stage))
            elif self.sample is not None and sample is not None and len(sample):
                fanout = self._thinned(stage, _extended(self.sample, stage, sample, is_whole=len(sample) >= probes))
            else:
                fanout = self._by_formula(route, path, stage)
            visits, found = (min(_VERY_MANY, probes * each) for each in fanout[:2])
            kept, rows = found * self.passing(stage), 0.0
            if stage.ending is not None:
                rows = kept * route.share_taken(self.vertices) * self._events_per_match(stage, fanout.sample)
            yield Level(stage, probes, visits, found, kept, min(_VERY_MANY, rows))
            yield from self._below(route, [*path, stage], kept, fanout.sample)

    def _in_window(self, stage: Stage, rows: float, ticks: float) -> float:
        """The rows that lie within the stage's bounds, if all are spread evenly over the ticks."""
        window = float((stage.gaps[0].astype(np.float64) + stage.gaps[1]).min()) + self.events / max(1.0, self.rows)
        return rows * min(1.0, max(0.0, window) / ticks)

    def _thinned(self, stage: Stage, fanout: _Fanout) -> _Fanout:
        if not self.is_part_of_sample or self.sample is None or not len(self.sample):
            return fanout
        whole = self._in_window(stage, len(self.sample), float(self.sample.last.max() - self.sample.first[0]) + 1)
        share = min(1.0, self._in_window(stage, self.rows, self.ticks) / whole) if whole else 1.0
        return _Fanout(fanout.visits * share, fanout.found * share, fanout.sample)

    def _by_formula(self, route: Route, path: list[Stage], stage: Stage) -> _Fanout:
        """Edges meet at a vertex as two random ones do, whatever their times, and each order of them is as likely."""
        arcs = self._in_window(stage, self.rows * (1 + (stage.way == "both")), self.ticks)
        arcs /= max(1, int(((stage.gaps[0, 1:] <= 0) | (stage.gaps[1, 1:] <= 0)).sum()))

        def meeting(column: int, way: Way) -> float:
            if column < SLOT:
                return self.collision(path[0].way if path else way, way)
            earlier = path[column // SLOT - 1].way
            return self.collision(earlier if column % SLOT == NEAR else REVERSED[earlier], way)

        is_bound = stage.near != NEW and (path or route.anchors is not None)
        # Hubs make short paths many. Longer ones would have to come back to the same hubs.
        visits = arcs * (
            1.0 if not is_bound else meeting(stage.near, stage.way) if len(path) < 2 else 1 / self.vertices
        )
        found = visits * (1.0 if stage.far == NEW else meeting(stage.far, REVERSED[stage.way]))
        found *= math.prod(1 / self.vertices for *_, is_equal in stage.equalities if is_equal)
        return _Fanout(visits, found * max(0.0, 1 - len(stage.apart) / self.vertices))

    def _events_per_match(self, stage: Stage, sample: Ints | None) -> float:
        """The matches of events that one match of rows stands for."""
        if stage.ending is None or stage.ending.most is None:
            return 1.0
        most = stage.ending.most()
        if self.sample is None or sample is None or not len(sample):
            length = max(1.0, self.events / max(1.0, self.rows))
            windows = (most[1, 2:].astype(np.float64) + most[2:, 1] + 1).clip(1, length)
            return math.exp(min(math.log(_VERY_MANY), math.log(length) + np.log(windows).sum()))
        if self.sample.are_points:
            return 1.0
        sample, products = sample.copy(), np.ones(len(sample))
        for slot in range(1, len(most)):
            low, high = open_steps(self.sample, most, sample, slot)
            products = np.minimum(_VERY_MANY, products * np.maximum(0, high - low))
            middle = self.sample.steps.start(np.where(low < high, low + (high - low) // 2, 0))
            sample[:, slot * SLOT + FIRST] = sample[:, slot * SLOT + LAST] = middle
        return float(products.mean())


def _first_edges(events: Events, stage: Stage) -> _Fanout:
    stride = max(1, len(events) // _FIRST_EDGES)
    arcs = events.arcs(stage.way, slice(None, None, stride))
    found = np.zeros((len(arcs.row), 2 * SLOT), np.int64)
    found[:, SLOT + ROW], found[:, SLOT + FAR] = arcs.row, arcs.far
    found[:, FAR] = found[:, SLOT + NEAR] = arcs.near
    found[:, SLOT + FIRST] = np.maximum(events.first[arcs.row], -stage.gaps[0, 0])
    found[:, SLOT + LAST] = np.minimum(events.last[arcs.row], stage.gaps[1, 0])
    found = found[found[:, SLOT + FIRST] <= found[:, SLOT + LAST]]
    visits, is_loop = len(found) * stride, found[:, SLOT + NEAR] == found[:, SLOT + FAR]
    found = with_equalities(
        stage, found[is_loop] if stage.far != NEW else found[~is_loop] if len(stage.apart) else found
    )
    return _Fanout(visits, max(len(found), _UNSEEN * (stride > 1)) * stride, found)


def _extended(events: Events, stage: Stage, sample: Ints, *, is_whole: bool) -> _Fanout:
    sample = sample[np.random.default_rng(stage.slot).permutation(len(sample))]
    found, cursor = np.empty((min(_EXTENSIONS, 4 * len(events)), sample.shape[1] + SLOT), np.int64), start_cursor()
    index = events.index(stage.way, "nothing" if stage.near == NEW else "vertex")
    count = extend(sample, cursor, index, stage.near, stage.far, stage.apart, stage.gaps, found)
    found, done = with_equalities(stage, found[:count]), max(1, int(cursor[PARTIAL]))
    unseen = 0.0 if is_whole and done == len(sample) else _UNSEEN
    return _Fanout(int(cursor[VISITS]) / done, max(len(found), unseen) / done, found)
