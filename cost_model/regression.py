"""Positive weights for amounts of work, fitted on the logarithm of the error.

A method has few runs, and in those some amounts always go together. So its weight for an amount is a product of
factors that it shares with its kin: all methods, those of its representation, its operator's other methods. A ridge
penalty keeps each factor near 1 unless the runs say otherwise. No weight can be 0, and two plans that differ in one
step do not differ by the noise of separate fits.

A shared machine has slow and quick spells. The runs of one spell share a factor too, which is no part of any weight;
otherwise whatever was measured in a slow one would seem to cost more.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.special import huber
from sklearn.linear_model import Ridge

from evograph.cost_model.model import POOLED
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import INDEXED
from evograph.stats.sample import Floats

K = TypeVar("K", bound=Hashable)
# A method and one of its amounts; and the amounts of one run, with what was measured.
Key = tuple[str, str]
Measurement = tuple[Mapping[Key, float], float]
# As natural logarithms: a measurement's usual error, and the one beyond which it counts less.
_NOISE, _OUTLYING = 0.3, 0.4
# The fit has settled once a step gains less than this share of the loss.
_MOST_STEPS, _SETTLED = 200, 1e-5
# How far the logarithm of a spell's factor is expected to be from 0.
_DRIFT = 0.25


@dataclass(frozen=True)
class Fit:
    # For each amount, the logarithm of the weight that the fit began with, and the least that one may be.
    _first: Mapping[str, float]
    _least: Mapping[str, float]
    _factors: Mapping[Hashable, float]

    def weight(self, method: str, term: str) -> float:
        """Also for a method that never had the amount, if another did."""
        shared = sum(spread * self._factors.get(name, 0.0) for name, spread in _factors_of(method, term).items())
        return self._least.get(term, 0.0) + (float(np.exp(self._first[term] + shared)) if term in self._first else 0.0)


class _Point(NamedTuple):
    """The logarithms of the factors, each run's error there, and how its prediction moves with them."""

    unknowns: Floats
    error: Floats
    slopes: sparse.csr_matrix

    @property
    def loss(self) -> float:
        return float(2 * huber(_OUTLYING, self.error).sum() + _NOISE**2 * self.unknowns @ self.unknowns)


def _factors_of(method: str, term: str) -> dict[Hashable, float]:
    """Each with how far its logarithm is expected to be from 0."""
    factors: dict[Hashable, float] = {term: 2.0}
    if method == POOLED:
        return factors
    representation, name = method.split(".")
    return factors | {
        ("transfer", catalog.by_key(method).transfer, term): 0.5,
        ("representation", representation, term): 0.5,
        ("operator", name, term): 0.6,
        ("layout", INDEXED if representation in INDEXED else representation, name, term): 0.5,
        ("own", method, term): 0.4,
        ("method", method): 0.3,
    }


def fit(
    measurements: Sequence[Measurement], floor: float, least: Mapping[str, float], *, spells: Sequence[Hashable] = ()
) -> Fit:
    """Levenberg-Marquardt steps with Huber's loss. Errors below `floor` count as absolute, since noise rules there.

    `spells` tells for each measurement when it was taken.
    """
    amounts, keys = _matrix([each for each, _ in measurements])
    sharing, names = _matrix([_factors_of(*key) for key in keys])
    during = _during(spells, amounts) if spells else sparse.csr_matrix((len(measurements), 0))
    measured = floor + np.maximum(0.0, [amount for _, amount in measurements])
    first = _first_guess(measurements, floor)
    start, known = np.array([first[term] for _, term in keys]), amounts @ [least.get(term, 0.0) for _, term in keys]

    def at(unknowns: Floats) -> _Point:
        factors, drift = np.split(unknowns, [len(names)])
        weights, pace = np.exp(start + sharing @ factors), np.exp(during @ drift)
        predicted = floor + pace * (known + amounts @ weights)
        by_factor = sparse.diags(pace / predicted) @ amounts @ sparse.diags(weights) @ sharing
        slopes = sparse.hstack([by_factor, sparse.diags(1 - floor / predicted) @ during], "csr")
        return _Point(unknowns, np.log(measured / predicted), slopes)

    unknowns = _lowest(at, np.zeros(len(names) + during.shape[1]))
    return Fit(first, least, dict(zip(names, unknowns[: len(names)].tolist(), strict=True)))


def _lowest(at: Callable[[Floats], _Point], start: Floats) -> Floats:
    """A step that gains nothing is tried again, shorter. Plain Gauss-Newton steps would circle the lowest point."""
    point, restraint = at(start), float(len(start)) ** 0.5
    for _ in range(_MOST_STEPS):
        # The penalty pulls toward 0 and the restraint toward the last point, so both pull toward one between them.
        centre = point.unknowns * restraint / (restraint + _NOISE**2)
        wanted, trust = point.error + point.slopes @ (point.unknowns - centre), np.maximum(_OUTLYING, abs(point.error))
        ridge = Ridge(restraint + _NOISE**2, fit_intercept=False, solver="lsqr", tol=1e-6)
        tried = at(centre + ridge.fit(point.slopes, wanted, _OUTLYING / trust).coef_)
        if abs(gain := point.loss - tried.loss) < _SETTLED * point.loss:
            break
        point, restraint = (tried, restraint / 2) if gain > 0 else (point, restraint * 4 + _NOISE**2)
    return point.unknowns


def _during(spells: Sequence[Hashable], amounts: sparse.csr_matrix) -> sparse.csr_matrix:
    """How each measurement depends on the spells' factors.

    Sizes are measured in a random order. So a trend with size is no spell, and is left for the weights to explain.
    So is what all spells have in common. Each counts by its measurements, so that short ones do not set the pace.
    """
    member = _matrix([{spell: 1.0} for spell in spells])[0]
    counts = member.T @ np.ones(len(spells))
    size = member.T @ np.log1p(amounts.max(axis=1).toarray().ravel()) / counts
    trend = np.column_stack([np.ones(len(size)), np.round(size - size.mean(), 6)])
    along = trend @ np.linalg.pinv(trend * np.sqrt(counts)[:, None]) * np.sqrt(counts)
    return sparse.csr_matrix(_DRIFT * member @ (np.eye(len(size)) - along))


def _first_guess(measurements: Sequence[Measurement], floor: float) -> dict[str, float]:
    """As if all amounts of a run had equal shares in it; that is too much for most, so a low quantile is taken."""
    guesses = defaultdict(list)
    for amounts, measured in measurements:
        for (_, term), amount in amounts.items():
            if amount:
                guesses[term].append((floor + max(0.0, measured)) / len(amounts) / amount)
    return {term: float(np.log(np.percentile(each, 25))) for term, each in guesses.items()}


def _matrix(rows: Sequence[Mapping[K, float]]) -> tuple[sparse.csr_matrix, list[K]]:
    """With the names of its columns."""
    columns: dict[K, int] = {}
    cells = [
        (value, at, columns.setdefault(name, len(columns)))
        for at, row in enumerate(rows)
        for name, value in row.items()
        if value
    ]
    values, *places = zip(*cells, strict=True)
    return sparse.csr_matrix((values, tuple(places)), shape=(len(rows), len(columns))), list(columns)
