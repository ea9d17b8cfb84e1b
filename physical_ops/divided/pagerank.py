"""PageRank on a divided snapshot. It takes the very steps that one task would."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.engines.arrays import Numbers, to_arrow
from evograph.engines.jit import in_numpy, jit
from evograph.physical_ops.divided.blocks import Arcs
from evograph.physical_ops.divided.rounds import VertexProgram, Wires
from evograph.physical_ops.drivers.algorithm import Vertices


class _Ranks(NamedTuple):
    """They begin at 1 and sum to the number of vertices, which no owner knows at first."""

    rank: Numbers
    dangles: Numbers
    # For each block's tails: the part of the vertex's rank that an arc of weight 1 carries there.
    shares: list[Numbers]
    steps: int = 0
    change: float = np.inf


@dataclass(frozen=True)
class Ranking(VertexProgram):
    damping: float
    steps: int
    # It stops once a step changes less than this.
    settled: float

    needs_all_vertices = True

    def prepared(self, arcs: Arcs) -> tuple[Numbers, Numbers]:
        """Each weight over its tail's largest in this block, so that no sum overflows; that largest, and the sum."""
        tails, size, weights = arcs.tails.numbers, len(arcs.tails.ids), arcs.weights.view(np.float64)
        if not len(weights):
            return weights, np.column_stack([np.ones(size), np.bincount(tails, minlength=size)])
        largest = np.zeros(size)
        np.maximum.at(largest, tails, weights)
        weights = _ratio(weights, largest[tails])
        return weights, np.column_stack([largest, np.bincount(tails, weights, size)])

    def first_state(self, ids: pa.Array, tails: Sequence[tuple[Vertices, Numbers]]) -> _Ranks:
        largest, fanout = np.zeros(len(ids)), np.zeros(len(ids))
        for own, facts in tails:
            largest[own] = np.maximum(largest[own], facts[:, 0])
        scales = [_ratio(facts[:, 0], largest[own]) for own, facts in tails]
        for (own, facts), scale in zip(tails, scales, strict=True):
            fanout[own] += scale * facts[:, 1]
        shares = [_ratio(scale, fanout[own]) for (own, _), scale in zip(tails, scales, strict=True)]
        return _Ranks(np.ones(len(ids)), fanout == 0, shares)

    def values(self, state: _Ranks, tails: Sequence[Vertices]) -> tuple[list[Numbers], Numbers]:
        sums = np.array([len(state.rank), state.rank[state.dangles].sum(), state.change])
        return [state.rank[own] * share for own, share in zip(tails, state.shares, strict=True)], sums

    def offers(self, wires: Wires, values: Numbers) -> Numbers:
        return _inflows(wires.tails, wires.heads, wires.weights, values, np.zeros(wires.head_offsets[-1]))

    def next_state(self, state: _Ranks, offers: Sequence[tuple[Vertices, Numbers]], sums: Numbers) -> _Ranks | None:
        count, dangling, change = sums
        if state.steps == self.steps or change <= self.settled * count:
            return None
        inflow = np.zeros(len(state.rank))
        for own, values in offers:
            inflow[own] += values
        rank = 1 - self.damping + self.damping * (dangling / count + inflow)
        return state._replace(rank=rank, steps=state.steps + 1, change=float(np.abs(rank - state.rank).sum()))

    def results(self, state: _Ranks, sums: Numbers) -> pa.Array:
        return to_arrow(state.rank / sums[0])


def _ratio(part: Numbers, whole: Numbers) -> Numbers:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)


@jit
def _inflows(tails: Vertices, heads: Vertices, weights: Numbers, values: Numbers, inflow: Numbers) -> Numbers:
    """Add what each arc carries to its head. O(m)."""
    for arc in range(len(tails)):
        inflow[heads[arc]] += values[tails[arc]] * (weights[arc] if len(weights) else 1.0)
    return inflow


@in_numpy(_inflows)
def _inflows_in_numpy(tails: Vertices, heads: Vertices, weights: Numbers, values: Numbers, inflow: Numbers) -> Numbers:
    return inflow + np.bincount(heads, values[tails] * (weights if len(weights) else 1.0), len(inflow))
