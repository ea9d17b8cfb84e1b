"""The Spark engine. It works in a session of its own, so the user's settings and views stay as they are."""

import contextlib
import functools
import math
import warnings
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as sf
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from evograph.algebra import types
from evograph.engines import spark_jvm, spark_session
from evograph.engines.arrays import plain
from evograph.engines.base import SERIAL_NUMBERS, Engine, Grouped, Kernel
from evograph.engines.spark_tasks import SIDE, Task, translated_errors

# The meaning of evograph's SQL depends on these.
_SETTINGS = {
    "spark.sql.ansi.enabled": "true",
    "spark.sql.ansi.enforceReservedKeywords": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.variable.substitute": "false",
    "spark.sql.parser.escapedStringLiterals": "false",
    "spark.sql.caseSensitive": "true",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
    "spark.sql.crossJoin.enabled": "true",
    # Small, to bound the time that a batch of NULL lists takes; `Task` joins batches again.
    "spark.sql.execution.arrow.maxRecordsPerBatch": "16384",
    "spark.sql.execution.arrow.localRelationThreshold": "256kb",
}
_TASK_ROWS = 4_000_000
_TASK_BYTES_PER_ROW = 250
_BROADCAST_BYTES = 8 << 20
# Catalyst's time grows faster than the plan does; past this many steps the lineage is cut.
_LONGEST_LINEAGE = 24


@dataclass(eq=False)
class SparkTable:
    """A DataFrame, and the kernels that are still to run on it."""

    frame: Any
    schema: pa.Schema
    lineage: int = 0
    task: Task | None = None
    grouped_by: tuple[str, ...] | None = None
    rows: int | None = None
    checkpoint: spark_jvm.Checkpoint | None = None


@dataclass(eq=False)
class KeptTable:
    """Rows that stay on the executors until this object is dropped or released."""

    session: Any
    schema: pa.Schema
    checkpoint: spark_jvm.Checkpoint
    release: "weakref.finalize[[spark_jvm.Checkpoint], KeptTable]" = field(init=False)

    def __post_init__(self) -> None:
        self.release = weakref.finalize(self, _release_quietly, self.checkpoint)
        self.release.atexit = False

    @property
    def num_rows(self) -> int:
        return self.checkpoint.rows

    def to_arrow(self, limit: int | None = None) -> pa.Table:
        spark_session.check_session(self.session)
        return _to_arrow(self.checkpoint.frame if limit is None else self.checkpoint.frame.limit(limit), self.schema)


def _release_quietly(checkpoint: spark_jvm.Checkpoint) -> None:
    # The JVM may be gone by the time that Python drops the table.
    with contextlib.suppress(Exception):
        checkpoint.release()


def _to_arrow(frame: Any, schema: pa.Schema) -> pa.Table:
    with translated_errors(), warnings.catch_warnings(action="ignore", category=FutureWarning):
        return frame.toArrow().cast(schema)


def _nullable(type_: pa.DataType) -> pa.DataType:
    if pa.types.is_list(type_):
        return pa.list_(_nullable(type_.value_type))
    if pa.types.is_struct(type_):
        return pa.struct([(child.name, _nullable(child.type)) for child in type_])
    return type_.value_type if pa.types.is_dictionary(type_) else type_


def _simple(schema: pa.Schema) -> pa.Schema:
    return pa.schema([(column.name, _nullable(column.type)) for column in schema])


def spark_schema(schema: pa.Schema) -> Any:
    return from_arrow_schema(schema, prefer_timestamp_ntz=True)


def arrow_schema(frame: Any) -> pa.Schema:
    return _simple(to_arrow_schema(frame.schema, timezone="UTC"))


def _renamed(columns: Mapping[str, str], table: pa.Table) -> pa.Table:
    return table.select(list(columns.values())).rename_columns(list(columns))


class SparkEngine(Engine):
    name = "spark"
    dialect = "spark"

    def __init__(self, session: Any, task_memory: int | None = None) -> None:
        self.user_session = session
        cluster = spark_session.describe(self.user_session)
        self._cores = cluster.cores
        self._task_rows = min(_TASK_ROWS, max(1 << 16, (task_memory or cluster.task_memory) // _TASK_BYTES_PER_ROW))
        self.session = self.user_session.newSession()
        theirs = {key: value for key, value in self.user_session.conf.getAll.items() if key.startswith("spark.sql.")}
        self._sizes_shuffles = "spark.sql.shuffle.partitions" not in theirs
        for key, value in {**theirs, **_SETTINGS}.items():
            if key in _SETTINGS or self.session.conf.isModifiable(key):
                self.session.conf.set(key, value)
        self._held: list[spark_jvm.Checkpoint] = []
        self._partitions = 0
        self.expect(0)

    def expect(self, rows: float) -> None:
        partitions = self._cores * max(1, math.ceil(rows / (self._task_rows * self._cores)))
        if partitions != self._partitions and self._sizes_shuffles:
            self.session.conf.set("spark.sql.shuffle.partitions", str(2 * partitions))
        self._partitions = partitions

    def adopt(self, rows: Any) -> SparkTable:
        if isinstance(rows, KeptTable):
            spark_session.check_session(rows.session)
            return SparkTable(spark_jvm.move(rows.checkpoint.frame, self.session), rows.schema, rows=rows.num_rows)
        if not isinstance(rows, pa.Table):
            return self._table(spark_jvm.move(rows, self.session), 1)
        schema = _simple(rows.schema)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            frame = self.session.createDataFrame(plain(rows).cast(schema).combine_chunks(), spark_schema(schema))
        if rows.num_rows > 100_000:
            frame = frame.coalesce(max(self._cores, math.ceil(rows.num_rows / _TASK_ROWS)))
        return SparkTable(frame, schema, rows=rows.num_rows)

    def frame(self, table: SparkTable) -> Any:
        """The table as a DataFrame of this engine's session."""
        if table.task is None:
            return table.frame
        with spark_jvm.drivers_python(self.session), warnings.catch_warnings(action="ignore"):
            return table.frame.mapInArrow(table.task.__call__, spark_schema(table.schema))

    def _table(self, frame: Any, lineage: int) -> SparkTable:
        return self._bounded(SparkTable(frame, arrow_schema(frame), lineage))

    def _bounded(self, table: SparkTable) -> SparkTable:
        return self.hold(table) if table.lineage > _LONGEST_LINEAGE else table

    def sql(self, query: str, **tables: SparkTable) -> SparkTable:
        with translated_errors():
            for name, table in tables.items():
                frame = self.frame(table)
                if table.rows is not None and table.rows * _row_bytes(table.schema) < _BROADCAST_BYTES:
                    frame = frame.hint("broadcast") if " JOIN " in query else frame
                frame.createOrReplaceTempView(name)
            return self._table(self.session.sql(query), 1 + sum(table.lineage for table in tables.values()))

    def project(self, table: SparkTable, columns: Mapping[str, str], where: str | None = None) -> SparkTable:
        renames_only = where is None and all(sql in table.schema.names for sql in columns.values())
        if renames_only and table.task is not None:
            kept = table.grouped_by is not None and all(columns.get(name) == name for name in table.grouped_by)
            return self._then(table, functools.partial(_renamed, dict(columns)), table.grouped_by if kept else None)
        with translated_errors():
            frame = self.frame(table) if where is None else self.frame(table).where(where)
            frame = frame.selectExpr(*(f"{sql} AS {name}" for name, sql in columns.items()))
            if renames_only:
                return SparkTable(frame, arrow_schema(frame), table.lineage, rows=table.rows)
            return self._table(frame, table.lineage + 1)

    def concat(self, tables: Sequence[SparkTable]) -> SparkTable:
        frame = functools.reduce(lambda left, right: left.unionByName(right), map(self.frame, tables))
        return self._table(frame, 1 + sum(table.lineage for table in tables))

    def map(self, kernel: Kernel, table: SparkTable) -> SparkTable:
        if table.task is not None:
            return self._then(table, kernel, None)
        task = Task((kernel,), (table.schema,), _output(kernel, table.schema), whole_partition=False)
        return SparkTable(table.frame, task.output, table.lineage + 1, task)

    def _then(self, table: SparkTable, kernel: Kernel, grouped_by: tuple[str, ...] | None) -> SparkTable:
        assert table.task is not None
        task = replace(table.task, kernels=(*table.task.kernels, kernel), output=_output(kernel, table.schema))
        return SparkTable(table.frame, task.output, table.lineage, task, grouped_by)

    def apply(self, kernel: Kernel, *inputs: Grouped) -> SparkTable:
        first, by = inputs[0][0], tuple(inputs[0][1])
        if len(inputs) == 1 and first.task is not None and first.grouped_by == by:
            return self._then(first, kernel, by)
        keys = list(by)
        if len(inputs) == 1:
            frame = self.frame(first)
        else:
            keys = [f"key{position}" for position in range(len(by))]
            frame = functools.reduce(lambda a, b: a.union(b), (self._tagged(inputs, at) for at in range(len(inputs))))
        if len(by) == 1 and by[0] in SERIAL_NUMBERS:
            # Few, consecutive numbers: dealing them out in turn balances better than a hash.
            frame = frame.repartitionById(self._partitions, sf.pmod(keys[0], sf.lit(self._partitions)).cast("int"))
        else:
            frame = frame.repartition(self._partitions, *keys)
        schemas = tuple(table.schema for table, _ in inputs)
        task = Task((kernel,), schemas, _output(kernel, *schemas), whole_partition=True)
        lineage = 2 + sum(table.lineage for table, _ in inputs)
        return self._bounded(
            SparkTable(frame.drop(*keys) if len(inputs) > 1 else frame, task.output, lineage, task, by)
        )

    def _tagged(self, inputs: Sequence[Grouped], own: int) -> Any:
        """One input's rows, with its keys and with a place for every input's columns."""
        table, by = inputs[own]
        columns = [sf.lit(own).alias(SIDE), *(sf.col(name).alias(f"key{at}") for at, name in enumerate(by))]
        for side, (other, _) in enumerate(inputs):
            for column in spark_schema(other.schema):
                # Spark's Arrow writer takes quadratic time over a run of NULL lists, but not of empty ones.
                filler = sf.array() if column.dataType.typeName() == "array" else sf.lit(None)
                value = sf.col(column.name) if side == own else filler.cast(column.dataType)
                columns.append(value.alias(f"{SIDE}{side}_{column.name}"))
        return self.frame(table).select(*columns)

    def collect(self, table: SparkTable) -> pa.Table:
        return _to_arrow(self.frame(table), table.schema)

    def count(self, table: SparkTable) -> int:
        with translated_errors():
            return int(self.frame(table).count()) if table.rows is None else table.rows

    def hold(self, table: SparkTable) -> SparkTable:
        if table.lineage:
            self._checkpoint(table)
        return table

    def _checkpoint(self, table: SparkTable) -> spark_jvm.Checkpoint:
        with translated_errors():
            checkpoint = spark_jvm.Checkpoint(self.frame(table))
        self._held.append(checkpoint)
        # In place, so that every reader of this table gains.
        table.frame, table.rows, table.checkpoint = checkpoint.frame, checkpoint.rows, checkpoint
        table.task, table.grouped_by, table.lineage = None, None, 0
        return checkpoint

    def release(self, *tables: SparkTable) -> None:
        for table in tables:
            if table.checkpoint in self._held:
                self._held.remove(table.checkpoint)
                table.checkpoint.release()

    def keep(self, table: SparkTable) -> KeptTable:
        checkpoint = table.checkpoint if table.checkpoint in self._held else self._checkpoint(table)
        self._held.remove(checkpoint)
        return KeptTable(self.user_session, table.schema, checkpoint)

    def close(self) -> None:
        while self._held:
            _release_quietly(self._held.pop())


def _output(kernel: Kernel, *inputs: pa.Schema) -> pa.Schema:
    """Spark wants a kernel's output schema before it runs; the kernel tells it on empty inputs."""
    return _simple(kernel(*(schema.empty_table() for schema in inputs)).schema)


def _row_bytes(schema: pa.Schema) -> float:
    """A generous guess; lists have no bound."""
    return sum(math.inf if pa.types.is_nested(f.type) else 100 if f.type == types.TEXT else 8 for f in schema)
