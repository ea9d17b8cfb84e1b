"""Which files a path, a folder, a glob or an object store's URL names, and which of them are passed over."""

import glob
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from evograph.algebra.errors import DataError
from evograph.storage import diagnose
from evograph.storage.paths import fixed_part, scheme_of
from evograph.storage.record import Remark

# For each scheme that fsspec opens, the extra that installs its library.
OBJECT_STORES = {"s3": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure", "abfss": "azure"}
STORE_ADVICE = "Check the URL, and give the store's endpoint and credentials with storage_options=."
DELTA_LOG = "_delta_log"
_APPENDED = "appended-[0-9]*-????????-????????.parquet"
# Folders in which a log says which of the files count.
_LOGS = {
    DELTA_LOG: "a Delta table",
    "_spark_metadata": "the output of a Spark stream",
    ".hoodie": "a Hudi table",
    "metadata/*.metadata.json": "an Iceberg table",
    _APPENDED: "an archive that was appended to",
}
_OPENING = {DELTA_LOG: "Give its folder to the loader", _APPENDED: "Give the archive's folder to read_parquet"}
_INSIDE_TABLE = re.compile(r"(^|[^/:][/\\])(data|[^/\\]*=[^/\\]*)$")
# What programs leave beside the data, and the notes that come with a data set. None of them holds rows.
_MARKER = re.compile(
    r"_(SUCCESS|(common_)?metadata|temporary)|_(committed|started)_.*|__MACOSX|\.DS_Store|\._.*|\.git\w*|\..*\.crc"
    r"|Thumbs\.db|desktop\.ini|~\$.*|.*_\$folder\$"
)
_NOTES = re.compile(r"(readme|licen[sc]e(-[a-z]+)?)(\.(txt|md|rst|html|pdf))?|readme.*\.(md|rst|html|pdf)", re.I)
_MAYBE_NOTES = re.compile(
    r"(?!.*\.([ct]sv|jsonl?|parquet|xlsx)\b)((?i:readme)|LICEN[SC]E).*|meta\.(json|ya?ml|txt|xml|md)"
)
_NAMED = 20

# Paths, each with its parts below the folder that was named, or below the fixed part of a glob.
Entries = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class File:
    path: str
    # The folders between the one that was named, or the fixed part of a glob, and the file.
    folders: Sequence[str] = ()
    # It is the folder of a Delta table.
    is_delta: bool = False
    # The fsspec file system that has it, unless it is on this machine or Spark reads it.
    store: Any = field(default=None, compare=False)

    def under(self, folders: Sequence[str]) -> "File":
        return replace(self, folders=(*folders, *self.folders))


@dataclass(frozen=True)
class Listing:
    files: Sequence[File]
    # They name the files that were passed over.
    remarks: Sequence[Remark]


def list_files(source: str, storage_options: Mapping[str, Any] | None) -> Listing:
    return _in_store(source, storage_options or {}) if scheme_of(source) else _on_disk(source)


def _on_disk(source: str) -> Listing:
    """Importing fsspec would add a tenth to the time of a small script."""
    path = Path(source).expanduser()
    with diagnose.reading(source, "cannot be read"):
        is_literal = path.exists()
        matches = [path] if is_literal else list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        depth = len(path.parts if is_literal else fixed_part(path.parts))
        direct = {str(match): match.parts[depth:] for match in matches if not match.is_dir()}
        below = (entry for folder in matches if folder.is_dir() for entry in _entries(folder))
        # A link to a folder is not followed, and so counts as hidden.
        inside = {str(entry): (*entry.parts[depth:], *["."] * entry.is_dir()) for entry in below}
    return chosen(source, direct, inside, lambda folder, pattern: any(Path(folder).glob(pattern)))


def _entries(folder: Path) -> Iterable[Path]:
    """All below it but folders. One that may not be read is an error, where `rglob` would pass over it."""
    for entry in folder.iterdir():
        yield from _entries(entry) if entry.is_dir() and not entry.is_symlink() else [entry]


def in_object_store(path: str) -> bool:
    return scheme_of(path) in OBJECT_STORES


def open_store(url: str, storage_options: Mapping[str, Any]) -> tuple[Any, str]:
    """The fsspec file system of an object store, and the path in it."""
    extra = OBJECT_STORES[str(scheme_of(url))]
    try:
        # A shared instance would remember an earlier listing.
        store, path = diagnose.imported("fsspec", url, extra).url_to_fs(
            url, **{**storage_options, "skip_instance_cache": True}
        )
    except ImportError:
        raise diagnose.missing_extra(url, extra) from None
    return store, path


def _in_store(source: str, storage_options: Mapping[str, Any]) -> Listing:
    scheme = str(scheme_of(source))
    with diagnose.reading(source, "cannot be read", STORE_ADVICE):
        store, path = open_store(source, storage_options)
        parts = path.rstrip("/").split("/")
        depth = len(fixed_part(parts)) if glob.has_magic(path) and not store.exists(path) else len(parts)
        matches = store.glob(path, detail=True) if depth < len(parts) else {path: {"type": "directory"}}
        folders = [name for name, about in matches.items() if about["type"] == "directory"]
        below = {name for folder in folders for name in store.find(folder)}
        direct = matches.keys() - folders | below & {path}

        def entries(names: Iterable[str]) -> Entries:
            return {f"{scheme}://{name}": name.split("/")[depth:] for name in names if not name.endswith("/")}

        found = chosen(source, entries(direct), entries(below), partial(_holds, store))
    return replace(found, files=[replace(file, store=store) for file in found.files])


def _holds(store: Any, folder: str, pattern: str) -> bool:
    """Credentials may reach no further than the folder that was named."""
    with suppress(PermissionError):
        return bool(store.glob(f"{folder}/{pattern}"))
    return False


def chosen(source: str, direct: Entries, inside: Entries, holds: Callable[[str, str], bool]) -> Listing:
    """The files that `source` matches itself; or else the data files in the folders that it matches, in their order.

    `holds` tells whether a pattern matches anything in a folder.
    """
    entries = {**inside, **direct}
    tables = _delta_tables(source, entries, direct.keys(), holds)
    entries = {path: parts for path, parts in entries.items() if not any(_lies_in(path, t.path) for t in tables)}
    matched = {path for path in direct.keys() & entries.keys() if not any(map(_MARKER.fullmatch, entries[path]))}
    files, passed, all_parts = list(tables), dict[str, bool](), set(map(tuple, entries.values()))
    for path, parts in entries.items():
        left_out = None if path in matched else _passed_over(parts, all_parts)
        if left_out or (matched and path not in matched):
            passed.update([left_out or ("/".join(parts), True)])
        else:
            files.append(File(path, tuple(parts[:-1])))
    remarks = _naming(source, passed)
    if not files:
        raise DataError(" ".join([f"No file matches {source!r}.", *map(str, remarks)]))
    files.sort(key=lambda file: [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", file.path)])
    return Listing(files, remarks)


def _passed_over(parts: Sequence[str], all_parts: set[tuple[str, ...]]) -> tuple[str, bool] | None:
    """The name of the file or folder that is left out, if one is, and whether it may hold rows."""
    for at, part in enumerate(parts, 1):
        is_last, name = at == len(parts), "/".join(parts[:at]).removesuffix("/.")
        kind, _, rest = part.partition(".")
        is_konects = kind in ("meta", "README") and (*parts[:-1], f"out.{rest}") in all_parts
        if _MARKER.fullmatch(part) or (is_last and (is_konects or _NOTES.fullmatch(part))):
            return name, False
        if (part.startswith((".", "_")) and (is_last or "=" not in part)) or (is_last and _MAYBE_NOTES.fullmatch(part)):
            return name, True
    return None


def _naming(source: str, passed: Mapping[str, bool]) -> list[Remark]:
    """Checksums go unnamed, since Hadoop hides them."""
    remarks = []
    for warns, advice in ((False, ""), (True, ". Name the files to read, in a list or with a glob.")):
        if names := sorted(name for name in passed if passed[name] == warns and not name.endswith(".crc")):
            listed = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
            remarks.append(Remark(source, f": passed over {listed}{advice}", warns=warns))
    return remarks


def _delta_tables(
    source: str, entries: Entries, matched: Collection[str], holds: Callable[[str, str], bool]
) -> list[File]:
    """Those among the entries. Other files that a log governs are refused, since some may hold deleted rows."""
    tables, folders = dict[str, File](), set[str]()
    for path, parts in entries.items():
        if DELTA_LOG in parts:
            root = _above(path, len(parts) - parts.index(DELTA_LOG))
            tables[root] = File(root or ".", tuple(parts[: parts.index(DELTA_LOG)]), is_delta=True)
        elif parts and (_is_in_log(parts) or path.endswith(".parquet") or parts[-1].startswith("part-")):
            # A folder's listing shows the logs below it. One may lie above a partition, or Iceberg's folder of data.
            top = len(parts)
            while _INSIDE_TABLE.search(_above(path, top)):
                top += 1
            lowest = 1 if path in matched or _is_in_log(parts) else len(parts)
            folders.update(_above(path, level) for level in range(lowest, top + 1))
    for folder in sorted(folders - tables.keys()):
        if "=" not in PurePath(folder).name and not any(_lies_in(folder, root) for root in tables):
            for log in (log for log in _LOGS if holds(folder or ".", log)):
                advice = _OPENING.get(log, "Read it with Spark or its own library, and give that to the loader")
                raise DataError(f"{source} has files of {_LOGS[log]}, {folder}, whose log says which count. {advice}.")
    return list(tables.values())


def _is_in_log(parts: Sequence[str]) -> bool:
    return bool(_LOGS.keys() & parts) or parts[-1].endswith(".metadata.json")


def _above(path: str, levels: int) -> str:
    return re.sub(rf"(?:(?:^|[/\\])[^/\\]*){{{levels}}}$", "", path)


def _lies_in(path: str, folder: str) -> bool:
    return folder in ("", ".") or path.startswith((f"{folder}/", f"{folder}\\"))
