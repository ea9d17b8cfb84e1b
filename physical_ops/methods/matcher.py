"""Finding a pattern's matches by joins."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from evograph.algebra import types
from evograph.algebra.expressions import Call, Column, Expr, can_fail, columns, conjuncts
from evograph.algebra.operators.patterns import Matching
from evograph.algebra.patterns import EdgeVariable, JoinTree
from evograph.algebra.schema import EDGES
from evograph.engines.arrays import table_of, take
from evograph.engines.base import Dialect, Table, select_list
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.layouts.base import Layout, timing
from evograph.physical_ops.names import same, slot, slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.formulas import can_render, is_portable, render


@dataclass(frozen=True, eq=False)
class _Part:
    """Some of the pattern, joined. With `repeats`, it has lost columns that told its rows apart."""

    table: Table
    repeats: bool = False

    @property
    def columns(self) -> list[str]:
        return [name for name in self.table.schema.names if name not in timing(self.table)]


class Matcher:
    """Joins a pattern's parts, applies each condition as soon as it can be, and drops each column once it is read.

    Where only the existence of a match matters, repeats are dropped too, and a part that adds no column is a semi-join.
    """

    def __init__(self, layout: Layout, node: Matching, inputs: Sequence[Dataset]) -> None:
        self.layout, self.engine, self.node, self.inputs = layout, layout.engine, node, inputs
        self.read = list(dict.fromkeys([*node.outputs, *columns(node.where)]))
        tests = () if node.where is None else conjuncts(node.where)
        # A test that can fail must not see rows that the rest of the pattern would have rejected.
        self.waiting = [test for test in tests if not can_fail(test)]
        self.last = [test for test in tests if can_fail(test)]
        self.bound: set[str] = set()
        self.parts: dict[JoinTree, _Part] = {}
        self.ids = {slot("id", vertex.name) for vertex in node.pattern.vertices}
        self.ids |= {slot(end, edge.name) for edge in node.pattern.edges for end in node.input.schema.keys(EDGES)}

    def matches(self, order: JoinTree | None) -> Table:
        assert order is not None
        pattern = self.node.pattern
        for data in self.inputs:
            for table in data.rows.values():
                self.engine.hold(table)
        for edge in pattern.edges:
            self.parts[edge.name] = _Part(self.engine.tallied(self._edge_rows(edge)), self.node.input.schema.has_keys)
        for vertex in pattern.vertices:
            if not pattern.is_bound(vertex.name):
                self.parts[vertex.name] = _Part(self.engine.tallied(self._tested(self._vertex_rows(vertex.name))))
        if self.engine.pieces == 1 or isinstance(order, str):
            return self._matched(order).table
        # Every match holds one row of each part, and so is found with exactly one choice of pieces.
        whole, waiting, cut, found = self.parts, self.waiting, list(_first_joined(order)), []
        for choice in itertools.product(range(self.engine.pieces), repeat=len(cut)):
            self.parts, self.waiting = dict(whole), waiting
            for name, number in zip(cut, choice, strict=True):
                rows = np.arange(number, whole[name].table.num_rows, self.engine.pieces)
                self.parts[name] = replace(whole[name], table=table_of(take(whole[name].table, rows)))
            found.append(self._reduced(self._matched(order)))
        return self.engine.concat(found)

    def _matched(self, order: JoinTree) -> _Part:
        self._join_all(order)
        part = self.parts.pop(order)
        for test in self.waiting + self.last:
            part = replace(part, table=evaluate(self.engine, part.table, same(part.table.schema.names), test))
        return part

    def _reduced(self, matches: _Part) -> Table:
        """Only what the operator reads of them."""
        read = set(map(slot_of, self.node.outputs))
        kept = [name for name in matches.columns if name in read] or matches.columns[:1]
        table = self.engine.project(matches.table, {**same(kept), **timing(matches.table)})
        return self._without_repeats(_Part(table, repeats=True)).table

    def _join_all(self, tree: JoinTree) -> None:
        if isinstance(tree, str):
            return
        for side in tree:
            self._join_all(side)
        for side in tree:
            self.parts[side] = self._narrowed(self.parts.pop(side))
        outer, inner = sorted(map(self.parts.pop, tree), key=lambda part: (-len(part.columns), part.repeats))
        is_within = set(inner.columns) <= set(outer.columns)
        if not (is_within and len(outer.columns) > len(inner.columns)):
            outer = self._without_repeats(outer)
        if is_within and len(inner.columns) <= 2 and (distinct := self._without_repeats(inner)) is not inner:
            table = self.layout.attach(outer.table, inner.columns, distinct.table, inner.columns)
        else:
            inner = self._without_repeats(inner)
            table = self._join(outer.table, inner.table)
        lost = self.ids.intersection(outer.columns + inner.columns).difference(table.schema.names)
        self.parts[tree] = _Part(self.engine.tallied(table), outer.repeats or inner.repeats or bool(lost))

    def _wanted(self) -> set[str]:
        """The columns that the other parts, the tests to come and the operator read."""
        read = map(slot_of, [*self.node.outputs, *columns(*self.waiting, *self.last)])
        return {*read, *(name for part in self.parts.values() for name in part.columns)}

    def _narrowed(self, part: _Part) -> _Part:
        wanted = self._wanted()
        kept = [name for name in part.columns if name in wanted] or part.columns[:1]
        if kept == part.columns:
            return part
        repeats = part.repeats or not self.ids.isdisjoint(set(part.columns) - wanted)
        return _Part(self.engine.project(part.table, {**same(kept), **timing(part.table)}), repeats)

    def _without_repeats(self, part: _Part) -> _Part:
        if self.node.counts_matches or not (part.repeats and self.ids.issuperset(part.columns)):
            return part
        return _Part(self.layout.distinct(part.table, part.columns))

    def _rows_of(self, variable: str) -> Table:
        position, relation = self.node.origins[variable]
        return self.inputs[position].rows[relation]

    def _own_columns(self, variable: str) -> dict[str, str]:
        return {slot_of(column): slot(column.name) for column in self.read if column.variable == variable}

    def _vertex_rows(self, variable: str) -> Table:
        rows = self._rows_of(variable)
        return self.engine.project(rows, {slot("id", variable): "id", **timing(rows), **self._own_columns(variable)})

    def _edge_rows(self, edge: EdgeVariable) -> Table:
        rows, tail, head = self._rows_of(edge.name), slot("id", edge.tail), slot("id", edge.head)
        carried = {**timing(rows), **self._own_columns(edge.name)}
        table = self.engine.project(rows, {tail: "src", head: "dst", **carried}, "src = dst" if tail == head else None)
        if tail != head and not (edge.directed and self.node.schema.directed):
            reverse = self.engine.project(rows, {tail: "dst", head: "src", **carried}, "src <> dst")
            table = self.engine.concat([table, reverse])
        table = self._tested(table)
        for variable in dict.fromkeys((edge.tail, edge.head)):
            if variable not in self.bound and self._must_visit(variable, edge):
                table = self._tested(self._visiting(table, variable))
            self.bound.add(variable)
        return table

    def _visiting(self, table: Table, variable: str) -> Table:
        rows, key = self._rows_of(variable), slot("id", variable)
        read = {name: column for name, column in self._own_columns(variable).items() if name != key}
        return self.layout.attach_vertex(table, key, self.engine.project(rows, {"id": "id", **timing(rows), **read}))

    def _must_visit(self, variable: str, edge: EdgeVariable) -> bool:
        """An edge vouches for its ends, unless their properties are read or they must be in the other graph."""
        tagged = next(vertex.from_other for vertex in self.node.pattern.vertices if vertex.name == variable)
        return (tagged and not edge.from_other) or bool(self._own_columns(variable).keys() - {slot("id", variable)})

    def _ready(self, names: Sequence[str]) -> list[Expr]:
        ready = [test for test in self.waiting if all(slot_of(column) in names for column in columns(test))]
        self.waiting = [test for test in self.waiting if test not in ready]
        return ready

    def _tested(self, table: Table) -> Table:
        return self._passing(table, self._ready(table.schema.names))

    def _passing(self, table: Table, tests: Sequence[Expr]) -> Table:
        if not tests:
            return table
        return evaluate(self.engine, table, same(table.schema.names), Call("and", tuple(tests), types.BOOL))

    def _join(self, left: Table, right: Table) -> Table:
        if self.engine.is_smaller(left, right):
            left, right = right, left
        together, period = self.layout.concurrent("l", "r")
        ours, theirs = ([name for name in side.schema.names if name not in period] for side in (left, right))
        shared = [name for name in theirs if name in ours]
        outputs = {**{name: f"r.{name}" for name in theirs}, **{name: f"l.{name}" for name in ours}, **period}
        condition = " AND ".join([*(f"l.{name} = r.{name}" for name in shared), together])
        # Tests go inside the query, where an equality between the two sides can drive the join.
        ready, dialect = self._ready(list(outputs)), self.engine.dialect
        sides, inside, after = [_Side("l", left), _Side("r", right)], [], []
        for test in ready:
            if (portable := _with_sides_computed(test, sides, dialect)) is None:
                after.append(test)
            else:
                inside.append(render(portable, dialect))
        helpers = {name: f"{side.alias}.{name}" for side in sides for name in side.computed}
        joined = f"SELECT {select_list({**outputs, **helpers})} FROM l JOIN r ON {condition}"
        wanted = self._wanted().union(period, map(slot_of, columns(*after)), ours[:1])
        kept = [name for name in outputs if name in wanted]
        query = f"SELECT {', '.join(kept)} FROM ({joined}) AS j WHERE {' AND '.join(inside) or 'TRUE'}"
        tables = {s.alias: evaluate(self.engine, s.table, {**same(s.table.schema.names), **s.computed}) for s in sides}
        return self._passing(self.engine.sql(query, **tables), after)


def _first_joined(tree: JoinTree) -> Iterator[str]:
    """One part from each join of two bare ones. Every join has such a part below it."""
    if not isinstance(tree, str):
        if isinstance(tree[0], str) and isinstance(tree[1], str):
            yield tree[0]
        for side in tree:
            yield from _first_joined(side)


@dataclass
class _Side:
    """An input of a join, and what is computed on it beforehand."""

    alias: str
    table: Table
    computed: dict[str, Expr] = field(default_factory=dict)


def _with_sides_computed(expr: Expr, sides: Sequence[_Side], dialect: Dialect) -> Expr | None:
    """What the dialect lacks becomes a column of the side that it reads. None if such a part reads both."""
    if can_render(expr, dialect):
        return expr
    assert isinstance(expr, Call)
    for side in sides:
        if all(slot_of(column) in side.table.schema.names for column in columns(expr)):
            # No pattern variable has a space in its name.
            helper = Column(str(len(side.computed)), expr.type, f"side {side.alias}")
            side.computed[slot_of(helper)] = expr
            return helper
    args = [_with_sides_computed(arg, sides, dialect) if is_portable(expr) else None for arg in expr.args]
    return None if None in args else replace(expr, args=tuple(arg for arg in args if arg is not None))
