"""Joining the parts of a pattern two at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from evograph.algebra import types
from evograph.algebra.expressions import Call, Column, Expr, columns
from evograph.algebra.patterns import JoinTree
from evograph.engines.base import Dialect, Engine, Table, select_list
from evograph.physical_ops.layouts.base import Layout, timing
from evograph.physical_ops.names import same, slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.formulas import can_render, is_portable, render


@dataclass(frozen=True, eq=False)
class Part:
    """Some of the pattern, joined. With `repeats`, it has lost columns that told its rows apart."""

    table: Table
    repeats: bool = False

    @property
    def columns(self) -> list[str]:
        return [name for name in self.table.schema.names if name not in timing(self.table)]


@dataclass(eq=False)
class BinaryJoins:
    """Joins parts, applies each test as soon as it can be, and drops each column once it is read.

    Where only the existence of a match matters, repeats are dropped too, and a part that adds no column is a semi-join.
    """

    layout: Layout
    # The columns that are read of each match, and those that tell matches apart.
    outputs: frozenset[str]
    ids: frozenset[str]
    counts_matches: bool
    # The tests that are still to be applied. Those that can fail come `last`, and see only whole matches.
    waiting: list[Expr]
    last: list[Expr]
    parts: dict[JoinTree, Part] = field(default_factory=dict)

    @property
    def engine(self) -> Engine:
        return self.layout.engine

    def matched(self, order: JoinTree) -> Part:
        """All parts, joined and tested."""
        self._join_all(order)
        part = self.parts.pop(order)
        for test in self.waiting + self.last:
            part = replace(part, table=evaluate(self.engine, part.table, same(part.table.schema.names), test))
        return part

    def reduced(self, matches: Part) -> Table:
        """The matches, with only the `outputs`."""
        kept = [name for name in matches.columns if name in self.outputs] or matches.columns[:1]
        table = self.engine.project(matches.table, {**same(kept), **timing(matches.table)})
        return self._without_repeats(Part(table, repeats=True)).table

    def _join_all(self, tree: JoinTree) -> None:
        if isinstance(tree, str):
            return
        for side in tree:
            self._join_all(side)
        for side in tree:
            self.parts[side] = self.narrowed(self.parts.pop(side))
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
        self.parts[tree] = Part(self.engine.tallied(table), outer.repeats or inner.repeats or bool(lost))

    def wanted(self) -> set[str]:
        """The columns that the other parts, the tests to come and the caller read."""
        read = map(slot_of, columns(*self.waiting, *self.last))
        return {*self.outputs, *read, *(name for part in self.parts.values() for name in part.columns)}

    def narrowed(self, part: Part, also: Sequence[str] = ()) -> Part:
        """The part with only the columns that are wanted, or named here."""
        wanted = self.wanted().union(also)
        kept = [name for name in part.columns if name in wanted] or part.columns[:1]
        if kept == part.columns:
            return part
        repeats = part.repeats or not self.ids.isdisjoint(set(part.columns) - wanted)
        return Part(self.engine.project(part.table, {**same(kept), **timing(part.table)}), repeats)

    def _without_repeats(self, part: Part) -> Part:
        if self.counts_matches or not (part.repeats and self.ids.issuperset(part.columns)):
            return part
        return Part(self.layout.distinct(part.table, part.columns))

    def _ready(self, names: Sequence[str]) -> list[Expr]:
        ready = [test for test in self.waiting if all(slot_of(column) in names for column in columns(test))]
        self.waiting = [test for test in self.waiting if test not in ready]
        return ready

    def tested(self, table: Table) -> Table:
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
        wanted = self.wanted().union(period, map(slot_of, columns(*after)), ours[:1])
        kept = [name for name in outputs if name in wanted]
        query = f"SELECT {', '.join(kept)} FROM ({joined}) AS j WHERE {' AND '.join(inside) or 'TRUE'}"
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
