"""Merging parallel edges, and analytics that see each pair once."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from evograph.algebra import functions, types
from evograph.algebra.aggregates import COUNT, aggregates, unused
from evograph.algebra.describe import show_assignments
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Aggregate, Aggregates, Column, Expr
from evograph.algebra.logical import Demand, Extent, Node, Read
from evograph.algebra.operators.analytics import Analytic
from evograph.algebra.operators.common import (
    Named,
    as_type,
    columns_read,
    demanded,
    lineage_of,
    output_types,
    own_scope,
)
from evograph.algebra.operators.periods import with_periods
from evograph.algebra.operators.rowwise import Project
from evograph.algebra.regions import Region
from evograph.algebra.schema import (
    EDGES,
    ENDS,
    KEY,
    ONLY_EDGES,
    ONLY_VERTICES,
    VERTICES,
    Relation,
    Relations,
    Schema,
    example_aggregate,
    quoted_name,
)

_WEIGHT, _LEAST = "weight", "least"


@dataclass(frozen=True, eq=False)
class MergeEdges(Node):
    """One edge for each pair at a tick, or for each pair and value of the property `by`, which becomes the key."""

    by: str | None
    edges: Aggregates
    # The properties that it was not told how to merge, each with the reason.
    leaves_out: tuple[tuple[str, str], ...] = ()

    snapshot_reducible = keywise = keeps_implied_vertices = True
    may_dangle = False

    def _schema(self) -> Schema:
        before = self.input.schema
        written = {name: lineage_of(self.inputs, columns_read({"": (0, EDGES)}, value)) for name, value in self.edges}
        schema = before.with_properties(EDGES, output_types(self.edges), written)
        left_out = {**schema.left_out, **{(EDGES, name): why for name, why in self.leaves_out}}
        return replace(schema, key_type=self.by and types.working(before.edges[self.by]), left_out=left_out)

    def _arguments(self) -> Sequence[str]:
        return ["by pair" + ("" if self.by is None else f" and {quoted_name(self.by)}"), show_assignments(self.edges)]

    def reads(self) -> Iterable[Read]:
        yield from columns_read({"": (0, EDGES)}, *(value for _, value in self.edges))
        if self.by is not None:
            yield 0, EDGES, self.by

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return relation == VERTICES

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        """Its schema needs the type of `by`, which only a demand for the edges keeps."""
        return (wanted if self.by is None else wanted | ONLY_EDGES,)

    def narrowed(self, demand: Demand) -> Node | None:
        return self._changed(edges=demanded(demand, EDGES, self.edges))

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        return [0] if relation == EDGES and set(names) <= set(ENDS) else []

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return inputs[0]


def merge_edges(node: Node, by: object, edges: Named, others: str | None) -> Node:
    schema = node.schema
    key = None if by is None else schema.checked_property(EDGES, by)
    if key is not None and (kind := types.kind(schema.edges[key])) not in ("integer", "text"):
        raise QueryError(f"A key is an integer or text, and {key!r} holds {kind} values. CAST it in map_edges first.")
    scope, reserved = own_scope(schema, EDGES), [key] if key else []
    outputs = aggregates(edges, others, scope, EDGES, "valid_from", keys=(*ENDS, *[KEY] * bool(key)), reserved=reserved)
    if key is not None and KEY in dict(outputs):
        raise QueryError(f"{key!r} becomes the column 'key', so rename the property of that name with map_edges first.")
    names = [name for name in unused(schema.edges, outputs) if others is None and name != key]
    return MergeEdges((node,), key, outputs, tuple((name, _why_left_out(schema, name)) for name in names))


def _why_left_out(schema: Schema, name: str) -> str:
    return (
        f"The edge property {name!r} was left out by merge_edges, since each of the merged edges has a value of it. "
        f"Say which is meant, as with {example_aggregate(EDGES, name, schema.edges[name])} or others= in that call."
    )


@dataclass(frozen=True, eq=False)
class RestoreEdges(Node):
    """The vertices of its first input, on which an analytic has written `name`, and the edges of its second.

    The first input is the second with its parallel edges merged, so it has no vertex that the second lacks.
    """

    name: str

    snapshot_reducible = True

    @property
    def may_dangle(self) -> bool:
        """Only if the analytic has taken in a filter or a ranking."""
        return self.input.may_dangle

    @property
    def keeps_implied_vertices(self) -> bool:
        return not self.may_dangle

    @property
    def keeps_edges_unbroken(self) -> bool:
        return not self.may_dangle

    def _schema(self) -> Schema:
        annotated, original = (each.schema for each in self.inputs)
        written = {name: annotated.lineage_of(VERTICES, name) for name in annotated.vertices}
        return original.with_properties(VERTICES, annotated.vertices, written)

    def _arguments(self) -> Sequence[str]:
        return ["the parallel edges"]

    def reads(self) -> Iterable[Read]:
        return ()

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return relation == (VERTICES, EDGES)[position]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return ONLY_VERTICES, ONLY_EDGES

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        """Both inputs link the same pairs."""
        return region, region

    def narrowed(self, demand: Demand) -> Node | None:
        return self if self.may_dangle or self.name in demand.get(VERTICES, ()) else None

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return None if self.may_dangle else inputs[1]


def on_pairs(analytic: Node) -> Node:
    """The analytic on a graph that may have parallel edges. They are merged for it, so no kernel learns of keys."""
    assert isinstance(analytic, Analytic)
    graph = analytic.input
    if not graph.schema.has_keys:
        return analytic
    pairs, weight = _weighed_pairs(analytic)
    merged = analytic.over(pairs) if weight is None else analytic.over(pairs, weight=weight)
    return RestoreEdges((merged, graph), analytic.name)


def _weighed_pairs(analytic: Analytic) -> tuple[Node, Expr | None]:
    """The merged graph, and the formula for the weight of a pair."""
    graph, weight = analytic.input, analytic.edge_weight
    if weight is None:
        outputs = ((_WEIGHT, COUNT),) if analytic.adds_weights else ()
        return MergeEdges((graph,), None, outputs), Column(_WEIGHT, types.INT) if outputs else None
    weight = as_type(weight, types.FLOAT) if analytic.adds_weights else weight
    weighed, own = with_periods(Project((graph,), EDGES, ((_WEIGHT, weight),))), Column(_WEIGHT, weight.type)
    least = _LEAST, Aggregate("min", own, own.type)
    if not analytic.adds_weights:
        return MergeEdges((weighed,), None, (least,)), Column(_LEAST, own.type)
    # A negative weight is an error, which a sum must not hide.
    is_negative = functions.call("<", [Column(_LEAST, own.type), functions.literal(0)])
    total = functions.call("case", [is_negative, Column(_LEAST, own.type), own])
    return MergeEdges((weighed,), None, ((_WEIGHT, Aggregate("sum", own, own.type)), least)), total
