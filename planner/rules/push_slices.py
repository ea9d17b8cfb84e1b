"""Push slices down to the scans.

    Slice(Degree(Scan))  ->  Degree(Scan with a span)

Safe through every operator that means the same at each tick. It stops at `ReadPeriods`, which
must see whole periods, and at a window whose bounds depend on its input. Below a window with a
given origin goes a wider slice, of whole windows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evograph.algebra import limits
from evograph.algebra.logical import ALL_TIME, Node, ReadPeriods, Scan, Slice, Span, Window, topological
from evograph.planner.rules.driver import everywhere


def push_slices(root: Node) -> Node:
    return everywhere(_push, root)


def _push(node: Node, is_own: Callable[[Node], bool]) -> Node | None:
    if not isinstance(node, Slice):
        return None
    child = node.input
    if node.span == ALL_TIME:
        return child
    if not is_own(child) or isinstance(child, ReadPeriods):
        return None
    if isinstance(child, Scan | Slice):
        return replace(child, span=_overlap(node.span, child.span))
    if isinstance(child, Window):
        wider = _whole_windows(child, node.span)
        if wider is None or _lies_within(child.input, wider):
            return None
        return node.over(child.over(Slice(child.inputs, wider)))
    sliced = {each: Slice((each,), node.span) for each in child.inputs}
    return child.over(*(sliced[each] for each in child.inputs))


def _overlap(one: Span, other: Span) -> Span:
    low = max((tick for tick in (one[0], other[0]) if tick is not None), default=None)
    high = min((tick for tick in (one[1], other[1]) if tick is not None), default=None)
    return low, high if low is None or high is None else max(low, high)


def _whole_windows(window: Window, span: Span) -> Span | None:
    given = np.array([tick for tick in span if tick is not None])
    if not window.size.anchored or np.abs(given).max() > limits.TICK:
        return None
    tiling = window.size.tiling(given, window.schema.resolution)
    return (
        None if span[0] is None else int(tiling.floor(given[:1])[0]),
        None if span[1] is None else int(tiling.ceil(given[-1:])[0]),
    )


def _lies_within(root: Node, span: Span) -> bool:
    """Whether an earlier push has already cut the graph to this span."""
    inside: dict[Node, bool] = {}
    for node in topological(root):
        cut = isinstance(node, Scan | Slice) and _overlap(node.span, span) == node.span
        inside[node] = cut or (bool(node.inputs) and not isinstance(node, Window) and all(map(inside.get, node.inputs)))
    return inside[root]
