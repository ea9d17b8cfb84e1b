"""What several families of operators share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, TypeVar, get_args

import pyarrow as pa

from evograph.algebra import functions
from evograph.algebra.binder import Scope
from evograph.algebra.describe import show_assignments
from evograph.algebra.errors import one_of
from evograph.algebra.expressions import Aggregate, Aggregates, Expr, Formulas, PythonCall, columns
from evograph.algebra.expressions import Literal as Constant
from evograph.algebra.lineage import Lineage, made_from
from evograph.algebra.logical import Demand, Extent, Node, Origin, Read
from evograph.algebra.patterns import is_named
from evograph.algebra.schema import EDGES, ENDS, RELATIONS, VERTICES, Properties, Relation, Schema, quoted_name

Named = Mapping[str, str] | None
Direction = Literal["in", "out", "both"]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Annotate(Node):
    """An operator that keeps the topology and writes the vertex property `name`."""

    name: str

    # For the estimates, what a vertex's value changes with. "local": its own edges. "diffuse": edges nearby, as often
    # in all, but no more at a hub. "global": any edge of the snapshot. "constant": nothing.
    sensitivity: ClassVar[Literal["local", "diffuse", "global", "constant"]] = "global"
    may_dangle = False
    keeps_implied_vertices = keeps_edges_unbroken = True

    def _schema(self) -> Schema:
        schema = self.input.schema
        written = {schema.checked_name(VERTICES, self.name): self.result_type}
        return schema.with_properties(VERTICES, {**schema.vertices, **written}, {self.name: self._lineage()})

    def _lineage(self) -> Lineage:
        return lineage_of(self.inputs, self.reads())

    @property
    def result_type(self) -> pa.DataType:
        raise NotImplementedError

    def _arguments(self) -> Sequence[str]:
        return [quoted_name(self.name)]

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return (relation, name) != (VERTICES, self.name)

    def narrowed(self, demand: Demand) -> Node | None:
        return self if self.name in demand.get(VERTICES, ()) else None

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return inputs[0]


@dataclass(frozen=True, eq=False)
class Bounded(Annotate):
    """A search that settles its values in order, and so can stop early. What lies beyond its `horizon` is NULL."""

    # In its own measure of progress, which grows as it goes on. None is no bound.
    horizon: float | None = field(default=None, kw_only=True)

    @property
    def omits(self) -> str:
        return "the search beyond its bound, since a later filter drops all that it would find" * (
            self.horizon is not None
        )

    def horizon_for(self, low: Constant | None, high: Constant | None) -> float | None:
        """How far it must go to settle all values from `low` to `high`, both included. None if to its end."""
        return None


@dataclass(frozen=True, eq=False)
class Spanning(Node):
    """An operator whose result depends on when its input begins and ends, and not on when that changes."""

    extent: Extent | None = field(default=None, kw_only=True)

    reads_changes = False

    def pinned(self, extent: Extent) -> Node:
        return self if self.extent else replace(self, extent=extent)

    @property
    def reads_extent(self) -> bool:
        return self.extent is None


@dataclass(frozen=True, eq=False)
class Resolving(Node):
    """An operator whose output properties are aggregates over rows of its inputs."""

    vertices: Aggregates
    edges: Aggregates

    def aggregates(self, relation: Relation) -> Aggregates:
        return self.vertices if relation == VERTICES else self.edges

    def _schema(self) -> Schema:
        schema = self.input.schema
        for relation in RELATIONS:
            outputs = self.aggregates(relation)
            written = {name: self._lineage(relation, value) for name, value in outputs}
            schema = schema.with_properties(relation, output_types(outputs), written)
        return schema

    def _lineage(self, relation: Relation, value: Aggregate) -> Lineage:
        reads = (read for at in range(len(self.inputs)) for read in columns_read({"": (at, relation)}, value))
        return lineage_of(self.inputs, reads)

    def _arguments(self) -> Sequence[str]:
        return [show_assignments(self.vertices + self.edges)]

    def reads(self) -> Iterable[Read]:
        for position in range(len(self.inputs)):
            for relation in RELATIONS:
                yield from columns_read({"": (position, relation)}, *(value for _, value in self.aggregates(relation)))

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return False

    def narrowed(self, demand: Demand) -> Node | None:
        return self._changed(**{r: demanded(demand, r, self.aggregates(r)) for r in RELATIONS})


def demanded(demand: Demand, relation: Relation, outputs: Iterable[tuple[str, T]]) -> tuple[tuple[str, T], ...]:
    return tuple(output for output in outputs if output[0] in demand.get(relation, ()))


def shows_in(demand: Demand, relation: Relation) -> bool:
    """Whether removing rows of the relation changes what is read. Edges go with their ends."""
    return EDGES in demand if relation == EDGES else bool(demand)


def columns_read(origins: Mapping[str, Origin], *roots: Expr | Aggregate | None) -> Iterator[Read]:
    return ((*origins[column.variable], column.name) for column in columns(*roots))


def lineage_of(inputs: Sequence[Node], reads: Iterable[Read], formula: str | None = None) -> Lineage:
    """That of a value that is made from these columns."""
    return made_from((inputs[at].schema.lineage_of(relation, name) for at, relation, name in reads), formula)


def output_types(outputs: Aggregates | Formulas) -> Properties:
    return {name: value.type for name, value in outputs}


def row_origins(relation: Relation) -> dict[str, Origin]:
    """The variables of a filter or a map: the row itself and, for an edge, its two ends."""
    ends: dict[str, Origin] = dict.fromkeys(ENDS, (0, VERTICES)) if relation == EDGES else {}
    return {"": (0, relation), **ends}


def scope_of(schemas: list[Schema], origins: Mapping[str, Origin], default: str | None = "") -> Scope:
    named = {name: (schemas[at], relation) for name, (at, relation) in origins.items() if is_named(name)}
    variables = {name: schema.columns(relation) for name, (schema, relation) in named.items()}
    left_out = {name: schema.left_out_of(relation) for name, (schema, relation) in named.items()}
    why_text = {name: schema.numbers_in_text(relation) for name, (schema, relation) in named.items()}
    return Scope(variables, schemas[0], default, left_out, why_text)


def row_scope(schema: Schema, relation: Relation) -> Scope:
    return scope_of([schema], row_origins(relation))


def own_scope(schema: Schema, relation: Relation) -> Scope:
    return scope_of([schema], {"": (0, relation)})


def checked_direction(schema: Schema, direction: object) -> str:
    checked = one_of("direction", direction, get_args(Direction))
    return checked if schema.directed else "both"


def as_type(expr: Expr, target: object) -> Expr:
    return replace(expr, type=target) if isinstance(expr, PythonCall) else functions.coerce(expr, target)
