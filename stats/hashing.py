"""Hashes that are the same in every process, and samples of keys by smallest hash.

Keeping the k smallest hashes needs no row count beforehand, can be merged across batches, and
picks the same keys from every graph, so the samples of two graphs can be intersected.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, numbers, to_arrow, whole
from evograph.engines.jit import in_numpy, jit
from evograph.engines.partition import text_hashes
from evograph.physical_ops.kernels.sorting import distinct

HASH_RANGE = 2**62
# A default: the rows that are hashed at a time, which fit in the first-level cache.
_BLOCK = 256


def as_integers(column: Column, dictionaries: dict[int, Ints] | None = None) -> Ints:
    """An integer for each value. `dictionaries` remembers the hashes of the dictionaries seen."""
    array = whole(column)
    if array.type == pa.int64() and not array.null_count:
        return numbers(array)
    if pa.types.is_dictionary(array.type) and dictionaries is not None and len(array):
        address = array.dictionary.buffers()[1].address
        if address not in dictionaries:
            dictionaries[address] = as_integers(array.dictionary)
        return dictionaries[address].take(numbers(array.indices))
    if pa.types.is_nested(array.type) or pa.types.is_binary(array.type):
        array = pa.array(map(repr, array.to_pylist()), pa.string())
    return text_hashes(pa.chunked_array([array.cast(pa.string()).fill_null("\0")]))


def key_hashes(columns: Sequence[Ints]) -> Ints:
    hashes = np.empty(len(columns[0]), np.int64)
    for position, column in enumerate(columns):
        _mix(hashes, column, position > 0)
    return hashes


def bound_of(hashes: Ints, count: int) -> int:
    """What the `count` smallest distinct hashes are below."""
    found = distinct(hashes)
    return int(found[count]) if len(found) > count else HASH_RANGE


class Smallest:
    """The `count` keys with the smallest hashes, of all that it has met.

    Batches in one process share it, so that each keeps fewer rows than the one before. It needs no
    lock: what one thread fails to learn from another only leaves its bound higher than it could be.
    """

    def __init__(self, count: int) -> None:
        self._count, self._known = count, np.empty(0, np.int64)

    def among(self, keys: Sequence[Ints]) -> tuple[Ints, Ints, int]:
        """The rows that hold such a key of one or two columns, their hashes, and the bound that those are below."""
        count, known, size = self._count, self._known, len(keys[0])
        most = int(known[count]) + 1 if len(known) > count else HASH_RANGE
        bound = most if len(known) else min(most, HASH_RANGE * 4 * count // max(1, size))
        rows, hashes = np.empty(size, np.int64), np.empty(size, np.int64)
        while True:
            used = _below(keys[0], keys[-1], len(keys) > 1, bound, rows, hashes)
            found = distinct(np.append(known, numbers(to_arrow(hashes[:used]).unique())))
            if len(found) > count or bound == most:
                break
            bound = min(most, bound * 2 * (count + 1) // max(len(found), count // 8))
        self._known = found[: count + 1]
        bound = int(found[count]) if len(found) > count else HASH_RANGE
        kept = np.flatnonzero(hashes[:used] < bound)
        return rows[kept], hashes[kept], bound


@jit
def _below(first: Ints, second: Ints, paired: bool, bound: int, rows: Ints, hashes: Ints) -> int:
    """Find the rows whose hash is below the bound, and return their count. Blocks are vectorised, and stay cached."""
    block, used = np.empty(_BLOCK, np.int64), 0
    for base in range(0, len(first), _BLOCK):
        own = block[: len(first) - base]
        _mix(own, first[base:], False)
        if paired:
            _mix(own, second[base:], True)
        hits = 0
        for at in range(len(own)):
            hits += own[at] < bound
        for at in range(len(own) if hits else 0):
            if own[at] < bound:
                rows[used], hashes[used] = base + at, own[at]
                used += 1
    return used


@in_numpy(_below)
def _below_in_numpy(first: Ints, second: Ints, paired: bool, bound: int, rows: Ints, hashes: Ints) -> int:
    found = key_hashes([first, second] if paired else [first])
    below = np.flatnonzero(found < bound)
    rows[: len(below)], hashes[: len(below)] = below, found[below]
    return len(below)


@jit
def _mix(hashes: Ints, column: Ints, onto: bool) -> None:
    for row in range(len(hashes)):
        hashes[row] = np.int64(_mixed(np.uint64(hashes[row] if onto else 0) + np.uint64(column[row])))


@in_numpy(_mix)
def _mix_in_numpy(hashes: Ints, column: Ints, onto: bool) -> None:
    hashes[:] = _mixed((column + hashes if onto else column).astype(np.uint64))


@jit
def _mixed(value: Any) -> Any:
    """SplitMix64's finaliser, of a word or of an array of them."""
    value = value + np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (value ^ (value >> np.uint64(31))) >> np.uint64(2)
