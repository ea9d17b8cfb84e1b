"""Numbering text ids in order of code point, so that kernels need not compare text again.

Arrow's own dictionary encoding and sort use one core, and take most of a query's time on millions
of ids. Here the texts are numbered by hash, and the result is then checked against them.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.schema import EDGES, ENDS, ID, Relation
from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers, empty, encode, numbers, table_of, take, to_arrow
from evograph.engines.base import Engine
from evograph.engines.jit import jit, wraps_around
from evograph.engines.partition import text_bytes, text_hashes
from evograph.physical_ops.kernels.sorting import order_by

_FEW_ROWS = 1 << 17
_LONGEST_RADIX_SORTED = 42
# A word holds this many bytes of a text, and stays positive.
_WORD_BYTES = 7


def with_numbered_ids(engine: Engine, tables: Sequence[tuple[Relation, pa.Table]]) -> list[pa.Table]:
    """The tables of one graph, with all their ids in one dictionary."""
    places = [(at, key) for at, (relation, _) in enumerate(tables) for key in (ENDS if relation == EDGES else ID)]
    numbered = with_one_dictionary(engine, [tables[at][1][key] for at, key in places])
    columns = [take(table, None) for _, table in tables]
    for (at, key), column in zip(places, numbered, strict=True):
        columns[at][key] = column
    return list(map(table_of, columns))


def with_one_dictionary(engine: Engine, columns: Sequence[pa.ChunkedArray]) -> list[pa.Array]:
    """The columns as indices into one sorted dictionary."""
    texts = pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string())
    found = _by_hash(engine, texts) if len(texts) > _FEW_ROWS else None
    if found is None:
        codes = encode(texts)
        found = codes.arrays[0].astype(np.int32), codes.dictionary
    joined = pa.DictionaryArray.from_arrays(to_arrow(found[0]), found[1], ordered=True, safe=False)
    ends = np.cumsum([len(column) for column in columns])
    return [joined.slice(end - len(column), len(column)) for column, end in zip(columns, ends, strict=True)]


def _by_hash(engine: Engine, texts: pa.ChunkedArray) -> tuple[Numbers, pa.Array] | None:
    """None if two different texts have the same hash."""
    hashed = engine.map(lambda rows: table_of({"hash": text_hashes(rows[0])}), table_of({"text": texts}))
    codes, first, count, done = empty(len(texts), np.int32), empty(len(texts), np.bool_), 0, 0
    table = _grown(np.zeros((0, 2), np.int64), 0)
    for chunk in hashed[0].chunks:
        table, rows = _grown(table, count + len(chunk)), slice(done, done + len(chunk))
        count, done = _number(numbers(chunk), table, count, codes[rows], first[rows]), rows.stop
    distinct = texts.filter(to_arrow(first)).combine_chunks()
    if not pc.all(
        engine.map(partial(_agree, *text_bytes(distinct)), table_of({"text": texts, "code": codes}))[0]
    ).as_py():
        return None
    order, rank = _order(distinct), np.empty(count, np.int32)
    rank[order] = np.arange(count)
    return rank.take(codes, mode="clip", out=empty(len(codes), np.int32)), distinct.take(to_arrow(order))


def _agree(offsets: Ints, data: Numbers, rows: pa.Table) -> pa.Table:
    are_equal = not rows.num_rows or _are_equal(offsets, data, numbers(rows["code"]), *text_bytes(rows["text"]))
    return table_of({"agree": np.array([are_equal])})


@jit
def _are_equal(offsets: Ints, data: Numbers, codes: Numbers, own_offsets: Ints, own_data: Numbers) -> bool:
    """Whether each row's own text is the one that its code numbers. One pass over the bytes."""
    differences = 0
    for row in range(len(codes)):
        at, own, length = offsets[codes[row]], own_offsets[row], own_offsets[row + 1] - own_offsets[row]
        if offsets[codes[row] + 1] - at != length:
            return False
        for place in range(length):
            differences += int(data[np.uint64(at + place)] != own_data[np.uint64(own + place)])
    return differences == 0


def _grown(table: Ints, entries: int) -> Ints:
    """A hash table of (hash, 1 + code) that stays at most two thirds full."""
    if 3 * entries < 2 * len(table):
        return table
    larger = np.zeros((1 << (3 * entries).bit_length(), 2), np.int64)
    _move(table, larger)
    return larger


@wraps_around
@jit
def _slot(table: Ints, hashed: int) -> np.uint64:
    mask = np.uint64(len(table) - 1)
    slot = ((np.uint64(hashed) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(30)) & mask
    while table[slot, 1] and table[slot, 0] != hashed:
        slot = (slot + np.uint64(1)) & mask
    return slot


@jit
def _move(table: Ints, larger: Ints) -> None:
    for old in range(len(table)):
        if table[old, 1]:
            slot = _slot(larger, table[old, 0])
            larger[slot, 0], larger[slot, 1] = table[old, 0], table[old, 1]


@jit
def _number(hashes: Ints, table: Ints, count: int, codes: Numbers, first: Numbers) -> int:
    for row in range(len(hashes)):
        slot = _slot(table, hashes[row])
        first[row] = not table[slot, 1]
        if first[row]:
            count += 1
            table[slot, 0], table[slot, 1] = hashes[row], count
        codes[row] = table[slot, 1] - 1
    return count


def _order(texts: pa.Array) -> Ints:
    """UTF-8 bytes sort as code points do."""
    offsets, data = text_bytes(texts)
    lengths = np.diff(offsets)
    if lengths.max() > _LONGEST_RADIX_SORTED:
        return numbers(pc.sort_indices(texts)).astype(np.int64)
    words = [_words(offsets, data, skip, empty(len(texts))) for skip in range(0, lengths.max(), _WORD_BYTES)]
    # Short texts are padded with zeros, so the length settles a tie with a text that ends in them.
    order = order_by([*words, lengths])
    return np.arange(len(texts)) if order is None else order


@jit
def _words(offsets: Ints, data: Numbers, skip: int, words: Ints) -> Ints:
    for row in range(len(words)):
        word = np.int64(0)
        for at in range(offsets[row] + skip, offsets[row] + skip + _WORD_BYTES):
            word = word << 8 | (data[at] if at < offsets[row + 1] else 0)
        words[row] = word
    return words
