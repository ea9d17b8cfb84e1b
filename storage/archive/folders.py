"""The few file operations that an archive needs, on this machine or through Spark's file systems."""

import os
import shutil
from pathlib import Path
from typing import Any, Protocol

from evograph.engines import spark_session
from evograph.storage.formats.opening import only_spark_reads


class Files(Protocol):
    """Paths are joined with '/'. Failures are OSErrors."""

    session: Any | None

    def listing(self, path: str) -> dict[str, int] | None:
        """The names and sizes in a folder; None if nothing is there, and {"": size} for a file."""

    def read(self, path: str) -> bytes: ...

    def write(self, path: str, data: bytes) -> None: ...

    def make_folder(self, path: str) -> None: ...

    def move(self, path: str, target: str) -> None:
        """In one step, replacing a file or an empty folder, and only once the content is on disk."""

    def delete(self, path: str) -> None: ...

    def url(self, path: str) -> str: ...


def files_for(path: str | os.PathLike[str]) -> tuple[Files, str]:
    text = os.fspath(path)
    if only_spark_reads(text):
        return HadoopFiles(spark_session.session()), text.rstrip("/")
    return LocalFiles(), Path(text).expanduser().resolve().as_posix()


class LocalFiles:
    session = None

    def listing(self, path: str) -> dict[str, int] | None:
        place = Path(path)
        if place.is_dir():
            return {entry.name: entry.lstat().st_size for entry in place.iterdir()}
        return {"": place.stat().st_size} if place.exists() else None

    def read(self, path: str) -> bytes:
        return Path(path).read_bytes()

    def write(self, path: str, data: bytes) -> None:
        Path(path).write_bytes(data)

    def make_folder(self, path: str) -> None:
        Path(path).mkdir(parents=True, exist_ok=True)

    def move(self, path: str, target: str) -> None:
        if Path(path).is_file():
            with Path(path).open("r+b") as file:
                os.fsync(file.fileno())
        Path(path).replace(target)

    def delete(self, path: str) -> None:
        if Path(path).is_dir():
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)

    def url(self, path: str) -> str:
        return f"file:{path}"


class HadoopFiles:
    def __init__(self, session: Any) -> None:
        self.session = session
        self._hadoop = session._jvm.org.apache.hadoop
        self._settings = session._jsparkSession.sessionState().newHadoopConf()

    def _call(self, path: str, action: Any) -> Any:
        from py4j.protocol import Py4JError
        from pyspark.errors import PySparkException

        try:
            place = self._hadoop.fs.Path(path)
            system = place.getFileSystem(self._settings)
            # Hadoop's local file system would write a checksum file beside each of ours.
            return action(system.getRawFileSystem() if system.getUri().getScheme() == "file" else system, place)
        except (Py4JError, PySparkException) as error:
            raise OSError(0, " ".join(str(error).splitlines()[:2])) from None

    def listing(self, path: str) -> dict[str, int] | None:
        def look(system: Any, place: Any) -> dict[str, int] | None:
            if not system.exists(place):
                return None
            if not system.getFileStatus(place).isDirectory():
                return {"": 0}
            return {status.getPath().getName(): status.getLen() for status in system.listStatus(place)}

        found: dict[str, int] | None = self._call(path, look)
        return found

    def read(self, path: str) -> bytes:
        def load(system: Any, place: Any) -> bytes:
            stream = system.open(place)
            try:
                return bytes(self._hadoop.io.IOUtils.readFullyToByteArray(stream))
            finally:
                stream.close()

        return bytes(self._call(path, load))

    def write(self, path: str, data: bytes) -> None:
        def store(system: Any, place: Any) -> None:
            stream = system.create(place, True)
            try:
                stream.write(data)
            finally:
                stream.close()

        self._call(path, store)

    def make_folder(self, path: str) -> None:
        self._call(path, lambda system, place: system.mkdirs(place))

    def move(self, path: str, target: str) -> None:
        def rename(system: Any, place: Any) -> None:
            destination = self._hadoop.fs.Path(target)
            if not system.exists(destination) or system.getUri().getScheme() == "file":
                if system.exists(destination) and system.getFileStatus(destination).isDirectory():
                    system.delete(destination, False)
                if not system.rename(place, destination):
                    raise OSError(0, f"{path} could not be renamed")
                return
            gateway = self.session.sparkContext._gateway
            choice = getattr(self._hadoop.fs, "Options$Rename")
            overwrite = gateway.new_array(choice, 1)
            overwrite[0] = choice.OVERWRITE
            self._hadoop.fs.FileContext.getFileContext(place.toUri(), self._settings).rename(
                place, destination, overwrite
            )

        self._call(path, rename)

    def delete(self, path: str) -> None:
        self._call(path, lambda system, place: system.delete(place, True))

    def url(self, path: str) -> str:
        return path
