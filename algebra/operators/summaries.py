"""Measures of the whole graph."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from evograph.algebra import types
from evograph.algebra.aggregates import aggregates
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.expressions import Aggregates
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import Demand, Extent, Node, Span
from evograph.algebra.operators.common import Named, Resolving, Spanning, demanded, output_types, own_scope
from evograph.algebra.schema import EDGES, ID, ONLY_EDGES, RELATIONS, VERTICES, Property, Relation, Relations, Schema

_SHARES = ("density", "reciprocity", "transitivity")
_TURNOVER = ("added_edges", "removed_edges")
MEASURES = ("vertex_count", "edge_count", *_TURNOVER, "components", "largest_component", *_SHARES)
# Those that a vertex without edges changes.
_OF_VERTICES = ("vertex_count", "components", "largest_component", "density")


@dataclass(frozen=True, eq=False)
class Summarize(Spanning, Resolving):
    """The `measures`, and the aggregates over either relation, all become properties of the one vertex."""

    measures: tuple[str, ...]

    may_dangle = False
    lookahead = 0

    def _schema(self) -> Schema:
        measured = {name: types.FLOAT if name in _SHARES else types.INT for name in self.measures}
        properties = {**measured, **output_types(self.vertices + self.edges)}
        lineage: dict[Property, Lineage] = {
            (VERTICES, name): self._lineage(r, value) for r in RELATIONS for name, value in self.aggregates(r)
        }
        schema = replace(self.input.schema, id_type=types.INT, key_type=None, lineage=lineage, left_out={})
        return replace(schema, vertices=properties, edges={})

    def possible_span(self, *inputs: Span) -> Span:
        return inputs[0]

    def _arguments(self) -> Sequence[str]:
        return [", ".join(self.measures), *super()._arguments()]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        counts_vertices = not implied and any(name in _OF_VERTICES for name in self.measures)
        reads_edges = self.edges or any(implied or name != "vertex_count" for name in self.measures)
        read = {VERTICES: bool(self.vertices) or counts_vertices, EDGES: reads_edges}
        return (frozenset(relation for relation in RELATIONS if read[relation]) or ONLY_EDGES,)

    def narrowed(self, demand: Demand) -> Node | None:
        measures = tuple(name for name in self.measures if name in demand.get(VERTICES, ()))
        return self._changed(
            measures=measures, **{r: demanded(demand, VERTICES, self.aggregates(r)) for r in RELATIONS}
        )

    @property
    def compares_ticks(self) -> bool:
        return any(name in _TURNOVER for name in self.measures)

    def input_span(self, span: Span) -> Span | None:
        """With the tick before, if edges are compared with it."""
        return self.extent and (None if span[0] is None else span[0] - self.compares_ticks, span[1])

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return self.extent


def summarize(node: Node, measures: Iterable[object], vertices: Named, edges: Named) -> Node:
    schema, names = node.schema, tuple(dict.fromkeys(one_of("measure", name, MEASURES) for name in measures))
    if "reciprocity" in names and not schema.directed:
        raise QueryError("reciprocity needs a directed graph, and this one is undirected.")
    over_vertices, over_edges = _over(schema, VERTICES, vertices), _over(schema, EDGES, edges)
    outputs = [*names, *(name for name, _ in over_vertices + over_edges)]
    for name in outputs:
        if outputs.count(name) > 1:
            raise QueryError(f"The summary would have two properties named {name!r}; give an aggregate another name.")
    return Summarize((node,), over_vertices, over_edges, names if outputs else MEASURES[:2])


def _over(schema: Schema, relation: Relation, named: Named) -> Aggregates:
    """In the order given. Whichever relation they read, their names must suit a vertex."""
    found = dict(aggregates(named, "drop", own_scope(schema, relation), VERTICES, "valid_from", keys=ID))
    return tuple((name, found[name]) for name in named or ())
