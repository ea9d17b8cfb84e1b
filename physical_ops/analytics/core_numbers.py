"""Core numbers, ignoring direction and self-loops."""

import numpy as np

from evograph.algebra.operators.analytics import CoreNumbers
from evograph.algebra.time import Ints
from evograph.engines.jit import jit
from evograph.physical_ops.drivers.adjacency import simple_adjacency
from evograph.physical_ops.drivers.algorithm import Algorithm, Settings, Vertices
from evograph.physical_ops.drivers.methods import kernel_methods


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Batagelj and Zaversnik's peeling. O(n + m).

    `order` stays sorted by the degree that is left, so each vertex's turn comes when that is its core number.
    """
    n = len(out)
    offsets, neighbours, degree = simple_adjacency(n, src, dst)
    # first[d] ends up as the place in `order` at which the vertices of degree d begin.
    first, order, place = np.zeros(n + 1, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    for vertex in range(n):
        out[vertex] = degree[vertex]
        first[degree[vertex]] += 1
    for count in range(n):
        first[count + 1] += first[count]
    for vertex in range(n):
        first[degree[vertex]] -= 1
        place[vertex] = first[degree[vertex]]
        order[place[vertex]] = vertex
    for turn in range(n):
        vertex = order[turn]
        for at in range(offsets[vertex], offsets[vertex] + degree[vertex]):
            other = neighbours[at]
            if out[other] > out[vertex]:
                front = first[out[other]]
                displaced = order[front]
                order[place[other]], place[displaced] = displaced, place[other]
                order[front], place[other] = other, front
                first[out[other]] += 1
                out[other] -= 1


class _CoreNumbers(Algorithm):
    solve = _solve
    counts_repeats = False


METHODS = kernel_methods(CoreNumbers, "core_numbers", _CoreNumbers)
