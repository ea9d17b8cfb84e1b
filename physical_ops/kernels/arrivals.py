"""The earliest arrival of journeys from some sources, by one sweep in time order.

A vertex is awake while a journey may leave it, and an arc carries while it lives and its tail is awake. The sweep
visits only the ticks at which one of these changes.
"""

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes, Flags, encode_dense, numbers, table_of
from evograph.engines.budget import claim
from evograph.engines.jit import jit
from evograph.physical_ops.kernels.arcs import STEPS_PER_CALL, Arcs, arcs_in_time_order
from evograph.physical_ops.kernels.heap import pop, push
from evograph.physical_ops.kernels.sorting import order_by, permute
from evograph.physical_ops.names import T0, T1

# A frontier has a row for each vertex that was reached: when that first was, and the last tick at which it may be left.
ARRIVAL, DEADLINE = "arrival", "deadline"
_NEVER = np.iinfo(np.int64).max
# After every tick, and still such that a period's length is an int64.
FOREVER = _NEVER // 2


def advance(strict: bool, direction: str, max_wait: int | None, edges: pa.Table, frontier: pa.Table) -> pa.Table:
    """The frontier after these edges, none of which is older than it. `max_wait` is at least 1."""
    if not edges.num_rows or not frontier.num_rows:
        return frontier.select(["id", ARRIVAL, DEADLINE])
    codes = encode_dense(edges["src"], edges["dst"], frontier["id"])
    arrival, deadline, _ = _swept(strict, direction, max_wait, edges, frontier, codes, logs=False)
    reached = np.flatnonzero(arrival != _NEVER)
    return table_of({"id": codes.decode(reached), ARRIVAL: arrival[reached], DEADLINE: deadline[reached]})


def awake_periods(strict: bool, max_wait: int | None, arcs: pa.Table, sources: pa.Table) -> pa.Table:
    """Rows of (id, period) in which journeys may leave a vertex. `sources` is a first frontier, and has each once."""
    codes = encode_dense(arcs["src"], arcs["dst"], sources["id"])
    turns = [np.column_stack([codes.arrays[2], numbers(sources[ARRIVAL])])]
    if arcs.num_rows and sources.num_rows:
        turns += _swept(strict, "out", max_wait, arcs, sources, codes, logs=True)[2]
    vertex, tick = (np.concatenate([each[:, column] for each in turns]) for column in range(2))
    vertex, tick = permute([vertex, tick], order_by([vertex]))
    # Each vertex wakes and expires in turn.
    wakes = np.flatnonzero((np.arange(len(vertex)) - np.searchsorted(vertex, vertex)) % 2 == 0)
    expires = np.append(vertex, -1)[wakes + 1] == vertex[wakes]
    end = np.where(expires, np.append(tick, 0)[wakes + 1], FOREVER)
    return table_of({"id": codes.decode(vertex[wakes]), T0: tick[wakes], T1: end})


def _swept(
    strict: bool, direction: str, max_wait: int | None, edges: pa.Table, frontier: pa.Table, codes: Codes, *, logs: bool
) -> tuple[Ints, Ints, list[Ints]]:
    """Each vertex's arrival and deadline, and if it `logs`, rows of (vertex, tick) for each waking and expiry."""
    arcs, known, count = arcs_in_time_order(edges, codes, direction), codes.arrays[2], codes.size
    arrival, deadline = np.full(count, _NEVER), np.zeros(count, np.int64)
    arrival[known], deadline[known] = numbers(frontier[ARRIVAL]), numbers(frontier[DEADLINE])
    awake, horizon, wait = arrival != _NEVER, int(arcs.end.max()), max_wait or 0
    expires = awake & (deadline < horizon - 1) & (wait > 0)
    # A vertex has at most two wakings and one expiry to come, and an arc its end. Sorted rows are a heap.
    events, first = np.empty((3 * count + len(arcs.tail) * (wait > 0) + 1, 2), np.int64), np.flatnonzero(expires)
    first = first[np.argsort(deadline[first])]
    events[: len(first), 0], events[: len(first), 1] = 2 * (deadline[first] + 1), ~first
    vertices = arrival, deadline, np.zeros(count, np.int64), arcs.offsets[:-1].copy()
    flags = awake, expires, np.zeros(len(arcs.tail), np.bool_), np.zeros(len(arcs.tail), np.bool_)
    listed, born, pending = np.empty(len(arcs.tail), np.int64), 0, len(first)
    log, turns = np.empty((logs * min(STEPS_PER_CALL, len(listed) + len(events)), 2), np.int64), []
    while born < len(arcs.tail) or pending:
        born, pending, logged = _sweep(
            arcs, int(strict), wait, horizon, vertices, flags, listed, events, log, born, pending, STEPS_PER_CALL
        )
        if logged:
            claim(log[:logged].nbytes)
            turns.append(log[:logged].copy())
    return arrival, deadline, turns


@jit
def _sweep(
    arcs: Arcs,
    delay: int,
    wait: int,
    horizon: int,
    vertices: tuple[Ints, Ints, Ints, Ints],
    flags: tuple[Flags, Flags, Flags, Flags],
    listed: Ints,
    events: Ints,
    log: Ints,
    born: int,
    pending: int,
    steps: int,
) -> tuple[int, int, int]:
    """Go on for about `steps`, and count the arcs that are `born`, the events that are `pending` and the `log`'s rows.

    A vertex is awake at a tick exactly if an arc carried to it from `wait` to `delay` ticks before; a `wait` of 0 is
    no limit. `feeds` counts the arcs that carry to it now. An event's key is twice its tick, plus 1 for a waking, so
    all that stops at a tick does so before anything begins. O(m + n log n) with no limit. With one, O(log m) for
    each event, and a vertex's live arcs each time that it wakes or expires.
    """
    tail, head, start, end, offsets = arcs
    arrival, deadline, feeds, list_end = vertices
    awake, expires, carries, will_end = flags

    def carry(arc: int, tick: int, pending: int) -> int:
        target = head[arc]
        arrival[target], carries[arc] = min(arrival[target], tick), True
        feeds[target] += 1
        if feeds[target] == 1 and not awake[target]:
            pending = push(events, pending, 2 * (tick + delay) + 1, target)
        if wait and not will_end[arc]:
            will_end[arc], pending = True, push(events, pending, 2 * end[arc], arc)
        return pending

    def watch(vertex: int, pending: int) -> int:
        if not feeds[vertex] and not expires[vertex] and deadline[vertex] < horizon - 1:
            expires[vertex], pending = True, push(events, pending, 2 * (deadline[vertex] + 1), ~vertex)
        return pending

    def halt(arc: int, tick: int, pending: int) -> int:
        if carries[arc]:
            carries[arc], deadline[head[arc]] = False, tick - 1 + wait
            feeds[head[arc]] -= 1
            pending = watch(head[arc], pending)
        return pending

    done = logged = 0
    for _ in range(min(steps, len(tail) + len(events))):
        if done >= steps or (born == len(tail) and not pending):
            break
        done += 1
        if born < len(tail) and (not pending or 2 * start[born] + 1 < events[0, 0]):
            vertex = tail[born]
            listed[list_end[vertex]] = born
            list_end[vertex] += 1
            if awake[vertex]:
                pending = carry(born, start[born], pending)
            born += 1
            continue
        key, item, pending = pop(events, pending)
        tick, wakes, vertex = key >> 1, key & 1 == 1, max(item, ~item)
        if not wakes and item >= 0:
            pending = halt(item, tick, pending)
            continue
        if not wakes:
            expires[vertex] = False
            if feeds[vertex] or deadline[vertex] >= tick:
                pending = watch(vertex, pending)
                continue
        if awake[vertex] != wakes:
            awake[vertex], kept = wakes, offsets[vertex]
            done += list_end[vertex] - kept
            if len(log):
                log[logged, 0], log[logged, 1] = vertex, tick
                logged += 1
            for slot in range(offsets[vertex], list_end[vertex]):
                arc = listed[slot]
                if end[arc] > tick:
                    listed[kept], kept = arc, kept + 1
                    pending = carry(arc, tick, pending) if wakes else halt(arc, tick, pending)
            list_end[vertex] = kept
    return born, pending, logged
