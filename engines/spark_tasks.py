"""What runs inside Spark's Python workers."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.errors import EngineError, EvographError
from evograph.engines import blocks, sources
from evograph.engines.arrays import plain, within_arrow_limits
from evograph.engines.base import Kernel

Batches = Iterator[pa.RecordBatch]
# From what Spark hands over to the arguments of the first kernel, call by call.
Decoder = Callable[[Batches], Iterable[tuple[pa.Table, ...]]]
# From the last kernel's result to what Spark takes back.
Encoder = Callable[[pa.Table], Iterable[pa.RecordBatch]]
OUR_ERROR = "evograph-error"
# What a kernel gets at once, whatever the size of the session's Arrow batches.
BATCH_BYTES = 1 << 24
_MOST_JOINED = 1 << 12
_ROWS_PER_BATCH = 1 << 16


@dataclass(frozen=True)
class Task:
    """Kernels that run back to back, with no trip through the JVM between them."""

    decode: Decoder
    kernels: tuple[Kernel, ...]
    output: pa.Schema
    encode: Encoder
    driver_code: str

    def __call__(self, batches: Batches) -> Batches:
        try:
            if self.driver_code != sources.package_digest():
                raise EngineError(
                    "Spark's workers have another version of evograph than the driver. "
                    "Install the same on both, and restart the session."
                )
            with within_arrow_limits():
                for tables in self.decode(batches):
                    for kernel in self.kernels:
                        tables = (kernel(*tables),)
                    yield from self.encode(plain(tables[0].select(self.output.names)).cast(self.output))
        except EvographError as error:
            raise RuntimeError(f"{OUR_ERROR} {json.dumps([type(error).__name__, str(error)])}") from None

    def on_group(self, schema: pa.Schema) -> Callable[[pa.Table], pa.Table]:
        """As `applyInArrow` wants it. That tells its forms apart by type hints, so a lambda leaves no doubt."""
        return lambda group: _table_of(list(self(iter(group.to_batches()))), schema)

    def on_groups(self, schema: pa.Schema) -> Callable[[pa.Table, pa.Table], pa.Table]:
        """As `on_group`, for the blocks of one bucket in two frames."""
        return lambda one, other: _table_of(list(self(iter([*one.to_batches(), *other.to_batches()]))), schema)


def _table_of(batches: list[pa.RecordBatch], schema: pa.Schema) -> pa.Table:
    return pa.Table.from_batches(batches).cast(schema) if batches else schema.empty_table()


def joined(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """The rows in their order, in tables of about `BATCH_BYTES`."""
    waiting, size = [], 0
    for batch in batches:
        step = max(1, batch.num_rows * BATCH_BYTES // max(1, batch.nbytes))
        for start in range(0, batch.num_rows, step):
            waiting.append(batch.slice(start, step))
            size += waiting[-1].nbytes
            if size >= BATCH_BYTES * 0.9 or len(waiting) == _MOST_JOINED:
                yield pa.Table.from_batches(waiting)
                waiting, size = [], 0
    if waiting:
        yield pa.Table.from_batches(waiting)


def from_rows(schema: pa.Schema, batches: Batches) -> Iterator[tuple[pa.Table]]:
    return ((table.cast(schema),) for table in joined(batches))


def from_blocks(schema: pa.Schema, batches: Batches) -> Iterator[tuple[pa.Table]]:
    return ((blocks.unpack(table[blocks.DATA], schema),) for table in joined(batches))


def from_groups(schema: pa.Schema, batches: Batches) -> Iterator[tuple[pa.Table]]:
    """The rows of each call of `blocks.pack_groups`, which follow one another in a partition."""
    waiting: list[pa.Scalar] = []
    for batch in batches:
        for side, block in zip(batch[blocks.SIDE].to_pylist(), batch[blocks.DATA], strict=True):
            if side and waiting:
                yield (blocks.unpack(waiting, schema),)
                waiting = []
            waiting.append(block)
    if waiting:
        yield (blocks.unpack(waiting, schema),)


def on_first(kernels: Sequence[Kernel], kernel: Kernel, first: pa.Table, *others: pa.Table) -> pa.Table:
    """A kernel of several inputs, of which the first is still to go through some others."""
    for each in kernels:
        first = each(first)
    return kernel(first, *others)


def from_bucket(schemas: tuple[pa.Schema, ...], batches: Batches) -> Iterator[tuple[pa.Table, ...]]:
    """All of one bucket, from each input."""
    table = pa.Table.from_batches(batches)
    sides = [table[blocks.DATA].filter(pc.equal(table[blocks.SIDE], side)) for side in range(len(schemas))]
    yield tuple(map(blocks.unpack, sides, schemas))


def to_rows(table: pa.Table) -> Iterable[pa.RecordBatch]:
    batches: list[pa.RecordBatch] = table.to_batches(_ROWS_PER_BATCH)
    return batches
