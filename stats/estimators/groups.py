"""Attribute-based node creation."""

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
from evograph.stats.hashing import as_integers, key_hashes
from evograph.stats.histories import picked_values
from evograph.stats.neighbors import DST, SRC
from evograph.stats.sample import Floats, Sample

# A group with more sampled vertices than this is a giant.
_CROWDED = 50


@estimate.register
def _grouped(node: GroupBy, graph: Estimate) -> Estimate:
    sample, timeline = graph.vertices.sample, graph.timeline
    if all(name in sample.values for name in slots(node.keys)):
        known = [sample.values[name] for name in slots(node.keys)]
        sample = sample.where(
            np.logical_and.reduce([np.ones(len(sample), bool), *(numbers(c.is_valid()) for c in known)])
        )
        group = key_hashes(
            [np.zeros(len(sample), np.int64), *(as_integers(sample.values[n]) for n in slots(node.keys))]
        )
    else:
        group = key_hashes([sample.key % max(1, int(math.sqrt(graph.vertices.keys)))])
    _, member_of = np.unique(group, return_inverse=True)
    owners = np.bincount(member_of[starts([sample.key, group])])
    weight = np.where(owners[member_of] > 1, 1.0, _unseen_alike(owners, sample.weight))
    keys = {name: sample.values[name] for name in slots(node.keys) if name in sample.values}
    groups = replace(sample, key=group, weight=weight, values=keys).merged()
    groups = replace(groups, load=np.full(len(groups), 1 / max(1.0, groups.keys)))
    groups = _filled_in(RelationEstimate(groups, timeline), sample.keys / max(1, starts([sample.key]).sum()))
    members = graph.vertices.rows * sample.rows / max(1.0, graph.vertices.sample.rows)
    bare = RelationEstimate(groups, timeline, emitted=members)
    vertices = _with_aggregates(bare, members) if node.vertices else bare

    live_groups = bare.cells / max(1.0, timeline.snapshots)
    pairs = bare.cells * (1.0 if graph.equal_across_edges & set(node.keys) else max(1.0, live_groups))
    found = with_ends(graph, [SRC, DST], node.keys)
    emitted = found.rows
    if pairs < graph.edges.cells:
        edges = RelationEstimate(groups.bare().scaled(pairs / max(1.0, bare.cells)), timeline, emitted=emitted)
    else:
        links = graph.edges.sample
        links = replace(links, values=picked_values(links, node.edges))
        edges = RelationEstimate(links, timeline, emitted / max(1.0, links.rows), emitted)
    return Estimate(vertices, _with_aggregates(edges, emitted) if node.edges else edges, 1.0, matches=found)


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


def _unseen_alike(owners: Ints, weight: Floats) -> Floats:
    """The groups that one stands for which a single sampled vertex is in, by Haas and Stokes's first jackknife.

    Where most sampled vertices have company, few groups were missed. But a giant group says nothing of the small ones,
    and is left out, as in their stabilized form.
    """
    owners = owners[owners <= _CROWDED]
    lone = max(1, int((owners == 1).sum()))
    missed = (1 - 1 / np.maximum(1.0, weight)) * lone / max(1, owners.sum())
    alike: Floats = np.minimum(weight, 1 + len(owners) / lone * missed / (1 - missed))
    return alike


def _with_aggregates(estimate: RelationEstimate, input_rows: float) -> RelationEstimate:
    rows = min(estimate.cells, estimate.runs + input_rows)
    return RelationEstimate(estimate.sample, estimate.timeline, max(1.0, rows / max(1.0, estimate.sample.rows)))
