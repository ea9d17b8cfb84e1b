"""Union, intersection and difference."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from evograph.algebra import types
from evograph.algebra.aggregates import aggregates
from evograph.algebra.describe import show_span
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.expressions import Aggregate, Aggregates, columns
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import Demand, Extent, Node, Read, is_empty, overlap, possible_span
from evograph.algebra.operators.common import Named, Resolving, own_scope
from evograph.algebra.schema import EDGES, ONLY_EDGES, RELATIONS, Relation, Relations, Schema, check_compatible
from evograph.algebra.steps import Steps


class Merge(Resolving):
    """An operator on the rows that two graphs have for a key."""

    snapshot_reducible = keywise = True
    may_dangle = False

    def _schema(self) -> Schema:
        (left, right), schema = (operand.schema for operand in self.inputs), super()._schema()
        left_out = {**right.left_out, **left.left_out}
        return replace(
            schema,
            left_out={at: why for at, why in left_out.items() if at[1] not in schema.properties(at[0])},
            stretched_by=left.stretched_by or right.stretched_by,
            steps=self.steps_from(left.steps, right.steps),
        )

    def _lineage(self, relation: Relation, value: Aggregate) -> Lineage:
        """One of two equal values is that value."""
        origin = None if value.picked_column is None else self._shared_origin(relation, value)
        return replace(super()._lineage(relation, value), origin=origin)

    def _shared_origin(self, relation: Relation, value: Aggregate) -> str | None:
        [column] = columns(value)
        left, right = (operand.schema.lineage_of(relation, column.name).origin for operand in self.inputs)
        return left if left == right else None

    def must_agree(self, relation: Relation) -> list[str]:
        """The properties that it hands on unasked, and for which the operands might have two values."""
        shared = self.inputs[0].schema.properties(relation).keys() & self.inputs[1].schema.properties(relation)
        implied = [(name, value) for name, value in self.aggregates(relation) if value.is_implied and name in shared]
        return [name for name, value in implied if self._shared_origin(relation, value) is None]

    def steps_from(self, *inputs: Steps) -> Steps:
        return inputs[0].beside(inputs[1])

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return wanted, wanted

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        """Properties are merged, so only a test of the keys means the same below."""
        return [0, 1] if set(names) <= set(self.schema.keys(relation)) else []


class Union(Merge):
    keeps_implied_vertices = True


class Intersection(Merge):
    pass


class Subtraction(Node):
    """An operator that keeps the left rows for which the right graph has no key."""

    snapshot_reducible = keywise = True

    def _schema(self) -> Schema:
        return replace(self.input.schema, steps=self.steps_from(*(operand.schema.steps for operand in self.inputs)))

    def steps_from(self, *inputs: Steps) -> Steps:
        return inputs[0].beside(inputs[1])

    def reads(self) -> Iterable[Read]:
        return ()

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return position == 0

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        return [0]


class Difference(Subtraction):
    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return wanted, wanted


class EdgeDifference(Subtraction):
    """All the left vertices stay."""

    stand_in = 0
    may_dangle = False

    @property
    def title(self) -> str:
        return "Difference"

    def _arguments(self) -> Sequence[str]:
        return ["of edges"]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return wanted, ONLY_EDGES

    def narrowed(self, demand: Demand) -> Node | None:
        return self if EDGES in demand else None

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return inputs[0]


def merge(left: Node, right: Node, kind: type[Merge], vertices: Named, edges: Named, others: str | None) -> Node:
    check_compatible(left.schema, right.schema)
    if kind is Intersection:
        _require_common_ticks("intersection would be empty", left, right)
    named = zip(RELATIONS, (vertices, edges), strict=True)
    outputs = [_outputs(left.schema, right.schema, relation, own, others) for relation, own in named]
    return kind((left, right), outputs[0], outputs[1])


def _outputs(left: Schema, right: Schema, relation: Relation, named: Named, others: str | None) -> Aggregates:
    """They read the properties of either operand, but for those that one left out."""
    shared, clashes, left_out = dict[str, object](), dict[str, str](), {**right.left_out, **left.left_out}
    for name, type_ in [*left.properties(relation).items(), *right.properties(relation).items()]:
        if (relation, name) in left_out:
            continue
        if (merged := types.common(shared.get(name, type_), type_)) is None:
            clashes[name] = f"{types.kind(shared[name])} values in one graph and {types.kind(type_)} in the other"
        else:
            shared[name] = merged
    scope = own_scope(replace(left, left_out=left_out).with_properties(relation, shared), relation)
    outputs = aggregates(named, others, scope, relation, "operator", agree=lambda _: True)
    for column in columns(*(value for _, value in outputs)):
        if column.name in clashes:
            raise QueryError(f"The property {column.name!r} holds {clashes[column.name]}; map one side first.")
    return outputs


def difference(left: Node, right: Node, of: object) -> Node:
    check_compatible(left.schema, right.schema)
    kind = Difference if one_of("value for of=", of, ("both", EDGES)) == "both" else EdgeDifference
    _require_common_ticks("difference would be all of the left one", left, right)
    return kind((left, right))


def _require_common_ticks(outcome: str, left: Node, right: Node) -> None:
    spans = [possible_span(left), possible_span(right)]
    if is_empty(overlap(*spans)) and not any(map(is_empty, spans)):
        ours, theirs = (show_span(span, left.schema) for span in spans)
        raise QueryError(
            f"The two graphs can share no tick: one lies within {ours} and the other within {theirs}. Set operators go "
            f"tick by tick, so their {outcome}. To see what changed between two times, write compare(before, after) on "
            "the whole graph, or shift() one of the two onto the other."
        )
