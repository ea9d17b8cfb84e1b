"""Push slices down to the scans.

    Slice(Degree(Scan))  ->  Degree(Scan with a span)

A slice passes an operator that is snapshot-reducible. Above any other it stays, and if that one's
`input_span` is bounded, a second and wider slice goes below.
"""

from collections.abc import Callable
from dataclasses import replace

from evograph.algebra.logical import ALL_TIME, Node, Span, overlap, topological
from evograph.algebra.operators.periods import Slice
from evograph.algebra.operators.scans import Scan
from evograph.planner.rules.driver import everywhere


def push_slices(root: Node) -> Node:
    return everywhere(_push, root)


def _push(node: Node, is_own: Callable[[Node], bool]) -> Node | None:
    if not isinstance(node, Slice):
        return None
    child = node.input
    if node.span == ALL_TIME:
        return child
    if not is_own(child):
        return None
    if isinstance(child, Scan | Slice):
        return replace(child, span=overlap(node.span, child.span))
    needed = child.input_span(node.span)
    if needed is None or (not child.snapshot_reducible and all(_lies_within(each, needed) for each in child.inputs)):
        return None
    sliced = {each: Slice((each,), needed) for each in child.inputs}
    below = child.over(*(sliced[each] for each in child.inputs))
    return below if child.snapshot_reducible else node.over(below)


def _lies_within(root: Node, span: Span) -> bool:
    """Whether an earlier push has already cut the graph to this span."""
    inside: dict[Node, bool] = {}
    for node in topological(root):
        cut = isinstance(node, Scan | Slice) and overlap(node.span, span) == node.span
        inside[node] = cut or (bool(node.inputs) and not node.extends_periods and all(map(inside.get, node.inputs)))
    return inside[root]
