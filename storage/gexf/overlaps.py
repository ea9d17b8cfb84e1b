"""Choosing one value at each time, where a file gives one owner several."""

from dataclasses import dataclass

import numpy as np

from evograph.algebra.time import Ints
from evograph.physical_ops.kernels.sorting import order_by, starts
from evograph.storage.columns.stamps import OPEN_END


@dataclass(frozen=True)
class Pieces:
    """Periods that are disjoint within an owner, in order of owner and time. `rows` says where each came from."""

    rows: Ints
    start: Ints
    end: Ints
    # The rows that gave way, for some time, to a different value.
    losers: Ints


def latest(owner: Ints, start: Ints, end: Ints, last: Ints, value: Ints) -> Pieces:
    """At each time, the row that started last, or else the later in the file. One sort and one sweep.

    A row is no loser to one that starts later, at its `last` time or after: that is how files say that a value changes.
    """
    order = order_by([owner, start])
    order = np.arange(len(owner)) if order is None else order
    overlaps = ~starts([owner[order]]) & (start[order] < np.roll(end[order], 1))
    if not overlaps.any():
        return Pieces(order, start[order], end[order], order[:0])
    is_crowded = np.isin(owner[order], owner[order][overlaps])
    alone, crowded = order[~is_crowded], order[is_crowded]
    swept, losers = _sweep(*(column[crowded].tolist() for column in (owner, start, end, last, value)))
    at, opens, closes = np.array(swept, np.int64).T
    rows = np.append(alone, crowded[at])
    order = np.argsort(owner[rows], kind="stable")
    opens, closes = np.append(start[alone], opens), np.append(end[alone], closes)
    return Pieces(rows[order], opens[order], closes[order], crowded[sorted(losers)])


def _sweep(
    owner: list[int], start: list[int], end: list[int], last: list[int], value: list[int]
) -> tuple[list[tuple[int, int, int]], set[int]]:
    """The stack holds the owner's rows that have started, with the one that holds on top."""
    pieces, losers, stack = [], set(), list[int]()
    for row in range(len(owner)):
        stack.append(row)
        now, has_next = start[row], row + 1 < len(owner) and owner[row + 1] == owner[row]
        until = start[row + 1] if has_next else OPEN_END
        while stack and (now < until or end[stack[-1]] <= now):
            if (stop := min(end[stack[-1]], until)) > now:
                pieces.append((stack[-1], now, stop))
                now = stop
            if end[stack[-1]] <= now:
                stack.pop()
        if not has_next:
            stack.clear()
        elif stack and value[top := stack[-1]] != value[row + 1] and (last[top] > until or start[top] == until):
            losers.add(top)
    return pieces, losers


def earliest(owner: Ints, pieces: Pieces, start: Ints, end: Ints, value: Ints) -> Pieces:
    """`start` and `end` are those of the pieces, widened to ticks. In a tick that several share, the first holds."""
    follows, values = ~starts([owner[pieces.rows]]), value[pieces.rows]
    opens = np.where(follows, np.maximum(start, np.roll(end, 1)), start)
    lasts = opens < end
    holder = np.maximum.accumulate(np.where(lasts | ~follows, np.arange(len(start)), 0))
    is_loser = (opens > start) & (values != values[np.roll(holder, 1)])
    return Pieces(pieces.rows[lasts], opens[lasts], end[lasts], pieces.rows[is_loser])
