"""Subgraphs."""

import math
from dataclasses import replace

import numpy as np

from evograph.algebra.operators.patterns import Subgraph
from evograph.algebra.schema import VERTICES
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.common import NEIGHBOURLY, estimate, merged_timeline, on_timeline, once_each, subset
from evograph.stats.joins import matches_of
from evograph.stats.neighbors import EITHER


@estimate.register
def _subgraph(node: Subgraph, graph: Estimate) -> Estimate:
    found, graph = matches_of(node, [graph]), on_timeline(merged_timeline([graph]), once_each(graph))
    kept, crowding = graph.of(node.relation), _crowding(node, graph)
    sample, each = kept.sample, np.full(1, found.all_cells / max(1.0, kept.cells) / crowding)
    if node.relation == VERTICES and node.pattern.is_bound(node.keep) and len(sample):
        # A vertex is in matches as often as it is in edges.
        cells, _, load, _ = kept.per_key
        each = (found.all_cells * load / cells / crowding)[np.cumsum(starts([sample.key])) - 1]
    sample = replace(sample, weight=sample.weight * np.maximum(1e-9, -np.expm1(-each)))
    together = NEIGHBOURLY if node.pattern.edges else 0.0
    return replace(subset(graph, node.relation, sample, together=together), matches=found)


def _crowding(node: Subgraph, graph: Estimate) -> float:
    """With more vertices than one edge has, a few hubs can have most of the matches, except at the end of a path.

    That takes edges that live together, so a hub of sparse events is none.
    """
    ends = [end for edge in node.pattern.edges for end in (edge.tail, edge.head)]
    if len(set(ends)) <= 2 or ends.count(node.keep) == 1:
        return 1.0
    return math.sqrt(min(graph.skew, 2 * graph.meetings.fanout(EITHER, EITHER)))
