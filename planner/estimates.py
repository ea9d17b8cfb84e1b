"""Estimates for every node of a query, from those of its inputs. A pattern's joins are ordered on the way."""

from collections.abc import Mapping

from evograph.algebra.logical import Node, topological
from evograph.algebra.operators.patterns import Matching
from evograph.planner.join_order import best_joins
from evograph.stats.estimate import Estimate
from evograph.stats.estimators import common, patterns


def estimate(node: Node, *inputs: Estimate) -> Estimate:
    """The estimate of one node's result."""
    if isinstance(node, Matching):
        return patterns.estimate_matching(node, best_joins(node, inputs), *inputs)
    return common.estimate(node, *inputs)


def estimates(root: Node, known: Mapping[Node, Estimate] | None = None) -> dict[Node, Estimate]:
    """The estimates of all nodes, down to those that are `known`."""
    found = dict(known or {})
    for node in topological(root, lambda each: () if each in found else each.inputs):
        if node not in found:
            found[node] = estimate(node, *(found[child] for child in node.inputs))
    return found
