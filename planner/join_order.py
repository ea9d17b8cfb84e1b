"""The order of a pattern's joins.

It is greedy: of the parts that share a vertex, the two whose join costs least are joined first, until one is left.
A cyclic pattern has a second plan, in which a multiway join first makes one part of each cyclic block.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

from evograph.algebra.cycles import edges_among
from evograph.algebra.operators.patterns import Matching
from evograph.algebra.patterns import JoinTree
from evograph.physical_ops.work import Matches, MultiwayWork
from evograph.planner.variable_order import planned_block
from evograph.stats.estimate import Estimate
from evograph.stats.joins import Part, PatternSizes

# A default: what comparing two periods costs, where making a row costs 1.
_COMPARISON_COST = 0.1


def best_joins(node: Matching, inputs: Sequence[Estimate]) -> Matches:
    """The order of the pattern's joins, with the rows that they make in that order."""
    sizes = PatternSizes(node, inputs)
    leaves = sizes.leaves()
    binary = _greedy(sizes, leaves, list(leaves.values()))
    if not node.cyclic_blocks:
        return binary
    parts, made, work = dict(leaves), list[Part](), MultiwayWork()
    for block in node.cyclic_blocks:
        planned, edges = planned_block(node, sizes, block, leaves), edges_among(node.pattern, block)
        for edge in edges:
            del parts[edge.name]
        parts[edges[0].name] = planned.result
        made += planned.made
        work = work.plus(planned.work)
    made += [part for name, part in parts.items() if part is leaves[name]]
    return replace(binary, multiway=replace(_greedy(sizes, parts, made), multiway_work=work))


def _greedy(sizes: PatternSizes, leaves: Mapping[str, Part], made: list[Part]) -> Matches:
    """The best order of binary joins. `made` has the parts that are made before the first of them."""
    parts: dict[JoinTree, Part] = {**leaves}  # type: ignore[dict-item]
    hashed = list[tuple[Part, Part]]()
    while len(parts) > 1:
        parts = {
            tree: sizes.narrowed(part, [p for p in parts.values() if p is not part]) for tree, part in parts.items()
        }
        pairs = list(itertools.combinations(parts, 2))
        connected = [(a, b) for a, b in pairs if parts[a].vertices.keys() & parts[b].vertices.keys()]
        joins = {(a, b): sizes.joined(parts[a], parts[b]) for a, b in connected or pairs}
        tree, joined = min(joins.items(), key=lambda each: each[1].rows + _COMPARISON_COST * each[1].compared)
        hashed.append((parts.pop(tree[0]), parts.pop(tree[1])))
        parts = {tree: joined, **parts}
        made.append(joined)
    [(order, whole)] = parts.items()
    return Matches(
        whole.rows * sizes.last_selectivity,
        whole.cells * sizes.last_selectivity,
        joined_rows=sum(part.rows for part in made),
        joined_cells=sum(part.cells for part in made),
        compared=sum(part.compared for part in made),
        hashed_rows=sum(min(left.rows, right.rows) for left, right in hashed),
        hashed_cells=sum(min(left.cells, right.cells) for left, right in hashed),
        order=order,
        all_cells=whole.all_cells * sizes.last_selectivity,
    )
