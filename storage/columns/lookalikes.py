"""Epoch times that look as if they were meant otherwise, which the caller must then settle."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from evograph.algebra import time
from evograph.algebra.errors import DataError
from evograph.algebra.time import Ints
from evograph.storage.columns.times import TimeReader

_QUARTER_HOUR, _HOUR = 15 * time.MICROS["minute"], time.MICROS["hour"]
_ENOUGH_MIDNIGHTS = 10


@dataclass(frozen=True)
class _Lookalike:
    least: int
    most: int
    advice: str
    # The ranges of the pairs of digits that follow a year.
    pairs: tuple[tuple[int, int], ...] = ()

    def count(self, seconds: Ints) -> int:
        seconds = seconds[(seconds >= self.least) & (seconds <= self.most)]
        for low, high in reversed(self.pairs):
            seconds = seconds[(seconds % 100 >= low) & (seconds % 100 <= high)] // 100
        return len(seconds)


def _digits(example: str, time_format: str) -> _Lookalike:
    pairs = ((1, 12), (1, 31), (0, 23), (0, 59))[: len(example) // 2 - 2]
    advice = f"If they are dates such as {example}, give time_format={time_format!r}."
    return _Lookalike(1900 * 100 ** len(pairs), 2200 * 100 ** len(pairs), advice, pairs)


_YEARS = _Lookalike(1500, 2200, "If they are years, give time_format='%Y'.")
_LOOKALIKES = (
    _YEARS,
    _Lookalike(25_000, 60_000, "If they are a spreadsheet's day numbers, give time_unit='excel'."),
    _digits("202001", "%Y%m"),
    _digits("20200113", "%Y%m%d"),
    _digits("2020011309", "%Y%m%d%H"),
    _digits("202001130930", "%Y%m%d%H%M"),
)


def count(reader: TimeReader, are_epochs: bool, instants: Ints) -> dict[str, int]:
    """Facts of a batch, which add up."""
    facts = {"times": len(instants)}
    low, high = (int(instants.min()) // 10**6, int(instants.max()) // 10**6) if len(instants) else (0, 0)
    for at, kind in enumerate(_LOOKALIKES):
        # By the second or the hour, small numbers are as likely to count from the start of a recording.
        is_possible = are_epochs and not reader.is_unit_given and (reader.has_dates or len(kind.pairs) > 1)
        overlaps = is_possible and low <= kind.most and high >= kind.least
        facts[f"like{at}"] = kind.count(instants // 10**6) if overlaps else 0
    is_open = are_epochs and reader.has_dates and reader.ticks_in is None and not (instants[:100] % _QUARTER_HOUR).all()
    # Midnight in Europe and Africa, and in Asia and Australia, falls in these hours of the UTC day before.
    clocks = instants % time.DAY if is_open else instants[:0]
    quarters = clocks[(clocks >= 13 * _HOUR) & (clocks % _QUARTER_HOUR == 0)] // _QUARTER_HOUR
    return facts | {
        f"at{quarter}": int(n) for quarter, n in enumerate(np.bincount(quarters, minlength=96)) if quarter > 51
    }


def check(facts: Mapping[str, int], label: str) -> None:
    """Most of the times decide, so that a few odd ones do not hide the rest."""
    total = facts["times"]
    for at, kind in enumerate(_LOOKALIKES):
        if (like := facts[f"like{at}"]) and 2 * like + (kind is _YEARS) > total:
            raise DataError(
                f"{label}: {like:,} of the {total:,} times do not look like epoch seconds. {kind.advice} "
                "If they are seconds, give time_unit='s'."
            )
    # Summer time moves midnight by an hour.
    most = max(facts[f"at{quarter}"] + facts.get(f"at{quarter + 4}", 0) for quarter in range(52, 96))
    if most >= max(_ENOUGH_MIDNIGHTS, 0.95 * total):
        raise DataError(
            f"{label}: the times look like midnights east of UTC, where it is still the day before. "
            "Name their zone with ticks_in=, or give ticks_in='UTC'."
        )
