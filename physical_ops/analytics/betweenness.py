"""Betweenness, normalised as NetworkX does: from every source, or from a sample of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.analytics import Betweenness
from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes, to_arrow
from evograph.engines.interrupt import stop_flag
from evograph.engines.jit import jit
from evograph.physical_ops.drivers.algorithm import NONE, Algorithm, Settings, Vertices
from evograph.physical_ops.drivers.methods import kernel_methods
from evograph.physical_ops.kernels.brandes import dependencies
from evograph.physical_ops.kernels.canonical import rising_order, sorted_adjacency
from evograph.physical_ops.kernels.id_hashes import id_hashes
from evograph.physical_ops.work import NEIGHBOUR_VISITS, SizedGraph, Terms

# More sources than a snapshot has vertices.
_ALL = 2**32


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Sums run in order of id, so equal snapshots give equal floats. O(n + m) for each source.

    The sources are the `samples` vertices whose turns come first. A vertex's value is its mean over the pairs of a
    source and a target, other than itself.
    """
    undirected, samples, turns, stop = settings
    n, values = len(ids), out.view(np.float64)
    for vertex in range(n):
        values[vertex] = 0.0
    if n < 3 or stop[0]:
        return
    order, sources, is_source = rising_order(ids), np.arange(n), np.zeros(n, np.int64)
    if samples < n:
        for vertex in range(n):
            sources[vertex] = turns[ids[order[vertex]]]
        sources = rising_order(sources)[:samples]
    for source in sources:
        is_source[source] = 1
    offsets, neighbours, _ = sorted_adjacency(order, src, dst, np.zeros(0), undirected)
    total = dependencies(offsets, neighbours, sources, stop)
    for vertex in range(n):
        values[order[vertex]] = total[vertex] / (max(1, len(sources) - is_source[vertex]) * (n - 2))


@dataclass(frozen=True)
class Brandes(Algorithm):
    undirected: bool
    samples: int
    seed: int

    solve = _solve
    counts_repeats = False
    time_only = (NEIGHBOUR_VISITS,)

    @classmethod
    def of(cls, node: Betweenness) -> Self:
        return cls(not node.schema.directed, min(node.samples or _ALL, _ALL), node.seed)

    def settings(self, codes: Codes) -> Settings:
        turns = _turns(codes, self.seed) if self.samples < codes.size else NONE
        return self.undirected, self.samples, turns, stop_flag()

    def column(self, codes: Codes, words: Ints) -> pa.Array:
        return to_arrow(words.view(np.float64))

    def own_work(self, graph: SizedGraph) -> Terms:
        """Sources times the arcs and vertices that each reaches, snapshot by snapshot."""
        vertices, ways = np.maximum(1.0, graph.vertices.live), 1 + self.undirected
        arcs = ways * graph.edges.live
        # A guess: a search needs an arc out of its source, and comes only to vertices with an arc in.
        reached = np.expm1(-arcs / vertices) ** 2
        searches = np.minimum(vertices, self.samples) * reached
        mean = float(searches @ arcs) / max(1.0, float(arcs.sum()))
        return {NEIGHBOUR_VISITS: mean * (ways * graph.edges.cells + graph.vertices.cells)}


def _turns(codes: Codes, seed: int) -> Ints:
    """For each code in use, its place in the order of the ids' hashes, and then of the ids."""
    turns = np.zeros(codes.size, np.int64)
    for array in codes.arrays:
        turns[array] = 1
    used = np.flatnonzero(turns)
    turns[used[np.argsort(id_hashes(codes.decode(used), seed), kind="stable")]] = np.arange(len(used))
    return turns


METHODS = kernel_methods(Betweenness, "betweenness", Brandes)
