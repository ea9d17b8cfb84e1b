"""An archive's file operations on an object store, through fsspec. They need no Java."""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

from evograph.algebra.errors import DataError, EvographError
from evograph.storage.archive.folders import Files
from evograph.storage.paths import scheme_of
from evograph.storage.sources import OBJECT_STORES, STORE_ADVICE, open_store

# For each library: the field of an object that holds its version, and a version that no object has.
_VERSIONS = {"s3": ("ETag", '"0"'), "gcs": ("generation", "1"), "azure": ("etag", '"0x0"')}
_PROBE = b"A write is under way.\n"


class ObjectFiles(Files):
    is_remote = True

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._url, self._options, self._library = url, dict(options), OBJECT_STORES[str(scheme_of(url))]
        self._opened: dict[int, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return ObjectFiles, (self._url, self._options)

    @property
    def _store(self) -> Any:
        """One for each process, since its connections do not survive a fork."""
        if os.getpid() not in self._opened:
            self._opened[os.getpid()] = open_store(self._url, {**self._options, "use_listings_cache": False})[0]
        return self._opened[os.getpid()]

    def listing(self, path: str) -> dict[str, int] | None:
        try:
            with _as_os_error():
                entries, own = self._store.ls(path, detail=True), self._store._strip_protocol(path)
        except FileNotFoundError:
            return None
        # Some tools store an empty object in the name of each folder.
        found = {each["name"][len(own) :].strip("/"): each["size"] or 0 for each in entries}
        return {name: size for name, size in found.items() if name or size} or None

    def read(self, path: str) -> bytes:
        with _as_os_error():
            return bytes(self._store.cat_file(path))

    def source(self, path: str, size: int) -> Any:
        with _as_os_error():
            return self._store.open(path, "rb", cache_type="none", size=size)

    def begin(self, marker: str, *, appends: bool) -> None:
        """Some stores take a condition and ignore it, so both kinds are tried where they must fail."""
        refusal = f"The store of {self._url} has no conditional write, so two writers could destroy the archive"
        advice = "Use a store that has one, or keep the archive on a disk."
        with _as_os_error():
            self._store.pipe_file(marker, _PROBE)
        for version in (None, _VERSIONS[self._library][1]):
            with suppress(OSError):
                self._put(marker, b"", version)
        if self.read(marker) != _PROBE:
            raise DataError(f"{refusal}. {advice}")
        version = self._version(marker)
        try:
            self._put(marker, _PROBE, version)
        except OSError as error:
            raise DataError(f"{refusal} ({error.strerror}). {advice}") from None

    @contextmanager
    def writing(self, path: str, like: str | None) -> Iterator[IO[bytes]]:
        with _as_os_error(), self._store.open(path, "wb") as file:
            yield file

    def swap(self, path: str, old: bytes | None, new: bytes, draft: str) -> bool:
        version = None if old is None else self._version(path)
        if old is not None and self.read(path) != old:
            return False
        try:
            self._put(path, new, version)
        except OSError as error:
            # S3's answer while another writer's request is still under way.
            if "ConditionalRequestConflict" in str(error):
                return False
            raise
        return True

    def _version(self, path: str) -> str:
        with _as_os_error():
            return str(self._store.info(path, refresh=True)[_VERSIONS[self._library][0]])

    def _put(self, path: str, content: bytes, version: str | None) -> None:
        """Only if the object has this version; or for None, only if it is not there."""
        condition: dict[str, Any]
        if version is None:
            condition = {"mode": "create"}
        elif self._library == "s3":
            condition = {"IfMatch": version}
        elif self._library == "gcs":
            condition = {"if_generation_match": int(version)}
        else:
            from azure.core import MatchConditions

            condition = {"etag": version, "match_condition": MatchConditions.IfNotModified}
        with _as_os_error():
            self._store.pipe_file(path, content, **condition)

    def delete(self, path: str) -> None:
        with suppress(FileNotFoundError), _as_os_error():
            self._store.rm_file(path)


@contextmanager
def _as_os_error() -> Iterator[None]:
    """The libraries' errors have no common class."""
    try:
        yield
    except (EvographError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise FileNotFoundError(errno.ENOENT, str(error)) from None
    except Exception as error:
        reason = str(error.__cause__ or error).strip().removesuffix(".") or type(error).__name__
        raise OSError(0, f"{reason}. {STORE_ADVICE.removesuffix('.')}") from None
