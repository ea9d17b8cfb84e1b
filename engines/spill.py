"""Tables on disk that read like any other.

Rows are written to unnamed temporary files, which are mapped into memory. Reading them brings pages in; since those
are never written to, they can be dropped again at any moment.
"""

import functools
import mmap
import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow as pa

from evograph.algebra.errors import LimitError
from evograph.engines import forking
from evograph.engines.machine import show_bytes

# A mapping takes a file descriptor, so many batches share one.
_FILE_BYTES, _BATCH_ROWS, _ALIGNMENT = 1 << 28, 1 << 18, 64
# Where systems that keep /tmp in memory want large temporary files.
_LARGE_FILES = "/var/tmp"


def folder() -> Path | None:
    """Where to spill: the temporary folder, unless that is in memory. None if there is no disk for it."""
    return _on_disk(tempfile.gettempdir(), _LARGE_FILES)


@functools.cache
def _on_disk(*folders: str) -> Path | None:
    systems = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    for path in (Path(each).resolve() for each in folders):
        system = next((systems[each] for each in (path, *path.parents) if each in systems), None)
        if system not in ("tmpfs", "ramfs", "devtmpfs") and os.access(path, os.W_OK):
            return path
    return None


def disk_room() -> float:
    """What may still be spilled."""
    try:
        return shutil.disk_usage(place).free / 2 if (place := folder()) else 0.0
    except OSError:
        return 0.0


def no_disk_advice() -> str:
    """A sentence for an error of memory, if spilling was not open to the query."""
    return "" if folder() else f" Nothing can spill, since {tempfile.gettempdir()} is in memory; set TMPDIR to a disk."


class _File:
    """It is gone once no table refers to its mapping."""

    def __init__(self, size: int) -> None:
        self._file, self._end = tempfile.TemporaryFile(prefix="evograph-", dir=folder()), 0  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file.truncate(size)
        self.mapping = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ)
        # Or reading one row would bring in the two megabytes around it.
        with suppress(AttributeError, OSError):
            self.mapping.madvise(mmap.MADV_NOHUGEPAGE)

    def has_room(self, size: int) -> bool:
        return self._end + size <= len(self.mapping)

    def append(self, data: pa.Buffer) -> pa.Buffer:
        start, self._end = self._end, self._end + data.size + -data.size % _ALIGNMENT
        self._file.seek(start)
        self._file.write(data)
        self._file.flush()
        return pa.py_buffer(self.mapping).slice(start, data.size)


class Spill:
    def __init__(self) -> None:
        self._lock, self._mappings = forking.Lock(), weakref.WeakKeyDictionary[mmap.mmap, int]()
        self._file: _File | None = None
        self.written = 0

    @property
    def size(self) -> int:
        """The bytes in files that are still in use."""
        with self._lock:
            return sum(self._mappings.values())

    def stored(self, table: pa.Table) -> pa.Table:
        """The same rows, on disk if there is one. Dictionaries stay, since their users count on sharing them."""
        if not table.num_rows or folder() is None:
            return table
        return pa.Table.from_batches(map(self._stored, table.to_batches(_BATCH_ROWS)), table.schema)

    def _stored(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        coded = [isinstance(column, pa.DictionaryArray) for column in batch.columns]
        columns = [column.indices if has else column for column, has in zip(batch.columns, coded, strict=True)]
        bare = pa.RecordBatch.from_arrays(columns, batch.schema.names)
        read = pa.ipc.read_record_batch(self._written(bare.serialize()), bare.schema)
        columns = [
            pa.DictionaryArray.from_arrays(new, old.dictionary, ordered=old.type.ordered, safe=False) if has else new
            for new, old, has in zip(read.columns, batch.columns, coded, strict=True)
        ]
        return pa.RecordBatch.from_arrays(columns, schema=batch.schema)

    def _written(self, data: pa.Buffer) -> pa.Buffer:
        try:
            with self._lock:
                if self._file is None or not self._file.has_room(data.size):
                    size = max(_FILE_BYTES, data.size)
                    if size > disk_room():
                        raise OSError("the disk is nearly full")
                    self._file = _File(size)
                    self._mappings[self._file.mapping] = 0
                self._mappings[self._file.mapping] += data.size
                self.written += data.size
                return self._file.append(data)
        except OSError as error:
            raise LimitError(
                f"After {show_bytes(self.written)}, no more can be spilled to {folder()}: "
                f"{error.strerror or error}. Set TMPDIR to a larger disk, or raise memory=."
            ) from None

    def forget_pages(self) -> None:
        with self._lock:
            mappings = list(self._mappings)
        for mapping in mappings if hasattr(mmap, "MADV_DONTNEED") else ():
            mapping.madvise(mmap.MADV_DONTNEED)
