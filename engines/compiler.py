"""Compiling kernels with Numba. This is imported when the first kernel is to run as machine code."""

import functools
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.cpython.unsafe import numbers
from numba.extending import overload

from evograph.algebra import versions
from evograph.engines import forking, interrupt, jit, sources
from evograph.engines.kernel_cache import KernelCache

versions.require("numba", numba.__version__)
_NOTICE = "evograph: compiling kernels, which later runs reuse. `evograph compile` does it all ahead of time."
_NOTICE_SECONDS = 2.0


def _trailing_zeros(word: Any) -> Callable[[Any], Any]:
    def counted(word: Any) -> Any:
        return numbers.trailing_zeros(word)

    return counted


overload(jit.trailing_zeros)(_trailing_zeros)


class _Compilations(event.Listener):  # type: ignore[misc]
    """Counts them, and tells a terminal once they have taken a while. One may lie within another."""

    _depth, _seconds, _started = 0, 0.0, 0.0
    _timer: threading.Timer | None = None

    def on_start(self, _: object) -> None:
        jit.count_compilation()
        self._depth += 1
        if self._depth == 1 and self._seconds < _NOTICE_SECONDS and sys.stderr is not None and sys.stderr.isatty():
            self._started, self._timer = time.monotonic(), threading.Timer(_NOTICE_SECONDS - self._seconds, self._tell)
            self._timer.start()

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth and self._timer is not None:
            self._timer.cancel()
            self._timer.join()
            self._seconds, self._timer = self._seconds + time.monotonic() - self._started, None

    def _tell(self) -> None:
        self._seconds = math.inf
        # It may be drawn over a progress bar.
        print(f"\r{_NOTICE}", file=sys.stderr, flush=True)


_compilations = _Compilations()
event.register("numba:compile", _compilations)


@contextmanager
def unannounced() -> Iterator[None]:
    """For a caller that shows the progress of compiling itself."""
    before, _compilations._seconds = _compilations._seconds, math.inf
    try:
        yield
    finally:
        _compilations._seconds = before


def start_runtime() -> None:
    """Do now what the first call of a kernel would: set up LLVM, and import what telling an array's type takes."""
    with forking.NO_FORK, global_compiler_lock:
        rtsys.initialize(registry.cpu_target.target_context)
        numba.typeof(np.empty(0))


def dispatcher(function: Callable[..., Any], also_from: tuple[str, ...]) -> Any:
    """Compile on first use, without the GIL, and keep the machine code on disk. None if Numba is switched off.

    Numba stamps stored code with its own file's time alone, yet compiles into it the kernels and
    constants of other files. Here the stamp is a digest of them all, and of the modules `also_from`.
    """
    if numba.config.DISABLE_JIT:
        return None
    with forking.NO_FORK:
        kernel = numba.njit(function, nogil=True, error_model="numpy")
    # Without the source, or a folder that can be written, a kernel is compiled in each process.
    with suppress(OSError, RuntimeError):
        kernel._cache = KernelCache(function, "".join(map(sources.module_digest, (function.__module__, *also_from))))
    kernel._compile_for_args = functools.partial(_compile, kernel._compile_for_args)
    return kernel


def _compile(compile_for: Callable[..., Any], *args: Any) -> Any:
    """Away from the main thread, since LLVM calls back into Python, where Ctrl-C would be swallowed."""

    def work() -> Any:
        with forking.NO_FORK:
            return compile_for(*args)

    return interrupt.interruptible(work)


def is_stored(kernel: Any) -> bool:
    cache = getattr(kernel, "_cache", None)
    return isinstance(cache, KernelCache) and cache.has_code()


def failure_to_store() -> str | None:
    return KernelCache.failure


class Tally:
    """The seconds that all processes have spent on kernels for want of compiling them. It lies beside stored code."""

    def __init__(self, path: Path | None) -> None:
        self._path, self.seconds = path, 0.0
        with suppress(OSError, ValueError):
            self.seconds = float(path.read_text()) if path else 0.0

    def add(self, seconds: float) -> None:
        """Processes may overwrite each other's, which only puts compiling off."""
        self.seconds += seconds
        if self._path:
            with suppress(OSError):
                self._path.write_text(f"{self.seconds:.3f}")


@functools.cache
def tally() -> Tally:
    place = folder()
    return Tally(place and place / "seconds-uncompiled.txt")


def folder() -> Path | None:
    """Where this package's machine code is stored, if anywhere."""
    cache = getattr(dispatcher(_trailing_zeros, ()), "_cache", None)
    return Path(cache.cache_path) if isinstance(cache, KernelCache) else None
