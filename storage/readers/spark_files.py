"""Files that Spark reads, as raw rows. The driver gets a description of each, and none of their rows."""

import bisect
import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import DataError, EngineError, EvographError
from evograph.engines import spark_session
from evograph.engines.spark_errors import translated_errors
from evograph.engines.spark_tables import Branch, SparkTable
from evograph.engines.spark_tasks import Batches, joined
from evograph.storage import spark_paths
from evograph.storage.readers.aligning import Columns, label_of, with_columns
from evograph.storage.readers.delta import DELTA
from evograph.storage.readers.pieces import ROWS_PER_BYTE, ParquetRows, Piece, Source, WholeFiles
from evograph.storage.readers.raw import ROW, FileOptions, Member, OnSpark, Raw
from evograph.storage.readers.spark_rows import from_frame
from evograph.storage.readers.spark_scans import Scan, Scanner, collected

# For a small file that packs very many rows.
_SPARE_ROWS = 1 << 32


@dataclass(frozen=True)
class _Summary:
    """A piece without its rows, and how many those are."""

    piece: Piece
    rows: int


def read_with_spark(
    urls: Sequence[str], above: Sequence[Sequence[str]], options: FileOptions, relation: str
) -> tuple[Raw, list[Member]]:
    session = spark_session.session()
    try:
        listings = [spark_paths.list_files(session, url) for url in urls]
    except EngineError as error:
        raise DataError(f"{label_of(urls)} cannot be read. {error}") from None
    if tables := [file.path for listing, _ in listings for file in listing.files if file.is_delta]:
        return _delta_table(session, urls, tables, sum(len(listing.files) for listing, _ in listings))
    listed = [(at, file, known[file.path]) for at, (listing, known) in enumerate(listings) for file in listing.files]
    files = {key: file.under(above[source]) for source, file, (_, key) in listed}
    sizes = {key: size for _, _, (size, key) in listed}
    scans = Scanner(session, {key: file for key, file in files.items() if sizes[key]}, options, relation).scans(sizes)
    summaries = _summaries(scans)
    for key in files.keys() - summaries.keys():
        summaries[key] = list(map(_summary, WholeFiles(files, options, relation).pieces(key, b"")))

    bases, members, parts, spans = defaultdict(list), list[Member](), list[Raw](), list[tuple[int, int, int]]()
    starts = itertools.accumulate((size * ROWS_PER_BYTE + _SPARE_ROWS for _, _, (size, _) in listed), initial=0)
    for (source, _, (_, key)), base in zip(listed, starts, strict=False):
        # A file may be listed twice, as the snapshot of two times.
        bases[key].append(base)
        for label, own in _by_member(summaries[key]):
            has_columns = any(raw.names for _, _, raw in own)
            members.append(Member(source, label, base + own[0][0], has_columns, own[0][2].folders))
            parts += [raw for _, _, raw in own]
            spans += [(base + start, rows, key) for start, rows, _ in own if rows]
    checksums = {key: own[0].piece.checksum for key, own in summaries.items() if own}
    reader = _Rows(Columns.of(with_columns(parts)), bases, checksums)
    found = _Files(session, scans, reader, spans)
    labels = [member.label for member in members if member.has_columns] or [member.label for member in members]
    raw = reader.columns.describing(parts, label_of(labels))
    raw = replace(raw, remarks=[*(remark for listing, _ in listings for remark in listing.remarks), *raw.remarks])
    if not spans:
        return replace(raw, rows=raw.schema.empty_table()), members
    rows = found.table(scans)
    return replace(raw, rows=rows, place=found.place, spark=OnSpark(session, rows, found.head)), members


def _delta_table(session: Any, urls: Sequence[str], tables: Sequence[str], files: int) -> tuple[Raw, list[Member]]:
    if files > 1:
        raise DataError(f"{label_of(urls)} has the Delta table {tables[0]} and more; on Spark, load each by itself.")
    advice = "Add Delta Lake's connector to the session, or give a plain path or a URL with storage_options=."
    try:
        with translated_errors():
            frame = session.read.format("delta").load(tables[0])
            return replace(from_frame(frame, tables[0]), format=DELTA), [Member(0, tables[0], 0, has_columns=True)]
    except EngineError as error:
        raise DataError(f"{tables[0]} is a Delta table, which this Spark cannot read. {advice} {error}") from None


def _summaries(scans: Sequence[Scan]) -> dict[int, list[_Summary]]:
    """Each file's pieces, in order."""
    found: list[_Summary] = []
    for scan in scans:
        if isinstance(scan.source, ParquetRows):
            nothing = scan.source.schema.empty_table()
            found += [replace(_summary(scan.source.piece(k, 0, nothing)), rows=n) for k, n in scan.counts.items()]
        else:
            found += collected(scan.frame, functools.partial(_each, _summary, scan.source))
    found.sort(key=lambda summary: (summary.piece.key, summary.piece.start))
    return {key: list(own) for key, own in itertools.groupby(found, lambda summary: summary.piece.key)}


def _each(action: Callable[[Piece], Any], source: Source, batches: Batches) -> Iterator[Any]:
    return (found for found in map(action, source(batches)) if found is not None)


def _summary(piece: Piece) -> _Summary:
    raw = piece.raw
    if isinstance(raw, EvographError):
        return _Summary(piece, 0)
    return _Summary(replace(piece, raw=replace(raw, rows=None, place=str)), raw.rows.num_rows)


def _by_member(summaries: Sequence[_Summary]) -> Iterator[tuple[str, list[tuple[int, int, Raw]]]]:
    """The start and size of the pieces of a file, or of each file packed in it. Fails as the driver would."""
    for label, group in itertools.groupby(summaries, lambda summary: getattr(summary.piece.raw, "label", None)):
        own = []
        for summary in group:
            if isinstance(summary.piece.raw, EvographError):
                raise summary.piece.raw
            own.append((summary.piece.start, summary.rows, summary.piece.raw))
        yield str(label), own


@dataclass(frozen=True)
class _Rows:
    """Gives pieces the columns of all the files, and `ROW`."""

    columns: Columns
    bases: Mapping[int, Sequence[int]]
    checksums: Mapping[int, int]

    def __call__(self, source: Source, batches: Batches) -> Iterator[tuple[pa.Table]]:
        pieces = (batch for piece in source(batches) for table in self._tables(piece) for batch in table.to_batches())
        return ((table,) for table in joined(pieces))

    def _tables(self, piece: Piece) -> Iterator[pa.Table]:
        if isinstance(piece.raw, EvographError):
            raise piece.raw
        if piece.checksum != self.checksums[piece.key]:
            raise DataError(f"{piece.raw.label} has changed since it was loaded; load it again.")
        if count := piece.raw.rows.num_rows:
            rows = self.columns.rows_of(piece.raw)
            for base in self.bases[piece.key]:
                yield rows.append_column(ROW, [np.arange(count) + (base + piece.start)])


@dataclass(frozen=True)
class _Files:
    session: Any
    scans: Sequence[Scan]
    reader: _Rows
    # The first `ROW`, the number of rows and the file of each piece, in order.
    spans: Sequence[tuple[int, int, int]]

    def table(self, scans: Sequence[Scan]) -> SparkTable:
        branches = tuple(Branch(scan.frame, functools.partial(self.reader, scan.source)) for scan in scans)
        schema = self.reader.columns.schema.append(pa.field(ROW, pa.int64()))
        return SparkTable(
            self.session, branches, schema, lineage=1, estimated_rows=sum(rows for _, rows, _ in self.spans)
        )

    def head(self, count: int) -> pa.Table:
        keys, stop = set[int](), 0
        for start, rows, key in self.spans:
            if count > 0:
                keys, stop, count = keys | {key}, start + min(rows, count), count - rows
        first = self.table([scan.only(keys) for scan in self.scans]).then(functools.partial(_before, stop))
        return first.to_arrow().sort_by(ROW).drop_columns([ROW])

    def place(self, row: int) -> str:
        key = self.spans[bisect.bisect_right(self.spans, row, key=lambda span: span[0]) - 1][2]
        within = functools.partial(_place, row - max(base for base in self.reader.bases[key] if base <= row))
        scans = (scan.only([key]) for scan in self.scans)
        return str(next(p for s in scans for p in collected(s.frame, functools.partial(_each, within, s.source))))


def _before(stop: int, table: pa.Table) -> pa.Table:
    return table.filter(table[ROW].to_numpy() < stop)


def _place(row: int, piece: Piece) -> str | None:
    if isinstance(piece.raw, Raw) and 0 <= row - piece.start < piece.raw.rows.num_rows:
        return piece.raw.place(row - piece.start)
    return None
