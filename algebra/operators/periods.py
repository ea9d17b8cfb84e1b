"""Slicing and shifting time, and showing periods to expressions."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from evograph.algebra import limits, time, types
from evograph.algebra.amounts import show_ticks, whole_ticks
from evograph.algebra.describe import show_span
from evograph.algebra.errors import QueryError
from evograph.algebra.logical import Demand, Extent, Node, Read, Span, check_depth, overlap
from evograph.algebra.operators.rowwise import keep_only
from evograph.algebra.schema import PERIOD, RELATIONS, Relation, Relations, Schema


@dataclass(frozen=True, eq=False)
class Slice(Node):
    span: Span

    snapshot_reducible = keywise = keeps_implied_vertices = keeps_edges_unbroken = True
    may_dangle = False

    def _schema(self) -> Schema:
        schema = self.input.schema
        return schema if schema.steps.are_ticks else replace(schema, steps=schema.steps.cut_at(self.span[0]))

    def _arguments(self) -> Sequence[str]:
        return [show_span(self.span, self.schema)]

    def reads(self) -> Iterable[Read]:
        return ()

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted,)

    def possible_span(self, *inputs: Span) -> Span:
        return overlap(self.span, inputs[0])


def slice_(node: Node, start: object, end: object) -> Node:
    """It stops short of the tick that holds `end`, which also holds what came after."""
    schema = node.schema
    low, high = (None if bound is None else schema.tick_of(bound) for bound in (start, end))
    if low is not None and high is not None:
        exact = [time.instant_micros(each, schema.zone) for each in (start, end)] if schema.resolution else [low, high]
        if exact[0] > exact[1]:
            raise QueryError(f"The slice starts at {start!r}, after its end, {end!r}.")
        if low == high and exact[0] != exact[1]:
            raise QueryError(
                f"The slice from {start!r} to {end!r} lies within one tick, {schema.show_tick(low)}. "
                f"Write at({start!r}) for that whole tick, or load the graph with a finer resolution."
            )
    return Slice((node,), (low, high))


def at(node: Node, when: object) -> Node:
    tick = node.schema.tick_of(when)
    return Slice((node,), (tick, tick + 1))


@dataclass(frozen=True, eq=False)
class Shift(Node):
    ticks: int
    keywise = keeps_implied_vertices = keeps_edges_unbroken = True
    may_dangle = reads_extent = reads_changes = False

    def _schema(self) -> Schema:
        return replace(self.input.schema, steps=self.input.schema.steps.shifted(self.ticks))

    def _arguments(self) -> Sequence[str]:
        return ["+" * (self.ticks >= 0) + show_ticks(self.ticks, self.schema.resolution)]

    def reads(self) -> Iterable[Read]:
        return ()

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted,)

    @property
    def lookahead(self) -> int:
        return -self.ticks

    def input_span(self, span: Span) -> Span | None:
        low, high = (None if tick is None else tick - self.ticks for tick in span)
        return None if any(abs(tick or 0) > 2 * limits.TICK for tick in (low, high)) else (low, high)

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        return [0]

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        moved = inputs[0] and (inputs[0][0] + self.ticks, inputs[0][1] + self.ticks)
        return moved if moved and max(map(abs, moved)) <= limits.TICK else None

    def possible_span(self, *inputs: Span) -> Span:
        low, high = (None if tick is None else tick + self.ticks for tick in inputs[0])
        return low, high


def shift(node: Node, by: object) -> Node:
    return Shift((node,), whole_ticks(by, node.schema.resolution))


@dataclass(frozen=True, eq=False)
class ReadPeriods(Node):
    """Copies each coalesced row's period into the properties `valid_from` and `valid_to`, as ticks."""

    relations: Relations
    keywise = keeps_implied_vertices = keeps_edges_unbroken = True
    may_dangle = reads_extent = reads_changes = extends_periods = False
    # A row's start is in its past. It is the reader of `valid_to` that looks ahead.
    lookahead = 0

    def _schema(self) -> Schema:
        schema = self.input.schema
        for relation in self.relations:
            stamped = {**schema.properties(relation), **dict.fromkeys(PERIOD, types.INT)}
            schema = schema.with_properties(relation, stamped)
        return schema

    def _arguments(self) -> Sequence[str]:
        return sorted(self.relations)

    def reads(self) -> Iterable[Read]:
        """Where a coalesced row ends depends on all its properties."""
        return self._all_properties(0, self.relations)

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return relation not in self.relations or name not in PERIOD

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted,)

    def narrowed(self, demand: Demand) -> Node | None:
        read = frozenset(relation for relation in self.relations if demand.get(relation, set()) & set(PERIOD))
        return self._changed(relations=read) if read else None

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return inputs[0]


def given_periods(node: Node) -> Node:
    """The node, over inputs that supply the periods which its expressions read."""
    read = {(position, relation) for position, relation, name in node.reads() if name in PERIOD}
    inputs = [
        ReadPeriods((child,), relations) if (relations := frozenset(r for p, r in read if p == position)) else child
        for position, child in enumerate(node.inputs)
    ]
    return node.over(*inputs)


def with_periods(node: Node) -> Node:
    """Supply the periods that a node's expressions read, and hide them again above it."""
    node = given_periods(node)
    for relation in RELATIONS:
        node = keep_only(node, relation, [name for name in node.schema.properties(relation) if name not in PERIOD])
    check_depth(node)
    return node
