"""What the planner expects of a graph whose large snapshots are divided."""

import math
from typing import NamedTuple

from evograph.physical_ops.dataset import BY_COLOURS, BY_SOURCE
from evograph.physical_ops.divided.grid import Shape
from evograph.physical_ops.work import TASK_BYTES_PER_ROW, Sizes

# A block is sent as one value, which may not pass 2 GiB.
_MOST_BLOCK_ROWS = 1 << 24


class Division(NamedTuple):
    # A snapshot with more edges is divided, into blocks of about so many.
    block_edges: float
    # That of the largest snapshot.
    shape: Shape
    # Over all snapshots: the edges in blocks, and the copies of vertices there that are not with their owner.
    edges: float
    mirrors: float
    # What the block of the vertex with the most edges holds for it.
    hub_bytes: float


def division(sizes: Sizes, distribution: int) -> Division:
    graph = sizes.inputs[0]
    edges, vertices = (max(1.0, each.largest_snapshot) for each in (graph.edges, graph.vertices))
    block_edges = min(sizes.task_memory / TASK_BYTES_PER_ROW, _MOST_BLOCK_ROWS) * edges / (edges + vertices)
    copies = 1 + (not graph.schema.directed and distribution != BY_COLOURS)
    shape = Shape.of(distribution, copies * edges, block_edges)
    if distribution == BY_COLOURS:
        return Division(
            block_edges, shape, graph.edges.cells * (shape.rows - 1), graph.vertices.cells * shape.rows, 0.0
        )

    def ends(lines: int) -> float:
        """The arcs' distinct ends, if a vertex's fall into so many blocks at random."""
        cells = lines * max(1.0, graph.vertices.cells)
        return -cells * math.expm1(-copies * graph.edges.cells / cells)

    mirrors = ends(shape.rows) + (distribution != BY_SOURCE) * ends(shape.columns)
    # No degree passes the root of the sum of all squared degrees. A grid spreads a vertex's arcs over a row.
    hub = min(vertices, 2 * edges * math.sqrt(graph.size.skew / vertices)) * (distribution == BY_SOURCE)
    return Division(block_edges, shape, copies * graph.edges.cells, mirrors, hub * TASK_BYTES_PER_ROW)
