"""Writing a relation as Parquet files. Arrow encodes them on both engines, so no setting of Spark's shapes them."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from evograph.algebra.errors import EngineError
from evograph.algebra.schema import Relation, Schema
from evograph.engines import spark_session
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.base import Engine, Table
from evograph.engines.spark_errors import translated_errors
from evograph.physical_ops.kernels.sorting import order_by
from evograph.physical_ops.names import T0, T1
from evograph.physical_ops.values import for_users
from evograph.storage.archive.folders import Files

ROW_GROUP_ROWS = 1 << 17
_MAGIC = "PAR1"


def write_parts(
    engine: Engine, schema: Schema, relation: Relation, rows: Table, files: Files, folder: str
) -> list[str]:
    """The names of the files that now hold all the rows, in a folder that was not there."""
    if engine.session is None:
        files.make_folder(folder)
        _encode(schema, relation, rows, f"{folder}/rows.parquet")
        return ["rows.parquet"]
    contents = engine.map(partial(_as_files, schema, relation), rows).as_rows()
    with translated_errors():
        if files.session is None and not spark_session.is_on_this_machine(engine.session):
            # A plain path is on the driver's disk, and each executor would write to its own.
            names = _write_each(files, folder, (row[0] for row in contents.toLocalIterator(prefetchPartitions=True)))
        else:
            names = _write_with_spark(contents, files, folder, engine.count(rows))
    # Other tools find the columns in a file with no rows.
    return names or _write_each(files, folder, [_file_of(schema, relation, rows.schema.empty_table())])


def _encode(schema: Schema, relation: Relation, rows: pa.Table, sink: Any) -> None:
    """In order of time, so that each row group covers a short stretch of it."""
    rows = table_of(take(rows, order_by([numbers(rows[T0]), numbers(rows[T1])])))
    with parquet.ParquetWriter(sink, schema.arrow(relation), compression="zstd", write_page_checksum=True) as writer:
        for start in range(0, rows.num_rows, ROW_GROUP_ROWS):
            writer.write_table(for_users(schema, relation, rows.slice(start, ROW_GROUP_ROWS)))


def _file_of(schema: Schema, relation: Relation, rows: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    _encode(schema, relation, rows, sink)
    return bytes(sink.getvalue())


def _as_files(schema: Schema, relation: Relation, rows: pa.Table) -> pa.Table:
    return pa.table({"content": pa.array([_file_of(schema, relation, rows)] if rows.num_rows else [], pa.binary())})


def _write_each(files: Files, folder: str, contents: Iterable[bytes]) -> list[str]:
    files.make_folder(folder)
    names: list[str] = []
    for content in contents:
        names.append(f"{len(names)}.parquet")
        files.write(f"{folder}/{names[-1]}", bytes(content))
    return names


def _write_with_spark(contents: Any, files: Files, folder: str, expected_rows: int) -> list[str]:
    """Spark has no writer of plain bytes. Its text writer ends each value with `lineSep`, as Parquet ends in PAR1."""
    from evograph.storage import spark_paths

    lines = contents.selectExpr(f"CAST(substring(content, 1, length(content) - {len(_MAGIC)}) AS STRING) AS value")
    lines.write.option("maxRecordsPerFile", 1).text(files.url(folder), compression="none", lineSep=_MAGIC)
    names = sorted(name for name, size in (files.listing(folder) or {}).items() if size and name.startswith("part-"))
    urls = [files.url(f"{folder}/{name}") for name in names]
    found = spark_paths.load(contents.sparkSession, "parquet", urls, "valid_from LONG").count() if urls else 0
    if found != expected_rows:
        raise EngineError(
            f"Only {found:,} of the {expected_rows:,} rows that Spark wrote are in {files.url(folder)}. "
            "The driver and all executors must see the same folder under that name; a plain path needs no sharing."
        )
    return names
