"""An archive's relation as a Spark table.

Tasks open the files of an object store themselves. Of other files, Spark hands the small ones whole to Arrow's reader
on the workers, and its own reader splits the large ones.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as sf

from evograph.algebra import types
from evograph.engines import spark_session, spark_tasks
from evograph.engines.arrays import numbers
from evograph.engines.spark_errors import translated_errors
from evograph.engines.spark_tables import Branch, SparkTable
from evograph.engines.spark_tasks import Batches
from evograph.engines.spark_types import simple
from evograph.storage import spark_paths
from evograph.storage.archive.folders import Files
from evograph.storage.archive.part_rows import PartReader
from evograph.storage.archive.row_groups import COMPARE
from evograph.storage.readers import spark_scans
from evograph.storage.readers.raw import numbered


def scan_with_spark(session: Any, files: Files, folder: str, readers: Sequence[PartReader]) -> SparkTable:
    with translated_errors():
        if files.is_remote:
            branches = [_opened_in_tasks(session, files, folder, readers)]
        else:
            by_url = {files.url(f"{folder}/{reader.part.name}"): reader for reader in readers}
            branches = list(_read_by_spark(session, by_url))
    return SparkTable(session, tuple(branches), simple(readers[0].empty().schema), lineage=1)


def _opened_in_tasks(session: Any, files: Files, folder: str, readers: Sequence[PartReader]) -> Branch:
    counts = [-(-reader.part.size // spark_scans.WHOLE_BYTES) for reader in readers]
    shares = [(reader, (at, count)) for reader, count in zip(readers, counts, strict=True) for at in range(count)]
    filled = sum(reader.part.size for reader in readers) // spark_scans.WHOLE_BYTES
    tasks = min(len(shares), max(spark_session.describe(session).cores, filled))
    return Branch(session.range(len(shares), numPartitions=tasks), partial(_shares, files, folder, shares))


def _read_by_spark(session: Any, readers: Mapping[str, PartReader]) -> Iterator[Branch]:
    small = {}
    for url, reader in readers.items():
        if reader.part.size <= spark_scans.WHOLE_BYTES or not _spark_reads(pa.struct(reader.stored)):
            small[url] = reader
            continue
        frame = spark_paths.load(session, "parquet", [url])
        wanted = pa.schema(each for each in reader.schema.arrow(reader.relation) if each.name in frame.columns)
        for name, comparison, value in (test for test in reader.tests if test[0] in frame.columns):
            frame = frame.where(COMPARE[comparison](sf.col(spark_paths.quoted(name)), sf.lit(value)))
        frame = frame.select(*map(spark_paths.quoted, wanted.names), frame.metadataColumn("_metadata").row_index)
        yield Branch(frame.toDF(*numbered(len(wanted) + 1)), partial(_split_file, reader, wanted))
    if small:
        frame = spark_paths.load(session, "binaryFile", small).select("path", "content")
        yield Branch(frame, partial(_whole_files, {reader.part.name: reader for reader in small.values()}))


def _spark_reads(type_: pa.DataType) -> bool:
    """Spark may take names that differ only in case for one, and lacks two of Parquet's types."""
    if pa.types.is_struct(type_) and len({name.lower() for name in type_.names}) < len(type_):
        return False
    inner = (_spark_reads(type_.field(at).type) for at in range(type_.num_fields))
    return type_ not in (types.NULL, pa.float16()) and all(inner)


def _joined(reads: Iterable[Callable[[], pa.Table]]) -> Iterator[tuple[pa.Table]]:
    return ((table,) for table in spark_tasks.joined(batch for read in reads for batch in read().to_batches()))


def _shares(
    files: Files, folder: str, shares: Sequence[tuple[PartReader, tuple[int, int]]], batches: Batches
) -> Iterator[tuple[pa.Table]]:
    return _joined(
        read
        for batch in batches
        for reader, share in map(shares.__getitem__, batch[0].to_pylist())
        for read in reader.row_groups(partial(files.source, f"{folder}/{reader.part.name}", reader.part.size), share)
    )


def _whole_files(readers: Mapping[str, PartReader], batches: Batches) -> Iterator[tuple[pa.Table]]:
    return _joined(
        read
        for batch in batches
        for path, content in zip(batch[0].to_pylist(), batch[1], strict=True)
        for read in readers[path.rpartition("/")[2]].row_groups(content.as_buffer)
    )


def _split_file(reader: PartReader, wanted: pa.Schema, batches: Batches) -> Iterator[tuple[pa.Table]]:
    for table in spark_tasks.joined(batches):
        own = table.remove_column(len(wanted)).rename_columns(wanted.names).cast(wanted)
        yield (reader.finished(own, numbers(table[len(wanted)])),)
