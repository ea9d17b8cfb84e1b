"""Estimates for slices, shifts, and periods as properties."""

from dataclasses import replace
from functools import reduce

import numpy as np

from evograph.algebra.logical import Span
from evograph.algebra.operators.periods import ReadPeriods, Shift, Slice
from evograph.algebra.schema import PERIOD, RELATIONS, Relation
from evograph.engines.arrays import to_arrow
from evograph.physical_ops.kernels.periods import shifted
from evograph.physical_ops.names import slots
from evograph.physical_ops.source import clip_timeline
from evograph.stats import histories
from evograph.stats.estimate import Estimate, Timeline
from evograph.stats.estimators.common import estimate, on_timeline, part_of, surviving, with_relation


@estimate.register
def _slice(node: Slice, graph: Estimate) -> Estimate:
    return sliced(graph, node.span)


@estimate.register
def _shift(node: Shift, graph: Estimate) -> Estimate:
    for relation in RELATIONS:
        before = graph.of(relation)
        start, end = (shifted(side, node.ticks) for side in (before.sample.start, before.sample.end))
        graph = with_relation(graph, relation, replace(before, sample=replace(before.sample, start=start, end=end)))
    timeline = replace(graph.timeline, ticks=shifted(graph.timeline.ticks, node.ticks))
    return on_timeline(timeline, replace(graph, dangling_edges=None))


@estimate.register
def _read_periods(node: ReadPeriods, graph: Estimate) -> Estimate:
    return reduce(_with_periods, node.relations, graph)


def sliced(graph: Estimate, span: Span) -> Estimate:
    ticks = np.unique(clip_timeline(graph.timeline.ticks, span))
    timeline = Timeline(ticks, max(0, len(ticks) - 1) * graph.timeline.stride)
    vertices, edges = (histories.clipped(graph.of(relation).sample, span) for relation in RELATIONS)
    vertices, _ = surviving(graph.vertices.sample, vertices)
    return on_timeline(
        timeline, replace(graph, vertices=part_of(graph.vertices, vertices), edges=part_of(graph.edges, edges))
    )


def _with_periods(graph: Estimate, relation: Relation) -> Estimate:
    estimate = graph.of(relation)
    stamps = dict(zip(slots(PERIOD), map(to_arrow, (estimate.sample.start, estimate.sample.end)), strict=True))
    sample = estimate.sample.with_values({**estimate.sample.values, **stamps})
    return with_relation(graph, relation, replace(estimate, sample=sample, emitted=0.0))
