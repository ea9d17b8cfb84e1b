"""The operators over a pattern's matches: subgraph and edge creation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from evograph.algebra.aggregates import aggregates
from evograph.algebra.binder import Scope, predicate
from evograph.algebra.describe import show_assignments, show_where
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.expressions import Aggregates, Column, Expr, columns
from evograph.algebra.logical import Demand, Node, Origin, Read
from evograph.algebra.operators.common import (
    Named,
    columns_read,
    demanded,
    lineage_of,
    output_types,
    scope_of,
    shows_in,
)
from evograph.algebra.operators.rowwise import keep_only
from evograph.algebra.operators.sets import Union, merge
from evograph.algebra.patterns import Pattern, is_named, parse_pattern
from evograph.algebra.schema import EDGES, ENDS, ONLY_VERTICES, VERTICES, Relation, Relations, Schema
from evograph.algebra.steps import Steps


@dataclass(frozen=True, eq=False)
class Matching(Node):
    """An operator over a pattern's matches.

    Its inputs are the graph alone or, with another graph, the graph, the other one and their union.
    """

    pattern: Pattern
    where: Expr | None

    snapshot_reducible = True

    @property
    def origins(self) -> dict[str, Origin]:
        return pattern_origins(self.pattern, len(self.inputs))

    def reads(self) -> Iterable[Read]:
        return columns_read(self.origins, self.where)

    @property
    def outputs(self) -> list[Column]:
        """What it reads of each match."""
        raise NotImplementedError

    @property
    def counts_matches(self) -> bool:
        """Whether it can tell two matches with the same outputs from one."""
        return False

    def _handed_on(self, wanted: Relations) -> Relations:
        """What the result takes from the last input, beside the matches."""
        return wanted

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        taken: list[set[Relation]] = [set() for _ in self.inputs]
        visited = {
            (at, relation) for at, relation, name in self.reads() if name not in self.input.schema.keys(relation)
        }
        for vertex in self.pattern.vertices:
            if vertex.from_other or not self.pattern.is_bound(vertex.name):
                visited.add(self.origins[vertex.name])
        for position, relation in visited | {self.origins[edge.name] for edge in self.pattern.edges}:
            taken[position].add(relation)
        taken[-1] |= self._handed_on(wanted)
        return tuple(frozenset(relations) or ONLY_VERTICES for relations in taken)


@dataclass(frozen=True, eq=False)
class Subgraph(Matching):
    keep: str

    @property
    def relation(self) -> Relation:
        return self.origins[self.keep][1]

    @property
    def outputs(self) -> list[Column]:
        return [Column(key, type_, self.keep) for key, type_ in self.schema.key_columns(self.relation).items()]

    def _arguments(self) -> Sequence[str]:
        return [self.pattern.text, f"keep {self.keep}", show_where(self.where)]

    def narrowed(self, demand: Demand) -> Node | None:
        return self if shows_in(demand, self.relation) else None

    @property
    def may_dangle(self) -> bool:
        return self.relation == VERTICES


@dataclass(frozen=True, eq=False)
class CreateEdges(Matching):
    src: str
    dst: str
    edges: Aggregates

    makes_edges = True
    may_dangle = False

    def _schema(self) -> Schema:
        written = {name: lineage_of(self.inputs, columns_read(self.origins, value)) for name, value in self.edges}
        schema = self.inputs[-1].schema.with_properties(EDGES, output_types(self.edges), written)
        return replace(
            schema, key_type=None, left_out={at: why for at, why in schema.left_out.items() if at[0] != EDGES}
        )

    def steps_from(self, *inputs: Steps) -> Steps:
        return inputs[-1]

    def reads(self) -> Iterable[Read]:
        return columns_read(self.origins, self.where, *(value for _, value in self.edges))

    @property
    def outputs(self) -> list[Column]:
        ends = [Column("id", self.schema.id_type, end) for end in (self.src, self.dst)]
        return [*ends, *columns(*(value for _, value in self.edges))]

    @property
    def counts_matches(self) -> bool:
        return bool(self.edges)

    def _arguments(self) -> Sequence[str]:
        return [self.pattern.text, f"{self.src} to {self.dst}", show_where(self.where), show_assignments(self.edges)]

    def _handed_on(self, wanted: Relations) -> Relations:
        return wanted & ONLY_VERTICES

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return (position, relation) == (len(self.inputs) - 1, VERTICES)

    def narrowed(self, demand: Demand) -> Node | None:
        return self._changed(edges=demanded(demand, EDGES, self.edges)) if EDGES in demand else None


def pattern_origins(pattern: Pattern, input_count: int) -> dict[str, Origin]:
    origins: dict[str, Origin] = {edge.name: (int(edge.from_other), EDGES) for edge in pattern.edges}
    for vertex in pattern.vertices:
        untagged = input_count - 1 if pattern.is_bound(vertex.name) else 0
        origins[vertex.name] = (1 if vertex.from_other else untagged, VERTICES)
    return origins


def subgraph(node: Node, source: object, keep: object, where: object) -> Node:
    pattern = parse_pattern(source)
    scope = _pattern_scope(pattern, (node,))
    condition = None if where is None else predicate(where, scope)
    return Subgraph((node,), pattern, condition, one_of("pattern variable", keep, scope.variables))


def create_edges(
    node: Node, source: object, src: object, dst: object, where: object, edges: Named, other: Node | None
) -> Node:
    pattern = parse_pattern(source)
    inputs: tuple[Node, ...] = (node,)
    if other is not None:
        bare = [keep_only(operand, EDGES, ()) for operand in (node, other)]
        inputs = (node, other, merge(bare[0], bare[1], Union, None, None, "first"))
    scope = _pattern_scope(pattern, inputs)
    ends = [vertex.name for vertex in pattern.vertices if is_named(vertex.name)]
    return CreateEdges(
        inputs,
        pattern,
        None if where is None else predicate(where, scope),
        one_of("vertex variable", src, ends),
        one_of("vertex variable", dst, ends),
        aggregates(edges, "drop", scope, EDGES, "valid_from", keys=ENDS),
    )


def _pattern_scope(pattern: Pattern, inputs: tuple[Node, ...]) -> Scope:
    if pattern.uses_other and len(inputs) == 1:
        raise QueryError("The pattern has the tag :other, but no other graph is given.")
    return scope_of([node.schema for node in inputs], pattern_origins(pattern, len(inputs)), default=None)
