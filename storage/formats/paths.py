"""Which files a path, a folder or a glob names."""

import glob
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from evograph.algebra.errors import DataError, QueryError
from evograph.storage.formats.bytes_in import is_data_file

_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/")
# What the writers of data sets leave beside the data.
_MARKER = re.compile(r"_(SUCCESS|(common_|spark_)?metadata|temporary|delta_log)$|_(committed|started)_")
_DATA_SUFFIX = re.compile(r"\.[A-Za-z]\w{1,6}$")


@dataclass(frozen=True)
class File:
    path: str
    # The folders between the one that was named, or the fixed part of a glob, and the file.
    folders: Sequence[str] = ()

    def under(self, folders: Sequence[str]) -> "File":
        return File(self.path, (*folders, *self.folders))


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def paths_in(source: object) -> list[str]:
    """The one path or the several that `source` is; none if it is a table."""
    listed: Any = source if isinstance(source, list | tuple) else [source]
    return list(map(os.fspath, listed)) if all(map(is_path, listed)) else []


def only_spark_reads(*paths: str) -> bool:
    """URLs such as hdfs://... or s3a://..., which Spark's file systems resolve."""
    schemes = [_SCHEME.match(path) for path in paths]
    for path, scheme in zip(paths, schemes, strict=True):
        if scheme and scheme[1].lower() in ("http", "https", "ftp"):
            raise DataError(f"{path} is on the web; download it first.")
    if any(schemes) and not all(schemes):
        raise QueryError("Some paths have a scheme, so Spark reads them, and some do not. Spell them all as URLs.")
    return any(schemes)


def below_common_folder(paths: Sequence[str]) -> list[tuple[str, ...]]:
    """For each path, its fixed part below the folder that all share. A file's own name is left out."""
    fixed = [fixed_part(PurePath(path).parts) for path in paths]
    shared = sum(1 for _ in itertools.takewhile(lambda parts: len(set(parts)) == 1, zip(*fixed, strict=False)))
    return [parts[shared:] if _is_partition(parts[-1:]) else parts[shared:-1] for parts in fixed]


def _is_partition(last: Sequence[str]) -> bool:
    return any("=" in name and not _DATA_SUFFIX.search(name) for name in last)


def fixed_part(pattern: Sequence[str]) -> tuple[str, ...]:
    """The parts of a glob before the first that has a wildcard."""
    return tuple(itertools.takewhile(lambda part: not re.search(r"[*?\[{]", part), pattern))


def find_files(source: str) -> list[File]:
    path = Path(source).expanduser()
    if path.exists():
        matches, depth = [path], len(path.parts)
    else:
        matches = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        depth = len(fixed_part(path.parts))
    direct = {str(match): match.parts[depth:] for match in matches if not match.is_dir()}
    files = (file for folder in matches if folder.is_dir() for file in folder.rglob("*") if file.is_file())
    return chosen_files(source, direct, ((str(file), file.parts[depth:]) for file in files))


def chosen_files(
    source: str, direct: Mapping[str, Sequence[str]], inside: Iterable[tuple[str, Sequence[str]]]
) -> list[File]:
    """The data files that `source` matches itself; or else those in the folders that it matches, in their order.

    Each path comes with its parts below the fixed part of `source`.
    """

    found = [File(path, tuple(parts[:-1])) for path, parts in direct.items() if not any(map(_MARKER.match, parts))]
    found = found or [File(path, tuple(parts[:-1])) for path, parts in dict(inside).items() if _is_data_path(parts)]
    if not found:
        raise DataError(f"No file matches {source!r}.")
    return sorted(found, key=lambda f: [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", f.path)])


def _is_data_path(parts: Sequence[str]) -> bool:
    return all("=" in folder or is_data_file(folder) for folder in parts[:-1]) and all(map(is_data_file, parts[-1:]))
