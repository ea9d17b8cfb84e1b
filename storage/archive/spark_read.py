"""An archive's relation as a Spark table.

Small files go whole to Arrow's reader on the workers. Spark's own reader splits the large ones.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as sf

from evograph.algebra import types
from evograph.engines import spark_tasks
from evograph.engines.spark_errors import translated_errors
from evograph.engines.spark_tables import Branch, SparkTable
from evograph.storage import spark_paths
from evograph.storage.archive.row_groups import COMPARE, Test, refusing_damage, row_group_readers
from evograph.storage.readers import spark_scans
from evograph.storage.readers.raw import numbered


def scan_with_spark(
    session: Any, sizes: Mapping[str, int], stored: pa.Schema, wanted: pa.Schema, tests: list[Test], damage: str
) -> SparkTable:
    splittable = _spark_reads(pa.struct(stored))
    large = {url for url, size in sizes.items() if size > spark_scans.WHOLE_BYTES and splittable}
    branches = []
    with translated_errors():
        if small := sorted(sizes.keys() - large):
            frame = spark_paths.load(session, "binaryFile", small).select("content")
            branches.append(Branch(frame, partial(_whole_files, wanted, tests, damage)))
        if large:
            frame = spark_paths.load(session, "parquet", sorted(large))
            for name, comparison, value in tests:
                frame = frame.where(COMPARE[comparison](sf.col(spark_paths.quoted(name)), sf.lit(value)))
            frame = frame.select(*map(spark_paths.quoted, wanted.names)).toDF(*numbered(len(wanted)))
            branches.append(Branch(frame, partial(_split_files, wanted)))
    return SparkTable(session, tuple(branches), wanted, lineage=1)


def _spark_reads(type_: pa.DataType) -> bool:
    """Spark may take names that differ only in case for one, and lacks two of Parquet's types."""
    if pa.types.is_struct(type_) and len({name.lower() for name in type_.names}) < len(type_):
        return False
    inner = (_spark_reads(type_.field(at).type) for at in range(type_.num_fields))
    return type_ not in (types.NULL, pa.float16()) and all(inner)


def _whole_files(wanted: pa.Schema, tests: list[Test], damage: str, files: spark_tasks.Batches) -> Iterator[Any]:
    def batches() -> spark_tasks.Batches:
        for content in (value for batch in files for value in batch[0]):
            with refusing_damage(damage):
                tables = [read() for read in row_group_readers(content.as_buffer(), wanted.names, tests)]
            yield from (batch for table in tables for batch in table.to_batches())

    return ((table,) for table in spark_tasks.joined(batches()))


def _split_files(wanted: pa.Schema, batches: spark_tasks.Batches) -> Iterator[tuple[pa.Table]]:
    return ((table.rename_columns(wanted.names).cast(wanted),) for table in spark_tasks.joined(batches))
