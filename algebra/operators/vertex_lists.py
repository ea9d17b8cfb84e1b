"""Adding the columns of a list of vertices to a graph."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from evograph.algebra.logical import Demand, Extent, Node, Read, Span
from evograph.algebra.regions import Region
from evograph.algebra.schema import EDGES, ONLY_VERTICES, VERTICES, Relation, Relations, Schema, quoted_name


@dataclass(frozen=True, eq=False)
class JoinVertices(Node):
    """The first input, with the properties `names` of the second's vertices, or NULL where it lacks one."""

    names: tuple[str, ...]

    snapshot_reducible = keeps_implied_vertices = keeps_edges_unbroken = True
    stand_in = 0
    may_dangle = False

    def _schema(self) -> Schema:
        graph, listed = (each.schema for each in self.inputs)
        added = {name: listed.vertices[name] for name in self.names}
        written = {name: listed.lineage_of(VERTICES, name) for name in self.names}
        return graph.with_properties(VERTICES, {**graph.vertices, **added}, written)

    def _arguments(self) -> Sequence[str]:
        return [", ".join(map(quoted_name, self.names))]

    def reads(self) -> Iterable[Read]:
        return [(1, VERTICES, name) for name in self.names]

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return position == 0 and (relation == EDGES or name not in self.names)

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return wanted | ONLY_VERTICES, ONLY_VERTICES

    def narrowed(self, demand: Demand) -> Node | None:
        names = tuple(name for name in self.names if name in demand.get(VERTICES, ()))
        return self._changed(names=names) if names else None

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        return region, None

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        return [0] if relation == EDGES or set(names).isdisjoint(self.names) else []

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return inputs[0]

    def possible_span(self, *inputs: Span) -> Span:
        return inputs[0]
