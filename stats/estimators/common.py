"""The registry of estimators, and what they share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import singledispatch

import numpy as np

from evograph.algebra.expressions import Aggregate, Expr, columns
from evograph.algebra.logical import Node
from evograph.algebra.schema import ENDS, RELATIONS, VERTICES, Relation
from evograph.physical_ops.kernels.sorting import distinct
from evograph.physical_ops.work import Matches
from evograph.stats.changes import pieces, read_at_ends
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.sample import Sample

# Keeps a divisor above 0.
_TINY = 1e-12


@singledispatch
def estimate(node: Node, /, *inputs: Estimate) -> Estimate:
    """The estimate of a node's result, from those of its inputs. Each family registers its operators."""
    raise NotImplementedError(f"{node.title} has no estimate.")


def with_relation(graph: Estimate, relation: Relation, estimate: RelationEstimate) -> Estimate:
    return replace(graph, vertices=estimate) if relation == VERTICES else replace(graph, edges=estimate)


def on_timeline(timeline: Timeline, graph: Estimate) -> Estimate:
    vertices, edges = (replace(graph.of(each), timeline=timeline) for each in RELATIONS)
    dangling = graph.dangling_edges and replace(graph.dangling_edges, timeline=timeline)
    return replace(graph, vertices=vertices, edges=edges, dangling_edges=dangling)


def merged_timeline(inputs: list[Estimate]) -> Timeline:
    """The ticks at which any of the graphs changes."""
    ticks = distinct(np.concatenate([graph.timeline.ticks for graph in inputs]))
    return Timeline(ticks, max(0, len(ticks) - 1) * max(graph.timeline.stride for graph in inputs))


def with_ends(graph: Estimate, ends: Sequence[int], names: Collection[str]) -> Matches:
    """The joins of the edges with these properties of these ends, one end after the other."""
    rows, cells = pieces(graph, ends, names), graph.edges.cells
    return Matches(rows[-1] if ends else graph.edges.rows, cells, sum(rows), cells * len(ends))


def reading_ends(graph: Estimate, variables: Mapping[str, str], *exprs: Expr | Aggregate | None) -> Matches:
    """The joins that the expressions need. `variables` has the name by which they know each of the ends."""
    ends = [(name, ENDS.index(end)) for end, name in variables.items()]
    return with_ends(graph, *read_at_ends(ends, columns(*exprs)))


def part_of(whole: RelationEstimate, sample: Sample) -> RelationEstimate:
    """The relation with only these of its sampled rows."""
    return replace(whole, sample=sample, emitted=whole.emitted * sample.rows / max(1.0, whole.sample.rows))


def without_overlaps(graph: Estimate) -> Estimate:
    """The graph as an operator meets it that needs each key once in a tick: rows that overlapped are coalesced."""
    for relation in RELATIONS:
        if (own := graph.of(relation)).overlaps and own.emitted:
            graph = with_relation(graph, relation, replace(own, emitted=0.0))
    return graph


def subset(graph: Estimate, relation: Relation, sample: Sample) -> Estimate:
    """The graph with only this part of a relation. An edge stays if both ends do, each by its own chance."""
    whole = graph.of(relation)
    result = with_relation(graph, relation, part_of(whole, sample))
    if relation == VERTICES:
        sample, ends = surviving(whole.sample, sample)
        result = constrained(result, sample, ends**2)
    return on_own_timeline(result)


def surviving(before: Sample, after: Sample, overlap: Sample | None = None) -> tuple[Sample, float]:
    """The vertices `after`, with their shares of the edge ends that are left, and the fraction of the ends that is.

    A vertex keeps its ends in proportion to the part of its life that it keeps: `overlap`, or else `after`.
    """
    if not (len(before) and len(after)):
        return after, 0.0
    keys, owner = np.unique(before.key, return_inverse=True)
    kept = after if overlap is None else overlap
    kept = kept.where(np.isin(kept.key, keys))
    lived = np.bincount(owner, before.ticks)
    left = np.minimum(1.0, np.bincount(keys.searchsorted(kept.key), kept.ticks, len(keys)) / np.maximum(_TINY, lived))
    ends = float(before.edge_ends @ left[owner]) / max(_TINY, float(before.edge_ends.sum()))
    # A weight that was lowered stands for fewer vertices, and not for shorter lives.
    spans = np.bincount(keys.searchsorted(kept.key), kept.lengths, len(keys)) / np.bincount(owner, before.lengths)
    own = np.minimum(1.0, spans)[np.minimum(keys.searchsorted(after.key), len(keys) - 1)]
    return replace(after, degree_share=np.minimum(1.0, after.degree_share * own / max(_TINY, ends))), ends


def on_own_timeline(graph: Estimate) -> Estimate:
    """The graph without the ticks at which none of the rows that are left begins or ends."""
    samples = [graph.of(each).sample for each in RELATIONS]
    if all(each.complete for each in samples) and graph.vertices.churn == 1:
        ticks = distinct(np.concatenate([side for each in samples for side in (each.start, each.end)]))
        return on_timeline(Timeline(ticks, max(0, len(ticks) - 1)), graph)
    most = 2 * (graph.vertices.rows + graph.edges.rows)
    return graph if most >= graph.timeline.snapshots else on_timeline(_thinner(graph.timeline, most), graph)


def _thinner(timeline: Timeline, snapshots: float) -> Timeline:
    picks = np.linspace(0, len(timeline.ticks) - 1, min(len(timeline.ticks), max(2, int(snapshots) + 1)))
    return Timeline(timeline.ticks[picks.astype(int)], snapshots)


def constrained(graph: Estimate, vertices: Sample, fraction: float) -> Estimate:
    """The graph with these vertices, and the fraction of its edges that keeps both ends."""
    edges = part_of(graph.edges, graph.edges.sample.scaled(min(1.0, fraction)))
    return replace(graph, vertices=replace(graph.vertices, sample=vertices), edges=edges, dangling_edges=graph.edges)
