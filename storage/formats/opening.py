"""Opening whatever a user gives as rows: a path, a glob, a folder, or a table."""

import bisect
import glob
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError, QueryError
from evograph.engines.base import is_spark
from evograph.engines.local import TASK_ROWS
from evograph.storage.formats import bytes_in
from evograph.storage.formats.delimited import read_delimited
from evograph.storage.formats.json_rows import column_of, is_json, read_json
from evograph.storage.formats.raw import Raw, TextOptions, numbered, typed
from evograph.storage.roles import normalised

_PARQUET = b"PAR1"
_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/")


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def only_spark_reads(path: str) -> bool:
    """A URL such as hdfs://... or s3a://..., which Spark's file systems resolve."""
    scheme = _SCHEME.match(path)
    if scheme and scheme[1].lower() in ("http", "https", "ftp"):
        raise DataError(f"{path} is on the web; download it first.")
    return scheme is not None


def open_rows(source: Any, options: TextOptions, relation: str = "edges") -> Raw:
    if is_path(source) and only_spark_reads(os.fspath(source)):
        from evograph.storage.formats.spark_rows import read_with_spark

        raw = read_with_spark(os.fspath(source), options)
    elif is_path(source) or (isinstance(source, list | tuple) and source and all(map(is_path, source))):
        raw = concatenated(list(open_files(source, options, relation)))
    else:
        raw = open_table(source, relation)
    return named(raw, options)


def named(raw: Raw, options: TextOptions) -> Raw:
    if options.columns is None:
        return raw
    if len(options.columns) > len(raw.names) > 0:
        raise DataError(f"columns= names {len(options.columns)} columns, but {raw.label} has {len(raw.names)}.")
    if not raw.names:
        empty = pa.schema([(name, pa.string()) for name in numbered(len(options.columns))])
        raw = replace(raw, rows=empty.empty_table(), schema=empty)
    return replace(
        raw, names=[*(name or None for name in options.columns), *[None] * (len(raw.names) - len(options.columns))]
    )


def open_table(source: Any, relation: str) -> Raw:
    label = f"the {relation} table"
    if is_spark(source):
        from evograph.storage.formats.spark_rows import from_frame

        return from_frame(source, label)
    try:
        if type(source).__module__.startswith("pandas"):
            if any(source.index.names):
                source = source.reset_index(allow_duplicates=True)
            return typed(_from_pandas(source, label), label)
        if isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
            fields = dict.fromkeys(itertools.chain.from_iterable(source))
            source = {name: column_of(label, name, [row.get(name) for row in source]) for name in fields}
        return typed(source if isinstance(source, pa.Table) else pa.table(source), label)
    except (pa.ArrowException, OverflowError) as error:
        raise DataError(f"{label.capitalize()} cannot be read as Arrow: {error}") from None
    except (TypeError, ValueError, AttributeError):
        raise QueryError(
            f"The {relation} must be a path or an Arrow, pandas, Polars or Spark table, not {type(source).__name__}."
        ) from None


def _from_pandas(frame: Any, label: str) -> pa.Table:
    columns = []
    for name, series in frame.items():
        try:
            columns.append(pa.array(series, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            columns.append(column_of(label, str(name), series.astype(object).where(series.notna(), None).tolist()))
    return pa.table(columns, [str(name) for name in frame.columns])


def find_files(source: Any) -> list[Path]:
    if not is_path(source):
        return [path for each in source for path in find_files(each)]
    path = Path(source).expanduser()
    if path.is_dir():
        inside = (
            p for p in path.rglob("*") if p.is_file() and all(map(bytes_in.is_data_file, p.relative_to(path).parts))
        )
        found = list(inside)
    else:
        matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
        found = [path] if path.exists() else [match for match in matches if match.is_file()]
    if not found:
        raise DataError(f"No file matches {os.fspath(source)!r}.")
    return sorted(found, key=lambda p: [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(p))])


def open_files(source: Any, options: TextOptions, relation: str) -> Iterator[Raw]:
    for path in find_files(source):
        if path.is_file() and _begins_with(path, _PARQUET):
            yield _with_partitions(_read_parquet(str(path), path), path, source)
            continue
        for name, data in bytes_in.members(path):
            if data.startswith(_PARQUET):
                yield _read_parquet(name, pa.BufferReader(data))
                continue
            text = bytes_in.as_utf8(name, data, options.encoding)
            yield read_json(name, text, options, relation) if is_json(text) else read_delimited(name, text, options)


def _begins_with(path: Path, magic: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(magic)) == magic
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None


def _read_parquet(name: str, source: Any) -> Raw:
    from pyarrow import parquet

    try:
        # Buffering ahead pays only on a network's file system.
        with parquet.ParquetFile(
            source, pre_buffer=False, page_checksum_verification=True, coerce_int96_timestamp_unit="us"
        ) as file:
            # Read as a whole, each column is copied whenever it outgrows its buffer.
            table = pa.Table.from_batches(file.iter_batches(4 * TASK_ROWS), file.schema_arrow)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{name} is a damaged Parquet file: {error}") from None
    return typed(
        table.select([at for at, column in enumerate(table.column_names) if not column.startswith("__index_level_")]),
        name,
    )


def _with_partitions(raw: Raw, path: Path, source: Any) -> Raw:
    """Add the columns that Spark and Hive keep in folder names, as in year=2010/part-0.parquet."""
    from urllib.parse import unquote

    root = Path(source).expanduser() if is_path(source) else path
    table = raw.rows.rename_columns(list(raw.names))
    for folder in path.relative_to(root).parts[:-1] if root.is_dir() else ():
        name, equals, text = map(unquote, folder.partition("="))
        if equals and name not in table.column_names:
            value = (
                None
                if text == "__HIVE_DEFAULT_PARTITION__"
                else int(text)
                if re.fullmatch(r"0|-?[1-9]\d{0,17}", text)
                else text
            )
            table = table.append_column(name, pa.repeat(value, table.num_rows))
    return typed(table, raw.label)


def concatenated(parts: list[Raw]) -> Raw:
    """Several files as one table. Named columns are matched by name, and a file may lack some."""
    parts = [part for part in parts if part.names] or parts
    if not parts:
        raise DataError("The archive holds no data file.")
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if any(part.names) != any(first.names) or part.untyped != first.untyped:
            raise DataError(
                f"{first.label} and {part.label} differ in format, or only one has a header; load them apart."
            )
    keys = [[normalised(name) if name else str(at) for at, name in enumerate(part.names)] for part in parts]
    names = {
        key: name
        for part, own in zip(parts[::-1], keys[::-1], strict=True)
        for key, name in zip(own, part.names, strict=True)
    }
    order = list(dict.fromkeys(itertools.chain.from_iterable(keys)))
    columns = []
    for key in order:
        pieces = [
            part.rows[own.index(key)] if key in own else pa.nulls(part.rows.num_rows)
            for part, own in zip(parts, keys, strict=True)
        ]
        columns.append(_one_column(pieces, names[key], first.label))
    table = pa.table(columns, numbered(len(order)))
    ends = list(itertools.accumulate(part.rows.num_rows for part in parts))

    def place(row: int) -> str:
        at = bisect.bisect_right(ends, row)
        return parts[at].place(row - (ends[at - 1] if at else 0))

    label = f"{first.label} and {len(parts) - 1} more"
    return replace(
        first, rows=table, schema=table.schema, names=[names[key] for key in order], label=label, place=place
    )


def _one_column(pieces: list[Any], name: str | None, label: str) -> pa.ChunkedArray:
    target = types.NULL
    for piece in pieces:
        merged = types.common(target, piece.type)
        if merged is None and {types.kind(target), types.kind(piece.type)} != {"integer", "text"}:
            raise DataError(
                f"{label} and the files beside it disagree on the type of {name!r}: {target} and {piece.type}."
            )
        target = types.TEXT if merged is None else merged
    try:
        cast = [piece.cast(target) for piece in pieces]
    except pa.ArrowInvalid as error:
        raise DataError(f"{label} and the files beside it disagree on the type of {name!r}: {error}") from None
    return pa.chunked_array([chunk for piece in cast for chunk in getattr(piece, "chunks", [piece])], target)
