"""The local engine's exchange: cut tables into key ranges that threads can work on apart.

Ranges, unlike hashes, let a table that is already in key order be cut without copying a row.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, Numbers, empty, numbers, shared_dictionary, table_of, take, to_arrow, whole
from evograph.engines.budget import claim
from evograph.engines.jit import in_numpy, jit

_SAMPLES_PER_PART = 64
_LOOKUP_BITS = 14


def slices(table: pa.Table, rows: int) -> list[pa.Table]:
    """Consecutive pieces of at most `rows` rows, cut at chunk ends where that wastes little."""
    cuts, size = [0], 0
    for length in map(len, min(table.columns, key=lambda column: column.num_chunks).chunks):
        if size and (size + length > rows or min(size, length) > rows // 8):
            cuts.append(cuts[-1] + size)
            size = 0
        size += length
        if size > rows:
            pieces, base = -(-size // rows), cuts[-1]
            cuts.extend(base + size * i // pieces for i in range(1, pieces + 1))
            size = 0
    ends = [*cuts[1:], table.num_rows]
    return [table.slice(start, end - start) for start, end in zip(cuts, ends, strict=True) if end > start]


def partition(
    inputs: Sequence[tuple[pa.Table, str]],
    parts: int,
    rows: int,
    pool: Executor,
    at_once: int | None = None,
    store: Callable[[pa.Table], pa.Table] | None = None,
) -> list[list[pa.Table]]:
    """For each of at most `parts` ranges of the named columns, the rows of every input in it.

    The work goes in pieces of `rows` rows. To bound its memory, only `at_once` pieces are put in order together, and
    `store` then gets them.
    """
    key_of = _key_reader([table[name] for table, name in inputs])
    step = max(1, sum(table.num_rows for table, _ in inputs) // (parts * _SAMPLES_PER_PART))
    pieces = [slices(table, rows) for table, _ in inputs]
    columns = [piece[name] for own, (_, name) in zip(pieces, inputs, strict=True) for piece in own]
    sample = np.sort(np.concatenate([key_of(_every(step, column)) for column in columns]))
    splitters = np.unique(sample[len(sample) * np.arange(1, parts) // parts])
    shares = []
    for own, (table, name) in zip(pieces, inputs, strict=True):
        found: list[list[pa.Table]] = [[] for _ in range(len(splitters) + 1)]
        for first in range(0, len(own), size := at_once or max(1, len(own))):
            some = own[first : first + size]
            keys = pool.map(key_of, [piece[name] for piece in some])
            _cut(list(zip(some, keys, strict=True)), splitters, pool, found, store)
        shares.append([pa.concat_tables(share or [table.slice(0, 0)]) for share in found])
    return [list(part) for part in zip(*shares, strict=True) if any(table.num_rows for table in part)]


def _every(step: int, column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Chunk by chunk, which keeps a shared dictionary."""
    chunks = [chunk.take(to_arrow(np.arange(0, len(chunk), step))) for chunk in column.chunks]
    return pa.chunked_array(chunks, column.type)


def _key_reader(columns: list[pa.ChunkedArray]) -> Callable[[pa.ChunkedArray], Ints]:
    if columns[0].type == pa.int64():
        return numbers
    if shared_dictionary(*columns) is not None:
        return lambda column: np.concatenate([numbers(chunk.indices) for chunk in column.chunks], dtype=np.int64)
    return text_hashes


def text_bytes(column: Column) -> tuple[Ints, Numbers]:
    """Offsets into the UTF-8 bytes of a column that has rows."""
    text = whole(pc.cast(column, pa.large_string()))
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    return numbers(to_arrow(ends)), numbers(to_arrow(np.frombuffer(data or b"", np.uint8)))


def text_hashes(column: pa.ChunkedArray) -> Ints:
    """A non-negative hash of each text, the same in every process."""
    hashes = empty(len(column))
    if len(column):
        _hash_bytes(*text_bytes(column), hashes)
    return hashes


@jit
def _hash_bytes(offsets: Ints, data: Ints, hashes: Ints) -> None:
    """FNV-1a."""
    for row in range(len(hashes)):
        value = np.uint64(0xCBF29CE484222325)
        for position in range(offsets[row], offsets[row + 1]):
            value = (value ^ np.uint64(data[position])) * np.uint64(0x100000001B3)
        hashes[row] = np.int64(value >> np.uint64(2))


@in_numpy(_hash_bytes)
def _hash_bytes_in_numpy(offsets: Ints, data: Ints, hashes: Ints) -> None:
    values, lengths = np.full(len(hashes), 0xCBF29CE484222325, np.uint64), np.diff(offsets)
    rows = np.arange(len(hashes))
    for position in range(lengths.max(initial=0)):
        rows = rows[lengths[rows] > position]
        values[rows] = (values[rows] ^ data[offsets[rows] + position].astype(np.uint64)) * np.uint64(0x100000001B3)
    hashes[:] = values >> 2


def _cut(
    pieces: list[tuple[pa.Table, Ints]],
    splitters: Ints,
    pool: Executor,
    shares: list[list[pa.Table]],
    store: Callable[[pa.Table], pa.Table] | None,
) -> None:
    """Add to `shares` the pieces' rows in each range. Within one they keep their order."""
    ascending = pool.map(_ascending, (keys for _, keys in pieces))
    for in_order, alike in itertools.groupby(zip(ascending, pieces, strict=True), lambda item: item[0]):
        own = [piece for _, piece in alike]
        if in_order:
            ranged = [(piece, [0, *np.searchsorted(keys, splitters).tolist(), len(keys)]) for piece, keys in own]
        else:
            moved, bounds = _by_range(own, splitters, pool)
            ranged = [(store(moved) if store else moved, bounds)]
        for rows, cuts in ranged:
            for share, (start, end) in zip(shares, itertools.pairwise(cuts), strict=True):
                if end > start:
                    share.append(rows.slice(start, end - start))


def _by_range(pieces: list[tuple[pa.Table, Ints]], splitters: Ints, pool: Executor) -> tuple[pa.Table, list[int]]:
    """The pieces' rows in order of range, and the bounds of the ranges among them."""
    table, parts = pa.concat_tables(piece for piece, _ in pieces), len(splitters) + 1
    claim(table.num_rows * (2 + 8 * table.num_columns))
    counts = np.zeros((len(pieces), parts), np.int64)
    ranges = list(
        pool.map(
            lambda piece, count: _ranges(piece[1], splitters, np.empty(len(piece[1]), np.uint16), count), pieces, counts
        )
    )
    # Where each piece's rows of each range begin, once all rows are in order of range and then of piece.
    places = (np.cumsum(counts.T) - counts.T.ravel()).reshape(parts, -1).T.astype(np.uint64)

    def scattered(arrays: Iterable[Ints], dtype: Any) -> Ints:
        result = np.empty(table.num_rows, dtype)
        list(
            pool.map(
                lambda array, part_of, place: _scatter(array, part_of, place.copy(), result), arrays, ranges, places
            )
        )
        return result

    columns, order = {}, None
    for name, column in zip(table.column_names, table.columns, strict=True):
        own = [piece[name] for piece, _ in pieces]
        if column.type in (pa.int64(), pa.float64()) and not column.null_count:
            columns[name] = to_arrow(scattered((numbers(c).view(np.int64) for c in own), np.int64)).view(column.type)
        elif not column.null_count and (dictionary := shared_dictionary(column)) is not None:
            indices = to_arrow(scattered((numbers(whole(c).indices) for c in own), np.int32))
            columns[name] = pa.DictionaryArray.from_arrays(indices, dictionary, ordered=True, safe=False)
        else:
            if order is None:
                order = scattered(np.split(np.arange(table.num_rows), np.cumsum(counts.sum(axis=1))[:-1]), np.int64)
            columns |= take(table.select([name]), order)
    return table_of(columns), [*places[0].tolist(), table.num_rows]


@jit
def _ascending(keys: Ints) -> bool:
    later, descends = keys[1:], False
    for row in range(len(later)):
        descends |= later[row] < keys[row]
    return not descends


@in_numpy(_ascending)
def _ascending_in_numpy(keys: Ints) -> bool:
    return not (keys[1:] < keys[:-1]).any()


@jit
def _ranges(keys: Ints, splitters: Ints, part_of: Ints, counts: Ints) -> Ints:
    """Each key's range. A table on the key's high bits finds it in about one step."""
    low, high, shift = splitters[0], splitters[-1], 0
    while (high >> shift) - (low >> shift) >= 1 << _LOOKUP_BITS or (high >> shift) - (low >> shift) < 0:
        shift += 1
    lookup = np.empty((high >> shift) - (low >> shift) + 1, np.uint16)
    part: Any = 0
    for cell in range(len(lookup)):
        while part < len(splitters) and splitters[part] <= ((low >> shift) + cell) << shift:
            part += 1
        lookup[cell] = part
    for row in range(len(keys)):
        key = keys[row]
        part = np.int64(lookup[np.uint64((min(max(key, low), high) >> shift) - (low >> shift))])
        while splitters[np.uint64(min(part, len(splitters) - 1))] <= key < high:
            part += 1
        part = 0 if key < low else len(splitters) if key >= high else part
        part_of[row] = part
        counts[np.uint64(part)] += 1
    return part_of


@in_numpy(_ranges)
def _ranges_in_numpy(keys: Ints, splitters: Ints, part_of: Ints, counts: Ints) -> Ints:
    part_of[:] = np.searchsorted(splitters, keys, "right")
    counts += np.bincount(part_of, minlength=len(counts))
    return part_of


@jit
def _scatter(values: Ints, part_of: Ints, place: Ints, result: Ints) -> None:
    """`place` has the next free row of each range, so rows keep their order within one. Linear."""
    for row in range(len(values)):
        result[place[part_of[row]]] = values[row]
        place[part_of[row]] += np.uint64(1)


@in_numpy(_scatter)
def _scatter_in_numpy(values: Ints, part_of: Ints, place: Ints, result: Ints) -> None:
    order, counts = np.argsort(part_of, kind="stable"), np.bincount(part_of, minlength=len(place))
    ahead = place.astype(np.int64) - (np.cumsum(counts) - counts)
    result[np.arange(len(order)) + ahead[part_of[order]]] = values[order]
