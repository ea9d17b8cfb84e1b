"""The paths that a search found, as lists of vertices.

The lists can be far larger than the graph. So a search writes only its value, and a node of its own makes the lists,
for the rows that its first input has. The planner moves filters below that node.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Column
from evograph.algebra.lineage import Lineage, made_from
from evograph.algebra.logical import Node, Read
from evograph.algebra.operators.analytics import ShortestPaths
from evograph.algebra.operators.common import Annotate, Bounded
from evograph.algebra.operators.journeys import Reach
from evograph.algebra.operators.messages import neighborhood
from evograph.algebra.operators.parallel_edges import RestoreEdges, on_pairs
from evograph.algebra.operators.periods import with_periods
from evograph.algebra.operators.rowwise import Project, filter_, keep_only, map_
from evograph.algebra.regions import Region
from evograph.algebra.schema import BOTH, EDGES, ONLY_VERTICES, VERTICES, Relation, Relations

PREDECESSOR = "predecessor"
REVERSED = {"out": "in", "in": "out", "both": "both"}


@dataclass(frozen=True, eq=False)
class Paths(Annotate):
    """Its first input, with each vertex's path in `name`. The second is what a search found, for all vertices."""

    title = "Paths"
    stand_in = 0

    @property
    def result_type(self) -> pa.DataType:
        return pa.list_(self.input.schema.id_type)

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return position == 0 and super().passes_on(position, relation, name)

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        return region, None

    @property
    def to_search(self) -> list[Node]:
        """The nodes from its second input down to the search, which is the last."""
        nodes = [self.inputs[1]]
        while nodes[-1].inputs and (not isinstance(nodes[-1], Bounded) or getattr(nodes[-1], "follows_ways", False)):
            nodes.append(nodes[-1].input)
        return nodes


@dataclass(frozen=True, eq=False)
class TreePaths(Paths):
    """Paths from `source`, in the tree that the second input's `PREDECESSOR` gives at each tick."""

    source: int | str

    snapshot_reducible = True

    def reads(self) -> Iterable[Read]:
        return [(1, VERTICES, PREDECESSOR)]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return wanted | ONLY_VERTICES, ONLY_VERTICES


@dataclass(frozen=True, eq=False)
class JourneyPaths(Paths):
    """The journeys of the `Reach` that is the second input, which wrote `arrival`. It repeats that node's settings."""

    arrival: str
    sources: tuple[int | str, ...]
    max_wait: int | None
    strict: bool
    direction: str
    backward: bool

    extends_periods = reads_changes = reads_extent = False

    def _lineage(self) -> Lineage:
        return made_from([self.inputs[1].schema.lineage_of(VERTICES, self.arrival)], "path")

    def _arguments(self) -> Sequence[str]:
        return [*super()._arguments(), "journeys"]

    def reads(self) -> Iterable[Read]:
        return [(1, VERTICES, self.arrival)]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return wanted | ONLY_VERTICES, BOTH


def with_journeys(search: Reach, path: object) -> Node:
    """The search, and unless `path` is None, its journeys under that name."""
    if path is None:
        return search
    settings = search.sources, search.max_wait, search.strict, search.direction, search.backward
    return JourneyPaths((search, search), _checked_name(search, path), search.name, *settings)


def with_shortest_paths(search: ShortestPaths, path: object) -> Node:
    """The search, on a graph that may have parallel edges, and unless `path` is None, its paths under that name."""
    if path is None:
        return on_pairs(search)
    name, annotated = _checked_name(search, path), on_pairs(_with_stored_weight(search))
    on_merged = annotated.input if isinstance(annotated, RestoreEdges) else annotated
    assert isinstance(on_merged, ShortestPaths)
    rows = keep_only(annotated, EDGES, search.schema.edges)
    return TreePaths((rows, _predecessors(on_merged)), name, search.source)


def _checked_name(search: Annotate, path: object) -> str:
    if isinstance(path, bool):
        raise QueryError(f"path is the name of the property that holds the paths, as in path='path', not {path!r}.")
    if (name := search.schema.checked_name(VERTICES, path)) == search.name:
        raise QueryError(f"name and path are two properties, and both are called {name!r}.")
    return name


def _with_stored_weight(search: ShortestPaths) -> ShortestPaths:
    """With its weight as an edge property, which is then worked out once, and before the search replaces anything."""
    graph, weight = search.input, search.weight
    if weight is None:
        return search
    name = "length"
    while name in graph.schema.edges or (EDGES, name) in graph.schema.left_out:
        name += "_"
    kept = [(own, Column(own, type_)) for own, type_ in graph.schema.edges.items()]
    return search.over(
        with_periods(Project((graph,), EDGES, (*kept, (name, weight)))), weight=Column(name, weight.type)
    )


def _predecessors(search: ShortestPaths) -> Node:
    """The vertex before each on a shortest path of the fewest edges, and of several such the smallest.

    It follows from the distances alone, so it is the same however those were found.
    """
    graph: Node = _renamed(search, search.name, "hops" if search.weight is None else "distance")
    is_before = "neighbor.hops + 1 = vertex.hops"
    if search.weight is not None:
        # Over weights that add nothing, distances do not tell which end comes first. Hops along shortest paths do.
        tight = _tight_edges(Project((graph,), EDGES, (("length", search.weight),)), search)
        graph = ShortestPaths((tight,), "hops", search.source, Column("ways", types.INT), search.direction, True)
        is_before += f" AND edge.ways <> CASE WHEN neighbor.id = edge.src THEN {search.AGAINST} ELSE {search.ALONG} END"
    return neighborhood(graph, PREDECESSOR, "min(neighbor.id)", REVERSED[search.direction], is_before, None)


def _renamed(node: Node, old: str, new: str) -> Node:
    return Project((node,), VERTICES, ((new, Column(old, node.schema.vertices[old])),))


def _tight_edges(graph: Node, search: ShortestPaths) -> Node:
    """The edges that lie on a shortest path, with the `ways` in which they do."""
    # Floats are added as the search added them. A sum of integers could overflow, where their difference cannot.
    is_float = search.result_type == types.FLOAT
    is_tight = "{1}.distance = {0}.distance + length" if is_float else "{1}.distance - {0}.distance = length"
    along = f"CASE WHEN {is_tight.format('src', 'dst')} THEN {search.ALONG} ELSE 0 END"
    against = f"CASE WHEN {is_tight.format('dst', 'src')} THEN {search.AGAINST} ELSE 0 END"
    ways = {"out": along, "in": against, "both": f"{along} + {against}"}[search.direction]
    return filter_(map_(graph, EDGES, {"ways": ways}), EDGES, "ways > 0")
