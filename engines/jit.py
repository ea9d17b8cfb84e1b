"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use, without the GIL, and keep the machine code on disk where that is allowed.

    Numba notices a change only in a kernel's own file: after editing a kernel that another file
    calls, clear the cache (`make clean`).
    """
    try:
        kernel = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))
    # Numba's cache is not public. If it changes, kernels only load more slowly.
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
