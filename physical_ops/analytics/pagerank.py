"""PageRank, by NetworkX's formula."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from evograph.algebra.functions import literal
from evograph.algebra.operators.analytics import PageRank
from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes, to_arrow
from evograph.engines.base import Engine, Table
from evograph.engines.jit import jit
from evograph.physical_ops.drivers.algorithm import Algorithm, Settings, Vertices
from evograph.physical_ops.drivers.methods import ByJoins, arcs_of, kernel_methods
from evograph.physical_ops.sql.dialects import constant

# A guess: the share of the steps that guarantee a tolerance in which it is met.
_SETTLES_EARLY = 0.5
_FIRST_RANKS = """
    WITH sizes AS (SELECT snap, count(*) AS n FROM vertices GROUP BY snap),
    fanouts AS (SELECT snap, src, count(*) AS fanout FROM arcs GROUP BY snap, src)
    SELECT v.snap, v.id, n, fanout, 1e0 / n AS val, 1e0 AS moved
    FROM vertices v JOIN sizes s ON v.snap = s.snap LEFT JOIN fanouts f ON v.snap = f.snap AND v.id = f.src
"""
_NEXT_RANKS = """
    WITH inflows AS (
        SELECT a.snap, a.dst, sum(r.val / r.fanout) AS inflow
        FROM arcs a JOIN ranks r ON a.snap = r.snap AND a.src = r.id GROUP BY a.snap, a.dst
    ), danglers AS (
        SELECT snap, sum(CASE WHEN fanout IS NULL THEN val ELSE 0e0 END) AS dangling FROM ranks GROUP BY snap
    ), stepped AS (
        SELECT r.snap, r.id, n, fanout, val AS old, (1 - {d} + {d} * dangling) / n + {d} * coalesce(inflow, 0) AS val
        FROM ranks r JOIN danglers d ON r.snap = d.snap LEFT JOIN inflows i ON r.snap = i.snap AND r.id = i.dst
    )
    SELECT snap, id, n, fanout, val, abs(val - old) AS moved FROM stepped
"""


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Power iteration. The ranks sum to 1 after every step, each of which is O(n + m)."""
    undirected, damping, steps, settled = settings
    n, rank = len(out), out.view(np.float64)
    spread, share, inflow = np.zeros(n), np.empty(n), np.zeros(n)
    for edge in range(len(src)):
        spread[src[edge]] += 1
        if undirected and src[edge] != dst[edge]:
            spread[dst[edge]] += 1
    dangling = 0.0
    for vertex in range(n):
        spread[vertex] = 1 / spread[vertex] if spread[vertex] else 0.0
        rank[vertex], share[vertex] = 1 / n, spread[vertex] / n
        dangling += 0.0 if spread[vertex] else 1 / n
    for _ in range(steps):
        for edge in range(len(src)):
            inflow[dst[edge]] += share[src[edge]]
        for edge in range(len(src) if undirected else 0):
            inflow[src[edge]] += share[dst[edge]] * (src[edge] != dst[edge])
        base = (1 - damping + damping * dangling) / n
        change = dangling = 0.0
        for vertex in range(n):
            value = base + damping * inflow[vertex]
            change += abs(value - rank[vertex])
            dangling += value * (spread[vertex] == 0)
            rank[vertex], share[vertex], inflow[vertex] = value, value * spread[vertex], 0.0
        if change <= settled:
            break


@dataclass(frozen=True)
class _PageRank(Algorithm):
    undirected: bool
    damping: float
    steps: int
    # It stops once a step changes less than this; never, if it is negative.
    settled: float = -1.0

    solve = _solve
    fixed_order = True

    @classmethod
    def of(cls, node: PageRank) -> Self:
        """Each step shrinks the error by the damping d.

        So the error is at most 2 d^k after k steps, and at most d / (1 - d) times the last step's change.
        """
        undirected, damping = not node.schema.directed, node.damping
        if node.iterations is not None or damping == 0:
            return cls(undirected, damping, node.iterations or 0)
        steps = math.ceil(math.log(min(node.tolerance / 2, 1)) / math.log(damping))
        return cls(undirected, damping, steps, node.tolerance * (1 - damping) / damping)

    def settings(self, codes: Codes) -> Settings:
        return self.undirected, self.damping, self.steps, self.settled

    def column(self, codes: Codes, words: Ints) -> pa.Array:
        return to_arrow(words.view(np.float64))

    def rounds(self, otherwise: float) -> float:
        return self.steps * (1.0 if self.settled < 0 else _SETTLES_EARLY)

    @property
    def visits_per_edge(self) -> int:
        return 1 + self.undirected


def _by_joins(engine: Engine, algorithm: _PageRank, vertices: Table, edges: Table) -> Table:
    arcs = arcs_of(engine, edges, forward=True, backward=algorithm.undirected)
    ranks = engine.hold(engine.sql(_FIRST_RANKS, vertices=vertices, arcs=arcs))
    steps, settled = algorithm.steps, algorithm.settled
    step = _NEXT_RANKS.format(d=constant(literal(algorithm.damping), engine.dialect))
    unsettled = f"SELECT snap FROM ranks GROUP BY snap HAVING sum(moved) > {constant(literal(settled), engine.dialect)}"
    for _ in range(steps):
        ranks = engine.hold(engine.sql(step, ranks=ranks, arcs=arcs))
        if settled >= 0 and not engine.count(engine.sql(unsettled, ranks=ranks)):
            break
    return ranks


METHODS = [
    *kernel_methods(PageRank, "pagerank", _PageRank),
    ByJoins(PageRank, "RG", "pagerank_by_joins", _PageRank, _by_joins),
]
