"""Distances from one vertex along a timeline, after Ramalingam and Reps.

Distances and weights are words: integers, or the bits of non-negative floats, which have the floats' order.

An arc *supports* its head if it lies on a shortest path, and its tail is nearer or got its distance earlier. So
support never runs in a circle, even over weights that add nothing. Every reached vertex but the source has some.
"""

from typing import NamedTuple

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers
from evograph.engines.jit import jit
from evograph.physical_ops.kernels.changes import board_of, follow, post
from evograph.physical_ops.kernels.heap import pop, push
from evograph.physical_ops.kernels.live_graph import BEGIN, END, LiveGraph, events_of, link, unlink, without_edges
from evograph.physical_ops.kernels.zero import ZERO

UNREACHED = -1
# Sums of integers stop here.
TOO_FAR = np.iinfo(np.int64).max
# The columns of `vertices`, and of `arcs`. An arc supports its head while its stamp is the head's `_SINCE`.
_DISTANCE, _SINCE, _SUPPORTS = range(3)
_LENGTH, _STAMP = range(2)
# The length of an arc that cannot be taken.
CLOSED = -1


class _Paths(NamedTuple):
    graph: LiveGraph
    floats: bool
    # The `_SINCE` of one more row is the clock, and its `_DISTANCE` the horizon.
    vertices: Ints
    arcs: Ints
    heap: Ints
    lost: Numbers


@jit
def extended(distance: int, length: int, floats: bool) -> int:
    """The distance at the far end of an arc."""
    if floats:
        return int(np.float64(np.int64(distance).view(np.float64) + np.int64(length).view(np.float64)).view(np.int64))
    return distance + min(length, TOO_FAR - distance)


def distance_changes(
    initial: Ints,
    snapshots: int,
    runs: list[Ints],
    lengths: tuple[Ints | None, Ints | None],
    floats: bool,
    horizon: int,
) -> Ints:
    """The log of changes from `initial`, which is 0 at the source and else `UNREACHED`, as is all beyond `horizon`.

    `runs` has the edges' first, stop, src and dst; `lengths` their weights from src and from dst, or None for no way.
    A snapshot costs its births and deaths, and a heap operation for each arc of a vertex that comes nearer or loses
    all support. Only over weights that add nothing can one lose that and get its old distance back.
    """
    first, stop, src, dst = runs
    vertices, arcs = np.zeros((len(initial) + 1, 3), np.int64), np.zeros((2 * len(src), 2), np.int64)
    vertices[:-1, _DISTANCE], vertices[:-1, _SINCE] = initial, -1
    vertices[-1, _DISTANCE] = horizon
    for side, length in enumerate(lengths):
        arcs[side::2, _LENGTH] = CLOSED if length is None else length
    scratch = np.empty((2 * len(arcs) + 1, 2), np.int64), np.empty(len(initial), np.int32)
    paths = _Paths(without_edges(len(initial), src, dst), floats, vertices, arcs, *scratch)
    return follow(_update, paths, events_of(snapshots, first, stop), board_of(initial))


@jit
def _update(paths: _Paths, events: Ints, board: Ints) -> None:
    """Births come first, so that a path which replaces another leaves the vertices beyond it alone."""
    graph, floats, vertices, arcs, heap, lost = paths
    tails, spans, listed, heads, _ = graph
    waiting = count = ZERO
    for edge in events:
        if edge >= 0:
            link(graph, edge)
            for arc in range(2 * edge, 2 * edge + 2):
                waiting = _offer(vertices, arcs, floats, tails[arc], arc, tails[arc ^ 1], heap, waiting)
    if waiting:
        _settle(paths, waiting, board)
    for event in events:
        if event < 0:
            unlink(graph, ~event)
            for arc in range(2 * ~event, 2 * ~event + 2):
                count = _withdraw(vertices, arcs, arc, tails[arc ^ 1], lost, count)
    done = waiting = ZERO
    while done < count:
        vertex, done = lost[done], done + 1
        distance, vertices[vertex, _DISTANCE] = vertices[vertex, _DISTANCE], UNREACHED
        post(board, vertex, UNREACHED)
        for at in range(spans[vertex, BEGIN], spans[vertex, END]):
            if vertices[heads[at], _DISTANCE] >= distance:
                count = _withdraw(vertices, arcs, listed[at], heads[at], lost, count)
    for done in range(count):
        vertex = lost[done]
        for at in range(spans[vertex, BEGIN], spans[vertex, END]):
            waiting = _offer(vertices, arcs, floats, heads[at], listed[at] ^ 1, vertex, heap, waiting)
    if waiting:
        _settle(paths, waiting, board)


@jit
def _settle(paths: _Paths, waiting: int, board: Ints) -> None:
    """Dijkstra, from the vertices in the heap."""
    (_, spans, listed, heads, _), floats, vertices, arcs, heap, _ = paths
    while waiting:
        distance, vertex, waiting = pop(heap, waiting)
        if distance == vertices[vertex, _DISTANCE]:
            post(board, vertex, distance)
            for at in range(spans[vertex, BEGIN], spans[vertex, END]):
                waiting = _offer(vertices, arcs, floats, vertex, listed[at], heads[at], heap, waiting)


@jit
def _offer(vertices: Ints, arcs: Ints, floats: bool, tail: int, arc: int, head: int, heap: Ints, waiting: int) -> int:
    """Let the arc bring its head nearer, or support it. Gives the heap's new count."""
    start, known = vertices[tail, _DISTANCE], vertices[head, _DISTANCE]
    # Unsigned, no distance is as great as UNREACHED. This spares most looks at the arc, which miss the cache.
    if (start != UNREACHED) & (np.uint64(start) <= np.uint64(known)) and arcs[arc, _LENGTH] != CLOSED:
        total = extended(start, arcs[arc, _LENGTH], floats)
        if ((known == UNREACHED) & (total <= vertices[-1, _DISTANCE])) | (total < known):
            vertices[-1, _SINCE] += 1
            arcs[arc, _STAMP] = vertices[head, _SINCE] = vertices[-1, _SINCE]
            vertices[head, _DISTANCE], vertices[head, _SUPPORTS] = total, 1
            waiting = push(heap, waiting, total, head)
        elif total == known:
            since = vertices[head, _SINCE]
            if (arcs[arc, _STAMP] != since) & ((start < known) | (vertices[tail, _SINCE] < since)):
                arcs[arc, _STAMP] = since
                vertices[head, _SUPPORTS] += 1
    return waiting


@jit
def _withdraw(vertices: Ints, arcs: Ints, arc: int, head: int, lost: Numbers, count: int) -> int:
    """End the arc's support, and list its head if that was the last. Gives the list's new count."""
    if arcs[arc, _STAMP] == vertices[head, _SINCE]:
        arcs[arc, _STAMP] = 0
        vertices[head, _SUPPORTS] -= 1
        if not vertices[head, _SUPPORTS]:
            lost[count] = head
            count += 1
    return count
