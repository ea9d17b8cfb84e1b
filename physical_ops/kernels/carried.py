"""OG's way to run an algorithm: one walk along the timeline, carrying state and emitting only changes.

Degree follows each birth and death. The other algorithms carry the numbered live graph: it grows
in place while edges are only born, and is rebuilt from the survivors when one dies. Components
carry their union-find too, and visit only the vertices whose label changes.
"""

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers, empty, table_of
from evograph.engines.jit import jit
from evograph.physical_ops.kernels import algorithms as alg
from evograph.physical_ops.kernels.algorithms import Job, Vertices, solve
from evograph.physical_ops.kernels.per_snapshot import number_vertices, result_column, weights
from evograph.physical_ops.kernels.presence import runs
from evograph.physical_ops.kernels.sorting import order_by, permute, sort_rows
from evograph.physical_ops.names import T0, T1, VALUE

# The columns of the log of results; and the dst of an item that is a vertex, not an edge.
_VERTEX, _FIRST, _STOP, _WORD = range(4)
_ALONE = -1


def carried(
    job: Job, source: int | str | None, bounds: Ints, cuts: Ints, edges: pa.Table, vertices: pa.Table | None = None
) -> pa.Table:
    """Rows of (id, period, `VALUE`), merged within each group. Without `vertices`, they are the ends of the edges."""
    job, codes = number_vertices(job, source, edges, vertices)
    row, first, stop = runs(cuts, edges)
    rows = None if len(row) == edges.num_rows else row
    items = [first, *permute(codes.arrays[:2], rows), stop]
    weight = weights(edges)
    if vertices is not None:
        own_row, first, stop = runs(cuts, vertices)
        own = [first, codes.arrays[2][own_row], np.full(len(first), _ALONE), stop]
        items = [np.concatenate(pair) for pair in zip(items, own, strict=True)]
    if len(weight):
        order = order_by(items[:1])
        *items, weight = permute([*items, np.append(weight[row], np.zeros(len(items[0]) - len(row), np.int64))], order)
    else:
        items = sort_rows(items, by=3 if job.algorithm == alg.PAGERANK else 1)
    first, src, dst, stop = items
    if job.algorithm == alg.DEGREE:
        log = _follow_degrees(job, codes.size, first, src, dst, *sort_rows([stop, src, dst], by=1))
    else:
        log = _carry(
            job, codes.size, first, src, dst, stop, weight, np.flatnonzero(np.bincount(np.append(first, stop)))
        )
    vertex, start, end, words = columns = tuple(empty(len(log)) for _ in range(4))
    _read_log(log, bounds, columns)
    value = result_column(job, codes, words)
    return table_of({"id": codes.decode(vertex), T0: start, T1: end, VALUE: value})


@jit
def _read_log(log: Ints, bounds: Ints, columns: tuple[Ints, ...]) -> None:
    vertex, start, end, words = columns
    for row in range(len(log)):
        vertex[row], words[row] = log[row, _VERTEX], log[row, _WORD]
        start[row], end[row] = bounds[log[row, _FIRST]], bounds[log[row, _STOP]]


@jit
def _with_room(log: Ints, used: int, more: int) -> Ints:
    if used + more <= len(log):
        return log
    larger = np.empty((2 * (used + more), 4), np.int64)
    for row in range(used):
        for column in range(4):
            larger[row, column] = log[row, column]
    return larger


@jit
def _follow_degrees(
    job: Job, size: int, first: Ints, src: Ints, dst: Ints, stop: Ints, dead_src: Ints, dead_dst: Ints
) -> Ints:
    # Per vertex, side by side for one cache miss: live items, degree, 1 + its open log row, and when last touched.
    state = np.zeros((size, 4), np.int32)
    touched, log = np.empty(size, np.int64), np.empty((2 * len(first), 4), np.int64)
    born = died = used = 0
    while died < len(stop):
        snapshot = min(first[born], stop[died]) if born < len(first) else stop[died]
        count = 0
        for step in (1, -1):
            ticks, tails, heads, at = (first, src, dst, born) if step > 0 else (stop, dead_src, dead_dst, died)
            while at < len(ticks) and ticks[at] == snapshot:
                for side in range(1 if heads[at] == _ALONE else 2):
                    vertex = heads[at] if side else tails[at]
                    state[vertex, 0] += step
                    state[vertex, 1] += step * (job.forward if side else job.backward and heads[at] != _ALONE)
                    if state[vertex, 3] != snapshot + 1:
                        state[vertex, 3], touched[count] = snapshot + 1, vertex
                        count += 1
                at += 1
            born, died = (at, died) if step > 0 else (born, at)
        log = _with_room(log, used, count)
        used = _log_degrees(state, touched[:count], snapshot, log, used)
    return log[:used]


@jit
def _log_degrees(state: Numbers, touched: Ints, snapshot: int, log: Ints, used: int) -> int:
    for vertex in touched:
        alive, degree, row = state[vertex, 0], state[vertex, 1], state[vertex, 2] - 1
        if row >= 0:
            if alive and log[row, _WORD] == degree:
                continue
            log[row, _STOP], state[vertex, 2] = snapshot, 0
        if alive:
            log[used, _VERTEX], log[used, _FIRST], log[used, _WORD] = vertex, snapshot, degree
            used += 1
            state[vertex, 2] = used
    return used


@jit
def _carry(job: Job, size: int, first: Ints, src: Ints, dst: Ints, stop: Ints, weight: Ints, changes: Ints) -> Ints:
    live, tails, heads = np.empty(len(src), np.int64), np.empty(len(src), np.uint32), np.empty(len(src), np.uint32)
    lengths, place, open_row = np.empty(len(weight), np.int64), np.zeros(size, np.uint32), np.zeros(size, np.int64)
    ids, before, values = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    ring, changed, log = np.empty(size, np.int64), np.empty(size, np.int64), np.empty((1024, 4), np.int64)
    up = np.empty(size, np.int64)
    born = alive = n = m = used = 0
    next_death, rings_current = changes[-1] if len(changes) else 0, False
    for snapshot in changes:
        rebuild, numbered, old_n = snapshot == next_death, alive, n
        if rebuild:
            ids, before, alive, next_death = before, ids, 0, changes[-1]
            for vertex in range(n):
                place[before[vertex]] = 0
            for at in range(numbered):
                item = live[alive] = live[at]
                alive += stop[item] > snapshot
            numbered = n = m = 0
        while born < len(first) and first[born] == snapshot:
            live[alive] = born
            born, alive = born + 1, alive + 1
        old_m = m
        for at in range(numbered, alive):
            item = live[at]
            next_death = min(next_death, stop[item])
            for vertex in (src[item], dst[item]):
                if vertex != _ALONE and not place[vertex]:
                    ids[n], place[vertex] = vertex, n + 1
                    n += 1
            if dst[item] != _ALONE:
                tails[m], heads[m] = place[src[item]] - 1, place[dst[item]] - 1
                if len(weight):
                    lengths[m] = weight[item]
                m += 1
        if job.algorithm == alg.COMPONENTS and not rebuild:
            if not rings_current:
                _link_members(values[:old_n], place, ring, up)
            count = _join(ids[:n], old_n, tails[old_m:m], heads[old_m:m], values, ring, up, changed)
        else:
            solve(job, ids[:n], tails[:m], heads[:m], lengths[:m], values[:n])
            count = n
            for vertex in range(n):
                changed[vertex] = vertex
        rings_current = not rebuild
        for vertex in range(old_n if rebuild else 0):
            if not place[before[vertex]]:
                log[open_row[before[vertex]] - 1, _STOP], open_row[before[vertex]] = snapshot, 0
        log = _with_room(log, used, count)
        used = _log_changes(ids, values, changed[:count], snapshot, open_row, log, used)
    return log[:used]


@jit
def _log_changes(ids: Ints, values: Ints, changed: Ints, snapshot: int, open_row: Ints, log: Ints, used: int) -> int:
    for vertex in changed:
        row = open_row[ids[vertex]] - 1
        if row >= 0:
            if log[row, _WORD] == values[vertex]:
                continue
            log[row, _STOP] = snapshot
        log[used, _VERTEX], log[used, _FIRST], log[used, _WORD] = ids[vertex], snapshot, values[vertex]
        used += 1
        open_row[ids[vertex]] = used
    return used


@jit
def _link_members(labels: Ints, place: Vertices, ring: Ints, up: Ints) -> None:
    """Chain each component's vertices into a ring, and point them at its smallest."""
    for vertex in range(len(labels)):
        ring[vertex] = vertex
    for vertex in range(len(labels)):
        head = up[vertex] = place[labels[vertex]] - 1
        ring[vertex], ring[head] = ring[head], ring[vertex]


@jit
def _join(
    ids: Ints, known: int, src: Vertices, dst: Vertices, labels: Ints, ring: Ints, up: Ints, changed: Ints
) -> int:
    """Add the vertices from `known` on and the edges to the components; list the vertices with a new label.

    A label can fall many times within one snapshot, so the merges are first settled by union-find
    among the components' smallest members. Only then is each loser's ring walked, once.
    """
    for vertex in range(known, len(ids)):
        labels[vertex], ring[vertex], up[vertex] = ids[vertex], vertex, vertex
    losers = np.empty(len(src), np.int64)
    merges = count = 0
    for edge in range(len(src)):
        a, b = _root(up, src[edge]), _root(up, dst[edge])
        if a != b:
            a, b = (a, b) if ids[a] < ids[b] else (b, a)
            up[b], losers[merges] = a, b
            merges += 1
    for loser in losers[:merges]:
        winner, vertex = _root(up, loser), loser
        while True:
            labels[vertex], changed[count] = ids[winner], vertex
            count += vertex < known
            vertex = ring[vertex]
            if vertex == loser:
                break
        ring[loser], ring[winner] = ring[winner], ring[loser]
    for vertex in range(known, len(ids)):
        changed[count] = vertex
        count += 1
    return count


@jit
def _root(up: Ints, start: int) -> int:
    vertex = np.int64(start)
    while up[vertex] != vertex:
        up[vertex] = up[up[vertex]]
        vertex = up[vertex]
    return int(vertex)
