"""Writing a file so that a failure leaves what was there, and success changes only its content."""

import errno
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from evograph.algebra.errors import DataError

# Of a file's name, in the name of its draft, which must stay within a file system's 255 bytes.
_NAME_CHARACTERS = 48


@contextmanager
def written(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A draft, which becomes the content of `path` if the block ends well. A failure is a `DataError`.

    A symbolic link is followed. A file keeps its permissions, its owner and its hard links. A pipe or a device is
    written to as it is.
    """
    with _reported(path, "cannot be written, and is as it was"):
        if Path(path).exists() and not Path(path).is_file():
            with _reported(path, "cannot be written"), Path(path).open("wb") as stream:
                yield stream
        else:
            with _drafted(Path(os.path.realpath(path))) as draft:
                yield draft


def write_file(path: str | os.PathLike[str], content: str) -> None:
    """As `written` does, in UTF-8."""
    with written(path) as file:
        file.write(content.encode())


@contextmanager
def folder_for(path: Path) -> Iterator[None]:
    """Makes the folders above `path`, and removes them again if the block fails."""
    missing = [folder for folder in path.parents if not folder.exists()]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()
        raise


def copy_access(model: Path, path: Path) -> bool:
    """Give `path` the owner, the permissions and the access lists of `model`. False if the owner stays another."""
    wanted, found, is_owned = model.stat(), path.stat(), True
    if (wanted.st_uid, wanted.st_gid) != (found.st_uid, found.st_gid):
        try:
            os.chown(path, wanted.st_uid, wanted.st_gid)
        except OSError:
            is_owned = False
            with suppress(OSError):
                os.chown(path, -1, wanted.st_gid)
    # Some file systems, such as FAT, have no permissions to set.
    with suppress(PermissionError):
        shutil.copystat(model, path)
        os.utime(path)
    return is_owned


@contextmanager
def _reported(path: str | os.PathLike[str], outcome: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise DataError(f"{os.fspath(path)} {outcome}: {reason}.") from None


@contextmanager
def _drafted(target: Path) -> Iterator[IO[bytes]]:
    exists = target.exists()
    if exists:
        # Renaming asks only for the folder's permission.
        target.open("r+b").close()
    if exists and not os.access(target.parent, os.W_OK):
        with tempfile.TemporaryFile() as file:
            yield file
            _copy_into(target, file)
        return
    prefix = f".{target.name[:_NAME_CHARACTERS]}.writing-"
    draft = target.with_name(f"{prefix}{os.getpid()}-{uuid.uuid4().hex[:8]}")
    _remove_abandoned(target.parent, prefix)
    try:
        with open(draft, "x+b", opener=lambda name, flags: os.open(name, flags, 0o600 if exists else 0o666)) as file:
            yield file
            file.flush()
            if exists and (target.stat().st_nlink > 1 or not copy_access(target, draft)):
                _copy_into(target, file)
                return
            os.fsync(file.fileno())
        try:
            draft.replace(target)
        except OSError as error:
            # A file that is mounted into a container cannot be replaced.
            if error.errno != errno.EBUSY:
                raise
            with draft.open("rb") as file:
                _copy_into(target, file)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_into(target: Path, draft: IO[bytes]) -> None:
    """For a file that another cannot stand in for. It grows first, so a full disk leaves the old content."""
    size = draft.seek(0, os.SEEK_END)
    old_size = target.stat().st_size
    try:
        with target.open("ab") as file:
            draft.seek(old_size)
            shutil.copyfileobj(draft, file)
    except BaseException:
        os.truncate(target, old_size)
        raise
    with _reported(target, "was written only in part"), target.open("r+b") as file:
        draft.seek(0)
        shutil.copyfileobj(draft, file)
        file.truncate(size)
        file.flush()
        os.fsync(file.fileno())


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """The drafts of processes that were killed."""
    pattern = re.compile(rf"{re.escape(prefix)}(\d{{1,9}})-[0-9a-f]{{8}}")
    with suppress(OSError):
        for entry in folder.iterdir():
            if (match := pattern.fullmatch(entry.name)) and not psutil.pid_exists(int(match[1])):
                entry.unlink()
