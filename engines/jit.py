"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from evograph.engines import sources

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use, without the GIL, and keep the machine code on disk where that is allowed.

    Numba stamps stored code with its own file's time alone, yet compiles into it the kernels and
    constants of other files. Here the stamp is a digest of them all.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    # Numba's cache is not public. If it changes, kernels are compiled in each process, and are never stale.
    try:
        kernel = numba.njit(function, cache=True, **options)
        index = kernel._cache._cache_file
        if not hasattr(index, "_source_stamp"):
            raise AttributeError("_source_stamp")
        index._source_stamp = sources.module_digest(function.__module__)
    except (AttributeError, OSError, RuntimeError):
        return cast(F, numba.njit(function, **options))
    with suppress(AttributeError, ImportError):
        _load_without_compiler(kernel._cache)
    return cast(F, kernel)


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
