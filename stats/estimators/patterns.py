"""Estimates for the operators over a pattern's matches, given the joins that the planner chose."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from evograph.algebra.operators.patterns import CreateEdges, Matching, Subgraph
from evograph.algebra.schema import EDGES, VERTICES
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.work import Matches
from evograph.stats.changes import occupied
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import merged_timeline, on_timeline, subset, without_overlaps

# No weight is 0, which would leave nothing to scale.
_TINY = 1e-9


@singledispatch
def estimate_matching(node: Matching, matches: Matches, /, *inputs: Estimate) -> Estimate:
    """The estimate of an operator whose pattern has these `matches`."""
    raise NotImplementedError(f"{node.title} has no estimate.")


@estimate_matching.register
def _subgraph(node: Subgraph, matches: Matches, graph: Estimate) -> Estimate:
    """The rows on which any match falls. Matches fall evenly on edges, and on vertices as their edges do."""
    graph = without_overlaps(graph)
    kept = graph.of(node.relation)
    sample, each = kept.sample, np.full(1, matches.all_cells / max(1.0, kept.cells))
    if node.relation == VERTICES and node.pattern.is_bound(node.keep) and len(sample):
        cells, _, degree_share, _ = kept.per_key
        each = (matches.all_cells * degree_share / cells)[np.cumsum(starts([sample.key])) - 1]
    sample = replace(sample, weight=sample.weight * np.maximum(_TINY, -np.expm1(-each)))
    return replace(subset(graph, node.relation, sample), matches=matches)


@estimate_matching.register
def _created(node: CreateEdges, matches: Matches, *inputs: Estimate) -> Estimate:
    """The graph with new edges, which live as the old ones do. Matches that fall on one pair of vertices merge."""
    graph = on_timeline(merged_timeline(list(inputs)), without_overlaps(inputs[-1]))
    sample = inputs[0].of(EDGES if node.pattern.edges else VERTICES).sample.presence
    cells = float(occupied(graph.vertices.cells * graph.vertices.largest_snapshot, matches.cells))
    sample = sample.scaled(cells / max(_TINY, RelationEstimate(sample, graph.timeline).cells))
    if not any((edge.tail, edge.head) == (node.src, node.dst) for edge in node.pattern.edges):
        # Or a set operator would take the new edges for the old ones. Adding 1 keeps the hashes in order.
        sample = replace(sample, key=sample.key + 1)
    churn = max(1.0, matches.rows / max(1.0, sample.rows)) if node.edges else 1.0
    edges = RelationEstimate(sample, graph.timeline, churn, matches.rows, overlaps=not node.edges)
    return Estimate(graph.vertices, edges, graph.skew, matches=matches)
