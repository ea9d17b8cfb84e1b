"""HG: an OG per group of consecutive snapshots. These functions choose the groups."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from evograph.algebra.time import Ints


def one_group(bounds: Ints) -> Ints:
    return np.array([0, max(1, len(bounds) - 1)])


def balanced(sizes: Ints, groups: int) -> Ints:
    """Cuts that give each group about the same number of cells; `sizes` has each snapshot's.

    Equal numbers of snapshots, as in the paper, leave the last group of a growing graph with most of the work.
    """
    if not len(sizes):
        return np.array([0, 1])
    weights = sizes + 1.0
    midpoints = np.cumsum(weights) - weights / 2
    inner = np.searchsorted(midpoints, weights.sum() * np.arange(1, groups) / groups)
    return np.unique(np.concatenate([[0], inner, [len(sizes)]]))


def carried_over(old: Sequence[tuple[Ints, Ints]], bounds: Ints) -> Ints:
    """Cuts on a new timeline, near those of the old (bounds, cuts) and no more than the most that one had."""
    ticks = reduce(np.union1d, (old_bounds[cuts[1:-1]] for old_bounds, cuts in old))
    most = max(len(cuts) - 2 for _, cuts in old)
    if len(ticks) > most:
        ticks = ticks[(np.arange(most) * 2 + 1) * len(ticks) // (2 * most)]
    whole = one_group(bounds)
    return np.union1d(whole, np.minimum(np.searchsorted(bounds, ticks), whole[-1]))
