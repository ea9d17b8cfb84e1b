"""A graph's events in order of time, and indexes of them by vertex and by pair."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.logical import Extent, Span
from evograph.algebra.steps import StepIndex, Steps
from evograph.algebra.time import Ints
from evograph.algebra.time_bounds import UNBOUNDED
from evograph.engines import forking
from evograph.engines.arrays import Flags, empty, encode, encode_dense, numbers, texts, to_arrow, value_range
from evograph.engines.budget import claim
from evograph.engines.jit import jit
from evograph.physical_ops.kernels.extension import Index, hash_pairs
from evograph.physical_ops.kernels.periods import expand, merge, periods
from evograph.physical_ops.kernels.sorting import gather, in_order, order_by, permute, sort_rows, starts

# Which end of an edge a search comes from: its `src`, its `dst`, or either.
Way = Literal["out", "in", "both"]
Grouping = Literal["nothing", "vertex", "pair"]
REVERSED: dict[Way, Way] = {"out": "in", "in": "out", "both": "both"}
# Rows are cut into single events where that makes at most so many of each.
EVENTS_PER_ROW = 2
# The rows of one class of an index differ in length by at most so many bits.
_CLASS_BITS = 4
BYTES_PER_ROW = 80
_NONE = np.empty(0, np.int64)


class Arcs(NamedTuple):
    """Rows of events, each with the vertex from which it is followed and the one to which it leads."""

    row: Ints
    near: Ints
    far: Ints


class Reading(NamedTuple):
    """How a table's rows become events."""

    steps: Steps
    # The key columns, if the table may hold a key more than once in a tick. It then has no properties.
    repeated_keys: tuple[str, ...] = ()
    # No row is cut into its events.
    keeps_periods: bool = False


class Events:
    """The edges of a VE table, as rows with an event at each step from `first` to `last`, in order of `first`.

    Vertices are dense codes. It holds no properties: `origin` says which of the table's rows has them. So it serves
    every projection of that table. `extent` is that of all the edges, if the table has only some.
    """

    def __init__(self, table: pa.Table, reading: Reading, extent: Extent | None = None) -> None:
        steps, keys = reading.steps, reading.repeated_keys
        claim(table.num_rows * BYTES_PER_ROW)
        self.codes = encode_dense(table["src"], table["dst"])
        (start, end), origin = periods(table), None
        span = extent or ((value_range(start)[0], value_range(end)[1]) if len(start) else (0, 1))
        self.steps: StepIndex = (Steps() if steps.are_ticks else steps).over(*span)
        if keys:
            columns = [*self.codes.arrays, *(encode(table[key]).arrays[0] for key in keys[2:])]
            *columns, start, end = permute([*columns, start, end], origin := order_by([*columns, start]))
            heads, end = merge(starts(columns), start, end)
            start, origin = start[heads], _then(origin, heads)
        low, high = (start, end) if steps.are_ticks else (self.steps.rank(start), self.steps.rank(end))
        most = len(low) * (1 if reading.keeps_periods else EVENTS_PER_ROW)
        self.are_points = bool((high - low).sum(dtype=np.float64) <= most)
        rows, low = expand(low, high) if self.are_points else (kept := np.flatnonzero(high > low), low[kept])
        if not in_order([low]):
            low, rows = sort_rows([low, np.arange(len(low)) if rows is None else rows], by=1)
        origin = _then(origin, rows)
        self.origin: Ints = np.arange(len(low)) if origin is None else origin
        self.first = low if steps.are_ticks else self.steps.start(low)
        self.last = self.first if self.are_points else self.steps.start(gather(high, rows) - 1)
        self.src, self.dst = permute(self.codes.arrays, origin)
        self._indexes: dict[tuple[Way, Grouping], Index] = {}
        self._lock = forking.Lock()

    def __len__(self) -> int:
        return len(self.first)

    @property
    def nbytes(self) -> int:
        arrays = [self.origin, self.first, self.last, self.src, self.dst, *self.codes.arrays]
        arrays += [array for index in list(self._indexes.values()) for array in index]
        return sum({id(array): array.nbytes for array in arrays}.values())

    def vertices(self, ids: Sequence[int | str]) -> Ints:
        """The codes of those of these distinct ids that have any."""
        if (known := self.codes.dictionary) is None:
            return np.array([code for code in map(self.codes.find, ids) if code >= 0], np.int64)
        wanted = to_arrow(np.array(ids, np.int64)) if known.type == pa.int64() else texts(map(str, ids))
        return np.flatnonzero(numbers(pc.is_in(known, wanted)))

    def ids(self, vertices: Ints) -> pa.Array:
        known = self.codes.dictionary
        return self.codes.decode(vertices) if known is None else known.take(to_arrow(vertices))

    def arcs(self, way: Way, rows: slice = slice(None)) -> Arcs:
        """In order of time. A self-loop is one arc, whatever the way."""
        row, src, dst = np.arange(*rows.indices(len(self))), self.src[rows], self.dst[rows]
        if way != "both":
            return Arcs(row, src, dst) if way == "out" else Arcs(row, dst, src)
        kept = np.column_stack([np.ones(len(row), np.bool_), src != dst]).ravel()
        return Arcs(*(np.column_stack(pair).ravel()[kept] for pair in ((row, row), (src, dst), (dst, src))))

    def has_index(self, way: Way, by: Grouping) -> bool:
        return (way, by) in self._indexes

    def index(self, way: Way, by: Grouping) -> Index:
        """It is built at first use, by a stable sort of the arcs."""
        with self._lock:
            if (way, by) not in self._indexes:
                claim(len(self) * (1 + (way == "both")) * BYTES_PER_ROW)
                self._indexes[way, by] = self._built(self.arcs(way), by)
            return self._indexes[way, by]

    def _built(self, arcs: Arcs, by: Grouping) -> Index:
        group, groups, pairs = arcs.near, self.codes.size, _NONE.reshape(0, 3)
        if by == "nothing":
            group, groups = np.zeros_like(arcs.near), 1
        elif by == "pair":
            arcs = Arcs(*permute(arcs, order_by([arcs.near, arcs.far])))
            is_head = starts([arcs.near, arcs.far])
            group, groups = np.cumsum(is_head) - 1, int(np.count_nonzero(is_head))
            pairs = hash_pairs(arcs.near[is_head], arcs.far[is_head], np.full((2 << groups.bit_length(), 3), -1))
        classes, longest = self._length_classes(arcs.row)
        if by == "nothing" and not classes:
            first = self.first if len(arcs.row) == len(self) else gather(self.first, arcs.row)
            return Index(np.array([0, len(first)]), pairs, longest, first, _NONE, *arcs)
        runs, offsets = (
            group * len(longest) + classes[0] if classes else group,
            np.zeros(groups * len(longest) + 1, np.int64),
        )
        first, row, far = (empty(len(runs)) for _ in range(3))
        _deal(runs, self.first, arcs.row, arcs.far, offsets, first, row, far)
        last = _NONE if self.are_points else gather(self.last, row)
        near = self.src[row] + self.dst[row] - far if by == "nothing" else _NONE
        return Index(offsets, pairs, longest, first, last, row, near, far)

    def _length_classes(self, rows: Ints) -> tuple[list[Ints], Ints]:
        """Each row's class, unless all are points, and the greatest length in each class."""
        if self.are_points:
            return [], np.zeros(1, np.int64)
        lengths = self.last[rows] - self.first[rows]
        _, classes = np.unique(np.frexp(lengths)[1] // _CLASS_BITS, return_inverse=True)
        longest = np.zeros(classes.max(initial=0) + 1, np.int64)
        np.maximum.at(longest, classes, lengths)
        return [classes.astype(np.int64)], longest


@jit
def _deal(runs: Ints, ticks: Ints, rows: Ints, fars: Ints, offsets: Ints, first: Ints, row: Ints, far: Ints) -> None:
    """A stable counting sort of arcs by run, into the last three. `offsets` is zero, and gets their bounds."""
    for arc in range(len(runs)):
        offsets[np.uint64(runs[arc] + 1)] += 1
    total = 0
    for run in range(1, len(offsets)):
        offsets[run], total = total, total + offsets[run]
    for arc in range(len(runs)):
        at = np.uint64(offsets[np.uint64(runs[arc] + 1)])
        offsets[np.uint64(runs[arc] + 1)] += 1
        first[at], row[at], far[at] = ticks[np.uint64(rows[arc])], rows[arc], fars[arc]


def _then(rows: Ints | None, picked: Ints | None) -> Ints | None:
    """Those that are picked of some rows. None is all, in their order."""
    return picked if rows is None else gather(rows, picked)


def lie_in(span: Span, ticks: Ints) -> Flags:
    low, high = span
    return (ticks >= (-UNBOUNDED if low is None else low)) & (ticks < (UNBOUNDED if high is None else high))
