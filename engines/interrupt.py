"""Stopping work.

Ctrl-C reaches only the main thread, and only while that runs Python. So long work runs on other threads, which look at
a flag now and then.
"""

import contextvars
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import numpy as np

from evograph.algebra.time import Ints

T = TypeVar("T")
# How long work that was given up is waited for, and how often it is told to stop meanwhile.
_GRACE_SECONDS, _REPEAT_SECONDS = 0.25, 0.01
# A signal that the system hands to another thread does not wake the main one.
_WAKE_SECONDS = 0.1


class Stopped(KeyboardInterrupt):
    """Raised in work that was told to stop, by Ctrl-C or by its budget."""


class _Thread(threading.local):
    flag = np.zeros(1, np.int64)


_thread = _Thread()


def stop_flag() -> Ints:
    """One element, which is not 0 once this thread's run is given up. Its result is then never read."""
    return _thread.flag


def obey(flag: Ints) -> None:
    """Make this the flag of the calling thread."""
    _thread.flag = flag


def check() -> None:
    """For Python's loops between kernels."""
    if _thread.flag[0]:
        raise Stopped


def is_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def result_of(future: Future[T]) -> T:
    """Wait in a way that Ctrl-C ends."""
    while not future.done():
        wait([future], _WAKE_SECONDS)
    return future.result()


def interruptible(work: Callable[[], T], stop: Callable[[], object] = lambda: None) -> T:
    """What `work` gives. Ctrl-C raises at once, whatever library it is in, and `stop` then tells it to end."""
    if not is_main_thread():
        return work()
    outcome = Future[T]()
    thread = threading.Thread(target=contextvars.copy_context().run, args=(_settle, outcome, work), name="evograph")
    try:
        thread.start()
        return result_of(outcome)
    except BaseException:
        deadline = time.monotonic() + _GRACE_SECONDS
        while not outcome.done() and time.monotonic() < deadline:
            stop()
            time.sleep(_REPEAT_SECONDS)
        raise
    finally:
        # Or an error and this frame would refer to each other, and keep the work's tables.
        del outcome


def _settle(outcome: Future[T], work: Callable[[], T]) -> None:
    try:
        outcome.set_result(work())
    except BaseException as error:
        outcome.set_exception(error)
        del outcome
