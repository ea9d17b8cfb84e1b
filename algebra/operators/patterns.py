"""The operators over a pattern's matches: subgraph and edge creation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

from evograph.algebra import types
from evograph.algebra.aggregates import aggregates
from evograph.algebra.binder import Scope, predicate
from evograph.algebra.cycles import cyclic_blocks
from evograph.algebra.describe import show_assignments, show_where
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.expressions import (
    Aggregates,
    Call,
    Column,
    Expr,
    all_of,
    both,
    columns,
    conjuncts,
    substitute,
    tests_by_variable,
)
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
from evograph.algebra.regions import NOTHING, Region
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

    @property
    def keeps_only_matched_vertices(self) -> bool:
        return False

    def _where(self, *tests: Expr) -> Self:
        """The operator over only those matches that pass the tests too, which cannot fail."""
        return replace(self, where=all_of(tests) if self.where is None else both(all_of(tests), self.where))

    @cached_property
    def vertex_tests(self) -> dict[str, Expr]:
        """For each end of an edge, the tests of its properties alone: a semi-join with the vertices that pass."""
        own, _ = tests_by_variable(self.where)
        return {
            name: test
            for name, test in own.items()
            if self.pattern.is_bound(name) and any(column.name != "id" for column in columns(test))
        }

    @cached_property
    def cyclic_blocks(self) -> list[tuple[str, ...]]:
        """The vertex variables of each part of the pattern that a multiway join can match."""
        return cyclic_blocks(self.pattern, () if self.where is None else conjuncts(self.where))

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

    @property
    def keeps_only_matched_vertices(self) -> bool:
        return self.relation == VERTICES

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        if self.relation == VERTICES:
            around, hops = [self.keep], region.vertices
        else:
            [around] = ([edge.tail, edge.head] for edge in self.pattern.edges if edge.name == self.keep)
            hops = Region(NOTHING, region.edges).radius
        beyond = self.pattern.extent_from(*around)
        return (None if beyond is None else Region(region.vertices, max(region.edges, hops + beyond)),)

    def at_vertices(self, test: Expr, region: Region) -> Node | None:
        is_induced = self.relation == VERTICES and region.radius == 0
        return self.filtered(VERTICES, test) if is_induced else None

    def filtered(self, relation: Relation, test: Expr) -> Node | None:
        """A property that changes would cut the edges that read it, so only fixed ones go into the pattern."""
        if relation != self.relation or not all(self.schema.is_fixed(relation, c.name) for c in columns(test)):
            return None
        own = substitute(test, lambda column: replace(column, variable=self.keep))
        return self._where(self._at_ends(own) if relation == EDGES else own)

    def _at_ends(self, test: Expr) -> Expr:
        """With the ends of the kept edge as the pattern's vertices, if they are, so that joins can begin there."""
        [edge] = (edge for edge in self.pattern.edges if edge.name == self.keep)
        ends = dict(zip(ENDS, (edge.tail, edge.head), strict=True)) if edge.directed and self.schema.directed else {}
        return substitute(test, lambda c: Column("id", c.type, ends[c.name]) if c.name in ends else c)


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

    def at_vertices(self, test: Expr, region: Region) -> Node | None:
        """The edges that touch a seed are those that begin at one, and those that only end at one."""
        at_src, at_dst = (substitute(test, partial(replace, variable=end)) for end in (self.src, self.dst))
        if region.edges <= 0 or self.src == self.dst:
            return self._where(at_src, at_dst)
        if self.edges and not self.schema.directed:
            # Both directions of a match count for one edge, so they must meet in one aggregate.
            return self._where(Call("or", (at_src, at_dst), types.BOOL))
        return merge(self._where(at_src), self._where(at_dst), Union, None, None, "first")

    def filtered(self, relation: Relation, test: Expr) -> Node | None:
        if relation == VERTICES or not self.schema.directed or any(c.name not in ENDS for c in columns(test)):
            return None
        ends = dict(zip(ENDS, (self.src, self.dst), strict=True))
        return self._where(substitute(test, lambda column: Column("id", column.type, ends[column.name])))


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
