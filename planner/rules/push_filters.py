"""Push filters down, and tell scans which rows they may skip.

    Filter(b > 0, Map(b = a + 1))  ->  Map(b = a + 1, Filter(a + 1 > 0))
    Filter(id < 9, Union(g, h))    ->  Union(Filter(id < 9, g), Filter(id < 9, h))

A filter passes a map by taking in its formulas, and any other operator only to the inputs that
its `filter_inputs` names. A test that can fail is not moved onto rows that it would not have seen.
"""

from collections.abc import Callable
from dataclasses import replace

from evograph.algebra.expressions import Call, Column, Expr, Literal, PythonCall, can_fail, columns, conjuncts
from evograph.algebra.logical import Node
from evograph.algebra.operators.rowwise import Filter, Project
from evograph.algebra.operators.scans import Scan
from evograph.planner.rules.driver import everywhere
from evograph.planner.rules.fuse import inlined

_SKIPPABLE = ("=", "<", "<=", ">", ">=")


def push_filters(root: Node) -> Node:
    return everywhere(_push, root)


def _push(node: Node, is_own: Callable[[Node], bool]) -> Node | None:
    if not isinstance(node, Filter) or not is_own(node.input):
        return None
    child, read = node.input, columns(node.predicate)
    if any(column.variable for column in read) or isinstance(node.predicate, PythonCall):
        return None
    match child:
        case Scan() if child.source.can_skip_rows:
            hints = tuple((node.relation, test) for test in conjuncts(node.predicate) if _is_simple(test))
            fresh = tuple(hint for hint in hints if hint not in child.hints)
            return node.over(replace(child, hints=child.hints + fresh)) if fresh else None
        case Project() if child.relation != node.relation:
            return child.over(node.over(child.input))
        case Project():
            predicate = inlined(node.predicate, child)
            return None if predicate is None else child.over(Filter(child.inputs, node.relation, predicate))
    positions = child.filter_inputs(node.relation, [column.name for column in read])
    if not positions or can_fail(node.predicate):
        return None
    filtered = {each: node.over(each) for each in child.inputs}
    return child.over(*(filtered[each] if at in positions else each for at, each in enumerate(child.inputs)))


def _is_simple(test: Expr) -> bool:
    """A column against a constant, which Parquet's statistics can rule out."""
    return (
        isinstance(test, Call)
        and test.function in _SKIPPABLE
        and isinstance(test.args[0], Column)
        and isinstance(test.args[1], Literal)
        and test.args[1].value is not None
    )
