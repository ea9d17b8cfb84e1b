"""Times as they were written, before any option has had its say."""

from dataclasses import dataclass, replace

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, Numbers, value_range

# In place of a time. The first two are minus and plus infinity.
OPEN_START, OPEN_END, EMPTY, INVALID = -(2**62), 2**62, 2**62 + 1, 2**62 + 2
# A time that clocks never showed, since they were put forward.
SKIPPED = 2**62 + 3
# In place of an offset: a plain date, and a clock that names no zone.
NO_CLOCK, NO_ZONE = 2**62, 2**62 + 1


@dataclass(frozen=True)
class Stamps:
    """What the clock showed, in microseconds since 1970, and how far it was ahead of UTC."""

    clocks: Ints
    offsets: Ints
    # What the microseconds leave over. It only puts rows in order.
    nanos: Numbers | None = None

    @staticmethod
    def of(clocks: Ints, offset: int, nanos: Numbers | None = None) -> "Stamps":
        return Stamps(clocks, np.broadcast_to(np.int64(offset), len(clocks)), nanos)

    @staticmethod
    def invalid(count: int) -> "Stamps":
        return Stamps(np.full(count, INVALID), np.zeros(count, np.int64), np.zeros(count, np.int16))

    @property
    def valid(self) -> Flags:
        return is_time(self.clocks)

    def take(self, rows: Ints) -> "Stamps":
        return Stamps(self.clocks[rows], self.offsets[rows], None if self.nanos is None else self.nanos[rows])

    def put(self, rows: Ints, others: "Stamps") -> None:
        assert self.nanos is not None
        self.clocks[rows], self.offsets[rows] = others.clocks, others.offsets
        self.nanos[rows] = 0 if others.nanos is None else others.nanos

    def marked(self, marks: Ints | None) -> "Stamps":
        """With those of the marks that are not 0 in place of the clocks."""
        return self if marks is None else replace(self, clocks=np.where(marks, marks, self.clocks))


def is_time(values: Ints) -> Flags:
    return (values > OPEN_START) & (values < OPEN_END)


def are_all_times(values: Ints) -> bool:
    low, high = value_range(values) if len(values) else (0, 0)
    return bool(low > OPEN_START and high < OPEN_END)


def only_times(values: Ints) -> Ints:
    return values if are_all_times(values) else values[is_time(values)]
