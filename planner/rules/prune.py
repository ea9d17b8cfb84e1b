"""Prune properties that nobody reads, and operators whose whole result nobody reads.

    Select(b, PageRank(a, Scan(b, c)))  ->  Scan(b)

Coalesced rows depend on all their properties, so none is pruned from a relation whose periods are
read, nor from the input of a window of changes.
"""

from dataclasses import replace

from evograph.algebra import logical as op
from evograph.algebra.build import keep_only
from evograph.algebra.schema import EDGES, PERIOD, RELATIONS, VERTICES, Relation
from evograph.physical_ops.dataset import Relations
from evograph.planner import needs

# The properties that are read, for each relation that is read at all.
Demand = dict[Relation, set[str]]


def prune(root: op.Node, wanted: Relations) -> op.Node:
    nodes = op.topological(root)
    demands: dict[op.Node, Demand] = {root: {relation: set(root.schema.properties(relation)) for relation in wanted}}
    narrowed: dict[op.Node, op.Node | None] = {}
    for node in reversed(nodes):
        if node in demands:
            narrowed[node] = _narrow(node, demands[node])
            for child, demand in _of_inputs(node, narrowed[node], demands[node]):
                for relation, names in demand.items():
                    demands[child][relation] = demands.setdefault(child, {}).get(relation, set()) | names
                demands.setdefault(child, {})
    rebuilt: dict[op.Node, op.Node] = {}
    for node in nodes:
        if node in demands:
            kept = narrowed[node]
            rebuilt[node] = (
                rebuilt[node.inputs[-1]] if kept is None else kept.over(*map(rebuilt.__getitem__, node.inputs))
            )
    result = rebuilt[root]
    for relation in wanted:
        if result.schema.properties(relation).keys() != root.schema.properties(relation).keys():
            result = keep_only(result, relation, root.schema.properties(relation))
    return result


def _narrow(node: op.Node, demand: Demand) -> op.Node | None:
    """The node with only the outputs that are read, or None if its last input will do."""

    def only(relation: Relation, outputs: tuple[tuple[str, object], ...]) -> tuple[tuple[str, object], ...]:
        return tuple(output for output in outputs if output[0] in demand.get(relation, ()))

    changes: dict[str, object] = {}
    match node:
        case op.Scan():
            kept = node.kept
            for relation in RELATIONS:
                kept = kept.with_properties(relation, dict(only(relation, tuple(kept.properties(relation).items()))))
            changes = {"kept": kept}
        case op.ReadPeriods():
            changes = {"relations": frozenset(r for r in node.relations if demand.get(r, set()) & set(PERIOD))}
            if not changes["relations"]:
                return None
        case op.Filter() | op.Subgraph() if not demand or (node.relation == EDGES and EDGES not in demand):
            return None
        case op.Project():
            if node.relation not in demand:
                return None
            changes = {"formulas": only(node.relation, node.formulas)}
        case op.Annotate() if node.name not in demand.get(VERTICES, ()):
            return None
        case op.Resolving():
            changes = {relation: only(relation, node.aggregates(relation)) for relation in RELATIONS}
        case op.CreateEdges():
            if EDGES not in demand:
                return None
            changes = {"edges": only(EDGES, node.edges)}
    return node if all(getattr(node, name) == value for name, value in changes.items()) else replace(node, **changes)  # type: ignore[arg-type]


def _of_inputs(node: op.Node, kept: op.Node | None, demand: Demand) -> list[tuple[op.Node, Demand]]:
    if kept is None:
        return [(node.inputs[-1], demand)]
    taken = needs.takes(kept, needs.computes(kept, frozenset(demand)), implied=False)
    result: list[Demand] = [{relation: set() for relation in relations} for relations in taken]
    for position, relation, name in kept.reads():
        if relation in result[position]:
            result[position][relation].add(name)
    for position, relation in _handed_on(kept):
        if relation in result[position]:
            written = {kept.name} if isinstance(kept, op.Annotate) and relation == VERTICES else set()
            result[position][relation] |= demand.get(relation, set()) - written
    for relation in _read_whole(kept):
        result[0][relation] = set(kept.input.schema.properties(relation))
    return list(zip(node.inputs, result, strict=True))


def _handed_on(node: op.Node) -> list[op.Origin]:
    """The input relations whose properties appear in the output as they are."""
    match node:
        case op.Scan() | op.Resolving():
            return []
        case op.Project():
            return [(0, relation) for relation in RELATIONS if relation != node.relation]
        case op.CreateEdges():
            return [(len(node.inputs) - 1, VERTICES)]
    return [(0, relation) for relation in RELATIONS]


def _read_whole(node: op.Node) -> Relations:
    if isinstance(node, op.Window) and node.size.kind == "changes":
        return frozenset(RELATIONS)
    return node.relations if isinstance(node, op.ReadPeriods) else frozenset()
