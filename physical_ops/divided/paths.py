"""Shortest paths on a divided snapshot: Bellman-Ford, from the vertices whose distance fell in the round before."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, Numbers, numbers
from evograph.engines.jit import jit
from evograph.physical_ops.divided.rounds import VertexProgram, Wires
from evograph.physical_ops.drivers.algorithm import Vertices
from evograph.physical_ops.kernels.distances import UNREACHED, extended


class _Distances(NamedTuple):
    # As words. Without a sign, UNREACHED is the largest.
    distance: Ints
    is_fresh: Flags


@dataclass(frozen=True)
class Relaxing(VertexProgram):
    source: int | str
    floats: bool
    # The horizon, as a word.
    farthest: int
    column: Callable[[Ints], pa.Array]

    def first_state(self, ids: pa.Array, tails: Sequence[tuple[Vertices, Numbers]]) -> _Distances:
        is_source = numbers(pc.equal(ids, self.source))
        return _Distances(np.where(is_source, 0, UNREACHED), is_source)

    def values(self, state: _Distances, tails: Sequence[Vertices]) -> tuple[list[Numbers], Numbers]:
        fresh = np.where(state.is_fresh, state.distance, UNREACHED)
        return [fresh[own] for own in tails], np.array([np.count_nonzero(state.is_fresh)])

    def offers(self, wires: Wires, values: Numbers) -> Numbers:
        nearest = np.full(wires.head_offsets[-1], UNREACHED)
        return _relax(wires.tails, wires.heads, wires.weights, self.floats, self.farthest, values, nearest)

    def next_state(
        self, state: _Distances, offers: Sequence[tuple[Vertices, Numbers]], sums: Numbers
    ) -> _Distances | None:
        if not sums[0]:
            return None
        distance = state.distance.view(np.uint64).copy()
        for own, values in offers:
            distance[own] = np.minimum(distance[own], values.view(np.uint64))
        return _Distances(distance.view(np.int64), distance.view(np.int64) != state.distance)

    def results(self, state: _Distances, sums: Numbers) -> pa.Array:
        return self.column(state.distance)


@jit
def _relax(
    tails: Vertices, heads: Vertices, weights: Ints, floats: bool, farthest: int, known: Ints, nearest: Ints
) -> Ints:
    """The least distance that an arc offers each head, within the horizon. O(m)."""
    for arc in range(len(tails)):
        if known[tails[arc]] != UNREACHED:
            total = extended(known[tails[arc]], weights[arc] if len(weights) else 1, floats)
            if total <= farthest and (nearest[heads[arc]] == UNREACHED or total < nearest[heads[arc]]):
                nearest[heads[arc]] = total
    return nearest
