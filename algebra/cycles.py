"""The cyclic parts of a pattern, each of which one multiway join can match."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from evograph.algebra.expressions import Call, Column, Expr
from evograph.algebra.functions import COMPARISONS
from evograph.algebra.patterns import EdgeVariable, Pattern

Link = tuple[str, str]


class Comparison(NamedTuple):
    """A test of two vertex variables' ids, such as `a.id < b.id`."""

    left: str
    operator: str
    right: str


def as_comparison(test: Expr, pattern: Pattern) -> Comparison | None:
    if not (isinstance(test, Call) and test.function in COMPARISONS):
        return None
    vertices = {vertex.name for vertex in pattern.vertices}
    sides = [arg.variable for arg in test.args if isinstance(arg, Column) and arg.name == "id"]
    return Comparison(sides[0], test.function, sides[1]) if len(vertices.intersection(sides)) == 2 else None


def cyclic_blocks(pattern: Pattern, tests: Iterable[Expr]) -> list[tuple[str, ...]]:
    """The vertex variables of each biconnected component that has three or more.

    A comparison of two ids links its variables as an edge does, since binary joins must list the paths between them
    to apply it. So `(a)-->(b)-->(c)` with `a.id <> c.id` is a cycle.
    """
    edges = [(edge.tail, edge.head) for edge in pattern.edges]
    compared = [(each.left, each.right) for test in tests if (each := as_comparison(test, pattern))]
    links = edges + [(left, right) for left, right in compared if right in _reached(left, edges)]
    names = [vertex.name for vertex in pattern.vertices]
    blocks: list[tuple[str, ...]] = []
    for one, other in edges:
        if one != other and not any(one in block and other in block for block in blocks):
            # The block of an edge is what no single vertex cuts off from it.
            block = _reached(one, links)
            for cut in sorted(block):
                rest = [link for link in links if cut not in link]
                block &= _reached(other if cut == one else one, rest) | {cut}
            blocks.append(tuple(name for name in names if name in block))
    return [block for block in blocks if len(block) > 2]


def edges_among(pattern: Pattern, vertices: Sequence[str]) -> list[EdgeVariable]:
    """The edges between two of these vertex variables, which leaves out loops."""
    return [edge for edge in pattern.edges if len({edge.tail, edge.head}.intersection(vertices)) == 2]


def _reached(start: str, links: Sequence[Link]) -> set[str]:
    reached, size = {start}, 0
    while len(reached) > size:
        size = len(reached)
        reached.update(itertools.chain.from_iterable(link for link in links if not reached.isdisjoint(link)))
    return reached
