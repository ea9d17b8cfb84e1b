"""Subgraphs and created edges."""

import math
from collections.abc import Sequence
from dataclasses import replace

from evograph.algebra.expressions import conjuncts
from evograph.algebra.operators.patterns import CreateEdges, Matching, Subgraph
from evograph.algebra.schema import EDGES, VERTICES
from evograph.physical_ops.work import Matches
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, merged_timeline, on_timeline, subset
from evograph.stats.predicates import guessed_share


@estimate.register
def _subgraph(node: Subgraph, graph: Estimate) -> Estimate:
    found, graph = _matches(node, [graph]), on_timeline(merged_timeline([graph]), graph)
    kept, crowding = graph.of(node.relation), math.sqrt(graph.skew) if node.pattern.edges[1:] else 1
    share = -math.expm1(-found.cells / max(1.0, kept.cells) / crowding)
    return replace(subset(graph, node.relation, kept.sample.scaled(share)), matches=found)


@estimate.register
def _created(node: CreateEdges, *inputs: Estimate) -> Estimate:
    found, graph = _matches(node, inputs), on_timeline(merged_timeline(list(inputs)), inputs[-1])
    shape = inputs[0].of(EDGES if node.pattern.edges else VERTICES)
    cells = min(found.cells, graph.vertices.cells * graph.vertices.largest_snapshot)
    sample = shape.sample.presence.scaled(cells / max(1.0, shape.cells))
    edges = RelationEstimate(sample, graph.timeline, max(1.0, found.rows / max(1.0, sample.rows)), found.rows)
    return Estimate(graph.vertices, edges, graph.skew, matches=found)


def _matches(node: Matching, inputs: Sequence[Estimate]) -> Matches:
    """Follows the pattern's joins, one part at a time."""
    cells = rows = compared = joined_rows = joined_cells = 0.0
    bound: set[str] = set()
    lasting = math.inf
    edges = [(edge.name, {edge.tail, edge.head}) for edge in node.pattern.in_join_order()]
    lone = [(v.name, {v.name}) for v in node.pattern.vertices if not node.pattern.is_bound(v.name)]
    for earlier, (variable, ends) in enumerate(edges + lone):
        position, relation = node.origins[variable]
        graph = inputs[position]
        part, snapshots = graph.of(relation), max(1.0, graph.timeline.snapshots)
        size = part.cells * (1 if node.schema.directed or len(ends) == 1 else 2)
        life = max(1.0, part.cells / max(1.0, part.rows))
        # Hubs dominate a join, though less than the skew says: their in- and out-degrees differ.
        fanout = size / max(1.0, graph.vertices.cells) * math.sqrt(graph.skew)
        live = max(1.0, graph.vertices.cells / snapshots)
        factor = (size / snapshots, fanout, min(1.0, fanout / live))[len(ends & bound)]
        # VE joins on the ends alone, so a row meets those of all times.
        compared += rows * factor * snapshots / life
        joined_rows, joined_cells = joined_rows + rows + size / life, joined_cells + cells + size
        cells, lasting, bound = cells * factor if earlier else size, min(lasting, life), bound | ends
        rows = min(cells, cells * (earlier + 1) / lasting)
    share = math.prod(map(guessed_share, () if node.where is None else conjuncts(node.where)))
    return Matches(rows * share, cells * share, joined_rows, joined_cells, compared)
