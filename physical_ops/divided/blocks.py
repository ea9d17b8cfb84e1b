"""The edges of large snapshots as blocks, each of which numbers its own vertices."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.schema import EDGES, ENDS, Schema
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, table_of, take, to_arrow, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import BY_COLOURS, Dataset
from evograph.physical_ops.divided.grid import Grid, Shape
from evograph.physical_ops.divided.parcels import Block, Mail, Parcel, delivered, groups, posted, superstep
from evograph.physical_ops.drivers.algorithm import NONE, WEIGHT, Vertices
from evograph.physical_ops.kernels.snapshots import add_up
from evograph.physical_ops.kernels.sorting import order_by, permute, sort_rows, starts
from evograph.physical_ops.names import SNAP, TICK, same

# The kinds of parcel: a table of edges; a block's `Arcs`; a table of vertex rows; and ids with their results.
EDGE_ROWS, ARCS, LISTED, RESULTS = "edge rows", "arcs", "listed", "results"


class Ends(NamedTuple):
    """The tails or the heads of a block's arcs."""

    # The distinct ones, in order of owner and id; and where those of each possible owner begin, and then their count.
    ids: pa.Array
    offsets: Ints
    # For each arc, the position of its own.
    numbers: Vertices

    def of_owner(self, at: int) -> pa.Array:
        """A copy, since a slice would be pickled with all of its array."""
        return pa.concat_arrays([self.ids[self.offsets[at] : self.offsets[at + 1]]])


class Arcs(NamedTuple):
    """In order of head and tail. `weights` are words, or none."""

    tails: Ends
    heads: Ends
    weights: Ints


@dataclass(frozen=True)
class Blocks:
    """A layout beside RG's edges, for those of its snapshots that are too large for a task."""

    # The table that it was made from, and to which it is true.
    edges: Table
    grid: Grid
    # Each block's `Arcs`; or by colours, its edge rows.
    parcels: Table


def blocks_of(engine: Engine, schema: Schema, data: Dataset, distribution: int, block_edges: float) -> Blocks:
    """An undirected edge is an arc each way. Only counting the snapshots' edges is done at once."""
    edges = engine.hold(data.rows[EDGES])
    pairs = engine.project(edges, same([SNAP, *ENDS]))
    if len(data.bounds) == 2:
        counted = table_of({TICK: np.zeros(1, np.int64), "edges": np.array([engine.count(edges)])})
    else:
        counted = add_up(engine.summarize(_counts, add_up, pairs, [TICK]))
    sizes, copies = numbers(counted["edges"]), 1 + (not schema.directed and distribution != BY_COLOURS)
    is_large = sizes > block_edges
    shapes = tuple(Shape.of(distribution, copies * size, block_edges) for size in sizes[is_large].tolist())
    grid = Grid(numbers(counted[TICK])[is_large], shapes)
    if distribution == BY_COLOURS:
        parcels = delivered(engine, grid, posted(engine, grid, _to_colours, pairs))
    else:
        arcs = pairs if schema.directed else engine.map(both_ways, pairs)
        parcels = arcs_in_blocks(engine, grid, arcs, drops_repeats=not schema.has_keys)
    return Blocks(edges, grid, parcels)


def _counts(edges: pa.Table) -> pa.Table:
    counts = np.bincount(numbers(edges[SNAP]))
    return table_of({TICK: np.flatnonzero(counts), "edges": counts[counts > 0]})


def id_type_of(edges: Table) -> pa.DataType:
    return types.declared(edges.schema.field("src").type)


def reversed_arcs(arcs: pa.Table) -> pa.Table:
    return table_of({**take(arcs, None), "src": arcs["dst"], "dst": arcs["src"]})


def both_ways(edges: pa.Table) -> pa.Table:
    """A self-loop stays one arc."""
    return pa.concat_tables([edges, reversed_arcs(edges).filter(pc.not_equal(edges["src"], edges["dst"]))])


def arcs_in_blocks(engine: Engine, grid: Grid, arcs: Table, *, drops_repeats: bool) -> Table:
    """Each block's `Arcs`, from rows that may have a `WEIGHT` of words."""
    rows = delivered(engine, grid, posted(engine, grid, _to_cells, arcs))
    return superstep(engine, grid, partial(_indexed, drops_repeats), rows, stays=True)


def _to_cells(shape: Shape, arcs: pa.Table) -> Iterator[Parcel]:
    cells = shape.owner_of(arcs["src"]) % shape.rows
    if shape.columns > 1:
        cells = cells * shape.columns + shape.owner_of(arcs["dst"]) % shape.columns
    return (Parcel(cell, EDGE_ROWS, table_of(take(arcs, rows))) for cell, rows in groups(cells))


def _indexed(drops_repeats: bool, block: Block, mail: Mail) -> Iterator[Parcel]:
    rows, shape = pa.concat_tables(content for _, content in mail[EDGE_ROWS]), block.shape
    tails = _ends(shape, shape.tail_owners(block.number), rows["src"])
    heads = _ends(shape, shape.head_owners(block.number), rows["dst"])
    ends, weights = [heads.numbers.astype(np.int64), tails.numbers.astype(np.int64)], NONE
    if WEIGHT in rows.column_names:
        *ends, weights = permute([*ends, numbers(rows[WEIGHT])], order_by(ends))
    else:
        ends = sort_rows(ends)
        ends = permute(ends, np.flatnonzero(starts(ends))) if drops_repeats else ends
    heads, tails = (own._replace(numbers=end.astype(np.uint32)) for own, end in zip((heads, tails), ends, strict=True))
    yield Parcel(block.number, ARCS, Arcs(tails, heads, weights))


def _ends(shape: Shape, owners: Sequence[int], ids: pa.ChunkedArray) -> Ends:
    encoded = whole(ids).dictionary_encode()
    distinct, owner = encoded.dictionary, shape.owner_of(encoded.dictionary)
    by_id = numbers(pc.sort_indices(distinct)).astype(np.int64)
    [order] = permute([by_id], order_by([owner[by_id]]))
    rank = np.empty(len(order), np.uint32)
    rank[order] = np.arange(len(order))
    offsets = np.searchsorted(owner[order], [*owners, shape.owners])
    return Ends(distinct.take(to_arrow(order)), offsets, rank[numbers(encoded.indices)])


def colour_sets(colours: int) -> list[tuple[int, ...]]:
    """What each block stands for: first the pairs of colours, and then the triples."""
    return [*itertools.combinations(range(colours), 2), *itertools.combinations(range(colours), 3)]


def _to_colours(shape: Shape, edges: pa.Table) -> Iterator[Parcel]:
    """An edge between two colours goes to every set that has both, and one within a colour to every pair with it."""
    one, other = (shape.owner_of(edges[end]) % shape.rows for end in ENDS)
    classes = dict(groups(np.minimum(one, other) * shape.rows + np.maximum(one, other)))
    tables = {divmod(label, shape.rows): table_of(take(edges, rows)) for label, rows in classes.items()}
    for block, colours in enumerate(colour_sets(shape.rows)):
        inner = [(colour, colour) for colour in colours] if len(colours) == 2 else []
        for own in (own for own in [*itertools.combinations(colours, 2), *inner] if own in tables):
            yield Parcel(block, EDGE_ROWS, tables[own])


def to_owners(shape: Shape, vertices: pa.Table) -> Iterator[Parcel]:
    return (Parcel(to, LISTED, table_of(take(vertices, rows))) for to, rows in groups(shape.owner_of(vertices["id"])))


def numbered_together(lists: Iterable[pa.Array]) -> tuple[pa.Array, list[Vertices]]:
    """The distinct ids of several lists, in order of first appearance, and each list as positions among them."""
    lists = list(lists)
    encoded = pa.concat_arrays(lists).dictionary_encode()
    cuts = np.cumsum([len(each) for each in lists])[:-1]
    return encoded.dictionary, np.split(numbers(encoded.indices).view(np.uint32), cuts)
