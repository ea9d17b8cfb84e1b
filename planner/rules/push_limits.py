"""Let the operator below a count or a limit do less.

    Count(Match)     ->  Count that adds up(Match that only counts)
    Limit(9, Match)  ->  Limit(9, Match that stops at 9)

An operator that declares neither `counted` nor `limited` makes all its rows. So does one that has another user.
"""

from collections.abc import Callable

from evograph.algebra.logical import Node
from evograph.algebra.tables import Count, Limit, as_table
from evograph.planner.rules.driver import everywhere


def push_limits(root: Node) -> Node:
    return everywhere(_push, root)


def _push(node: Node, is_own: Callable[[Node], bool]) -> Node | None:
    if isinstance(node, Count) and not node.adds_up and is_own(node.input):
        counts = as_table(node.input).counted()
        return counts if counts is None or isinstance(counts, Count) else node.over(counts, adds_up=True)
    if isinstance(node, Limit) and not node.is_pushed and is_own(node.input):
        fewer = as_table(node.input).limited(node.count)
        return fewer and node.over(fewer, is_pushed=True)
    return None
