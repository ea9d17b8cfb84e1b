"""Which of its sources' open bounds a query's result still has."""

from dataclasses import replace

from evograph.algebra.logical import ALL_TIME, Node, topological
from evograph.algebra.open_bounds import OpenBound, OpenBounds


def open_bounds(root: Node) -> OpenBounds:
    found: dict[Node, OpenBounds] = {}
    for node in topological(root):
        start, end = (_after(node, side, [found[child][side] for child in node.inputs]) for side in (0, 1))
        found[node] = (start, end) if node.inputs else node.schema.open_bounds
    return found[root]


def _after(node: Node, side: int, inputs: list[OpenBound | None]) -> OpenBound | None:
    """That of the node's start (side 0) or end (side 1), given those of its inputs."""
    bound = next(filter(None, inputs), None)
    if bound is None:
        return None
    if len(inputs) > 1:
        return OpenBound(bound.cause, None)
    if (stated := node.possible_span(ALL_TIME)[side]) is not None:
        # A slice that stops within the data closes the periods where the user said.
        is_within = bound.tick is None or (stated <= bound.tick if side else stated >= bound.tick)
        return None if is_within else replace(bound, relations=())
    if node.snapshot_reducible:
        return bound if node.keywise else replace(bound, relations=())
    return OpenBound(bound.cause, node.possible_span((None, bound.tick) if side else (bound.tick, None))[side])
