"""An archive's file operations on a remote store, as far as Spark Connect has them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from evograph.algebra.errors import EngineError, EvographError
from evograph.engines.spark_errors import translated_errors
from evograph.storage import spark_paths
from evograph.storage.archive.folders import Files


class ConnectFiles(Files):
    """Spark Connect can list and read files, as a table. It cannot name, rename or delete one."""

    opens_files = False

    def __init__(self, session: Any) -> None:
        self.session = session

    def listing(self, path: str) -> dict[str, int] | None:
        with _as_os_error():
            found = spark_paths.listing(self.session, spark_paths.escaped(path))
        depth = len(spark_paths.parts_of(path))
        if found is None:
            return None
        return {"".join(spark_paths.parts_of(url)[depth : depth + 1]): size for url, (size, _) in found.items()}

    def read(self, path: str) -> bytes:
        """Spark hides a file whose name begins with an underscore, as that of the statistics does."""
        with _as_os_error():
            rows = spark_paths.load(self.session, "binaryFile", [path]).select("content").collect()
        return bytes(rows[0][0]) if rows else b""

    def _refuse(self, *arguments: Any, **_: Any) -> NoReturn:
        scheme = arguments[0].partition(":")[0]
        raise EngineError(
            f"Spark Connect cannot rename files, which it takes to write a whole archive on {scheme}. "
            "Write it to s3://, gs:// or abfss://, or to a plain path and copy it, or use a classic session."
        )

    begin = writing = swap = delete = _refuse


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        with translated_errors():
            yield
    except EvographError as error:
        raise OSError(0, str(error).rstrip(".")) from None
