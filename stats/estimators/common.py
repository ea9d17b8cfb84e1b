"""What the estimators share."""

import math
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
from evograph.stats.ends import returning, surviving
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.histories import interrupted
from evograph.stats.sample import Sample

# Vertices that are picked by the topology tend to be each other's neighbours.
NEIGHBOURLY = 0.5


@singledispatch
def estimate(node: Node, /, *inputs: Estimate) -> Estimate:
    """Each family registers its operators here."""
    raise NotImplementedError(f"{node.title} has no estimate.")


def with_relation(graph: Estimate, relation: Relation, estimate: RelationEstimate) -> Estimate:
    return replace(graph, vertices=estimate) if relation == VERTICES else replace(graph, edges=estimate)


def on_timeline(timeline: Timeline, graph: Estimate) -> Estimate:
    vertices, edges = (replace(graph.of(each), timeline=timeline) for each in RELATIONS)
    dangling = graph.dangling_edges and replace(graph.dangling_edges, timeline=timeline)
    return replace(graph, vertices=vertices, edges=edges, dangling_edges=dangling)


def merged_timeline(inputs: list[Estimate]) -> Timeline:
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
    return replace(whole, sample=sample, emitted=whole.emitted * sample.rows / max(1.0, whole.sample.rows))


def once_each(graph: Estimate) -> Estimate:
    """As an operator meets the graph that needs each key once in a tick: where rows overlapped, they are coalesced."""
    for relation in RELATIONS:
        if (own := graph.of(relation)).overlaps and own.emitted:
            graph = with_relation(graph, relation, replace(own, emitted=0.0))
    return graph


def subset(graph: Estimate, relation: Relation, sample: Sample, *, together: float = 0.0) -> Estimate:
    """Keep part of a relation. Edges go with their ends, and the timeline loses the bounds of what went.

    An edge's ends go `together` with this chance, and else each on its own.
    """
    whole = graph.of(relation)
    part = part_of(whole, sample)
    if relation != VERTICES:
        return on_own_timeline(with_relation(graph, relation, part))
    sample, ends = surviving(whole.sample, sample)
    if whole.hub_share and sample.rows:
        # The changes that go with edges stay with the vertices that keep those.
        busier = whole.hub_share * ends * whole.sample.rows / sample.rows + 1 - whole.hub_share
        part = replace(part, churn=1 + (whole.churn - 1) * busier, emitted=part.emitted * busier)
    share, returns = ends ** (2 - together), returning(whole.sample, sample)
    return on_own_timeline(constrained(with_relation(graph, relation, part), sample, share, returns))


def on_own_timeline(graph: Estimate) -> Estimate:
    """Without the ticks at which none of the rows that are left begins or ends."""
    samples = [graph.of(each).sample for each in RELATIONS]
    if all(each.complete for each in samples) and graph.vertices.churn == 1:
        ticks = distinct(np.concatenate([side for each in samples for side in (each.start, each.end)]))
        return on_timeline(Timeline(ticks, max(0, len(ticks) - 1)), graph)
    most = 2 * (graph.vertices.rows + graph.edges.rows)
    return graph if most >= graph.timeline.snapshots else on_timeline(_thinner(graph.timeline, most), graph)


def _thinner(timeline: Timeline, snapshots: float) -> Timeline:
    picks = np.linspace(0, len(timeline.ticks) - 1, min(len(timeline.ticks), max(2, int(snapshots) + 1)))
    return Timeline(timeline.ticks[picks.astype(int)], snapshots)


def constrained(graph: Estimate, vertices: Sample, share: float, returns: float = 0.0) -> Estimate:
    """Keep this share of the edges, with these vertices. An edge begins anew if one end `returns` to the other."""
    share = min(1.0, share)
    edges = part_of(graph.edges, interrupted(graph.edges.sample, share, 2 * returns * math.sqrt(share)))
    return replace(graph, vertices=replace(graph.vertices, sample=vertices), edges=edges, dangling_edges=graph.edges)
