"""Rows as blocks of Arrow bytes, the form in which they pass through Spark's JVM between two kernels.

The JVM then moves one value for a thousand rows, and converts none of them.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.jit import jit, wraps_around
from evograph.engines.partition import text_hashes

BUCKET, SIDE, ROW_COUNT, DATA = "bucket", "side", "row_count", "data"
SCHEMA = pa.schema([(BUCKET, pa.int32()), (SIDE, pa.int32()), (ROW_COUNT, pa.int64()), (DATA, pa.binary())])
# Spark 4.0 hands Python 10,000 values at a time, whatever their size.
_BLOCK_BYTES = 1 << 15
_BLOCKS_PER_BATCH = 256


def pack(table: pa.Table) -> Iterator[pa.RecordBatch]:
    return _batches([(0, table)], 0)


def pack_groups(table: pa.Table) -> Iterator[pa.RecordBatch]:
    """As `pack`, for rows that are whole groups. The first block has 1 as its side, and so tells where they begin."""
    return itertools.chain(_batches([(0, table[:1])], 1), _batches([(0, table[1:])], 0))


def unpack(blocks: Iterable[pa.Scalar], schema: pa.Schema) -> pa.Table:
    batches = [pa.ipc.read_record_batch(block.as_buffer(), schema) for block in blocks]
    return pa.Table.from_batches(batches, schema).combine_chunks() if batches else schema.empty_table()


def _batches(buckets: Iterable[tuple[int, pa.Table]], side: int) -> Iterator[pa.RecordBatch]:
    blocks = (
        (bucket, side, batch.num_rows, batch.serialize().to_pybytes())
        for bucket, table in buckets
        for batch in table.to_batches(max(1, table.num_rows * _BLOCK_BYTES // max(1, table.nbytes)))
        if batch.num_rows
    )
    while rows := list(itertools.islice(blocks, _BLOCKS_PER_BATCH)):
        yield pa.record_batch(list(map(list, zip(*rows, strict=True))), SCHEMA)


class Placement(NamedTuple):
    """Where an exchange puts rows: into so many partitions, by buckets with these labels."""

    partitions: int
    labels: Sequence[int]
    round_robin: bool


@dataclass(frozen=True)
class Bucketing:
    """Packs rows so that those with equal keys get the same bucket, in every task and on every attempt."""

    keys: Sequence[str]
    side: int
    labels: Sequence[int]
    # The one key holds small consecutive numbers: dealing them out in turn balances better than a hash.
    round_robin: bool

    def __call__(self, table: pa.Table) -> Iterator[pa.RecordBatch]:
        if not table.num_rows:
            return iter(())
        hashes = np.zeros(table.num_rows, np.int64)
        for key in self.keys:
            values = numbers(table[key]) if table[key].type == pa.int64() else text_hashes(table[key])
            hashes = values if self.round_robin else _mix(hashes, values)
        order, ends = _by_bucket(hashes, len(self.labels))
        ordered, starts = table_of(take(table, order)), [0, *ends[:-1]]
        spans = zip(self.labels, starts, ends, strict=True)
        return _batches(((label, ordered[start:end]) for label, start, end in spans if end > start), self.side)


@wraps_around
@jit
def _mix(hashes: Ints, values: Ints) -> Ints:
    """Fold a column into non-negative hashes, in place."""
    for row in range(len(hashes)):
        value = (np.uint64(hashes[row]) ^ np.uint64(values[row])) * np.uint64(0x9E3779B97F4A7C15)
        value = (value ^ (value >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        hashes[row] = np.int64(value >> np.uint64(24))
    return hashes


@jit
def _by_bucket(hashes: Ints, count: int) -> tuple[Ints, Ints]:
    """A stable counting sort by hash modulo `count`: the order of the rows, and where each bucket ends."""
    buckets, places = np.empty(len(hashes), np.int32), np.zeros(count + 1, np.int64)
    for row in range(len(hashes)):
        buckets[row] = hashes[row] % count
        places[buckets[row] + 1] += 1
    places, order = np.cumsum(places), np.empty(len(hashes), np.int64)
    for row in range(len(hashes)):
        order[places[buckets[row]]] = row
        places[buckets[row]] += 1
    return order, places[:count]


@functools.lru_cache(maxsize=64)
def labels(partitions: int, per_partition: int) -> tuple[int, ...]:
    """Names for the buckets, such that Spark's hash partitioning deals them out in turn.

    With 0, 1, 2 and so on, some partitions would get several and others none. Only the balance rests on this.
    """
    for spare in itertools.count(4, 8):
        places = _murmur3(np.arange(spare * partitions * per_partition, dtype=np.uint32)) % partitions
        counts = np.bincount(places, minlength=partitions)
        if counts.min() >= per_partition:
            break
    picked = np.cumsum(counts) - counts + np.arange(per_partition)[:, None]
    return tuple(np.argsort(places, kind="stable")[picked].ravel().tolist())


def _murmur3(values: np.ndarray) -> Ints:
    """Spark's `hash` of 32-bit integers."""

    def rotated(words: np.ndarray, bits: int) -> np.ndarray:
        return np.asarray((words << bits) | (words >> (32 - bits)))

    word = rotated(rotated(values * 0xCC9E2D51, 15) * 0x1B873593 ^ 42, 13) * 5 + 0xE6546B64 ^ 4
    word = (word ^ (word >> 16)) * 0x85EBCA6B
    word = (word ^ (word >> 13)) * 0xC2B2AE35
    result: Ints = (word ^ (word >> 16)).view(np.int32).astype(np.int64)
    return result
