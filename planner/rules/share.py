"""Share common sub-plans: equal operators over equal inputs become one node, computed once. Always safe."""

from evograph.algebra.logical import Node, topological


def share(root: Node) -> Node:
    canonical: dict[tuple[object, ...], Node] = {}
    rebuilt: dict[Node, Node] = {}
    for node in topological(root):
        candidate = node.over(*(rebuilt[child] for child in node.inputs))
        rebuilt[node] = canonical.setdefault(candidate.signature(), candidate)
    return rebuilt[root]
