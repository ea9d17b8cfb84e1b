"""The order in which a multiway join binds its variables, and the work that it then has.

The order is greedy. It begins at a variable that is read afterwards, so that the search can stop at the first match
for each of its values. Next comes the variable with the most edges to those before it, whose lists intersect to the
fewest values.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from evograph.algebra.cycles import as_comparison, edges_among
from evograph.algebra.expressions import Expr, can_fail, columns, conjuncts
from evograph.algebra.operators.patterns import Matching
from evograph.algebra.patterns import EdgeVariable
from evograph.physical_ops.work import Amount, MultiwayWork
from evograph.stats.joins import Part, PatternSizes


@dataclass(frozen=True)
class PlannedBlock:
    """One multiway join: what it leaves, the parts that are made for it or from it on the way, and its own work."""

    result: Part
    made: Sequence[Part]
    work: MultiwayWork


def planned_block(
    node: Matching, sizes: PatternSizes, block: Sequence[str], leaves: Mapping[str, Part]
) -> PlannedBlock:
    edges = {edge: leaves[edge.name] for edge in edges_among(node.pattern, block)}
    others = [part for name, part in leaves.items() if name not in {edge.name for edge in edges}]
    tests = [t for t in (() if node.where is None else conjuncts(node.where)) if not as_comparison(t, node.pattern)]
    # What the kernel cannot apply, and no edge could beforehand.
    residual = [test for test in tests if can_fail(test) or not any(_is_of(test, part) for part in edges.values())]
    needed = _vertices_of(node, {column.variable for column in node.outputs}).union(*(p.vertices for p in others))
    tested = _vertices_of(node, {column.variable for column in columns(*residual)})
    kept = set(block) if node.counts_matches else needed | tested
    order = _order(block, edges, needed, kept)
    last_kept = max((at for at, name in enumerate(order) if name in kept), default=0)

    bindings, walked = _levels(sizes, order, edges)
    result = sizes.narrowed(whole := bindings[-1], others)
    listed = whole if tested.intersection(block) else result
    # Past the last kept variable, the search for a binding ends once each of its ticks has a match.
    searched = listed.cells / whole.cells if whole.cells else 1.0
    intersected = sum((each * (searched if at > last_kept else 1.0) for at, each in enumerate(walked, 1)), Amount())

    properties = {column.variable for column in columns(*tests) + node.outputs if column.name != "id"}
    thinned = [
        edge
        for edge, part in edges.items()
        if any(_is_of(test, part) for test in tests) or not properties.isdisjoint(part.vertices)
    ]
    tables = [part for edge, part in edges.items() if edge in thinned or edge.name in properties]
    arcs = {edge if edge in thinned else _relation(node, edge, order): part for edge, part in edges.items()}
    # Each variable that has a column to give is joined to the bindings again.
    joins = len(whole.variables & {c.variable for c in columns(*residual) + node.outputs if c.name != "id"})
    is_streamed = listed is not result
    result = replace(result, compared=0.0)
    work = MultiwayWork(
        (tuple(order),),
        indexed=sum((_amount(part) for part in arcs.values()), Amount()),
        intersected=intersected,
        streamed=_amount(listed) * (1 + joins) * is_streamed,
        queries=len(tables) + joins - len(edges),
    )
    return PlannedBlock(result, [*tables, *[result] * (1 if is_streamed else 1 + joins)], work)


def _order(block: Sequence[str], edges: Mapping[EdgeVariable, Part], needed: set[str], kept: set[str]) -> list[str]:
    def smallest_edge(name: str) -> float:
        return min(part.cells for part in edges.values() if name in part.vertices)

    def degree(name: str, among: Sequence[str]) -> int:
        return len({end for part in edges.values() if name in part.vertices for end in part.vertices} & set(among))

    order = [max(block, key=lambda name: (name in needed, name in kept, -smallest_edge(name), degree(name, block)))]
    while rest := [name for name in block if name not in order]:
        order.append(max(rest, key=lambda name: (degree(name, order), name in kept, -smallest_edge(name))))
    return order


def _levels(
    sizes: PatternSizes, order: Sequence[str], edges: Mapping[EdgeVariable, Part]
) -> tuple[list[Part], list[Amount]]:
    """For each variable but the first: the bindings up to it, and the neighbours that are walked to find them."""
    bindings: list[Part] = []
    walked: list[Amount] = []
    for at, name in enumerate(order[1:], 1):
        atoms = [part for part in edges.values() if name in part.vertices and part.vertices.keys() & order[:at]]
        if not bindings:
            walked.append(_amount(min(atoms, key=lambda part: part.cells)))
            bindings.append(reduce(sizes.joined, atoms))
            continue
        lists = [_lists_walked(sizes, bindings[-1], atom, is_intersected=len(atoms) > 1) for atom in atoms]
        walked.append(Amount(min(each.rows for each in lists), min(each.cells for each in lists)))
        bindings.append(reduce(sizes.joined, atoms, bindings[-1]))
    return bindings, walked


def _lists_walked(sizes: PatternSizes, bindings: Part, atom: Part, *, is_intersected: bool) -> Amount:
    """The lengths of one atom's lists, over all bindings. In VE a list has the neighbours of all time.

    A binding meets a hub as often as the hub has edges. An intersection walks only its shortest list, which is seldom
    a hub's. A default for that: the geometric mean of the length that a binding meets, and the mean length.
    """
    paths = sizes.joined(bindings, atom)
    if not is_intersected:
        return Amount(paths.compared, paths.cells)
    vertices = next(iter(atom.vertices.values()))[0].vertices
    rows = bindings.rows * atom.rows / max(1.0, vertices.keys)
    cells = bindings.cells * atom.cells / max(1.0, vertices.cells)
    return Amount(math.sqrt(rows * paths.compared), math.sqrt(cells * paths.cells))


def _relation(node: Matching, edge: EdgeVariable, order: Sequence[str]) -> object:
    """Edges that follow one graph's rows in the same direction share their neighbour lists."""
    is_directed = edge.directed and node.schema.directed
    return node.origins[edge.name], order.index(edge.tail) < order.index(edge.head) if is_directed else None


def _vertices_of(node: Matching, variables: set[str]) -> set[str]:
    """The vertex variables among these, and the ends of the edge variables."""
    return variables.union(*((edge.tail, edge.head) for edge in node.pattern.edges if edge.name in variables))


def _is_of(test: Expr, part: Part) -> bool:
    return part.variables.issuperset(column.variable for column in columns(test))


def _amount(part: Part) -> Amount:
    return Amount(part.rows, part.cells)
