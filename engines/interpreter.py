"""Running a kernel as plain Python, for no longer than it is given.

Numba widens narrow integers and lets words wrap around, where NumPy's scalars overflow. Here an overflow raises, as
does dividing one of Python's own numbers by zero, and the kernel is then run again as machine code. Any other error is
the kernel's own, and is raised: machine code checks no bounds, and would hide it. So a kernel need only avoid what
differs in silence: adding two NumPy booleans, shifting a narrow integer left, mixing uint64 with a signed integer, and
a Python int beyond 64 bits.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

# No pass of a loop in Python is quicker than this, nor an element of a whole-array operation.
_SECONDS_PER_PASS, _SECONDS_PER_ELEMENT = 1e-7, 5e-9


class _OutOfTimeError(Exception):
    """Not a `TimeoutError`, which a user's alarm may raise at any moment."""


class _Running(threading.local):
    deadline = math.inf


_running = _Running()


def _timed_range(*bounds: int) -> range:
    """Nearly every long loop is over a range, or has one inside."""
    passes = range(*bounds)
    if time.perf_counter() + len(passes) * _SECONDS_PER_PASS > _running.deadline:
        raise _OutOfTimeError
    return passes


def plain(function: Callable[..., Any], resolve: Callable[[Any], Any]) -> Callable[..., Any]:
    """A copy for `attempt`, in which each global that it names is replaced as `resolve` says."""
    known = function.__globals__
    names = {name: resolve(known[name]) for name in _names(function.__code__) if name in known}
    return FunctionType(function.__code__, {**known, **names, "range": _timed_range}, None, function.__defaults__)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def attempt(
    function: Callable[..., Any], args: tuple[Any, ...], seconds: float, *, is_vectorised: bool
) -> tuple[tuple[Any] | None, float]:
    """The result, alone in a tuple, or None with the arguments as they were; and the seconds that it took."""
    arrays, started = list(_arrays(args)), time.perf_counter()
    longest = max((array.size for array in arrays), default=0)
    if longest * (_SECONDS_PER_ELEMENT if is_vectorised else _SECONDS_PER_PASS) > seconds:
        return None, 0.0
    # One attempt may lie within another, whose time it shares.
    outer = _running.deadline
    copies, _running.deadline = [array.copy() for array in arrays], min(outer, started + seconds)
    try:
        with np.errstate(over="raise", invalid="ignore", divide="ignore", under="ignore"):
            return (_boxed(function(*args)),), time.perf_counter() - started
    except (_OutOfTimeError, ArithmeticError):
        for array, copy in zip(arrays, copies, strict=True):
            # An input may lie in memory that cannot be written, or that other threads read.
            if array.tobytes() != copy.tobytes():
                array[...] = copy
        return None, time.perf_counter() - started
    finally:
        _running.deadline = outer


def _arrays(value: object) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _arrays(item)


def _boxed(value: Any) -> Any:
    """Machine code gives Python's own numbers."""
    if type(value) is tuple:
        return tuple(map(_boxed, value))
    return value.item() if isinstance(value, np.generic) else value
