"""The Spark engine. It works in the user's session, classic or Connect, and neither changes nor trusts its settings."""

import functools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as sf

from evograph.algebra import types
from evograph.algebra.errors import EngineError
from evograph.engines import blocks, spark_session, spark_tasks
from evograph.engines.arrays import plain
from evograph.engines.base import Engine, Grouped, Kernel
from evograph.engines.spark_checkpoints import release_unused
from evograph.engines.spark_errors import translated_errors
from evograph.engines.spark_tables import Branch, SparkTable, output_schema, union
from evograph.engines.spark_types import arrow_schema, simple, spark_schema

# A kernel gets one bucket at a time, and a task has several.
_BUCKET_ROWS, _KERNEL_BYTES_PER_ROW = 1_000_000, 250
_BUCKETS_PER_TASK = 4
_BROADCAST_BYTES = 8 << 20
# Catalyst's time grows faster than the plan does; past this many steps the lineage is cut.
_LONGEST_LINEAGE = 24


class SparkEngine(Engine):
    name = "spark"
    dialect = "spark"
    session: Any

    def __init__(self, session: Any, task_memory: int | None = None) -> None:
        self.session = session
        cluster = spark_session.describe(session)
        self._cores, fitting = cluster.cores, (task_memory or cluster.task_memory) // _KERNEL_BYTES_PER_ROW
        self._bucket_rows = min(_BUCKET_ROWS, max(1 << 16, fitting))
        self._expected, self._cached = 0.0, list[Any]()

    def expect(self, rows: float) -> None:
        self._expected = rows

    def sized(self, table: SparkTable, rows: float) -> SparkTable:
        return replace(table, estimated_rows=rows)

    def _partitions(self, rows: float) -> int:
        return self._cores * max(1, math.ceil(rows / (self._bucket_rows * _BUCKETS_PER_TASK * self._cores)))

    def adopt(self, rows: Any) -> SparkTable:
        if isinstance(rows, SparkTable):
            branches = tuple(replace(branch, frame=self._in_this_session(branch.frame)) for branch in rows.branches)
            return replace(rows, session=self.session, branches=branches)
        with translated_errors():
            if not isinstance(rows, pa.Table):
                return self._table(self._in_this_session(rows), 1, 0)
            schema = simple(rows.schema)
            packed = pa.Table.from_batches(blocks.pack(plain(rows).cast(schema)), blocks.SCHEMA)
            frame = self.session.createDataFrame(packed, spark_schema(blocks.SCHEMA))
            frame = frame.coalesce(self._partitions(rows.num_rows))
        return SparkTable(self.session, (Branch.of_blocks(frame, schema),), schema, 0, rows.num_rows, rows.num_rows)

    def _in_this_session(self, frame: Any) -> Any:
        """The same rows in this engine's session."""
        if frame.sparkSession is self.session:
            return frame
        spark_session.check_session(frame.sparkSession)
        if not spark_session.share_data(frame.sparkSession, self.session):
            raise EngineError("The graph's rows are in another Spark session or application; load it in this one.")
        # A union belongs to the session of its left side.
        nothing = (sf.lit(None).cast(column.dataType).alias(column.name) for column in frame.schema)
        return self.session.range(0).select(*nothing).union(frame)

    def _table(self, frame: Any, lineage: int, estimated_rows: float) -> SparkTable:
        table = SparkTable(
            self.session, (Branch(frame),), arrow_schema(frame.schema), lineage, estimated_rows=estimated_rows
        )
        return self._bounded(table)

    def _bounded(self, table: SparkTable) -> SparkTable:
        return self.hold(table) if table.lineage > _LONGEST_LINEAGE else table

    def is_arrow(self, table: SparkTable) -> bool:
        return table.in_python

    def sql(self, query: str, **tables: SparkTable) -> SparkTable:
        with translated_errors():
            frames = {name: self._hinted(t) if " JOIN " in query else t.as_rows() for name, t in tables.items()}
            # pyspark passes each frame under a name of its own making, so no view of the user's is in the way.
            named = ", ".join(f"{name} AS (SELECT * FROM {{{name}}})" for name in tables)
            text = query.strip().replace("{", "{{").replace("}", "}}")
            text = f"WITH {named}, {text.removeprefix('WITH')}" if text.startswith("WITH") else f"WITH {named} {text}"
            lineage, estimated_rows = (
                sum(t.lineage for t in tables.values()),
                max(t.estimated_rows for t in tables.values()),
            )
            return self._table(self.session.sql(text, **frames), 1 + lineage, estimated_rows)

    def _hinted(self, table: SparkTable) -> Any:
        """Spark cannot see how large a kernel's result is, and would broadcast one that came of a small input."""
        frame, width = table.as_rows(), _row_bytes(table.schema)
        if table.num_rows is not None and table.num_rows * width < _BROADCAST_BYTES:
            return frame.hint("broadcast")
        is_large = table.in_python and max(table.estimated_rows, self._expected) > self._bucket_rows
        return frame.hint("merge") if is_large else frame

    def project(self, table: SparkTable, columns: Mapping[str, str], where: str | None = None) -> SparkTable:
        renames_only = where is None and all(sql in table.schema.names for sql in columns.values())
        if renames_only and list(columns) == list(columns.values()) == table.schema.names:
            return table
        if renames_only and table.in_python:
            kept = table.grouped_by is not None and all(columns.get(name) == name for name in table.grouped_by)
            result = table.then(functools.partial(_renamed, dict(columns)), table.grouped_by if kept else None)
        else:
            with translated_errors():
                frame = table.as_rows() if where is None else table.as_rows().where(where)
                values = (sf.col(sql) if sql in table.schema.names else sf.expr(sql) for sql in columns.values())
                frame = frame.select(*(value.alias(name) for name, value in zip(columns, values, strict=True)))
                result = self._table(frame, table.lineage + (not renames_only), table.estimated_rows)
        return replace(result, lineage=table.lineage, num_rows=table.num_rows) if renames_only else result

    def concat(self, tables: Sequence[SparkTable]) -> SparkTable:
        first = tables[0]
        tables = [self.project(table, {name: name for name in first.schema.names}) for table in tables]
        lineage, estimated_rows = (
            1 + sum(table.lineage for table in tables),
            sum(table.estimated_rows for table in tables),
        )
        if any(table.schema != first.schema for table in tables):
            with translated_errors():
                return self._table(union(table.as_rows() for table in tables), lineage, estimated_rows)
        branches = tuple(branch for table in tables for branch in table.branches)
        lineage = max(lineage, len(branches))
        return self._bounded(SparkTable(self.session, branches, first.schema, lineage, estimated_rows=estimated_rows))

    def map(self, kernel: Kernel, table: SparkTable) -> SparkTable:
        return table.then(kernel)

    def apply(self, kernel: Kernel, *inputs: Grouped, numbered: bool = False, long_running: bool = False) -> SparkTable:
        tables: list[SparkTable] = [table for table, _ in inputs]
        by, estimated_rows = tuple(inputs[0][1]), sum(table.estimated_rows for table in tables)
        first = tables[0].branches[0] if tables[0].grouped_by == by else None
        if first is not None and len(inputs) == 1:
            return tables[0].then(kernel, by)
        schemas, output = [table.schema for table in tables], output_schema(kernel, *(t.schema for t in tables))
        if first is not None and first.placed is not None:
            # Only the other inputs move.
            placement, schemas[0] = first.placed
            frame, arriving = first.frame, self._in_buckets(placement, inputs[1:], 1)
            kernel = functools.partial(spark_tasks.on_first, first.kernels, kernel)
        else:
            frame, arriving = self._in_buckets(self._placement(estimated_rows, by, numbered), inputs), None
        decode = functools.partial(spark_tasks.from_bucket, tuple(schemas))
        branch, lineage = Branch(frame, decode, (kernel,), True, arriving=arriving), 2 + sum(t.lineage for t in tables)
        return self._bounded(SparkTable(self.session, (branch,), output, lineage, None, estimated_rows, by))

    def exchange(
        self, table: SparkTable, by: Sequence[str], *, numbered: bool = False, groups: int | None = None
    ) -> SparkTable:
        if table.grouped_by == tuple(by):
            return table
        if groups is None:
            placement = self._placement(table.estimated_rows, by, numbered)
        else:
            # However little a call may hold, a task can make many. So rounds need no more tasks than full buckets do.
            rows, groups = max(table.estimated_rows, self._expected), max(1, groups)
            partitions = min(
                groups, self._cores * max(1, math.ceil(rows / (_BUCKET_ROWS * _BUCKETS_PER_TASK * self._cores)))
            )
            placement = blocks.Placement(partitions, blocks.labels(partitions, -(-groups // partitions)), True)
        decode, frame = (
            functools.partial(spark_tasks.from_bucket, (table.schema,)),
            self._in_buckets(placement, [(table, by)]),
        )
        branch = Branch(frame, decode, by_bucket=True, placed=(placement, table.schema))
        return replace(table, branches=(branch,), lineage=table.lineage + 1, grouped_by=tuple(by))

    def _placement(self, estimated_rows: float, by: Sequence[str], numbered: bool) -> blocks.Placement:
        rows = max(estimated_rows, self._expected)
        partitions = self._partitions(rows) if by else 1
        # Large snapshots each get a bucket of their own.
        few = 4 * _BUCKETS_PER_TASK if numbered else _BUCKETS_PER_TASK if rows > self._bucket_rows / 4 else 1
        return blocks.Placement(partitions, blocks.labels(partitions, few), numbered)

    def _in_buckets(self, placement: blocks.Placement, inputs: Sequence[Grouped], first_side: int = 0) -> Any:
        with translated_errors():
            return union(
                table.as_blocks(blocks.Bucketing(tuple(keys), side, placement.labels, placement.round_robin))
                for side, (table, keys) in enumerate(inputs, first_side)
            ).repartition(placement.partitions, blocks.BUCKET)

    def summarize(self, kernel: Kernel, combine: Kernel, table: SparkTable, by: Sequence[str] = ()) -> pa.Table:
        summaries = self.map(combine, self.map(kernel, table))
        return self.collect(self.apply(combine, (summaries, by)))

    def collect(self, table: SparkTable) -> pa.Table:
        return table.to_arrow()

    def count(self, table: SparkTable) -> int:
        if table.num_rows is not None:
            return table.num_rows
        with translated_errors():
            if not table.in_python:
                return int(table.as_rows().count())
            return int(table.as_blocks().select(sf.sum(blocks.ROW_COUNT)).collect()[0][0] or 0)

    def known_rows(self, table: SparkTable) -> int | None:
        return table.num_rows

    def hold(self, table: SparkTable) -> SparkTable:
        """In place, so that every reader of this table gains."""
        first = table.branches[0]
        if table.lineage and len(table.branches) == 1 and first.placed is not None and not first.kernels:
            # Spark forgets how a checkpoint is partitioned, and remembers it of a cache.
            with translated_errors():
                self._cached.append(first.frame.persist())
                table.num_rows = int(first.frame.select(sf.sum(blocks.ROW_COUNT)).collect()[0][0] or 0)
            table.lineage = 0
        elif table.lineage:
            vars(table).update(vars(self._stored(table, packed=table.in_python, grouped=True)))
        return table

    def keep(self, table: SparkTable) -> SparkTable:
        return self._stored(table, packed=True)

    def _stored(self, table: SparkTable, *, packed: bool, grouped: bool = False) -> SparkTable:
        if not table.in_python:
            # The session's number of shuffle partitions would otherwise stay with the rows.
            frame = table.as_rows().coalesce(self._partitions(max(table.estimated_rows, self._expected)))
            table = replace(table, branches=(Branch(frame),))
        return table.stored(packed=packed, grouped=grouped)

    def close(self) -> None:
        """Spark's own cleaner frees the checkpoints and shuffles that nothing refers to."""
        # A session that has stopped has no cache, and must not hide the error that says so.
        with suppress(EngineError), translated_errors():
            while self._cached:
                self._cached.pop().unpersist()
        release_unused()


def _renamed(columns: Mapping[str, str], table: pa.Table) -> pa.Table:
    return table.select(list(columns.values())).rename_columns(list(columns))


def _row_bytes(schema: pa.Schema) -> float:
    """A generous guess; lists have no bound."""
    return sum(math.inf if pa.types.is_nested(f.type) else 100 if f.type == types.TEXT else 8 for f in schema)
