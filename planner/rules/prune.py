"""Prune properties that nobody reads, and operators whose whole result nobody reads.

    Select(b, PageRank(a, Scan(b, c)))  ->  Scan(b)

Each node says what it reads and what it passes on. One that reads its input's changes reads all of it.
"""

from evograph.algebra.logical import Demand, Node, topological
from evograph.algebra.operators.rowwise import keep_only
from evograph.algebra.schema import Relations
from evograph.algebra.together import Together
from evograph.planner.needs import need


def prune(root: Node, wanted: Relations) -> Node:
    nodes = topological(root)
    demands: dict[Node, Demand] = {root: {relation: set(root.schema.properties(relation)) for relation in wanted}}
    narrowed: dict[Node, Node | None] = {}
    for node in reversed(nodes):
        if node in demands:
            narrowed[node] = node.narrowed(demands[node])
            for child, demand in _of_inputs(node, narrowed[node], demands[node]):
                for relation, names in demand.items():
                    demands[child][relation] = demands.setdefault(child, {}).get(relation, set()) | names
                demands.setdefault(child, {})
    rebuilt: dict[Node, Node] = {}
    for node in nodes:
        if node in demands:
            kept = narrowed[node]
            rebuilt[node] = (
                rebuilt[node.inputs[node.stand_in]]
                if kept is None
                else kept.over(*map(rebuilt.__getitem__, node.inputs))
            )
    if isinstance(root, Together):
        return root.over(*map(_as_asked, rebuilt[root].inputs, root.inputs, root.wanted))
    return _as_asked(rebuilt[root], root, wanted)


def _as_asked(result: Node, query: Node, wanted: Relations) -> Node:
    for relation in wanted:
        if result.schema.properties(relation).keys() != query.schema.properties(relation).keys():
            result = keep_only(result, relation, query.schema.properties(relation))
    return result


def _of_inputs(node: Node, kept: Node | None, demand: Demand) -> list[tuple[Node, Demand]]:
    if kept is None:
        return [(node.inputs[node.stand_in], demand)]
    taken = need(kept, frozenset(demand), implied=False).takes
    result: list[Demand] = [
        {r: {name for name in demand.get(r, ()) if kept.passes_on(position, r, name)} for r in relations}
        for position, relations in enumerate(taken)
    ]
    for position, relation, name in Node.reads(kept) if kept.reads_changes else kept.reads():
        if relation in result[position]:
            result[position][relation].add(name)
    return list(zip(node.inputs, result, strict=True))
