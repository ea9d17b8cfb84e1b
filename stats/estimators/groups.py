"""Estimates for `group_by`: the number of groups, and how often a group or an edge between two begins anew."""

import math
from dataclasses import replace

import numpy as np

from evograph.algebra.operators.groups import GroupBy
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.names import slots
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, with_ends
from evograph.stats.fanout import DST, SRC
from evograph.stats.hashing import as_integers, key_hashes
from evograph.stats.histories import picked_values
from evograph.stats.sample import Floats, Sample


@estimate.register
def _grouped(node: GroupBy, graph: Estimate) -> Estimate:
    timeline, (members, group) = graph.timeline, _members(node, graph)
    keys = {name: members.values[name] for name in slots(node.keys) if name in members.values}
    groups = replace(_groups(members, group), values=keys).merged()
    groups = replace(groups, degree_share=np.full(len(groups), 1 / max(1.0, groups.keys)))
    in_groups = members.rows / max(1.0, graph.vertices.sample.rows)
    vertices = _merging(
        RelationEstimate(groups, timeline),
        in_groups * graph.vertices.rows,
        in_groups * graph.vertices.cells,
        has_aggregates=bool(node.vertices),
    )

    found, pairs = with_ends(graph, [SRC, DST], node.keys), vertices.cells * max(1.0, vertices.largest_snapshot)
    if pairs < graph.edges.cells:
        links = groups.bare().scaled(pairs / max(1.0, vertices.cells))
    else:
        links = replace(graph.edges.sample, values=picked_values(graph.edges.sample, node.edges))
    edges = _merging(RelationEstimate(links, timeline), found.rows, found.cells, has_aggregates=bool(node.edges))
    return Estimate(vertices, replace(edges, overlaps=not node.edges), 1.0, matches=found)


def _members(node: GroupBy, graph: Estimate) -> tuple[Sample, Ints]:
    """The sampled rows that are in a group, and its hash. By default, keys of unknown values make √n groups."""
    sample, names = graph.vertices.sample, slots(node.keys)
    if not all(name in sample.values for name in names):
        return sample, key_hashes([sample.key % max(1, int(math.sqrt(graph.vertices.keys)))])
    for name in names:
        sample = sample.where(numbers(sample.values[name].is_valid()))
    return sample, key_hashes([np.zeros(len(sample), np.int64), *(as_integers(sample.values[n]) for n in names)])


def _groups(members: Sample, group: Ints) -> Sample:
    """The members' rows as rows of their groups.

    The sample misses members. So a group that has one at most times lives from its first sampled member to its last.
    """
    _, first, place = np.unique(group, return_index=True, return_inverse=True)
    start, end = members.start[first], members.end[first]
    np.minimum.at(start, place, members.start)
    np.maximum.at(end, place, members.end)
    weight = _group_weights(np.bincount(place[starts([members.key, group])]), members)
    is_full = (np.bincount(place, members.ticks) / weight >= end.astype(float) - start)[place] & (not members.complete)
    return replace(
        members,
        key=group,
        start=np.where(is_full, start[place], members.start),
        end=np.where(is_full, end[place], members.end),
        weight=np.where(is_full, weight[place], members.weight),
    )


def _group_weights(sizes: Ints, members: Sample) -> Floats:
    """The groups that each sampled one stands for, by the first jackknife of Haas and Stokes (1998).

    Those that were missed are like those with one sampled member.
    """
    rate, lone = min(1.0, starts([members.key]).sum() / max(1.0, members.keys)), max(1, int((sizes == 1).sum()))
    distinct = len(sizes) / max(1 / max(1.0, members.keys), 1 - (1 - rate) * lone / max(1, sizes.sum()))
    return np.where(sizes == 1, 1 + max(0.0, distinct - len(sizes)) / lone, 1.0)


def _merging(result: RelationEstimate, rows: float, cells: float, *, has_aggregates: bool) -> RelationEstimate:
    """The result into which so many rows and cells merge. Aggregates change with each of those rows.

    Otherwise a row begins only where it finds no other: a busy period of an M/G/∞ queue.
    """
    others = max(0.0, cells / max(1.0, result.cells) - 1)
    begun = result.runs + rows if has_aggregates else rows * math.exp(-others)
    churn = max(1.0, min(result.cells, begun) / max(1.0, result.sample.rows))
    return replace(result, churn=churn, emitted=0.0 if has_aggregates else rows)
