"""OG's way to run an algorithm: one walk along the timeline, which keeps state and emits only changes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines import interrupt
from evograph.engines.arrays import Codes, Flags, empty, table_of
from evograph.engines.jit import jit, specialized
from evograph.engines.local import TASK_ROWS
from evograph.physical_ops.drivers.algorithm import Algorithm, Settings, Vertices, extend, solve, vertex_codes
from evograph.physical_ops.kernels.periods import fitted
from evograph.physical_ops.kernels.presence import runs
from evograph.physical_ops.kernels.sorting import distinct, order_by, permute, sort_rows
from evograph.physical_ops.names import T0, T1, VALUE

# The columns of the log of results; and the dst of an item that is a vertex, not an edge.
VERTEX, FIRST, STOP, WORD = range(4)
ALONE = -1
_FEWEST_BATCH_ROWS = 1 << 13


class Incremental(Algorithm):
    """An algorithm that follows each birth and death, and never solves a snapshot."""

    def follow(self, codes: Codes, first: Ints, src: Ints, dst: Ints, stop: Ints) -> Ints:
        """The log of results. Each item is a run of an edge or of a vertex, and they are in order of `first`."""
        raise NotImplementedError


def timeline_walk(
    algorithm: Algorithm,
    bounds: Ints,
    cuts: Ints,
    edges: pa.Table,
    vertices: pa.Table | None = None,
    *,
    reduce: Callable[[pa.Table], pa.Table] | None = None,
) -> pa.Table:
    """Rows of (id, period, `VALUE`), merged within each group. Without `vertices`, they are the ends of the edges.

    With `reduce`, what that makes of them. It gets a few whole snapshots at a time, and no more are held.
    """
    codes = vertex_codes(edges, vertices)
    items = _items(algorithm, cuts, codes, edges, vertices)
    if isinstance(algorithm, Incremental):
        log = algorithm.follow(codes, *items[:4])
        columns = tuple(empty(len(log)) for _ in range(4))
        _read_log(log, bounds, columns)
        batches: Iterable[Sequence[Ints]] = [columns]
    else:
        batches = _solved(algorithm, bounds, cuts, codes, items, whole_snapshots=reduce is not None)
    interrupt.check()
    tables = (
        table_of({"id": codes.decode(vertex), T0: start, T1: end, VALUE: algorithm.column(codes, words)})
        for vertex, start, end, words in batches
    )
    parts = list(tables if reduce is None else map(reduce, tables))
    return pa.concat_tables([part for part in parts if part.num_rows] or parts[:1])


class _Items(NamedTuple):
    """The runs of the edges and of any listed vertices, in order of their first snapshots."""

    first: Ints
    src: Ints
    dst: Ints
    stop: Ints
    weight: Ints


class _Walk(NamedTuple):
    """Where a walk stands. The live graph's vertices are numbered from 0."""

    # The changes that are done, the items that are born and that live, the vertices and edges that live, the next
    # snapshot in which one dies, and whether `kept` is stale.
    counts: Ints
    # The live items, and the numbered ends and the weights of the edges among them.
    live: Ints
    tails: Vertices
    heads: Vertices
    lengths: Ints
    # By number: the code, and the value. `before` is room for the codes of the snapshot before.
    ids: Ints
    before: Ints
    values: Ints
    # By code: 1 + the number; and the row that is still open, as 1 + its first snapshot, and its value.
    place: Vertices
    open_rows: Ints
    # For `extend`.
    kept: Ints


def _items(algorithm: Algorithm, cuts: Ints, codes: Codes, edges: pa.Table, vertices: pa.Table | None) -> _Items:
    row, first, stop = runs(cuts, edges)
    rows = None if len(row) == edges.num_rows else row
    items = [first, *permute(codes.arrays[:2], rows), stop]
    weight = algorithm.weights(edges)
    if vertices is not None:
        own_row, first, stop = runs(cuts, vertices)
        own = [first, codes.arrays[2][own_row], np.full(len(first), ALONE), stop]
        items = [np.concatenate(pair) for pair in zip(items, own, strict=True)]
    leading = 3 if algorithm.fixed_order else 1
    if len(weight):
        weight = np.append(weight[row], np.zeros(len(items[0]) - len(row), np.int64))
        return _Items(*permute([*items, weight], order_by(items[:leading])))
    return _Items._make([*sort_rows(items, by=leading), weight])


def _solved(
    algorithm: Algorithm, bounds: Ints, cuts: Ints, codes: Codes, items: _Items, *, whole_snapshots: bool
) -> Iterator[list[Ints]]:
    """The columns of the result, at least one batch of them. A row is written once, where it stays.

    With `whole_snapshots`, rows are cut between batches, so that each batch has all the rows of its own snapshots.
    """
    walk = specialized(_walk, solve=type(algorithm).solve, extend=type(algorithm).extend or extend)
    changes = np.union1d(distinct(items.first), distinct(items.stop))
    # Equal snapshots on the two sides of a cut must get equal values, so both start from nothing.
    at_cut = np.isin(changes, cuts)
    warm = ~(at_cut | np.roll(at_cut, -1)) if algorithm.resumes else at_cut[:0]
    size, count = codes.size, len(items.src)
    state = _Walk(
        counts=np.array([0, 0, 0, 0, 0, changes.max(initial=0), True]),
        live=empty(count),
        tails=empty(count, np.uint32),
        heads=empty(count, np.uint32),
        lengths=empty(len(items.weight)),
        ids=empty(size),
        before=empty(size),
        values=empty(size),
        place=np.zeros(size, np.uint32),
        open_rows=np.zeros((size, 2), np.int64),
        kept=empty(3 * size).reshape(3, size),
    )
    # A snapshot closes at most a row for each live vertex.
    most, settings = min(size, 2 * count), algorithm.settings(codes)
    batch_rows = max(most, TASK_ROWS if whole_snapshots else _FEWEST_BATCH_ROWS)
    while True:
        columns = tuple(empty(most + batch_rows) for _ in range(4))
        used = walk(interrupt.stop_flag(), settings, items, bounds, changes, warm, state, columns)
        interrupt.check()
        batch, turn = [fitted(column, used) for column in columns], state.counts[0]
        yield (
            _with_open_rows(batch, state, bounds, changes[min(turn, len(changes) - 1)])
            if whole_snapshots and len(changes)
            else batch
        )
        if turn == len(changes):
            return


def _with_open_rows(batch: list[Ints], state: _Walk, bounds: Ints, snapshot: int) -> list[Ints]:
    """The batch, and the open rows up to this snapshot, at which they now begin. That may leave an empty row later."""
    live = state.ids[: state.counts[3]]
    own = [live, bounds[state.open_rows[live, 0] - 1], np.full(len(live), bounds[snapshot]), state.open_rows[live, 1]]
    state.open_rows[live, 0] = snapshot + 1
    columns = [np.concatenate(pair) for pair in zip(batch, own, strict=True)]
    return permute(columns, np.flatnonzero(columns[1] < columns[2]))


@jit
def _read_log(log: Ints, bounds: Ints, columns: tuple[Ints, ...]) -> None:
    vertex, start, end, words = columns
    for row in range(len(log)):
        vertex[row], words[row] = log[row, VERTEX], log[row, WORD]
        start[row], end[row] = bounds[log[row, FIRST]], bounds[log[row, STOP]]


def _walk(
    given_up: Ints,
    settings: Settings,
    items: _Items,
    bounds: Ints,
    changes: Ints,
    warm: Flags,
    state: _Walk,
    columns: tuple[Ints, ...],
) -> int:
    """Keep the live graph numbered from 0: it grows in place while items are only born, and is rebuilt when one dies.

    A snapshot costs its births, or after a death all that is alive, and then `extend` or `solve`. Each live vertex has
    one open row, which is written to `columns` when it dies or its value differs. The walk pauses before they could
    overflow, and gives the rows that it wrote. For an algorithm that resumes, `warm` marks the changes at which it may.
    """
    first, src, dst, stop, weight = items
    counts, live, tails, heads, lengths, ids, before, values, place, open_rows, kept = state
    out_ids, out_start, out_end, out_words = columns
    turn, born, alive, n, m, next_death, fresh = counts
    changed, used = kept[2], 0
    while turn < len(changes) and used + n <= len(out_ids) and not given_up[0]:
        snapshot = changes[turn]
        rebuild, numbered, old_n = snapshot == next_death, alive, n
        if rebuild:
            alive, next_death = 0, changes[-1]
            for vertex in range(n):
                before[vertex], place[ids[vertex]] = ids[vertex], 0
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
                if vertex != ALONE and not place[vertex]:
                    ids[n], place[vertex] = vertex, n + 1
                    n += 1
            if dst[item] != ALONE:
                tails[m], heads[m] = place[src[item]] - 1, place[dst[item]] - 1
                if len(weight):
                    lengths[m] = weight[item]
                m += 1
        count = -1
        if not rebuild:
            count = extend(ids[:n], old_n, tails[old_m:m], heads[old_m:m], place, fresh > 0, values, kept)
        fresh = 1 if count < 0 else 0
        if fresh:
            for vertex in range(n if len(warm) else 0):
                values[vertex] = open_rows[ids[vertex], 1] if warm[turn] and open_rows[ids[vertex], 0] else 0
            solve(settings, ids[:n], tails[:m], heads[:m], lengths[:m], values[:n])
            count = n
        # The vertices whose values may have changed, and then those that may have died.
        for at in range(count + (old_n if rebuild else 0)):
            is_old = at >= count
            vertex = at - count if is_old else at if fresh else changed[at]
            code = np.uint64(before[vertex] if is_old else ids[vertex])
            opened, word = open_rows[code, 0], open_rows[code, 1]
            stays = place[code] > 0 if is_old else (opened > 0 and word == values[vertex])
            if stays:
                continue
            if opened:
                out_ids[used], out_words[used] = code, word
                out_start[used], out_end[used] = bounds[opened - 1], bounds[snapshot]
                used += 1
            open_rows[code, 0], open_rows[code, 1] = (0, 0) if is_old else (snapshot + 1, values[vertex])
        turn += 1
    for at, value in enumerate((turn, born, alive, n, m, next_death, fresh)):
        counts[at] = value
    return used
