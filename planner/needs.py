"""Which relations each operator must compute, given those that its users read."""

from evograph.algebra import logical as op
from evograph.algebra.schema import BOTH, EDGES, KEYS, VERTICES, Relation
from evograph.algebra.windows import EXISTS
from evograph.physical_ops.catalog import Task
from evograph.physical_ops.dataset import Relations

_VERTICES: Relations = frozenset([VERTICES])
_EDGES: Relations = frozenset([EDGES])
_NEITHER: Relations = frozenset()


def implied_vertices(nodes: list[op.Node]) -> set[op.Node]:
    """The nodes whose vertices have no properties and are exactly the ends of the live edges."""
    follow_edges: set[op.Node] = set()
    for node in nodes:
        match node:
            case op.Scan():
                holds = node.source.implied_vertices
            case op.Window():
                holds = node.keep_vertices == node.keep_edges == EXISTS
            case op.Merge():
                holds = node.kind == "union"
            case _:
                holds = isinstance(node, op.Slice | op.Project | op.Annotate | op.ReadPeriods)
        if holds and follow_edges.issuperset(node.inputs):
            follow_edges.add(node)
    return {node for node in follow_edges if not node.schema.vertices}


def computes(node: op.Node, wanted: Relations) -> Relations:
    """Cutting edges to their ends takes the vertices, whether or not anyone reads those."""
    return BOTH if EDGES in wanted and op.leaves_dangling_edges(node) else wanted


def takes(node: op.Node, own: Relations, implied: bool) -> tuple[Relations, ...]:
    """What a node takes from each input to compute `own`. `implied` says that its input's edges imply the vertices."""
    spanning = _EDGES if implied else _VERTICES
    match node:
        case op.Filter() | op.Project():
            joined = {relation for _, relation, name in node.reads() if name not in KEYS[relation]}
            return (own | joined,)
        case op.Annotate():
            from_edges = isinstance(node, op.Analytic) or (
                isinstance(node, op.Neighborhood) and node.messages.is_degree
            )
            weighted = isinstance(node, op.ShortestPaths) and node.weight is not None
            return (_EDGES if implied and from_edges and not weighted else BOTH,)
        case op.GroupBy():
            return (own | _VERTICES,)
        case op.Window() if node.size.kind == "changes":
            return (own | spanning | _EDGES,)
        case op.Window() if not node.size.anchored:
            return (own if VERTICES in own else own | spanning,)
        case op.Matching():
            return _pattern_takes(node, own)
    return (own,) * len(node.inputs)


def _pattern_takes(node: op.Matching, own: Relations) -> tuple[Relations, ...]:
    taken: list[set[Relation]] = [set() for _ in node.inputs]
    visited = {(position, relation) for position, relation, name in node.reads() if name not in KEYS[relation]}
    for vertex in node.pattern.vertices:
        if vertex.from_other or not node.pattern.is_bound(vertex.name):
            visited.add(node.origins[vertex.name])
    for position, relation in visited | {node.origins[edge.name] for edge in node.pattern.edges}:
        taken[position].add(relation)
    taken[-1] |= own if isinstance(node, op.Subgraph) else own & _VERTICES
    return tuple(frozenset(relations) or _VERTICES for relations in taken)


def tasks(root: op.Node, wanted: Relations, *, prune: bool) -> dict[op.Node, tuple[Task, Relations]]:
    """Each node's task and the relations that its users read, inputs first. Without `prune`, all compute both."""
    nodes = op.topological(root)
    if not prune:
        return {node: (Task(node, BOTH, (BOTH,) * len(node.inputs)), BOTH) for node in nodes}
    implied = implied_vertices(nodes)
    read: dict[op.Node, Relations] = {root: wanted}
    found = {}
    for node in reversed(nodes):
        own = computes(node, read[node])
        taken = takes(node, own, bool(node.inputs) and node.input in implied)
        found[node] = Task(node, own, taken), read[node]
        for child, relations in zip(node.inputs, taken, strict=True):
            read[child] = read.get(child, _NEITHER) | relations
    return {node: found[node] for node in nodes}
