"""Triangles along a timeline: an edge that comes or goes makes or breaks one with each common neighbour of its ends."""

from typing import NamedTuple

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers
from evograph.engines.jit import jit, wraps_around
from evograph.physical_ops.kernels.changes import board_of, follow, post
from evograph.physical_ops.kernels.live_graph import (
    BEGIN,
    END,
    Events,
    LiveGraph,
    degree_of,
    events_of,
    link,
    simple_runs,
    unlink,
    without_edges,
)

# So sparse a table answers most searches with its first slot.
_SLOTS_PER_PAIR = 4
# A search of the table misses the cache, and takes about as long as marking so many neighbours.
_MARKS_PER_SEARCH = 16


class _Pairs(NamedTuple):
    """What finds common neighbours."""

    # A hash set of the live edges, with linear probing. 0 is a free slot.
    table: Ints
    # The common neighbours that were found last.
    corners: Numbers
    # For each vertex, the last event at which it was marked as a neighbour.
    marks: Ints


def _prepared(
    size: int, snapshots: int, first: Ints, stop: Ints, src: Ints, dst: Ints
) -> tuple[Events, LiveGraph, _Pairs]:
    """The simple undirected graph's events, and its state before the first."""
    first, stop, src, dst = simple_runs(first, stop, src, dst)
    events = events_of(snapshots, first, stop)
    most = int(np.cumsum(np.where(events.edges < 0, -1, 1)).max(initial=1))
    table = np.zeros(1 << (_SLOTS_PER_PAIR * most).bit_length(), np.int64)
    return events, without_edges(size, src, dst), _Pairs(table, np.empty(size, np.int32), np.full(size, len(src)))


def triangle_counts(size: int, snapshots: int, first: Ints, stop: Ints, src: Ints, dst: Ints) -> tuple[Ints, Ints]:
    """For each snapshot, the triangles and the paths of two edges, ignoring direction, self-loops and repeats.

    Vertices are codes below `size`, and an edge lives in the snapshots from `first` up to `stop`.
    Linear in the snapshots, and for each birth and death in the smaller degree of the edge's ends.
    """
    triangles, wedges = np.zeros(snapshots, np.int64), np.zeros(snapshots, np.int64)
    _count_changes(*_prepared(size, snapshots, first, stop, src, dst), triangles, wedges)
    return np.cumsum(triangles, out=triangles), np.cumsum(wedges, out=wedges)


@jit
def _count_changes(events: Events, graph: LiveGraph, pairs: _Pairs, triangles: Ints, wedges: Ints) -> None:
    for at in range(len(events.edges)):
        snapshot, event = events.snapshots[at], events.edges[at]
        a, b, common = _toggle(graph, pairs, event)
        degrees = degree_of(graph.spans, a) + degree_of(graph.spans, b)
        triangles[snapshot] += common if event >= 0 else -common
        wedges[snapshot] += degrees - 2 if event >= 0 else -degrees


def triangle_changes(size: int, snapshots: int, runs: list[Ints], as_clustering: bool) -> Ints:
    """The log of changes in each vertex's triangles or clustering, from 0. It costs what `triangle_counts` does."""
    events, graph, pairs = _prepared(size, snapshots, *runs)
    counts = np.zeros(size, np.int64)
    return follow(_update, (graph, pairs, counts, as_clustering), events, board_of(counts))


@jit
def _update(state: tuple[LiveGraph, _Pairs, Ints, bool], events: Ints, board: Ints) -> None:
    graph, pairs, counts, as_clustering = state
    for event in events:
        a, b, common = _toggle(graph, pairs, event)
        pairs.corners[common], pairs.corners[common + 1] = a, b
        for at in range(common + 2 if common or as_clustering else 0):
            vertex = pairs.corners[at]
            counts[vertex] += (1 if at < common else common) * (1 if event >= 0 else -1)
            word = counts[vertex]
            if as_clustering:
                word = np.float64(clustering(word, degree_of(graph.spans, vertex))).view(np.int64)
            post(board, vertex, word)


@jit
def clustering(triangles: int, degree: int) -> float:
    return 2 * triangles / (degree * (degree - 1)) if triangles else 0.0


@jit
def _toggle(graph: LiveGraph, pairs: _Pairs, event: int) -> tuple[int, int, int]:
    """Apply a birth or a death. Gives the edge's ends, and how many common neighbours it has listed in `corners`.

    The table always holds just the graph's edges. Linear in the smaller degree of the ends.
    """
    edge, (table, corners, marks), spans, heads = max(event, ~event), pairs, graph.spans, graph.heads
    a, b = graph.tails[2 * edge], graph.tails[2 * edge + 1]
    if event < 0:
        unlink(graph, edge)
        _vacate(table, _slot(table, _key(a, b)))
    few, many = (a, b) if degree_of(spans, a) < degree_of(spans, b) else (b, a)
    common = 0
    if degree_of(spans, many) < _MARKS_PER_SEARCH * degree_of(spans, few):
        for at in range(spans[many, BEGIN], spans[many, END]):
            marks[heads[at]] = event
        for at in range(spans[few, BEGIN], spans[few, END]):
            corners[common] = heads[at]
            common += int(marks[heads[at]] == event)
    else:
        for at in range(spans[few, BEGIN], spans[few, END]):
            corners[common] = heads[at]
            common += table[_slot(table, _key(many, heads[at]))] != 0
    if event >= 0:
        link(graph, edge)
        table[_slot(table, _key(a, b))] = _key(a, b)
    return a, b, common


@jit
def _key(a: int, b: int) -> int:
    """Never 0, since the ends differ."""
    return int(np.int64(min(a, b)) << 32 | max(a, b))


@wraps_around
@jit
def _home(key: int, slots: int) -> int:
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return int(np.int64(mixed >> np.uint64(32))) & (slots - 1)


@jit
def _slot(table: Ints, key: int) -> int:
    """Where the key is, or else the free slot where it belongs."""
    slot = _home(key, len(table))
    while (table[slot] != key) & (table[slot] != 0):
        slot = (slot + 1) & (len(table) - 1)
    return slot


@jit
def _vacate(table: Ints, hole: int) -> None:
    """Later keys move back into the hole, so that no free slot lies between a key and its home."""
    mask = len(table) - 1
    slot = (hole + 1) & mask
    while table[slot]:
        if (slot - _home(table[slot], len(table))) & mask >= (slot - hole) & mask:
            table[hole], hole = table[slot], slot
        slot = (slot + 1) & mask
    table[hole] = 0
