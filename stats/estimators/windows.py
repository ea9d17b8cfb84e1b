"""Estimates for windows, which are run on the sample."""

import math
from dataclasses import replace

import numpy as np

from evograph.algebra.operators.windows import Rolling, Window, Windowing
from evograph.algebra.schema import RELATIONS
from evograph.physical_ops.kernels.sorting import distinct
from evograph.stats import histories
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.estimators.common import constrained, estimate, on_timeline, surviving
from evograph.stats.sample import Sample


@estimate.register
def _windowed(node: Window, graph: Estimate) -> Estimate:
    old, size = graph.timeline, node.step
    if size.kind == "changes":
        size = replace(size, count=max(1, round(size.count / old.stride)))
    # With only some ticks known, windows of a few changes are finer than the sample can follow.
    if size.kind == "changes" and node.step.count < old.stride:
        return on_timeline(Timeline(old.ticks, old.snapshots / node.step.count), graph)
    tiling = size.tiling(old.ticks, node.schema.resolution) if size.kind == "changes" else node.tiling(old.ticks)
    ticks = tiling.coarsen(old.ticks)
    snapshots = float(max(0, len(ticks) - 1))
    if old.stride > 1 and len(ticks) > len(old.ticks) / 2:
        windows = float(tiling.window_of(ticks[-1:] - 1)[0] - tiling.window_of(ticks[:1])[0] + 1)
        snapshots = max(snapshots, windows * -math.expm1(-2 * old.snapshots / windows))
    timeline, relations = Timeline(ticks, snapshots), []
    for relation in RELATIONS:
        before, outputs = graph.of(relation), node.aggregates(relation)
        sample = histories.clipped(before.sample, (old.ticks[0], old.ticks[-1])) if len(old.ticks) else before.sample
        if node.only_widens(relation):
            relations.append(_widened(before, histories.widened(sample, tiling), timeline))
        else:
            sample, emitted = histories.windowed(sample, tiling, node.quantifier(relation), outputs)
            relations.append(RelationEstimate(sample, timeline, before.churn if outputs else 1.0, emitted))
    return _cut_to_ends(node, graph, Estimate(relations[0], relations[1], graph.skew))


@estimate.register
def _rolled(node: Rolling, graph: Estimate) -> Estimate:
    old = graph.timeline
    frames = node.frames(old.ticks)
    steps = float(frames[-1].heads[-1] - frames[0].heads[0])
    widens = {relation: node.only_widens(relation) for relation in RELATIONS}
    slid = [
        (histories.seen_from(graph.of(r).sample, frames), 1.0)
        if widens[r]
        else histories.slid(graph.of(r).sample, frames, node.quantifier(r), node.aggregates(r))
        for r in RELATIONS
    ]
    ticks = distinct(np.concatenate([side for each in frames for side in each.seen_in(old.ticks[:-1], old.ticks[1:])]))
    # A change shows once as it enters the frames, and once as it leaves; some aggregates change at each step between.
    changes = 2 * max(
        sample.rows * parts * graph.of(r).churn for r, (sample, parts) in zip(RELATIONS, slid, strict=True)
    )
    if max(parts for _, parts in slid) == 1:
        changes = min(changes, 2 * old.snapshots)
    is_known = old.stride == 1 and max(parts for _, parts in slid) == 1
    snapshots = max(len(ticks) - 1.0, 0.0 if is_known else steps * -math.expm1(-changes / steps))
    timeline, relations = Timeline(ticks, snapshots), []
    for relation, (sample, parts) in zip(RELATIONS, slid, strict=True):
        before = graph.of(relation)
        if widens[relation]:
            relations.append(_widened(before, sample, timeline))
        else:
            churn = parts * before.churn if node.aggregates(relation) else 1.0
            pieces = 1 if node.carries_rows(relation) else 2
            relations.append(RelationEstimate(sample, timeline, churn, max(pieces * before.rows, sample.rows * churn)))
    return _cut_to_ends(node, graph, Estimate(relations[0], relations[1], graph.skew))


def _widened(before: RelationEstimate, sample: Sample, timeline: Timeline) -> RelationEstimate:
    """The relation after a window that only widens its rows, and so emits each row that it gets."""
    emitted = before.unmerged_rows
    merged_fraction = before.rows / max(1.0, emitted)
    return RelationEstimate(sample, timeline, emitted=emitted, overlaps=True, merged_fraction=merged_fraction)


def _cut_to_ends(node: Windowing, graph: Estimate, result: Estimate) -> Estimate:
    if node.may_dangle:
        lives, passed = graph.vertices.sample.presence, result.vertices.sample
        passed, ends = surviving(lives, passed, histories.overlaid(lives, passed, "inner"))
        # An edge that lasts long enough to pass has ends that do.
        lasting = result.edges.keys / max(1.0, graph.edges.keys)
        return constrained(result, passed, ends ** (2 * min(1.0, lasting)))
    return result
