"""Push filters down, and tell scans which rows they may skip.

    Filter(b > 0, Map(b = a + 1))  ->  Map(b = a + 1, Filter(a + 1 > 0))
    Filter(id < 9, Union(g, h))    ->  Union(Filter(id < 9, g), Filter(id < 9, h))

A filter never passes an aggregation or an analytic, whose values depend on the rows that it
removes, nor `ReadPeriods` or a window. It passes a union or an intersection only if it reads
nothing but keys, since those merge properties. A test that can fail is not moved onto rows that
it would not have seen.
"""

from collections.abc import Callable
from dataclasses import replace

from evograph.algebra import logical as op
from evograph.algebra.expressions import Call, Column, Expr, Literal, PythonCall, can_fail, columns, conjuncts
from evograph.algebra.schema import EDGES, KEYS, VERTICES
from evograph.planner.rules.driver import everywhere
from evograph.planner.rules.fuse import inlined

_SKIPPABLE = ("=", "<", "<=", ">", ">=")


def push_filters(root: op.Node) -> op.Node:
    return everywhere(_push, root)


def _push(node: op.Node, is_own: Callable[[op.Node], bool]) -> op.Node | None:
    if not isinstance(node, op.Filter) or not is_own(node.input):
        return None
    child, read = node.input, columns(node.predicate)
    if any(column.variable for column in read) or isinstance(node.predicate, PythonCall):
        return None
    match child:
        case op.Scan() if child.source.can_skip_rows:
            hints = tuple((node.relation, test) for test in conjuncts(node.predicate) if _is_simple(test))
            fresh = tuple(hint for hint in hints if hint not in child.hints)
            return node.over(replace(child, hints=child.hints + fresh)) if fresh else None
        case op.Project() if child.relation != node.relation:
            return child.over(node.over(child.input))
        case op.Project():
            predicate = inlined(node.predicate, child)
            return None if predicate is None else child.over(op.Filter(child.inputs, node.relation, predicate))
        case op.Filter() if (node.relation, child.relation) == (EDGES, VERTICES) and not can_fail(node.predicate):
            return child.over(node.over(child.input))
        case op.Difference() if not can_fail(node.predicate):
            return child.over(node.over(child.input), child.inputs[1])
        case op.Merge() if all(column.name in KEYS[node.relation] for column in read) and not can_fail(node.predicate):
            filtered = {each: node.over(each) for each in child.inputs}
            return child.over(*(filtered[each] for each in child.inputs))
    return None


def _is_simple(test: Expr) -> bool:
    """A column against a constant, which Parquet's statistics can rule out."""
    return (
        isinstance(test, Call)
        and test.function in _SKIPPABLE
        and isinstance(test.args[0], Column)
        and isinstance(test.args[1], Literal)
        and test.args[1].value is not None
    )
