"""Estimates for merging parallel edges."""

from dataclasses import replace
from typing import cast

import numpy as np

from evograph.algebra.operators.parallel_edges import MergeEdges, RestoreEdges
from evograph.physical_ops.source import stores_of
from evograph.stats import histories
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import constrained, estimate, on_timeline
from evograph.stats.estimators.scans import Profiled


@estimate.register
def _merged(node: MergeEdges, graph: Estimate) -> Estimate:
    """The merged edges. Those of one pair are taken to lie anywhere in the graph's life."""
    edges, ticks = graph.edges, graph.timeline.ticks
    sample = replace(
        edges.sample, values={**histories.keys_of(edges.sample), **histories.picked_values(edges.sample, node.edges)}
    )
    pairs = sum(cast(Profiled, store).profile.pair_count or 0.0 for store in stores_of(node))
    if node.input.schema.has_keys and pairs and len(sample):
        others = max(0.0, edges.keys / pairs - 1) * np.minimum(1.0, sample.lengths / float(ticks[-1] - ticks[0]))
        sample = replace(sample, weight=sample.weight / (1 + others))
    merged = RelationEstimate(sample, graph.timeline, emitted=edges.unmerged_rows, overlaps=True)
    if node.edges:
        # A value may change wherever one of the merged edges begins or ends.
        rows = min(merged.cells, 2 * edges.rows - merged.runs)
        merged = replace(merged, churn=max(1.0, rows / max(1.0, sample.rows)), emitted=0.0, overlaps=False)
    return Estimate(graph.vertices, merged, graph.skew)


@estimate.register
def _restored(node: RestoreEdges, annotated: Estimate, original: Estimate) -> Estimate:
    graph = on_timeline(original.timeline, replace(annotated, edges=original.edges, dangling_edges=None))
    return constrained(graph, graph.vertices.sample, _kept_edges(annotated)) if node.may_dangle else graph


def _kept_edges(graph: Estimate) -> float:
    return graph.edges.sample.rows / max(1.0, graph.unconstrained.edges.sample.rows)
