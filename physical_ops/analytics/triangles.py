"""Triangles at each vertex, and the clustering coefficient."""

from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.analytics import Analytic, Clustering, Triangles
from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes, to_arrow
from evograph.engines.base import Engine, Table
from evograph.engines.jit import jit
from evograph.physical_ops.dataset import BY_COLOURS
from evograph.physical_ops.divided.grid import Grid
from evograph.physical_ops.divided.triangles import triangles
from evograph.physical_ops.drivers.algorithm import Settings, Vertices
from evograph.physical_ops.drivers.in_blocks import Divisible, block_methods
from evograph.physical_ops.drivers.maintenance import Churn, Maintained
from evograph.physical_ops.drivers.methods import kernel_methods
from evograph.physical_ops.kernels.adjacency import simple_adjacency
from evograph.physical_ops.kernels.triangles import clustering, triangle_changes
from evograph.physical_ops.work import SizedGraph, Terms


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Each triangle is found once, from its corner of least degree, so hubs stay cheap. O(n + m^1.5)."""
    n, as_clustering = len(out), settings[0]
    offsets, neighbours, degree = simple_adjacency(n, src, dst)
    ends, mark = np.empty(n, np.int64), np.full(n, -1)
    for vertex in range(n):
        ends[vertex], out[vertex] = offsets[vertex], 0
        for at in range(offsets[vertex], offsets[vertex] + degree[vertex]):
            other = neighbours[at]
            if degree[other] > degree[vertex] or (degree[other] == degree[vertex] and other > vertex):
                neighbours[ends[vertex]] = other
                ends[vertex] += 1
    for a in range(n):
        for at in range(offsets[a], ends[a]):
            mark[neighbours[at]] = a
        for at in range(offsets[a], ends[a]):
            b = neighbours[at]
            for beyond in range(offsets[b], ends[b]):
                if mark[neighbours[beyond]] == a:
                    out[a] += 1
                    out[b] += 1
                    out[neighbours[beyond]] += 1
    shares = out.view(np.float64)
    for vertex in range(n if as_clustering else 0):
        shares[vertex] = clustering(out[vertex], degree[vertex])


@dataclass(frozen=True)
class _Triangles(Maintained, Divisible):
    as_clustering: bool

    solve = _solve
    counts_repeats = False
    time_only = ("wedges",)
    distributions = MappingProxyType({"colours": BY_COLOURS})

    @classmethod
    def of(cls, node: Analytic) -> Self:
        return cls(isinstance(node, Clustering))

    def settings(self, codes: Codes) -> Settings:
        return (self.as_clustering,)

    def column(self, codes: Codes, words: Ints) -> pa.Array:
        return to_arrow(words.view(np.float64) if self.as_clustering else words)

    def rounds(self, graph: SizedGraph, otherwise: float) -> float:
        return 1

    def own_work(self, graph: SizedGraph) -> Terms:
        return {"wedges": graph.edges.cells**2 / max(1.0, graph.vertices.cells)}

    def changes(self, codes: Codes, snapshots: int, edges: list[Ints], weight: Ints) -> Ints:
        return triangle_changes(codes.size, snapshots, edges, self.as_clustering)

    def upkeep(self, churn: Churn) -> Terms:
        return {"wedges": churn.events * churn.degree}

    def in_blocks(self, engine: Engine, grid: Grid, parcels: Table, edges: Table, listed: Table | None) -> Table:
        return triangles(engine, grid, _solve, self.as_clustering, parcels)

    def supersteps(self, rounds: float, distribution: int) -> float:
        return 2


# The two do the same work, and so share their keys.
METHODS = [
    method
    for kind in (Triangles, Clustering)
    for method in (
        *kernel_methods(kind, "triangles", _Triangles),
        *block_methods(kind, "triangles", _Triangles),
    )
]
