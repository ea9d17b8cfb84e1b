"""How many edges are left when vertices go, from each sampled vertex's share of the edges' ends."""

from dataclasses import replace

import numpy as np

from evograph.algebra.time import Ints
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.hashing import key_hashes
from evograph.stats.sample import Floats, Sample

_TINY = 1e-300
# This share of the sampled vertices, the busiest, stands for the hubs that the sample missed.
_HUBS = 0.02


def surviving(before: Sample, after: Sample, overlap: Sample | None = None) -> tuple[Sample, float]:
    """`after` with its loads brought up to date, and the share of all ends that it keeps.

    A vertex's ends are taken to be spread evenly over its life, of which `overlap` is left, or else `after`.
    """
    keys, lived, load, weight = lives(before)
    if not len(after) or not load.any():
        return after, after.rows / max(1.0, before.rows)
    left = np.zeros(len(keys))
    own_keys, own_lived, _, _ = lives(after if overlap is None else overlap)
    at = _places(keys, own_keys)
    known = keys[at] == own_keys
    left[at[known]] = np.minimum(1.0, own_lived[known] / lived[at[known]])
    share = float(with_hubs(load * weight) @ left)
    factor = (left / max(share, 1e-9))[_places(keys, after.key)]
    return replace(after, load=np.minimum(0.5, after.load * factor)), share


def returning(before: Sample, after: Sample) -> float:
    """How often in a tick the vertex at an edge's end comes back from a gap that it did not have `before`."""
    is_uncut = np.array_equal(after.start, before.start)
    if is_uncut or not len(after) or not before.load.any():
        return 0.0
    (keys, rates), old, new = _ends_per_tick(before), before.presence, after.presence
    at = _places(keys, new.key)
    is_return = (keys[at] == new.key) & ~np.isin(key_hashes([new.key, new.start]), key_hashes([old.key, old.start]))
    return float(rates[at] @ (new.weight * is_return))


def shares_of_ends(sample: Sample) -> Floats:
    """For each row."""
    keys, rates = _ends_per_tick(sample)
    shares: Floats = sample.ticks * rates[keys.searchsorted(sample.key)]
    return shares


def _ends_per_tick(sample: Sample) -> tuple[Ints, Floats]:
    """Each sampled key, and its share of the ends over its `ticks`. Without loads, all vertices have one degree."""
    keys, lived, load, weight = lives(sample)
    ends = with_hubs(load * weight) if (load * weight).any() else lived / max(_TINY, lived.sum())
    return keys, ends / np.maximum(_TINY, lived)


def _places(keys: Ints, wanted: Ints) -> Ints:
    """Where each is among the keys, if it is."""
    return np.minimum(keys.searchsorted(wanted), len(keys) - 1)


def lives(sample: Sample) -> tuple[Ints, Floats, Floats, Floats]:
    """Each sampled key, the sum of its rows' `ticks`, its share of the edge ends, and its weight."""
    heads = np.flatnonzero(starts([sample.key]))
    return sample.key[heads], np.add.reduceat(sample.ticks, heads), sample.load[heads], sample.weight[heads]


def with_hubs(shares: Floats) -> Floats:
    """Shares that sum to 1. What the sample has too much or too little of is due to its busiest vertices."""
    hubs = np.argsort(shares)[-max(1, int(_HUBS * len(shares))) :]
    result, held = shares.copy(), shares[hubs].sum()
    result[hubs] *= max(0.2, (1 - shares.sum() + held) / held)
    total: float = result.sum()
    return result / total
