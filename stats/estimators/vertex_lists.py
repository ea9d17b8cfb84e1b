"""Estimates for `join_vertices`."""

from dataclasses import replace

from evograph.algebra.operators.vertex_lists import JoinVertices
from evograph.physical_ops.names import slots
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.common import estimate


@estimate.register
def _joined(node: JoinVertices, graph: Estimate, listed: Estimate) -> Estimate:
    """The graph with added values, which are not known. Each change in the list cuts one row."""
    vertices, added = graph.vertices, slots(node.names)
    sample = vertices.sample.with_values(
        {name: own for name, own in vertices.sample.values.items() if name not in added}
    )
    more = 1 + (listed.vertices.rows - listed.vertices.keys) / max(1.0, vertices.rows)
    vertices = replace(vertices, sample=sample, churn=vertices.churn * more, emitted=0.0, overlaps=False)
    return Estimate(vertices, graph.edges, graph.skew)
