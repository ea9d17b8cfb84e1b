"""The steps of a query: the ticks at which a series of its result has rows, and a window takes its inputs."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from evograph.algebra import limits, time
from evograph.algebra.errors import QueryError
from evograph.algebra.time import Ints, Resolution
from evograph.algebra.windows import Tiling, WindowSize

# Months and the changes of clocks come round again, so steps that nest for so long always do.
_COMPARED_YEARS, _COMPARED_STEPS = 28, 10_000
DIFFERENT_STEPS = (
    "count, sum, avg, median, stddev, trend and list take one input for each step, and the operands of a binary "
    "operator before this window had different steps. Put the window after that operator and leave out those before "
    "it, or give both operands windows of one size and origin=."
)


@dataclass(frozen=True, eq=False)
class StepIndex:
    """Steps, numbered in order of time: the windows of `tiling` moved by `offset`, and one more from each of `cuts`."""

    tiling: Tiling
    offset: int
    cuts: Ints

    def rank(self, ticks: Ints) -> Ints:
        """The number of the first step that begins at or after each tick."""
        windows = self.tiling.window_of(ticks - self.offset - 1) + 1
        return windows + np.searchsorted(self.cuts, ticks) if len(self.cuts) else windows

    def count(self, start: Ints, end: Ints) -> Ints:
        """How many steps begin in each period."""
        return self.rank(end) - self.rank(start)

    def start(self, ranks: Ints) -> Ints:
        if not len(self.cuts):
            return self.tiling.start_of(ranks) + self.offset
        own = self.rank(self.cuts)
        passed = np.searchsorted(own, ranks, "right")
        is_cut = own[passed - 1] == ranks
        return np.where(is_cut, self.cuts[passed - 1], self.tiling.start_of(ranks - passed) + self.offset)


@dataclass(frozen=True)
class Steps:
    """Single ticks, or the windows of `size` over an input that changed at `changes`. They tile the whole axis.

    A schema has all but the `changes`, which are known once the window has run.
    """

    size: WindowSize | None = None
    resolution: Resolution = None
    changes: Ints = field(default_factory=lambda: np.empty(0, np.int64), compare=False)
    offset: int = 0
    # A slice that begins inside a step leaves the rest of it as a step.
    cuts: tuple[int, ...] = ()
    # The operands of a binary operator had different steps, and these are the left one's.
    is_mixed: bool = False
    # The cuts that only one such operand had. They make no difference where a step begins anyway.
    lone_cuts: tuple[int, ...] = ()

    @staticmethod
    def of_size(size: WindowSize, changes: Ints, resolution: Resolution) -> "Steps":
        """Unless the size counts changes, the first and the last of them are enough."""
        if size.kind == "changes":
            return Steps(replace(size, count=1), resolution, size.tiling(changes, resolution).bounds)
        return Steps(size, resolution, np.append(changes[:1], changes[-1:]))

    @property
    def are_ticks(self) -> bool:
        return self.size is None or (self.size.kind == "time" and self.size.ticks(self.resolution) == 1)

    def shifted(self, ticks: int) -> "Steps":
        cuts, lone_cuts = (tuple(cut + ticks for cut in each) for each in (self.cuts, self.lone_cuts))
        return replace(self, offset=self.offset + ticks, cuts=cuts, lone_cuts=lone_cuts)

    def cut_at(self, tick: int | None) -> "Steps":
        if tick is None or self.are_ticks:
            return self
        cuts, lone_cuts = (tuple(cut for cut in each if cut > tick) for each in (self.cuts, self.lone_cuts))
        return replace(self, cuts=(tick, *cuts), lone_cuts=lone_cuts)

    def settled(self, ran: "Steps") -> "Steps":
        """A schema's steps, with what the run found out."""
        return replace(self, size=ran.size, changes=ran.changes, is_mixed=self.is_mixed or ran.is_mixed)

    def beside(self, other: "Steps") -> "Steps":
        """Those of a binary operator whose right operand has `other`, as far as the two are known."""
        lone = {*self.lone_cuts, *other.lone_cuts} | (set(self.cuts) ^ set(other.cuts))
        is_mixed = self.is_mixed or other.is_mixed or self._differs(other)
        is_empty = not len(self.changes) and (self.size, self.offset) == (other.size, other.offset)
        changes = other.changes if is_empty else self.changes
        return replace(self, changes=changes, is_mixed=is_mixed, lone_cuts=tuple(sorted(lone)))

    def _differs(self, other: "Steps") -> bool:
        if self.size is None or other.size is None or self.are_ticks or other.are_ticks:
            return self.are_ticks != other.are_ticks
        lengths = {(size.usual_ticks(self.resolution) or -size.months) for size in (self.size, other.size)}
        if self.size.kind == other.size.kind == "time" and len(lengths) > 1:
            return True
        if not (len(self.changes) and len(other.changes)):
            return False
        bounds = np.concatenate([each.changes[[0, -1]] + each.offset for each in (self, other)])
        span = np.array([bounds.min(), bounds.max()])
        ours, theirs = (replace(each, cuts=()).over(*span.tolist()) for each in (self, other))
        ranks = [index.rank(span) for index in (ours, theirs)]
        # Even steps are the same everywhere if two in a row are.
        count = 2 if ours.tiling.even and theirs.tiling.even else np.diff(ranks[0])[0]
        return bool(
            np.diff(ranks[0]) != np.diff(ranks[1])
            or (ours.start(ranks[0][0] + np.arange(count)) != theirs.start(ranks[1][0] + np.arange(count))).any()
        )

    @property
    def longest(self) -> int:
        """No step of time has more ticks."""
        return 1 if self.size is None else self.size.most_ticks(self.resolution)

    def last_ended(self, ticks: Ints) -> tuple[Ints, Ints]:
        """For each tick, the start and the end of the last step that has ended when it begins. Cuts do not count."""
        if self.are_ticks:
            return ticks - 1, ticks
        tiling = self.over(int(ticks.min()) - self.longest, int(ticks.max()) + 1).tiling
        ends = tiling.floor(ticks - self.offset)
        return tiling.floor(ends - 1) + self.offset, ends + self.offset

    def are_made_of(self, inner: "Steps") -> bool:
        """Whether each of these steps of time begins where one of the `inner` does. Both must have their `changes`."""
        first, resolution = int(self.changes[0]) + self.offset, self.resolution
        years = 0 if resolution is None else _COMPARED_YEARS * 366 * time.DAY // time.micros_in(resolution)
        are_even = all(steps.size and steps.size.ticks(resolution) for steps in (inner, self))
        stop = first + 2 * self.longest + (0 if are_even else min(years, _COMPARED_STEPS * self.longest))
        with suppress(QueryError):
            if stop <= 3 * limits.TICK:
                index = self.over(first, stop)
                starts = index.start(np.arange(*index.rank(np.array([first, stop]))))
                return bool(inner.over(first, stop).count(starts, starts + 1).all())
        return False

    def counted_over(self, first: int, stop: int) -> StepIndex:
        """As `over`, for aggregates that count their inputs."""
        if self.is_mixed or len(replace(self, cuts=self.lone_cuts).over(first, stop).cuts):
            raise QueryError(DIFFERENT_STEPS)
        return self.over(first, stop)

    def over(self, first: int, stop: int) -> StepIndex:
        """The steps of a result whose periods lie within [first, stop)."""
        span = np.array([first, stop]) - self.offset
        # Windows over an empty input can still meet rows, of another operand.
        changes = self.changes if len(self.changes) else span
        tiling = Tiling() if self.size is None else self.size.tiling(changes, self.resolution, span)
        if self.size is not None and self.size.kind == "changes":
            # So can the time before the first change and after the last, each of which is one step.
            tiling = Tiling(bounds=np.union1d(tiling.bounds, [min(span[0], changes[0]), max(span[1], changes[-1])]))
        cuts = np.unique(np.array([cut for cut in self.cuts if first <= cut < stop], np.int64))
        return StepIndex(tiling, self.offset, cuts[tiling.floor(cuts - self.offset) != cuts - self.offset])
