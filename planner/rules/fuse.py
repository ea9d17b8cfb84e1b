"""Fuse neighbours into one pass over the rows.

    Filter(q, Filter(p))            ->  Filter(p AND q)
    Map(c = b * 2, Map(b = a + 1))  ->  Map(b = a + 1, c = (a + 1) * 2)

A map that changes nothing goes. Users' functions are not fused, and neither are formulas that
would grow large by it, nor a test of an edge alone with one that must wait for its ends.
"""

from collections.abc import Callable
from dataclasses import replace

from evograph.algebra.expressions import Column, Expr, PythonCall, both, columns, size, substitute
from evograph.algebra.logical import Node
from evograph.algebra.operators.rowwise import Filter, Project, Rowwise
from evograph.planner.rules.driver import everywhere

_LARGEST_FUSED = 60


def fuse(root: Node) -> Node:
    return everywhere(_fuse, root)


def inlined(expr: Expr, project: Project) -> Expr | None:
    """`expr` over the input of `project`, if that is worth having."""
    formulas = dict(project.formulas)

    def value_of(column: Column) -> Expr:
        return column if column.variable else formulas.get(column.name, column)

    if any(isinstance(value_of(column), PythonCall) for column in columns(expr)):
        return None
    result = substitute(expr, value_of)
    return result if size(result) <= max(_LARGEST_FUSED, size(expr)) else None


def _fuse(node: Node, is_own: Callable[[Node], bool]) -> Node | None:
    if not isinstance(node, Rowwise):
        return None
    child = node.input
    if isinstance(node, Project) and not node.computed and node.schema == child.schema:
        return child
    if not isinstance(child, Rowwise) or child.relation != node.relation or not is_own(child):
        return None
    if isinstance(node, Filter) and isinstance(child, Filter) and node.joins_ends == child.joins_ends:
        tests = (child.predicate, node.predicate)
        if not any(isinstance(test, PythonCall) for test in tests) and sum(map(size, tests)) <= 4 * _LARGEST_FUSED:
            return replace(child, predicate=both(*tests))
    if isinstance(node, Project) and isinstance(child, Project):
        earlier, computed = dict(child.formulas), dict(node.computed)
        formulas = [
            (name, inlined(value, child) if name in computed else earlier[name]) for name, value in node.formulas
        ]
        fused = tuple((name, value) for name, value in formulas if value is not None)
        return replace(child, formulas=fused) if len(fused) == len(formulas) else None
    return None
