"""Paths as lists of vertices, by a walk from each vertex that is asked for back to a source.

A *link* is a row of (src, dst, period): during that period, paths come to dst from src. A source has one from -1.
A tree that changes has one link to a vertex at each tick. Journeys have a link for each edge while they can take it.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra import limits
from evograph.algebra.schema import ID
from evograph.algebra.time import Ints
from evograph.engines import interrupt
from evograph.engines.arrays import Codes, empty, encode_dense, numbers, table_of, to_arrow
from evograph.engines.jit import jit
from evograph.physical_ops.kernels.arrivals import ARRIVAL, DEADLINE, FOREVER, awake_periods
from evograph.physical_ops.kernels.overlay import overlay
from evograph.physical_ops.kernels.periods import coalesce, fitted, periods
from evograph.physical_ops.kernels.sorting import distinct, order_by, permute, starts
from evograph.physical_ops.names import T0, T1, VALUE

_NO_VERTEX = -1
# Paths are written in chunks, which double from the first size to the second, and beyond it only to hold one path.
_FIRST_CHUNK, _LARGEST_CHUNK = 1 << 8, 1 << 22


class _Links(NamedTuple):
    """By dst, of which each has those from its offset to the next. Among these `end` rises."""

    offsets: Ints
    src: Ints
    start: Ints
    end: Ints


def tree_paths(source: int | str, wanted: pa.Table, tree: pa.Table) -> pa.Table:
    """Rows of (id, period, path) within the `wanted` (id, period). In `tree`, `VALUE` is the vertex before id."""
    tree, wanted = coalesce(ID, tree.select(["id", T0, T1, VALUE])), coalesce(ID, wanted)
    codes = encode_dense(tree["id"], tree[VALUE], wanted["id"])
    columns = [*codes.arrays[:2], *periods(tree)]
    if (root := codes.find(source)) >= 0:
        columns = [np.append(*each) for each in zip(columns, (root, _NO_VERTEX, -FOREVER, FOREVER), strict=True)]
    links = _indexed(codes.size, *permute(columns, order_by(columns[:1])))
    return _paths(codes, links, 0, (codes.arrays[2], *periods(wanted)), from_source=True)


def journey_paths(
    strict: bool,
    max_wait: int | None,
    from_source: bool,
    arcs: pa.Table,
    arrivals: pa.Table,
    sources: pa.Table,
    wanted: pa.Table,
) -> pa.Table:
    """Rows of (id, path) for the `wanted` ids that have `arrivals`, whose periods begin when they are reached.

    `arcs` has at least those that the journeys can take. Of the links by which a journey can have come in time, it
    takes the one that began first; then the one after the fewest others in that tick; then that from the smallest id.
    With `max_wait` the earliest way to a vertex may be too early to go on from, so these links are no tree.
    """
    codes = encode_dense(arcs["src"], arcs["dst"], arrivals["id"], sources["id"], wanted["id"])
    src, dst, reached, roots, asked = codes.arrays
    arrival = np.full(codes.size, FOREVER)
    arrival[reached] = numbers(arrivals[T0])
    roots, asked, wait = distinct(roots), distinct(asked[arrival[asked] < FOREVER]), max_wait or 0
    arcs = table_of({"src": src, "dst": dst, T0: arcs[T0], T1: arcs[T1]})
    frontier = table_of({"id": roots, ARRIVAL: arrival[roots], DEADLINE: arrival[roots] + wait})
    taken = coalesce(
        ["dst", "src"], overlay(["src"], ID, "inner", arcs, awake_periods(strict, max_wait, arcs, frontier))
    )
    hops = np.zeros(taken.num_rows, np.int64) if strict else _hops_within_tick(taken, frontier, max_wait)
    own = numbers(taken["dst"]), numbers(taken[T0]), hops, numbers(taken["src"]), numbers(taken[T1])
    of_roots = roots, arrival[roots], np.full(len(roots), -1), np.full(len(roots), _NO_VERTEX), arrival[roots] + 1
    columns = [np.concatenate(pair) for pair in zip(own, of_roots, strict=True)]
    dst, start, _, src, end = permute(columns, order_by(columns[:4]))
    end = end if max_wait else np.full(len(end), FOREVER)
    useful = _outlasting(dst, end)
    links = _indexed(codes.size, dst[useful], src[useful], start[useful], end[useful])
    found = _paths(codes, links, wait, (asked, arrival[asked], arrival[asked] + 1), from_source=from_source)
    return found.drop_columns([T0, T1])


def _hops_within_tick(links: pa.Table, sources: pa.Table, max_wait: int | None) -> Ints:
    """For each link, the fewest edges that a journey takes in the link's first tick before it takes the link."""
    from scipy.sparse import csgraph, csr_matrix

    src, dst, (start, end) = numbers(links["src"]), numbers(links["dst"]), periods(links)
    first = np.concatenate([start + 1, numbers(sources[ARRIVAL])])
    stop = np.concatenate([end, numbers(sources[ARRIVAL]) + 1]) + max_wait if max_wait else np.full(len(first), FOREVER)
    waiting = coalesce(ID, table_of({"id": np.concatenate([dst, numbers(sources["id"])]), T0: first, T1: stop}))
    beginnings = table_of({"id": src, T0: start, T1: start + 1, "link": np.arange(len(src))})
    after_others = numbers(overlay(ID, ID, "anti", beginnings, waiting)["link"])
    # A breadth-first search among the pairs of a vertex and a tick. Number 0 stands for all who were waiting.
    pairs = [np.concatenate([src, dst]), np.tile(start, 2)]
    order = np.lexsort(pairs)
    number = np.empty(len(order), np.int64)
    number[order] = np.cumsum(starts([column[order] for column in pairs]))
    tails, size = np.zeros(len(src), np.int64), len(number) + 1
    tails[after_others] = number[after_others]
    steps = csr_matrix((np.ones(len(src)), (tails, number[len(src) :])), (size, size))
    hops: Ints = csgraph.dijkstra(steps, indices=0, unweighted=True)[tails].astype(np.int64)
    return hops


def _outlasting(dst: Ints, end: Ints) -> Ints:
    """The rows that end later than all before them with their `dst`, which is sorted."""
    rank = dst * len(end) + np.unique(end, return_inverse=True)[1]
    return np.flatnonzero(starts([np.maximum.accumulate(rank)]))


def _indexed(vertices: int, dst: Ints, src: Ints, start: Ints, end: Ints) -> _Links:
    return _Links(np.append(0, np.cumsum(np.bincount(dst, minlength=vertices))), src, start, end)


def _paths(codes: Codes, links: _Links, wait: int, wanted: tuple[Ints, Ints, Ints], *, from_source: bool) -> pa.Table:
    chunks: list[pa.Table] = []
    row, tick, size = 0, -FOREVER, _FIRST_CHUNK
    while row < len(wanted[0]) or not chunks:
        items, pieces = empty(size), empty(4 * min(size, _LARGEST_CHUNK)).reshape(4, -1)
        before = row, tick
        row, tick, count = _walk(links, wait, wanted, from_source, row, tick, pieces, items)
        interrupt.check()
        if (row, tick) == before and row < len(wanted[0]):
            advice = "A journey goes round a cycle to keep within max_wait. Give a longer one, or leave out path=."
            limits.check("The length of a path, at least,", size, limits.PATH_LENGTH, advice * bool(wait))
            size *= 2
            continue
        vertex, start, end, last = pieces[:, :count].copy()
        offsets = np.append(0, last).astype(np.int32)
        ids = codes.decode(fitted(items, offsets[-1]))
        lists = pa.ListArray.from_arrays(to_arrow(offsets), ids if ids.type == pa.int64() else ids.cast(pa.string()))
        chunks.append(table_of({"id": codes.decode(vertex), T0: start, T1: end, VALUE: lists}))
        size *= 2 if size < _LARGEST_CHUNK else 1
    return pa.concat_tables(chunks)


@jit
def _walk(
    links: _Links,
    wait: int,
    wanted: tuple[Ints, Ints, Ints],
    from_source: bool,
    row: int,
    tick: int,
    pieces: Ints,
    items: Ints,
) -> tuple[int, int, int]:
    """Write paths from this `row` of the `wanted` (vertex, start, end) and this `tick` on, while there is room.

    Gives where it stopped and the number of `pieces`, each a vertex, a period, and where its path ends in `items`.
    A walk that leaves a vertex at t came by the first link that lived at t - `wait` or later, and as early as that
    allows. It costs a binary search for each item.
    """
    (offsets, src, start, end), (ids, first, stop) = links, wanted
    count = used = 0
    for _ in range(pieces.shape[1]):
        if row == len(ids):
            break
        tick = max(tick, first[row])
        vertex, now, until, filled = ids[row], tick, stop[row], used
        while vertex != _NO_VERTEX:
            link, above = offsets[vertex], offsets[vertex + 1]
            while link < above:
                middle = (link + above) >> 1
                link, above = (middle + 1, above) if end[middle] <= now - wait else (link, middle)
            if link == offsets[vertex + 1] or start[link] > now:
                # No path comes here until the next link begins.
                until, filled = until if link == offsets[vertex + 1] else min(until, start[link]), used
                break
            if filled == len(items):
                return row, tick, count
            items[filled], filled = vertex, filled + 1
            vertex, now, until = src[link], max(start[link], now - wait), max(tick + 1, min(until, end[link]))
        if filled > used:
            for at in range((filled - used) // 2 if from_source else 0):
                items[used + at], items[filled - 1 - at] = items[filled - 1 - at], items[used + at]
            pieces[0, count], pieces[1, count], pieces[2, count], pieces[3, count] = ids[row], tick, until, filled
            count, used = count + 1, filled
        row, tick = (row + 1, -FOREVER) if until == stop[row] else (row, until)
    return row, tick, count
