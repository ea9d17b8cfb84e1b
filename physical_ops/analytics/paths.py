"""Shortest paths from one source: in hops, or by integer or float weights."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError, warn
from evograph.algebra.operators.analytics import ShortestPaths
from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes, numbers, plain, table_of, to_arrow
from evograph.engines.base import Engine, Table
from evograph.engines.jit import jit
from evograph.physical_ops.divided.blocks import arcs_in_blocks, id_type_of, reversed_arcs
from evograph.physical_ops.divided.grid import Grid
from evograph.physical_ops.divided.paths import Relaxing
from evograph.physical_ops.divided.rounds import iterate
from evograph.physical_ops.drivers.algorithm import NONE, WEIGHT, Settings, Vertices
from evograph.physical_ops.drivers.in_blocks import Divisible, block_methods
from evograph.physical_ops.drivers.maintenance import Churn, Maintained
from evograph.physical_ops.drivers.methods import kernel_methods
from evograph.physical_ops.kernels.adjacency import adjacency
from evograph.physical_ops.kernels.distances import CLOSED, TOO_FAR, UNREACHED, distance_changes, extended
from evograph.physical_ops.kernels.heap import pop, push
from evograph.physical_ops.kernels.zero import ZERO
from evograph.physical_ops.names import SNAP, slot
from evograph.physical_ops.work import NEIGHBOUR_VISITS, SizedGraph, Terms

# A guess, for linking an edge and offering both its arcs.
_VISITS_PER_EVENT = 16
_ALONG, _AGAINST = ShortestPaths.ALONG, ShortestPaths.AGAINST


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Vertices are settled in order of distance: breadth first in O(n + m), or with weights in O(n + m log m)."""
    source, forward, backward, weighted, floats, follows_ways, horizon = settings
    origin = -1
    for vertex in range(len(ids)):
        out[vertex] = UNREACHED
        origin = vertex if ids[vertex] == source else origin
    if origin < 0:
        return
    offsets, neighbours, edges = adjacency(len(ids), src, dst, forward, backward)
    out[origin] = 0
    if not weighted:
        queue, head, tail = np.empty(len(ids), np.int64), 0, 1
        queue[0] = origin
        while head < tail and out[queue[head]] < horizon:
            for at in range(offsets[queue[head]], offsets[queue[head] + 1]):
                if out[neighbours[at]] == UNREACHED:
                    out[neighbours[at]], queue[tail] = out[queue[head]] + 1, neighbours[at]
                    tail += 1
            head += 1
        return
    # Dijkstra. The bits of non-negative floats have the floats' order, so one heap serves both types.
    heap = np.empty((len(neighbours) + 1, 2), np.int64)
    waiting = push(heap, ZERO, ZERO, origin)
    while waiting:
        distance, vertex, waiting = pop(heap, waiting)
        for at in range(offsets[vertex], offsets[vertex + 1] if distance == out[vertex] else 0):
            length = weight[edges[at]]
            if follows_ways:
                if not length & (_ALONG if src[edges[at]] == vertex else _AGAINST):
                    continue
                length = 1
            total = extended(distance, length, floats)
            if total <= horizon and (out[neighbours[at]] == UNREACHED or total < out[neighbours[at]]):
                out[neighbours[at]] = total
                waiting = push(heap, waiting, total, int(neighbours[at]))


@dataclass(frozen=True)
class _Paths(Maintained, Divisible):
    source: int | str
    forward: bool
    backward: bool
    weighted: bool
    floats: bool
    follows_ways: bool
    horizon: float | None
    undirected: bool

    solve = _solve
    counts_repeats = False
    time_only = (NEIGHBOUR_VISITS,)

    @classmethod
    def of(cls, node: ShortestPaths) -> Self:
        ways = node.direction != "in", node.direction != "out"
        weights = node.weight is not None, node.result_type == types.FLOAT, node.follows_ways
        return cls(node.source, *ways, *weights, node.horizon, not node.schema.directed)

    @property
    def _farthest(self) -> int:
        """The horizon as a word."""
        if self.horizon is None:
            return int(TOO_FAR)
        return int(np.float64(self.horizon).view(np.int64)) if self.floats else int(self.horizon)

    def settings(self, codes: Codes) -> Settings:
        weights = self.weighted, self.floats, self.follows_ways
        return codes.find(self.source), self.forward, self.backward, *weights, self._farthest

    def weights(self, edges: pa.Table) -> Ints:
        values = numbers(edges[WEIGHT]) if self.weighted else NONE
        if not (usable := values >= 0).all():
            raise DataError(f"shortest_paths needs non-negative weights, and one is {values[~usable][0]}.")
        words: Ints = np.abs(values).view(np.int64)
        return words

    def column(self, codes: Codes, words: Ints) -> pa.Array:
        return self._distances(words)

    def _distances(self, words: Ints) -> pa.Array:
        if not self.floats and (words == TOO_FAR).any():
            raise DataError("A value cannot be computed: overflow in the length of a path. Cast the weight to DOUBLE.")
        return to_arrow(words.view(np.float64) if self.floats else words, words != UNREACHED)

    @property
    def visits_per_edge(self) -> int:
        return self.forward + self.backward

    def own_work(self, graph: SizedGraph) -> Terms:
        """An edge that leads both ways is in a second list.

        With weights, each vertex that is reached goes up and down a heap, of which a large one misses the cache.
        """
        vertices, edges = graph.vertices, graph.edges
        arcs = self.visits_per_edge * edges.cells / max(1.0, vertices.cells)
        # A guess: a search gets to half of the vertices, but soon dies out with less than an arc for each.
        reached = self.weighted * min(1.0, arcs) ** 4 / 2 * vertices.cells
        in_heap = reached * 2 * math.log2(2 + vertices.largest_snapshot) * (1 + graph.vertex_misses)
        return {NEIGHBOUR_VISITS: (self.visits_per_edge - 1) * edges.cells + in_heap}

    def isolated(self, codes: Codes) -> Ints:
        return np.where(np.arange(codes.size) == codes.find(self.source), 0, UNREACHED)

    def changes(self, codes: Codes, snapshots: int, edges: list[Ints], weight: Ints) -> Ints:
        length = weight if self.weighted else np.ones(len(edges[0]), np.int64)
        along = against = length
        if self.follows_ways:
            along, against = (np.where(weight & way, 1, CLOSED) for way in (_ALONG, _AGAINST))
        lengths = along if self.forward else None, against if self.backward else None
        return distance_changes(self.isolated(codes), snapshots, edges, lengths, self.floats, self._farthest)

    def upkeep(self, churn: Churn) -> Terms:
        """A vertex whose distance changes has its neighbours visited up to three times, on both sides of each edge."""
        return {"vertex_visits": _VISITS_PER_EVENT * churn.events + 6 * churn.changes * churn.degree}

    @property
    def takes_blocks_as_they_are(self) -> bool:
        return not self.weighted and (self.undirected or not self.backward)

    def in_blocks(self, engine: Engine, grid: Grid, parcels: Table, edges: Table, listed: Table | None) -> Table:
        if not self.takes_blocks_as_they_are:
            parcels = arcs_in_blocks(engine, grid, engine.map(partial(_arcs, self), edges), drops_repeats=True)
        program = Relaxing(self.source, self.floats, self._farthest, self._distances)
        return iterate(engine, grid, program, parcels, listed, id_type_of(edges))

    def checked(self, engine: Engine, name: str, vertices: Table) -> Table:
        """A source that lives has the distance 0, so one that never does leaves only NULLs."""
        if self.follows_ways:
            return vertices
        counts = engine.collect(engine.map(partial(_counts, slot(name)), engine.hold(vertices)))
        if pc.sum(counts["rows"]).as_py():
            warn(
                f"The source {self.source!r} is never alive in the ticks that were asked for, so {name!r} is all NULL.",
                is_true=not pc.sum(counts["values"]).as_py(),
            )
        return vertices


def _counts(column: str, table: pa.Table) -> pa.Table:
    return pa.table({"rows": [table.num_rows], "values": [table.num_rows - table[column].null_count]})


def _arcs(algorithm: _Paths, edges: pa.Table) -> pa.Table:
    """An arc for each way in which an edge is followed. A closed one leaves a loop, which keeps its tail alive."""
    edges = plain(edges)
    if algorithm.weighted:
        edges = edges.drop_columns([WEIGHT]).append_column(WEIGHT, to_arrow(algorithm.weights(edges)))
    arcs = []
    for way, is_taken, own in (
        (_ALONG, algorithm.forward, edges),
        (_AGAINST, algorithm.backward, reversed_arcs(edges)),
    ):
        if is_taken and algorithm.follows_ways:
            heads = pc.if_else(to_arrow(numbers(own[WEIGHT]) & way > 0), own["dst"], own["src"])
            arcs.append(table_of({SNAP: own[SNAP], "src": own["src"], "dst": heads}))
        elif is_taken:
            arcs.append(own)
    return pa.concat_tables(arcs)


METHODS = [
    *kernel_methods(ShortestPaths, "paths", _Paths),
    *block_methods(ShortestPaths, "paths", _Paths),
]
