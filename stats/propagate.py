"""Estimates for every step of a query, from those of its inputs."""

import math
from dataclasses import replace
from functools import reduce
from typing import Protocol, cast

import numpy as np
import pyarrow as pa

from evograph.algebra import logical as op
from evograph.algebra.schema import EDGES, PERIOD, RELATIONS, VERTICES, Relation
from evograph.physical_ops.names import slot, slots
from evograph.physical_ops.source import clip_timeline
from evograph.stats import histories, structure
from evograph.stats.ends import surviving
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.predicates import passing, values_of
from evograph.stats.profile import Profile
from evograph.stats.sample import Sample


class Profiled(Protocol):
    @property
    def profile(self) -> Profile: ...


def estimates(root: op.Node) -> dict[op.Node, Estimate]:
    found: dict[op.Node, Estimate] = {}
    for node in op.topological(root):
        found[node] = _estimate(node, [found[child] for child in node.inputs])
    return found


def _estimate(node: op.Node, inputs: list[Estimate]) -> Estimate:
    match node:
        case op.Scan():
            return _scan(node)
        case op.Slice():
            return _sliced(inputs[0], node.span)
        case op.ReadPeriods():
            return reduce(_with_periods, node.relations, inputs[0])
        case op.Filter():
            keep, share = passing(inputs[0].of(node.relation).sample, node.predicate)
            return _subset(inputs[0], node.relation, inputs[0].of(node.relation).sample.where(keep).scaled(share))
        case op.Project():
            return _projected(node, inputs[0])
        case op.Annotate():
            return structure.annotated(node, inputs[0])
        case op.GroupBy():
            return structure.grouped(node, inputs[0])
        case op.Window():
            return _windowed(node, inputs[0])
        case op.Merge() | op.Difference():
            return _combined(node, *inputs)
    assert isinstance(node, op.Matching)
    return _matched(node, inputs)


def _replaced(graph: Estimate, relation: Relation, estimate: RelationEstimate) -> Estimate:
    return replace(graph, vertices=estimate) if relation == VERTICES else replace(graph, edges=estimate)


def _on(timeline: Timeline, graph: Estimate) -> Estimate:
    return replace(
        graph, vertices=replace(graph.vertices, timeline=timeline), edges=replace(graph.edges, timeline=timeline)
    )


def _scan(node: op.Scan) -> Estimate:
    profile = cast(Profiled, node.source).profile
    timeline = Timeline(profile.ticks, max(0.0, profile.tick_count - 1))
    relations = []
    for relation, sample in zip(RELATIONS, (profile.vertices, profile.edges), strict=True):
        if node.kept.properties(relation) != node.source.schema.properties(relation):
            kept = {name: sample.values[name] for name in slots(node.kept.columns(relation))}
            sample = replace(sample, values=kept).merged()
        relations.append(RelationEstimate(sample, timeline, emitted=profile.stored_rows[relation]))
    graph = Estimate(relations[0], relations[1], profile.skew)
    return graph if node.span == op.ALL_TIME else _sliced(graph, node.span)


def _sliced(graph: Estimate, span: op.Span) -> Estimate:
    ticks = np.unique(clip_timeline(graph.timeline.ticks, span))
    timeline = Timeline(ticks, max(0, len(ticks) - 1) * graph.timeline.stride)
    vertices, edges = (histories.clipped(graph.of(relation).sample, span) for relation in RELATIONS)
    vertices, _ = surviving(graph.vertices.sample, vertices)
    return _on(timeline, replace(graph, vertices=_part(graph.vertices, vertices), edges=_part(graph.edges, edges)))


def _part(whole: RelationEstimate, sample: Sample) -> RelationEstimate:
    return replace(whole, sample=sample, emitted=whole.emitted * sample.rows / max(1.0, whole.sample.rows))


def _with_periods(graph: Estimate, relation: Relation) -> Estimate:
    estimate = graph.of(relation)
    stamps = dict(zip(slots(PERIOD), map(pa.array, (estimate.sample.start, estimate.sample.end)), strict=True))
    sample = replace(estimate.sample, values={**estimate.sample.values, **stamps})
    return _replaced(graph, relation, replace(estimate, sample=sample, emitted=0.0))


def _subset(graph: Estimate, relation: Relation, sample: Sample) -> Estimate:
    """Keep part of a relation. Edges go with their ends, and the timeline loses the bounds of what went."""
    result = _replaced(graph, relation, _part(graph.of(relation), sample))
    if relation == VERTICES:
        sample, ends = surviving(graph.vertices.sample, sample)
        result = _constrained(result, sample, ends**2)
    samples = [result.of(each).sample for each in RELATIONS]
    if all(each.complete for each in samples) and result.vertices.churn == 1:
        ticks = reduce(np.union1d, (side for each in samples for side in (each.start, each.end)))
        return _on(Timeline(ticks, max(0, len(ticks) - 1)), result)
    most = 2 * (result.vertices.rows + result.edges.rows)
    return result if most >= graph.timeline.snapshots else _on(_thinner(graph.timeline, most), result)


def _thinner(timeline: Timeline, snapshots: float) -> Timeline:
    picks = np.linspace(0, len(timeline.ticks) - 1, min(len(timeline.ticks), max(2, int(snapshots) + 1)))
    return Timeline(timeline.ticks[picks.astype(int)], snapshots)


def _constrained(graph: Estimate, vertices: Sample, share: float) -> Estimate:
    """Keep this share of the edges, with these vertices."""
    edges = _part(graph.edges, graph.edges.sample.scaled(min(1.0, share)))
    return replace(graph, vertices=replace(graph.vertices, sample=vertices), edges=edges, dangling_edges=graph.edges)


def _projected(node: op.Project, graph: Estimate) -> Estimate:
    before = graph.of(node.relation)
    computed = {slot(name): values_of(before.sample, formula) for name, formula in node.formulas}
    known = {name: values for name, values in computed.items() if values is not None}
    sample = replace(before.sample, values={**histories.keys_of(before.sample), **known})
    sample = sample.merged() if len(known) == len(computed) else sample
    reads_rows = any(
        relation == node.relation for _, relation, name in node.reads() if name not in ("id", "src", "dst")
    )
    after = RelationEstimate(sample, before.timeline, before.churn if reads_rows else 1.0, before.unmerged_rows)
    closed = graph.closed & {name for name, _ in node.formulas} if node.relation == VERTICES else graph.closed
    return replace(_replaced(graph, node.relation, after), closed=closed)


def _windowed(node: op.Window, graph: Estimate) -> Estimate:
    old, size = graph.timeline, node.size
    if size.kind == "changes":
        size = replace(size, count=max(1, round(size.count / old.stride)))
    # With only some ticks known, windows of a few changes are finer than the sample can follow.
    if size.kind == "changes" and node.size.count < old.stride:
        return _on(Timeline(old.ticks, old.snapshots / node.size.count), graph)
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
    if op.leaves_dangling_edges(node):
        lives, passed = graph.vertices.sample.presence, result.vertices.sample
        passed, ends = surviving(lives, passed, histories.overlaid(lives, passed, "inner"))
        # An edge that lasts long enough to pass has ends that do.
        lasting = result.edges.keys / max(1.0, graph.edges.keys)
        return _constrained(result, passed, ends ** (2 * min(1.0, lasting)))
    return result


def _merged_timeline(inputs: list[Estimate]) -> Timeline:
    ticks = reduce(np.union1d, (graph.timeline.ticks for graph in inputs))
    return Timeline(ticks, max(0, len(ticks) - 1) * max(graph.timeline.stride for graph in inputs))


def _combined(node: op.Merge | op.Difference, left: Estimate, right: Estimate) -> Estimate:
    timeline, relations = _merged_timeline([left, right]), []
    for relation in RELATIONS:
        ours, theirs = histories.aligned(left.of(relation).sample, right.of(relation).sample)
        emitted = 0.0
        if isinstance(node, op.Difference):
            sample = histories.overlaid(ours, theirs, "anti")
        else:
            outputs = node.aggregates(relation)
            ours, theirs = (
                replace(s, values={**histories.keys_of(s), **histories.picked_values(s, outputs)})
                for s in (ours, theirs)
            )
            if node.kind == "union":
                sample, emitted = histories.united(ours, theirs), left.of(relation).rows + right.of(relation).rows
            else:
                sample = histories.overlaid(ours, theirs, "inner").merged()
        churn = max(side.of(relation).churn for side in (left, right)) if node.schema.properties(relation) else 1.0
        relations.append(RelationEstimate(sample, timeline, churn, emitted))
    result = Estimate(relations[0], relations[1], max(left.skew, right.skew))
    if isinstance(node, op.Difference):
        # Edges that the right graph has are gone with their ends already; of the rest, only some keep both.
        sample, ends = surviving(left.vertices.sample, result.vertices.sample)
        kept = ends**2 * _on(timeline, left).edges.cells / max(1.0, result.edges.cells)
        return _constrained(result, sample, kept)
    return result


def _matched(node: op.Matching, inputs: list[Estimate]) -> Estimate:
    found = structure.matches(node, inputs)
    graph = _on(_merged_timeline(inputs), inputs[-1])
    if isinstance(node, op.Subgraph):
        kept = graph.of(node.relation)
        share = -math.expm1(
            -found.cells / max(1.0, kept.cells) / (math.sqrt(graph.skew) if node.pattern.edges[1:] else 1)
        )
        return replace(_subset(graph, node.relation, kept.sample.scaled(share)), matches=found)
    shape = inputs[0].of(EDGES if node.pattern.edges else VERTICES)
    cells = min(found.cells, graph.vertices.cells * graph.vertices.largest_snapshot)
    sample = shape.sample.presence.scaled(cells / max(1.0, shape.cells))
    edges = RelationEstimate(sample, graph.timeline, max(1.0, found.rows / max(1.0, sample.rows)), found.rows)
    return Estimate(graph.vertices, edges, graph.skew, matches=found)
