"""Subgraphs and created edges."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from evograph.algebra.operators.patterns import CreateEdges, Matching, Subgraph
from evograph.algebra.schema import EDGES, VERTICES
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.source import stores_of
from evograph.physical_ops.work import Matches
from evograph.stats.changes import per_key
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, merged_timeline, on_timeline, once_each, subset
from evograph.stats.joins import JoinOrder, Source

# A guess, for the created edges whose ends were linked already.
_ONE_OLD_EDGE_IN = 32


@estimate.register
def _subgraph(node: Subgraph, graph: Estimate) -> Estimate:
    found, graph = _matches(node, [graph]), on_timeline(merged_timeline([graph]), once_each(graph))
    kept, crowding = graph.of(node.relation), math.sqrt(graph.skew) if _crowds(node) else 1
    sample, each = kept.sample, np.full(1, found.all_cells / max(1.0, kept.cells) / crowding)
    if node.relation == VERTICES and node.pattern.is_bound(node.keep) and len(sample):
        # A vertex is in matches as often as it is in edges.
        cells, _, load, _ = per_key(kept)
        each = (found.all_cells * load / cells / crowding)[np.cumsum(starts([sample.key])) - 1]
    sample = replace(sample, weight=sample.weight * np.maximum(1e-9, -np.expm1(-each)))
    return replace(subset(graph, node.relation, sample, by_topology=bool(node.pattern.edges)), matches=found)


def _crowds(node: Subgraph) -> bool:
    """With more vertices than one edge has, a few hubs can have most of the matches, except at the end of a path."""
    ends = [end for edge in node.pattern.edges for end in (edge.tail, edge.head)]
    return len(set(ends)) > 2 and ends.count(node.keep) != 1


@estimate.register
def _created(node: CreateEdges, *inputs: Estimate) -> Estimate:
    found, graph = _matches(node, inputs), on_timeline(merged_timeline(list(inputs)), once_each(inputs[-1]))
    shape = inputs[0].of(EDGES if node.pattern.edges else VERTICES)
    room = max(1.0, graph.vertices.cells * graph.vertices.largest_snapshot)
    cells = room * -math.expm1(-found.cells / room)
    sample = shape.sample.presence.scaled(cells / max(1.0, shape.cells))
    if not any((edge.tail, edge.head) == (node.src, node.dst) for edge in node.pattern.edges):
        # Or a set operator would take the new edges for the old ones. Adding 1 keeps the hashes in order.
        sample = replace(sample, key=sample.key + (sample.key % _ONE_OLD_EDGE_IN > 0))
    edges = RelationEstimate(
        sample,
        graph.timeline,
        max(1.0, found.rows / max(1.0, sample.rows)) if node.edges else 1.0,
        found.rows,
        overlaps=not node.edges,
    )
    return Estimate(graph.vertices, edges, graph.skew, matches=found)


def _matches(node: Matching, inputs: Sequence[Estimate]) -> Matches:
    return JoinOrder(node, inputs, cast(list[Source], stores_of(node))).matches()
