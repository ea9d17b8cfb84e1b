"""Attribute-based node creation."""

import math
from dataclasses import replace

import numpy as np

from evograph.algebra.operators.groups import GroupBy
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.names import slots
from evograph.stats.changes import changes_of
from evograph.stats.crowds import Crowds
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, with_ends
from evograph.stats.hashing import as_integers, key_hashes
from evograph.stats.histories import picked_values
from evograph.stats.neighbors import DST, SRC
from evograph.stats.sample import Sample


@estimate.register
def _grouped(node: GroupBy, graph: Estimate) -> Estimate:
    timeline, (sample, group) = graph.timeline, _members(node, graph)
    crowds = Crowds(sample, group)
    keys = {name: sample.values[name] for name in slots(node.keys) if name in sample.values}
    groups = replace(crowds.groups(), values=keys).merged()
    groups = replace(groups, load=np.full(len(groups), 1 / max(1.0, groups.keys)))
    groups = _filled_in(RelationEstimate(groups, timeline), sample.keys / max(1, starts([sample.key]).sum()))
    part = sample.rows / max(1.0, graph.vertices.sample.rows)
    members, moves = graph.vertices.rows * part, changes_of(graph.vertices, node.keys)
    churn = 1 + part * moves.amount * crowds.alone(moves.at_hubs) / max(1.0, groups.rows)
    bare = RelationEstimate(groups, timeline, churn, members)
    vertices = _with_aggregates(bare, members) if node.vertices else bare

    inside = bool(graph.equal_across_edges & set(node.keys))
    pairs = bare.cells * (1.0 if inside else max(1.0, bare.cells / max(1.0, timeline.snapshots)))
    found = with_ends(graph, [SRC, DST], node.keys)
    emitted = found.rows
    lone_links = 0.0 if inside else emitted * crowds.alone_between(graph.edges.cells / graph.meetings.snapshots)
    if pairs < graph.edges.cells:
        links = groups.bare().scaled(pairs / max(1.0, bare.cells))
        edges = RelationEstimate(links, timeline, max(1.0, lone_links / max(1.0, links.rows)), emitted)
    else:
        links = graph.edges.sample
        links = replace(links, values=picked_values(links, node.edges))
        edges = RelationEstimate(links, timeline, emitted / max(1.0, links.rows), emitted)
    edges = _with_aggregates(edges, emitted) if node.edges else replace(edges, overlaps=True)
    return Estimate(vertices, edges, 1.0, matches=found)


def _members(node: GroupBy, graph: Estimate) -> tuple[Sample, Ints]:
    """The sampled rows that are in a group, and its hash. Keys whose values are not known make √n groups."""
    sample, names = graph.vertices.sample, slots(node.keys)
    if not all(name in sample.values for name in names):
        return sample, key_hashes([sample.key % max(1, int(math.sqrt(graph.vertices.keys)))])
    for name in names:
        sample = sample.where(numbers(sample.values[name].is_valid()))
    return sample, key_hashes([np.zeros(len(sample), np.int64), *(as_integers(sample.values[n]) for n in names)])


def _filled_in(seen: RelationEstimate, members: float) -> Sample:
    """A group also lives in the gaps between its sampled members, each of which stands for so many `members`."""
    runs, (first, stop) = seen.sample.presence, seen.places
    is_head = starts([runs.key])
    heads, owner = np.flatnonzero(is_head), np.cumsum(is_head) - 1
    if members <= 1 or is_head.all():
        return seen.sample
    cells = np.add.reduceat(seen.run_cells, heads)
    covered = cells / np.maximum(cells, np.maximum.reduceat(stop, heads) - first[heads])
    more = (1 - (1 - covered) ** np.maximum(1.0, members / runs.weight[heads])) / covered
    # The first run's weight counts the groups.
    return replace(seen.sample, weight=runs.weight * np.where(is_head, 1.0, more[owner]))


def _with_aggregates(estimate: RelationEstimate, input_rows: float) -> RelationEstimate:
    rows = min(estimate.cells, estimate.runs + input_rows)
    return RelationEstimate(estimate.sample, estimate.timeline, max(1.0, rows / max(1.0, estimate.sample.rows)))
