"""Aggregates over each vertex's edges and neighbours: once, or to a fixed point."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from evograph.algebra import functions, types
from evograph.algebra.aggregates import COUNT, aggregate
from evograph.algebra.binder import formula, predicate
from evograph.algebra.describe import show, show_where
from evograph.algebra.errors import QueryError, whole_number
from evograph.algebra.expressions import MESSAGE, Aggregate, Column, Expr, can_fail, columns, substitute
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import Node, Origin, Read
from evograph.algebra.operators.analytics import Analytic
from evograph.algebra.operators.common import (
    Annotate,
    as_type,
    checked_direction,
    columns_read,
    lineage_of,
    own_scope,
    row_origins,
    scope_of,
)
from evograph.algebra.regions import Region
from evograph.algebra.schema import BOTH, EDGES, ONLY_EDGES, VERTICES, Relations, Schema, quoted_name

MESSAGE_ORIGINS: dict[str, Origin] = {"edge": (0, EDGES), "vertex": (0, VERTICES), "neighbor": (0, VERTICES)}


@dataclass(frozen=True)
class Messages:
    """An aggregate over each vertex's edges and neighbours."""

    value: Aggregate
    direction: str
    where: Expr | None = None

    @property
    def routes(self) -> list[tuple[str, str]]:
        """The ends of an edge at which a message is sent and received."""
        along, against = ("src", "dst"), ("dst", "src")
        return {"in": [along], "out": [against], "both": [along, against]}[self.direction]

    @property
    def received(self) -> Expr:
        """The aggregate as a vertex sees it: a count of nothing is 0."""
        column = Column(MESSAGE, self.value.type, MESSAGE)
        return functions.call("coalesce", [column, functions.literal(0)]) if self.value.is_count else column


@dataclass(frozen=True, eq=False)
class Neighborhood(Annotate):
    """`result` turns the column `message` into the property."""

    messages: Messages
    result: Expr

    title = "Aggregate"
    snapshot_reducible = True

    @property
    def result_type(self) -> pa.DataType:
        return self.result.type

    def _lineage(self) -> Lineage:
        return lineage_of(self.inputs, columns_read(MESSAGE_ORIGINS, self.messages.value))

    def _arguments(self) -> Sequence[str]:
        messages = self.messages
        return [f"{quoted_name(self.name)} = {show(messages.value)}", messages.direction, show_where(messages.where)]

    def reads(self) -> Iterable[Read]:
        return columns_read(MESSAGE_ORIGINS, self.messages.value, self.messages.where)

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (ONLY_EDGES if implied else BOTH,)

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        return (region.with_edges(0.5),)


@dataclass(frozen=True, eq=False)
class Degree(Analytic):
    """The neighbourhood `count(*)`, which has methods of its own."""

    direction: str

    sensitivity = "local"
    result_type = types.INT

    def _arguments(self) -> Sequence[str]:
        return [quoted_name(self.name), self.direction]

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        return (region.with_edges(0.5),)

    @property
    def as_neighborhood(self) -> Neighborhood:
        messages = Messages(COUNT, self.direction)
        return Neighborhood(self.inputs, self.name, messages, messages.received)


@dataclass(frozen=True, eq=False)
class Pregel(Annotate):
    """`update` reads the round's aggregate as the column `message` of the variable `message`."""

    initial: Expr
    messages: Messages
    update: Expr
    max_iterations: int
    # Running out of rounds is then an error.
    expects_fixed_point: bool = False

    snapshot_reducible = True

    @property
    def result_type(self) -> pa.DataType:
        return self.initial.type

    def _arguments(self) -> Sequence[str]:
        steps = f"{quoted_name(self.name)} = {show(self.initial)}, then {show(self.update)}"
        return [steps, f"message = {show(self.messages.value)}", show_where(self.messages.where)]

    def reads(self) -> Iterable[Read]:
        yield from columns_read(row_origins(VERTICES), self.initial)
        origins = {**MESSAGE_ORIGINS, **row_origins(VERTICES)}
        for column in columns(self.messages.value, self.messages.where, self.update):
            if column.variable != MESSAGE and (origins[column.variable][1], column.name) != (VERTICES, self.name):
                yield *origins[column.variable], column.name

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        """Each round looks one hop further. The states at the rim are wrong, and must not make a formula fail."""
        formulas = self.update, self.messages.value.argument, self.messages.value.order, self.messages.where
        if (
            self.expects_fixed_point
            or self.messages.value.function == "sum"
            or any(map(can_fail, filter(None, formulas)))
        ):
            return (None,)
        return (Region(region.vertices + max(1, self.max_iterations), region.edges).with_edges(-0.5).with_ends(),)


def neighborhood(node: Node, name: str, value: object, direction: object, where: object, default: object) -> Node:
    messages = _messages(node.schema, value, direction, where)
    if messages.value == COUNT and messages.where is None:
        return Degree((node,), name, messages.direction)
    result = messages.received
    if default is not None and not messages.value.is_count:
        if isinstance(default, list | tuple):
            fallback = functions.call("array", [functions.literal(item) for item in default])
        else:
            fallback = functions.literal(default)
        result = functions.call("coalesce", functions.unify("default=", [result, fallback]))
    return Neighborhood((node,), name, messages, result)


def pregel(
    node: Node,
    name: str,
    initial: object,
    message: object,
    update: object,
    direction: object,
    where: object,
    rounds: int,
) -> Pregel:
    node.schema.checked_name(VERTICES, name)
    if name == MESSAGE:
        raise QueryError("'message' is what a Pregel update reads; give the property another name.")
    start = formula(initial, own_scope(node.schema, VERTICES))
    # The state's type is the least that holds both the initial value and every update of it.
    state = start.type
    for _ in range(4):
        schema = node.schema.with_properties(VERTICES, {**node.schema.vertices, name: state})
        messages = _messages(schema, message, direction, where)
        variables = {"": {**schema.columns(VERTICES), MESSAGE: messages.value.type}}
        step = formula(update, replace(own_scope(schema, VERTICES), variables=variables))
        wider = types.common(state, step.type)
        if wider is None:
            break
        if wider == state:
            received = messages.received
            step = substitute(step, lambda column: received if column.name == MESSAGE else column)  # noqa: B023
            limit = whole_number("max_iterations", rounds, 0)
            return Pregel((node,), name, as_type(start, state), messages, as_type(step, state), limit)
        state = wider
    raise QueryError(f"initial gives {types.kind(start.type)} values, but update gives {types.kind(step.type)} ones.")


def _messages(schema: Schema, value: object, direction: object, where: object) -> Messages:
    scope = scope_of([schema], MESSAGE_ORIGINS, default="edge")
    condition = None if where is None else predicate(where, scope)
    return Messages(aggregate(value, scope, "valid_from"), checked_direction(schema, direction), condition)
