"""Periods that a loader ended at a graph's end, or began at its start, only because its data does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OpenBound:
    """A graph's start or end, at which more data would have made some periods longer."""

    # What left them open, as an error names it.
    cause: str
    # None if an operator has moved it, and not by a known amount.
    tick: int | None
    # The relations in which every row that reaches the tick is open. With none, the open rows cannot be told.
    relations: tuple[str, ...] = ()
    # They are those of a last snapshot, which holds only until the next.
    is_snapshot: bool = False


# At the start, and at the end.
OpenBounds = tuple[OpenBound | None, OpenBound | None]
CLOSED: OpenBounds = (None, None)
