"""What makes it safe to fork while other threads run queries.

A child has only the thread that forked, so what another thread held or had half done stays so for ever. A lock that
guards our own state is therefore new in the child, and a fork waits for what cannot be undone: an import, and work
under `NO_FORK`.
"""

import functools
import itertools
import os
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress

# For work under a library's own locks.
NO_FORK = threading.RLock()
_IMPORTERS, _POLL_SECONDS = ("importlib._bootstrap", "_frozen_importlib"), 0.005


def in_child(action: Callable[[], object]) -> None:
    """Have `action` called in every forked child. Windows does not fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def in_this_process(action: Callable[[], object]) -> Callable[[], object]:
    """`action`, for `atexit`. A child inherits its parent's handlers, and must not delete its parent's files."""
    owner = os.getpid()
    return lambda: os.getpid() == owner and action()


class Lock:
    """A lock that is free in a forked child."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        _LOCKS.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        # The child of the thread that held it has a new one.
        with suppress(RuntimeError):
            self._lock.release()


_LOCKS = weakref.WeakSet[Lock]()


def _before() -> None:
    NO_FORK.acquire()
    while _is_importing_elsewhere():
        NO_FORK.release()
        time.sleep(_POLL_SECONDS)
        NO_FORK.acquire()


def _is_importing_elsewhere() -> bool:
    """Whether another thread is in an import that evograph began. A user's own import may be waiting for the child."""
    for thread, innermost in sys._current_frames().items():
        modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(innermost)]
        callers = itertools.dropwhile(lambda name: not name.endswith(_IMPORTERS), modules)
        if thread != threading.get_ident() and any(name.partition(".")[0] == "evograph" for name in callers):
            return True
    return False


def _free_locks() -> None:
    NO_FORK.release()
    for lock in _LOCKS:
        lock._lock = threading.Lock()
    # Until Python 3.12, each cached property has one lock for all instances.
    modules = [module for name, module in sys.modules.items() if name.partition(".")[0] == "evograph"]
    for kind in {value for module in modules for value in vars(module).values() if isinstance(value, type)}:
        for member in vars(kind).values():
            if isinstance(member, functools.cached_property):
                vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=NO_FORK.release, after_in_child=_free_locks)
