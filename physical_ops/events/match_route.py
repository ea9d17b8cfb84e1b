"""A pattern as a search, in a given order of its edges."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from evograph.algebra.expressions import Column, Expr, columns
from evograph.algebra.logical import ALL_TIME, Span
from evograph.algebra.operators.matches import Match, MatchEvents, anchor_of, parallel_edges
from evograph.algebra.patterns import EdgeVariable
from evograph.algebra.schema import PERIOD, VERTICES
from evograph.algebra.time import Ints
from evograph.algebra.time_bounds import ORIGIN, TIME, TimeBounds
from evograph.engines.arrays import Flags, table_of, take
from evograph.engines.base import Engine
from evograph.physical_ops.events.index import Events, Way, lie_in
from evograph.physical_ops.events.routes import NEW, Ending, Route, Stage, Test, tests_of
from evograph.physical_ops.events.values import Values
from evograph.physical_ops.kernels.extension import FAR, FIRST, LAST, NEAR, ROW, SLOT
from evograph.physical_ops.names import slot
from evograph.physical_ops.sql.evaluate import evaluate


class MatchRoute(Route):
    """`order` may leave out edges, to size a part of the pattern. It finds the matches that belong to the span `owned`:
    those whose first edge in `order` has its event there, or whose period begins there.
    """

    node: Match | MatchEvents

    def __init__(self, node: Match | MatchEvents, order: Sequence[str], owned: Span = ALL_TIME) -> None:
        self.node, self.order, self._owned = node, order, owned
        by_name, given = {edge.name: edge for edge in node.pattern.edges}, node.conditions
        self.bounds = given.bounds if isinstance(node, Match) else _owning(given.bounds, order[0], owned)
        at = [self.bounds.variables.index(name) for name in (ORIGIN, *order)]
        self.most: Ints = np.array(self.bounds.most)[np.ix_(at, at)]
        edges = [by_name[name] for name in order]
        anchored = [end for end in (edges[0].tail, edges[0].head) if end in given.anchors]
        self.start = min(anchored, key=lambda end: len(given.anchors[end]), default=None)
        self.anchors = None if self.start is None else given.anchors[self.start]
        self.places: dict[str, list[int]] = {}
        self._waiting = [test for test in given.tests if anchor_of(test) != (self.start, self.anchors)]
        self._tests: list[Test] = []
        self.stages = [self._stage(place, edge) for place, edge in enumerate(edges, 1)]

    def _stage(self, place: int, edge: EdgeVariable) -> Stage:
        vertices = {name: own[0] for name, own in self.places.items() if own[0] % SLOT != ROW}
        known = vertices if self.start is None or place > 1 else {self.start: FAR}
        is_reversed = edge.tail not in known and edge.head in known
        near, far = (edge.head, edge.tail) if is_reversed else (edge.tail, edge.head)
        way: Way = ("in" if is_reversed else "out") if edge.directed and self.node.schema.directed else "both"
        base, others = place * SLOT, list(known.values()) if self.node.distinct else []
        equalities = []
        if near not in known:
            equalities += [(base + NEAR, other, False) for other in others]
            equalities += [(base + NEAR, base + FAR, True)] * (near == far)
            others += [NEW] * (near != far and self.node.distinct)
        self.places[edge.name] = [base + ROW]
        self.places.setdefault(near, []).append(base + NEAR)
        self.places.setdefault(far, []).append(base + FAR)
        ready = [test for test in self._waiting if all(map(self._is_known, columns(test)))]
        self._waiting = [test for test in self._waiting if test not in ready]
        tests = tests_of({test: self._is_timed(test) for test in ready}, self.places)
        self._tests += tests
        is_last = place == len(self.order)
        return Stage(
            place,
            way,
            known.get(near, NEW),
            known.get(far, NEW),
            np.array([] if far in known else others, np.int64),
            np.array([self.most[place, :place], self.most[:place, place]]),
            tests,
            self._ending() if is_last else None,
            tuple(equalities),
            is_checked=is_last and isinstance(self.node, Match) and self._owned != ALL_TIME,
            is_last=is_last,
        )

    def _events_at(self, column: Column) -> list[str]:
        """The edges among which the earliest decides the column's value, if it is a vertex's and may change."""
        if isinstance(self.node, Match) or self.node.input.schema.is_fixed(VERTICES, column.name):
            return []
        return [edge.name for edge in self.node.pattern.edges if column.variable in (edge.tail, edge.head)]

    def _is_known(self, column: Column) -> bool:
        return all(name in self.places for name in (column.variable, *self._events_at(column)))

    def _is_timed(self, test: Expr) -> bool:
        reads_time = any(column.name == TIME and column.variable in self.order for column in columns(test))
        is_of_events = isinstance(self.node, MatchEvents)
        return is_of_events and (reads_time or any(len(self._events_at(column)) > 1 for column in columns(test)))

    def _ending(self) -> Ending:
        rivals = [
            (self.order.index(one.name) + 1, self.order.index(other.name) + 1)
            for one, other in parallel_edges(self.node.pattern)
            if self.node.distinct and {one.name, other.name} <= {*self.order}
            if self.bounds.may_tie(one.name, other.name)
        ]
        return Ending(None if isinstance(self.node, Match) else self.most.copy, self._tests, rivals)

    def following(self, stage: Stage | None) -> Sequence[Stage]:
        return self.stages[0 if stage is None else stage.slot :][:1] if self.bounds.can_hold else ()

    def is_whole(self, events: Events, stage: Stage, partials: Ints) -> Flags:
        return lie_in(self._owned, partials[:, FIRST - SLOT])

    def table(self, engine: Engine, values: Values, matches: Ints | None) -> pa.Table:
        matches = np.empty((0, SLOT * len(self.most)), np.int64) if matches is None else matches
        formulas = {slot(name): value for name, value in self.node.formulas}
        read = values.table(columns(*formulas.values()), matches, self.places)
        found = take(evaluate(engine, read, formulas), None) if formulas else {}
        if isinstance(self.node, Match):
            period = matches[:, FIRST - SLOT], matches[:, LAST - SLOT] + 1
            found |= {slot(name): values.times(ticks) for name, ticks in zip(PERIOD, period, strict=True)}
        return table_of(found)


def _owning(bounds: TimeBounds, edge: str, owned: Span) -> TimeBounds:
    low, high = owned
    limits = [(edge, ORIGIN, -low)] if low is not None else []
    limits += [(ORIGIN, edge, high - 1)] if high is not None else []
    return bounds.narrowed(*limits) if limits else bounds
