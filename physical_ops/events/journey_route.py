"""Journeys as a search: from their sources, back from their targets, or from the sources towards the targets."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.expressions import columns, conjuncts
from evograph.algebra.logical import ALL_TIME, Span
from evograph.algebra.operators.events import Ids
from evograph.algebra.operators.listed_journeys import NEXT, THIS, ListJourneys
from evograph.algebra.time import Ints
from evograph.algebra.time_bounds import TIME, UNBOUNDED
from evograph.engines.arrays import Flags, table_of, to_arrow, whole
from evograph.engines.base import Engine
from evograph.physical_ops.events.index import REVERSED, Events, Way
from evograph.physical_ops.events.routes import NEW, Ending, Route, Stage, Test, origins_at, tests_of
from evograph.physical_ops.events.values import Values
from evograph.physical_ops.kernels.extension import FAR, FIRST, LAST, ROW, SLOT, has_arc, leave_earlier
from evograph.physical_ops.names import slot

Start = Literal["sources", "targets", "both"]
# The search back from the targets keeps its state for so many numbers of hops. The last serves all greater ones.
_KEPT_ROUNDS = 6


class JourneyRoute(Route):
    """It finds the journeys whose first edge in the search has its event in the span `owned`.

    From `"both"` ends, a search back from the targets first finds how late each vertex can be left for them, and with
    how many hops. It keeps no paths, so it is linear in the events for each hop.
    """

    node: ListJourneys

    def __init__(self, node: ListJourneys, start: Start, owned: Span = ALL_TIME) -> None:
        self.node, self._start, self._owned, self._gap = node, start, owned, int(node.strict)
        self._is_backward = start == "targets"
        self.anchors, self._goals = (node.targets, node.sources) if self._is_backward else (node.sources, node.targets)
        if node.closed:
            self.anchors = self._goals = _common(node.sources, node.targets)
        self._way: Way = ("in" if self._is_backward else "out") if node.schema.directed else "both"
        self.max_hops = min(node.max_hops, node.within + 1 if node.max_wait else 1) if node.strict else node.max_hops
        self._stages: dict[int, list[Stage]] = {}
        self._tests: dict[int, list[Test]] = {}
        self._is_goal, self._latest = np.empty(0, np.bool_), list[Ints]()

    def origins(self, events: Events) -> Ints:
        return origins_at(np.arange(events.codes.size) if self.anchors is None else events.vertices(self.anchors))

    def aimed(self, events: Events) -> "JourneyRoute":
        """Ready to run on these events."""
        if self._goals is not None:
            self._is_goal = np.zeros(events.codes.size, np.bool_)
            self._is_goal[changed := events.vertices(self._goals)] = True
            self._latest = [np.where(self._is_goal, UNBOUNDED, -UNBOUNDED)] if self._start == "both" else []
            for _ in range(self.max_hops - 1 if self._latest else 0):
                before, after = self._latest[-1], self._latest[-1].copy()
                leave_earlier(events.index(REVERSED[self._way], "vertex"), changed, before, self._gap, after)
                self._latest = [*self._latest[:_KEPT_ROUNDS], after]
                if not len(changed := np.flatnonzero(after != before)):
                    break
        return self

    def following(self, stage: Stage | None) -> Sequence[Stage]:
        hops = 1 if stage is None else stage.slot + 1
        if self.node.min_hops > self.max_hops or (stage is not None and stage.is_last):
            return ()
        if hops not in self._stages:
            closing = [self._stage(hops, closes=True)] if self.node.closed and hops >= self.node.min_hops else []
            onward = [] if self.node.closed and hops == self.max_hops else [self._stage(hops, closes=False)]
            self._stages[hops] = onward + closing
        return self._stages[hops]

    def _stage(self, hops: int, *, closes: bool) -> Stage:
        node, slots, ending = self.node, np.arange(hops + 1), None
        if closes or (not node.closed and hops >= node.min_hops):
            rivals = [(1, 2)] * (closes and hops == 2 and self._way == "both" and not node.strict)
            most = partial(self._most, hops, slots[:, None], slots)
            ending = Ending(most, [test for hop in range(2, hops + 1) for test in self._step_tests(hop)], rivals)
        return Stage(
            hops,
            self._way,
            (hops - 1) * SLOT + FAR,
            FAR if closes else NEW,
            np.arange(0 if closes else hops) * SLOT + FAR,
            np.array([self._most(hops, slots[-1:], slots[:-1]), self._most(hops, slots[:-1], slots[-1:])]),
            self._step_tests(hops),
            ending,
            is_checked=not closes and (node.closed or self._goals is not None),
            is_last=closes or hops == self.max_hops,
        )

    def _most(self, hops: int, one: Ints, other: Ints) -> Ints:
        """The most by which the event of the `other` slot follows that of `one`, in a journey of so many hops."""
        node, (low, high) = self.node, self._owned
        upper = [min(node.max_wait * d, node.within - self._gap * (hops - 1 - d), UNBOUNDED) for d in range(hops + 1)]
        ahead = one - other if self._is_backward else other - one
        most = np.where(ahead > 0, np.array(upper)[np.abs(ahead)], self._gap * ahead)
        most[(one == 0) != (other == 0)] = UNBOUNDED
        most[(one == 1) & (other == 0)] = UNBOUNDED if low is None else -low
        most[(one == 0) & (other == 1)] = UNBOUNDED if high is None else high - 1
        return most

    def _step_tests(self, hop: int) -> list[Test]:
        if self.node.step is None or hop < 2:
            return []
        pair = (NEXT, THIS) if self._is_backward else (THIS, NEXT)
        places = {name: [at * SLOT + ROW] for at, name in enumerate(pair, hop - 1)}
        timed = {test: any(column.name == TIME for column in columns(test)) for test in conjuncts(self.node.step)}
        return self._tests.setdefault(hop, tests_of(timed, places))

    def goes_on(self, events: Events, stage: Stage, partials: Ints) -> Flags | None:
        """A closed journey needs an event that arrives at its source later, and in time."""
        leaves, keep = partials[:, FIRST - SLOT] + self._gap, None
        if self._latest:
            keep = (
                leaves <= self._latest[min(self.max_hops - stage.slot, len(self._latest) - 1)][partials[:, FAR - SLOT]]
            )
        if not self.node.closed:
            return keep
        waits = min(UNBOUNDED, self.node.max_wait * (self.max_hops - stage.slot))
        until = np.minimum(partials[:, SLOT + LAST] + self.node.within, partials[:, LAST - SLOT] + waits)
        arriving, sources = events.index(REVERSED[self._way], "vertex"), partials[:, FAR].copy()
        returns = has_arc(arriving, sources, leaves, until, np.zeros(len(partials), np.bool_))
        return returns if keep is None else returns & keep

    def is_whole(self, events: Events, stage: Stage, partials: Ints) -> Flags:
        return self._is_goal[partials[:, FAR - SLOT]]

    def share_taken(self, vertices: float) -> float:
        return 1.0 if self._goals is None or self.node.closed else min(1.0, len(self._goals) / vertices)

    def table(self, engine: Engine, values: Values, matches: Ints | None) -> pa.Table:
        matches = np.empty((0, 2 * SLOT), np.int64) if matches is None else matches
        forwards = slice(None, None, -1 if self._is_backward else 1)
        vertices, rows, ticks = (matches[:, at::SLOT][:, forwards] for at in (FAR, SLOT + ROW, SLOT + FIRST))
        event = self.node.columns["edges"].value_type
        fields = [whole(values.of_event(field.name, rows.ravel(), ticks.ravel())) for field in event]
        working = list(types.working(event))
        edges = pa.StructArray.from_arrays(
            [f.cast(w.type) for f, w in zip(fields, working, strict=True)], fields=working
        )
        found = {
            "source": values.events.ids(vertices[:, 0]),
            "target": values.events.ids(vertices[:, -1]),
            "hops": np.full(len(rows), rows.shape[1]),
            "departure": values.times(ticks[:, 0]),
            "arrival": values.times(ticks[:, -1]),
            "vertices": _lists(values.events.ids(vertices.ravel()), *vertices.shape),
            "edges": _lists(edges, *rows.shape),
        }
        return table_of({slot(name): column for name, column in found.items()})


def _common(sources: Ids | None, targets: Ids | None) -> Ids | None:
    if sources is None or targets is None:
        return targets if sources is None else sources
    return tuple({*sources} & {*targets})


def _lists(items: pa.Array, count: int, length: int) -> pa.Array:
    return pa.ListArray.from_arrays(to_arrow(np.arange(count + 1, dtype=np.int32) * np.int32(length)), items)
