"""Writing a relation as Parquet files. Arrow encodes them on both engines, so no setting of Spark's shapes them.

Whoever encodes a file also sums up its rows, for the manifest and the planner. So the rows are read once.
"""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO

import pyarrow as pa
from pyarrow import parquet

from evograph.algebra.errors import DataError, EngineError
from evograph.algebra.schema import Relation, Schema
from evograph.engines import spark_session
from evograph.engines.arrays import numbers, one_row, table_of, take, value_range
from evograph.engines.base import Engine, Table
from evograph.engines.spark_errors import translated_errors
from evograph.physical_ops.kernels.sorting import order_by
from evograph.physical_ops.names import T0, T1, key_slots
from evograph.physical_ops.values import for_users
from evograph.stats.profile import Sketcher, combined
from evograph.storage.archive.commit import Draft
from evograph.storage.archive.fingerprints import checksum
from evograph.storage.archive.manifest import Part, open_ticks

ROW_GROUP_ROWS = 1 << 17
# The sketches of so many rows are few enough to go to the driver as they are, which spares a shuffle.
_UNCOMBINED_ROWS = 1 << 24
_MAGIC = "PAR1"
# Beside a sketch: a line of JSON for each file; and the name and the content of one that is yet to be stored.
_FILES, _NAME, _CONTENT = "files", "name", "content"
_SAME_FOLDER = "The driver and all executors must see the same folder under that name; a plain path needs no sharing."


@dataclass(frozen=True)
class Written:
    parts: tuple[Part, ...]
    checksum: int
    sketches: pa.Table


@dataclass(frozen=True)
class PartWriter:
    """Its files' names begin with `kind`."""

    draft: Draft
    schema: Schema
    relation: Relation
    kind: str

    def write(self, engine: Engine, rows: Table) -> Written:
        files, sketcher = self.draft.files, Sketcher(key_slots(self.schema, self.relation))
        if engine.session is None:
            found = self._stored(sketcher, rows)
        elif not files.opens_files:
            found = self._by_sparks_writer(engine, engine.hold(engine.map(partial(self._in_memory, sketcher), rows)))
        elif files.is_remote or files.session or spark_session.is_on_this_machine(engine.session):
            found = _gathered(engine, engine.map(partial(self._in_task, sketcher), rows), rows)
        else:
            # A plain path is on the driver's disk, and each executor would write to its own.
            found = self._by_the_driver(engine.map(partial(self._in_memory, sketcher), rows))
        if not found.num_rows:
            found = self._stored(sketcher, rows.schema.empty_table())
        lines = [json.loads(line) for line in b"".join(found[_FILES].to_pylist()).splitlines()]
        open_at = open_ticks(self.schema, self.relation)
        parts = tuple(Part(name, size, count, (start, end), open_at) for name, size, count, start, end, _ in lines)
        self._check(parts)
        return Written(parts, sum(line[-1] for line in lines), found.drop_columns([_FILES]))

    def write_empty(self) -> Part:
        """Other tools find the columns in a file with no rows."""
        name = self.draft.name(self.kind, ".parquet")
        with self.draft.writing(self.relation, name) as file:
            parquet.write_table(self.schema.arrow(self.relation).empty_table(), file)
            return Part(name, file.tell(), 0, (0, 0))

    def _stored(self, sketcher: Sketcher, rows: pa.Table) -> pa.Table:
        name, line = self.draft.name(self.kind, ".parquet"), b""
        if rows.num_rows:
            with self.draft.writing(self.relation, name) as file:
                line = self._encode(rows, name, file)
        return sketcher(rows).append_column(_FILES, one_row({_FILES: line})[0])

    def _in_task(self, sketcher: Sketcher, rows: pa.Table) -> pa.Table:
        try:
            return self._stored(sketcher, rows)
        except OSError as error:
            advice = _SAME_FOLDER * (isinstance(error, FileNotFoundError) and not self.draft.files.is_remote)
            fault = f"could not be written by an executor, and is as it was: {error.strerror or error}"
            raise DataError(f"{self.draft.path} {fault}. {advice}".strip()) from None

    def _in_memory(self, sketcher: Sketcher, rows: pa.Table) -> pa.Table:
        name, file = self.draft.name(self.kind, ".parquet"), io.BytesIO()
        line = self._encode(rows, name, file) if rows.num_rows else b""
        own = one_row({_FILES: line, _NAME: name.encode(), _CONTENT: file.getvalue()})
        return table_of({**take(sketcher(rows), None), **take(own, None)}).slice(0, min(1, rows.num_rows))

    def _encode(self, rows: pa.Table, name: str, file: IO[bytes]) -> bytes:
        """Gives the file's line. Rows go in order of time, so that each row group covers a short stretch."""
        rows, total = table_of(take(rows, order_by([numbers(rows[T0]), numbers(rows[T1])]))), 0
        shown = self.schema.arrow(self.relation)
        with parquet.ParquetWriter(file, shown, compression="zstd", write_page_checksum=True) as writer:
            for start in range(0, rows.num_rows, ROW_GROUP_ROWS):
                group = rows.slice(start, ROW_GROUP_ROWS)
                writer.write_table(for_users(self.schema, self.relation, group))
                total += checksum(self.schema, self.relation, group)
        span = int(rows[T0][0].as_py()), int(value_range(numbers(rows[T1]))[1])
        return json.dumps([name, file.tell(), rows.num_rows, *span, total]).encode() + b"\n"

    def _by_the_driver(self, encoded: Table) -> pa.Table:
        found = encoded.schema.empty_table().drop_columns([_NAME, _CONTENT])
        with translated_errors():
            for row in encoded.as_rows().toLocalIterator(prefetchPartitions=True):
                with self.draft.writing(self.relation, row[_NAME].decode()) as file:
                    file.write(row[_CONTENT])
                found = _combined(pa.concat_tables([found, pa.Table.from_pylist([row.asDict()], found.schema)]))
        return found

    def _by_sparks_writer(self, engine: Engine, encoded: Table) -> pa.Table:
        """Spark has no writer of bytes. Its text writer ends each value with `lineSep`, as Parquet ends in PAR1."""
        from evograph.storage.hadoop_files import HadoopFiles

        files, scratch = self.draft.files, self.draft.scratch()
        assert isinstance(files, HadoopFiles)
        body = f"CAST(substring({_CONTENT}, 1, length({_CONTENT}) - {len(_MAGIC)}) AS STRING) AS value"
        with translated_errors():
            lines = encoded.as_rows().selectExpr(body, f"CAST({_NAME} AS STRING) AS {_NAME}")
            lines.write.partitionBy(_NAME).text(scratch, compression="none", lineSep=_MAGIC)
        for folder in (name for name in files.listing(scratch) or () if name.startswith(f"{_NAME}=")):
            target = f"{self.draft.path}/{self.relation}/{folder.removeprefix(f'{_NAME}=')}"
            for own in (name for name in files.listing(f"{scratch}/{folder}") or () if name.startswith("part-")):
                files.adopt(f"{scratch}/{folder}/{own}", target, self.draft.models.get(self.relation))
        return engine.summarize(lambda table: table.drop_columns([_NAME, _CONTENT]), _combined, encoded)

    def _check(self, parts: Sequence[Part]) -> None:
        folder = f"{self.draft.path}/{self.relation}"
        present = self.draft.files.sizes(folder, [part.name for part in parts])
        if lost := sum(present.get(part.name) != part.size for part in parts):
            raise EngineError(
                f"{lost:,} of the {len(parts):,} files that were written are not in {folder}. {_SAME_FOLDER}"
            )


def _gathered(engine: Engine, summaries: Table, rows: Table) -> pa.Table:
    if (engine.known_rows(rows) or rows.estimated_rows) <= _UNCOMBINED_ROWS:
        return engine.collect(summaries)
    return engine.summarize(_combined, _combined, summaries)


def _combined(summaries: pa.Table) -> pa.Table:
    if not summaries.num_rows:
        return summaries
    lines = one_row({_FILES: b"".join(summaries[_FILES].to_pylist())})[0]
    return combined(summaries.drop_columns([_FILES])).append_column(_FILES, lines)
