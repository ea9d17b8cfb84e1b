"""How Spark brings each file to a worker. A small one comes whole, and a large one in parts where its format allows."""

import functools
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as sf

from evograph.algebra import types
from evograph.algebra.errors import DataError, EngineError, LimitError
from evograph.engines import machine
from evograph.engines.spark_errors import translated_errors
from evograph.engines.spark_tables import Branch, SparkTable
from evograph.engines.spark_tasks import Batches
from evograph.engines.spark_types import arrow_schema, simple
from evograph.storage import spark_paths
from evograph.storage.readers import pieces
from evograph.storage.readers.arrow_tables import rests_on_metadata
from evograph.storage.readers.files import PARQUET, open_parquet
from evograph.storage.readers.raw import FileOptions, numbered
from evograph.storage.sources import File

WHOLE_BYTES = 1 << 25
# The most that the JVM holds as one value.
_LARGEST_WHOLE = 2**31 - 16
# Hadoop unpacks these by their names, as a stream.
_STREAMED = (".gz", ".bz2")
_PACKED = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.bz2", ".xz", ".zst", ".xlsx")
_OBJECTS = pa.schema([("pickled", pa.binary())])
_TAIL_LINES = (1 << 6, 1 << 11, 1 << 16)


@dataclass(frozen=True)
class Scan:
    """A DataFrame whose first column is the key of each row's file, and the reader of its rows."""

    frame: Any
    source: pieces.Source
    # Where the JVM knows them without a read: each file's rows.
    counts: Mapping[int, int] = field(default_factory=dict)

    def only(self, keys: Iterable[int]) -> "Scan":
        return Scan(self.frame.where(sf.col("file").isin(list(keys))), self.source)


def collected(frame: Any, produce: Callable[[Batches], Iterable[Any]]) -> list[Any]:
    """The few small objects that `produce` makes of each partition."""
    table = SparkTable(frame.sparkSession, (Branch(frame, functools.partial(_pickled, produce)),), _OBJECTS)
    return list(map(pickle.loads, table.to_arrow()[0].to_pylist()))


def _pickled(produce: Callable[[Batches], Iterable[Any]], batches: Batches) -> Iterator[tuple[pa.Table]]:
    yield (pa.table([list(map(pickle.dumps, produce(batches)))], _OBJECTS),)


class Scanner:
    """`files` has the files that hold anything, by key."""

    def __init__(self, session: Any, files: Mapping[int, File], options: FileOptions, relation: str) -> None:
        self._session, self._files, self._options, self._relation = session, files, options, relation

    def scans(self, sizes: Mapping[int, int]) -> list[Scan]:
        large = [key for key, file in self._files.items() if _comes_in_parts(file.path.lower(), sizes[key])]
        parquet = [key for key in large if self._files[key].path.lower().endswith(".parquet")]
        texts, unnamed = self._large_texts([key for key in large if key not in parquet])
        native = self._native(parquet + unnamed)
        in_parts = {*texts, *(native.counts if native else ())}
        whole = {key: file for key, file in self._files.items() if key not in in_parts}
        for key, file in whole.items():
            if sizes[key] > _LARGEST_WHOLE:
                raise LimitError(
                    f"{file.path} has {machine.show_bytes(sizes[key])}, and can only be read whole, for which the "
                    "limit is 2 GiB. Split it, or name its encoding=; docs/spark.md says what is read in parts."
                )
        scans = [native] if native else []
        if texts:
            scans.append(Scan(self._lines(texts), pieces.Lines(texts, self._options)))
        if whole:
            frame = self._keyed("binaryFile", whole, "content")
            scans.append(Scan(frame, pieces.WholeFiles(whole, self._options, self._relation)))
        return scans

    def _keyed(self, format_: str, keys: Iterable[int], *columns: Any, **options: str) -> Any:
        with translated_errors():
            frame = spark_paths.load(self._session, format_, (self._files[key].path for key in keys), **options)
            if format_ == "parquet":
                columns = "_metadata.row_index", *map(spark_paths.quoted, frame.columns)
            return frame.select(spark_paths.file_key(), *columns).toDF("file", *numbered(len(columns)))

    def _lines(self, keys: Iterable[int]) -> Any:
        return self._keyed("text", keys, "_metadata.file_block_start", sf.col("value").cast("binary"))

    def _large_texts(self, keys: list[int]) -> tuple[dict[int, pieces.LargeText], list[int]]:
        """Those of the files that can be read in runs of lines, and those that turn out to be Parquet."""
        look, splits = functools.partial(pieces.look_at_splits, self._options), defaultdict(list)
        for split in sorted(collected(self._lines(keys), look) if keys else (), key=lambda split: split.offset):
            splits[split.key].append(split)
        texts = {}
        for key, own in splits.items():
            is_closed = own[0].format == "json" or (own[0].format == "delimited" and all(s.is_closed for s in own))
            if is_closed and all(split.is_decodable for split in own):
                before = {split.offset: sum(s.lines for s in own[:at]) for at, split in enumerate(own)}
                texts[key] = pieces.LargeText(self._files[key], own[0], before)
        return texts, [key for key, own in splits.items() if own[0].format == "parquet"]

    def _native(self, keys: list[int]) -> Scan | None:
        """None if Spark's Parquet reader cannot give the files as Arrow's would: with nanoseconds, for one."""
        if not keys:
            return None
        with suppress(DataError, EngineError, TypeError, pa.ArrowException), translated_errors():
            urls = [self._files[key].path for key in keys]
            merged = arrow_schema(spark_paths.load(self._session, "parquet", urls, mergeSchema="true").schema)
            stored = simple(footer := self._stored_schema(urls[0]))
            is_exact = all(map(_converts, stored.types)) and not rests_on_metadata(footer, self._relation)
            if merged.names[: len(stored)] != stored.names or not is_exact:
                return None
            schema = pa.schema([*stored, *list(merged)[len(stored) :]])
            frame = self._keyed("parquet", keys, mergeSchema="true")
            counts = dict.fromkeys(keys, 0) | dict(frame.groupBy("file").count().collect())
            return Scan(frame, pieces.ParquetRows({key: self._files[key] for key in keys}, schema), counts)
        return None

    def _stored_schema(self, url: str) -> pa.Schema:
        """Spark widens some of Parquet's types, so they are taken from the footer. That is among the last "lines"."""
        lines = spark_paths.load(self._session, "text", [url], lineSep="\n").select(sf.col("value").cast("binary"))
        for count in _TAIL_LINES:
            tail = b"\n".join(line[0] for line in lines.tail(count))
            if int.from_bytes(tail[-8:-4], "little") + 8 <= len(tail):
                break
        try:
            return open_parquet(pa.BufferReader(PARQUET + tail)).schema_arrow
        except OSError as error:
            raise DataError(str(error)) from None


def _comes_in_parts(name: str, size: int) -> bool:
    return not name.endswith(_PACKED) and size > WHOLE_BYTES // (4 if name.endswith(_STREAMED) else 1)


def _converts(type_: pa.DataType) -> bool:
    """Whether what Spark makes of the type can be cast back to it, with nothing lost."""
    if pa.types.is_nested(type_):
        return all(_converts(type_.field(at).type) for at in range(type_.num_fields))
    return type_ != pa.float16() and getattr(type_, "unit", None) != "ns" and types.kind(type_) != "other"
