"""Aggregates over neighbours."""

from dataclasses import replace

import numpy as np

from evograph.algebra.operators.messages import Degree, Messages, Neighborhood, Pregel
from evograph.algebra.schema import EDGES, KEYS
from evograph.physical_ops.work import USUAL_ROUNDS, Matches
from evograph.stats import stand_ins
from evograph.stats.changes import changes_by, edge_events, per_key
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.analytics import local_changes, with_property
from evograph.stats.estimators.common import estimate, reading_ends


@estimate.register
def _neighborhood(node: Neighborhood, graph: Estimate) -> Estimate:
    ends, keys, sent = len(node.messages.routes), per_key(graph.vertices), _sent(node.messages, graph)
    counts = stand_ins.degrees(graph, ends) if node.messages.value.function == "count" else None
    # Where both ends receive, one end's batches take no more than half of the changes away.
    apart = graph.meetings.staggered(KEYS[EDGES].index(node.messages.routes[0][1])) if ends == 1 else ends
    events = apart * edge_events(graph) + sent.rows - ends * graph.edges.runs
    result = with_property(node, graph, changes_by(events, keys), counts, apart)
    return replace(result, matches=sent)


def _sent(messages: Messages, graph: Estimate) -> Matches:
    """One round's messages."""
    routes = [dict(zip(route, ("neighbor", "vertex"), strict=True)) for route in messages.routes]
    return _added([reading_ends(graph, variables, messages.value, messages.where) for variables in routes])


def _added(parts: list[Matches], weight: float = 1.0) -> Matches:
    return Matches(*(weight * np.sum([(m.rows, m.cells, m.joined_rows, m.joined_cells) for m in parts], 0)).tolist())


@estimate.register
def _pregel(node: Pregel, graph: Estimate) -> Estimate:
    """The first round's messages change no more often than the input does."""
    result, rounds = with_property(node, graph, 0.5 * local_changes(graph)), min(node.max_iterations, USUAL_ROUNDS)
    each = [_sent(node.messages, graph), *[_sent(node.messages, result)] * (rounds - 1)]
    return replace(result, matches=_added(each, 1 / len(each)))


@estimate.register
def _degree(node: Degree, graph: Estimate) -> Estimate:
    return estimate(node.as_neighborhood, graph)
