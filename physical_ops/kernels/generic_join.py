"""Generic join (Ngo, Ré and Rudra 2013) over edges with periods.

Variables are bound one at a time. A variable's values are the intersection of the sorted neighbour lists of those
before it, so no path is listed that the next edge would reject. Each partial binding has the periods in which all its
edges live, and is given up when there are none.

Where only some variables are kept, a period that is found for their values is taken out of the periods that are still
searched. That only saves work: rows may repeat, and the caller merges them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines import interrupt
from evograph.engines.arrays import Flags, empty
from evograph.engines.budget import claim
from evograph.engines.jit import jit
from evograph.physical_ops.kernels.periods import merge
from evograph.physical_ops.kernels.sorting import permute, sort_rows, starts

# How a variable's value may lie to that of an earlier one, as bits.
BELOW, SAME, ABOVE = 1, 2, 4
ANYWHERE = BELOW | SAME | ABOVE
_EVER = 1 << 62
# A list of periods that is longer than this is not split further, nor shifted, since each change would cost its length.
_MOST_SHIFTED = 1 << 10
_FEWEST_BATCH_ROWS, _MOST_BATCH_ROWS = 1 << 10, 1 << 18
# The neighbours that a call looks at before it returns to Python, which can then see Ctrl-C.
_STEPS_PER_CALL = 1 << 22
# While the arcs are sorted.
BYTES_PER_ARC = 96
# The fields of a search's `place`, and the columns of its `covered`.
_LEVEL, _ROOT, _SCOPE = range(3)
_START, _END, _FOUND_IN = range(3)


class Tries(NamedTuple):
    """Some relations of arcs, each as sorted neighbour lists with disjoint, sorted periods for each neighbour."""

    # Vertex v's neighbours in relation r begin at offsets[r * vertices + v].
    offsets: Ints
    neighbours: Ints
    # Where each neighbour's periods begin, and then their number.
    first: Ints
    start: Ints
    end: Ints


class Query(NamedTuple):
    """Variables are numbered in the order in which they are bound. An atom is an edge to one from an earlier one."""

    # The atoms that lead to variable v are those from atoms[v] up to atoms[v + 1].
    atoms: Ints
    source: Ints
    relation: Ints
    # allowed[v, u] says how v may lie to u, for u < v.
    allowed: Ints
    # The variables that are listed, in ascending order.
    kept: Ints


class _State(NamedTuple):
    """Where a search stands."""

    place: Ints
    # For each variable: its value, the atom whose list is walked, and the number of the binding's periods.
    value: Ints
    walked: Ints
    periods: Ints
    # Those periods, in an equal share of each array for each variable, and one more share to work in.
    start: Ints
    end: Ints
    # For each atom, what is left of its neighbour list.
    cursor: Ints
    stop: Ints
    # For each value of the last kept variable, a period that was found. Empty if no value can come up twice.
    covered: Ints


def tries_of(vertices: int, relations: Sequence[Sequence[tuple[Ints, Ints, Ints, Ints]]]) -> Tries:
    """Each relation comes as some tables of (tail, head, start, end), whose rows may overlap. One sort."""
    tables = [(tail + at * vertices, *rest) for at, own in enumerate(relations) for tail, *rest in own]
    claim(BYTES_PER_ARC * sum(len(table[0]) for table in tables))
    tail, head, start, end = (np.concatenate(column) for column in zip(*tables, strict=True))
    del tables
    tail, head, start, length = sort_rows([tail, head, start, end - start], by=3)
    rows, end = merge(starts([tail, head]), start, start + length)
    tail, head, start = permute([tail, head, start], None if len(rows) == len(start) else rows)
    first = np.flatnonzero(starts([tail, head]))
    offsets = np.zeros(len(relations) * vertices + 1, np.int64)
    np.cumsum(np.bincount(tail[first], minlength=len(offsets) - 1), out=offsets[1:])
    return Tries(offsets, head[first], np.append(first, len(start)), start, end)


class Search:
    """The matches of a query. Threads may search different parts at once."""

    def __init__(self, vertices: int, tries: Tries, query: Query) -> None:
        self._vertices, self._tries, self._query = vertices, tries, query
        self._candidates = np.ones((len(query.allowed), vertices), np.bool_)
        _prune(tries, query, self._candidates)
        self._most_periods = _MOST_SHIFTED + len(query.source) * int(np.diff(tries.first).max(initial=0))

    def batches(self, part: int, parts: int) -> Iterator[list[Ints]]:
        """The kept variables, start and end of the matches whose first variable is `part` modulo `parts`."""
        state, columns = self._first_state(part), len(self._query.kept) + 2
        rows = self._most_periods + min(_MOST_BATCH_ROWS, max(_FEWEST_BATCH_ROWS, len(self._tries.start)))
        found = empty(columns * rows).reshape(columns, rows)
        while state.place[_LEVEL] >= 0:
            interrupt.check()
            if count := _search(self._tries, self._query, self._candidates, parts, state, found):
                claim(8 * columns * count)
                yield list(found[:, :count].copy())

    def _first_state(self, root: int) -> _State:
        variables, atoms, kept = len(self._query.allowed), len(self._query.source), self._query.kept
        recurs = kept[-1] > (kept[-2] + 1 if len(kept) > 1 else 0)
        return _State(
            place=np.array([0, root, 1]),
            value=np.zeros(variables, np.int64),
            walked=np.zeros(variables, np.int64),
            periods=np.zeros(variables, np.int64),
            start=np.zeros((variables + 1) * self._most_periods, np.int64),
            end=np.zeros((variables + 1) * self._most_periods, np.int64),
            cursor=np.zeros(atoms, np.int64),
            stop=np.zeros(atoms, np.int64),
            covered=np.zeros((self._vertices if recurs else 0, 3), np.int64),
        )


@jit
def _prune(tries: Tries, query: Query, candidates: Flags) -> None:
    """Semi-joins, from the last variable back: a candidate has a candidate neighbour in each later atom. Linear."""
    variables, vertices = candidates.shape
    for variable in range(variables - 1, 0, -1):
        for atom in range(query.atoms[variable], query.atoms[variable + 1]):
            base = query.relation[atom] * vertices
            for vertex in range(vertices):
                at, stop = tries.offsets[base + vertex], tries.offsets[base + vertex + 1]
                while at < stop and not candidates[variable, tries.neighbours[at]]:
                    at += 1
                if at == stop:
                    candidates[query.source[atom], vertex] = False


@jit
def _search(tries: Tries, query: Query, candidates: Flags, stride: int, state: _State, found: Ints) -> int:
    """Go on, depth first, until `found` is nearly full or the steps are spent. Gives the rows that it wrote.

    An intersection walks its shortest list and gallops in the others, so the steps are within a logarithm of the
    most matches that lists of these sizes can have.
    """
    offsets, neighbours, first, start, end = tries
    atoms, source, relation, allowed, kept = query
    place, value, walked, periods, live_start, live_end, cursor, stop, covered = state
    variables, vertices = candidates.shape
    room = len(live_start) // (variables + 1)
    last_kept = kept[-1]
    scope_level = kept[-2] if len(kept) > 1 else -1
    level, count, steps = place[_LEVEL], 0, 0
    while level >= 0 and steps < _STEPS_PER_CALL and count + room <= found.shape[1]:
        steps += 1
        own, size, vertex = level * room, 0, 0
        if level == 0:
            vertex = place[_ROOT]
            while vertex < vertices and not candidates[0, vertex]:
                vertex += stride
            place[_ROOT] = vertex + stride
            live_start[0], live_end[0] = -_EVER, _EVER
            size = 1 if vertex < vertices else 0
        elif periods[level - 1]:
            earlier, driver = own - room, walked[level]
            low, high = live_start[earlier], live_end[earlier + periods[level - 1] - 1]
            at, until = cursor[driver], stop[driver]
            while at < until and not size:
                pair = at
                at += 1
                if start[first[pair]] >= high or end[first[pair + 1] - 1] <= low:
                    continue
                vertex = neighbours[pair]
                fits = candidates[level, vertex]
                for other in range(level):
                    side = BELOW if vertex < value[other] else ABOVE if vertex > value[other] else SAME
                    fits &= allowed[level, other] & side > 0
                for atom in range(atoms[level], atoms[level + 1]):
                    if fits and atom != driver:
                        cursor[atom] = hit = _seek(neighbours, vertex, cursor[atom], stop[atom])
                        fits = hit < stop[atom] and neighbours[hit] == vertex
                if not fits:
                    continue
                # The lists take turns between the spare share and this level's, and end in the latter.
                held, size = earlier, periods[level - 1]
                for atom in range(atoms[level], atoms[level + 1]):
                    hit = pair if atom == driver else cursor[atom]
                    into = own if (atoms[level + 1] - atom) & 1 else variables * room
                    size = _intersect(live_start, live_end, held, size, start, end, first[hit], first[hit + 1], into)
                    held = into
                if size and level == last_kept and len(covered) and covered[vertex, _FOUND_IN] == place[_SCOPE]:
                    size = _subtract(live_start, live_end, own, size, covered[vertex, _START], covered[vertex, _END])
            steps += at - cursor[driver]
            cursor[driver] = at
        if not size:
            level -= 1
            continue
        value[level], periods[level] = vertex, size
        if level <= scope_level:
            place[_SCOPE] += 1
        if level < variables - 1:
            level += 1
            walked[level] = atoms[level]
            for atom in range(atoms[level], atoms[level + 1]):
                row = relation[atom] * vertices + value[source[atom]]
                cursor[atom], stop[atom] = offsets[row], offsets[row + 1]
                if stop[atom] - cursor[atom] < stop[walked[level]] - cursor[walked[level]]:
                    walked[level] = atom
            continue
        for period in range(own, own + size):
            low, high = live_start[period], live_end[period]
            for column in range(len(kept)):
                found[column, count] = value[kept[column]]
            found[len(kept), count], found[len(kept) + 1, count] = low, high
            count += 1
            for other in range(last_kept, level):
                periods[other] = _subtract(live_start, live_end, other * room, periods[other], low, high)
            if len(covered):
                _cover(covered, value[last_kept], place[_SCOPE], low, high)
    place[_LEVEL] = level
    return count


@jit
def _seek(values: Ints, wanted: int, low: int, high: int) -> int:
    """The first place from `low` whose value is not less, or else `high`. Logarithmic in the distance to it."""
    leap = 1
    while low + leap <= high and values[np.uint64(low + leap - 1)] < wanted:
        low += leap
        leap *= 2
    high = min(high, low + leap - 1)
    while low < high:
        middle = (low + high) >> 1
        is_less = values[np.uint64(middle)] < wanted
        low = middle + 1 if is_less else low
        high = high if is_less else middle
    return low


@jit
def _intersect(
    start: Ints, end: Ints, at: int, size: int, their_start: Ints, their_end: Ints, their: int, stop: int, into: int
) -> int:
    """Write at `into` what `size` periods from `at` share with theirs, and give the number of those periods."""
    until, count = at + size, 0
    while at < until and their < stop:
        if end[at] <= their_start[their]:
            at = _seek(end, their_start[their] + 1, at + 1, until)
        elif their_end[their] <= start[at]:
            their = _seek(their_end, start[at] + 1, their + 1, stop)
        else:
            start[into + count] = max(start[at], their_start[their])
            end[into + count] = min(end[at], their_end[their])
            count += 1
            if end[at] < their_end[their]:
                at += 1
            else:
                their += 1
    return count


@jit
def _subtract(start: Ints, end: Ints, base: int, size: int, low: int, high: int) -> int:
    """Take [low, high) out of `size` periods from `base`, unless that is much work. Gives their new number."""
    until = base + size
    first = _seek(end, low + 1, base, until)
    stop = _seek(start, high, first, until)
    if first == stop:
        return size
    opens, closes = start[first], end[stop - 1]
    shift = first - stop + (1 if opens < low else 0) + (1 if closes > high else 0)
    if (shift > 0 and size >= _MOST_SHIFTED) or (shift < 0 and until - stop > _MOST_SHIFTED):
        return size
    for moved in range(until - stop if shift else 0):
        at = until - 1 - moved if shift > 0 else stop + moved
        start[at + shift], end[at + shift] = start[at], end[at]
    if opens < low:
        end[first] = low
    if closes > high:
        start[stop + shift - 1], end[stop + shift - 1] = high, closes
    return size + shift


@jit
def _cover(covered: Ints, vertex: int, scope: int, low: int, high: int) -> None:
    """Keep one period for the vertex in this scope: the old and the new together if they meet, or else the longer."""
    if covered[vertex, _FOUND_IN] == scope:
        opens, closes = covered[vertex, _START], covered[vertex, _END]
        if low <= closes and opens <= high:
            low, high = min(low, opens), max(high, closes)
        elif closes - opens > high - low:
            return
    covered[vertex, _START], covered[vertex, _END], covered[vertex, _FOUND_IN] = low, high, scope
