"""A GEXF file's path, and its XML as a stream of bytes."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from evograph.algebra.errors import DataError, QueryError

_BLOCK = 1 << 20
# XML allows none before its declaration, and people type it. Moved behind that, it keeps the lines' numbers.
_LEADING_SPACE = re.compile(rb"\A(\xef\xbb\xbf|)(\s+)(<\?xml.*?\?>)")


def local_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise QueryError(f"A GEXF file is named by its path, not by a {type(path).__name__}.")
    if "://" in os.fspath(path):
        raise DataError(f"{path} is a URL, and a GEXF file must be on this machine.")
    return Path(path).expanduser()


def is_gzip(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(".gz")


def blocks(path: Path) -> Iterator[bytes]:
    """The content in pieces, decompressed as the file's name says."""
    try:
        with pa.input_stream(path, "gzip" if is_gzip(path) else "detect") as stream:
            yield _LEADING_SPACE.sub(rb"\1\3\2", stream.read(_BLOCK))
            yield from iter(lambda: stream.read(_BLOCK), b"")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else f"it is damaged or cut short, or misnamed ({error})"
        raise DataError(f"{path} cannot be read: {cause}.") from None
