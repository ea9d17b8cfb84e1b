"""The frames of a sliding window: the ticks that each of its steps sees."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evograph.algebra import time, zones
from evograph.algebra.time import Ints, Resolution
from evograph.algebra.windows import Tiling, WindowSize

# Days into a month at which the distance back to the same day of another month can change.
_IRREGULAR_DAYS = np.array([0, 28, 29, 30])
# Between a half-open range and its first and last members.
_LAST: Ints = np.array([0, 1])


@dataclass(frozen=True, eq=False)
class Frames:
    """Step j, a window of `steps`, sees the ticks from `opening(j)` up to its own end. Openings never move back.

    The steps from heads[p] up to heads[p + 1] are a piece. Its first frame opens at opens[p], and each other `stride`
    ticks after the one before. So the frames of a piece are equally long, unless the stride is 0 and they grow.
    """

    steps: Tiling
    heads: Ints
    opens: Ints
    stride: int

    def closing(self, steps: Ints) -> Ints:
        return self.steps.start_of(steps + 1)

    def opening(self, steps: Ints) -> Ints:
        piece = self.piece_of(steps) if len(self.opens) > 1 else 0
        result: Ints = self.opens[piece] + (steps - self.heads[piece]) * self.stride
        return result

    def piece_of(self, steps: Ints) -> Ints:
        return np.searchsorted(self.heads, steps, "right") - 1

    def first_closing_after(self, ticks: Ints) -> Ints:
        """The first step that has reached each tick. This and the next give the step after the last if none has."""
        return np.clip(self.steps.window_of(ticks), self.heads[0], self.heads[-1])

    def first_opening_after(self, ticks: Ints) -> Ints:
        """The first step that has left each tick behind."""
        last = len(self.opens) - 1
        piece = np.minimum(np.searchsorted(self.last_opens, ticks, "right"), last) if last else 0
        behind, length = ticks - self.opens[piece], np.diff(self.heads)[piece]
        within = np.clip(behind // self.stride + 1, 0, length) if self.stride else (behind >= 0) * length
        result: Ints = self.heads[piece] + within
        return result

    def seen_in(self, start: Ints, end: Ints) -> tuple[Ints, Ints]:
        """For each period, the period of the steps that see some of it. That may be empty."""
        first, stop = self.first_closing_after(start), self.first_opening_after(end - 1)
        return self.steps.start_of(first), self.steps.start_of(stop)

    @cached_property
    def last_opens(self) -> Ints:
        result: Ints = self.opens + (np.diff(self.heads) - 1) * self.stride
        return result

    @cached_property
    def lengths(self) -> Ints:
        """Of each piece's first frame."""
        result: Ints = self.closing(self.heads[:-1]) - self.opens
        return result


def frames_of(size: WindowSize | None, step: WindowSize, extent: Ints, resolution: Resolution) -> list[Frames]:
    """The frames over an input that lasts from extent[0] to extent[-1], in order. Without a size, they expand.

    There are several only where steps are shorter than a day and openings move back. On 29, 30 and 31 March alike, a
    month's frame opens on 28 February, so each of those days begins again; and so does an hour that the clocks repeat.
    """
    extent = extent[[0, -1]] if len(extent) else np.array([0, 1])
    steps = step.tiling(extent, resolution)
    ends = steps.window_of(extent - _LAST) + _LAST
    if size is None:
        return [Frames(steps, ends, steps.start_of(ends[:1]), 0)]
    length = size.ticks(resolution)
    heads = ends if steps.even else np.arange(ends[0], ends[1] + 1)
    if length is not None:
        return [Frames(steps, heads, steps.start_of(heads[:-1] + 1) - length, steps.width)]
    assert resolution is not None
    if steps.even:
        breaks = _irregular_ticks(size, steps.start_of(ends), resolution)
        heads = np.union1d(ends, np.clip(steps.window_of(breaks - 1), *ends))
        opens = size.moved(size.clocks_at(steps.start_of(heads[:-1] + 1), resolution), -1)
    else:
        origin = step.origin_clock(int(extent[0]), resolution)
        numbers = step.numbers_around(origin, extent, resolution)
        # A day that the clocks skip whole is no step.
        numbers = numbers[np.unique(step.ticks_at(step.moved(origin, numbers), resolution), return_index=True)[1]]
        if step.months and size.months:
            opens = time.add_months(origin, numbers[heads[1:]] * step.months - size.months)
        else:
            opens = size.moved(step.moved(origin, numbers[heads[1:]]), -1)
    whole = Frames(steps, heads, size.ticks_at(opens, resolution), steps.width)
    cuts = [0, *np.flatnonzero(whole.opens[1:] < whole.last_opens[:-1]) + 1, len(whole.opens)]
    return [replace(whole, heads=heads[a : b + 1], opens=whole.opens[a:b]) for a, b in itertools.pairwise(cuts)]


def _irregular_ticks(size: WindowSize, span: Ints, resolution: str) -> Ints:
    """Ticks among which are all the ends of frames at which the length of a frame changes."""
    first, last = time.tick_micros(span + np.array([-size.most_ticks(resolution), 0]), resolution).tolist()
    before, instants, after = zones.jumps(size.zone, first, last)
    # The frames that open where the clocks jump. With months, up to four days open on the same one.
    clocks = size.moved(instants + np.maximum(before, after), 1)[:, None] + np.arange(4) * time.DAY
    if size.months:
        low, high = time.floor_ticks(size.clocks_at(span, resolution), "month")
        months = time.tick_micros(np.arange(low, high + 1), "month")
        clocks = np.concatenate([clocks, months[:, None] + _IRREGULAR_DAYS * time.DAY])
    offsets = np.unique([*before, *after, *zones.offsets(size.zone, np.array([last]))])
    return time.ceil_ticks(np.append(clocks.reshape(-1, 1) - offsets, instants), resolution)
