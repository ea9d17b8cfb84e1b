"""Which relations each operator must compute, given those that its users read."""

from typing import NamedTuple

from evograph.algebra.logical import Node, topological
from evograph.algebra.schema import BOTH, EDGES, ONLY_EDGES, ONLY_VERTICES, VERTICES, Relations


class Need(NamedTuple):
    """What a node's users read of it, what it computes for that, and what it takes from each input."""

    wanted: Relations
    computes: Relations
    takes: tuple[Relations, ...]


def implied_vertices(nodes: list[Node]) -> set[Node]:
    """The nodes whose vertices have no properties and are exactly the ends of the live edges."""
    follow_edges: set[Node] = set()
    for node in nodes:
        if node.keeps_implied_vertices and follow_edges.issuperset(node.inputs):
            follow_edges.add(node)
    return {node for node in follow_edges if not node.schema.vertices}


def need(node: Node, wanted: Relations, *, implied: bool) -> Need:
    """What the node computes and takes, for what is `wanted`. With `implied`, its inputs' edges imply the vertices."""
    # Cutting edges to their ends takes the vertices, whether or not anyone reads those.
    computes = BOTH if EDGES in wanted and node.may_dangle else wanted
    taken, spanning = node.takes(computes, implied), ONLY_EDGES if implied else ONLY_VERTICES
    if node.reads_changes:
        taken = tuple(each | spanning | ONLY_EDGES for each in taken)
    elif node.reads_extent:
        taken = tuple(each if VERTICES in each else each | spanning for each in taken)
    return Need(wanted, computes, taken)


def needs(root: Node, wanted: Relations, *, prune: bool) -> dict[Node, Need]:
    """The need of each node, inputs first. Without `prune`, all compute both relations."""
    nodes = topological(root)
    if not prune:
        return {node: Need(BOTH, BOTH, (BOTH,) * len(node.inputs)) for node in nodes}
    implied, read, found = implied_vertices(nodes), {root: wanted}, {}
    for node in reversed(nodes):
        found[node] = need(node, read[node], implied=implied.issuperset(node.inputs))
        for child, relations in zip(node.inputs, found[node].takes, strict=True):
            read[child] = read.get(child, relations) | relations
    return {node: found[node] for node in nodes}
