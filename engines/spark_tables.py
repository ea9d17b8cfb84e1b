"""Rows on Spark: DataFrames, and the kernels that are still to run on them."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as sf

from evograph.algebra import versions
from evograph.engines import blocks, sources, spark_session, spark_tasks
from evograph.engines.arrays import with_large_values
from evograph.engines.base import Kernel
from evograph.engines.spark_checkpoints import guarded
from evograph.engines.spark_errors import translated_errors
from evograph.engines.spark_tasks import Decoder, Encoder, Task
from evograph.engines.spark_types import simple, spark_schema


@dataclass(frozen=True, eq=False)
class Branch:
    """One share of a table's rows. Without `decode`, `frame` holds them as Spark's own rows."""

    frame: Any
    decode: Decoder | None = None
    kernels: tuple[Kernel, ...] = ()
    # `frame` holds blocks in buckets, and `decode` must get each bucket whole.
    by_bucket: bool = False
    # `frame` holds the rows themselves, as blocks.
    packed: bool = False
    # `frame` is one table as an exchange left it: where, and with which columns.
    placed: tuple[blocks.Placement, pa.Schema] | None = None
    # More blocks in the same buckets, which were moved to where those of `frame` are.
    arriving: Any | None = None

    @staticmethod
    def of_blocks(frame: Any, schema: pa.Schema) -> "Branch":
        return Branch(frame, functools.partial(spark_tasks.from_blocks, schema), packed=True)

    def then(self, kernel: Kernel, schema: pa.Schema) -> "Branch":
        """`schema` is that of the rows so far."""
        decode = self.decode or functools.partial(spark_tasks.from_rows, schema)
        return replace(self, decode=decode, kernels=(*self.kernels, kernel), packed=False)

    def run(self, schema: pa.Schema, encode: Encoder, encoded: pa.Schema) -> Any:
        """The DataFrame of what `encode` makes of the rows."""
        session, decode = self.frame.sparkSession, self.decode or functools.partial(spark_tasks.from_rows, schema)
        task = Task(decode, self.kernels, schema, encode, sources.package_digest())
        with spark_session.drivers_python(session):
            if not self.by_bucket:
                return self.frame.mapInArrow(task.__call__, spark_schema(encoded))
            large = _wants_large_values(session)
            # Only this operator makes Spark promise whole groups. It may drop or undo a mere repartition.
            shown, buckets = (
                pa.schema(with_large_values(pa.struct(encoded))) if large else encoded,
                self.frame.groupBy(blocks.BUCKET),
            )
            if self.arriving is None:
                return buckets.applyInArrow(task.on_group(shown), spark_schema(encoded))
            both = buckets.cogroup(self.arriving.groupBy(blocks.BUCKET))
            return both.applyInArrow(task.on_groups(shown), spark_schema(encoded))


@dataclass(eq=False)
class SparkTable:
    """The union of its branches. Stored rows stay on the cluster for as long as something refers to them."""

    session: Any
    branches: tuple[Branch, ...]
    schema: pa.Schema
    # The steps since the rows were last stored.
    lineage: int = 0
    # The number of rows: if it is known, and a guess from the inputs.
    num_rows: int | None = None
    estimated_rows: float = 0.0
    # The keys whose groups are whole in each call of the one branch.
    grouped_by: tuple[str, ...] | None = None

    @property
    def in_python(self) -> bool:
        return any(branch.decode is not None for branch in self.branches)

    def then(self, kernel: Kernel, grouped_by: tuple[str, ...] | None = None) -> "SparkTable":
        branches = tuple(branch.then(kernel, self.schema) for branch in self.branches)
        schema, lineage = output_schema(kernel, self.schema), self.lineage + (not self.branches[0].kernels)
        return SparkTable(self.session, branches, schema, lineage, None, self.estimated_rows, grouped_by)

    def as_rows(self) -> Any:
        """The table as a DataFrame."""
        with translated_errors():
            return union(
                branch.frame if branch.decode is None else branch.run(self.schema, spark_tasks.to_rows, self.schema)
                for branch in self.branches
            )

    def as_blocks(self, encode: Encoder | None = None) -> Any:
        with translated_errors():
            return union(
                branch.frame
                if branch.packed and encode is None
                else branch.run(self.schema, encode or blocks.pack, blocks.SCHEMA)
                for branch in self.branches
            )

    def to_arrow(self, limit: int | None = None) -> pa.Table:
        spark_session.check_session(self.session)
        with translated_errors():
            if not self.in_python and limit is None:
                return self.as_rows().toArrow().cast(self.schema)
            frame = self.as_blocks().select(blocks.DATA)
            # No block is empty.
            found = (frame if limit is None else frame.limit(limit)).toArrow()
        return blocks.unpack(found[0], self.schema).slice(0, limit)

    def stored(self, *, packed: bool, grouped: bool = False) -> "SparkTable":
        """Compute the rows now, and cut their lineage: in the session's checkpoint folder, or on the executors.

        With `grouped`, their groups stay whole for the next kernel.
        """
        reliable = spark_session.has_checkpoint_folder(self.session)
        grouped = grouped and self.grouped_by is not None
        frame = self.as_blocks(blocks.pack_groups if grouped else None) if packed else self.as_rows()
        counted = sf.sum(blocks.ROW_COUNT) if packed else sf.count(sf.lit(1))
        with translated_errors():
            if packed:
                frame = _checkpoint(guarded(frame.localCheckpoint(eager=False)), reliable=reliable, stored=True)
                rows = frame.select(counted).collect()[0][0] or 0
            else:
                # A checkpoint inherits its plan's guess of its size, whose digits double with each join of a loop.
                # A cached plan's size is measured.
                cached = frame.persist()
                try:
                    rows = cached.select(counted).collect()[0][0]
                    frame = _checkpoint(cached.select("*"), reliable=reliable, stored=False)
                finally:
                    cached.unpersist()
        branch = Branch.of_blocks(frame, self.schema) if packed else Branch(frame)
        if grouped:
            branch = replace(branch, decode=functools.partial(spark_tasks.from_groups, self.schema))
        return SparkTable(self.session, (branch,), self.schema, 0, rows, rows, self.grouped_by if grouped else None)


def _wants_large_values(session: Any) -> bool:
    """Before Spark 4.3, `applyInArrow` refuses the large types that this setting asks for."""
    asked = spark_session.setting(session, "spark.sql.execution.arrow.useLargeVarTypes", "").lower() == "true"
    return asked and versions.at_least(session.version, "4.3")


def _checkpoint(frame: Any, *, reliable: bool, stored: bool) -> Any:
    """Spark computes a reliable checkpoint twice, so `frame` is cached or locally `stored` already."""
    return guarded(frame.checkpoint()) if reliable else frame if stored else guarded(frame.localCheckpoint())


def union(frames: Iterable[Any]) -> Any:
    return functools.reduce(lambda left, right: left.union(right), frames)


def output_schema(kernel: Kernel, *inputs: pa.Schema) -> pa.Schema:
    """Spark wants a kernel's output schema before it runs; the kernel tells it on empty inputs."""
    return simple(kernel(*(schema.empty_table() for schema in inputs)).schema)
