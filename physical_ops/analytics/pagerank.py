"""PageRank, by NetworkX's formula."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.analytics import PageRank
from evograph.algebra.time import Ints
from evograph.engines import interrupt
from evograph.engines.arrays import Codes, Numbers, to_arrow
from evograph.engines.base import Engine, Table
from evograph.engines.jit import in_numpy, jit
from evograph.physical_ops.dataset import INDEXED
from evograph.physical_ops.divided.blocks import arcs_in_blocks, both_ways, id_type_of
from evograph.physical_ops.divided.grid import Grid
from evograph.physical_ops.divided.pagerank import Ranking
from evograph.physical_ops.divided.rounds import iterate
from evograph.physical_ops.drivers.algorithm import NONE, WEIGHT, Settings, Vertices
from evograph.physical_ops.drivers.in_blocks import Divisible, block_methods
from evograph.physical_ops.drivers.methods import WarmStart, kernel_methods
from evograph.physical_ops.kernels.weights import float_words
from evograph.physical_ops.work import SizedGraph

# A guess: the share of the steps that guarantee a tolerance in which it is met.
_SETTLES_EARLY = 0.5


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Power iteration. The ranks sum to 1 after every step, each of which is O(n + m)."""
    undirected, damping, steps, settled, resumes, given_up = settings
    n, rank = len(out), out.view(np.float64)
    spread, share, inflow = np.zeros(n), np.empty(n), np.zeros(n)
    forward, backward = _arc_weights(n, src, dst, weight.view(np.float64), undirected)
    for edge in range(len(src)):
        spread[src[edge]] += forward[edge] if len(weight) else 1
        if undirected and src[edge] != dst[edge]:
            spread[dst[edge]] += backward[edge] if len(weight) else 1
    dangling = 0.0
    _start(rank, resumes)
    for vertex in range(n):
        spread[vertex] = 1 / spread[vertex] if spread[vertex] else 0.0
        share[vertex] = spread[vertex] * rank[vertex]
        dangling += 0.0 if spread[vertex] else rank[vertex]
    for _ in range(steps):
        if len(weight):
            for edge in range(len(forward)):
                inflow[dst[edge]] += share[src[edge]] * forward[edge]
            for edge in range(len(backward)):
                inflow[src[edge]] += share[dst[edge]] * backward[edge]
        else:
            for edge in range(len(src)):
                inflow[dst[edge]] += share[src[edge]]
            for edge in range(len(src) if undirected else 0):
                inflow[src[edge]] += share[dst[edge]] * (src[edge] != dst[edge])
        base = (1 - damping + damping * dangling) / max(n, 1)
        change = dangling = 0.0
        for vertex in range(n):
            value = base + damping * inflow[vertex]
            change += abs(value - rank[vertex])
            dangling += value * (spread[vertex] == 0)
            rank[vertex], share[vertex], inflow[vertex] = value, value * spread[vertex], 0.0
        if change <= settled or given_up[0]:
            break


@in_numpy(_solve)
def _solve_in_numpy(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    undirected, damping, steps, settled, resumes, _ = settings
    n, rank, arcs = len(out), out.view(np.float64), weight.view(np.float64) if len(weight) else np.ones(len(src))
    back = np.flatnonzero((src != dst) & undirected)
    src, dst, arcs = np.append(src, dst[back]), np.append(dst, src[back]), np.append(arcs, arcs[back])
    largest = np.zeros(n)
    np.maximum.at(largest, src, arcs)
    arcs = np.nan_to_num(arcs / largest[src])
    fanout = np.bincount(src, arcs, n)
    arcs, dangles = np.nan_to_num(arcs / fanout[src]), fanout == 0
    _start(rank, resumes)
    for _ in range(steps if n else 0):
        old, base = rank.copy(), (1 - damping + damping * rank[dangles].sum()) / n
        rank[:] = base + damping * np.bincount(dst, old[src] * arcs, n)
        if np.abs(rank - old).sum() <= settled:
            break


@jit
def _arc_weights(n: int, src: Vertices, dst: Vertices, weight: Numbers, undirected: bool) -> tuple[Numbers, Numbers]:
    """Each edge's weight from `src`, and if undirected from `dst`, over the largest that leaves that end. O(n + m).

    So a vertex's weights sum to 0, or to between 1 and its degree. A self-loop is only followed forward.
    """
    largest = np.zeros(n if len(weight) else 0)
    forward, backward = np.zeros(len(weight)), np.zeros(len(weight) if undirected else 0)
    for edge in range(len(weight)):
        largest[src[edge]] = max(largest[src[edge]], weight[edge])
        if undirected:
            largest[dst[edge]] = max(largest[dst[edge]], weight[edge])
    for edge in range(len(weight)):
        if weight[edge]:
            forward[edge] = weight[edge] / largest[src[edge]]
            if undirected and src[edge] != dst[edge]:
                backward[edge] = weight[edge] / largest[dst[edge]]
    return forward, backward


@jit
def _start(rank: Numbers, resumes: bool) -> None:
    """Ranks that sum to 1: even ones, or in proportion to those given, among which 0 stands for an even one. O(n)."""
    total, known = 0.0, False
    for vertex in range(len(rank)):
        if resumes and rank[vertex]:
            known = True
        else:
            rank[vertex] = 1 / len(rank)
        total += rank[vertex]
    for vertex in range(len(rank) if known else 0):
        rank[vertex] /= total


@dataclass(frozen=True)
class _PageRank(Divisible):
    undirected: bool
    weighted: bool
    damping: float
    steps: int
    # It stops once a step changes less than this; never, if it is negative.
    settled: float = -1.0

    solve = _solve
    lists_neighbours = False
    fixed_order = True

    @classmethod
    def of(cls, node: PageRank) -> Self:
        """Each step shrinks the error by the damping d.

        So the error is at most 2 d^k after k steps, and at most d / (1 - d) times the last step's change.
        """
        undirected, weighted, damping = not node.schema.directed, node.weight is not None, node.damping
        if node.iterations is not None or damping == 0:
            return cls(undirected, weighted, damping, node.iterations or 0)
        steps = math.ceil(math.log(min(node.tolerance / 2, 1)) / math.log(damping))
        return cls(undirected, weighted, damping, steps, node.tolerance * (1 - damping) / damping)

    def settings(self, codes: Codes) -> Settings:
        return self.undirected, self.damping, self.steps, self.settled, self.resumes, interrupt.stop_flag()

    def weights(self, edges: pa.Table) -> Ints:
        return float_words("pagerank", edges[WEIGHT]) if self.weighted else NONE

    def column(self, codes: Codes, words: Ints) -> pa.Array:
        return to_arrow(words.view(np.float64))

    def rounds(self, graph: SizedGraph, otherwise: float) -> float:
        return self.steps * (1.0 if self.settled < 0 else _SETTLES_EARLY)

    @property
    def visits_per_edge(self) -> int:
        return 1 + self.undirected

    @property
    def takes_blocks_as_they_are(self) -> bool:
        return not self.weighted

    def in_blocks(self, engine: Engine, grid: Grid, parcels: Table, edges: Table, listed: Table | None) -> Table:
        if self.weighted:
            parcels = arcs_in_blocks(
                engine, grid, engine.map(partial(_weighted_arcs, self), edges), drops_repeats=False
            )
        return iterate(
            engine, grid, Ranking(self.damping, self.steps, self.settled), parcels, listed, id_type_of(edges)
        )


class _WarmPageRank(_PageRank):
    """The bounds on the error hold from any ranks that sum to 1."""

    @property
    def resumes(self) -> bool:
        return self.settled >= 0

    def rounds(self, graph: SizedGraph, otherwise: float) -> float:
        """The first error is about the share of the edges that changed, which spares the steps down to that."""
        changed = min(1.0, 2 * max(1.0, graph.edges.runs) / max(1.0, graph.edges.cells))
        spared = _SETTLES_EARLY * math.log(changed) / math.log(self.damping)
        return 1 + max(1.0, super().rounds(graph, otherwise) - spared)


def _weighted_arcs(algorithm: _PageRank, edges: pa.Table) -> pa.Table:
    arcs = edges.drop_columns([WEIGHT]).append_column(WEIGHT, to_arrow(algorithm.weights(edges)))
    return both_ways(arcs) if algorithm.undirected else arcs


METHODS = [
    *kernel_methods(PageRank, "pagerank", _PageRank),
    *(WarmStart(PageRank, each, "pagerank_warm", _WarmPageRank) for each in INDEXED),
    *block_methods(PageRank, "pagerank", _PageRank),
]
