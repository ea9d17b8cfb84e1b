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
from evograph.engines.jit import jit

_SAMPLES_PER_PART = 64
_LOOKUP_BITS = 14


def slices(table: pa.Table, rows: int) -> list[pa.Table]:
    """Consecutive pieces of at most `rows` rows, cut at chunk ends where that wastes little."""
    cuts, size = [0], 0
    for length in map(len, table[0].chunks):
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


def partition(inputs: Sequence[tuple[pa.Table, str]], parts: int, rows: int, pool: Executor) -> list[list[pa.Table]]:
    """For each of at most `parts` ranges of the named columns, the rows of every input in it."""
    key_of = _key_reader([table[name] for table, name in inputs])
    pieces = [(at, piece, name) for at, (table, name) in enumerate(inputs) for piece in slices(table, rows)]
    keys = list(pool.map(lambda item: key_of(item[1][item[2]]), pieces))
    step = max(1, sum(map(len, keys)) // (parts * _SAMPLES_PER_PART))
    sample = np.sort(np.concatenate([key[::step] for key in keys]))
    splitters = np.unique(sample[len(sample) * np.arange(1, parts) // parts])
    shares = [
        _cut(
            table,
            [(piece, key) for (owner, piece, _), key in zip(pieces, keys, strict=True) if owner == at],
            splitters,
            pool,
        )
        for at, (table, _) in enumerate(inputs)
    ]
    return [list(part) for part in zip(*shares, strict=True) if any(table.num_rows for table in part)]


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


def _cut(table: pa.Table, pieces: list[tuple[pa.Table, Ints]], splitters: Ints, pool: Executor) -> list[pa.Table]:
    """The table's rows in each range. Within one they keep their order."""
    shares: list[list[pa.Table]] = [[] for _ in range(len(splitters) + 1)]
    ascending = pool.map(_ascending, (keys for _, keys in pieces))
    for in_order, alike in itertools.groupby(zip(ascending, pieces, strict=True), lambda item: item[0]):
        own = [piece for _, piece in alike]
        if in_order:
            ranged = [(piece, [0, *np.searchsorted(keys, splitters).tolist(), len(keys)]) for piece, keys in own]
        else:
            ranged = [_by_range(own, splitters, pool)]
        for rows, cuts in ranged:
            for share, (start, end) in zip(shares, itertools.pairwise(cuts), strict=True):
                if end > start:
                    share.append(rows.slice(start, end - start))
    return [pa.concat_tables(share or [table.slice(0, 0)]) for share in shares]


def _by_range(pieces: list[tuple[pa.Table, Ints]], splitters: Ints, pool: Executor) -> tuple[pa.Table, list[int]]:
    """The pieces' rows in order of range, and the bounds of the ranges among them."""
    table, parts = pa.concat_tables(piece for piece, _ in pieces), len(splitters) + 1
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


@jit
def _scatter(values: Ints, part_of: Ints, place: Ints, result: Ints) -> None:
    """`place` has the next free row of each range, so rows keep their order within one. Linear."""
    for row in range(len(values)):
        result[place[part_of[row]]] = values[row]
        place[part_of[row]] += np.uint64(1)
