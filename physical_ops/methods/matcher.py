"""Finding a pattern's matches by joins."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from evograph.algebra import types
from evograph.algebra.expressions import Call, Column, Expr, can_fail, columns, conjuncts
from evograph.algebra.operators.patterns import Matching
from evograph.algebra.patterns import EdgeVariable
from evograph.engines.base import Dialect, Table, select_list
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.layouts.base import Layout, timing
from evograph.physical_ops.names import same, slot, slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.formulas import can_render, is_portable, render


class Matcher:
    """Joins a pattern's parts, connected ones first, and applies each condition as soon as it can be."""

    def __init__(self, layout: Layout, node: Matching, inputs: Sequence[Dataset], outputs: list[Column]) -> None:
        self.layout, self.engine, self.node, self.inputs = layout, layout.engine, node, inputs
        self.read = list(dict.fromkeys([*outputs, *columns(node.where)]))
        tests = () if node.where is None else conjuncts(node.where)
        # A test that can fail must not see rows that the rest of the pattern would have rejected.
        self.waiting = [test for test in tests if not can_fail(test)]
        self.last = [test for test in tests if can_fail(test)]
        self.bound: set[str] = set()

    def matches(self) -> Table:
        pattern = self.node.pattern
        for data in self.inputs:
            for table in data.rows.values():
                self.engine.hold(table)
        result: Table = None
        for edge in pattern.in_join_order():
            result = self._join(result, self._edge_rows(edge))
        for vertex in pattern.vertices:
            if not pattern.is_bound(vertex.name):
                result = self._join(result, self._tested(self._vertex_rows(vertex.name)))
        for test in self.waiting + self.last:
            result = evaluate(self.engine, result, same(result.schema.names), test)
        return result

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
                key = [slot("id", variable)]
                table = self._tested(self.layout.attach(table, key, self._vertex_rows(variable), key))
            self.bound.add(variable)
        return table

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

    def _join(self, left: Table | None, right: Table) -> Table:
        if left is None:
            return right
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
        query = f"SELECT {', '.join(outputs)} FROM ({joined}) AS j WHERE {' AND '.join(inside) or 'TRUE'}"
        tables = {s.alias: evaluate(self.engine, s.table, {**same(s.table.schema.names), **s.computed}) for s in sides}
        return self._passing(self.engine.sql(query, **tables), after)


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
