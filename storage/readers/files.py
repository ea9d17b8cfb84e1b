"""One file's rows, whatever its format. The driver and Spark's workers both read through this."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from evograph.algebra.errors import DataError
from evograph.engines import jit
from evograph.engines.local import TASK_ROWS
from evograph.storage import diagnose
from evograph.storage.readers import unpacking
from evograph.storage.readers.arrow_tables import typed
from evograph.storage.readers.delimited import read_delimited
from evograph.storage.readers.delta import read_delta
from evograph.storage.readers.json_rows import is_json, read_json
from evograph.storage.readers.partitions import with_partitions
from evograph.storage.readers.raw import FileOptions, Raw
from evograph.storage.readers.workbooks import read_workbook
from evograph.storage.record import Remark
from evograph.storage.sources import STORE_ADVICE, File

PARQUET = b"PAR1"


def read_file(file: File, options: FileOptions, relation: str) -> Iterator[Raw]:
    if file.is_delta:
        return iter([with_partitions(read_delta(file), file.folders)])
    with diagnose.reading(file.path, "cannot be read", STORE_ADVICE if file.store else ""):
        if file.store:
            return read_content(file, file.store.cat_file(file.path), options, relation)
        path = Path(file.path)
        jit.expect_file(path.stat().st_size)
        if path.is_file() and _begins_with(path, PARQUET):
            return iter([with_partitions(_read_parquet(file.path, path), file.folders)])
        return read_content(file, path.read_bytes(), options, relation)


def read_content(file: File, content: bytes, options: FileOptions, relation: str) -> Iterator[Raw]:
    """The rows of the file, or of each file packed in it."""
    remarks: list[Remark] = []
    for name, data in unpacking.members(file.path, content, remarks):
        raw = _read(name, data, options, relation)
        remarks += raw.remarks if raw.names else [Remark(name, ": {count} empty file(s)", warns=False), *raw.remarks]
        folders = (*file.folders, *name.removeprefix(file.path).split("/")[1:-1])
        yield with_partitions(replace(raw, remarks=tuple(remarks)), folders)
        remarks.clear()


def _read(name: str, data: bytes, options: FileOptions, relation: str) -> Raw:
    if data.startswith(PARQUET):
        return _read_parquet(name, pa.BufferReader(data))
    if data.startswith(unpacking.ZIP):
        return read_workbook(name, data, options, relation)
    if other := diagnose.other_format(data):
        raise DataError(f"{name} is {other}")
    text = unpacking.as_utf8(name, data, options.encoding)
    return read_json(name, text, options, relation) if is_json(text) else read_delimited(name, text, options)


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
    with diagnose.reading(name, "is a damaged Parquet file"), open_parquet(source) as file:
        # Read as a whole, each column is copied whenever it outgrows its buffer.
        table = pa.Table.from_batches(file.iter_batches(4 * TASK_ROWS), file.schema_arrow)
    return typed(table, name, "Parquet")
