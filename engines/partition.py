"""The local engine's exchange: cut tables into key ranges that threads can work on apart.

Ranges, unlike hashes, let a table that is already in key order be cut without copying a row.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, shared_dictionary, table_of, take, to_arrow
from evograph.engines.jit import jit

_SAMPLES_PER_PART = 64
_LOOKUP_BITS = 14


def slices(table: pa.Table, rows: int) -> list[pa.Table]:
    """Consecutive pieces of at most `rows` rows, cut at chunk ends where that wastes little."""
    cuts, size = [0], 0
    for length in map(len, table[0].chunks):
        if size and size + length > rows:
            cuts.append(cuts[-1] + size)
            size = 0
        size += length
        if size > rows:
            pieces, base = -(-size // rows), cuts[-1]
            cuts.extend(base + size * i // pieces for i in range(1, pieces + 1))
            size = 0
    ends = [*cuts[1:], table.num_rows]
    return [table.slice(start, end - start) for start, end in zip(cuts, ends, strict=True) if end > start]


def partition(inputs: Sequence[tuple[pa.Table, str]], parts: int, rows: int, pool: Executor) -> list[list[pa.Table]]:
    """For each of at most `parts` ranges of the named columns, the rows of every input in it."""
    key_of = _key_reader([table[name] for table, name in inputs])
    pieces = [(at, piece, name) for at, (table, name) in enumerate(inputs) for piece in slices(table, rows)]
    keys = list(pool.map(lambda item: key_of(item[1][item[2]]), pieces))
    step = max(1, sum(map(len, keys)) // (parts * _SAMPLES_PER_PART))
    sample = np.sort(np.concatenate([key[::step] for key in keys]))
    splitters = np.unique(sample[len(sample) * np.arange(1, parts) // parts])
    shares = pool.map(lambda item, key: _cut(item[1], key, splitters), pieces, keys)
    gathered: list[list[list[pa.Table]]] = [[[] for _ in inputs] for _ in range(len(splitters) + 1)]
    for (at, _, _), share in zip(pieces, shares, strict=True):
        for part, rows_of_part in enumerate(share):
            if rows_of_part.num_rows:
                gathered[part][at].append(rows_of_part)
    return [
        [pa.concat_tables(found or [table.slice(0, 0)]) for found, (table, _) in zip(part, inputs, strict=True)]
        for part in gathered
        if any(part)
    ]


def _key_reader(columns: list[pa.ChunkedArray]) -> Callable[[pa.ChunkedArray], Ints]:
    if columns[0].type == pa.int64():
        return numbers
    if shared_dictionary(*columns) is not None:
        return lambda column: np.concatenate([numbers(chunk.indices) for chunk in column.chunks], dtype=np.int64)
    return text_hashes


def text_hashes(column: pa.ChunkedArray) -> Ints:
    """A non-negative hash of each text, the same in every process."""
    text = pc.cast(column, pa.large_string()).combine_chunks()
    hashes = np.empty(len(text), np.int64)
    if len(text):
        _, offsets, data = text.buffers()
        ends = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
        _hash_bytes(numbers(to_arrow(ends)), numbers(to_arrow(np.frombuffer(data or b"", np.uint8))), hashes)
    return hashes


@jit
def _hash_bytes(offsets: Ints, data: Ints, hashes: Ints) -> None:
    """FNV-1a."""
    for row in range(len(hashes)):
        value = np.uint64(0xCBF29CE484222325)
        for position in range(offsets[row], offsets[row + 1]):
            value = (value ^ np.uint64(data[position])) * np.uint64(0x100000001B3)
        hashes[row] = np.int64(value >> np.uint64(2))


def _cut(table: pa.Table, keys: Ints, splitters: Ints) -> list[pa.Table]:
    if _ascending(keys):
        ends = np.append(np.searchsorted(keys, splitters), len(keys))
    else:
        order, ends = np.empty(len(keys), np.int64), np.zeros(len(splitters) + 1, np.int64)
        _order_by_range(keys, splitters, np.empty(len(keys), np.int32), order, ends)
        table = table_of(take(table, order))
    return [table.slice(start, end - start) for start, end in zip([0, *ends[:-1]], ends, strict=True)]


@jit
def _ascending(keys: Ints) -> bool:
    for row in range(1, len(keys)):  # noqa: SIM110
        if keys[row] < keys[row - 1]:
            return False
    return True


@jit
def _order_by_range(keys: Ints, splitters: Ints, part_of: Ints, order: Ints, ends: Ints) -> None:
    """A stable counting sort by range. A table on the key's high bits finds the range in about one step."""
    low, high, shift = splitters[0], splitters[-1], 0
    while (high >> shift) - (low >> shift) >= 1 << _LOOKUP_BITS or (high >> shift) - (low >> shift) < 0:
        shift += 1
    lookup = np.empty((high >> shift) - (low >> shift) + 1, np.int32)
    part = 0
    for cell in range(len(lookup)):
        while part < len(splitters) and splitters[part] <= ((low >> shift) + cell) << shift:
            part += 1
        lookup[cell] = part
    for row in range(len(keys)):
        key = keys[row]
        part = lookup[(min(max(key, low), high) >> shift) - (low >> shift)]
        while part < len(splitters) and splitters[part] <= key:
            part += 1
        part = 0 if key < low else part
        part_of[row] = part
        ends[part] += 1
    start = 0
    for part in range(len(ends)):
        start, ends[part] = start + ends[part], start
    for row in range(len(keys)):
        order[ends[part_of[row]]] = row
        ends[part_of[row]] += 1
