"""How the edges of large snapshots are divided into blocks, and which block owns each vertex."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, whole
from evograph.physical_ops.dataset import BY_COLOURS, BY_SOURCE
from evograph.physical_ops.kernels.id_hashes import id_hashes

# A block of fewer edges costs more in messages than it saves, unless its snapshot would otherwise have very few blocks.
_LEAST_EDGES, _FEW_BLOCKS = 1 << 16, 9
# Three colours have six of the k^2 classes of edges between them, counting both directions.
_CLASSES_PER_TRIPLE = 6


class Shape(NamedTuple):
    """An arc is in the row of its tail and the column of its head, by their hashes. With one column that is 1D."""

    rows: int
    columns: int
    blocks: int
    # The first so many blocks own the vertices. An owner's vertices are all in one row, and in one column.
    owners: int

    @staticmethod
    def of(distribution: int, edges: float, block_edges: float) -> "Shape":
        count = max(2.0, edges / max(block_edges, min(_LEAST_EDGES, edges / _FEW_BLOCKS), 1.0))
        if distribution == BY_COLOURS:
            colours = max(3, math.ceil(math.sqrt(_CLASSES_PER_TRIPLE * count)))
            owners = colours * math.ceil(colours / _CLASSES_PER_TRIPLE)
            return Shape(colours, colours, math.comb(colours, 2) + math.comb(colours, 3), owners)
        rows, columns = (math.ceil(count), 1) if distribution == BY_SOURCE else (math.ceil(math.sqrt(count)),) * 2
        return Shape(rows, columns, rows * columns, rows * columns)

    def owner_of(self, ids: Column) -> Ints:
        return (id_hashes(whole(ids), 0) % np.uint64(self.owners)).astype(np.int64)

    def tail_owners(self, block: int) -> range:
        """Those whose vertices can be the tails of a block's arcs."""
        return range(block // self.columns, self.owners, self.rows)

    def head_owners(self, block: int) -> range:
        return range(block % self.columns, self.owners, self.columns)


@dataclass(frozen=True)
class Grid:
    """The shapes of the snapshots that are divided. Blocks are numbered through all of them."""

    snapshots: Ints
    shapes: tuple[Shape, ...]

    @property
    def firsts(self) -> Ints:
        """The number of each snapshot's first block, and then the count of all."""
        return np.cumsum([0, *(shape.blocks for shape in self.shapes)])

    @property
    def blocks(self) -> int:
        return sum(shape.blocks for shape in self.shapes)

    @property
    def owners(self) -> int:
        return sum(shape.owners for shape in self.shapes)

    @property
    def is_one_dimensional(self) -> bool:
        return all(shape.columns == 1 for shape in self.shapes)
