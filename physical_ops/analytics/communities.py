"""Communities of high modularity, labelled by their smallest id."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.analytics import Communities
from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes
from evograph.engines.interrupt import stop_flag
from evograph.engines.jit import jit
from evograph.physical_ops.drivers.algorithm import NONE, WEIGHT, Algorithm, Settings, Vertices
from evograph.physical_ops.drivers.methods import kernel_methods
from evograph.physical_ops.kernels.canonical import rising_order, sorted_adjacency
from evograph.physical_ops.kernels.id_hashes import seed_word
from evograph.physical_ops.kernels.leiden import MODULUS, leiden
from evograph.physical_ops.kernels.weights import float_words, proportions
from evograph.physical_ops.work import NEIGHBOUR_VISITS, SizedGraph, Terms

# About how often the sweeps of all levels come to an edge or a vertex.
_VISITS = 30
# What the smallest snapshot costs, in such visits: each level makes dozens of arrays.
_LEAST_VISITS = 700
_UNLABELLED = -1
# For a literal, Numba would compile the adjacency a second time.
_BOTH_WAYS = cast(bool, np.True_)


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Leiden's method sees vertices and neighbours in order of id, so nothing else decides. O(n + m) beside it.

    A label spreads from the smallest id along edges inside its community, so what shares one is connected.
    """
    gamma, state, stop = settings
    for vertex in range(len(ids)):
        out[vertex] = ids[vertex] if stop[0] else _UNLABELLED
    if stop[0]:
        return
    order = rising_order(ids)
    offsets, neighbours, weights = sorted_adjacency(order, src, dst, proportions(weight), _BOTH_WAYS)
    community, stack = leiden(offsets, neighbours, weights, gamma, state, stop), np.empty(len(ids), np.int64)
    for smallest in range(len(ids)):
        if out[order[smallest]] != _UNLABELLED:
            continue
        label = out[order[smallest]] = ids[order[smallest]]
        stack[0], depth = smallest, 1
        while depth:
            depth -= 1
            vertex = stack[depth]
            for at in range(offsets[vertex], offsets[vertex + 1]):
                other = neighbours[at]
                if community[other] == community[vertex] and out[order[other]] == _UNLABELLED:
                    out[order[other]], stack[depth] = label, other
                    depth += 1


@dataclass(frozen=True)
class Leiden(Algorithm):
    weighted: bool
    gamma: float
    seed: int

    solve = _solve
    time_only = (NEIGHBOUR_VISITS,)

    @classmethod
    def of(cls, node: Communities) -> Self:
        return cls(node.weight is not None, node.gamma, node.seed)

    def settings(self, codes: Codes) -> Settings:
        return self.gamma, 1 + seed_word(self.seed) % (MODULUS - 1), stop_flag()

    def weights(self, edges: pa.Table) -> Ints:
        return float_words("communities", edges[WEIGHT]) if self.weighted else NONE

    def column(self, codes: Codes, words: Ints) -> pa.Array:
        return codes.decode(words)

    def own_work(self, graph: SizedGraph) -> Terms:
        solved = min(graph.size.timeline.snapshots, graph.edges.cells)
        return {NEIGHBOUR_VISITS: max(_VISITS * (graph.edges.cells + graph.vertices.cells), _LEAST_VISITS * solved)}


METHODS = kernel_methods(Communities, "communities", Leiden)
