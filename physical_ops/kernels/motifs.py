"""Counting temporal motifs without listing them.

Every motif is a couple of events in time order, and a third that lies before, between or after them. Given the couple,
the thirds in a list are a difference of two of its prefix sums, of which one depends only on the earlier event and one
only on the later. So the sum over all couples needs of each event only how many partners it has, and the time does not
follow the count. The cases are those of Paranjape, Benson and Leskovec (2017):

| Motif | The couple | The third |
|---|---|---|
| Two vertices | On one pair | On that pair |
| Star | On one pair | At one of its ends, less those on that pair |
| Triangle | On two of its pairs | On the pair with the most events, which is searched and never walked |

Ties fall out, since all bounds are found by time. A motif counts as often as its first event weighs.
"""

from typing import NamedTuple, cast

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers
from evograph.engines.jit import jit
from evograph.physical_ops.kernels.extension import gallop

BEFORE, BETWEEN, AFTER = range(3)
# A tally has a counter at 8 * place + 4 * earlier + 2 * later + third, for the third's place and the three directions.
TALLY = 24
# The rows of `kinds`. A triangle's couple begins on its first or on its second pair.
TWO_VERTICES, STAR, TRIANGLE, MIRRORED_TRIANGLE = range(4)


# The two tallies. Numba would compile a kernel again for each plain constant that it is called with.
_FIRST, _SECOND = cast(list[int], list(np.arange(2)))


class Lists(NamedTuple):
    """Lists of events in order of time, one after another: one for each pair, and then one for each vertex."""

    time: Ints
    # How many of the events before this one leave the vertex or the pair's smaller end, and how many arrive there.
    # If events have weights, two more columns add those up.
    sums: Numbers
    of_pair: Ints
    of_vertex: Ints
    # For the events in the vertices' lists, if motifs are counted by vertex.
    neighbor: Ints


class Adjacency(NamedTuple):
    offsets: Ints
    neighbor: Ints
    pair: Ints


@jit
def _sweep(
    time: Ints,
    sums: Numbers,
    within: int,
    own: tuple[int, int, int],
    partners: tuple[int, int, int],
    thirds: tuple[int, int, int],
    tallies: Numbers,
    leading: int,
    trailing: int,
    marks: Numbers,
) -> bool:
    """Add the terms of the `own` events to the tallies: `leading` as the earlier of a couple, `trailing` as the later.

    A list is its start, its stop, and 1 if its directions are to be swapped. Unless `marks` is empty, it gets each
    term's factor at the term's place among the thirds. Gives whether there was any couple.
    Linear in `own` and `partners`, times the logarithm of the thirds between two own events.
    """
    weighed, any_couple = sums.shape[1] - 2, False
    oldest = earlier = later = newest = partners[0]
    from_oldest = until_now = past_now = past_newest = thirds[0]
    for event in range(own[0], own[1]):
        now = time[event]
        while newest < partners[1] and time[np.uint64(newest)] <= now + within:
            newest += 1
        while oldest < newest and time[np.uint64(oldest)] < now - within:
            oldest += 1
        if oldest == newest:
            continue
        while earlier < newest and time[np.uint64(earlier)] < now:
            earlier += 1
        while later < newest and time[np.uint64(later)] <= now:
            later += 1
        if oldest == earlier and later == newest:
            continue
        any_couple = True
        until_now = gallop(time, now, until_now, thirds[1])
        past_now = gallop(time, now + 1, max(past_now, until_now), thirds[1])
        stored = int(sums[event + 1, 1] != sums[event, 1])
        weight, direction = sums[event + 1, weighed + stored] - sums[event, weighed + stored], stored ^ own[2]
        if later < newest:
            past_newest = gallop(time, now + within + 1, max(past_newest, past_now), thirds[1])
            for other in range(2):
                ahead = sums[newest, other] - sums[later, other]
                couple = 4 * direction + 2 * (other ^ partners[2])
                for third in range(2):
                    at = couple + (third ^ thirds[2])
                    tallies[leading, 8 * BEFORE + at] += ahead * sums[until_now, weighed + third]
                    tallies[leading, 8 * BETWEEN + at] -= weight * ahead * sums[past_now, third]
                    tallies[leading, 8 * AFTER + at] += weight * ahead * sums[past_newest, third]
                if len(marks):
                    marks[until_now - thirds[0], 4 * BEFORE + couple // 2] += ahead
                    marks[past_now - thirds[0], 4 * BETWEEN + couple // 2] -= weight * ahead
                    marks[past_newest - thirds[0], 4 * AFTER + couple // 2] += weight * ahead
        if oldest < earlier:
            from_oldest = gallop(time, now - within, from_oldest, until_now)
            for other in range(2):
                behind = sums[earlier, other] - sums[oldest, other]
                weights = sums[earlier, weighed + other] - sums[oldest, weighed + other]
                couple = 4 * (other ^ partners[2]) + 2 * direction
                for third in range(2):
                    at = couple + (third ^ thirds[2])
                    tallies[trailing, 8 * BEFORE + at] -= behind * sums[from_oldest, weighed + third]
                    tallies[trailing, 8 * BETWEEN + at] += weights * sums[until_now, third]
                    tallies[trailing, 8 * AFTER + at] -= weights * sums[past_now, third]
                if len(marks):
                    marks[from_oldest - thirds[0], 4 * BEFORE + couple // 2] -= behind
                    marks[until_now - thirds[0], 4 * BETWEEN + couple // 2] += weights
                    marks[past_now - thirds[0], 4 * AFTER + couple // 2] -= weights
    return any_couple


@jit
def count_stars(
    lists: Lists, links: Adjacency, within: int, centres: Ints, kinds: Ints, counts: Numbers, stop: Ints
) -> None:
    """Add the motifs on two vertices and the stars around these centres to `counts`: its one row, or a row by vertex.

    Each event is visited once from either end, for a few searches in that end's list.
    """
    time, sums, of_pair, of_vertex, neighbors = lists
    by_vertex, weighed = len(neighbors) > 0, sums.shape[1] - 2
    tallies, no_marks = np.zeros((2, TALLY), counts.dtype), np.zeros((0, TALLY // 2), counts.dtype)
    for centre in centres:
        if stop[0]:
            return
        around = of_vertex[centre], of_vertex[centre + 1], 0
        marks = np.zeros((around[1] - around[0] + 1, TALLY // 2), counts.dtype) if by_vertex else no_marks
        for link in range(links.offsets[centre], links.offsets[centre + 1]):
            leaf, pair = links.neighbor[link], links.pair[link]
            own = of_pair[pair], of_pair[pair + 1], int(leaf < centre)
            if own[1] - own[0] < 2 or not _sweep(time, sums, within, own, own, around, tallies, _FIRST, _FIRST, marks):
                continue
            _sweep(time, sums, within, own, own, own, tallies, _SECOND, _SECOND, no_marks)
            for at in range(TALLY):
                stars, on_pair = tallies[0, at] - tallies[1, at], tallies[1, at]
                counts[centre * by_vertex, kinds[STAR, at]] += stars
                if by_vertex:
                    # The marks will credit this leaf with the thirds on its own pair too.
                    counts[leaf, kinds[STAR, at]] += stars - on_pair
                if at >= 8 * AFTER and (by_vertex or centre < leaf):
                    counts[centre * by_vertex, kinds[TWO_VERTICES, at]] += on_pair
                tallies[0, at] = tallies[1, at] = 0
        for place in range(len(marks) - 1, 0, -1):
            event = around[0] + place - 1
            leaf, third = neighbors[event - of_vertex[0]], int(sums[event + 1, 1] != sums[event, 1])
            weight = sums[event + 1, weighed + third] - sums[event, weighed + third]
            for at in range(TALLY // 2):
                counts[leaf, kinds[STAR, 2 * at + third]] += marks[place, at] * (weight if at < 4 * BETWEEN else 1)
                marks[place - 1, at] += marks[place, at]


@jit
def count_triangles(
    lists: Lists, upward: Adjacency, within: int, corners: Ints, kinds: Ints, counts: Numbers, stop: Ints
) -> None:
    """As `count_stars`, for the triangles whose lowest vertex is one of `corners`.

    `upward` has each pair once, at its end of the smaller degree. So triangles of pairs are listed in m^1.5, and each
    costs the events of its two lighter pairs.
    """
    time, sums, of_pair = lists.time, lists.sums, lists.of_pair
    offsets, neighbors, pairs = upward
    by_vertex, closing = len(lists.neighbor) > 0, np.full(len(offsets) - 1, -1)
    tallies, no_marks = np.zeros((2, TALLY), counts.dtype), np.zeros((0, TALLY // 2), counts.dtype)
    for corner in corners:
        for link in range(offsets[corner], offsets[corner + 1]):
            closing[neighbors[link]] = pairs[link]
        for link in range(offsets[corner], offsets[corner + 1]):
            if stop[0]:
                return
            middle = neighbors[link]
            for onward in range(offsets[middle], offsets[middle + 1]):
                if closing[np.uint64(neighbors[onward])] < 0:
                    continue
                u, v, w = corner, middle, neighbors[onward]
                uv, uw, vw = pairs[link], closing[w], pairs[onward]
                if of_pair[uv + 1] - of_pair[uv] > of_pair[vw + 1] - of_pair[vw]:
                    u, w, uv, vw = w, u, vw, uv
                if of_pair[uw + 1] - of_pair[uw] > of_pair[vw + 1] - of_pair[vw]:
                    u, v, uw, vw = v, u, vw, uw
                one, other = (of_pair[uv], of_pair[uv + 1], int(v < u)), (of_pair[uw], of_pair[uw + 1], int(w < u))
                heavy = of_pair[vw], of_pair[vw + 1], int(w < v)
                if not _sweep(time, sums, within, one, other, heavy, tallies, _FIRST, _SECOND, no_marks):
                    continue
                _sweep(time, sums, within, other, one, heavy, tallies, _SECOND, _FIRST, no_marks)
                if by_vertex:
                    for vertex in (u, v, w):
                        _credit(tallies, kinds, counts, vertex)
                    tallies[:] = 0
        for link in range(offsets[corner], offsets[corner + 1]):
            closing[neighbors[link]] = -1
    _credit(tallies, kinds, counts, 0)


@jit
def _credit(tallies: Numbers, kinds: Ints, counts: Numbers, row: int) -> None:
    for at in range(TALLY):
        counts[row, kinds[TRIANGLE, at]] += tallies[0, at]
        counts[row, kinds[MIRRORED_TRIANGLE, at]] += tallies[1, at]
