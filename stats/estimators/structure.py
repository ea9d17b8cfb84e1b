"""Properties that a change anywhere in a component can alter: distances, betweenness and communities."""

import math
from dataclasses import replace

import numpy as np

from evograph.algebra import types
from evograph.algebra.operators.analytics import Betweenness, Communities, ShortestPaths
from evograph.engines.arrays import to_arrow
from evograph.physical_ops.analytics.betweenness import Brandes
from evograph.physical_ops.analytics.communities import Leiden
from evograph.stats import stand_ins
from evograph.stats.changes import edge_events
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.analytics import local_changes, most_changes, with_property
from evograph.stats.estimators.common import estimate
from evograph.stats.neighbors import DST, EITHER, SRC
from evograph.stats.pilots import Pilot, lowered, pilots
from evograph.stats.sample import Floats

# A guess: the share of a dense component's vertices whose community gets another label when any of its edges changes.
_RELABELLED = 0.7
# And the share of the vertices that one search reaches, at which its paths do not end.
_PASSED_THROUGH = 0.25
# And the share of those whose paths from one source change with one edge.
_REROUTED = 0.04
# And the share of the changes along a vertex's shortest path that leave it none as short, or a shorter one.
_DECISIVE = 0.5
# The few edges that pilots drop may miss the rare one that moves many labels, so another seed counts for this much.
_LEAST_SHUFFLED = 0.25
# Of more sources than this, some lead far if any can, and a pilot would be slow.
_FEW_SAMPLES = 16


@estimate.register
def _paths(node: ShortestPaths, graph: Estimate) -> Estimate:
    """Only the giant component is reached. Its paths are longest, and change most, where it barely holds together."""
    vertices, degree = graph.vertices, stand_ins.mean_degree(graph)
    onward = _onward(graph, both_ways=node.direction == "both")
    hops = math.log(2 + vertices.largest_snapshot) / math.log(1 + max(1.0, onward))
    turnover = edge_events(graph) / max(1.0, graph.edges.cells)
    changes = most_changes(graph) * _giant(onward) * -math.expm1(-_DECISIVE * hops * turnover)
    if node.edge_weight is None:
        return with_property(node, graph, changes, to_arrow(*stand_ins.hops(graph)), at_hubs=False)
    # With weights, two paths are seldom equally short, so a change reaches all that lies beyond it.
    return with_property(node, graph, max(changes, local_changes(graph) * (1 - 2 / max(2.0, degree))), at_hubs=False)


@estimate.register
def _betweenness(node: Betweenness, graph: Estimate) -> Estimate:
    """A value is 0 unless the vertex has an edge in, another out, and a source before it. All others keep changing."""
    room, degree = _room_and_degrees(graph)
    inner = float(room @ -np.expm1(-np.maximum(0.0, degree - 1) / (2 if node.schema.directed else 1)))
    if node.schema.directed:
        inner = min(inner, float(room.sum()) * graph.senders(both_ways=False) / max(1.0, graph.vertices.keys))
    if node.samples is not None:
        onward = _onward(graph, both_ways=not node.schema.directed)
        # Beyond its neighbours, a search gets far only from a giant component.
        giant = _giant(onward) * inner / max(1.0, float(room.sum()))
        inner *= -math.expm1(-node.samples * (giant**2 + 1 / max(1.0, graph.vertices.largest_snapshot)))
        inner *= 1 - (1 - _PASSED_THROUGH) ** node.samples
        # Which vertices are the sources depends on which are there, so a filtered graph is no guide.
        tried = pilots(node, graph, thinned=False) if node.samples <= _FEW_SAMPLES else ()
        shares = (float(np.mean(pilot.solved(Brandes.of(node)) != 0)) for pilot in tried)
        inner = lowered(inner, float(room.sum()), shares)
        # Every value changes with the count of vertices, by which it is divided.
        causes = _REROUTED * node.samples * edge_events(graph) + float(graph.vertices.events.sum())
        inner *= -math.expm1(-causes / max(1.0, graph.fresh_share * graph.timeline.snapshots))
    return with_property(node, graph, inner * graph.fresh_share, stand_ins.centralities(graph))


@estimate.register
def _communities(node: Communities, graph: Estimate) -> Estimate:
    """Each snapshot is solved afresh, so labels move all over a giant component. There are about √n of them."""
    vertices, (room, degree) = graph.vertices, _room_and_degrees(graph)
    members = room * -np.expm1(-degree * _giant(_onward(graph, both_ways=True)))
    in_giant = float(members.sum())
    # A leaf follows its one neighbour. An edge stirs others only if its ends, and a vertex beyond, have a choice.
    with_choice = float(members @ -np.expm1(-np.maximum(0.0, degree - 1))) / max(1.0, in_giant)
    stirred = -math.expm1(-(with_choice**3) * edge_events(graph) / max(1.0, graph.timeline.snapshots))
    own = local_changes(graph)
    changes = own + _RELABELLED * with_choice * stirred * in_giant * (1 - own / max(1.0, float(room.sum())))
    if node.weight is None:
        changes = _tried(node, graph, changes)
    labels = None
    if node.schema.id_type == types.INT:
        labels = vertices.sample.key % math.ceil(math.sqrt(1 + vertices.largest_snapshot))
    return with_property(node, graph, changes, labels, at_hubs=False)


def _tried(node: Communities, graph: Estimate, changes: float) -> float:
    """By the pilots. A vertex that comes or goes shuffles the method's choices as a seed does; an edge does less."""
    method, snapshots = Leiden.of(node), max(1.0, graph.fresh_share * graph.timeline.snapshots)
    shuffled = max(_LEAST_SHUFFLED, -math.expm1(-float(graph.vertices.events.sum()) / snapshots))
    is_calm = shuffled < 1 - _LEAST_SHUFFLED

    def relabelled(pilot: Pilot) -> float:
        labels = pilot.solved(method)
        by_seed = float(np.mean(labels != pilot.solved(replace(method, seed=method.seed + 1))))
        if not is_calm:
            return by_seed
        by_edges = np.mean(labels != pilot.solved(method, without=max(1, round(edge_events(graph) / snapshots))))
        return shuffled * by_seed + (1 - shuffled) * float(by_edges)

    shares = map(relabelled, pilots(node, graph, thinned=True))
    # What a few edges do differs much from one snapshot to the next.
    return lowered(changes, graph.fresh_share * most_changes(graph), shares, fewest=4 if is_calm else 1)


def _room_and_degrees(graph: Estimate) -> tuple[Floats, Floats]:
    """For each sampled vertex: the most changes of all that it stands for, and its mean degree."""
    cells, runs, _, weight = graph.vertices.per_key
    return np.maximum(0.0, cells - runs) * weight, graph.degrees


def _onward(graph: Estimate, *, both_ways: bool) -> float:
    """The other edges that lead on from the end of a live one."""
    return 2 * graph.meetings.fanout(EITHER, EITHER) - 1 if both_ways else graph.meetings.fanout(DST, SRC)


def _giant(onward: float) -> float:
    """About the share of the edges that lead to a giant component, if each leads to so many others."""
    return 1 - 1 / max(1.0, onward)
