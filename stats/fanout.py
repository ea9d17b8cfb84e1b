"""Skew: how many edges share a vertex, which decides the size of joins.

A sample of vertices misses the hubs, but a sample of edges meets them again and again. So the figures come from the
pairs of sampled edges that share an end. Where there are too few of those, they follow from the graph's overall skew.
"""

from functools import cached_property
from statistics import fmean

import numpy as np

from evograph.algebra.schema import ENDS
from evograph.algebra.time import Ints
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.hashing import as_integers
from evograph.stats.sample import Floats, Sample

# Which end of an edge a vertex is.
SRC, DST, EITHER = range(3)
# A default: a count in a sample is believed from this many, where its standard error is half of it.
ENOUGH_SAMPLED = 4
# Keeps a divisor above 0.
_TINY = 1e-9


class Fanouts:
    """The sizes of the joins of a graph's edges with each other.

    `runs` are the sampled edges, and `first` and `stop` their places among the snapshots. `collision` is the chance
    that any two ends are one vertex, and `degree` the mean number of live edges that leave a live vertex.
    """

    def __init__(self, runs: Sample, first: Floats, stop: Floats, collision: float, degree: float) -> None:
        self._runs, self._first, self._stop = runs, first, np.maximum(stop, first + 1)
        self._collision, self._degree = collision, degree
        self._lives = self._stop - self._first
        self._cells = max(_TINY, float(self._lives @ runs.weight))
        self._known: dict[tuple[int, int], tuple[float, float]] = {}

    @property
    def snapshots(self) -> float:
        """The number of snapshots of equal size that would hold as many cells, and as many pairs of them."""
        return self._cells**2 / self._concurrent_pairs

    @property
    def loop_fraction(self) -> float:
        """The fraction of the live edges whose two ends are one vertex."""
        if self._ends is None:
            return 0.0
        return float((self._lives * (self._ends[SRC] == self._ends[DST])) @ self._runs.weight) / self._cells

    def collision(self, ours: int, theirs: int) -> float:
        """The chance that two edges, whenever they live, have one vertex at these ends."""
        return self._of_ends(ours, theirs)[0]

    def fanout(self, ours: int, theirs: int) -> float:
        """The number of live edges whose end `theirs` is a live edge's end `ours`. `EITHER` gives the mean of both."""
        return self._of_ends(ours, theirs)[1]

    def degree_shares(self, end: int) -> Floats:
        """For each sampled run, the share of all edge ends that belong to the vertex at this end of it."""
        if self._ends is None:
            return np.full(len(self._runs), self._collision)
        ends = self._ends[:, starts([self._runs.key])]
        others = np.maximum(0, np.bincount(ends.ravel(), minlength=self._ends.size)[self._ends[end]] - 1)
        is_hub = others >= ENOUGH_SAMPLED
        shares: Floats = others / ends.size
        # One meeting says little of a vertex, so all but the hubs get their mean.
        return shares if is_hub.all() else np.where(is_hub, shares, shares[~is_hub].mean())

    @cached_property
    def _ends(self) -> Ints | None:
        """A row of dense codes for each of the two ends, if the sample knows them."""
        values = self._runs.values
        if not len(self._runs) or not all(end in values for end in ENDS):
            return None
        ids = np.concatenate([as_integers(values[end]) for end in ENDS])
        return np.unique(ids, return_inverse=True)[1].reshape(2, -1)

    @cached_property
    def _concurrent_pairs(self) -> float:
        """The pairs of edges in one snapshot, summed over the snapshots."""
        weight = self._runs.weight
        every = _shared_cells(np.zeros((2, len(weight)), np.int64), self._first, self._stop, weight)
        return max(every - float(self._lives @ (weight * np.maximum(0.0, weight - 1))), self._cells)

    def _of_ends(self, ours: int, theirs: int) -> tuple[float, float]:
        low, high = key = min(ours, theirs), max(ours, theirs)
        if key not in self._known and high == EITHER:
            collisions, fanouts = zip(self._of_ends(low, SRC), self._of_ends(low, DST), strict=True)
            self._known[key] = fmean(collisions), fmean(fanouts)
        elif key not in self._known:
            collision, others = self._among_others(low, high)
            # At the same end, an edge also meets itself.
            self._known[key] = collision + (low == high) / max(1.0, self._runs.keys), others + (low == high)
        return self._known[key]

    def _among_others(self, ours: int, theirs: int) -> tuple[float, float]:
        """The chance of a collision and the fan-out, counting only pairs of different edges."""
        runs, collision, seen = self._runs, self._collision, 0.0
        if self._ends is not None:
            ends, keys = self._ends[[ours, theirs]], self._ends[[ours, theirs]][:, starts([runs.key])]
            counts = np.bincount(keys[1], minlength=int(self._ends.max()) + 1)
            pairs = float(counts[keys[0]].sum() - (keys[0] == keys[1]).sum())
            if pairs >= ENOUGH_SAMPLED or runs.complete:
                collision = pairs / keys.shape[1] ** 2
            seen = _shared_cells(ends, self._first, self._stop, runs.weight)
            seen = max(0.0, seen - float((self._lives * (ends[0] == ends[1])) @ runs.weight**2))
            one_pair = float(runs.weight.mean()) * self._cells / len(runs)
            if seen >= ENOUGH_SAMPLED * one_pair or runs.complete:
                return collision, seen / self._cells
        # Even degrees give the least: of a vertex's 2 * degree ends one is the edge's own, and half are of each kind.
        return collision, max(collision * self._concurrent_pairs / self._cells, self._degree - 0.5)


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
