"""Files as Spark hands them to a worker: whole, in runs of lines, or as Parquet's rows.

Each way ends in the readers that the driver uses, so a file means the same wherever it is read.
"""

import itertools
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.errors import DataError, EvographError
from evograph.engines.arrays import numbers, whole
from evograph.engines.spark_tasks import Batches, joined
from evograph.storage import diagnose
from evograph.storage.readers import delimited, json_rows, unpacking
from evograph.storage.readers.arrow_tables import typed
from evograph.storage.readers.files import PARQUET, read_content
from evograph.storage.readers.layout import Layout, layout_of
from evograph.storage.readers.partitions import with_partitions
from evograph.storage.readers.raw import FileOptions, Raw
from evograph.storage.sources import File

# Row numbers leave this many to each stored byte, which is more lines than gzip can pack into one.
ROWS_PER_BYTE = 1 << 10
_BLOCK_BYTES = 1 << 23


@dataclass(frozen=True)
class Piece:
    """Some consecutive rows of a file, or why they cannot be read. `start` numbers the first within the file."""

    key: int
    start: int
    raw: Raw | EvographError
    checksum: int = 0


class Source(Protocol):
    """Reads a partition whose first column has the key of each row's file."""

    def __call__(self, batches: Batches) -> Iterator[Piece]: ...


@dataclass(frozen=True)
class WholeFiles:
    """From rows of (key, content)."""

    files: Mapping[int, File]
    options: FileOptions
    relation: str

    def __call__(self, batches: Batches) -> Iterator[Piece]:
        for key, content in itertools.chain.from_iterable(zip(*batch.columns, strict=True) for batch in batches):
            yield from self.pieces(key.as_py(), content.as_py())

    def pieces(self, key: int, content: bytes) -> Iterator[Piece]:
        start, checksum = 0, zlib.crc32(content)
        try:
            for raw in read_content(self.files[key], content, self.options, self.relation):
                yield Piece(key, start, raw, checksum)
                # A packed file with no rows still has a place of its own.
                start += raw.rows.num_rows + 1
        except EvographError as error:
            yield Piece(key, start, error)


@dataclass(frozen=True)
class ParquetRows:
    """From rows of (key, row index, the files' columns), which get the names and types of `schema`."""

    files: Mapping[int, File]
    schema: pa.Schema

    def __call__(self, batches: Batches) -> Iterator[Piece]:
        for table in joined(batches):
            keys, index = numbers(table[0]), numbers(table[1])
            for run in _runs(keys, index - np.arange(len(index))):
                columns = table.select(range(2, table.num_columns))[run]
                yield self.piece(int(keys[run.start]), int(index[run.start]), columns)

    def piece(self, key: int, start: int, table: pa.Table) -> Piece:
        file = self.files[key]
        columns = [
            pa.nulls(len(column)) if type_ == pa.null() else column.cast(type_)
            for column, type_ in zip(table.columns, self.schema.types, strict=True)
        ]
        raw = with_partitions(typed(pa.table(columns, self.schema.names), file.path, "Parquet"), file.folders)
        return Piece(key, start, replace(raw, place=lambda row: raw.place(start + row)))


def _runs(*columns: np.ndarray) -> list[slice]:
    """The stretches in which no column changes."""
    changes = np.flatnonzero(np.logical_or.reduce([np.diff(column) != 0 for column in columns])) + 1
    return [slice(*ends) for ends in itertools.pairwise([0, *changes.tolist(), len(columns[0])])]


@dataclass(frozen=True)
class Split:
    """What a look at one of Spark's splits of a large file finds."""

    key: int
    offset: int
    lines: int
    # No quoted value reaches beyond it, and its encoding is known.
    is_closed: bool
    is_decodable: bool
    # Only the first split can tell these. No format means that the file must be read whole.
    format: Literal["parquet", "json", "delimited"] | None = None
    layout: Layout | None = None


@dataclass(frozen=True)
class LargeText:
    """What the reader of any block must know of the whole file."""

    file: File
    first: Split
    # For each split's offset, the lines before it.
    lines_before: Mapping[int, int] = field(default_factory=dict)


def look_at_splits(options: FileOptions, batches: Batches) -> Iterator[Split]:
    """From rows of (key, the split's offset, line)."""
    for (key, offset), blocks in _splits(batches):
        found = Split(key, offset, 0, is_closed=True, is_decodable=True)
        for data in blocks:
            lines, text = data.count(b"\n"), _decoded(data, options)
            if not offset and not found.lines:
                found = _with_format(found, data, text, options)
            found = replace(
                found,
                lines=found.lines + lines,
                is_closed=found.is_closed and not data.count(b'"') % 2,
                is_decodable=found.is_decodable and text is not None,
            )
        yield found


def _decoded(data: bytes, options: FileOptions) -> bytes | None:
    """None where the encoding takes the whole file to tell, or a newline in it is not one byte."""
    encoding = options.encoding or "utf-8"
    with suppress(EvographError, LookupError, UnicodeError):
        if b"\n".decode(encoding) == "\n":
            return unpacking.as_utf8("", data, encoding)
    return None


def _with_format(split: Split, data: bytes, text: bytes | None, options: FileOptions) -> Split:
    if data.startswith(PARQUET):
        return replace(split, format="parquet")
    if text is None or diagnose.other_format(text):
        return split
    if json_rows.is_json(text):
        return replace(split, format="json" if json_rows.is_json_lines(text) else None)
    return replace(split, format="delimited", layout=layout_of(delimited.with_doubled_quotes(text), options))


@dataclass(frozen=True)
class Lines:
    """From rows of (key, the split's offset, line)."""

    texts: Mapping[int, LargeText]
    options: FileOptions

    def __call__(self, batches: Batches) -> Iterator[Piece]:
        for (key, offset), blocks in _splits(batches):
            text, start = self.texts[key], offset * ROWS_PER_BYTE
            line = text.lines_before.get(offset, 0)
            for data in blocks:
                try:
                    raw = with_partitions(self._read(text, data, line, is_first=not start), text.file.folders)
                except EvographError as error:
                    yield Piece(key, start, error)
                    break
                yield Piece(key, start, raw)
                start, line = start + raw.rows.num_rows + 1, line + data.count(b"\n")

    def _read(self, text: LargeText, data: bytes, lines_before: int, *, is_first: bool) -> Raw:
        name, layout, body = text.file.path, text.first.layout, _decoded(data, self.options)
        if body is None:
            raise DataError(f"{name} has changed since it was loaded; load it again.")
        if layout is None:
            body = json_rows.without_leading_comments(body) if is_first else body
            return json_rows.read_lines(name, body, self.options, lines_before)
        return delimited.read_lines(name, delimited.with_doubled_quotes(body), layout, self.options, lines_before)


def _splits(batches: Batches) -> Iterator[tuple[tuple[int, int], Iterator[bytes]]]:
    """Each split's file and offset, and its text in blocks of whole lines."""
    runs = (
        ((batch[0][run.start].as_py(), batch[1][run.start].as_py()), batch[2][run])
        for batch in batches
        if batch.num_rows
        for run in _runs(numbers(batch[0]), numbers(batch[1]))
    )
    for split, own in itertools.groupby(runs, lambda run: run[0]):
        yield split, _blocks(lines for _, lines in own)


def _blocks(runs: Iterator[pa.Array]) -> Iterator[bytes]:
    """A block goes on until its quotes are closed, within reason."""
    waiting, size, quotes = [], 0, 0
    for lines in runs:
        as_list = pa.ListArray.from_arrays([0, len(lines)], whole(lines.cast(pa.binary())))
        waiting.append(pc.binary_join(as_list, b"\n")[0].as_py() + b"\n")
        size, quotes = size + len(waiting[-1]), quotes + waiting[-1].count(b'"')
        if size >= _BLOCK_BYTES * (8 if quotes % 2 else 1):
            yield b"".join(waiting)
            waiting, size, quotes = [], 0, 0
    if waiting:
        yield b"".join(waiting)
