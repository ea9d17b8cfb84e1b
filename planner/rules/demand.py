"""Compute only the neighbourhood of the vertices that are asked for (magic sets; Bancilhon et al. 1986).

    Filter(id = 7, Aggregate(Degree(Scan)))
      ->  Filter(id = 7, Aggregate(Restrict(1 hop, Degree(Restrict(2 hops, Scan)))))

Each operator's `input_regions` says what it needs for a region of its result. At the rim of its input it computes wrong
values, so a Restrict above it cuts those off. The seeds are ids that pass a test, or else the result of the same filter
or ranking on the lowest operator that has its columns. Demand stops there, at a shared operator, and where it would
keep most of the graph. It loses if a hub is near, so it is a costed choice.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from evograph.algebra.expressions import Expr, can_fail
from evograph.algebra.logical import Node, topological
from evograph.algebra.operators.demand import Restrict
from evograph.algebra.operators.rowwise import Filter, Project
from evograph.algebra.regions import EVERYTHING, Region
from evograph.algebra.schema import EDGES, ID, VERTICES, Relation, Relations
from evograph.planner.estimates import estimate
from evograph.planner.needs import implied_vertices, needs
from evograph.planner.rules.anchors import Anchor, anchors
from evograph.stats.estimate import Estimate

# A default: going below one more operator is not tried if that would still read this fraction of its input.
_MOST_KEPT = 0.5
# A bound on the recursion, and so on the time of planning.
_DEEPEST = 32


@dataclass(frozen=True)
class _Seeds:
    """Ids that pass a `test`, or vertices that are `listed`. Demand cannot go below the `floor` that gives those."""

    test: Expr | None = None
    listed: Node | None = None
    floor: Node | None = None


def with_demand(
    root: Node, wanted: Relations, known: Mapping[Node, Estimate], insists: bool
) -> tuple[Node, dict[Node, Estimate]]:
    """The query with semi-joins, and its estimates. With `insists`, they go down however much they keep."""
    pusher, rebuilt = _Pusher(root, known, insists), dict[Node, Node]()
    for node, need in needs(root, wanted, prune=True).items():
        current = pusher.alike(node, node.over(*map(rebuilt.__getitem__, node.inputs)))
        rebuilt[node] = pusher.alike(node, pusher.anchored(current, need.wanted))
    return rebuilt[root], pusher.known


class _Pusher:
    def __init__(self, root: Node, known: Mapping[Node, Estimate], insists: bool) -> None:
        self.known, self._most_kept = dict(known), EVERYTHING if insists else _MOST_KEPT
        self._users = Counter(child for node in topological(root) for child in node.inputs)

    def alike(self, original: Node, node: Node) -> Node:
        """`node`, which gives the same rows as the `original` does, with that one's estimate and users."""
        if node is not original:
            same = self.known[original]
            edges = same.dangling_edges and self.known[node.input].edges
            self.known[node] = replace(same, dangling_edges=edges and replace(edges, timeline=same.timeline))
            self._users[node] = self._users[original]
        return node

    def anchored(self, node: Node, read: Relations) -> Node:
        """The node over the least of its input that one of its anchors leaves, or else as it is."""
        found = [(anchor, self._seeds(anchor)) for anchor in anchors(node, read)]
        usable = [(a.region, s) for a, s in found if self._passes(node.input, a.region, s)]
        if not usable:
            return node
        region, seeds = min(usable, key=lambda each: self._kept(node.input, *each))
        # A filter that cannot fail cuts off the wrong values by itself, as a Restrict does.
        cuts = isinstance(node, Restrict) or (isinstance(node, Filter) and not can_fail(node.predicate))
        narrowed = self._narrowed(node.input, region, seeds, _DEEPEST, is_cut_above=cuts and region.edges <= 0)
        return node.over(narrowed, *node.inputs[1:])

    def _seeds(self, anchor: Anchor) -> _Seeds:
        selector = anchor.selector
        if isinstance(selector, Restrict):
            return _Seeds(selector.test, *selector.inputs[1:])
        names = {name for _, _, name in selector.reads()}
        if isinstance(selector, Filter) and names == set(ID):
            return _Seeds(selector.predicate)
        floor = selector.input
        while self._is_own(floor) and _hands_on(floor, names, keeps_all=not isinstance(selector, Filter)):
            floor = floor.input
        return _Seeds(listed=self._estimated(selector.over(floor)), floor=floor)

    def _is_own(self, node: Node) -> bool:
        return bool(node.inputs) and self._users[node] <= 1

    def _passes(self, node: Node, region: Region, seeds: _Seeds) -> bool:
        """Whether demand for this region goes below the node."""
        if node is seeds.floor or not self._is_own(node):
            return False
        if _absorbed(node, region, seeds) is not None:
            return True
        needed = input_regions(node, region)[0]
        return needed is not None and self._kept(node.input, needed, seeds) < self._most_kept

    def _narrowed(self, node: Node, region: Region, seeds: _Seeds, depth: int, *, is_cut_above: bool = False) -> Node:
        """A graph that agrees with the node's result in the region. Only its edges' far ends may have wrong values."""
        if not depth or not self._passes(node, region, seeds):
            return self._restricted(node, node, region, seeds)
        if (absorbed := _absorbed(node, region, seeds)) is not None:
            for each in topological(absorbed):
                self._estimated(each)
            return self._restricted(absorbed, node, region, seeds)
        regions = input_regions(node, region)
        below = zip(node.inputs, regions, strict=True)
        narrowed = node.over(*(self._narrowed(n, r, seeds, depth - 1) if r else n for n, r in below))
        self._estimated(narrowed)
        is_exact = node.keywise and regions[0] == region
        return narrowed if is_exact or is_cut_above else self._restricted(narrowed, node, region, seeds)

    def _restricted(self, node: Node, whole: Node, region: Region, seeds: _Seeds) -> Node:
        """The region of `node`, which has the same rows there as `whole`, and is estimated from that."""
        listed = () if seeds.listed is None else (seeds.listed,)
        is_implied = not listed and region.vertices < region.edges and node in implied_vertices(topological(node))
        cut = Restrict((node, *listed), region, seeds.test, is_implied)
        self.known[cut] = estimate(cut, *map(self.known.__getitem__, (whole, *listed)))
        return cut

    def _kept(self, node: Node, region: Region, seeds: _Seeds) -> float:
        """The fraction of the node's edges that lie in the region, or if none do, of its vertices."""
        relation: Relation = EDGES if region.edges >= 0 else VERTICES
        part, whole = self.known[self._restricted(node, node, region, seeds)], self.known[node]
        return part.of(relation).sample.rows / max(1.0, whole.of(relation).sample.rows)

    def _estimated(self, node: Node) -> Node:
        if node not in self.known:
            self.known[node] = estimate(node, *map(self.known.__getitem__, node.inputs))
        return node


def input_regions(node: Node, region: Region) -> tuple[Region | None, ...]:
    """The node's own answer, widened so that it reads no wrong value and loses no end of an edge. None is all."""
    if node.reads_extent or node.reads_changes:
        return (None,) * len(node.inputs)
    reads_values = any(relation == VERTICES and name not in ID for _, relation, name in node.reads())
    if node.may_dangle or (node.keywise and reads_values):
        region = region.with_ends()
    found = (each.with_ends() if each and reads_values else each for each in node.input_regions(region))
    return tuple(each if each and each.edges < EVERYTHING else None for each in found)


def _hands_on(node: Node, names: set[str], *, keeps_all: bool) -> bool:
    """Whether demand can pass the node, and a vertex that has some values of these columns had them in its input.

    With `keeps_all`, the input must have the same vertices at each tick too, as a ranking needs.
    """
    if len(node.inputs) > 1 or input_regions(node, Region(0, 0))[0] is None:
        return False
    if keeps_all and (node.may_dangle or not node.snapshot_reducible):
        return False
    computed = dict(node.computed) if isinstance(node, Project) else None
    ours, theirs = node.schema, node.input.schema

    def is_same(name: str) -> bool:
        if name not in theirs.vertices:
            return name in ID
        origin = ours.lineage_of(VERTICES, name).origin
        is_fixed = origin is not None and origin == theirs.lineage_of(VERTICES, name).origin
        return is_fixed or node.passes_on(0, VERTICES, name) or (computed is not None and name not in computed)

    return all(map(is_same, names))


def _absorbed(node: Node, region: Region, seeds: _Seeds) -> Node | None:
    """The node, making only the edges at the seeds, if it can take their test into itself."""
    if seeds.test is None or not region.is_at_the_seeds:
        return None
    return node.at_vertices(seeds.test, region)
