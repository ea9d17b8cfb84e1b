"""The size of a pattern's joins, and the order that keeps them small.

Of the parts that share a vertex, the two whose join costs least are joined first, until one is left.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Protocol, cast

import pyarrow as pa

from evograph.algebra.expressions import Column, Expr, can_fail, columns, conjuncts, substitute
from evograph.algebra.logical import Node, topological
from evograph.algebra.operators.patterns import Matching
from evograph.algebra.patterns import EdgeVariable, JoinTree
from evograph.algebra.schema import ENDS, ID, VERTICES
from evograph.physical_ops.source import stores_of
from evograph.physical_ops.work import Matches
from evograph.stats.changes import pieces, read_at_ends
from evograph.stats.closure import Closure
from evograph.stats.estimate import Estimate
from evograph.stats.neighbors import DST, EITHER, SRC
from evograph.stats.predicates import of_own_row
from evograph.stats.profile import Profile
from evograph.stats.sample import Sample
from evograph.stats.shares import share_across, share_of_ends, share_of_rows

# Comparing two periods, against making a row.
_COMPARISON = 0.1
# Fewer sampled edges than this do not tell a hub from a leaf.
_ENOUGH_SAMPLED = 4


class Source(Protocol):
    """What a loaded graph tells the planner."""

    @property
    def profile(self) -> Profile: ...

    @property
    def closure(self) -> Closure: ...

    def share_of_edges(self, test: Expr) -> float | None: ...

    def edges_at_hand(self) -> pa.Table | None: ...


def source_of_edges(node: Node) -> Source | None:
    """The one loaded graph that has every edge of the node's inputs, if there is one."""
    sources, earlier = stores_of(node), [each for child in node.inputs for each in topological(child)]
    return None if len(sources) != 1 or any(each.makes_edges for each in earlier) else cast(Source, sources[0])


@dataclass(frozen=True)
class _Part:
    """Some of a pattern, joined. `matches` counts cells as if no repeats had been dropped, and `cells` as they are."""

    tree: JoinTree
    edges: tuple[EdgeVariable, ...]
    # Its variables; and for the vertices that it still has, their graph and which end of an edge they are, if any.
    variables: frozenset[str]
    vertices: Mapping[str, tuple[Estimate, int | None]]
    matches: float
    cells: float
    life: float
    repeats: bool = False
    compared: float = 0.0

    @property
    def rows(self) -> float:
        return self.cells / self.life


def matches_of(node: Matching, inputs: Sequence[Estimate]) -> Matches:
    return JoinOrder(node, inputs, cast(list[Source], stores_of(node))).matches()


class JoinOrder:
    def __init__(self, node: Matching, inputs: Sequence[Estimate], sources: Sequence[Source]) -> None:
        self._node, self._inputs, self._sources = node, inputs, sources
        self._waiting = list(() if node.where is None else conjuncts(node.where))
        # Tests that can fail see only whole matches. Their share is known early all the same.
        self._last, self._last_share = [test for test in self._waiting if can_fail(test)], 1.0
        self._read = columns(node.where) + node.outputs
        self._across: dict[Expr, float] = {}

    def matches(self) -> Matches:
        pattern, seen = self._node.pattern, set[str]()
        parts = [self._edge(edge, seen) for edge in pattern.edges]
        parts += [self._vertex(vertex.name) for vertex in pattern.vertices if not pattern.is_bound(vertex.name)]
        made, joins = list(parts), list[tuple[_Part, _Part]]()
        while len(parts) > 1:
            parts = [self._narrowed(part, parts) for part in parts]
            pairs = list(itertools.combinations(parts, 2))
            pairs = [(a, b) for a, b in pairs if a.vertices.keys() & b.vertices.keys()] or pairs
            joined, left, right = min(((self._joined(a, b), a, b) for a, b in pairs), key=lambda each: _cost(each[0]))
            for test in self._taken(set(joined.variables)):
                self._now(test, self._share_across(test))
            parts = [joined if part is left else part for part in parts if part is not right]
            made.append(joined)
            joins.append((left, right))
        [whole], share = parts, self._last_share
        return Matches(
            whole.rows * share,
            whole.cells * share,
            joined_rows=sum(part.rows for part in made),
            joined_cells=sum(part.cells for part in made),
            compared=sum(part.compared for part in made),
            hashed_rows=sum(min(left.rows, right.rows) for left, right in joins),
            hashed_cells=sum(min(left.cells, right.cells) for left, right in joins),
            order=whole.tree,
            all_cells=whole.matches * share,
        )

    def _edge(self, edge: EdgeVariable, seen: set[str]) -> _Part:
        """The first edge at a vertex reads its properties, and takes the tests of it."""
        graph = self._inputs[self._node.origins[edge.name][0]]
        both_ways = not (edge.directed and self._node.schema.directed)
        ends, share = {edge.tail: SRC, edge.head: DST}, 1.0
        fresh = [name for name in ends if name not in seen]
        seen.update(fresh)
        visited, names = read_at_ends([(name, ends[name]) for name in fresh], self._read)
        rows = pieces(graph, visited, names)[-1] if visited else graph.edges.rows
        for test in self._taken({edge.name, *fresh}):
            share *= self._now(test, self._share_of_edges(test, edge, graph, both_ways))
        share *= 1 + both_ways if len(ends) == 2 else graph.meetings.loops
        roles = {name: (graph, EITHER if both_ways else role) for name, role in ends.items()}
        cells, life = graph.edges.cells * share, max(1.0, graph.edges.cells / max(1.0, rows))
        return _Part(edge.name, (edge,), frozenset([edge.name, *ends]), roles, cells, cells, life)

    def _share_of_edges(self, test: Expr, edge: EdgeVariable, graph: Estimate, both_ways: bool) -> float:
        read = columns(test)
        if all(column.variable == edge.name or column.name == "id" for column in read):
            tests = {_of_edge(test, edge, *ends) for ends in [ENDS, ENDS[::-1]][: 1 + both_ways]}
            return fmean(self._share_at_ends(graph.edges.sample, each) for each in tests)
        if len({column.variable for column in read}) > 1:
            return self._share_across(test)
        name = read[0].variable
        edges = sum(name in (each.tail, each.head) for each in self._node.pattern.edges)
        return share_of_ends(self._rows_of(name), of_own_row(test), edges)

    def _rows_of(self, variable: str) -> Sample:
        position, relation = self._node.origins[variable]
        return self._inputs[position].of(relation).sample

    def _share_across(self, test: Expr) -> float:
        if test not in self._across:
            self._across[test] = share_across({c.variable: self._rows_of(c.variable) for c in columns(test)}, test)
        return self._across[test]

    def _share_at_ends(self, sample: Sample, test: Expr) -> float:
        """A test that names a few vertices is run on the source, since each join multiplies its error."""
        share, read = share_of_rows(sample, test), {column.name for column in columns(test)}
        if sample.complete or share * len(sample) >= _ENOUGH_SAMPLED or can_fail(test) or not read <= set(ENDS):
            return share
        source = source_of_edges(self._node)
        exact = None if source is None else source.share_of_edges(test)
        return share if exact is None else exact

    def _vertex(self, name: str) -> _Part:
        graph = self._inputs[self._node.origins[name][0]]
        own = graph.of(VERTICES)
        cells = own.cells * math.prod(
            self._now(t, share_of_rows(own.sample, of_own_row(t))) for t in self._taken({name})
        )
        life = max(1.0, own.cells / max(1.0, own.rows))
        return _Part(name, (), frozenset([name]), {name: (graph, None)}, cells, cells, life)

    def _now(self, test: Expr, share: float) -> float:
        """The share of the rows that a test leaves at once."""
        self._last_share *= share if test in self._last else 1.0
        return 1.0 if test in self._last else share

    def _taken(self, variables: set[str]) -> list[Expr]:
        taken = [test for test in self._waiting if _reads_only(test, variables)]
        self._waiting = [test for test in self._waiting if test not in taken]
        return taken

    def _narrowed(self, part: _Part, parts: Sequence[_Part]) -> _Part:
        """Where only existence matters, without the vertices that nothing else reads."""
        read = [
            column
            for column in columns(*self._waiting, *self._last) + self._node.outputs
            if column.variable in part.variables
        ]
        if self._node.counts_matches or any(column.name not in (*ID, *ENDS) for column in read):
            return part
        wanted = {name for other in parts if other is not part for name in other.vertices}
        wanted |= {column.variable for column in read}
        wanted |= {end for edge in part.edges if edge.name in wanted for end in (edge.tail, edge.head)}
        kept = {name: role for name, role in part.vertices.items() if name in wanted}
        if len(kept) in (0, len(part.vertices)):
            return part
        graph = next(iter(kept.values()))[0]
        room = max(1.0, graph.vertices.cells * graph.vertices.largest_snapshot ** (len(kept) - 1))
        cells = room * -math.expm1(-part.cells / room)
        life = max(part.life, graph.vertices.cells / max(1.0, graph.vertices.runs)) if len(kept) == 1 else part.life
        return replace(part, vertices=kept, cells=cells, life=life, repeats=True)

    def _joined(self, left: _Part, right: _Part) -> _Part:
        shared = [name for name in left.vertices if name in right.vertices]
        graph = next(iter(left.vertices.values()))[0]
        snapshots = max(1.0, graph.meetings.snapshots if left.edges else graph.timeline.snapshots)
        share, chance = 1 / snapshots, 1.0
        for name in shared:
            together, ever = _meeting(left.vertices[name], right.vertices[name])
            share, chance = share * min(1.0, together * snapshots), chance * ever
        if len(shared) > 1:
            length = _distance(left.edges, *shared[:2]) + _distance(right.edges, *shared[:2])
            lift, one_edge = self._lift(graph, length), 1 / max(1.0, graph.edges.cells)
            share, chance = min(share * lift, one_edge), chance * lift
            if length == 2 and any(part.vertices[shared[0]][1] == EITHER for part in (left, right)):
                # An edge that is followed both ways is its own way back.
                share = max(share, one_edge / 2)
        variables = left.variables | right.variables
        ready = [test for test in self._waiting if _reads_only(test, variables) and test not in self._last]
        passes = math.prod(map(self._share_across, ready))
        cells, compared = left.cells * right.cells * share * passes, left.rows * right.rows * chance
        life, repeats = max(1.0, 1 / (1 / left.life + 1 / right.life)), False
        for outer, inner in ((left, right), (right, left)):
            if inner.repeats and len(inner.vertices) == len(shared):
                cells = outer.cells * -math.expm1(-inner.matches * share / math.sqrt(graph.skew))
                compared, life, repeats = 0.0, max(life, outer.life / 2), outer.repeats
        matches, vertices = left.matches * right.matches * share * passes, {**right.vertices, **left.vertices}
        edges = left.edges + right.edges
        return _Part((left.tree, right.tree), edges, variables, vertices, matches, cells, life, repeats, compared)

    def _lift(self, graph: Estimate, length: float) -> float:
        """How many more cycles of this length the source has than its degrees alone would give."""
        meetings, edges = graph.meetings, graph.edges
        if length not in (2, 3) or "src" not in edges.sample.values or not edges.cells:
            return 1.0
        found, live = self._sources[0].closure, edges.cells / meetings.snapshots
        # The chance that an edge of the source, at an end of a live one, lives too.
        lives = meetings.fanout(SRC, DST) / max(1e-9, meetings.chance(SRC, DST) * max(edges.keys, found.keys))
        through = meetings.fanout(SRC, DST) / max(1.0, live)
        loops = meetings.loops
        if length == 2:
            # Replies come sooner than other neighbours do, and a loop is its own.
            mutual = max(found.mutual * min(1.0, lives) ** 0.5, loops)
            return max(1.0, mutual / max(1e-12, through * meetings.fanout(SRC, DST)))
        # An edge and a loop at either of its ends are a triangle too.
        by_loops = sum(-math.expm1(-loops * meetings.fanout(end, end)) for end in (SRC, DST))
        by_chance = through * meetings.fanout(SRC, SRC) * meetings.fanout(DST, DST)
        return max(0.1, max(found.triangles * min(1.0, lives) ** 2, by_loops) / max(1e-12, by_chance))


def _cost(part: _Part) -> float:
    return part.rows + _COMPARISON * part.compared


def _meeting(*sides: tuple[Estimate, int | None]) -> tuple[float, float]:
    """The chances that a cell of each side has the same vertex and snapshot, and a row of each the same vertex."""
    (one, ours), (other, theirs) = sides
    if ours is None or theirs is None:
        return 1 / max(1.0, one.vertices.cells), 1 / max(1.0, one.vertices.keys)
    together = [graph.meetings.fanout(ours, theirs) / max(1.0, graph.edges.cells) for graph in (one, other)]
    ever = [graph.meetings.chance(ours, theirs) for graph in (one, other)]
    return math.sqrt(math.prod(together)), math.sqrt(math.prod(ever))


def _distance(edges: Sequence[EdgeVariable], one: str, other: str) -> float:
    reached = {one}
    for steps in range(len(edges) + 1):
        if other in reached:
            return steps
        reached |= {end for edge in edges if {edge.tail, edge.head} & reached for end in (edge.tail, edge.head)}
    return math.inf


def _reads_only(test: Expr, variables: frozenset[str] | set[str]) -> bool:
    return all(column.variable in variables for column in columns(test))


def _of_edge(test: Expr, edge: EdgeVariable, tail: str, head: str) -> Expr:
    """The test, as one of the edge's own row. `tail` and `head` are the columns that hold those ends."""
    ends = {edge.head: head, edge.tail: tail}
    return substitute(test, lambda c: Column(c.name if c.variable == edge.name else ends[c.variable], c.type))
