"""The logical operators of the temporal graph algebra.

Nodes are immutable and compare by identity, since a query is a DAG that can be exponentially
larger as a tree. The planner merges nodes whose `signature` is equal.

Only `ReadPeriods` and `Window` look across time. Every other node means the same thing at each
tick, which is what lets it run in any representation and lets slices pass through it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Protocol, Self, TypeVar

from evograph.algebra import limits, types
from evograph.algebra.expressions import Aggregate, Aggregates, Column, Expr, Formulas, columns
from evograph.algebra.patterns import Pattern
from evograph.algebra.schema import EDGES, KEYS, PERIOD, RELATIONS, VERTICES, Properties, Relation, Schema
from evograph.algebra.windows import EXISTS, Quantifier, WindowSize

Span = tuple[int | None, int | None]
ALL_TIME: Span = (None, None)
# Where a variable's rows come from: which input, and which of its relations.
Origin = tuple[int, Relation]
Read = tuple[int, Relation, str]


class Source(Protocol):
    """Stored data. The layers above know how to read it."""

    name: str
    schema: Schema
    # The vertices are exactly the ends of the live edges, and have no properties.
    implied_vertices: bool
    # The reader gains from `Scan.hints`.
    can_skip_rows: bool


@dataclass(frozen=True, eq=False)
class Node:
    inputs: tuple["Node", ...]
    schema: Schema = field(init=False, repr=False)
    depth: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((node.depth for node in self.inputs), default=0))
        object.__setattr__(self, "schema", self._schema())

    def _schema(self) -> Schema:
        return self.input.schema

    @property
    def input(self) -> "Node":
        return self.inputs[0]

    def over(self, *inputs: "Node") -> Self:
        return self if inputs == self.inputs else replace(self, inputs=inputs)

    def signature(self) -> tuple[object, ...]:
        return type(self), *(getattr(self, f.name) for f in fields(self) if f.init)

    def reads(self) -> Iterator[Read]:
        """The columns that the node's own expressions read."""
        return iter(())


def _reads(origins: Mapping[str, Origin], *roots: Expr | Aggregate | None) -> Iterator[Read]:
    return ((*origins[column.variable], column.name) for column in columns(*roots))


def _types(outputs: Aggregates | Formulas) -> Properties:
    return {name: value.type for name, value in outputs}


def row_origins(relation: Relation) -> dict[str, Origin]:
    """The variables of a filter or a map: the row itself and, for an edge, its two ends."""
    ends: dict[str, Origin] = dict.fromkeys(KEYS[EDGES], (0, VERTICES)) if relation == EDGES else {}
    return {"": (0, relation), **ends}


MESSAGE_ORIGINS: dict[str, Origin] = {"edge": (0, EDGES), "vertex": (0, VERTICES), "neighbor": (0, VERTICES)}


@dataclass(frozen=True, eq=False)
class Scan(Node):
    """A source, cut to `span` and to the properties of `kept`.

    `hints` are comparisons by which the reader may skip rows; a filter above applies them exactly.
    """

    source: Source
    kept: Schema
    span: Span = ALL_TIME
    hints: tuple[tuple[Relation, Expr], ...] = ()

    def _schema(self) -> Schema:
        return self.kept


@dataclass(frozen=True, eq=False)
class Slice(Node):
    span: Span


@dataclass(frozen=True, eq=False)
class ReadPeriods(Node):
    """Copies each coalesced row's period into the properties `valid_from` and `valid_to`, as ticks."""

    relations: frozenset[Relation]

    def _schema(self) -> Schema:
        schema = self.input.schema
        for relation in self.relations:
            stamped = {**schema.properties(relation), **dict.fromkeys(PERIOD, types.INT)}
            schema = schema.with_properties(relation, stamped)
        return schema


@dataclass(frozen=True, eq=False)
class Filter(Node):
    relation: Relation
    predicate: Expr

    def reads(self) -> Iterator[Read]:
        return _reads(row_origins(self.relation), self.predicate)


@dataclass(frozen=True, eq=False)
class Project(Node):
    """Maps and selects: `formulas` become the relation's only properties."""

    relation: Relation
    formulas: Formulas

    def _schema(self) -> Schema:
        return self.input.schema.with_properties(self.relation, _types(self.formulas))

    def reads(self) -> Iterator[Read]:
        return _reads(row_origins(self.relation), *(formula for _, formula in self.formulas))

    @property
    def computed(self) -> Formulas:
        """The formulas that do more than keep a property."""
        return tuple((name, value) for name, value in self.formulas if value != Column(name, value.type))


@dataclass(frozen=True)
class Messages:
    """An aggregate over each vertex's edges and neighbours."""

    value: Aggregate
    direction: str
    where: Expr | None = None

    @property
    def is_degree(self) -> bool:
        return self.value.argument is None and self.where is None


@dataclass(frozen=True, eq=False)
class Annotate(Node):
    """An operator that keeps the topology and writes the vertex property `name`."""

    name: str

    def _with(self, type_: object) -> Schema:
        return self.input.schema.with_properties(VERTICES, {**self.input.schema.vertices, self.name: type_})


@dataclass(frozen=True, eq=False)
class Neighborhood(Annotate):
    """`aggregate` and `degree`. `result` turns the column `message` into the property."""

    messages: Messages
    result: Expr

    def _schema(self) -> Schema:
        return self._with(self.result.type)

    def reads(self) -> Iterator[Read]:
        return _reads(MESSAGE_ORIGINS, self.messages.value, self.messages.where)


MESSAGE = "message"


@dataclass(frozen=True, eq=False)
class Pregel(Annotate):
    """`update` reads the round's aggregate as the column `message` of the variable `message`."""

    initial: Expr
    messages: Messages
    update: Expr
    max_iterations: int
    # Running out of rounds is then worth a warning.
    expects_fixed_point: bool = False

    def _schema(self) -> Schema:
        return self._with(self.initial.type)

    def reads(self) -> Iterator[Read]:
        yield from _reads(row_origins(VERTICES), self.initial)
        origins = {**MESSAGE_ORIGINS, **row_origins(VERTICES)}
        for column in columns(self.messages.value, self.messages.where, self.update):
            if column.variable != MESSAGE and (origins[column.variable][1], column.name) != (VERTICES, self.name):
                yield *origins[column.variable], column.name


@dataclass(frozen=True, eq=False)
class Analytic(Annotate):
    """A whole-snapshot algorithm."""


@dataclass(frozen=True, eq=False)
class Components(Analytic):
    def _schema(self) -> Schema:
        return self._with(self.input.schema.id_type)


@dataclass(frozen=True, eq=False)
class PageRank(Analytic):
    damping: float
    iterations: int | None
    tolerance: float

    def _schema(self) -> Schema:
        return self._with(types.FLOAT)


@dataclass(frozen=True, eq=False)
class ShortestPaths(Analytic):
    source: int | str
    weight: Expr | None
    direction: str

    def _schema(self) -> Schema:
        return self._with(types.INT if self.weight is None else types.working(self.weight.type))

    def reads(self) -> Iterator[Read]:
        return _reads(row_origins(EDGES), self.weight)


@dataclass(frozen=True, eq=False)
class Triangles(Analytic):
    def _schema(self) -> Schema:
        return self._with(types.INT)


@dataclass(frozen=True, eq=False)
class Clustering(Analytic):
    def _schema(self) -> Schema:
        return self._with(types.FLOAT)


@dataclass(frozen=True, eq=False)
class Resolving(Node):
    """An operator whose output properties are aggregates over rows of its inputs."""

    vertices: Aggregates
    edges: Aggregates

    def aggregates(self, relation: Relation) -> Aggregates:
        return self.vertices if relation == VERTICES else self.edges

    def _schema(self) -> Schema:
        return replace(self.input.schema, vertices=_types(self.vertices), edges=_types(self.edges))

    def reads(self) -> Iterator[Read]:
        for position in range(len(self.inputs)):
            for relation in RELATIONS:
                yield from _reads({"": (position, relation)}, *(value for _, value in self.aggregates(relation)))


@dataclass(frozen=True, eq=False)
class Merge(Resolving):
    """Union and intersection."""

    kind: Literal["union", "intersection"]


@dataclass(frozen=True, eq=False)
class Difference(Node):
    pass


@dataclass(frozen=True, eq=False)
class GroupBy(Resolving):
    keys: tuple[str, ...]

    def _schema(self) -> Schema:
        keys = {key: self.input.schema.vertices[key] for key in self.keys}
        integer = [types.kind(type_) for type_ in keys.values()] in ([], ["integer"])
        schema = super()._schema()
        return replace(schema, id_type=types.INT if integer else types.TEXT, vertices={**keys, **schema.vertices})

    def reads(self) -> Iterator[Read]:
        yield from super().reads()
        yield from ((0, VERTICES, key) for key in self.keys)


@dataclass(frozen=True, eq=False)
class Window(Resolving):
    size: WindowSize
    keep_vertices: Quantifier
    keep_edges: Quantifier

    def quantifier(self, relation: Relation) -> Quantifier:
        return self.keep_vertices if relation == VERTICES else self.keep_edges

    def only_widens(self, relation: Relation) -> bool:
        """Whether each row just grows to the windows that it touches."""
        return self.quantifier(relation) == EXISTS and not self.aggregates(relation)


@dataclass(frozen=True, eq=False)
class Matching(Node):
    """An operator over a pattern's matches.

    Its inputs are the graph alone or, with another graph, the graph, the other one and their union.
    """

    pattern: Pattern
    where: Expr | None

    @property
    def origins(self) -> dict[str, Origin]:
        return pattern_origins(self.pattern, len(self.inputs))

    def reads(self) -> Iterator[Read]:
        return _reads(self.origins, self.where)


def pattern_origins(pattern: Pattern, input_count: int) -> dict[str, Origin]:
    origins: dict[str, Origin] = {edge.name: (int(edge.from_other), EDGES) for edge in pattern.edges}
    for vertex in pattern.vertices:
        untagged = input_count - 1 if pattern.is_bound(vertex.name) else 0
        origins[vertex.name] = (1 if vertex.from_other else untagged, VERTICES)
    return origins


@dataclass(frozen=True, eq=False)
class Subgraph(Matching):
    keep: str

    @property
    def relation(self) -> Relation:
        return self.origins[self.keep][1]


@dataclass(frozen=True, eq=False)
class CreateEdges(Matching):
    src: str
    dst: str
    edges: Aggregates

    def _schema(self) -> Schema:
        return self.inputs[-1].schema.with_properties(EDGES, _types(self.edges))

    def reads(self) -> Iterator[Read]:
        return _reads(self.origins, self.where, *(value for _, value in self.edges))


class HasInputs(Protocol):
    @property
    def inputs(self) -> tuple[Any, ...]: ...


Linked = TypeVar("Linked", bound=HasInputs)


def topological(root: Linked) -> list[Linked]:
    """Each node once, inputs before users."""
    seen: dict[Linked, None] = {}
    stack = [root]
    while stack:
        waiting = [node for node in stack[-1].inputs if node not in seen]
        if waiting:
            stack.append(waiting[0])
        else:
            seen[stack.pop()] = None
    return list(seen)


def check_depth(node: Node) -> None:
    advice = "Execute a part of it, and go on from the result's graph."
    limits.check("The depth of the query", node.depth, limits.QUERY_DEPTH, advice)


def leaves_dangling_edges(node: Node) -> bool:
    """Whether the operator can remove a vertex without removing its edges."""
    match node:
        case Filter() | Subgraph():
            return node.relation == VERTICES
        case Window():
            return not node.keep_edges.implies(node.keep_vertices)
    return isinstance(node, Difference)
