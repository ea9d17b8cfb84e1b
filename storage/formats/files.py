"""One file's rows, whatever its format. The driver and Spark's workers both read through this."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from evograph.algebra.errors import DataError
from evograph.engines.local import TASK_ROWS
from evograph.storage.formats import bytes_in
from evograph.storage.formats.arrow_tables import typed
from evograph.storage.formats.delimited import read_delimited
from evograph.storage.formats.json_rows import is_json, read_json
from evograph.storage.formats.partitions import with_partitions
from evograph.storage.formats.paths import File
from evograph.storage.formats.raw import Raw, TextOptions

PARQUET = b"PAR1"


def read_file(file: File, options: TextOptions, relation: str) -> Iterator[Raw]:
    path = Path(file.path)
    try:
        if path.is_file() and _begins_with(path, PARQUET):
            return iter([with_partitions(_read_parquet(file.path, path), file.folders)])
        return read_content(file, path.read_bytes(), options, relation)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None


def read_content(file: File, content: bytes, options: TextOptions, relation: str) -> Iterator[Raw]:
    """The rows of the file, or of each file packed in it."""
    for name, data in bytes_in.members(file.path, content):
        folders = (*file.folders, *name.removeprefix(file.path).split("/")[1:-1])
        if data.startswith(PARQUET):
            yield with_partitions(_read_parquet(name, pa.BufferReader(data)), folders)
            continue
        text, guessed = bytes_in.as_utf8(name, data, options.encoding)
        raw = read_json(name, text, options, relation) if is_json(text) else read_delimited(name, text, options)
        yield with_partitions(replace(raw, oddities=[*guessed, *raw.oddities]), folders)


def _begins_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic


def open_parquet(source: Any) -> Any:
    from pyarrow import parquet

    # Buffering ahead pays only on a network's file system.
    return parquet.ParquetFile(
        source, pre_buffer=False, page_checksum_verification=True, coerce_int96_timestamp_unit="us"
    )


def _read_parquet(name: str, source: Any) -> Raw:
    try:
        with open_parquet(source) as file:
            # Read as a whole, each column is copied whenever it outgrows its buffer.
            table = pa.Table.from_batches(file.iter_batches(4 * TASK_ROWS), file.schema_arrow)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{name} is a damaged Parquet file: {error}") from None
    return typed(table, name, "Parquet")
