"""Reading the rows of an archive's file that still count, as engines hold them."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from evograph.algebra import time, types
from evograph.algebra.logical import Span
from evograph.algebra.schema import Relation, Schema
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, numbers, table_of, take
from evograph.physical_ops.names import T0, T1, key_slots, slot
from evograph.physical_ops.values import to_working
from evograph.storage.archive.manifest import Part
from evograph.storage.archive.row_groups import Test, read_row_group, refusing_damage, wanted_row_groups

# Where a row is stored: the number of its file among the relation's, and its own in that file.
FILE, ROW = "in_file", "at_row"


@dataclass(frozen=True)
class PartReader:
    """It travels to the tasks. `schema` has the properties to read, and with `number` rows say where they are."""

    schema: Schema
    relation: Relation
    # All the columns that the archive has.
    stored: pa.Schema
    part: Part
    tests: list[Test]
    # As `pack_removed` gives it, or nothing.
    removed: bytes
    # Where the archive's open periods now begin and end.
    open_until: Span
    damage: str
    number: int | None = None

    def row_groups(
        self, source: Callable[[], Any], share: tuple[int, int] = (0, 1)
    ) -> Iterator[Callable[[], pa.Table]]:
        """A reader for each row group that may hold wanted rows. With a `share` (i, n), for every nth from the ith."""
        with refusing_damage(self.damage):
            metadata = parquet.read_metadata(source())
            groups = wanted_row_groups(metadata, self.tests)
        firsts = np.cumsum([0, *(metadata.row_group(at).num_rows for at in range(metadata.num_row_groups))])

        def read(group: int) -> pa.Table:
            with refusing_damage(self.damage):
                table = read_row_group(source(), metadata, group, self.schema.arrow(self.relation).names)
                return self.finished(table, slice(firsts[group], firsts[group + 1]))

        return (partial(read, group) for group in groups[share[0] :: share[1]])

    def finished(self, table: pa.Table, rows: slice | Ints) -> pa.Table:
        """From the columns that the file has, of these of its rows."""
        table = extended(self.part.open_at, self.open_until, for_engines(self.schema, self.relation, table))
        if self.number is not None:
            places = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
            table = table_of({**take(table, None), FILE: np.full(len(places), self.number), ROW: places})
        if self.removed and (is_removed := self._is_removed(rows)).any():
            return table_of(take(table, np.flatnonzero(~is_removed)))
        return table

    def empty(self) -> pa.Table:
        return self.finished(self.schema.arrow(self.relation).empty_table(), np.empty(0, np.int64))

    @cached_property
    def _bits(self) -> np.ndarray:
        return np.frombuffer(zlib.decompress(self.removed), np.uint8)

    def _is_removed(self, rows: slice | Ints) -> Flags:
        if not isinstance(rows, slice):
            return np.asarray(self._bits[rows >> 3] >> (rows & 7) & 1, np.bool_)
        flags = np.unpackbits(self._bits[rows.start // 8 : -(-rows.stop // 8)], bitorder="little")
        return flags[rows.start % 8 :][: rows.stop - rows.start].view(np.bool_)


def pack_removed(size: int, rows: Ints, earlier: bytes) -> bytes:
    """A bit for each of a file's `size` rows, set for these and for the `earlier` ones; compressed, with a checksum."""
    bits = np.frombuffer(zlib.decompress(earlier), np.uint8).copy() if earlier else np.zeros(-(-size // 8), np.uint8)
    np.bitwise_or.at(bits, rows >> 3, (1 << (rows & 7)).astype(np.uint8))
    return zlib.compress(bits.tobytes(), 1)


def extended(old: Span, new: Span, table: pa.Table) -> pa.Table:
    """A kernel that moves the bounds of periods that are at the `old` start or end to the `new` one."""
    columns = take(table, None)
    for name, before, after in zip((T0, T1), old, new, strict=True):
        if before is not None and after is not None and before != after:
            columns[name] = np.where((ticks := numbers(table[name])) == before, after, ticks)
    return table_of(columns)


def for_engines(schema: Schema, relation: Relation, table: pa.Table) -> pa.Table:
    """A file lacks the properties that came with later appends, or has them without a type."""
    shown, columns = schema.arrow(relation), {}
    names = [*key_slots(schema, relation), T0, T1, *map(slot, schema.properties(relation))]
    for name, field in zip(names, shown, strict=True):
        is_absent = field.name in schema.properties(relation) and (
            field.name not in table.column_names or table[field.name].type == types.NULL
        )
        columns[name] = to_working(pa.nulls(table.num_rows, field.type) if is_absent else table[field.name])
    for name in (T0, T1) if schema.resolution else ():
        micros = numbers(columns[name].cast(pa.timestamp("us")).cast(types.INT))
        columns[name] = time.floor_ticks(micros, str(schema.resolution))
    return table_of(columns)
