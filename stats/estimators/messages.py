"""Aggregates over neighbours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evograph.algebra.expressions import Column, columns
from evograph.algebra.operators.messages import Degree, Messages, Neighborhood, Pregel
from evograph.algebra.schema import ENDS
from evograph.physical_ops.work import USUAL_ROUNDS, Matches
from evograph.stats import stand_ins
from evograph.stats.changes import changes_by, changes_of, edge_events
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.analytics import with_property
from evograph.stats.estimators.common import estimate, reading_ends
from evograph.stats.hashing import as_integers
from evograph.stats.neighbors import EITHER
from evograph.stats.predicates import of_own_row, values_of

# The aggregates that a repeated value leaves as they are.
_LEVEL = ("min", "max", "avg")
# One message decides these, so they change no more often at a hub than elsewhere.
_EXTREMES = ("min", "max")
# This share of the messages is expected to differ even where the sampled edges show none.
_UNSEEN = 0.05


@estimate.register
def _neighborhood(node: Neighborhood, graph: Estimate) -> Estimate:
    ends, sent = len(node.messages.routes), _sent(node.messages, graph)
    counts = stand_ins.degrees(graph, ends) if node.messages.value.function == "count" else None
    end = _receiving_end(node.messages)
    # Where both ends receive, one end's batches take no more than half of the changes away.
    apart = graph.meetings.staggered(end) if ends == 1 else ends
    shared = _shared(graph, node.messages, columns(node.messages.value))
    changes = _changes(node.messages, graph, sent, apart, shared)
    at_hubs = node.messages.value.function not in _EXTREMES
    return replace(with_property(node, graph, changes, counts, apart, at_hubs=at_hubs, end=end), matches=sent)


def _receiving_end(messages: Messages) -> int:
    return ENDS.index(messages.routes[0][1]) if len(messages.routes) == 1 else EITHER


def _shared(graph: Estimate, messages: Messages, read: Sequence[Column]) -> set[str]:
    """The properties that the messages `read`, if neighbours agree on them all."""
    agreed = all(column.variable != "edge" and column.name in graph.equal_across_edges for column in read)
    return {column.name for column in read} if agreed and messages.where is None else set()


def _changes(messages: Messages, graph: Estimate, sent: Matches, ends: float, shared: set[str]) -> float:
    """A vertex's aggregate can change with the edges at so many `ends`, and with what they carry.

    If that is `shared` by neighbours, all messages to a vertex change at once.
    """
    routes, vertices, events = len(messages.routes), graph.vertices, ends * edge_events(graph)
    carried = sent.rows - routes * graph.edges.runs
    if shared:
        grows = messages.value.function not in _LEVEL
        return changes_of(vertices, shared).amount + grows * changes_by(events, vertices.per_key)
    cells, runs, load, weight = vertices.per_key
    # An edge that brings a value which the vertex has already changes nothing, unless it is the only one.
    load = load * np.minimum(1.0, _variety(messages, graph) + np.exp(-routes * graph.degrees / 2))
    if messages.value.function not in _EXTREMES:
        return changes_by(events + carried, (cells, runs, load, weight))
    # One of a vertex's edges holds the extreme. That changes as a message does, which often is a hub's.
    by_edges = changes_by(events, (cells, runs, load / np.maximum(1.0, routes * graph.degrees / 4), weight))
    rate = (1 + vertices.changes_at_hubs) * carried / max(1.0, routes * (graph.edges.cells - graph.edges.runs))
    return by_edges + min(1.0, rate) * max(0.0, vertices.cells - vertices.runs - by_edges)


def _variety(messages: Messages, graph: Estimate) -> float:
    """The chance that two messages differ, if only then the aggregate moves and the sampled edges tell."""
    value = messages.value
    if value.function not in _LEVEL or value.argument is None or any(c.variable != "edge" for c in columns(value)):
        return 1.0
    known = values_of(graph.edges.sample, of_own_row(value.argument))
    if known is None:
        return 1.0
    counts = np.unique(as_integers(known), return_counts=True)[1]
    return _UNSEEN + 1 - float(counts @ counts) / max(1, len(known)) ** 2


def _sent(messages: Messages, graph: Estimate) -> Matches:
    """One round's messages."""
    routes = [dict(zip(route, ("neighbor", "vertex"), strict=True)) for route in messages.routes]
    return _added([reading_ends(graph, variables, messages.value, messages.where) for variables in routes])


def _added(parts: list[Matches], weight: float = 1.0) -> Matches:
    return Matches(*(weight * np.sum([(m.rows, m.cells, m.joined_rows, m.joined_cells) for m in parts], 0)).tolist())


@estimate.register
def _pregel(node: Pregel, graph: Estimate) -> Estimate:
    """The first round's messages change no more often than the input does. Each round merges its rows."""
    first, rounds = _sent(node.messages, graph), min(node.max_iterations, USUAL_ROUNDS)
    read = [*columns(node.initial), *(each for each in columns(node.messages.value) if each.name != node.name)]
    shared = _shared(graph, node.messages, read)
    changes = _changes(node.messages, graph, first, len(node.messages.routes), shared)
    at_hubs = not shared and node.messages.value.function not in _EXTREMES
    result = with_property(node, graph, changes, ends=0.0, at_hubs=at_hubs, end=_receiving_end(node.messages))
    each = [first, *[_sent(node.messages, result)] * (rounds - 1)]
    return replace(result, matches=_added(each, 1 / len(each)))


@estimate.register
def _degree(node: Degree, graph: Estimate) -> Estimate:
    return estimate(node.as_neighborhood, graph)
