"""Matching events by hash joins, with a bucket of time among the keys.

The first edge has each event in one bucket. Every other edge has a copy in each bucket whose events it can go with,
which is two as a rule. So each match is found once, and a join never pairs events that are far apart.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from evograph.algebra.expressions import Column, can_fail, columns
from evograph.algebra.operators.matches import MatchEvents
from evograph.algebra.schema import VERTICES
from evograph.algebra.time import Ints
from evograph.algebra.time_bounds import UNBOUNDED
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.local import LocalEngine
from evograph.physical_ops.events.gathering import count_table
from evograph.physical_ops.events.match_route import MatchRoute
from evograph.physical_ops.events.routes import NEW, Stage
from evograph.physical_ops.events.values import Values
from evograph.physical_ops.kernels.extension import FAR, FIRST, LAST, NEAR, ROW, SLOT
from evograph.physical_ops.kernels.periods import expand
from evograph.physical_ops.names import slot_of
from evograph.physical_ops.sql.formulas import render

_BUCKET = "bucket"
_BATCH_ROWS = 1 << 16


def can_join(node: MatchEvents) -> bool:
    """Whether one query can apply all the tests: none can fail, or reads what changes in a vertex."""
    vertices, tests = {vertex.name for vertex in node.pattern.vertices}, node.conditions.tests
    read = [column.name for column in columns(*tests) if column.variable in vertices]
    return not any(map(can_fail, tests)) and all(node.input.schema.is_fixed(VERTICES, name) for name in read)


class BucketJoin:
    """For events that are points. The joins' columns are named after those of a partial match, as `c7`."""

    def __init__(self, engine: LocalEngine, route: MatchRoute, values: Values) -> None:
        self._engine, self._route, self._values = engine, route, values
        self._width = 1 + max(int(route.most[1, at]) + int(route.most[at, 1]) for at in range(1, len(route.most)))
        self._waiting = list(route.node.conditions.tests)
        self._read: set[Column] = set()

    def table(self) -> pa.Table:
        route, node = self._route, self._route.node
        sides = {f"e{stage.slot}": self._side(stage) for stage in route.stages}
        tests = [render(test, "duckdb") for test in self._waiting] + list(self._rivals())
        joins = [f"JOIN e{stage.slot} ON {' AND '.join(self._conditions(stage))}" for stage in route.stages[1:]]
        source = f"FROM e1 {' '.join(joins)} WHERE {' AND '.join(tests) or 'TRUE'}"
        if node.only_counts:
            return count_table(self._engine.sql(f"SELECT count(*) {source}", **sides)[0][0].as_py())
        wanted = [stage.slot * SLOT + at for stage in route.stages for at in (ROW, FIRST, NEAR, FAR)]
        limit = "" if node.limit is None else f"LIMIT {min(node.limit, UNBOUNDED)}"
        found = self._engine.sql(f"SELECT {', '.join(f'c{at}' for at in wanted)} {source} {limit}", **sides)
        tables = [route.table(self._engine, self._values, self._matches(b)) for b in found.to_batches(_BATCH_ROWS)]
        return self._engine.concat(tables or [route.table(self._engine, self._values, None)])

    def _side(self, stage: Stage) -> pa.Table:
        """The events that pass the tests of this edge alone, with what the other tests read of them."""
        route, events, base = self._route, self._values.events, stage.slot * SLOT
        low, high = np.searchsorted(events.first, [-route.most[stage.slot, 0], route.most[0, stage.slot] + 1])
        arcs = events.arcs(stage.way, slice(low, high if route.bounds.can_hold else low))
        own = {ROW: arcs.row, FIRST: events.first[arcs.row], NEAR: arcs.near, FAR: arcs.far}
        places = {name: [at - base for at in all if base <= at < base + SLOT] for name, all in route.places.items()}
        tests = [test for test in route.node.conditions.tests if all(places[c.variable] for c in columns(test))]
        self._waiting = [test for test in self._waiting if test not in tests]
        read = [c for c in columns(*self._waiting) if places[c.variable] and c not in self._read]
        self._read.update(read)
        carried = {}
        if tests or read:
            partials = np.column_stack([own.get(at, own[FIRST]) for at in range(SLOT)])
            for test in tests:
                partials = partials[self._values.passing(self._engine, test, partials, places)]
            own = {at: partials[:, at].copy() for at in own}
            carried = take(self._values.table(read, partials, places).select(list(map(slot_of, read))), None)
        table = table_of({f"c{base + at}": column for at, column in own.items()} | carried)
        rows, buckets = self._buckets(stage.slot, own[FIRST])
        table = table_of({**take(table, rows), f"{_BUCKET}{stage.slot}": buckets})
        within = [f"c{one} {'=' if equal else '<>'} c{other}" for one, other, equal in self._comparisons(stage, True)]
        return self._engine.project(table, {n: n for n in table.column_names}, " AND ".join(within) or None)

    def _buckets(self, slot: int, ticks: Ints) -> tuple[Ints | None, Ints]:
        if self._width >= UNBOUNDED:
            return None, np.zeros(len(ticks), np.int64)
        most = self._route.most
        return expand((ticks - most[1, slot]) // self._width, (ticks + most[slot, 1]) // self._width + 1)

    def _comparisons(self, stage: Stage, of_own_slot: bool) -> list[tuple[int, int, bool]]:
        """Of vertices: those between the stage's two ends, or those with earlier slots."""
        base = stage.slot * SLOT
        # The vertex from which a search would start is here the first edge's own end.
        same = {FAR: SLOT + NEAR, NEW: base + NEAR}
        found = [(base + at, own, True) for at, own in ((NEAR, stage.near), (FAR, stage.far)) if own != NEW]
        found += [(base + FAR, other, False) for other in stage.apart.tolist()] + list(stage.equalities)
        found = [(one, same.get(other, other), equal) for one, other, equal in found]
        return [each for each in found if each[0] != each[1] and (each[1] >= base) == of_own_slot]

    def _conditions(self, stage: Stage) -> Iterator[str]:
        yield f"{_BUCKET}{stage.slot} = {_BUCKET}1"
        for one, other, equal in self._comparisons(stage, False):
            yield f"c{one} {'=' if equal else '<>'} c{other}"
        for earlier in range(1, stage.slot):
            for one, other in itertools.permutations((earlier, stage.slot)):
                if (most := int(self._route.most[one, other])) < UNBOUNDED:
                    yield f"c{other * SLOT + FIRST} <= c{one * SLOT + FIRST} + CAST({most} AS BIGINT)"

    def _rivals(self) -> Iterator[str]:
        ending = self._route.stages[-1].ending
        assert ending is not None
        return (f"c{one * SLOT + ROW} <> c{other * SLOT + ROW}" for one, other in ending.rivals)

    def _matches(self, batch: pa.RecordBatch) -> Ints:
        matches = np.zeros((batch.num_rows, SLOT * len(self._route.most)), np.int64)
        for name, column in zip(batch.column_names, batch.columns, strict=True):
            matches[:, int(name[1:])] = numbers(column)
        matches[:, LAST::SLOT] = matches[:, FIRST::SLOT]
        return matches
