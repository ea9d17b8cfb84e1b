"""Weak components, labelled by their smallest id."""

import math

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.analytics import ConnectedComponents
from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes
from evograph.engines.base import Engine, Table
from evograph.engines.jit import in_numpy, jit
from evograph.physical_ops.divided.components import components
from evograph.physical_ops.divided.grid import Grid
from evograph.physical_ops.drivers.algorithm import Settings, Vertices
from evograph.physical_ops.drivers.in_blocks import Divisible, block_methods
from evograph.physical_ops.drivers.maintenance import Churn, Maintained
from evograph.physical_ops.drivers.methods import kernel_methods
from evograph.physical_ops.kernels.connectivity import roots_in_numpy
from evograph.physical_ops.kernels.labels import label_changes
from evograph.physical_ops.work import SizedGraph, Terms

# A guess: the rounds in which blocks settle the components of a graph with a short diameter.
_CONTRACTIONS = 4


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Rem's union-find, in which a parent never has a higher number than its child. Near O(n + m)."""
    parent = np.empty(len(ids), np.uint32)
    for vertex in range(len(ids)):
        parent[vertex], out[vertex] = vertex, ids[vertex]
    for edge in range(len(src)):
        a, b = src[edge], dst[edge]
        while parent[a] != parent[b]:
            if parent[a] < parent[b]:
                a, b = b, a
            above, parent[a] = parent[a], parent[b]
            if above == a:
                break
            a = above
    for vertex in range(len(ids)):
        root = parent[vertex] = parent[parent[vertex]]
        out[root] = min(out[root], ids[vertex])
    for vertex in range(len(ids)):
        out[vertex] = out[parent[vertex]]


@in_numpy(_solve)
def _solve_in_numpy(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    root, smallest = roots_in_numpy(len(ids), src, dst), ids.copy()
    np.minimum.at(smallest, root, ids)
    out[:] = smallest[root]


@jit
def _extend(
    ids: Ints, known: int, src: Vertices, dst: Vertices, place: Vertices, fresh: bool, labels: Ints, kept: Ints
) -> int:
    """Add the vertices from `known` on and the edges to the components; list the vertices with a new label.

    A label can fall many times within one snapshot, so the merges are first settled by union-find
    among the components' smallest members. Only then is each loser's ring walked, once. So it costs
    the new edges and the labels that change.
    """
    ring, up, changed = kept[0], kept[1], kept[2]
    if fresh:
        _link_members(labels[:known], place, ring, up)
    for vertex in range(known, len(ids)):
        labels[vertex], ring[vertex], up[vertex] = ids[vertex], vertex, vertex
    losers = np.empty(len(src), np.int64)
    merges = count = 0
    for edge in range(len(src)):
        a, b = _root(up, src[edge]), _root(up, dst[edge])
        if a != b:
            a, b = (a, b) if ids[a] < ids[b] else (b, a)
            up[b], losers[merges] = a, b
            merges += 1
    for loser in losers[:merges]:
        winner, vertex = _root(up, loser), loser
        while True:
            labels[vertex], changed[count] = ids[winner], vertex
            count += vertex < known
            vertex = ring[vertex]
            if vertex == loser:
                break
        ring[loser], ring[winner] = ring[winner], ring[loser]
    for vertex in range(known, len(ids)):
        changed[count] = vertex
        count += 1
    return count


@jit
def _link_members(labels: Ints, place: Vertices, ring: Ints, up: Ints) -> None:
    """Chain each component's vertices into a ring, and point them at its smallest. O(n)."""
    for vertex in range(len(labels)):
        ring[vertex] = vertex
    for vertex in range(len(labels)):
        head = up[vertex] = place[labels[vertex]] - 1
        ring[vertex], ring[head] = ring[head], ring[vertex]


@jit
def _root(up: Ints, start: int) -> int:
    vertex = np.int64(start)
    while up[vertex] != vertex:
        up[vertex] = up[up[vertex]]
        vertex = up[vertex]
    return int(vertex)


class _Components(Maintained, Divisible):
    solve, extend = _solve, _extend
    lists_neighbours = False
    counts_repeats = False

    def column(self, codes: Codes, words: Ints) -> pa.Array:
        return codes.decode(words)

    def isolated(self, codes: Codes) -> Ints:
        return np.arange(codes.size)

    def changes(self, codes: Codes, snapshots: int, edges: list[Ints], weight: Ints) -> Ints:
        return label_changes(codes.size, snapshots, *edges)

    def upkeep(self, churn: Churn) -> Terms:
        """At each level an edge meets two blocks, and each looks up both its ends."""
        return {"vertex_visits": 2 * churn.events * math.log2(1 + churn.snapshots)}

    def in_blocks(self, engine: Engine, grid: Grid, parcels: Table, edges: Table, listed: Table | None) -> Table:
        return components(engine, grid, _solve, parcels)

    def rounds(self, graph: SizedGraph, otherwise: float) -> float:
        return min(otherwise, _CONTRACTIONS)

    def supersteps(self, rounds: float, distribution: int) -> float:
        """The driver looks at each round's outcome."""
        return 2 + 2 * rounds


METHODS = [
    *kernel_methods(ConnectedComponents, "components", _Components),
    *block_methods(ConnectedComponents, "components", _Components),
]
