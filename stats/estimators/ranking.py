"""The vertices that rank highest."""

from dataclasses import replace

import numpy as np

from evograph.algebra import types
from evograph.algebra.operators.ranking import TopVertices
from evograph.algebra.schema import VERTICES
from evograph.engines.arrays import numbers
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.common import NEIGHBOURLY, estimate, subset
from evograph.stats.predicates import values_of


@estimate.register
def _top(node: TopVertices, graph: Estimate) -> Estimate:
    """The sampled rows with the highest values, until they fill the places; without values, a part of every row."""
    live, sample = graph.vertices.live, graph.vertices.sample
    share = float(np.minimum(live, node.k).sum() / max(1.0, live.sum()))
    kept, ticks = np.full(len(sample), share), sample.ticks
    if types.kind(node.by.type) in types.NUMERIC and (values := values_of(sample, node.by)) is not None:
        order = np.argsort(numbers(values, null=0))[::-1]
        cells = (ticks * numbers(values.is_valid()))[order]
        room = share * ticks.sum() - (np.cumsum(cells) - cells)
        kept[order] = np.clip(room, 0, cells) / np.maximum(cells, 1e-300)
    return subset(graph, VERTICES, replace(sample, weight=sample.weight * kept).where(kept > 0), together=NEIGHBOURLY)
