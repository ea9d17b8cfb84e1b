"""Medians of values that come and go, from a Fenwick tree that counts the values by their places in sorted order."""

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers, numbers
from evograph.engines.jit import jit
from evograph.physical_ops.kernels.ordering import ranks


class Sorted:
    """The distinct values in order, and each row's place among them."""

    def __init__(self, column: pa.Array) -> None:
        _, firsts, self.places = np.unique(ranks(column), return_index=True, return_inverse=True)
        self._values = np.append(numbers(column)[firsts].astype(np.float64), 0)

    def between(self, middles: Ints) -> Numbers:
        """The median, from the places of the two middle values."""
        lower, upper = self._values[middles]
        with np.errstate(invalid="ignore"):
            median: Numbers = np.where(middles[0] == middles[1], lower, lower / 2 + upper / 2)
        return median


@jit
def middles_of_stretches(stretch: Ints, place: Ints, change: Ints, stretches: int) -> Ints:
    """The places of each stretch's middle values. Events, in order of stretch, add or remove a value. O(n log n)."""
    tree, middles = np.zeros(len(place) + 1, np.int64), np.zeros((2, stretches), np.int64)
    count = 0
    for event in range(len(place)):
        _add(tree, place[event], change[event])
        count += change[event]
        if count and (event + 1 == len(place) or stretch[event + 1] != stretch[event]):
            lower, upper = _nth(tree, (count + 1) // 2), _nth(tree, count // 2 + 1)
            for at in range(stretch[event], stretch[event + 1]):
                middles[0, at], middles[1, at] = lower, upper
    return middles


@jit
def middles_of_frames(start: Ints, end: Ints, place: Ints, low: Ints, high: Ints, opens: Ints, closes: Ints) -> Ints:
    """As above, where a row counts once for each of its ticks in the frame. `low` and `high` ascend. O(n log n)."""
    tree, middles = np.zeros(len(place) + 1, np.int64), np.zeros((2, len(low)), np.int64)
    entered = left = count = 0
    for frame in range(len(low)):
        first, last = low[frame], high[frame] - 1
        if first > last:
            continue
        while left < first:
            if left < entered:
                _add(tree, place[left], start[left] - end[left])
                count -= end[left] - start[left]
            left += 1
        for row in range(max(entered, left), last + 1):
            _add(tree, place[row], end[row] - start[row])
            count += end[row] - start[row]
        entered = last + 1
        before, beyond = max(0, opens[frame] - start[first]), max(0, end[last] - closes[frame])
        _add(tree, place[first], -before)
        _add(tree, place[last], -beyond)
        inside = count - before - beyond
        middles[0, frame], middles[1, frame] = _nth(tree, (inside + 1) // 2), _nth(tree, inside // 2 + 1)
        _add(tree, place[first], before)
        _add(tree, place[last], beyond)
    return middles


@jit
def _add(tree: Ints, place: int, amount: int) -> None:
    node = place + 1
    while node < len(tree):
        tree[node] += amount
        node += node & -node


@jit
def _nth(tree: Ints, wanted: int) -> int:
    """The place of the `wanted`th value, from 1."""
    node, step = 0, 1
    while 2 * step < len(tree):
        step *= 2
    while step:
        if node + step < len(tree) and tree[node + step] < wanted:
            node += step
            wanted -= tree[node]
        step >>= 1
    return node
