"""The horizontal axis of a plot: dates, the clocks of the graph's zone, or plain ticks."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from evograph.algebra import time, zones
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import Numbers

# matplotlib's floats cannot tell ticks apart that are so many times farther from 0 than from each other.
_FAR = 10**12
_MARGIN = 0.02


@dataclass(frozen=True)
class TimeAxis:
    first: int
    stop: int
    resolution: Resolution
    zone: str

    @property
    def length(self) -> int:
        return self.stop - self.first

    @property
    def _zero(self) -> int:
        return self.first if abs(self.first) > _FAR * self.length else 0

    def places(self, ticks: Ints) -> Numbers:
        if self.resolution is None:
            return ticks - self._zero
        return time.tick_micros(ticks, self.resolution).astype("datetime64[us]")

    def apply(self, axes: Any) -> None:
        """Once the curves are drawn."""
        from matplotlib import dates

        axes.set_xmargin(_MARGIN)
        if self.resolution is None:
            whole_numbers(axes.xaxis)
            axes.set_xlabel(axes.get_xlabel() or (f"time, from {self._zero}" if self._zero else "time"))
            return
        locator = dates.AutoDateLocator(tz=zones.rules(self.zone), minticks=3)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zones.rules(self.zone)))
        if time.has_clock(self.resolution):
            axes.set_xlabel(axes.get_xlabel() or f"time ({self.zone})")
        # The margins must not reach beyond Python's dates, as they would after an end such as 9999-12-31.
        earliest, latest = dates.date2num([dt.datetime.min, dt.datetime.max.replace(microsecond=0)])
        left, right = axes.get_xlim()
        if left < earliest or right > latest:
            axes.set_xlim(max(left, earliest), min(right, latest))


def whole_numbers(axis: Any) -> None:
    """No mark of the axis falls between two integers."""
    from matplotlib.ticker import MaxNLocator

    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
