"""The one way in which kernels are compiled."""

import functools
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from evograph.engines import sources

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F, *also_from: str) -> F:
    """Compile on first use, without the GIL, and keep the machine code on disk where that is allowed.

    Numba stamps stored code with its own file's time alone, yet compiles into it the kernels and
    constants of other files. Here the stamp is a digest of them all, and of the modules `also_from`.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    # Numba's cache is not public. If it changes, kernels are compiled in each process, and are never stale.
    try:
        kernel = numba.njit(function, cache=True, **options)
        index = kernel._cache._cache_file
        if not hasattr(index, "_source_stamp"):
            raise AttributeError("_source_stamp")
        index._source_stamp = "".join(map(sources.module_digest, (function.__module__, *also_from)))
    except (AttributeError, OSError, RuntimeError):
        return cast(F, numba.njit(function, **options))
    with suppress(AttributeError, ImportError):
        _load_without_compiler(kernel._cache)
    return cast(F, kernel)


@functools.cache
def specialized(driver: F, **kernels: Any) -> F:
    """Compile a copy of `driver` in which the global names given here stand for these kernels.

    Numba does not keep a function on disk that takes a kernel as an argument.
    """
    copy = FunctionType(driver.__code__, {**driver.__globals__, **kernels})
    names = [f"{kernel.__module__.rpartition('.')[2]}_{kernel.__name__}" for kernel in kernels.values()]
    copy.__qualname__ = "_".join([driver.__qualname__, *names])
    return jit(cast(F, copy), *(kernel.__module__ for kernel in kernels.values()))


def _load_without_compiler(cache: Any) -> None:
    """Numba sets up its whole compiler before it reads its cache, which takes longer than most queries do.

    Stored machine code needs only the runtime. After a miss, the compiler sets itself up.
    """
    from numba.core.runtime import rtsys

    start_runtime, read = rtsys.initialize, cache._load_overload

    def load(signature: Any, context: Any) -> Any:
        start_runtime(context)
        with suppress(OSError):
            return read(signature, context)
        return None

    cache.load_overload = load
