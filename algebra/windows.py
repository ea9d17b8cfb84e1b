"""Window sizes, quantifiers, and the tiling of the time axis that they give."""

import numbers
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from evograph.algebra import limits, time, zones
from evograph.algebra.amounts import MONTHS, TICK, Amount, in_ticks, parse_amount, show_resolution
from evograph.algebra.errors import QueryError, one_of, whole_number
from evograph.algebra.time import Ints, Resolution
from evograph.algebra.zones import UTC

# A winter's and a summer's day, on which a zone shows the offsets that it has at present.
_SEASONS = np.array(["2024-01-15", "2024-07-15"], "datetime64[us]").astype(np.int64)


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
    """So many `unit`s of time, ticks if there is none; or so many changes; or the whole life of the graph."""

    kind: Literal["time", "changes", "lifetime"]
    count: int = 1
    unit: str | None = None
    origin: int | None = None
    # Days, weeks and months follow its clocks.
    zone: str = UTC

    @staticmethod
    def parse(size: object, origin: object, resolution: Resolution, zone: str = UTC) -> "WindowSize":
        count, unit = amount = _amount(size)
        limits.check("The window size", count, limits.TICK)
        if unit in ("change", "lifetime"):
            if origin is not None:
                raise QueryError(f"origin= applies to time windows, not to {size!r}.")
            if unit == "lifetime" and count != 1:
                raise QueryError("'lifetime' is one window and takes no count.")
            return WindowSize("changes" if unit == "change" else "lifetime", count)
        start = None if origin is None else time.to_tick(origin, resolution, zone)
        if unit == TICK:
            return WindowSize("time", count, resolution if resolution in time.UNITS else None, start)
        if resolution is None:
            raise QueryError(
                f"This graph's times are plain integers, so {size!r} has no length. "
                "Give a number of ticks, or load the graph with a resolution."
            )
        if in_ticks(amount, resolution) is None and (unit not in MONTHS or resolution in MONTHS):
            raise QueryError(
                f"A window of {amount} would split this graph's ticks, which are {show_resolution(resolution)}. "
                "Give a whole number of them, or load the graph with a finer resolution."
            )
        limits.check("The window size in years", count * MONTHS.get(unit, 0) / 12, 100_000)
        limits.check("The window size in years", count * time.MICROS.get(unit, 0) / (366 * time.DAY), 100_000)
        parsed = WindowSize("time", count, unit, start, zone)
        if parsed.follows_zone and start is None:
            parsed.ticks_at(_SEASONS, resolution)
        return parsed

    @staticmethod
    def parse_length(what: str, size: object, origin: object, resolution: Resolution, zone: str = UTC) -> "WindowSize":
        """A size that must be a length of time."""
        if _amount(size).unit in ("change", "lifetime"):
            raise QueryError(f"{what} is a number of ticks or a length of time such as '30 days', not {size!r}.")
        return WindowSize.parse(size, origin, resolution, zone)

    @property
    def months(self) -> int:
        """Its length in months, or 0 if it is not counted in them."""
        return self.count * MONTHS.get(self.unit or "", 0)

    @property
    def follows_zone(self) -> bool:
        """Whether its bounds are times on the clocks of another zone than UTC."""
        return self.zone != UTC and self.unit in ("day", "week", *MONTHS)

    def usual_ticks(self, resolution: Resolution) -> int | None:
        """The length of a time window in which the clocks do not change, or None if that varies with the months."""
        return in_ticks(Amount(self.count, self.unit or TICK), resolution)

    def ticks(self, resolution: Resolution) -> int | None:
        """The length of a time window, or None if that varies."""
        return None if self.follows_zone and zones.fixed_offset(self.zone) is None else self.usual_ticks(resolution)

    def most_ticks(self, resolution: Resolution) -> int:
        """No time window is longer. Clocks have gone back by as much as a day."""
        if (ticks := self.ticks(resolution)) is not None:
            return ticks
        micros = self.months * 31 * time.DAY or self.count * time.MICROS[str(self.unit)]
        return (micros + self.follows_zone * time.DAY) // time.micros_in(str(resolution)) + 1

    def may_exceed(self, other: "WindowSize", resolution: Resolution) -> bool:
        """Whether one of its time windows can be longer than one of the other's."""
        if self.months and other.months:
            return self.months > other.months
        day = in_ticks(Amount(1, "day"), resolution) or 1
        longest = self.usual_ticks(resolution) or self.months * 31 * day
        return longest > (other.usual_ticks(resolution) or (other.months * 365 // 12 - 2) * day)

    def is_multiple_of(self, other: "WindowSize", resolution: Resolution) -> bool:
        """Whether each of its time windows is as long as a whole number of the other's."""
        if other.months:
            return bool(self.months) and self.months % other.months == 0
        length = in_ticks(Amount(1, "day"), resolution) or 1 if self.months else self.usual_ticks(resolution) or 1
        return length % (other.usual_ticks(resolution) or 1) == 0

    def tiling(self, changes: Ints, resolution: Resolution, span: Ints | None = None) -> Tiling:
        """The windows over an input that changes at `changes`. Time windows cover `span` instead, if it is given.

        Unless the size counts changes, the first and the last of them are enough.
        """
        if not len(changes):
            return Tiling()
        first, last = int(changes[0]), int(changes[-1])
        if self.kind == "lifetime":
            return Tiling(first, max(1, last - first))
        if self.kind == "changes":
            return Tiling(bounds=np.append(changes[: -1 : self.count], last))
        if resolution is None:
            return Tiling((first if self.origin is None else self.origin) % self.count, self.count)
        origin = self.origin_clock(first, resolution)
        if (width := self.ticks(resolution)) is not None:
            # By distance, since the clocks may show the origin's time twice.
            anchor = np.array([first if self.origin is None else self.origin])
            instant = time.tick_micros(anchor, resolution) - (self.clocks_at(anchor, resolution) - origin)
            return Tiling(int(time.ceil_ticks(instant, resolution)[0]), width)
        numbers = self.numbers_around(origin, np.array([first, last]) if span is None else span, resolution)
        return Tiling(bounds=np.unique(self.ticks_at(self.moved(origin, numbers), resolution)))

    def clocks_at(self, ticks: Ints, resolution: str) -> Ints:
        return zones.to_clocks(self.zone, time.tick_micros(ticks, resolution))

    def ticks_at(self, clocks: Ints, resolution: str) -> Ints:
        """The first ticks from the times at which the clocks show these."""
        instants = zones.to_instants(self.zone, clocks)
        if self.follows_zone and (instants % time.micros_in(resolution)).any():
            raise QueryError(
                f"A window of {self} would split this graph's ticks: days in {self.zone} do not begin with one of its "
                f"{show_resolution(resolution)}. Load it with a finer resolution, such as '15 minutes', or by day."
            )
        return time.ceil_ticks(instants, resolution)

    def origin_clock(self, first: int, resolution: str) -> Ints:
        """What the clocks show where a time window begins, over an input whose first tick is `first`."""
        if self.origin is not None or self.unit is None:
            return self.clocks_at(np.array([first if self.origin is None else self.origin]), resolution)
        unit, count = ("month", MONTHS[self.unit]) if self.months else (self.unit, 1)
        clock = self.clocks_at(np.array([first]), resolution)
        return time.tick_micros(time.floor_ticks(clock, unit) // count * count, unit)

    def moved(self, clocks: Ints, times: Ints | int) -> Ints:
        """The clocks so many windows later."""
        if self.months:
            return time.add_months(clocks, times * self.months)
        return clocks + times * self.count * time.MICROS[str(self.unit)]

    def numbers_around(self, origin: Ints, span: Ints, resolution: str) -> Ints:
        """The bounds of the windows around `span`, each counted from `origin`, so that day 31 does not drift."""
        clocks = self.clocks_at(span, resolution)
        if self.months:
            low, high = (time.floor_ticks(clocks, "month") - time.floor_ticks(origin, "month")) // self.months
        else:
            low, high = (clocks - origin) // (self.count * time.MICROS[str(self.unit)])
        return np.arange(low - 1, high + 2 + self.follows_zone)

    def __str__(self) -> str:
        if self.kind == "lifetime":
            return self.kind
        return str(Amount(self.count, "change" if self.kind == "changes" else self.unit or TICK))


def _amount(size: object) -> Amount:
    if (amount := parse_amount(size, ("change", "lifetime"))) is None:
        raise QueryError(
            f"A window size is a number of ticks, '6 months', a timedelta, '3 changes' or 'lifetime', not {size!r}."
        )
    return amount._replace(number=whole_number("A window size", amount.number, 1))
