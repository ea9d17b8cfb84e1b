"""Extending partial matches by one edge, along each vertex's events in order of time (Mackey et al. 2018).

A partial match is a row of a matrix, with a slot of `SLOT` columns for each edge. Slot 0 is no edge: it stands for the
tick 0, against which absolute times are bounded, and its `FAR` is the vertex from which the search starts, if any.
"""

from typing import NamedTuple

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags
from evograph.engines.jit import jit, wraps_around

# A slot's row of events, the first and the last tick that is still open to it, and the two ends as it was followed.
ROW, FIRST, LAST, NEAR, FAR = range(5)
SLOT = 5
# A cursor's partial match, class of lengths and arc, which is -1 before the first; and the arcs that it has visited.
PARTIAL, CLASS, ARC, VISITS = range(4)
# A call returns after about so many visits, so that its caller can stop or change the index.
_VISITS_PER_CALL = 1 << 20
_FINGERS = 1 << 13


class Index(NamedTuple):
    """Arcs in groups. A group has a run for each class of lengths, and a run is in order of `first`.

    With classes, a search for the rows that reach a tick looks back only by the `longest` of each, so one edge that
    lasts does not make it visit all the short ones since. `last` is empty if every row is one event.
    """

    offsets: Ints
    # If the groups are pairs: a hash table, whose rows are the two vertices and the group.
    pairs: Ints
    longest: Ints
    first: Ints
    last: Ints
    row: Ints
    # If all arcs are one group.
    near: Ints
    far: Ints


@wraps_around
@jit
def _place_of(near: int, far: int, pairs: Ints) -> int:
    """The row of the hash table that holds the pair, or else would. Its size is a power of two."""
    word = (np.uint64(near) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(far)) * np.uint64(0xD6E8FEB86659FD93)
    at = np.int64(word >> np.uint64(24)) & (len(pairs) - 1)
    while pairs[at, 0] >= 0 and (pairs[at, 0] != near or pairs[at, 1] != far):
        at = (at + 1) & (len(pairs) - 1)
    return int(at)


@jit
def hash_pairs(near: Ints, far: Ints, pairs: Ints) -> Ints:
    """Number the distinct pairs in a table that is filled with -1, and has room for twice as many. Linear."""
    for group in range(len(near)):
        at = _place_of(near[group], far[group], pairs)
        pairs[at, 0], pairs[at, 1], pairs[at, 2] = near[group], far[group], group
    return pairs


@jit
def first_at(ticks: Ints, wanted: int, low: int, high: int) -> int:
    """The first place in [low, high) whose tick is at least `wanted`, or else `high`."""
    size = high - low
    while size > 1:
        half = size >> 1
        low += half * int(ticks[np.uint64(low + half - 1)] < wanted)
        size -= half
    return low + int(size > 0 and ticks[np.uint64(low)] < wanted)


@jit
def gallop(ticks: Ints, wanted: int, low: int, high: int) -> int:
    """`first_at`, in time logarithmic in the distance from `low`."""
    step = 1
    while low + step <= high and ticks[np.uint64(low + step - 1)] < wanted:
        low += step
        step *= 2
    return first_at(ticks, wanted, low, min(high, low + step - 1))


@jit
def extend(
    partials: Ints, cursor: Ints, index: Index, near: int, far: int, apart: Ints, gaps: Ints, found: Ints
) -> int:
    """Count the extensions from the `cursor` on, and unless `found` has no rows, write them there until it is full.

    `near` and `far` are the columns that hold the new edge's ends, or -1, and its far end differs from the columns
    `apart`, where -1 is its own near end. It comes at most gaps[0, s] before the event of slot s, and at most
    gaps[1, s] after it. A binary search for each partial match, and linear in the arcs within those bounds.
    """
    offsets, pairs, longest, first, last, row, nears, fars = index
    width, classes, count, visits = partials.shape[1], len(longest), 0, 0
    takes_all = len(found) == 0 and len(apart) == 0 and len(last) == 0 and (far < 0 or len(pairs) > 0)
    own_class, resume = cursor[CLASS], cursor[ARC]
    # Partial matches come roughly in order of time, so a search mostly ends just after the last one in its run.
    fingers = np.zeros(_FINGERS, np.int64)
    for at in range(cursor[PARTIAL], len(partials)):
        if visits > _VISITS_PER_CALL:
            cursor[PARTIAL], cursor[CLASS], cursor[ARC], cursor[VISITS] = at, 0, -1, visits
            return count
        group = 0 if near < 0 else partials[at, near]
        if len(pairs):
            group = pairs[_place_of(group, partials[at, far], pairs), 2]
            if group < 0:
                continue
        low, high = -gaps[0, 0], gaps[1, 0]
        for slot in range(1, width // SLOT):
            low = max(low, partials[at, slot * SLOT + FIRST] - gaps[0, slot])
            high = min(high, partials[at, slot * SLOT + LAST] + gaps[1, slot])
        for run in range(own_class, classes if low <= high else 0):
            start, stop = offsets[group * classes + run], offsets[group * classes + run + 1]
            hand, earliest = group & (_FINGERS - 1), low - longest[run]
            if resume >= 0:
                start = resume
            elif start < fingers[hand] <= stop and first[fingers[hand] - 1] < earliest:
                start = gallop(first, earliest, fingers[hand], stop)
            else:
                start = first_at(first, earliest, start, stop)
            fingers[hand], resume = start, -1
            if takes_all:
                count += first_at(first, high + 1, start, stop) - start
                continue
            for arc in range(start, stop):
                if first[arc] > high:
                    break
                visits += 1
                fits = (far < 0 or fars[arc] == partials[at, far]) and (len(last) == 0 or last[arc] >= low)
                for other in range(len(apart)):
                    fits &= fars[arc] != (nears[arc] if apart[other] < 0 else partials[at, apart[other]])
                if fits and len(found):
                    if count == len(found):
                        cursor[PARTIAL], cursor[CLASS], cursor[ARC], cursor[VISITS] = at, run, arc, visits
                        return count
                    for column in range(width):
                        found[count, column] = partials[at, column]
                    found[count, width + ROW] = row[arc]
                    found[count, width + FIRST] = max(low, first[arc])
                    found[count, width + LAST] = min(high, last[arc]) if len(last) else first[arc]
                    found[count, width + NEAR] = nears[arc] if near < 0 else partials[at, near]
                    found[count, width + FAR] = fars[arc]
                count += int(fits)
        own_class = 0
    cursor[PARTIAL], cursor[VISITS] = len(partials), visits
    return count


@jit
def has_arc(index: Index, vertices: Ints, low: Ints, high: Ints, found: Flags) -> Flags:
    """Mark each vertex that may have an event from its `low` to its `high`. None that has is missed. Logarithmic."""
    classes = len(index.longest)
    for at in range(len(vertices)):
        for run in range(classes):
            start, stop = index.offsets[vertices[at] * classes + run], index.offsets[vertices[at] * classes + run + 1]
            arc = first_at(index.first, low[at] - index.longest[run], start, stop)
            found[at] |= arc < stop and index.first[arc] <= high[at]
    return found


@jit
def leave_earlier(index: Index, changed: Ints, before: Ints, gap: int, after: Ints) -> None:
    """One round of a search backwards, in an index of the arcs that arrive at each vertex.

    `before` has the latest tick at which a vertex can be left, and `after` gets that with one more edge, which comes
    at least `gap` earlier. Linear in the arcs of the vertices that `changed` in the last round.
    """
    classes = len(index.longest)
    for vertex in changed:
        latest = before[vertex] - gap
        for arc in range(index.offsets[vertex * classes], index.offsets[(vertex + 1) * classes]):
            if index.first[arc] <= latest:
                leaves = min(latest, index.last[arc]) if len(index.last) else index.first[arc]
                after[index.far[arc]] = max(after[index.far[arc]], leaves)
