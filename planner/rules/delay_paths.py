"""Make the lists of paths as late as possible, and so only for the rows that are left.

    Filter(id = 7, Paths(g, search))  ->  Paths(Filter(id = 7, g), search)

A vertex's path at a tick depends on the search alone. So it may be added after any operator that only drops rows, cuts
periods or writes other properties, and that does not read it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

from evograph.algebra.expressions import Column, both, conjuncts
from evograph.algebra.logical import Node
from evograph.algebra.operators.common import Annotate
from evograph.algebra.operators.parallel_edges import MergeEdges
from evograph.algebra.operators.paths import Paths
from evograph.algebra.operators.periods import Slice
from evograph.algebra.operators.ranking import TopVertices
from evograph.algebra.operators.rowwise import Filter, Project
from evograph.algebra.operators.vertex_lists import JoinVertices
from evograph.algebra.schema import VERTICES
from evograph.planner.rules.driver import everywhere


def delay_paths(root: Node) -> Node:
    return everywhere(_delay, root)


def _delay(node: Node, is_own: Callable[[Node], bool]) -> Node | None:
    if not node.inputs or not isinstance(paths := node.input, Paths) or not is_own(paths) or paths in node.inputs[1:]:
        return None
    rows, search = paths.inputs
    if isinstance(node, Filter):
        tests = conjuncts(node.predicate)
        late = [test for test in tests if _reads(replace(node, predicate=test), paths)]
        if len(late) == len(tests):
            return None
        early = node.over(rows, predicate=reduce(both, (test for test in tests if test not in late)))
        moved = paths.over(early, search)
        return node.over(moved, predicate=reduce(both, late)) if late else moved
    if isinstance(node, Project) and node.relation == VERTICES:
        kept = paths.name, Column(paths.name, paths.result_type)
        others = replace(node, formulas=tuple(formula for formula in node.formulas if formula != kept))
        return paths.over(others.over(rows), search) if kept in node.formulas and not _reads(others, paths) else None
    # Two such nodes would change places for ever, and so would a slice that is on its way down.
    if isinstance(node, Paths) or (isinstance(node, Slice) and paths.snapshot_reducible):
        return None
    keeps_vertices = isinstance(node, Annotate | JoinVertices | MergeEdges | Project | Slice | TopVertices)
    if keeps_vertices and node.passes_on(0, VERTICES, paths.name) and not _reads(node, paths):
        return paths.over(node.over(rows, *node.inputs[1:]), search)
    return None


def _reads(node: Node, paths: Paths) -> bool:
    return node.reads_changes or (0, VERTICES, paths.name) in node.reads()
