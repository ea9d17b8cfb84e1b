"""Reading an archive lazily, so that a slice skips row groups and a projection skips columns."""

import operator
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from evograph.algebra import time, types
from evograph.algebra.errors import DataError
from evograph.algebra.expressions import Call, Column, Literal
from evograph.algebra.logical import Scan
from evograph.algebra.schema import KEYS, PERIOD, RELATIONS, Relation, Schema
from evograph.engines import machine, spark_session
from evograph.engines.arrays import numbers, table_of
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import MERGED, UNIQUE
from evograph.physical_ops.names import T0, T1, slot
from evograph.physical_ops.values import to_working
from evograph.storage.archive.folders import Files
from evograph.storage.archive.manifest import MANIFEST, Manifest, statistics_from_bytes
from evograph.storage.stores import ProfiledStore
from evograph.storage.times import FIRST_MICROS, LAST_MICROS

_COMPARE = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# A column, a comparison and a Python value, which every wanted row meets.
Test = tuple[str, str, Any]


class ArchiveStore(ProfiledStore):
    can_skip_rows = True
    medium = "files"

    def __init__(self, files: Files, path: str) -> None:
        super().__init__()
        self._files, self._path, self.session = files, path, files.session
        self.name = PurePath(path).name
        self._manifest = Manifest.from_bytes(files.read(f"{path}/{MANIFEST}"), path)
        self.schema = self._manifest.schema
        for relation in RELATIONS:
            self._paths(relation)
        try:
            saved = files.read(f"{path}/{self._manifest.statistics_file}")
        except OSError:
            saved = b""
        self._statistics, self._profile = statistics_from_bytes(saved, self._manifest.statistics_digest) or (None, None)

    def form(self, relation: Relation) -> int:
        return UNIQUE | MERGED

    def _paths(self, relation: Relation) -> list[str]:
        present = self._files.listing(f"{self._path}/{relation}") or {}
        for name, size in self._manifest.files[relation].items():
            if present.get(name) != size:
                fault = "is missing" if name not in present else f"has {present[name]:,} bytes, not {size:,}"
                raise DataError(
                    f"{self._path} is damaged, or was overwritten since it was opened: {relation}/{name} {fault}."
                )
        return [f"{self._path}/{relation}/{name}" for name in self._manifest.files[relation]]

    def _read(self, engine: Engine, relation: Relation, scan: Scan) -> Table:
        wanted, tests = scan.kept.arrow(relation), list(_tests(scan, relation))
        convert, paths = partial(_for_engines, scan.kept, relation), self._paths(relation)
        spark = getattr(engine, "session", None)
        # The executors of a cluster may not see this machine's disk.
        if paths and spark is not None and (self.session is not None or spark_session.is_on_this_machine(spark)):
            return engine.map(
                convert, engine.adopt(_spark_scan(spark, map(self._files.url, paths), wanted.names, tests))
            )
        try:
            tables = [table for path in paths for table in read_row_groups(path, wanted.names, tests)]
            return engine.adopt(pa.concat_tables(map(convert, tables or [wanted.empty_table()])))
        except (pa.ArrowException, OSError, KeyError) as error:
            raise DataError(f"{self._path} is damaged: its {relation} cannot be read ({error}).") from None


def _tests(scan: Scan, relation: Relation) -> Iterator[Test]:
    resolution = scan.kept.resolution
    for tick, name, comparison in ((scan.span[0], PERIOD[1], ">"), (scan.span[1], PERIOD[0], "<")):
        if tick is not None and resolution is None:
            yield name, comparison, tick
        elif tick is not None and FIRST_MICROS < time.tick_micros(np.array([tick]), str(resolution))[0] < LAST_MICROS:
            yield name, comparison, time.to_times(np.array([tick]), resolution)[0].as_py()
    for hinted, hint in scan.hints:
        match hint:
            # Floats are left out, since Parquet's statistics leave out NaN.
            case Call(comparison, (Column(name), Literal(int() | str() as value, type_))) if (
                hinted == relation and type_ in (types.INT, types.TEXT)
            ):
                yield name, comparison, value


def read_row_groups(path: str, columns: list[str], tests: list[Test]) -> list[pa.Table]:
    metadata = parquet.read_metadata(path)

    def read(group: int) -> pa.Table:
        with parquet.ParquetFile(path, metadata=metadata, page_checksum_verification=True) as file:
            leaves = [at for name in columns for at in _leaves(file.schema_arrow, name)]
            return file.reader.read_row_group(group, column_indices=leaves, use_threads=False).select(columns)

    with ThreadPoolExecutor(machine.cores()) as pool:
        return list(pool.map(read, wanted_row_groups(metadata, tests)))


def _leaves(schema: pa.Schema, name: str) -> range:
    """A column's Parquet columns, by position: by name, a dot in it would be taken for a path."""

    def count(type_: pa.DataType) -> int:
        return sum(count(type_.field(at).type) for at in range(type_.num_fields)) or 1

    if name not in schema.names:
        raise KeyError(f"no column {name!r}")
    before = sum(map(count, schema.types[: schema.names.index(name)]))
    return range(before, before + count(schema.field(name).type))


def wanted_row_groups(metadata: parquet.FileMetaData, tests: list[Test]) -> list[int]:
    schema = metadata.schema.to_arrow_schema()

    def may_pass(group: int, name: str, comparison: str, value: Any) -> bool:
        known = metadata.row_group(group).column(_leaves(schema, name)[0]).statistics
        try:
            if known is None or not known.has_min_max:
                return True
            if comparison == "=":
                return bool(known.min <= value <= known.max)
            return bool(_COMPARE[comparison](known.min if comparison.startswith("<") else known.max, value))
        except (OverflowError, TypeError, ValueError):
            return True

    return [group for group in range(metadata.num_row_groups) if all(may_pass(group, *test) for test in tests)]


def _spark_scan(spark: Any, urls: Iterator[str], columns: list[str], tests: list[Test]) -> Any:
    from pyspark.sql import functions as sf

    def column(name: str) -> Any:
        return sf.col("`" + name.replace("`", "``") + "`")

    frame = spark.read.parquet(*("".join("\\" + char if char in "*?[]{}\\" else char for char in url) for url in urls))
    for name, comparison, value in tests:
        frame = frame.where(_COMPARE[comparison](column(name), sf.lit(value)))
    return frame.select(*(column(name).alias(f"c{at}") for at, name in enumerate(columns)))


def _for_engines(schema: Schema, relation: Relation, table: pa.Table) -> pa.Table:
    names = [*KEYS[relation], T0, T1, *map(slot, schema.properties(relation))]
    columns = dict(zip(names, map(to_working, table.columns), strict=True))
    for name in (T0, T1) if schema.resolution else ():
        micros = numbers(columns[name].cast(pa.timestamp("us")).cast(types.INT))
        columns[name] = time.floor_ticks(micros, str(schema.resolution))
    return table_of(columns)
