"""The counts of temporal motifs in one table of events."""

import functools
import itertools

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import DataError
from evograph.algebra.logical import ALL_TIME, Span
from evograph.algebra.operators.motifs import MOTIF, Motifs, motif_names, spelling
from evograph.algebra.tables import COUNT
from evograph.algebra.time import Ints
from evograph.engines import interrupt
from evograph.engines.arrays import Numbers, empty, encode, numbers, table_of, take, texts, to_arrow
from evograph.engines.budget import claim
from evograph.engines.local import LocalEngine
from evograph.physical_ops.events.index import Events, lie_in
from evograph.physical_ops.kernels import motifs as kernels
from evograph.physical_ops.kernels.motifs import Adjacency, Lists
from evograph.physical_ops.kernels.periods import expand
from evograph.physical_ops.kernels.sorting import gather, order_by, permute, starts
from evograph.physical_ops.names import slot

BYTES_PER_EVENT = 200
_NONE = np.empty(0, np.int64)


def motif_counts(engine: LocalEngine, node: Motifs, events: Events, owned: Span, threads: int) -> pa.Table:
    """Of the motifs whose first event lies in the span `owned`."""
    rows, time, weight = _points(events, node.within, owned)
    src, dst = permute([events.src, events.dst], rows)
    linking = None if (src != dst).all() else np.flatnonzero(src != dst)
    src, dst, time = permute([src, dst, time], linking)
    weight = None if weight is None else gather(weight, linking)
    claim(len(time) * BYTES_PER_EVENT)
    is_present = np.zeros(events.codes.size, np.bool_)
    is_present[src] = is_present[dst] = True
    vertices = np.flatnonzero(is_present)
    if len(vertices) < len(is_present):
        src, dst = (gather(np.cumsum(is_present) - 1, ends) for ends in (src, dst))
    lists, ends = _lists(src, dst, time, weight, len(vertices), node.per_vertex)
    count = functools.partial(_counts, engine, node, *_adjacencies(ends, len(vertices)), threads)
    counts = count(lists)
    if _may_overflow(lists):
        _check(counts, count(lists._replace(sums=_in_floats(lists))))
    names = texts(motif_names(directed=node.schema.directed))
    if not node.per_vertex:
        return table_of({slot(MOTIF): names, slot(COUNT): counts[0]})
    vertex, motif = np.nonzero(counts[: len(vertices)])
    found = {"id": events.ids(vertices[vertex]), MOTIF: names.take(to_arrow(motif)), COUNT: counts[vertex, motif]}
    return table_of({slot(name): column for name, column in found.items()})


def no_motifs(node: Motifs) -> pa.Table:
    names = texts(motif_names(directed=node.schema.directed))
    return table_of({slot(MOTIF): names, slot(COUNT): np.zeros(len(names), np.int64)})


def added_up(counts: pa.Table) -> pa.Table:
    """One row for all that differ only in their count."""
    keys, amounts = counts.drop_columns([slot(COUNT)]), numbers(counts[slot(COUNT)])
    if not counts.num_rows:
        return counts
    codes = [encode(column).arrays[0] for column in keys.columns]
    *codes, amounts, rows = permute([*codes, amounts, np.arange(len(amounts))], order_by(codes))
    totals = np.add.reduceat(amounts, heads := np.flatnonzero(starts(codes)))
    _check(totals, np.add.reduceat(amounts.astype(np.float64), heads))
    return table_of({**take(keys, rows[heads]), slot(COUNT): totals})


def _points(events: Events, within: int, owned: Span) -> tuple[Ints | None, Ints, Ints | None]:
    """Each event's row, its time, and how often it counts as a motif's first, or None for once. In order of time."""
    if events.are_points:
        return None, events.first, None if owned == ALL_TIME else lie_in(owned, events.first).astype(np.int64)
    steps, edges = events.steps, np.array([tick for tick in owned if tick is not None], np.int64)
    first, stop, cuts = steps.rank(events.first), steps.rank(events.last + 1), steps.rank(steps.cuts)
    edges = np.clip(edges, events.first.min(), events.last.max() + 1)
    bounds = np.unique(np.concatenate([first, stop, cuts - 1, cuts, cuts + 1, steps.rank(edges)]))
    # While nothing changes, the same motifs begin at each step that is not near the end. One step stands for those.
    lengths = np.diff(bounds)
    kept = np.minimum(lengths, within // steps.tiling.width + 1) if steps.tiling.even else lengths
    places, skipped = (np.append(0, np.cumsum(each)) for each in (kept, lengths - kept))
    rows, place = expand(*(places[np.searchsorted(bounds, ranks)] for ranks in (first, stop)))
    rows, place = permute([np.arange(len(events)) if rows is None else rows, place], order_by([place]))
    stretch = np.searchsorted(places, place, "right") - 1
    is_head = place == places[stretch]
    before = skipped[stretch + ~is_head]
    time = steps.start(bounds[0] + place + before)
    return rows, time - before * steps.tiling.width, lie_in(owned, time) * (1 + is_head * (lengths - kept)[stretch])


def _lists(
    src: Ints, dst: Ints, time: Ints, weight: Ints | None, vertices: int, per_vertex: bool
) -> tuple[Lists, list[Ints]]:
    """Also the two ends of each pair. The events are in order of time, which stable sorts keep."""
    count, ends = len(time), [np.minimum(src, dst), np.maximum(src, dst)]
    by_pair = _order(ends)
    ends = permute(ends, by_pair)
    heads = np.flatnonzero(starts(ends))
    centres = np.column_stack([src, dst]).ravel()
    by_centre = _order([centres])
    event = np.concatenate([by_pair, by_centre >> 1])
    arrives = np.concatenate([(src > dst)[by_pair], by_centre & 1])
    sums = np.zeros((3 * count + 1, 2 if weight is None else 4), np.int64)
    for column, amounts in enumerate([1 - arrives, arrives]):
        np.cumsum(amounts, out=sums[1:, column])
        if weight is not None:
            np.cumsum(amounts * weight[event], out=sums[1:, 2 + column])
    of_vertex = count + _offsets(centres, vertices)
    neighbor = gather(centres, by_centre ^ 1) if per_vertex else _NONE
    return Lists(gather(time, event), sums, np.append(heads, count), of_vertex, neighbor), permute(ends, heads)


def _adjacencies(ends: list[Ints], vertices: int) -> tuple[Adjacency, Adjacency]:
    """The pairs at both their ends, and at only the one that has fewer."""
    near, far = np.concatenate(ends), np.concatenate(ends[::-1])
    order, offsets = _order([near]), _offsets(near, vertices)
    near, far, pair = near[order], far[order], order % max(1, len(ends[0]))
    rank = np.diff(offsets) * vertices + np.arange(vertices)
    rises = np.flatnonzero(rank[near] < rank[far])
    return Adjacency(offsets, far, pair), Adjacency(_offsets(near[rises], vertices), far[rises], pair[rises])


def _order(columns: list[Ints]) -> Ints:
    order = order_by(columns)
    return np.arange(len(columns[0])) if order is None else order


def _offsets(groups: Ints, count: int) -> Ints:
    return np.append(0, np.cumsum(np.bincount(groups, minlength=count)))


def _counts(
    engine: LocalEngine, node: Motifs, links: Adjacency, upward: Adjacency, threads: int, lists: Lists
) -> Numbers:
    """A row for each vertex, or one for the graph."""
    vertices, kinds = len(lists.of_vertex) - 1, _kinds(node.schema.directed)
    shape = max(1, vertices * node.per_vertex), len(motif_names(directed=node.schema.directed))
    # Each thread has its own counters, which must not outweigh the events.
    threads = max(1, min(threads, lists.sums.size // (shape[0] * shape[1])))

    def share(thread: int) -> Numbers:
        counts, own = empty(shape[0] * shape[1], lists.sums.dtype).reshape(shape), np.arange(thread, vertices, threads)
        counts[:] = 0
        kernels.count_stars(lists, links, node.within, own, kinds, counts, interrupt.stop_flag())
        kernels.count_triangles(lists, upward, node.within, own, kinds, counts, interrupt.stop_flag())
        return counts

    total: Numbers = functools.reduce(
        lambda one, other: np.add(one, other, out=one), engine.each(share, range(threads))
    )
    return total


@functools.cache
def _kinds(directed: bool) -> Ints:
    """The motif that each of the kernels' counters stands for."""
    shapes = {
        kernels.TWO_VERTICES: ("uv", "uv", "uv"),
        kernels.STAR: ("uv", "uv", "uw"),
        kernels.TRIANGLE: ("uv", "uw", "vw"),
        kernels.MIRRORED_TRIANGLE: ("uw", "uv", "vw"),
    }
    names, kinds = motif_names(directed=directed), np.empty((len(shapes), kernels.TALLY), np.int64)
    for row, pairs in shapes.items():
        for at, (place, *turns) in enumerate(itertools.product(range(3), *[(1, -1)] * 3)):
            *couple, third = (pair[::turn] for pair, turn in zip(pairs, turns, strict=True))
            kinds[row, at] = names.index(spelling([*couple[:place], third, *couple[place:]], directed=directed))
    return kinds


def _may_overflow(lists: Lists) -> bool:
    """An event is the first of at most as many motifs as its two ends have pairs of events."""
    degrees, weights = np.diff(lists.of_vertex).astype(np.float64), np.diff(lists.sums[lists.of_vertex, -2:], axis=0)
    return bool((weights < 0).any() or weights.sum(axis=1, dtype=np.float64) @ degrees**2 >= 2.0**62)


def _in_floats(lists: Lists) -> Numbers:
    return np.concatenate([lists.sums[:1], np.cumsum(np.diff(lists.sums, axis=0), axis=0, dtype=np.float64)])


def _check(counts: Ints, in_floats: Numbers) -> None:
    """Integers wrap around, and so are exact wherever the true count fits. Floats tell whether it does."""
    if (np.abs(in_floats - counts) > 2.0**62).any():
        raise DataError(
            f"A motif's count, about {in_floats.max():.1e}, does not fit in 64 bits. Take a slice, or a shorter within."
        )
