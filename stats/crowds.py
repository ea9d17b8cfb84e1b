"""How full groups of vertices are. Only a member or an edge that finds its place empty begins a new row."""

from dataclasses import replace

import numpy as np

from evograph.algebra.time import Ints
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.ends import shares_of_ends
from evograph.stats.sample import Floats, Sample

# A group with more sampled vertices than this is a giant.
_GIANT = 50
# With so many members at a time, a group is seldom empty.
_FULL = 3.0
# So many groups stand for all, evenly by their shares of the edges.
_RANKS = 32
_TINY = 1e-300


class Crowds:
    """`group` has a hash for each row of the `members`."""

    def __init__(self, members: Sample, group: Ints) -> None:
        _, first, self._place = np.unique(group, return_index=True, return_inverse=True)
        self._members, self._group, joins = members, group, starts([members.key, group])
        owners, size = np.bincount(self._place[joins]), self._summed(members.weight * joins)
        # The groups that each stands for.
        self._alike = np.where(owners > 1, 1.0, _unseen_alike(owners, size))
        self._start, self._end = members.start[first], members.end[first]
        np.minimum.at(self._start, self._place, members.start)
        np.maximum.at(self._end, self._place, members.end)
        self._ticks = self._summed(members.ticks)
        present = self._ticks / np.maximum(1.0, self._end.astype(float) - self._start)
        # The members that one meets in its group.
        self._others = present * np.maximum(0.0, 1 / np.maximum(_TINY, self._alike) - 1 / np.maximum(_TINY, size))
        self._ends = self._summed(shares_of_ends(members))

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._place, values).astype(float)

    def groups(self) -> Sample:
        """Each member's row as one of its group. Those of a full group last as long as it does."""
        members, place = self._members, self._place
        is_full = self._others[place] > _FULL
        start, end = (
            np.where(is_full, self._start[place], members.start),
            np.where(is_full, self._end[place], members.end),
        )
        return replace(members, key=self._group, start=start, end=end, weight=self._alike[place])

    def alone(self, at_hubs: float) -> float:
        """The chance that a vertex is alone in the group that it moves to. A share of the moves are `at_hubs`."""
        shares = at_hubs * self._ends + (1 - at_hubs) * self._ticks / max(_TINY, self._ticks.sum())
        return float(shares @ np.exp(-self._others))

    def alone_between(self, live_edges: float) -> float:
        """The chance that no other of the live edges links the same two groups as one does."""
        if not self._ends.any():
            return 0.0
        own = self._ends / np.maximum(_TINY, self._alike)
        order = np.argsort(own)
        below = np.cumsum(self._ends[order])
        shares = own[order[below.searchsorted(below[-1] * (np.arange(_RANKS) + 0.5) / _RANKS)]]
        return float(np.exp(-live_edges * np.outer(shares, shares)).mean())


def _unseen_alike(owners: Ints, weight: Floats) -> Floats:
    """The groups that one stands for which a single sampled vertex is in, by Haas and Stokes's first jackknife.

    Where most sampled vertices have company, few groups were missed. But a giant group says nothing of the small ones,
    and is left out, as in their stabilized form.
    """
    owners = owners[owners <= _GIANT]
    lone = max(1, int((owners == 1).sum()))
    missed = (1 - 1 / np.maximum(1.0, weight)) * lone / max(1, owners.sum())
    alike: Floats = np.minimum(weight, 1 + len(owners) / lone * missed / (1 - missed))
    return alike
