"""Estimates for `top_vertices`."""

import numpy as np

from evograph.algebra.operators.ranking import TopVertices
from evograph.algebra.schema import VERTICES
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.common import estimate, subset


@estimate.register
def _top(node: TopVertices, graph: Estimate) -> Estimate:
    """The graph with at most k of each snapshot's vertices. Any is as likely to stay as another."""
    live = graph.vertices.live
    kept = float(np.minimum(live, node.k).sum() / max(1.0, live.sum()))
    return subset(graph, VERTICES, graph.vertices.sample.scaled(kept))
