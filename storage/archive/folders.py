"""The few file operations that an archive needs, on this machine or through Spark's file systems."""

import os
import re
import shutil
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote

from evograph.engines import spark_session
from evograph.storage import writing
from evograph.storage.paths import only_spark_reads


class Files(Protocol):
    """Paths are joined with '/'. Failures are OSErrors."""

    session: Any | None

    def listing(self, path: str) -> dict[str, int] | None:
        """The names and sizes in a folder; None if nothing is there, and {"": size} for a file."""

    def read(self, path: str) -> bytes: ...

    def write(self, path: str, data: bytes) -> None: ...

    def make_folder(self, path: str, *, private: bool = False) -> None:
        """With those above it. A `private` one is closed to other users, unless Spark's executors may be such."""

    def copy_access(self, model: str, path: str) -> None:
        """Give a file the permissions of another, as far as the file system has any."""

    def move(self, path: str, target: str) -> None:
        """In one step, replacing a file, and only once the content is on disk."""

    def delete(self, path: str) -> None: ...

    def url(self, path: str) -> str: ...


def files_for(path: str | os.PathLike[str]) -> tuple[Files, str]:
    text = os.fspath(path)
    if not only_spark_reads(text):
        return LocalFiles(), Path(text).expanduser().resolve().as_posix()
    session = spark_session.session()
    spark_session.check_session(session)
    if text.lower().startswith("file:"):
        # Spark takes a name as it stands, and `Path.as_uri` escapes it.
        place = Path(re.sub("^file:(//(localhost)?)?", "", text, flags=re.IGNORECASE))
        is_literal = any(each.exists() for each in (place, *place.parents) if "%" in each.name)
        return LocalFiles(session), (place if is_literal else Path(unquote(str(place)))).resolve().as_posix()
    from evograph.storage.archive.connect_files import ConnectFiles
    from evograph.storage.hadoop_files import HadoopFiles

    kind = ConnectFiles if spark_session.is_connect(session) else HadoopFiles
    return kind(session), text.rstrip("/")


class LocalFiles:
    """With a session, the path was given as a URL: one that Spark's executors are meant to see too."""

    def __init__(self, session: Any | None = None) -> None:
        self.session = session

    def listing(self, path: str) -> dict[str, int] | None:
        place = Path(path)
        if place.is_dir():
            return {entry.name: entry.lstat().st_size for entry in place.iterdir()}
        return {"": place.stat().st_size} if place.exists() else None

    def read(self, path: str) -> bytes:
        return Path(path).read_bytes()

    def write(self, path: str, data: bytes) -> None:
        Path(path).write_bytes(data)

    def make_folder(self, path: str, *, private: bool = False) -> None:
        Path(path).mkdir(0o700 if private and self.session is None else 0o777, parents=True, exist_ok=True)

    def copy_access(self, model: str, path: str) -> None:
        writing.copy_access(Path(model), Path(path))

    def move(self, path: str, target: str) -> None:
        # One that has been made read-only was flushed when it was last moved.
        if os.access(path, os.W_OK):
            with Path(path).open("r+b") as file:
                os.fsync(file.fileno())
        Path(path).replace(target)

    def delete(self, path: str) -> None:
        if Path(path).is_dir():
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)

    def url(self, path: str) -> str:
        """Not `as_uri`, since Hadoop takes a percent sign as it stands."""
        return "file:///" + Path(path).as_posix().lstrip("/")
