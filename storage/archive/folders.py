"""The few file operations that an archive needs, and which kind of file system a path is on."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from evograph.algebra.errors import QueryError
from evograph.engines import spark_session
from evograph.storage.paths import scheme_of
from evograph.storage.sources import OBJECT_STORES

StorageOptions = Mapping[str, Any] | None


class Files(ABC):
    """Paths are joined with '/'. Failures are OSErrors."""

    # The Spark session through which the archive is reached, if it is.
    session: Any | None = None
    # Python opens its files, in Spark's tasks too. Otherwise only Spark's own readers and writers do.
    opens_files = True
    # Every machine that has its library reaches it.
    is_remote = False

    @abstractmethod
    def listing(self, path: str) -> dict[str, int] | None:
        """The names and sizes in a folder; None if nothing is there, and {"": size} for a file."""

    def sizes(self, folder: str, names: Collection[str]) -> Mapping[str, int]:
        """Those of the names that are there, and maybe others."""
        return self.listing(folder) or {}

    @abstractmethod
    def read(self, path: str) -> bytes: ...

    def source(self, path: str, size: int) -> Any:
        """What Arrow's reader opens, once for each thread."""
        return path

    @abstractmethod
    def begin(self, marker: str, *, appends: bool) -> None:
        """Make this file, and the folders above it. Raises if a write of this kind would not be safe here."""

    @abstractmethod
    def writing(self, path: str, like: str | None) -> AbstractContextManager[IO[bytes]]:
        """A new file, with the permissions of `like`."""

    @abstractmethod
    def swap(self, path: str, old: bytes | None, new: bytes, draft: str) -> bool:
        """Replace the file in one step, only if it still holds `old`. `draft` is a path that is free for this."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """A file, or a folder with all in it."""

    def make_folder(self, path: str) -> None:  # noqa: B027
        """With those above it, where files need one."""

    def drop_if_empty(self, folder: str) -> None:  # noqa: B027
        """Remove a folder that holds nothing."""

    def url(self, path: str) -> str:
        return path


def files_for(path: str | os.PathLike[str], options: StorageOptions = None) -> tuple[Files, str]:
    from evograph.storage.archive.local_files import LocalFiles

    text = os.fspath(path)
    if (scheme := scheme_of(text)) in OBJECT_STORES:
        from evograph.storage.archive.object_files import ObjectFiles

        return ObjectFiles(text, options or {}), text.rstrip("/")
    if scheme is None:
        return LocalFiles(), Path(text).expanduser().resolve().as_posix()
    if options is not None:
        raise QueryError(f"storage_options= is for URLs of {', '.join(OBJECT_STORES)}. Spark opens {text}.")
    session = spark_session.session()
    spark_session.check_session(session)
    if scheme == "file":
        # Spark takes a name as it stands, and `Path.as_uri` escapes it.
        place = Path(re.sub("^file:(//(localhost)?)?", "", text, flags=re.IGNORECASE))
        is_literal = any(each.exists() for each in (place, *place.parents) if "%" in each.name)
        return LocalFiles(session), (place if is_literal else Path(unquote(str(place)))).resolve().as_posix()
    from evograph.storage.archive.connect_files import ConnectFiles
    from evograph.storage.hadoop_files import HadoopFiles

    kind = ConnectFiles if spark_session.is_connect(session) else HadoopFiles
    return kind(session), text.rstrip("/")
