"""Finding and opening files through Spark's readers, which have the session's file systems and credentials."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import functions as sf

from evograph.engines import spark_session
from evograph.engines.spark_errors import translated_errors
from evograph.storage.hadoop_files import HadoopFiles
from evograph.storage.paths import fixed_part
from evograph.storage.sources import DELTA_LOG, Listing, chosen

_FILE_PATH = "_metadata.file_path"
# Whatever the session says, no file is passed over, no page goes unchecked, and no date is shifted.
_STRICT = {
    "ignoreCorruptFiles": "false",
    "ignoreMissingFiles": "false",
    "recursiveFileLookup": "true",
    "parquet.page.verify-checksum.enabled": "true",
    "datetimeRebaseMode": "CORRECTED",
    "int96RebaseMode": "CORRECTED",
}


class Listed(NamedTuple):
    size: int
    # As `file_key` gives it.
    key: int


def file_key() -> Any:
    """A column that tells each row's file. Its URL would be larger than the row."""
    return sf.xxhash64(_FILE_PATH)


def reader(session: Any, format_: str) -> Any:
    return session.read.format(format_).options(**_STRICT)


def load(session: Any, format_: str, urls: Iterable[str], schema: Any = None, **options: str) -> Any:
    """Exactly these files."""
    return reader(session, format_).options(**options).load([escaped(url) for url in urls], schema=schema)


def escaped(url: str) -> str:
    return re.sub(r"[*?\[\]{}\\]", r"\\\g<0>", url)


def url_of(encoded: str) -> str:
    """One spelling for the several in which Spark reports a file."""
    return _with_slashes(unquote(encoded))


def _with_slashes(url: str) -> str:
    return re.sub(r"^([^:/]+):/(?!/)", r"\1:///", url)


def listing(session: Any, pattern: str) -> dict[str, Listed] | None:
    """The files that a Hadoop glob matches and those below them, less hidden ones; None if it matches nothing."""
    with translated_errors():
        try:
            files = reader(session, "binaryFile").load(pattern)
            # An empty file is listed, but gives no row.
            found = {url: Listed(0, hash(url)) for url in map(url_of, files.inputFiles())}
        except AnalysisException as error:
            if error.getCondition() == "PATH_NOT_FOUND":
                return None
            raise
        rows = files.select(_FILE_PATH, "length", file_key()).collect()
        return found | {url_of(path): Listed(size, key) for path, size, key in rows}


def list_files(session: Any, source: str) -> tuple[Listing, dict[str, Listed]]:
    """As `sources.list_files` for a URL. A name is taken as it stands, then as `Path.as_uri` spells it."""
    url = _with_slashes(source).rstrip("/")
    found, pattern, hadoops = None, [], url
    for literal in dict.fromkeys([url, unquote(url)]):
        if (found := listing(session, escaped(literal))) is not None:
            pattern, hadoops = parts_of(literal), escaped(literal)
            break
    is_literal = found is not None
    if not is_literal and escaped(url) != url:
        # Hadoop has no **, and its sets are negated by ^.
        hadoops = url.partition("/**")[0].replace("[!", "[^")
        found, pattern = listing(session, hadoops), parts_of(url)
    found, depth = found or {}, len(pattern) if is_literal else len(fixed_part(pattern))
    levels = max((len(parts_of(path)) for path in found), default=0) - len(parts_of(hadoops))
    # The names that Spark's readers pass over. A Connect server tells only whether one that is asked for is there.
    if not spark_session.is_connect(session):
        hidden = [path for level in range(levels) for path in _hadoop_glob(session, f"{hadoops}{'/*' * level}/[._]*")]
    else:
        hidden = [f"{literal}/{DELTA_LOG}"] if is_literal and levels > 0 and _holds(session, literal, DELTA_LOG) else []
    below = {path: parts_of(path)[depth:] for path in [*found, *hidden]}
    if "**" in pattern:
        direct, inside = [path for path in found if _matches(parts_of(path), pattern)], {}
    else:
        direct, inside = [path for path in found if len(parts_of(path)) == len(pattern)], below
    return chosen(source, {path: below[path] for path in direct}, inside, partial(_holds, session)), found


def _hadoop_glob(session: Any, pattern: str) -> list[str]:
    with translated_errors():
        return [_with_slashes(url) for url in HadoopFiles(session).glob(pattern)]


def _holds(session: Any, folder: str, pattern: str) -> bool:
    pattern = f"{escaped(folder)}/{pattern}"
    if spark_session.is_connect(session):
        return listing(session, pattern) is not None
    return bool(_hadoop_glob(session, pattern))


def parts_of(url: str) -> list[str]:
    """Without the scheme and the host, which Hadoop may fill in."""
    parts: list[str] = []
    for part in url.split("/")[3:]:
        parts = parts[:-1] if part == ".." else parts if part in ("", ".") else [*parts, part]
    return parts


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    if not parts or not pattern:
        return not parts and not pattern
    if pattern[0] == "**":
        return len(pattern) == 1 or _matches(parts, pattern[1:]) or _matches(parts[1:], pattern)
    return fnmatch.fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"
