"""What the spelling of a path, a glob or a URL says."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from evograph.algebra.errors import DataError, QueryError

_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/")
_DATA_SUFFIX = re.compile(r"\.[A-Za-z]\w{1,6}$")


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def paths_in(source: object) -> list[str]:
    """The one path or the several that `source` is; none if it is a table."""
    listed: Any = source if isinstance(source, list | tuple) else [source]
    return list(map(os.fspath, listed)) if all(map(is_path, listed)) else []


def scheme_of(path: str) -> str | None:
    scheme = match[1].lower() if (match := _SCHEME.match(path)) else None
    if scheme in ("http", "https", "ftp"):
        raise DataError(f"{path} is on the web; download it first.")
    return scheme


def only_spark_reads(*paths: str) -> bool:
    """URLs such as hdfs://... or s3a://..., which Spark's file systems resolve."""
    schemes = list(map(scheme_of, paths))
    if any(schemes) and not all(schemes):
        raise QueryError("Some paths have a scheme, so Spark reads them, and some do not. Spell them all as URLs.")
    return any(schemes)


def below_common_folder(paths: Sequence[str]) -> list[tuple[str, ...]]:
    """For each path, its fixed part below the folder that all share. A file's own name is left out."""
    fixed = [fixed_part(PurePath(path).parts) for path in paths]
    shared = len(shared_start(fixed))
    return [parts[shared:] if _is_partition(parts[-1:]) else parts[shared:-1] for parts in fixed]


def shared_start(paths: Sequence[Sequence[str]]) -> list[str]:
    """The first parts, as far as all the paths have the same."""
    return [own[0] for own in itertools.takewhile(lambda own: len(set(own)) == 1, zip(*paths, strict=False))]


def _is_partition(last: Sequence[str]) -> bool:
    return any("=" in name and not _DATA_SUFFIX.search(name) for name in last)


def fixed_part(pattern: Sequence[str]) -> tuple[str, ...]:
    """The parts of a glob before the first that has a wildcard."""
    return tuple(itertools.takewhile(lambda part: not re.search(r"[*?\[{]", part), pattern))
