"""Aggregates over neighbours."""

import numpy as np

from evograph.algebra.operators.messages import Degree, Neighborhood
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.analytics import local_changes, per_key, with_property
from evograph.stats.estimators.common import estimate


@estimate.register
def _neighborhood(node: Neighborhood, graph: Estimate) -> Estimate:
    ends, sample, counts = 2.0 if node.messages.direction == "both" else 1.0, graph.vertices.sample, None
    if node.messages.value.function == "count":
        cells = per_key(graph.vertices)[0][np.cumsum(starts([sample.key])) - 1]
        mean = np.minimum(1e9, ends * sample.load * graph.edges.cells / cells)
        # Most vertices live only while they have an edge.
        least = (mean > 0.5) & (ends == 2)
        counts = least + np.random.default_rng(0).poisson(np.maximum(0.0, mean - least))
    return with_property(node, graph, local_changes(graph, ends), counts, ends)


@estimate.register
def _degree(node: Degree, graph: Estimate) -> Estimate:
    return estimate(node.as_neighborhood, graph)
