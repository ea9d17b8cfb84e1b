"""Following a route depth first, a batch of partial matches at a time, so that memory is bounded whatever it finds."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.expressions import can_fail
from evograph.algebra.time import Ints
from evograph.engines import interrupt
from evograph.engines.arrays import Flags
from evograph.engines.base import Engine
from evograph.physical_ops.events.index import Events, Grouping
from evograph.physical_ops.events.routes import NEW, Ending, Route, Stage, Test
from evograph.physical_ops.events.values import Values
from evograph.physical_ops.kernels.extension import ARC, FIRST, LAST, PARTIAL, ROW, SLOT, VISITS, extend
from evograph.physical_ops.kernels.periods import expand

# The numbers in a batch of the first few stages. Later ones are smaller, since a batch is held for each stage.
_BATCH_WORDS, _FULL_STAGES, _LEAST_ROWS = 1 << 19, 4, 64
# Building the index of pairs takes about as long as visiting each arc so many times.
VISITS_PER_ARC = 16
# Rows, or only their number.
Found: TypeAlias = pa.Table | int


class Search:
    """Several threads may share one, each with its own engine."""

    def __init__(self, route: Route, values: Values) -> None:
        self.route, self.values, self.events = route, values, values.events
        self._scanned = 0
        # Tests that failed on a partial match, which may never become whole. They are tried again on those that do.
        self._put_off: set[Test] = set()

    def below(self, engine: Engine, stage: Stage, batch: Ints, *, only_counts: bool) -> Iterator[Found]:
        """All that comes of a batch that a stage made. A 0 comes now and then, so that the caller can stop."""
        stack = [(stage, iter([batch]))]
        while stack:
            stage, batches = stack[-1]
            if (partials := next(batches, None)) is None:
                stack.pop()
                continue
            yield 0
            if not len(partials := self._admitted(engine, stage, partials)):
                continue
            if stage.ending is not None:
                whole = _kept(partials, self.route.is_whole(self.events, stage, partials) if stage.is_checked else None)
                yield from self._ended(engine, stage.ending, whole, only_counts)
            for onward in self.route.following(stage):
                if only_counts and self._needs_no_rows(onward):
                    yield from (count for count, _ in self._calls(onward, partials, 0))
                else:
                    stack.append((onward, self.extended(onward, partials)))

    def extended(self, stage: Stage, partials: Ints) -> Iterator[Ints]:
        room = min(_batch_rows(stage.slot + 1), _LEAST_ROWS * (1 + len(self.events)))
        return (found[:count] for count, found in self._calls(stage, partials, room))

    def _calls(self, stage: Stage, partials: Ints, room: int) -> Iterator[tuple[int, Ints]]:
        cursor, by = start_cursor(), self._grouping(stage)
        while cursor[PARTIAL] < len(partials):
            interrupt.check()
            by = self._grouping(stage) if cursor[ARC] < 0 else by
            index, found = self.events.index(stage.way, by), np.empty((room, partials.shape[1] + SLOT), np.int64)
            count = extend(partials, cursor, index, stage.near, stage.far, stage.apart, stage.gaps, found)
            self._scanned += int(cursor[VISITS]) * (stage.far != NEW)
            yield count, found

    def _grouping(self, stage: Stage) -> Grouping:
        """An edge between two bound vertices is sought among those of one, until that has cost what an index would."""
        if stage.far == NEW:
            return "nothing" if stage.near == NEW else "vertex"
        pays = self._scanned > VISITS_PER_ARC * len(self.events)
        return "pair" if pays or self.events.has_index(stage.way, "pair") else "vertex"

    def _needs_no_rows(self, stage: Stage) -> bool:
        if not stage.is_countable or stage.ending is None or self._late_tests(stage.ending):
            return False
        return stage.ending.most is None or self.events.are_points

    def _admitted(self, engine: Engine, stage: Stage, partials: Ints) -> Ints:
        partials = with_equalities(stage, partials)
        if stage.is_checked:
            partials = _kept(partials, self.route.goes_on(self.events, stage, partials))
        for test in stage.tests:
            if len(partials) and (self.events.are_points or not test.is_timed):
                try:
                    partials = _kept(partials, self.values.passing(engine, test.predicate, partials, test.places))
                except (DataError, QueryError):
                    self._put_off.add(test)
        return partials

    def _late_tests(self, ending: Ending) -> Sequence[Test]:
        is_open = not self.events.are_points
        late = [test for test in ending.tests if (test.is_timed and is_open) or test in self._put_off]
        return sorted(late, key=lambda test: can_fail(test.predicate))

    def _ended(self, engine: Engine, ending: Ending, partials: Ints, only_counts: bool) -> Iterator[Found]:
        tests, batches = self._late_tests(ending), iter([partials])
        if ending.most is not None and not self.events.are_points:
            last = len(most := ending.most()) - 1
            is_summed = only_counts and not (tests or ending.rivals)
            batches = _at_each_step(self.events, most, partials, last - is_summed)
            if is_summed:
                ranges = (open_steps(self.events, most, batch, last) for batch in batches)
                yield from (sum(np.maximum(0, high - low).tolist()) for low, high in ranges)
                return
        for matches in batches:
            for one, other in ending.rivals:
                same = [ROW] if ending.most is None else [ROW, FIRST]
                differ = matches[:, [one * SLOT + at for at in same]] != matches[:, [other * SLOT + at for at in same]]
                matches = _kept(matches, differ.any(axis=1))
            for test in tests:
                matches = _kept(matches, self.values.passing(engine, test.predicate, matches, test.places))
            yield len(matches) if only_counts or not len(matches) else self.route.table(engine, self.values, matches)


def start_cursor() -> Ints:
    cursor = np.zeros(VISITS + 1, np.int64)
    cursor[ARC] = -1
    return cursor


def with_equalities(stage: Stage, partials: Ints) -> Ints:
    for one, other, is_equal in stage.equalities:
        partials = _kept(partials, (partials[:, one] == partials[:, other]) == is_equal)
    return partials


def _batch_rows(slots: int) -> int:
    return max(_LEAST_ROWS, _BATCH_WORDS * _FULL_STAGES // (SLOT * slots * max(_FULL_STAGES, slots)))


def _kept(partials: Ints, keep: Flags | None) -> Ints:
    return partials if keep is None or keep.all() else np.compress(keep, partials, axis=0)


def open_steps(events: Events, most: Ints, partials: Ints, slot: int) -> tuple[Ints, Ints]:
    """The ranks of the steps that the other slots leave to this one, from the first up to the one after the last."""
    earliest = (partials[:, SLOT + FIRST :: SLOT] - most[slot, 1:]).max(axis=1)
    latest = (partials[:, SLOT + LAST :: SLOT] + most[1:, slot]).min(axis=1)
    return events.steps.rank(earliest), events.steps.rank(latest + 1)


def _at_each_step(events: Events, most: Ints, partials: Ints, slots: int) -> Iterator[Ints]:
    """Matches of rows that last, as matches of their events in the first so many slots.

    The bounds are closed, so where steps are ticks every choice for one slot leads to a match.
    """
    stack = [iter([partials])]
    while stack:
        interrupt.check()
        if (batch := next(stack[-1], None)) is None:
            stack.pop()
        elif len(stack) > slots:
            yield batch
        else:
            stack.append(_at_steps_of(events, most, batch, len(stack)))


def _at_steps_of(events: Events, most: Ints, partials: Ints, slot: int) -> Iterator[Ints]:
    (low, high), room = open_steps(events, most, partials, slot), _batch_rows(len(most))
    while len(waiting := np.flatnonzero(low < high)):
        counts = np.minimum(high[waiting] - low[waiting], room)
        waiting = waiting[: np.searchsorted(np.cumsum(counts), room, "right")]
        until = low[waiting] + counts[: len(waiting)]
        rows, ranks = expand(low[waiting], until)
        batch = partials[waiting if rows is None else waiting[rows]]
        batch[:, slot * SLOT + FIRST] = batch[:, slot * SLOT + LAST] = events.steps.start(ranks)
        low[waiting] = until
        yield batch
