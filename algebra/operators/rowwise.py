"""Filters, maps and selections."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from evograph.algebra.binder import formula, predicate
from evograph.algebra.describe import show, show_assignments, show_name
from evograph.algebra.errors import one_of
from evograph.algebra.expressions import Column, Expr, Formulas
from evograph.algebra.logical import Demand, Extent, Node, Read
from evograph.algebra.operators.common import columns_read, demanded, output_types, row_origins, row_scope, shows_in
from evograph.algebra.schema import EDGES, KEYS, VERTICES, Relation, Relations, Schema, check_property_name


@dataclass(frozen=True, eq=False)
class Rowwise(Node):
    """An operator on each row of one relation. For an edge it may read the ends too."""

    relation: Relation

    snapshot_reducible = True

    @cached_property
    def joins_ends(self) -> bool:
        return any(relation != self.relation and name != "id" for _, relation, name in self.reads())

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted | {relation for _, relation, name in self.reads() if name not in KEYS[relation]},)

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
        return [0] if (relation, self.relation) == (EDGES, VERTICES) else []

    @property
    def may_dangle(self) -> bool:
        return self.relation == VERTICES


@dataclass(frozen=True, eq=False)
class Project(Rowwise):
    """Maps and selects: `formulas` become the relation's only properties."""

    formulas: Formulas

    may_dangle = False
    keeps_implied_vertices = True

    def _schema(self) -> Schema:
        return self.input.schema.with_properties(self.relation, output_types(self.formulas))

    @property
    def computed(self) -> Formulas:
        """The formulas that do more than keep a property."""
        return tuple((name, value) for name, value in self.formulas if value != Column(name, value.type))

    @property
    def title(self) -> str:
        return f"{'Map' if self.computed else 'Select'}{self.relation.title()}"

    def _arguments(self) -> Sequence[str]:
        kept = ", ".join(show_name(name) for name, _ in self.formulas)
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
    outputs |= {check_property_name(name, relation): formula(source, scope) for name, source in formulas.items()}
    return Project((node,), relation, tuple(outputs.items()))


def select(node: Node, relation: Relation, names: Iterable[object]) -> Node:
    properties = node.schema.properties(relation)
    fixed = [name for name in node.schema.arrow(relation).names if name not in properties]
    chosen = [one_of(f"property of the {relation}", name, properties) for name in names if name not in fixed]
    return keep_only(node, relation, dict.fromkeys(chosen))


def keep_only(node: Node, relation: Relation, names: Iterable[str]) -> Node:
    properties = node.schema.properties(relation)
    formulas = tuple((name, Column(name, properties[name])) for name in names)
    return node if [name for name, _ in formulas] == list(properties) else Project((node,), relation, formulas)
