"""What an analytic gives the drivers: a compiled kernel for one snapshot, and a few facts about it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes, encode_dense, to_arrow
from evograph.engines.base import Engine, Table
from evograph.engines.jit import jit
from evograph.physical_ops.kernels.adjacency import Vertices as Vertices
from evograph.physical_ops.work import SizedGraph, Terms

Settings = tuple[Any, ...]
WEIGHT = "weight"
NONE = np.empty(0, np.int64)


def solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """The shape of a kernel, which takes this one's place in a driver.

    The snapshot's vertices are numbered from 0, and `ids` has their codes, which are in the order of their ids.
    The result is a 64-bit word for each vertex, floats by their bits, so that a driver need not know its type.
    """


@jit
def extend(
    ids: Ints, known: int, src: Vertices, dst: Vertices, place: Vertices, fresh: bool, out: Ints, kept: Ints
) -> int:
    """The shape of a kernel that updates `out` for new edges and the vertices from `known` on. This one declines.

    `place` has 1 + the number of each code. The two first rows of `kept` are the kernel's own, and stale if `fresh`.
    It lists the vertices that may have changed in the last row, and returns their count.
    """
    return -1


@dataclass(frozen=True)
class Algorithm:
    """It travels to the tasks, so it holds settings and no node."""

    solve: ClassVar[Callable[..., None]]
    # For snapshots in which nothing has died.
    extend: ClassVar[Callable[..., int] | None] = None
    # An edge that is listed twice changes the result.
    counts_repeats: ClassVar[bool] = True
    # It sums floats. Edges in one fixed order then give equal snapshots equal values, which merge.
    fixed_order: ClassVar[bool] = False
    # It makes neighbour lists and searches them. Each step then waits for the last, so a miss of the cache costs more.
    lists_neighbours: ClassVar[bool] = True
    # The terms of `own_work` that hold no memory.
    time_only: ClassVar[Collection[str]] = ()

    @classmethod
    def of(cls, node: Any) -> Self:
        return cls()

    def settings(self, codes: Codes) -> Settings:
        return ()

    def weights(self, edges: pa.Table) -> Ints:
        """The column `WEIGHT` as words, if the node has an `edge_weight`."""
        return NONE

    def column(self, codes: Codes, words: Ints) -> pa.Array:
        """The results, in their own type."""
        return to_arrow(words)

    def checked(self, engine: Engine, name: str, vertices: Table) -> Table:
        """A look at all results, for an answer that is right and still should not pass in silence."""
        return vertices

    def rounds(self, graph: SizedGraph, otherwise: float) -> float:
        """How often it passes over a snapshot, if its settings tell."""
        return otherwise

    @property
    def resumes(self) -> bool:
        """Whether the walk along a timeline hands `solve` the last snapshot's results in `out`, with 0 for none."""
        return False

    @property
    def visits_per_edge(self) -> int:
        return 1

    def own_work(self, graph: SizedGraph) -> Terms:
        """What it does beyond visiting the edges and the vertices."""
        return {}


def vertex_codes(edges: pa.Table, vertices: pa.Table | None) -> Codes:
    """Dense codes for src, dst and id."""
    return encode_dense(edges["src"], edges["dst"], *([] if vertices is None else [vertices["id"]]))
