"""Properties that are computed from the topology."""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.operators.analytics import (
    Clustering,
    ConnectedComponents,
    CoreNumbers,
    PageRank,
    StrongComponents,
    Triangles,
)
from evograph.algebra.operators.common import Annotate
from evograph.engines.arrays import to_arrow
from evograph.physical_ops.names import slot
from evograph.stats import stand_ins
from evograph.stats.changes import as_shares, changes_by, changes_of, edge_events
from evograph.stats.estimate import Changes, Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate
from evograph.stats.neighbors import EITHER
from evograph.stats.stand_ins import mean_degree


@estimate.register
def _annotated(node: Annotate, graph: Estimate) -> Estimate:
    """The default: a value changes at every other change among the vertex's own edges."""
    return with_property(node, graph, 0.5 * local_changes(graph))


@estimate.register
def _cores(node: CoreNumbers, graph: Estimate) -> Estimate:
    """Hubs lie in the innermost core, whose number seldom changes."""
    return with_property(node, graph, 0.5 * local_changes(graph), stand_ins.core_numbers(graph), at_hubs=False)


@estimate.register
def _strong_components(node: StrongComponents, graph: Estimate) -> Estimate:
    """A vertex with many edges joins the giant component, and stays there."""
    cells, runs, load, weight = graph.vertices.per_key
    at_rim = changes_by(2 * edge_events(graph), (cells, runs, load, weight * np.exp(-graph.degrees / 6)))
    return with_property(node, graph, min(most_changes(graph), 0.3 * at_rim + 0.2 * graph.vertices.runs), at_hubs=False)


@estimate.register
def _pagerank(node: PageRank, graph: Estimate) -> Estimate:
    changes = most_changes(graph) * (graph.fresh_share if node.edge_weight is None else 1.0)
    return with_property(node, graph, changes, stand_ins.centralities(graph), at_hubs=False)


@estimate.register
def _triangles(node: Triangles | Clustering, graph: Estimate) -> Estimate:
    values = stand_ins.clustering(graph) if isinstance(node, Clustering) else stand_ins.triangles(graph)
    return with_property(node, graph, local_changes(graph) * min(1.0, 0.02 * mean_degree(graph) ** 2), values)


@estimate.register
def _components(node: ConnectedComponents, graph: Estimate) -> Estimate:
    """A label changes when the vertex that gave it dies, or when an edge of a sparse graph comes or goes."""
    vertices, most, degree = graph.vertices, most_changes(graph), mean_degree(graph)
    dying = float(vertices.deaths[:-1].sum()) / max(1.0, vertices.cells)
    changes = min(most, most * dying + local_changes(graph) * math.exp(-degree / 2) + 0.2 * vertices.runs)
    labels = stand_ins.components(graph) if node.schema.id_type == types.INT else None
    result = with_property(node, graph, changes, labels, at_hubs=False)
    return replace(result, equal_across_edges=result.equal_across_edges | {node.name})


def with_property(
    node: Annotate,
    graph: Estimate,
    changes: float,
    known: np.ndarray | pa.Array | None = None,
    ends: float = 2.0,
    *,
    at_hubs: bool = True,
    end: int = EITHER,
) -> Estimate:
    """The graph with a property that changes so often in all. `known` stands in for the sampled rows' values.

    With `at_hubs`, a vertex's changes go with the edges whose `end` it is. The operator emits a row whenever one of
    `ends` ends changes.
    """
    vertices, sample = graph.vertices, graph.vertices.sample
    values = {name: column for name, column in sample.values.items() if name != slot(node.name)}
    if known is not None:
        values[slot(node.name)] = to_arrow(known) if isinstance(known, np.ndarray) else known
    kept = [name for name in node.schema.vertices if name != node.name]
    others, own = changes_of(vertices, kept), Changes(max(0.0, changes), float(at_hubs), end)
    added = own.amount * (1 - others.amount / max(1.0, most_changes(graph)))
    every, before = others.amount + added, vertices.runs + others.amount
    result = RelationEstimate(
        sample.with_values(values),
        vertices.timeline,
        churn=(before + added) / max(1.0, sample.rows),
        emitted=before + max(0.0, local_changes(graph, ends)),
        hub_share=(others.amount * others.at_hubs + added * at_hubs) / max(1.0, every),
        changing=as_shares({**{name: changes_of(vertices, [name]) for name in kept}, node.name: own}, every),
    )
    return Estimate(result, graph.edges, graph.skew, graph.equal_across_edges - {node.name})


def most_changes(graph: Estimate) -> float:
    return max(0.0, graph.vertices.cells - graph.vertices.runs)


def local_changes(graph: Estimate, ends: float = 2.0) -> float:
    """The changes of a property that changes whenever one of `ends` ends of an edge is born or dies."""
    return changes_by(ends * edge_events(graph), graph.vertices.per_key)
