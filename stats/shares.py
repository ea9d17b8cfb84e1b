"""The share of a pattern's matches that pass a test of its variables."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from evograph.algebra.expressions import Expr, columns
from evograph.algebra.schema import ENDS, ID, PERIOD
from evograph.physical_ops.names import slot, slot_of
from evograph.stats.ends import lives, with_hubs
from evograph.stats.predicates import guessed_share, passing
from evograph.stats.sample import Floats, Sample

_DRAWS = 1024
# The pattern itself ties these together.
_TIED = (*ID, *ENDS, *PERIOD)


def share_of_rows(sample: Sample, test: Expr) -> float:
    return _passing_share(sample, test, sample.weight)


def share_of_ends(vertices: Sample, test: Expr, edges: int) -> float:
    """For a vertex at so many of the pattern's edges. Hubs are in most matches, and are unlike most vertices."""
    return _passing_share(vertices, test, _match_weights(vertices, edges))


def share_across(samples: Mapping[str, Sample], test: Expr) -> float:
    """A test of several variables is run on rows that are drawn apart from each one's sample.

    Rows that are linked resemble each other more than those, so a share below the guess goes halfway back to it.
    """
    read, guess = columns(test), guessed_share(test)
    if not read or any(c.name in _TIED or slot(c.name) not in samples[c.variable].values for c in read):
        return guess
    if not all(sample.rows for sample in samples.values()):
        return guess
    drawn = {name: _drawn(sample, seed) for seed, (name, sample) in enumerate(samples.items())}
    values = {slot_of(column): drawn[column.variable].values[slot(column.name)] for column in read}
    share = share_of_rows(replace(drawn[read[0].variable], values=values), test)
    return max(share, math.sqrt(share * guess))


def _passing_share(sample: Sample, test: Expr, weights: Floats) -> float:
    keep, share = passing(sample, test)
    return share * float(keep @ weights) / (float(weights.sum()) or 1.0)


def _drawn(sample: Sample, seed: int) -> Sample:
    odds = _match_weights(sample, 1)
    rows = np.random.default_rng(seed).choice(len(sample), _DRAWS, p=odds / odds.sum())
    return replace(sample.take(rows), weight=np.full(_DRAWS, 1 / _DRAWS))


def _match_weights(sample: Sample, edges: int) -> Floats:
    """Each vertex row's part in the matches. Other rows have their own weights."""
    keys, lived, load, weight = lives(sample)
    if "id" not in sample.values or not (load * weight).any():
        return sample.weight
    ends = with_hubs(load * weight) * (load / load.max()) ** (edges - 1)
    weights: Floats = sample.ticks * (ends / np.maximum(lived, 1e-300))[keys.searchsorted(sample.key)]
    return weights
