"""Estimates for aggregates over neighbours. A value changes with the vertex's edges, and with what they carry."""

from dataclasses import replace

import numpy as np

from evograph.algebra.expressions import tests_by_variable
from evograph.algebra.operators.messages import Degree, Messages, Neighborhood, Pregel
from evograph.physical_ops.work import USUAL_ROUNDS, Matches
from evograph.stats.changes import edge_events, local_changes
from evograph.stats.estimate import Changes, Estimate
from evograph.stats.estimators.analytics import with_property
from evograph.stats.estimators.common import estimate, reading_ends


@estimate.register
def _degree(node: Degree, graph: Estimate) -> Estimate:
    return estimate(node.as_neighborhood, graph)


@estimate.register
def _neighborhood(node: Neighborhood, graph: Estimate) -> Estimate:
    sent = _sent(node.messages, graph)
    cuts = local_changes(graph, len(node.messages.routes) * edge_events(graph)).amount
    return replace(with_property(node, graph, _changes(node.messages, graph, sent), cuts), matches=sent)


@estimate.register
def _pregel(node: Pregel, graph: Estimate) -> Estimate:
    """The graph with a state that changes as the first round's aggregate does. Later rounds' messages carry that."""
    first, rounds = _sent(node.messages, graph), min(node.max_iterations, USUAL_ROUNDS)
    result = with_property(node, graph, _changes(node.messages, graph, first), 0.0)
    each = [first, *[_sent(node.messages, result)] * (rounds - 1)]
    return replace(result, matches=_added(each, 1 / len(each)))


def _changes(messages: Messages, graph: Estimate, sent: Matches) -> Changes:
    routes = len(messages.routes)
    carried = max(0.0, sent.rows - routes * graph.edges.runs)
    return local_changes(graph, routes * edge_events(graph) + carried)


def _sent(messages: Messages, graph: Estimate) -> Matches:
    """One round's messages."""
    routes = [dict(zip(route, ("neighbor", "vertex"), strict=True)) for route in messages.routes]
    _, joined = tests_by_variable(messages.where)
    return _added([reading_ends(graph, variables, messages.value, joined) for variables in routes])


def _added(parts: list[Matches], weight: float = 1.0) -> Matches:
    return Matches(*(weight * np.sum([(m.rows, m.cells, m.joined_rows, m.joined_cells) for m in parts], 0)).tolist())
