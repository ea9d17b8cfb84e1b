"""An archive's file operations on a disk of this machine."""

import os
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from evograph.algebra.errors import DataError
from evograph.storage.archive.folders import Files
from evograph.storage.writing import copy_access

LOCK = ".evograph-lock"


class LocalFiles(Files):
    """With a session, the path was given as a URL: one that Spark's executors are meant to see too."""

    def __init__(self, session: Any | None = None) -> None:
        self.session, self._has_locks = session, True

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalFiles, ()

    def listing(self, path: str) -> dict[str, int] | None:
        place = Path(path)
        if place.is_dir():
            return dict(self.sizes(path, [entry.name for entry in place.iterdir()]))
        return {"": place.stat().st_size} if place.exists() else None

    def sizes(self, folder: str, names: Collection[str]) -> Mapping[str, int]:
        found = {}
        for name in names:
            # Another writer may have removed it since it was listed.
            with suppress(FileNotFoundError, NotADirectoryError):
                found[name] = os.lstat(f"{folder}/{name}").st_size
        return found

    def read(self, path: str) -> bytes:
        return Path(path).read_bytes()

    def begin(self, marker: str, *, appends: bool) -> None:
        self.make_folder(str(Path(marker).parent))
        with Path(marker).open("xb") as file:
            try:
                _lock(file)
            except OSError as error:
                self._has_locks = False
                if appends:
                    raise DataError(
                        f"The file system of {Path(marker).parent} has no locks ({error.strerror}), so two appends at "
                        "once could lose one. Keep the archive on another disk, or on an object store."
                    ) from None

    @contextmanager
    def writing(self, path: str, like: str | None) -> Iterator[IO[bytes]]:
        """It is hidden until it is whole, so that other tools never meet a part of one."""
        draft = Path(path).with_name(f".{Path(path).name}")
        with _created(draft, like) as file:
            yield file
        draft.replace(path)

    def swap(self, path: str, old: bytes | None, new: bytes, draft: str) -> bool:
        with _created(Path(draft), None if old is None else path) as file:
            file.write(new)
        with ExitStack() as stack:
            if self._has_locks:
                stack.enter_context(_locked(Path(path).with_name(LOCK)))
            if (self.read(path) if Path(path).exists() else None) != old:
                return False
            Path(draft).replace(path)
        return True

    def delete(self, path: str) -> None:
        if Path(path).is_dir():
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)

    def make_folder(self, path: str) -> None:
        Path(path).mkdir(parents=True, exist_ok=True)

    def drop_if_empty(self, folder: str) -> None:
        with suppress(OSError):
            Path(folder).rmdir()

    def url(self, path: str) -> str:
        """Not `as_uri`, since Hadoop takes a percent sign as it stands."""
        return "file:///" + Path(path).as_posix().lstrip("/")


@contextmanager
def _created(path: Path, like: str | None) -> Iterator[IO[bytes]]:
    """Afterwards its content is on disk. Until then it is private, if it is to get another's permissions."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if like else 0o666)) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
    if like:
        copy_access(Path(like), path)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system frees the lock of a process that dies. Its holder removes the file, so a waiter looks again."""
    while True:
        with path.open("ab") as file:
            _lock(file)
            try:
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except FileNotFoundError:
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    path.unlink()
            return


def _lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)
