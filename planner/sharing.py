"""Doing once what several queries, or several parts of one, have in common.

Queries are rewritten together, so that what they share stays one operator. But no filter or demand of one query goes
below an operator that another reads. So they are also rewritten `apart`, after which they share what is still equal.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from copy import copy

from evograph.algebra.logical import Node, topological
from evograph.algebra.schema import Relations
from evograph.algebra.together import Together
from evograph.planner.estimates import estimate
from evograph.planner.rewrite import rewrite
from evograph.planner.rules.reuse_windows import reuse_windows
from evograph.planner.rules.share import share
from evograph.stats.estimate import Estimate


def with_sharing(
    root: Node, wanted: Relations, known: Mapping[Node, Estimate], insists: bool
) -> tuple[Node, dict[Node, Estimate]]:
    """The query with equal operators merged and with windows built from finer ones, and its estimates."""
    merged = share(root) if isinstance(root, Together) else root
    return reuse_windows(merged, known if merged is root else estimates_like(merged, root, known))


def apart(queries: Together, without: Collection[str]) -> tuple[Node, list[str]]:
    """Each query rewritten by itself, with no operator in common; and the rules that applied."""
    rewritten = [rewrite(*each, without) for each in zip(queries.inputs, queries.wanted, strict=True)]
    rules = dict.fromkeys(rule for _, own in rewritten for rule in own)
    return queries.over(*(_copied(root) for root, _ in rewritten)), list(rules)


def _copied(root: Node) -> Node:
    copies: dict[Node, Node] = {}
    for node in topological(root):
        copies[node] = node.over(*map(copies.__getitem__, node.inputs)) if node.inputs else copy(node)
    return copies[root]


def is_shared(root: Node) -> bool:
    """Whether it is the root of several queries, of which two have an operator in common."""
    readers = (
        Counter(node for query in root.inputs for node in topological(query)) if isinstance(root, Together) else {}
    )
    return any(count > 1 for count in readers.values())


def are_equal(one: Node, other: Node) -> bool:
    """Whether they differ only in what they share."""
    first = _first_equal([*topological(one), *topological(other)])
    return first[one] is first[other]


def estimates_like(root: Node, other: Node, known: Mapping[Node, Estimate]) -> dict[Node, Estimate]:
    """The estimates of a query. Those of operators that are equal to one of the `other` query are `known`."""
    theirs, ours = topological(other), topological(root)
    first, found = _first_equal([*theirs, *ours]), {node: known[node] for node in theirs}
    for node in ours:
        if node not in found:
            found[node] = found.get(first[node]) or estimate(node, *map(found.__getitem__, node.inputs))
    return found


def _first_equal(nodes: list[Node]) -> dict[Node, Node]:
    """For each of the nodes, which come after their inputs."""
    first, by_signature = dict[Node, Node](), dict[object, Node]()
    for node in nodes:
        kind, _, *arguments = node.signature()
        first[node] = by_signature.setdefault((kind, *map(first.__getitem__, node.inputs), *arguments), node)
    return first
