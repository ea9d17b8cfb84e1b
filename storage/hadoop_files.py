"""File operations through Hadoop. PySpark has no public API for them, so this is the one place that calls the JVM."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from evograph.algebra.errors import DataError
from evograph.storage.archive.folders import Files

T = TypeVar("T")


class HadoopFiles(Files):
    """With the options of the session and of its context."""

    session: Any
    opens_files = False

    def __init__(self, session: Any) -> None:
        self.session = session
        self._hadoop = session._jvm.org.apache.hadoop
        self._settings = session._jsparkSession.sessionState().newHadoopConf()

    def __reduce__(self) -> tuple[Any, ...]:
        """Tasks have no JVM to call."""
        return type(None), ()

    def _call(self, path: str, action: Callable[[Any, Any], T]) -> T:
        try:
            place = self._hadoop.fs.Path(path)
            return action(place.getFileSystem(self._settings), place)
        except (Py4JError, PySparkException) as error:
            raise OSError(0, " ".join(str(error).splitlines()[:2])) from None

    def listing(self, path: str) -> dict[str, int] | None:
        def look(system: Any, place: Any) -> dict[str, int] | None:
            if not system.exists(place):
                return None
            if not system.getFileStatus(place).isDirectory():
                return {"": 0}
            return {status.getPath().getName(): status.getLen() for status in system.listStatus(place)}

        return self._call(path, look)

    def glob(self, pattern: str) -> list[str]:
        """With the hidden names, which Spark's readers pass over."""
        place = self._hadoop.fs.Path(pattern)
        return [status.getPath().toString() for status in place.getFileSystem(self._settings).globStatus(place) or ()]

    def read(self, path: str) -> bytes:
        def load(system: Any, place: Any) -> bytes:
            stream = system.open(place)
            try:
                return bytes(self._hadoop.io.IOUtils.readFullyToByteArray(stream))
            finally:
                stream.close()

        return self._call(path, load)

    def begin(self, marker: str, *, appends: bool) -> None:
        if appends:
            raise DataError(
                f"Hadoop has no conditional write, so two appends to {marker.rpartition('/')[0]} could lose one. "
                "Name the archive by s3://, gs:// or abfss://, or keep it on a disk that all machines share."
            )
        self._write(marker, b"")

    @contextmanager
    def writing(self, path: str, like: str | None) -> Iterator[IO[bytes]]:
        yield (file := io.BytesIO())
        self._write(path, file.getvalue(), like)

    def adopt(self, path: str, target: str, like: str | None) -> None:
        """Move a file that Spark has written to where it belongs."""
        self._copy_access(like, path)
        self._rename(path, target)

    def swap(self, path: str, old: bytes | None, new: bytes, draft: str) -> bool:
        """Another writer can still come between the comparison and the rename."""
        self._write(draft, new, None if old is None else path)
        if (None if self.listing(path) is None else self.read(path)) != old:
            return False
        self._move(draft, path)
        return True

    def _write(self, path: str, data: bytes, like: str | None = None) -> None:
        def store(system: Any, place: Any) -> None:
            stream = system.create(place, True)
            try:
                self._copy_access(like, path)
                stream.write(data)
            finally:
                stream.close()

        self._call(path, store)

    def make_folder(self, path: str) -> None:
        self._call(path, lambda system, place: system.mkdirs(place))

    def drop_if_empty(self, folder: str) -> None:
        if self.listing(folder) == {}:
            self.delete(folder)

    def _copy_access(self, model: str | None, path: str) -> None:
        if model is None:
            return
        status = self._call(model, lambda system, place: system.getFileStatus(place))
        with suppress(OSError):
            self._call(path, lambda system, place: system.setPermission(place, status.getPermission()))
            self._call(path, lambda system, place: system.setOwner(place, None, status.getGroup()))

    def _move(self, path: str, target: str) -> None:
        if self.listing(target) is None:
            self._rename(path, target)
            return
        # Most connectors delete the target and then rename, even when asked to do it in one step.
        self._write(spare := f"{target}.old", content := self.read(target), target)
        try:
            if not self._replace_at_once(path, target):
                self.delete(target)
                self._rename(path, target)
        finally:
            if self.listing(target) is None:
                self._write(target, content, spare)
            with suppress(OSError):
                self.delete(spare)

    def _rename(self, path: str, target: str) -> None:
        if not self._call(path, lambda system, place: system.rename(place, self._hadoop.fs.Path(target))):
            raise OSError(0, f"{path} could not be renamed")

    def _replace_at_once(self, path: str, target: str) -> bool:
        """False for a connector that registers no `AbstractFileSystem`, which this takes."""
        try:
            context = self._call(
                path, lambda _, at: self._hadoop.fs.FileContext.getFileContext(at.toUri(), self._settings)
            )
        except OSError:
            return False
        choice = getattr(self._hadoop.fs, "Options$Rename")
        overwrite = self.session.sparkContext._gateway.new_array(choice, 1)
        overwrite[0] = choice.OVERWRITE
        self._call(path, lambda _, place: context.rename(place, self._hadoop.fs.Path(target), overwrite))
        return True

    def delete(self, path: str) -> None:
        self._call(path, lambda system, place: system.delete(place, True))
