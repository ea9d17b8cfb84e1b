"""Filters, maps and selections."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from evograph.algebra.binder import formula, predicate
from evograph.algebra.describe import show, show_assignments
from evograph.algebra.expressions import Column, Expr, Formulas, PythonCall
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import Demand, Extent, Node, Read
from evograph.algebra.numbers_in_text import spelling_numbers
from evograph.algebra.operators.common import (
    columns_read,
    demanded,
    lineage_of,
    output_types,
    row_origins,
    row_scope,
    shows_in,
)
from evograph.algebra.schema import EDGES, VERTICES, Relation, Relations, Schema, quoted_name


@dataclass(frozen=True, eq=False)
class Rowwise(Node):
    """An operator on each row of one relation. For an edge it may read the ends too."""

    relation: Relation

    snapshot_reducible = keywise = True

    @cached_property
    def joins_ends(self) -> bool:
        return any(relation != self.relation and name != "id" for _, relation, name in self.reads())

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted | {relation for _, relation, name in self.reads() if name not in self.schema.keys(relation)},)

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return None if self.may_dangle else inputs[0]


@dataclass(frozen=True, eq=False)
class Filter(Rowwise):
    predicate: Expr

    @property
    def title(self) -> str:
        return f"Filter{self.relation.title()}"

    def _arguments(self) -> Sequence[str]:
        return [show(self.predicate)]

    def reads(self) -> Iterable[Read]:
        return columns_read(row_origins(self.relation), self.predicate)

    def narrowed(self, demand: Demand) -> Node | None:
        return self if shows_in(demand, self.relation) else None

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        """A test of an edge alone goes below a filter of vertices, and below one that must join the ends."""
        return [0] if relation == EDGES and (self.relation == VERTICES or self.joins_ends) else []

    @property
    def may_dangle(self) -> bool:
        return self.relation == VERTICES

    @property
    def keeps_edges_unbroken(self) -> bool:
        return all(self.input.schema.is_fixed(relation, name) for _, relation, name in self.reads())


@dataclass(frozen=True, eq=False)
class Project(Rowwise):
    """Maps and selects: `formulas` become the relation's only properties."""

    formulas: Formulas

    may_dangle = False
    keeps_implied_vertices = keeps_edges_unbroken = True

    def _schema(self) -> Schema:
        written = {name: self._lineage(formula) for name, formula in self.computed}
        return self.input.schema.with_properties(self.relation, output_types(self.formulas), written)

    def _lineage(self, formula: Expr) -> Lineage:
        if isinstance(formula, Column) and not formula.variable:
            return self.input.schema.lineage_of(self.relation, formula.name)
        text = show(formula) + (formula.token if isinstance(formula, PythonCall) else "")
        lineage = lineage_of(self.inputs, columns_read(row_origins(self.relation), formula), text)
        return lineage if spelling_numbers(formula) else replace(lineage, why_text=None)

    @property
    def computed(self) -> Formulas:
        """The formulas that do more than keep a property."""
        return tuple((name, value) for name, value in self.formulas if value != Column(name, value.type))

    @property
    def title(self) -> str:
        return f"{'Map' if self.computed else 'Select'}{self.relation.title()}"

    def _arguments(self) -> Sequence[str]:
        kept = ", ".join(quoted_name(name) for name, _ in self.formulas)
        return [show_assignments(self.computed) or kept or "no properties"]

    def reads(self) -> Iterable[Read]:
        return columns_read(row_origins(self.relation), *(formula for _, formula in self.formulas))

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return relation != self.relation

    def narrowed(self, demand: Demand) -> Node | None:
        kept = demanded(demand, self.relation, self.formulas)
        return self._changed(formulas=kept) if self.relation in demand else None


def filter_(node: Node, relation: Relation, where: object) -> Node:
    return Filter((node,), relation, predicate(where, row_scope(node.schema, relation)))


def map_(node: Node, relation: Relation, formulas: Mapping[str, object]) -> Node:
    scope = row_scope(node.schema, relation)
    outputs: dict[str, Expr] = {name: Column(name, type_) for name, type_ in node.schema.properties(relation).items()}
    outputs |= {node.schema.checked_name(relation, name): formula(source, scope) for name, source in formulas.items()}
    return Project((node,), relation, tuple(outputs.items()))


def select(node: Node, relation: Relation, names: Iterable[object]) -> Node:
    properties = node.schema.properties(relation)
    fixed = [name for name in node.schema.arrow(relation).names if name not in properties]
    chosen = [node.schema.checked_property(relation, name) for name in names if name not in fixed]
    return keep_only(node, relation, dict.fromkeys(chosen))


def keep_only(node: Node, relation: Relation, names: Iterable[str]) -> Node:
    properties = node.schema.properties(relation)
    formulas = tuple((name, Column(name, properties[name])) for name in names)
    return node if [name for name, _ in formulas] == list(properties) else Project((node,), relation, formulas)
