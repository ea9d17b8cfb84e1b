"""Blocks work in supersteps: each reads the parcels that were sent to it, and sends others (Valiant's BSP).

A parcel is one row of a table, with arrays as its content. So an engine moves a row for each pair of blocks, and none
for each edge or vertex.
"""

import pickle
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, plain, table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops.divided.grid import Grid, Shape
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.names import PART, SNAP

_SENDER, _KIND, _CONTENT = "sender", "kind", "content"
_SCHEMA = pa.schema([(PART, pa.int64()), (_SENDER, pa.int64()), (_KIND, pa.string()), (_CONTENT, pa.binary())])
# The sender of parcels that are made from a table's rows.
_NOBODY = -1


class Block(NamedTuple):
    snapshot: int
    shape: Shape
    # Among those of its snapshot, as are the blocks that it sends to.
    number: int


class Parcel(NamedTuple):
    to: int
    kind: str
    content: Any


# For each kind, the senders and the contents. They are in order of sender, so sums of floats are repeatable.
Mail = Mapping[str, list[tuple[int, Any]]]
Program = Callable[[Block, Mail], Iterable[Parcel]]


def groups(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each label, in order, with the positions that have it."""
    ordered, positions = permute([labels, np.arange(len(labels))], order_by([labels]))
    heads = np.flatnonzero(starts([ordered]))
    return zip(ordered[heads].tolist(), np.split(positions, heads[1:]), strict=False)


def posted(engine: Engine, grid: Grid, address: Callable[[Shape, pa.Table], Iterable[Parcel]], rows: Table) -> Table:
    """The parcels that `address` makes of the rows of each divided snapshot, a batch at a time."""
    return engine.map(partial(_posted, grid, address), rows)


def _posted(grid: Grid, address: Callable[[Shape, pa.Table], Iterable[Parcel]], table: pa.Table) -> pa.Table:
    rows, firsts, sent = plain(table.drop_columns([SNAP])), grid.firsts, []
    for snapshot, positions in groups(numbers(table[SNAP])):
        at = int(np.searchsorted(grid.snapshots, snapshot))
        if snapshot in grid.snapshots[at : at + 1]:
            own = rows if len(positions) == len(rows) else table_of(take(rows, positions))
            sent += [_row(firsts[at], _NOBODY, parcel) for parcel in address(grid.shapes[at], own)]
    return _table(sent)


def to_all(engine: Engine, grid: Grid, kind: str, content: Any) -> Table:
    return engine.adopt(_table([_row(0, _NOBODY, Parcel(block, kind, content)) for block in range(grid.blocks)]))


def delivered(engine: Engine, grid: Grid, *parcels: Table) -> Table:
    """The parcels, where their blocks are. If that is held, they stay there for all later supersteps."""
    return engine.exchange(engine.concat(parcels) if parcels[1:] else parcels[0], [PART], groups=grid.blocks)


def superstep(
    engine: Engine, grid: Grid, program: Program, here: Table, *arriving: Table, stays: bool = False
) -> Table:
    """What each block sends, given the parcels that were `delivered` and any others. With `stays`, only to itself."""
    sent = engine.apply(partial(_run, grid, program), *((table, [PART]) for table in (here, *arriving)), numbered=True)
    return sent if stays else engine.map(_same, sent)


def received(
    engine: Engine, grid: Grid, read: Callable[[Block | None, Mail], pa.Table], single: Table, others: Table | None
) -> Table:
    """The rows that each block makes of its one parcel, and any `others`. For no block, `read` gives their columns."""
    if others is None:
        return engine.map(partial(_read, grid, read), single)
    here = delivered(engine, grid, single, others)
    return engine.map(_same, engine.apply(partial(_read, grid, read), (here, [PART]), numbered=True))


def of_kinds(engine: Engine, parcels: Table, *kinds: str) -> Table:
    return engine.map(partial(_of_kinds, kinds), parcels)


def in_turn(first: Program, second: Program, block: Block, mail: Mail) -> Iterable[Parcel]:
    """Two programs in one superstep, where the first sends only to its own block."""
    between = defaultdict(list, mail)
    for parcel in list(first(block, mail)):
        between[parcel.kind] = [(block.number, parcel.content)]
    return second(block, between)


def _same(table: pa.Table) -> pa.Table:
    """The rows no longer are where their grouping column says."""
    return table


def _of_kinds(kinds: Collection[str], parcels: pa.Table) -> pa.Table:
    return parcels.filter(pc.is_in(parcels[_KIND], pa.array(kinds)))


def _row(first: int, sender: int, parcel: Parcel) -> tuple[int, int, str, bytes]:
    return int(first + parcel.to), sender, parcel.kind, pickle.dumps(parcel.content, pickle.HIGHEST_PROTOCOL)


def _table(rows: list[tuple[int, int, str, bytes]]) -> pa.Table:
    return pa.table(list(map(list, zip(*rows, strict=True))), _SCHEMA) if rows else _SCHEMA.empty_table()


def _mailboxes(grid: Grid, tables: Iterable[pa.Table]) -> Iterator[tuple[int, Block, Mail]]:
    """Each block that has parcels, with the number of its snapshot's first. Only one block's are unpacked at a time."""
    parcels, firsts = pa.concat_tables(tables), grid.firsts
    senders, kinds, contents = parcels[_SENDER].to_pylist(), parcels[_KIND].to_pylist(), parcels[_CONTENT]
    for part, rows in groups(numbers(parcels[PART])):
        at, mail = int(np.searchsorted(firsts, part, "right")) - 1, defaultdict(list)
        for row in sorted(rows.tolist(), key=senders.__getitem__):
            mail[kinds[row]].append((senders[row], pickle.loads(contents[row].as_buffer())))
        yield int(firsts[at]), Block(int(grid.snapshots[at]), grid.shapes[at], part - int(firsts[at])), mail


def _run(grid: Grid, program: Program, *tables: pa.Table) -> pa.Table:
    boxes = _mailboxes(grid, tables)
    return _table([_row(first, block.number, each) for first, block, mail in boxes for each in program(block, mail)])


def _read(grid: Grid, read: Callable[[Block | None, Mail], pa.Table], table: pa.Table) -> pa.Table:
    found = [read(block, mail) for _, block, mail in _mailboxes(grid, [table])]
    return pa.concat_tables(found) if found else read(None, defaultdict(list))
