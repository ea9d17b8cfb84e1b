"""Hashes that are the same in every process, and samples of keys by smallest hash.

Keeping the k smallest hashes needs no row count beforehand, can be merged across batches, and
picks the same keys from every graph, so the samples of two graphs can be intersected.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, numbers, to_arrow, whole
from evograph.engines.jit import jit
from evograph.engines.partition import text_hashes

HASH_RANGE = 2**62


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


def smallest(hashes: Ints, count: int) -> tuple[Ints, int]:
    """The rows that hold the `count` smallest distinct hashes, and the bound that those are below."""
    bound = HASH_RANGE if len(hashes) <= count else int(HASH_RANGE * min(1.0, 2 * count / len(hashes)))
    while True:
        rows = np.flatnonzero(hashes < bound)
        found = np.sort(numbers(to_arrow(hashes[rows]).unique()))
        if len(found) > count:
            return rows[hashes[rows] < found[count]], int(found[count])
        if bound == HASH_RANGE:
            return rows, bound
        bound = min(HASH_RANGE, bound * 2 * (count + 1) // max(len(found), count // 8))


@jit
def _mix(hashes: Ints, column: Ints, onto: bool) -> None:
    """SplitMix64's finaliser."""
    for row in range(len(hashes)):
        value = np.uint64(hashes[row] if onto else 0) + np.uint64(column[row]) + np.uint64(0x9E3779B97F4A7C15)
        value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        hashes[row] = np.int64((value ^ (value >> np.uint64(31))) >> np.uint64(2))
