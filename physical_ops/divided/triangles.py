"""Triangles of a divided snapshot, by colours (Park and Chung's triangle type partition, 2013).

Vertices get k colours by their hashes. A block for each three colours has the edges between them, and so the triangles
with all three. One for each two has the edges within them too, and finds the rest. So each edge is in k - 1 blocks.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.schema import ENDS
from evograph.algebra.time import Ints
from evograph.engines.arrays import to_arrow, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.divided.blocks import EDGE_ROWS, RESULTS, colour_sets, numbered_together
from evograph.physical_ops.divided.grid import Grid
from evograph.physical_ops.divided.parcels import Block, Mail, Parcel, delivered, groups, superstep
from evograph.physical_ops.drivers.algorithm import NONE, Vertices
from evograph.physical_ops.kernels.adjacency import simple_adjacency

_COUNTS = "counts"
# A kernel of the shape of `algorithm.solve`, which counts the triangles at each vertex.
Solver = Callable[..., None]


def triangles(engine: Engine, grid: Grid, solve: Solver, as_clustering: bool, edges: Table) -> Table:
    """Each owner's `RESULTS`."""
    counts = delivered(engine, grid, superstep(engine, grid, partial(_counted, solve), edges))
    return superstep(engine, grid, partial(_summed, as_clustering), counts)


def _counted(solve: Solver, block: Block, mail: Mail) -> Iterator[Parcel]:
    """For each vertex, the triangles and the neighbours that this block answers for."""
    edges, shape = pa.concat_tables(content for _, content in mail[EDGE_ROWS]), block.shape
    ids, (src, dst) = numbered_together(whole(edges[end]) for end in ENDS)
    colours, owner = colour_sets(shape.rows)[block.number], shape.owner_of(ids)
    found, degree = _triangles(solve, len(ids), src, dst), np.zeros(len(ids), np.int64)
    if len(colours) == 2:
        # What lies within one colour is in all its pairs, and counts in the one with the next colour.
        colour, others = owner % shape.rows, [each for each in colours if (each + 1) % shape.rows not in colours]
        is_others = (colour[src] == colour[dst]) & np.isin(colour, others)[src]
        found -= _triangles(solve, len(ids), src[is_others], dst[is_others])
        degree = simple_adjacency(len(ids), src[~is_others], dst[~is_others])[2]
    told = np.arange(len(ids)) if len(colours) == 2 else np.flatnonzero(found)
    for to, rows in groups(owner[told]):
        own = told[rows]
        yield Parcel(to, _COUNTS, (ids.take(to_arrow(own)), found[own], degree[own]))


def _triangles(solve: Solver, size: int, src: Vertices, dst: Vertices) -> Ints:
    found = np.empty(size, np.int64)
    solve((False,), np.arange(size), src, dst, NONE, found)
    return found


def _summed(as_clustering: bool, block: Block, mail: Mail) -> Iterator[Parcel]:
    counts = [content for _, content in mail[_COUNTS]]
    ids, positions = numbered_together(own for own, _, _ in counts)
    found, degree = np.zeros(len(ids), np.int64), np.zeros(len(ids), np.int64)
    for own, (_, triangles_there, neighbours) in zip(positions, counts, strict=True):
        found[own] += triangles_there
        degree[own] += neighbours
    values = 2 * found / np.maximum(1, degree * (degree - 1)) if as_clustering else found
    yield Parcel(block.number, RESULTS, (ids, to_arrow(values)))
