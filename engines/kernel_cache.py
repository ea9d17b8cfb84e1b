"""Numba's store of machine code, made so that whatever is wrong with it costs a compilation and no more.

None of these classes of Numba's is public, which is why its version is bounded.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Code counts only if it was stored under the same `stamp`."""

    # Why some kernel's code could not be stored, if that has happened.
    failure: str | None = None

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def has_code(self) -> bool:
        return bool(self._cache_file._load_index())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba sets up its whole compiler first, which takes longer than most queries do.

        Stored machine code needs only the runtime. After a miss, the compiler sets itself up.
        """
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            self._save_overload(signature, code)
        except OSError as error:
            KernelCache.failure = error.strerror or str(error)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each file of code holds its own checksum, and says what it is for.

    Numba writes the index first. So after a full disk, or two writers at once, an entry can name another's code.
    """

    def save(self, key: Any, code: Any) -> None:
        content = self._dump((self._version, self._source_stamp, key, self._dump(code)))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        # A damaged pickle can raise anything.
        with suppress(Exception):
            checksum, content = super().load(key)
            if hashlib.sha256(content).digest() == checksum:
                *purpose, code = pickle.loads(content)
                if purpose == [self._version, self._source_stamp, key]:
                    return pickle.loads(code)
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}
