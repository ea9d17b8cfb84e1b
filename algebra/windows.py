"""Window sizes, quantifiers, and the tiling of the time axis that they give."""

import numbers
import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from evograph.algebra import limits, time
from evograph.algebra.errors import QueryError, one_of, unknown, whole_number
from evograph.algebra.time import Ints, Resolution

_SIZE = re.compile(r"\s*(\d{1,19})?\s*([A-Za-z]+)\s*")


@dataclass(frozen=True)
class Quantifier:
    """A key passes when it exists for `share` of a window's ticks, or for more if `strict`."""

    share: float
    strict: bool = False

    @staticmethod
    def parse(value: object) -> "Quantifier":
        if isinstance(value, str):
            return _NAMED[one_of("quantifier", value, _NAMED)]
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
            raise QueryError(f"A quantifier is one of {', '.join(_NAMED)} or a share from 0 to 1, not {value!r}.")
        return Quantifier(float(value)) if value else EXISTS

    def implies(self, other: "Quantifier") -> bool:
        return (self.share, self.strict) >= (other.share, other.strict)

    def ticks_needed(self, lengths: Ints) -> Ints:
        if self.share == 1:
            return lengths
        if self.strict:
            return lengths // 2 + 1 if self.share else np.ones_like(lengths)
        # 0.3 * 10 is not 3 in floats, though 3 / 10 is 0.3: settle the last tick by division.
        needed: Ints = np.ceil(self.share * lengths).astype(np.int64)
        needed -= (needed - 1) / lengths >= self.share
        needed += needed / lengths < self.share
        return needed

    def __str__(self) -> str:
        return next((name for name, named in _NAMED.items() if named == self), str(self.share))


EXISTS = Quantifier(0.0, strict=True)
_NAMED = {"exists": EXISTS, "most": Quantifier(0.5, strict=True), "all": Quantifier(1.0), "always": Quantifier(1.0)}


@dataclass(frozen=True, eq=False)
class Tiling:
    """Numbered windows: between the listed `bounds`, or else every `width` ticks from `origin`."""

    origin: int = 0
    width: int = 1
    bounds: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def even(self) -> bool:
        return not len(self.bounds)

    @property
    def longest(self) -> int:
        return self.width if self.even else int(np.diff(self.bounds).max())

    def window_of(self, ticks: Ints) -> Ints:
        if self.even:
            return (ticks - self.origin) // self.width
        return np.searchsorted(self.bounds, ticks, "right") - 1

    def start_of(self, windows: Ints) -> Ints:
        return windows * self.width + self.origin if self.even else self.bounds[windows]

    def floor(self, ticks: Ints) -> Ints:
        return self.start_of(self.window_of(ticks))

    def ceil(self, ticks: Ints) -> Ints:
        return self.start_of(self.window_of(ticks - 1) + 1)

    def coarsen(self, changes: Ints) -> Ints:
        """The ticks at which a graph can change once it is windowed."""
        return np.union1d(self.floor(changes[:-1]), self.ceil(changes[1:]))


@dataclass(frozen=True)
class WindowSize:
    kind: Literal["time", "changes", "lifetime"]
    count: int = 1
    unit: str | None = None
    origin: int | None = None

    @staticmethod
    def parse(size: object, origin: object, resolution: Resolution) -> "WindowSize":
        count, unit = _count_and_unit(size)
        limits.check("The window size", count, limits.TICK)
        if unit in ("change", "lifetime"):
            if origin is not None:
                raise QueryError(f"origin= applies to time windows, not to {size!r}.")
            if unit == "lifetime" and count != 1:
                raise QueryError("'lifetime' is one window and takes no count.")
            return WindowSize("changes" if unit == "change" else "lifetime", count)
        start = None if origin is None else time.to_tick(origin, resolution)
        if unit == "tick":
            return WindowSize("time", count, resolution, start)
        if resolution is None:
            raise QueryError(
                f"This graph's times are plain integers, so {size!r} has no length. "
                "Give a number of ticks, or load the graph with a resolution."
            )
        if time.UNITS.index(unit) < time.UNITS.index(resolution):
            raise QueryError(f"A window in {unit}s is finer than this graph's resolution, {resolution}.")
        limits.check("The window size in years", count * time.MONTHS.get(unit, 0) / 12, 100_000)
        limits.check("The window size in years", count * time.MICROS.get(unit, 0) / (366 * time.DAY), 100_000)
        return WindowSize("time", count, unit, start)

    def tiling(self, changes: Ints, resolution: Resolution) -> Tiling:
        """The windows over an input that changes at `changes`.

        Unless the size counts changes, the first and the last of them are enough.
        """
        if not len(changes):
            return Tiling()
        first, last = int(changes[0]), int(changes[-1])
        if self.kind == "lifetime":
            return Tiling(first, max(1, last - first))
        if self.kind == "changes":
            return Tiling(bounds=np.append(changes[: -1 : self.count], last))
        if resolution is None or self.unit is None:
            return Tiling((first if self.origin is None else self.origin) % self.count, self.count)
        span = time.tick_micros(np.array([first, last]), resolution)
        if self.origin is None:
            origin = time.tick_micros(time.floor_ticks(span[:1], self.unit), self.unit)
        else:
            origin = time.tick_micros(np.array([self.origin]), resolution)
        if self.unit in time.MONTHS and resolution not in time.MONTHS:
            starts = _month_starts(origin, self.count * time.MONTHS[self.unit], span)
            return Tiling(bounds=time.ceil_ticks(starts, resolution))
        lengths = time.MONTHS if self.unit in time.MONTHS else time.MICROS
        width = self.count * lengths[self.unit] // lengths[resolution]
        return Tiling(int(time.floor_ticks(origin, resolution)[0]), width)

    def __str__(self) -> str:
        if self.kind == "lifetime":
            return self.kind
        unit = "change" if self.kind == "changes" else self.unit or "tick"
        return f"{self.count} {unit}{'s' * (self.count != 1)}"


def _count_and_unit(size: object) -> tuple[int, str]:
    if not isinstance(size, str):
        return whole_number("A window size in ticks", size, 1), "tick"
    match = _SIZE.fullmatch(size)
    if not match:
        raise QueryError(f"A window size is a number of ticks, '6 months', '3 changes' or 'lifetime', not {size!r}.")
    units = (*time.UNITS, "tick", "change", "lifetime")
    unit = match[2].lower().removesuffix("s")
    if unit not in units:
        raise unknown("window unit", match[2], units)
    return whole_number("A window size", int(match[1] or 1), 1), unit


def _month_starts(origin: Ints, step: int, span: Ints) -> Ints:
    """`origin` plus whole steps of months, each counted from `origin` so that day 31 does not drift."""
    month = time.floor_ticks(origin, "month")
    day, within_day = np.divmod(origin - time.tick_micros(month, "month"), time.DAY)
    low, high = (time.floor_ticks(span, "month") - month) // step
    months = month + step * np.arange(low - 1, high + 2)
    starts, ends = time.tick_micros(months, "month"), time.tick_micros(months + 1, "month")
    result: Ints = np.minimum(starts + day * time.DAY, ends - time.DAY) + within_day
    return result
