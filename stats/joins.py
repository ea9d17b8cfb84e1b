"""The cardinality of a pattern's joins, in whatever order the planner tries them.

Parts join by the fan-out at each vertex that they share. Vertices, and tests, are taken to be independent.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from evograph.algebra.expressions import Column, Expr, can_fail, columns, conjuncts, of_own_row, substitute
from evograph.algebra.operators.patterns import Matching
from evograph.algebra.patterns import EdgeVariable
from evograph.algebra.schema import ENDS, ID
from evograph.stats.changes import occupied, pieces, read_at_ends
from evograph.stats.estimate import Estimate
from evograph.stats.fanout import DST, EITHER, SRC
from evograph.stats.selectivity import default_selectivity, selectivity, selectivity_at_ends

# A vertex variable's graph, and which end of an edge it is, if any.
_Role = tuple[Estimate, int | None]


@dataclass(frozen=True)
class Part:
    """Some of a pattern, joined. `all_cells` counts the matches as if no repeats had been dropped."""

    edges: tuple[EdgeVariable, ...]
    variables: frozenset[str]
    # The vertex variables that it still has a column for.
    vertices: Mapping[str, _Role]
    all_cells: float
    cells: float
    # The snapshots that a row spans.
    life: float
    is_distinct: bool = False
    # The pairs of rows whose periods its last join compared.
    compared: float = 0.0

    @property
    def rows(self) -> float:
        return self.cells / self.life


class PatternSizes:
    """The sizes of the parts of one operator's pattern. Each test applies to the first part that has its variables."""

    def __init__(self, node: Matching, inputs: Sequence[Estimate]) -> None:
        self._node, self._inputs = node, inputs
        tests = () if node.where is None else conjuncts(node.where)
        self._selectivities = {test: self._selectivity(test) for test in tests}
        self._early = [test for test in tests if not can_fail(test)]
        # Tests that can fail see only whole matches.
        self.last_selectivity = math.prod(self._selectivities[test] for test in tests if can_fail(test))

    def leaves(self) -> dict[str, Part]:
        """A part for each edge variable, and for each vertex variable that no edge has."""
        pattern, found, seen = self._node.pattern, {}, set[str]()
        for edge in pattern.edges:
            found[edge.name] = self._edge(edge, {edge.tail, edge.head} - seen)
            seen |= {edge.tail, edge.head}
        return found | {each.name: self._vertex(each.name) for each in pattern.vertices if each.name not in seen}

    def joined(self, left: Part, right: Part) -> Part:
        shared, variables = left.vertices.keys() & right.vertices.keys(), left.variables | right.variables
        graph = next(iter(left.vertices.values()))[0]
        snapshots = max(1.0, graph.fanouts.snapshots if left.edges else graph.timeline.snapshots)
        concurrent, collision = 1 / snapshots, 1.0
        for name in sorted(shared):
            in_a_snapshot, ever = _same_vertex(left.vertices[name], right.vertices[name])
            concurrent, collision = concurrent * min(1.0, in_a_snapshot * snapshots), collision * ever
        if len(shared) > 1:
            # Two vertices have at most one edge.
            concurrent = min(concurrent, 1 / max(1.0, graph.edges.cells))
        passing = concurrent * self._passing(variables, left.variables, right.variables)
        part = Part(
            left.edges + right.edges,
            variables,
            {**right.vertices, **left.vertices},
            all_cells=left.all_cells * right.all_cells * passing,
            cells=left.cells * right.cells * passing,
            # A joined row ends when either side's does.
            life=max(1.0, 1 / (1 / left.life + 1 / right.life)),
            compared=left.rows * right.rows * collision,
        )
        for outer, inner in ((left, right), (right, left)):
            if inner.is_distinct and inner.vertices.keys() == shared:
                # A semi-join keeps the rows that have a match.
                cells = outer.cells * -math.expm1(-inner.all_cells * concurrent)
                return replace(part, cells=cells, is_distinct=outer.is_distinct, compared=0.0)
        return part

    def narrowed(self, part: Part, others: Sequence[Part]) -> Part:
        """The part without the vertices that nothing else reads, and without repeats, if only existence matters."""
        waiting = [t for t in self._selectivities if t not in self._early or not _reads_only(t, part.variables)]
        read = [column for column in columns(*waiting) + self._node.outputs if column.variable in part.variables]
        if self._node.counts_matches or any(column.name not in (*ID, *ENDS) for column in read):
            return part
        wanted = {column.variable for column in read}.union(*(other.vertices for other in others))
        wanted |= {end for edge in part.edges if edge.name in wanted for end in (edge.tail, edge.head)}
        kept = {name: role for name, role in part.vertices.items() if name in wanted}
        if len(kept) in (0, len(part.vertices)):
            return part
        vertices = next(iter(kept.values()))[0].vertices
        cells = float(occupied(vertices.cells * vertices.largest_snapshot ** (len(kept) - 1), part.cells))
        return replace(part, vertices=kept, cells=cells, is_distinct=True)

    def _edge(self, edge: EdgeVariable, fresh: set[str]) -> Part:
        """The first edge at a vertex reads its properties, and takes the tests of it."""
        graph, ends = self._graph(edge.name), {edge.tail: SRC, edge.head: DST}
        both_ways = not (edge.directed and self._node.schema.directed)
        # A test of one vertex is a semi-join, which cuts an edge far less often than reading the property would.
        joined = (
            t for t in self._selectivities if not any(t in conjuncts(v) for v in self._node.vertex_tests.values())
        )
        read = columns(*joined) + self._node.outputs
        visited, names = read_at_ends([(name, end) for name, end in ends.items() if name in fresh], read)
        rows = pieces(graph, visited, names)[-1] if visited else graph.edges.rows
        variables = frozenset([edge.name, *ends])
        cells = graph.edges.cells * self._passing(variables, variables - fresh - {edge.name})
        cells *= 1 + both_ways if len(ends) == 2 else graph.fanouts.loop_fraction
        roles = {name: (graph, EITHER if both_ways else end) for name, end in ends.items()}
        return Part((edge,), variables, roles, cells, cells, max(1.0, graph.edges.cells / max(1.0, rows)))

    def _vertex(self, name: str) -> Part:
        graph, variables = self._graph(name), frozenset([name])
        cells = graph.vertices.cells * self._passing(variables)
        life = max(1.0, graph.vertices.cells / max(1.0, graph.vertices.rows))
        return Part((), variables, {name: (graph, None)}, cells, cells, life)

    def _graph(self, variable: str) -> Estimate:
        return self._inputs[self._node.origins[variable][0]]

    def _passing(self, variables: frozenset[str], *earlier: frozenset[str]) -> float:
        """The selectivity of the tests that these variables can run, and no `earlier` set of them could."""
        tests = (t for t in self._early if _reads_only(t, variables) and not any(_reads_only(t, e) for e in earlier))
        return math.prod(map(self._selectivities.__getitem__, tests))

    def _selectivity(self, test: Expr) -> float:
        """A test of one edge and the ids of its ends is run on the sampled edges, and one of a vertex on those."""
        read, variables = columns(test), {column.variable for column in columns(test)}
        for edge in self._node.pattern.edges:
            if all(c.variable == edge.name or (c.name == "id" and c.variable in (edge.tail, edge.head)) for c in read):
                ways = [ENDS] if edge.directed and self._node.schema.directed else [ENDS, ENDS[::-1]]
                sample = self._graph(edge.name).edges.sample
                return fmean(selectivity(sample, _of_edge(test, edge, *ends)) for ends in ways)
        if len(variables) != 1:
            return default_selectivity(test)
        name = variables.pop()
        estimated = selectivity_at_ends if self._node.pattern.is_bound(name) else selectivity
        return estimated(self._graph(name).vertices.sample, of_own_row(test))


def _same_vertex(*sides: _Role) -> tuple[float, float]:
    """The chances that a cell of each side has the same vertex and snapshot, and a row of each the same vertex."""
    (one, ours), (other, theirs) = sides
    if ours is None or theirs is None:
        return 1 / max(1.0, one.vertices.cells), 1 / max(1.0, one.vertices.keys)
    concurrent = [graph.fanouts.fanout(ours, theirs) / max(1.0, graph.edges.cells) for graph in (one, other)]
    ever = [graph.fanouts.collision(ours, theirs) for graph in (one, other)]
    return math.sqrt(math.prod(concurrent)), math.sqrt(math.prod(ever))


def _reads_only(test: Expr, variables: frozenset[str]) -> bool:
    return all(column.variable in variables for column in columns(test))


def _of_edge(test: Expr, edge: EdgeVariable, tail: str, head: str) -> Expr:
    """The test, as one of the edge's own row. `tail` and `head` are the columns that hold those ends."""
    ends = {edge.head: head, edge.tail: tail}
    return substitute(test, lambda c: Column(c.name if c.variable == edge.name else ends[c.variable], c.type))
