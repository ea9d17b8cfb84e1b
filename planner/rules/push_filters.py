"""Push filters down, and tell scans which rows they may skip.

    Filter(b > 0, Map(b = a + 1))  ->  Map(b = a + 1, Filter(a + 1 > 0))
    Filter(id < 9, Union(g, h))    ->  Union(Filter(id < 9, g), Filter(id < 9, h))

A filter passes a map by taking in its formulas, goes into an operator that can be `filtered`, and passes any other only
to the inputs that its `filter_inputs` names. Each test goes as far as it can, and a test of an edge alone comes before
those that read its ends. A test that can fail is not moved onto rows that it would not have seen.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from evograph.algebra.expressions import (
    Call,
    Column,
    Expr,
    Literal,
    PythonCall,
    all_of,
    can_fail,
    columns,
    conjuncts,
    substitute,
)
from evograph.algebra.logical import Node
from evograph.algebra.operators.rowwise import Filter, Project
from evograph.algebra.operators.scans import Scan
from evograph.planner.rules.driver import everywhere
from evograph.planner.rules.fuse import inlined

_SKIPPABLE = ("=", "<", "<=", ">", ">=")


def push_filters(root: Node) -> Node:
    return everywhere(_push, root)


def _push(node: Node, is_own: Callable[[Node], bool]) -> Node | None:
    if not isinstance(node, Filter) or isinstance(node.predicate, PythonCall):
        return None
    tests = conjuncts(node.predicate)
    if node.joins_ends and (cheap := [test for test in tests if _is_of_own_row(test) and not can_fail(test)]):
        return _split(node, cheap, replace(node, predicate=all_of(cheap)))
    if not is_own(node.input):
        return None
    if (moved := _moved(node)) is not None or len(tests) == 1 or isinstance(node.input, Scan):
        return moved
    movable = [test for test in tests if not can_fail(test) and _moved(replace(node, predicate=test))]
    part = _moved(replace(node, predicate=all_of(movable))) if 0 < len(movable) < len(tests) else None
    return part and _split(node, movable, part)


def _split(node: Filter, tests: Sequence[Expr], filtered: Node) -> Node:
    """The node's other tests, over a graph that is `filtered` by these."""
    return node.over(filtered, predicate=all_of([test for test in conjuncts(node.predicate) if test not in tests]))


def _is_of_own_row(test: Expr) -> bool:
    return all(not column.variable or column.name == "id" for column in columns(test))


def _moved(node: Filter) -> Node | None:
    """The whole filter, below or within its input."""
    child, read = node.input, columns(node.predicate)
    if not _is_of_own_row(node.predicate):
        return None
    if any(column.variable for column in read):
        return replace(node, predicate=substitute(node.predicate, lambda c: Column(c.variable or c.name, c.type)))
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
    if can_fail(node.predicate):
        return None
    if (absorbed := child.filtered(node.relation, node.predicate)) is not None:
        return absorbed
    positions = child.filter_inputs(node.relation, [column.name for column in read])
    filtered = {child.inputs[at]: node.over(child.inputs[at]) for at in positions}
    below = [filtered[each] if at in positions else each for at, each in enumerate(child.inputs)]
    return child.over(*below) if positions else None


def _is_simple(test: Expr) -> bool:
    """Whether the test compares a column with a constant, which Parquet's statistics can rule out."""
    return (
        isinstance(test, Call)
        and test.function in _SKIPPABLE
        and isinstance(test.args[0], Column)
        and isinstance(test.args[1], Literal)
        and test.args[1].value is not None
    )
