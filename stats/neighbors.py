"""How edges meet at vertices.

A sample of vertices misses the hubs, but a sample of edges meets them again and again. So what depends on skew is
read off the sampled edges that share an end. Where few do, the figures fall back on the graph's overall skew.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from evograph.algebra.schema import ENDS
from evograph.algebra.time import Ints
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.hashing import as_integers
from evograph.stats.sample import Floats, Sample

# Which end of an edge a vertex is. With 2 it may be either.
SRC, DST, EITHER = range(3)
# What is expected beforehand counts for as much as so many pairs in the sample.
_PRIOR_PAIRS = 2.0


class _Pairs(NamedTuple):
    chance: float
    fanout: float
    # The chance as the sample has it, if that is more.
    seen: float


class Meetings:
    """`sample` has the edges' runs, and `first` and `stop` their places among the snapshots.

    `chance` is that of two ends being one vertex, and `least_fanout` what even degrees would give. Two live
    edges share their source, or their target, with at least the chance that `crowding` has for that end.
    """

    def __init__(
        self, sample: Sample, first: Floats, stop: Floats, chance: float, least_fanout: float, crowding: Sequence[float]
    ) -> None:
        self.runs, self._first, self._stop = sample, first, np.maximum(stop, first + 1)
        self._chance, self._least_fanout, self._crowding = chance, least_fanout, crowding
        self._run_count = max(1e-9, sample.rows)
        self._cells = max(1e-9, float((self._stop - first) @ sample.weight))
        self._key = np.cumsum(starts([sample.key])) - 1
        self._pairs: dict[tuple[int, int], _Pairs] = {}

    @cached_property
    def _ends(self) -> Ints | None:
        """A row of dense codes for each of the two ends, if the sample knows them."""
        values = self.runs.values
        if not len(self.runs) or not all(end in values for end in ENDS):
            return None
        ids = np.concatenate([as_integers(values[end]) for end in ENDS])
        return np.unique(ids, return_inverse=True)[1].reshape(2, -1)

    @cached_property
    def _own(self) -> Floats:
        """For each run, all the runs of its key."""
        runs: Floats = np.bincount(self._key, self.runs.weight).astype(float)[self._key]
        return runs

    @cached_property
    def _together(self) -> float:
        """The cells in which two runs both live, summed over all pairs of different keys."""
        weight = self.runs.weight
        every = _shared_cells(np.zeros((2, len(weight)), np.int64), self._first, self._stop, weight)
        return max(every - float((self._stop - self._first) @ (weight * np.maximum(0.0, weight - 1))), self._cells)

    @property
    def snapshots(self) -> float:
        """As many snapshots of equal size would hold as many cells, and as many pairs of them."""
        return self._cells**2 / self._together

    @property
    def loops(self) -> float:
        """The share of the live edges whose two ends are one vertex."""
        if self._ends is None:
            return 0.0
        return float(((self._stop - self._first) * (self._ends[0] == self._ends[1])) @ self.runs.weight) / self._cells

    def chance(self, ours: int, theirs: int) -> float:
        """That two runs, whenever they live, have one vertex at these ends."""
        return self._of_roles(ours, theirs).chance

    def fanout(self, ours: int, theirs: int) -> float:
        """The live edges whose end `theirs` is a live edge's end `ours`. For either end, it is the mean of the two."""
        return self._of_roles(ours, theirs).fanout

    def burstiness(self, ours: int, theirs: int) -> float:
        """How much more often edges that share a vertex live together than any two do."""
        pairs = self._of_roles(ours, theirs)
        return pairs.fanout * self._cells / max(1e-12, pairs.seen * self._together)

    def _of_roles(self, ours: int, theirs: int) -> _Pairs:
        low, high = key = min(ours, theirs), max(ours, theirs)
        if key not in self._pairs and high == EITHER:
            self._pairs[key] = _Pairs(*map(fmean, zip(self._of_roles(low, SRC), self._of_roles(low, DST), strict=True)))
        elif key not in self._pairs:
            pairs = self._counted(*key)
            self._pairs[key] = _Pairs(*map(max, pairs, self._least(low))) if low == high else pairs
        return self._pairs[key]

    def _least(self, end: int) -> _Pairs:
        if not self._crowding[end]:
            return _Pairs(0.0, 0.0, 0.0)
        fanout = self._crowding[end] * self._together / self._cells
        chance = min(1.0, fanout / max(1.0, self.runs.keys))
        return _Pairs(chance, fanout, chance)

    def _counted(self, ours: int, theirs: int) -> _Pairs:
        weight, lives, itself = self.runs.weight, self._stop - self._first, float(ours == theirs)
        if self._ends is None:
            fanout = max(self._chance * self._together / self._cells, self._least_fanout) + itself
            return _Pairs(self._chance, fanout, self._chance)
        ends = self._ends[[ours, theirs]]
        same_key, keys = ends[0] == ends[1], self._key[-1] + 1.0
        mass = np.bincount(ends[1], weight, int(self._ends.max()) + 1)
        met = max(0.0, float((mass[ends[0]] - self._own * same_key) @ weight)) / self._run_count**2
        chance = _shrunk(met, self._chance, 1 / keys**2) + itself / max(1.0, self.runs.keys)
        shared = _shared_cells(ends, self._first, self._stop, weight) - float((lives * same_key) @ weight**2)
        expected = max(chance * self._together, self._least_fanout * self._cells)
        one_pair = float(weight.mean()) * self._cells / len(weight)
        return _Pairs(chance, _shrunk(max(0.0, shared), expected, one_pair) / self._cells + itself, max(chance, met))

    def staggered(self, end: int) -> float:
        """The share of a vertex's runs at this end that are born or die at another time than the one before.

        A paper's citations all come at once, and so never change its out-degree.
        """
        if self._ends is None:
            return 1.0
        # Each sampled run meets one other of its vertex, so that hubs do not count by the square of their edges.
        order = np.argsort(self._ends[end], kind="stable")
        key, vertex, sample = self._key[order], self._ends[end][order], self.runs
        paired = (vertex[1:] == vertex[:-1]) & (key[1:] != key[:-1])
        apart = (np.diff(sample.start[order]) != 0) | (np.diff(sample.end[order]) != 0)
        return float(apart[paired].sum() + _PRIOR_PAIRS) / float(paired.sum() + _PRIOR_PAIRS)

    def most_vertices(self, end: int) -> float:
        """At this end of any edge. They grow as a power of the keys: the share of the sampled ones with one key."""
        if self._ends is None:
            return math.inf
        heads = starts([self._key])
        counts = np.bincount(self._ends[end][heads])
        seen = np.count_nonzero(counts)
        return float(seen * max(1.0, self.runs.keys / heads.sum()) ** ((np.sum(counts == 1) + 1) / (seen + 1)))

    def loads(self, end: int, of: int = EITHER) -> Floats:
        """For each run, the share of all ends, or `of` one kind, that the vertex at this end of it has."""
        count, weight = len(self.runs), self.runs.weight
        if self._ends is None:
            return np.full(count, self._chance)
        heads, kinds = starts([self._key]), [SRC, DST] if of == EITHER else [of]
        mass = np.bincount(self._ends[kinds].ravel(), np.tile(weight, len(kinds)), int(self._ends.max()) + 1)
        mass = mass[self._ends[end]] - self._own * (end in kinds)
        is_hub = np.bincount(self._ends[:, heads].ravel(), minlength=int(self._ends.max()) + 1)[self._ends[end]] > 2
        load: Floats = np.maximum(0.0, mass) / (len(kinds) * self._run_count)
        # One meeting says little of a vertex, so all but the hubs share theirs.
        if not is_hub.all():
            load[~is_hub] = _shrunk(float(load[~is_hub].mean()), self._chance, 1 / len(kinds) / heads.sum() ** 2)
        return np.maximum(load, (end in kinds) * self._least(end).chance / len(kinds))


def _shrunk(seen: float, expected: float, one_pair: float) -> float:
    """`seen` is a sum over sampled pairs, each of which adds about `one_pair`.

    Far more pairs than were `expected` are no chance. They come from about their square root of keys, and one standard
    deviation fewer of those is the least that is believed.
    """
    if not (expected and one_pair):
        return seen
    keys = math.sqrt(seen / one_pair)
    least = max(0.0, keys - math.sqrt(keys)) ** 2 * one_pair
    return max(least, expected * (seen + _PRIOR_PAIRS * one_pair) / (expected + _PRIOR_PAIRS * one_pair))


def _shared_cells(ends: Ints, first: Floats, stop: Floats, weight: Floats) -> float:
    """The integral over time, summed over vertices, of the live weight at ends[0] times that at ends[1]."""
    sides = 1 if np.array_equal(ends[0], ends[1]) else 2
    places = np.concatenate([first, stop])
    events = np.concatenate([np.tile(side, 2) * (places.max(initial=0) + 1) + places for side in ends[:sides]])
    order = np.argsort(events)
    steps = np.tile(np.concatenate([weight, -weight]), sides)[order]
    ours = np.cumsum(steps * (order < len(places)))
    theirs = ours if sides == 1 else np.cumsum(steps) - ours
    # Rounding leaves a little weight alive between one vertex's events and the next one's.
    both = np.where(np.minimum(ours, theirs) > 1e-6 * weight.max(initial=0), ours * theirs, 0.0)
    return float(both[:-1] @ np.diff(events[order]))
