"""Estimates for the part of a graph that is asked for."""

import math
from dataclasses import replace

import numpy as np

from evograph.algebra.expressions import Column, substitute
from evograph.algebra.operators.demand import Restrict, Spans
from evograph.algebra.regions import EVERYTHING, NOTHING
from evograph.algebra.schema import ENDS, RELATIONS
from evograph.physical_ops.methods.demand import clip_to_spans, span_bounds
from evograph.stats.estimate import Estimate, Timeline
from evograph.stats.estimators.common import estimate, on_own_timeline, on_timeline, part_of, surviving
from evograph.stats.sample import Floats, Sample
from evograph.stats.selectivity import passing, selectivity


@estimate.register
def _restricted(node: Restrict, graph: Estimate, *listed: Estimate) -> Estimate:
    """The region. Each hop leads to random ends of edges, as in the configuration model (Newman et al. 2001)."""
    vertices, region = graph.vertices.sample, node.region
    reached, ends = _seeds(node, graph, *listed)
    edges = 0.0 if region.edges == NOTHING else ends**2
    for hop in range(math.ceil(max(0.0, region.edges))):
        edges = 1 - (1 - ends) ** 2
        reached = 1 - (1 - reached) * np.exp(-2 * graph.edges.keys * ends * vertices.degree_share)
        ends = max(edges / 2, _of_ends(vertices, reached))
        edges = edges if hop + 0.5 == region.edges else max(edges, ends**2)
    kept = vertices if region.vertices == EVERYTHING else replace(vertices, weight=vertices.weight * reached)
    kept, _ = surviving(vertices, kept.where(kept.weight > 0))
    parts = part_of(graph.vertices, kept), part_of(graph.edges, graph.edges.sample.scaled(edges))
    own = replace(parts[0], emitted=2 * parts[1].unmerged_rows) if node.is_implied else parts[0]
    return on_own_timeline(Estimate(own, parts[1], graph.skew))


def _seeds(node: Restrict, graph: Estimate, *listed: Estimate) -> tuple[Floats, float]:
    """The chance that each sampled vertex row is a seed's, and the fraction of all edge ends that the seeds have."""
    vertices = graph.vertices.sample
    if node.test is None:
        seeds = listed[0].vertices.sample
        fraction = min(1.0, seeds.keys / max(1.0, vertices.keys))
        return np.full(len(vertices), fraction), fraction
    keep, fraction = passing(vertices, node.test)
    # The sampled edges meet the hubs, which the sampled vertices miss.
    tests = (substitute(node.test, lambda column, end=end: Column(end, column.type)) for end in ENDS)  # type: ignore[misc]
    return np.where(keep, fraction, 0.0), sum(selectivity(graph.edges.sample, test) for test in tests) / 2


def _of_ends(vertices: Sample, reached: Floats) -> float:
    return float(vertices.edge_ends @ reached) / (float(vertices.edge_ends.sum()) or 1.0)


@estimate.register
def _within_spans(node: Spans, graph: Estimate) -> Estimate:
    (opens, closes), ticks = span_bounds(node), graph.timeline.ticks
    inside = ticks[closes.searchsorted(ticks) < opens.searchsorted(ticks, "right")]
    bounds = np.unique(np.clip(np.append(opens, closes), ticks[0], ticks[-1])) if len(ticks) else ticks
    ticks = np.union1d(inside, bounds)
    timeline = Timeline(ticks, max(0.0, len(ticks) - 1 + len(inside) * (graph.timeline.stride - 1)))
    vertices, edges = (
        Sample.from_table(clip_to_spans(opens, closes, graph.of(r).sample.to_table())) for r in RELATIONS
    )
    vertices, _ = surviving(graph.vertices.sample, vertices)
    return on_timeline(timeline, Estimate(part_of(graph.vertices, vertices), part_of(graph.edges, edges), graph.skew))
