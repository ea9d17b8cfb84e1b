"""Kernels: functions on arrays, which run as machine code, or on a small input as the Python that they are.

Starting Numba takes longer than a small query does, and compiling a query's kernels takes many seconds. So both are
costs, which a process pays only once its input is large, or it has spent about as much by doing without.
"""

import functools
import importlib
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from evograph.algebra.errors import EngineError
from evograph.engines import forking, interpreter, interrupt
from evograph.engines.importing import without_collections

F = TypeVar("F", bound=Callable[..., Any])
# A larger table or file is worth compiling for.
_SMALL_ROWS, _SMALL_FILE_BYTES = 150_000, 8 << 20
# The seconds in Python after which a process starts Numba, to load the code that is stored; after which it compiles
# the rest; and after which all processes together have lost as much as compiling would have taken.
_START_SECONDS, _COMPILE_SECONDS, _ALL_PROCESSES_SECONDS = 0.4, 3.0, 10.0
# A call that is quicker than this is never worth compiling for.
_TRIFLE_SECONDS = 0.002


class _Budget:
    spent = 0.0
    has_numba = False
    compilations = 0
    always_compiles = False


def compile_from_now_on() -> None:
    """For measurements, whose warm-up must leave nothing to be compiled."""
    _Budget.always_compiles = True


def count_compilation() -> None:
    _Budget.compilations += 1


def activity() -> tuple[bool, int]:
    """Whether Numba has started, and how often it has compiled. Both take memory."""
    return _Budget.has_numba, _Budget.compilations


def seconds_in_python() -> float:
    """How long kernels have run without being compiled."""
    return _Budget.spent


def expect(rows: int) -> None:
    if rows > _SMALL_ROWS:
        compile_from_now_on()


def expect_file(size: int) -> None:
    """Reading a large file lets go of the GIL, so Numba can start meanwhile."""
    if size > _SMALL_FILE_BYTES and not _Budget.always_compiles:
        compile_from_now_on()
        threading.Thread(target=_start_quietly, name="evograph-numba").start()


def _start_quietly() -> None:
    # The first kernel meets the same error, on a thread that can report it.
    with suppress(Exception):
        _compiler().start_runtime()


def _compiler() -> Any:
    _Budget.has_numba = True
    return _imported_compiler()


@functools.cache
def _imported_compiler() -> Any:
    """An import that Ctrl-C broke off would leave Numba unusable."""
    with without_collections():
        return interrupt.interruptible(functools.partial(importlib.import_module, "evograph.engines.compiler"))


class Kernel:
    """`function` must mean the same to Numba and to Python, or raise in Python; `interpreter` says what that takes."""

    def __init__(self, function: Callable[..., Any], also_from: tuple[str, ...]) -> None:
        functools.update_wrapper(self, function)
        self.function, self._also_from, self._in_use = function, also_from, False
        self.in_numpy: Callable[..., Any] | None = None
        self.wraps_around = False
        self._compiled: Any = None

    def __call__(self, *args: Any) -> Any:
        if not (self._in_use or _Budget.always_compiles):
            if not _Budget.has_numba and (done := self._interpreted(args, _START_SECONDS - _Budget.spent)):
                return done[0]
            if not self._is_stored and (done := self._in_place_of_compiling(args)):
                return done[0]
            self._in_use = True
        if interrupt.is_main_thread() and any(isinstance(arg, np.ndarray) and arg.size > _SMALL_ROWS for arg in args):
            return interrupt.interruptible(functools.partial(self.compiled, *args))
        return self.compiled(*args)

    def _interpreted(self, args: tuple[Any, ...], seconds: float) -> tuple[Any] | None:
        done, taken = interpreter.attempt(self.in_python, args, seconds, is_vectorised=self.in_numpy is not None)
        _Budget.spent += taken
        return done

    def _in_place_of_compiling(self, args: tuple[Any, ...]) -> tuple[Any] | None:
        tally, before = _compiler().tally(), _Budget.spent
        left = min(_COMPILE_SECONDS - before, _ALL_PROCESSES_SECONDS - tally.seconds)
        done = self._interpreted(args, max(left, _TRIFLE_SECONDS))
        if _Budget.spent - before > _TRIFLE_SECONDS:
            tally.add(_Budget.spent - before)
        return done

    @property
    def compiled(self) -> Any:
        """Not a cached property, whose lock a thread that is compiling another kernel would wait for."""
        if self._compiled is None:
            compiler = _compiler()
            with forking.NO_FORK:
                self._compiled = self._compiled or compiler.dispatcher(self.function, self._also_from)
        return self._compiled or self._never_compiled

    def _never_compiled(self, *args: Any) -> Any:
        done, _ = interpreter.attempt(self.in_python, args, math.inf, is_vectorised=True)
        if done is None:
            raise EngineError(f"The kernel {self.function.__name__} needs machine code here. Unset NUMBA_DISABLE_JIT.")
        return done[0]

    @functools.cached_property
    def _is_stored(self) -> bool:
        return bool(_compiler().is_stored(self.compiled))

    @functools.cached_property
    def in_python(self) -> Callable[..., Any]:
        """With the kernels that it calls in Python too."""
        function = self.in_numpy or self.function
        plain = interpreter.plain(function, lambda value: value.in_python if isinstance(value, Kernel) else value)
        return np.errstate(over="ignore")(plain) if self.wraps_around else plain

    @property
    def _numba_type_(self) -> Any:
        """How Numba sees a call from another kernel."""
        return self.compiled._numba_type_

    def __reduce__(self) -> str:
        return self.function.__qualname__


def jit(function: F, *also_from: str) -> F:
    """A kernel. Its stored code is stale once its module, what that imports, or a module of `also_from` changes."""
    return cast(F, Kernel(function, also_from))


def in_numpy(kernel: Callable[..., Any]) -> Callable[[Callable[..., Any]], None]:
    """Give a kernel that most queries run a form in whole-array operations, for where it is not compiled."""
    return functools.partial(setattr, kernel, "in_numpy")


def wraps_around(kernel: F) -> F:
    """For a kernel whose 64-bit words are meant to overflow, as a hash's are."""
    cast(Kernel, kernel).wraps_around = True
    return kernel


@functools.cache
def specialized(driver: F, **kernels: Any) -> F:
    """A kernel made of a copy of `driver`, in which the global names given here stand for these kernels.

    Numba does not keep a function on disk that takes a kernel as an argument.
    """
    copy = FunctionType(driver.__code__, {**driver.__globals__, **kernels})
    names = [f"{kernel.__module__.rpartition('.')[2]}_{kernel.__name__}" for kernel in kernels.values()]
    copy.__qualname__ = "_".join([driver.__qualname__, *names])
    return jit(cast(F, copy), *(kernel.__module__ for kernel in kernels.values()))


def trailing_zeros(word: Any) -> int:
    """Of a word that is not 0. In machine code it is one instruction."""
    return (int(word) & -int(word)).bit_length() - 1
