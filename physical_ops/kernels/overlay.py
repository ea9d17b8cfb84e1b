"""The temporal join against a relation that holds each key at most once per tick.

A SQL join would compare every pair of rows with equal keys, which is quadratic for a hub. Here each
row finds its first match by binary search.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import empty, encode_dense, table_of, take, to_arrow
from evograph.engines.budget import claim
from evograph.engines.jit import in_numpy, jit
from evograph.physical_ops.kernels.periods import expand, periods
from evograph.physical_ops.kernels.sorting import order_by, permute
from evograph.physical_ops.names import T0, T1

How = Literal["inner", "left", "anti"]


def joint_keys(left: pa.Table, on: Sequence[str], right: pa.Table, keys: Sequence[str]) -> tuple[Ints, Ints, int]:
    """One integer for the key of each row on either side, and a bound on them."""
    ours, theirs, bound = np.zeros(left.num_rows, np.int64), np.zeros(right.num_rows, np.int64), 1
    for left_name, right_name in zip(on, keys, strict=True):
        codes = encode_dense(left[left_name], right[right_name])
        if bound * codes.size >= 2**63:
            dense = encode_dense(to_arrow(ours), to_arrow(theirs))
            (ours, theirs), bound = dense.arrays, dense.size
        ours, theirs = ours * codes.size + codes.arrays[0], theirs * codes.size + codes.arrays[1]
        bound *= codes.size
    return ours, theirs, bound


def key_ranges(wanted: Ints, ordered: Ints, bound: int) -> tuple[Ints, Ints]:
    """Where each wanted key's rows begin and end among the `ordered` keys."""
    if bound > 16 * (len(wanted) + len(ordered)):
        return np.searchsorted(ordered, wanted, "left"), np.searchsorted(ordered, wanted, "right")
    offsets = np.zeros(bound + 1, np.int64)
    np.cumsum(np.bincount(ordered, minlength=bound), out=offsets[1:])
    return offsets[wanted], offsets[1:][wanted]


def overlay(on: Sequence[str], keys: Sequence[str], how: How, left: pa.Table, right: pa.Table) -> pa.Table:
    """Cut the left rows at the periods of the right rows with their key, and add those rows' other columns.

    O(log n) for each left row, and linear in the pieces.
    """
    wanted, held, bound = joint_keys(left, on, right, keys)
    start, end = periods(right)
    order = order_by([held, start])
    held, start, end = permute([held, start, end], order)
    sides = (*periods(left), *key_ranges(wanted, held, bound), start, end, how != "anti", how != "inner")
    count = _overlay(*sides, *[start[:0]] * 4)
    claim(8 * count * (left.num_columns + right.num_columns))
    rows, matches, piece_start, piece_end = (empty(count) for _ in range(4))
    _overlay(*sides, rows, matches, piece_start, piece_end)
    added = right.drop_columns([*keys, T0, T1])
    if order is not None and added.num_columns:
        matches = np.where(matches < 0, -1, order[matches])
    ours = take(left.drop_columns([T0, T1]), rows)
    return table_of({**ours, T0: piece_start, T1: piece_end, **take(added, matches)})


@jit
def _overlay(
    start: Ints,
    end: Ints,
    low: Ints,
    high: Ints,
    their_start: Ints,
    their_end: Ints,
    hits: bool,
    gaps: bool,
    rows: Ints,
    matches: Ints,
    opens: Ints,
    closes: Ints,
) -> int:
    """Count the pieces, and write them if the last four arrays have room.

    The right rows from low[row] to high[row] are disjoint and in order of time.
    """
    write, count = len(rows) > 0, 0
    for row in range(len(start)):
        at, stop, match, above = start[row], end[row], low[row], high[row]
        while match < above:
            middle = (match + above) >> 1
            if their_end[middle] <= at:
                match = middle + 1
            else:
                above = middle
        while at < stop:
            hit = match < high[row] and their_start[match] <= at
            until = their_end[match] if hit else their_start[match] if match < high[row] else stop
            until = min(until, stop)
            if hits if hit else gaps:
                if write:
                    rows[count], matches[count], opens[count], closes[count] = row, match if hit else -1, at, until
                count += 1
            match += hit
            at = until
    return count


@in_numpy(_overlay)
def _overlay_in_numpy(
    start: Ints,
    end: Ints,
    low: Ints,
    high: Ints,
    their_start: Ints,
    their_end: Ints,
    hits: bool,
    gaps: bool,
    rows: Ints,
    matches: Ints,
    opens: Ints,
    closes: Ints,
) -> int:
    """A row's pieces are a gap, a match, a gap and so on, of which some are empty."""
    first, stop = _first_above(their_end, start, low, high), _first_above(their_start, end - 1, low, high)
    row, piece = expand(2 * first, 2 * stop + 1)
    row, match, hit = np.arange(len(start)) if row is None else row, piece >> 1, piece & 1 > 0
    begins, ends = np.append(their_start, 0), np.append(their_end, 0)
    at = np.maximum(start[row], np.where(hit, begins[match], np.where(match > first[row], ends[match - 1], start[row])))
    until = np.minimum(end[row], np.where(hit, ends[match], np.where(match < stop[row], begins[match], end[row])))
    kept = np.flatnonzero((at < until) & np.where(hit, hits, gaps))
    if len(rows):
        rows[:], matches[:], opens[:], closes[:] = row[kept], np.where(hit, match, -1)[kept], at[kept], until[kept]
    return len(kept)


def _first_above(ticks: Ints, wanted: Ints, low: Ints, high: Ints) -> Ints:
    """A binary search in each row's own range."""
    while (open_ := low < high).any():
        middle = (low + high) >> 1
        below = open_ & (ticks.take(middle, mode="clip") <= wanted)
        low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
    return low
