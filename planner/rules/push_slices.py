"""Push slices down to the scans.

    Slice(Degree(Scan))  ->  Degree(Scan with a span)

A slice passes an operator that is snapshot-reducible. Above any other it stays, and if that one's
`input_span` is bounded, a second and wider slice goes below. Several spans sink together in the same way. They come
from `as_of`, and from an operator that is shared and whose users all take slices of it.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from evograph.algebra.logical import ALL_TIME, Node, Span, is_empty, overlap, topological
from evograph.algebra.operators.demand import Spans, covering
from evograph.algebra.operators.periods import Slice
from evograph.algebra.operators.scans import Scan
from evograph.planner.rules.driver import everywhere


def push_slices(root: Node) -> Node:
    pushed = everywhere(_push, root)
    narrowed = _below_shared(pushed)
    return pushed if narrowed is pushed else everywhere(_push, narrowed)


def _spans_of(node: Slice | Spans) -> Sequence[Span]:
    return [node.span] if isinstance(node, Slice) else node.spans


def _push(node: Node, is_own: Callable[[Node], bool]) -> Node | None:
    if not isinstance(node, Slice | Spans):
        return None
    child, spans = node.input, _spans_of(node)
    if spans[0] == ALL_TIME:
        return child
    if not is_own(child):
        return None
    if isinstance(child, Spans):
        return _within(node, child)
    if isinstance(node, Slice) and isinstance(child, Scan | Slice):
        return replace(child, span=overlap(node.span, child.span))
    if isinstance(node, Spans) and isinstance(child, Scan):
        cut = replace(child, span=overlap(node.hull, child.span))
        return cut if len(spans) == 1 else None if cut.span == child.span else node.over(cut)
    needed = [span for span in map(child.input_span, spans) if span is not None]
    if len(needed) < len(spans):
        return None
    if not child.snapshot_reducible and all(_lies_within(each, covering(needed)) for each in child.inputs):
        return None
    cuts = {
        e: Slice((e,), needed[0]) if isinstance(node, Slice) else Spans((e,), covering(needed)) for e in child.inputs
    }
    below = child.over(*(cuts[each] for each in child.inputs))
    return below if child.snapshot_reducible else node.over(below)


def _within(node: Slice | Spans, child: Spans) -> Node | None:
    """The node over only the part of the child's spans that it keeps."""
    common = [span for a in _spans_of(node) for b in child.spans if not is_empty(span := overlap(a, b))]
    fewer = covering(common or [(0, 0)])
    return None if fewer == child.spans else node.over(replace(child, spans=fewer))


def _below_shared(root: Node) -> Node:
    """The query with each shared operator cut to the ticks that its users take, if all of them take slices."""
    nodes, users = topological(root), defaultdict(list)
    for node in nodes:
        for child in node.inputs:
            users[child].append(node)
    rebuilt: dict[Node, Node] = {}
    for node in nodes:
        current = rebuilt[node] = node.over(*map(rebuilt.__getitem__, node.inputs))
        slices = [user for user in users[node] if isinstance(user, Slice | Spans)]
        if node.inputs and 1 < len(slices) == len(users[node]):
            spans = covering(span for user in slices for span in _spans_of(user))
            if spans[0] != ALL_TIME and not _lies_within(node, spans):
                rebuilt[node] = Spans((current,), spans)
    return rebuilt[root]


def _lies_within(root: Node, spans: Sequence[Span]) -> bool:
    """Whether an earlier push has already cut the graph to these spans."""
    inside: dict[Node, bool] = {}
    for node in topological(root):
        own = [node.span] if isinstance(node, Scan) else _spans_of(node) if isinstance(node, Slice | Spans) else None
        if isinstance(node, Spans) and isinstance(node.input, Scan):
            own = [overlap(span, node.input.span) for span in node.spans]
        cut = own is not None and all(is_empty(e) or any(overlap(e, span) == e for span in spans) for e in own)
        inside[node] = cut or (bool(node.inputs) and not node.extends_periods and all(map(inside.get, node.inputs)))
    return inside[root]
