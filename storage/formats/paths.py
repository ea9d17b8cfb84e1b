"""Which files a path, a folder or a glob names, and what their folders' names say."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from evograph.algebra.errors import DataError, QueryError
from evograph.storage.formats.bytes_in import is_data_file

_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/")


@dataclass(frozen=True)
class File:
    path: str
    # The folders between the one that was named and the file.
    folders: Sequence[str] = ()

    @property
    def partitions(self) -> dict[str, str | None]:
        """The columns that Spark and Hive keep in folder names, as in year=2010/part-0.parquet."""
        pairs = (map(unquote, folder.partition("=")) for folder in self.folders)
        return {name: None if text == "__HIVE_DEFAULT_PARTITION__" else text for name, equals, text in pairs if equals}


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


def find_files(source: str) -> list[File]:
    path = Path(source).expanduser()
    matches = [path] if path.exists() else list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    direct = [str(match) for match in matches if not match.is_dir()]
    inside = [
        (str(file), file.relative_to(folder).parts)
        for folder in ([] if direct else matches)
        for file in folder.rglob("*")
        if file.is_file()
    ]
    return chosen_files(source, direct, inside)


def chosen_files(source: str, direct: Sequence[str], inside: Sequence[tuple[str, Sequence[str]]]) -> list[File]:
    """The files that `source` matches itself; or else the data files in the folders that it matches, in their order.

    `inside` has those folders' files, each with its path's parts below its folder.
    """
    found = [File(path) for path in direct] or [
        File(path, tuple(parts[:-1])) for path, parts in dict(inside).items() if all(map(is_data_file, parts))
    ]
    if not found:
        raise DataError(f"No file matches {source!r}.")
    return sorted(found, key=lambda f: [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", f.path)])
