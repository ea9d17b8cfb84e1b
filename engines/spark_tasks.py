"""What runs inside Spark's Python workers, and how its errors come back."""

import itertools
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import errors
from evograph.engines.arrays import plain
from evograph.engines.base import Kernel

SIDE = "side"
_OURS = re.compile(r"evograph-error (\[.*\])$", re.MULTILINE)
_VALUE_ERROR = re.compile(
    r"\[(\w*OVERFLOW\w*|CAST_INVALID_INPUT|USER_RAISED_EXCEPTION)[\w.]*\] ([^\n]*?)(?:\. |\n| SQLSTATE)"
)
_BATCH_ROWS = 1 << 17
_JOINED_BATCHES = 16


@dataclass(frozen=True)
class Task:
    """Kernels that run back to back on one partition, with no trip through the JVM between them.

    Several inputs arrive in one stream, told apart by the column `SIDE`.
    """

    kernels: tuple[Kernel, ...]
    inputs: tuple[pa.Schema, ...]
    output: pa.Schema
    whole_partition: bool

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        while group := list(itertools.islice(batches, None if self.whole_partition else _JOINED_BATCHES)):
            try:
                result = self.kernels[0](*self._split(pa.Table.from_batches(group)))
                for kernel in self.kernels[1:]:
                    result = kernel(result)
            except errors.EvographError as error:
                raise RuntimeError(f"evograph-error {json.dumps([type(error).__name__, str(error)])}") from None
            yield from plain(result.select(self.output.names)).cast(self.output).to_batches(_BATCH_ROWS)

    def _split(self, table: pa.Table) -> list[pa.Table]:
        if len(self.inputs) == 1:
            return [table.cast(self.inputs[0])]
        return [
            table.select([f"{SIDE}{side}_{name}" for name in schema.names])
            .filter(pc.equal(table[SIDE], side))
            .rename_columns(schema.names)
            .cast(schema)
            for side, schema in enumerate(self.inputs)
        ]


@contextmanager
def translated_errors() -> Iterator[None]:
    """Raise Spark's failures as the errors that the local engine would raise."""
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    try:
        yield
    except (Py4JError, PySparkException) as error:
        text = str(error)
        if ours := _OURS.search(text):
            name, message = json.loads(ours[1])
            raise getattr(errors, name)(message) from None
        if value := _VALUE_ERROR.search(text + "\n"):
            raise errors.DataError(f"A value cannot be computed: {value[2]}") from None
        if module := re.search(r"ModuleNotFoundError: No module named '([\w.]+)'", text):
            raise errors.EngineError(
                f"Spark's workers cannot import {module[1]!r}. Install it in their Python, or ship an "
                "environment with spark.archives and point PYSPARK_PYTHON at it."
            ) from error
        lines = [line for line in text.splitlines() if line.strip() and not line.startswith("An error occurred")]
        raise errors.EngineError(f"Spark failed: {(lines or [text])[0].lstrip(': ')[:400]}") from error
