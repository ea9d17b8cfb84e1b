"""A memory budget that is enforced: on what a run adds to the process, as the system counts it.

Code that knows how much it is about to allocate claims that first. For all else a thread watches the process, and
stops the run while a fifth of the budget is left.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import psutil
import pyarrow as pa

from evograph.algebra.errors import LimitError, warning_once
from evograph.engines import forking, jit, machine
from evograph.engines.interrupt import Stopped, interruptible
from evograph.engines.spill import Spill

T = TypeVar("T")
# Less than this is within the reserve, and is not worth a look at the process.
_TRIFLE_BYTES = 1 << 22
# What any run may take, for libraries that it is the first to import; and more, if it starts Numba or compiles.
_LEAST_BYTES, _NUMBA_BYTES, _COMPILER_BYTES = 96e6, 150e6, 300e6
# Of the machine's free memory, what a run may take; and of a budget, what the pages of spilled tables may.
_MACHINE_SHARE, _MAPPED_SHARE = 0.9, 0.1
# The watcher looks again before memory that is filled at this rate could reach the ceiling.
_FILLED_PER_SECOND, _SHORTEST_WAIT, _LONGEST_WAIT = 8e9, 0.001, 0.05


class OverBudgetError(LimitError):
    """A step does not fit as a whole. It may in parts."""


class Budget:
    """`limit` is in bytes. Without one, a run may take what the machine has free.

    The system cannot tell whose memory is whose, so a run's ceiling rises by the share of each other run while that
    lasts, and afterwards by what it `keeps`. A share is a limit, or else what is `expected` and what has been claimed.
    """

    def __init__(self, limit: int | None, expected: float = math.inf) -> None:
        self._process, self._numba = psutil.Process(), jit.activity()
        memory = self._process.memory_info()
        self._before, self._mapped_before = memory.rss, getattr(memory, "shared", 0)
        self._arrow_before = pa.total_allocated_bytes()
        self._free = _MACHINE_SHARE * machine.free_memory()
        self.given, self.limit = limit, limit or max(self._free, _LEAST_BYTES)
        self._own = machine.USABLE_SHARE * limit if limit else self._free
        self._share, self._kept_by_others = limit or expected, 0.0
        self._narrowed, self._claims = math.inf, dict[int, float]()
        self.peak, self.keeps, self.spill = 0.0, 0.0, Spill()
        # Each is called, from another thread, whenever the process is over the ceiling or the run was abandoned.
        self.stoppers = set[Callable[[], object]]()
        self.is_abandoned = False

    @property
    def ceiling(self) -> float:
        started, compiled = (now != before for now, before in zip(jit.activity(), self._numba, strict=True))
        least = _LEAST_BYTES + started * _NUMBA_BYTES + compiled * _COMPILER_BYTES
        others = self._kept_by_others + sum(other._share for other in list(_running) if other is not self)
        return max(min(max(self._own, least) + others, self._free, self._narrowed), least)

    def used(self) -> float:
        used = float(self._process.memory_info().rss - self._before)
        self.peak = max(self.peak, used)
        return used

    def _needed(self) -> float:
        """What is used, less the pages of spilled tables, which other threads may have read again already."""
        memory = self._process.memory_info()
        used = float(memory.rss - self._before)
        if not self.spill.written:
            return used
        if hasattr(memory, "shared"):
            return used - max(0, int(memory.shared) - int(self._mapped_before))
        # Only Linux counts those pages. They are at most what is spilled, and none of them is in Arrow's pool.
        return max(used - self.spill.size, min(used, float(pa.total_allocated_bytes() - self._arrow_before)))

    def release(self) -> None:
        self.spill.forget_pages()
        machine.release_free_memory()

    def claim(self, size: float, *, for_task: bool = False) -> None:
        """Refuse unless so many more bytes fit. A task's claim holds until it is `settled`."""
        if self.is_abandoned:
            raise Stopped
        thread = threading.get_ident()
        wanted = size + sum(claimed for other, claimed in list(self._claims.items()) if other != thread)
        if (total := self.used() + wanted) > self.ceiling:
            self.release()
            if (total := self._needed() + wanted) > self.ceiling:
                raise self.exceeded(total)
        if not self.given:
            self._share = max(self._share, total)
        if for_task:
            self._claims[thread] = size

    def settled(self) -> None:
        self._claims.pop(threading.get_ident(), None)

    def exceeded(self, needed: float = 0.0) -> OverBudgetError:
        amount = f"at least {machine.show_bytes(needed)}" if needed > self.limit else "more memory than is left"
        return OverBudgetError(f"A step needs {amount}; the budget is {machine.show_bytes(self.limit)}.")

    @contextmanager
    def with_room_to_double(self) -> Iterator[None]:
        """For kernels whose output grows by doubling, which nothing can interrupt."""
        self._narrowed = (self.used() + self.ceiling / machine.USABLE_SHARE) / 2
        try:
            yield
        finally:
            self._narrowed = math.inf

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Meanwhile this thread's claims are on the budget, and so is each local engine that it opens."""
        finished = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(finished,), name="evograph-budget", daemon=True)
        try:
            _running.add(self)
            watcher.start()
            with spending(self, is_task=False):
                yield
        finally:
            finished.set()
            with _leaving:
                for other in list(_running):
                    other._kept_by_others += self.keeps
                _running.discard(self)
        watcher.join()

    def run(self, work: Callable[[], T]) -> T:
        """What `work` gives, with the budget enforced, and in such a way that Ctrl-C raises at once."""

        def within() -> T:
            with self.enforced():
                return work()

        # A warning is to point at the caller's line.
        with warning_once():
            return interruptible(within, self._abandon)

    @contextmanager
    def refusing(self, what: str, advice: str) -> Iterator[None]:
        """For work that cannot be done in parts."""
        try:
            yield
        except OverBudgetError:
            limit = "the memory budget of" if self.given else "the free memory,"
            raise LimitError(f"{what} needs more than {limit} {machine.show_bytes(self.limit)}. {advice}") from None

    def _abandon(self) -> None:
        self.is_abandoned = True
        self._stop()

    def _stop(self) -> None:
        for stop in list(self.stoppers):
            stop()

    def _watch(self, finished: threading.Event) -> None:
        room = self.ceiling
        while not finished.wait(min(_LONGEST_WAIT, max(_SHORTEST_WAIT, room / _FILLED_PER_SECOND))):
            if (used := self.used()) - self._needed() > _MAPPED_SHARE * self.ceiling:
                self.spill.forget_pages()
            if used > self.ceiling:
                self.release()
            if self.is_abandoned or (used > self.ceiling and self._needed() > self.ceiling):
                self._stop()
            # Pages of a file come in much faster than new ones are filled.
            room = 0.0 if self.spill.written else self.ceiling - used


class _Thread(threading.local):
    budget: Budget | None = None
    is_task = False


_thread, _running, _leaving = _Thread(), set[Budget](), forking.Lock()


def _forget_parents_runs() -> None:
    _running.clear()
    _thread.budget = None


forking.in_child(_forget_parents_runs)


def stated(memory: object = None) -> int | None:
    """The bytes that a caller's `memory=` allows, or else `$EVOGRAPH_MEMORY`."""
    given = os.environ.get("EVOGRAPH_MEMORY") or None if memory is None else memory
    return None if given is None else machine.parse_memory(given)


def current() -> Budget | None:
    """The budget that the calling thread spends."""
    return _thread.budget


@contextmanager
def spending(budget: Budget | None, *, is_task: bool) -> Iterator[None]:
    """Meanwhile the calling thread's claims are on this budget."""
    before = _thread.budget, _thread.is_task
    _thread.budget, _thread.is_task = budget, is_task
    try:
        yield
    finally:
        _thread.budget, _thread.is_task = before
        if budget is not None:
            budget.settled()


def claim(size: float) -> None:
    """Call this before allocating so many bytes. Outside a run, the limit is the machine's free memory."""
    if size <= _TRIFLE_BYTES:
        return
    if _thread.budget is not None:
        _thread.budget.claim(size, for_task=_thread.is_task)
    elif size > 1e9 and size > (free := machine.free_memory()):
        raise LimitError(
            f"A step needs about {machine.show_bytes(size)}; the limit is the free memory, {machine.show_bytes(free)}. "
            "Use a coarser resolution, wider windows or steps, or a slice."
        )
