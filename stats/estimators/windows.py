"""Windows."""

import math
from dataclasses import replace

from evograph.algebra.operators.windows import Window
from evograph.algebra.schema import RELATIONS
from evograph.stats import histories
from evograph.stats.ends import surviving
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.estimators.common import constrained, estimate, on_timeline


@estimate.register
def _windowed(node: Window, graph: Estimate) -> Estimate:
    old, size = graph.timeline, node.size
    if size.kind == "changes":
        size = replace(size, count=max(1, round(size.count / old.stride)))
    # With only some ticks known, windows of a few changes are finer than the sample can follow.
    if size.kind == "changes" and node.size.count < old.stride:
        return on_timeline(Timeline(old.ticks, old.snapshots / node.size.count), graph)
    tiling = size.tiling(old.ticks, node.schema.resolution)
    ticks = tiling.coarsen(old.ticks)
    snapshots = float(max(0, len(ticks) - 1))
    if old.stride > 1 and len(ticks) > len(old.ticks) / 2:
        windows = float(tiling.window_of(ticks[-1:] - 1)[0] - tiling.window_of(ticks[:1])[0] + 1)
        snapshots = max(snapshots, windows * -math.expm1(-2 * old.snapshots / windows))
    relations = []
    for relation in RELATIONS:
        before, outputs = graph.of(relation), node.aggregates(relation)
        sample = histories.clipped(before.sample, (old.ticks[0], old.ticks[-1])) if len(old.ticks) else before.sample
        sample, emitted = histories.windowed(sample, tiling, node.quantifier(relation), outputs)
        emitted = before.unmerged_rows if node.only_widens(relation) else emitted
        relations.append(
            RelationEstimate(sample, Timeline(ticks, snapshots), before.churn if outputs else 1.0, emitted)
        )
    result = Estimate(relations[0], relations[1], graph.skew)
    if node.may_dangle:
        lives, passed = graph.vertices.sample.presence, result.vertices.sample
        passed, ends = surviving(lives, passed, histories.overlaid(lives, passed, "inner"))
        # An edge that lasts long enough to pass has ends that do.
        lasting = result.edges.keys / max(1.0, graph.edges.keys)
        return constrained(result, passed, ends ** (2 * min(1.0, lasting)))
    return result
