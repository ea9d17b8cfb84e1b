"""What a source keeps for later queries, such as a layout or an index of its rows.

All of it can be built again, so it is given up freely: the least recently used first when it passes its share of the
memory, everything when a run passes its budget, and a source's own when the source is dropped. No pickle holds any.
"""

import itertools
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from evograph.engines import budget, forking, machine

# Of the budget, or else of the memory that would be free without it, what all sources together may keep.
_KEPT_SHARE = 0.25


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=Sized)


class Kept:
    """One source's values, by key. Neither may refer to the source, or it would outlive its last user."""

    def __init__(self) -> None:
        # Each with the time of its last use.
        self._values: dict[Hashable, tuple[int, Sized]] = {}
        with _lock:
            _all.add(self)

    def __contains__(self, key: Hashable) -> bool:
        return not _switched_off and key in self._values

    def __iter__(self) -> Iterator[Hashable]:
        with _lock:
            return iter([] if _switched_off else list(self._values))

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """What is kept under the key, or else what `build` gives. Threads that both miss it both build it."""
        if _switched_off:
            return build()
        found: Any = self._values.get(key)
        value: T = build() if found is None else found[1]
        spent = budget.current()
        # The files of a run that spills go when it ends.
        if spent is None or not spent.spill.written:
            with _lock:
                self._values[key] = next(_clock), value
            trim(spent.given if spent else None)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()


_all, _lock, _clock = weakref.WeakSet[Kept](), forking.Lock(), itertools.count()
_switched_off = list[object]()


def trim(limit: int | None = None) -> None:
    """Give up what no longer fits. `limit` is the budget of the work at hand, if it has one."""
    with _lock:
        entries = [(used, value.nbytes, own, key) for own in _all for key, (used, value) in own._values.items()]
        if not entries:
            return
        available = machine.free_memory() + sum(size for _, size, _, _ in entries)
        room = _KEPT_SHARE * min(available, limit or budget.stated() or available)
        for _, size, own, key in sorted(entries, key=lambda entry: -entry[0]):
            if size <= room:
                room -= size
            else:
                del own._values[key]


def release_all() -> int:
    """Give up everything. Returns the bytes that it had."""
    with _lock:
        size = sum(value.nbytes for own in _all for _, value in own._values.values())
        for own in _all:
            own._values.clear()
    return size


@contextmanager
def switched_off() -> Iterator[None]:
    """Meanwhile all threads price and run plans as if nothing were kept, and keep nothing. That times them cold."""
    _switched_off.append(None)
    try:
        yield
    finally:
        _switched_off.pop()
