"""DuckDB, as the local engine uses it: one query at a time, from Arrow tables to an Arrow table."""

import ctypes
import shutil
import uuid
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import pyarrow as pa

from evograph.algebra import versions
from evograph.algebra.errors import DataError, EngineError
from evograph.engines import forking, machine, spill
from evograph.engines.arrays import plain
from evograph.engines.budget import OverBudgetError
from evograph.engines.interrupt import Stopped, interruptible

_READ_ROWS, _WRITTEN_ROWS = 1 << 16, 1 << 18
_LEAST_BYTES = 1 << 26
# Of its limit, the freed memory that DuckDB's allocator may keep. Its own amounts are fixed, and exceed a small budget.
_KEPT_SHARE = 0.05


class Stream:
    """Shows DuckDB a table as a bare stream, or it would hand filters to Arrow, which treats NaN otherwise."""

    def __init__(self, table: pa.Table) -> None:
        self._table = table

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._table.to_reader(max_chunksize=_READ_ROWS).__arrow_c_stream__(requested_schema)


class Database:
    """A DuckDB in memory, which can reach no file but those that it spills. It has one user at a time."""

    def __init__(self) -> None:
        import duckdb

        versions.require("duckdb", duckdb.__version__)
        disk = spill.folder()
        self._folder, self._limits = disk and disk / f"evograph-{uuid.uuid4().hex}", (0, 0)
        settings: dict[str, Any] = {
            "temp_directory": str(self._folder or ""),
            "autoinstall_known_extensions": False,
            "python_enable_replacements": False,
        }
        with forking.NO_FORK:
            self.connection = duckdb.connect(config=settings)
            self.connection.execute("SET enable_external_access = false; SET enable_progress_bar = false")
            _OPEN.add(self)

    def begin(self, memory: int, threads: int) -> None:
        """Get ready for a user who allows DuckDB so many bytes."""
        if self._limits != (memory, threads):
            limit = max(memory, _LEAST_BYTES)
            kept = f"'{int(limit * _KEPT_SHARE)}B'"
            self.connection.execute(
                f"SET memory_limit = '{limit}B'; SET threads = {threads}; SET allocator_flush_threshold = {kept};"
                f"SET allocator_bulk_deallocation_flush_threshold = {kept}"
            )
            self._limits = memory, threads
        # DuckDB would make it readable by all. If it cannot be made, only a query that spills fails.
        if self._folder:
            with suppress(OSError):
                self._folder.mkdir(0o700)

    def end(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


# Opening takes longer than a small query does, so a database that a run has finished with serves the next.
_IDLE: list[Database] = []
_OPEN = weakref.WeakSet[Database]()


def _disown() -> None:
    """A child has none of its parent's threads, which closing a database would wait for. So it never frees one."""
    for database in _OPEN:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(database))
    _IDLE.clear()


forking.in_child(_disown)


class Connection:
    """It takes a database at its first query."""

    def __init__(self, memory: int, threads: int) -> None:
        self._memory, self._threads = memory, threads
        self._database: Database | None = None
        self._lock, self._is_busy, self._is_closed = forking.Lock(), False, False

    def query(self, text: str, tables: Mapping[str, pa.Table]) -> pa.Table:
        return interruptible(partial(self._query, text, tables), self.interrupt)

    def _query(self, text: str, tables: Mapping[str, pa.Table]) -> pa.Table:
        import duckdb

        try:
            with self._in_use() as connection:
                try:
                    for name, table in tables.items():
                        connection.register(name, Stream(plain(table)))
                    return connection.sql(text).to_arrow_table(_WRITTEN_ROWS)
                finally:
                    # An interrupt must not hit this, or the next user would find the tables.
                    with self._lock:
                        for name in tables:
                            connection.unregister(name)
        except duckdb.InterruptException:
            raise Stopped from None
        except (duckdb.OutOfRangeException, duckdb.ConversionException, duckdb.InvalidInputException) as error:
            raise DataError(f"A value cannot be computed: {_reason(error)}") from None
        except duckdb.OutOfMemoryException as error:
            budget = machine.show_bytes(self._memory)
            raise OverBudgetError(f"A step needs more than the budget of {budget}: {_reason(error)}.") from None
        except duckdb.Error as error:
            raise EngineError(f"DuckDB failed: {_reason(error)}") from error

    @contextmanager
    def _in_use(self) -> Iterator[Any]:
        import duckdb

        with self._lock:
            if self._is_closed:
                raise Stopped
            self._is_busy = True
        try:
            if self._database is None:
                database = _idle_or_new()
                # The rest is for the Arrow tables on either side of a query.
                database.begin(self._memory // 3, self._threads)
                self._database = database
            yield self._database.connection
        except (duckdb.FatalException, duckdb.InternalException):
            self._give_back(is_sound=False)
            raise
        finally:
            with self._lock:
                self._is_busy = False
            if self._is_closed:
                self._give_back()

    def interrupt(self) -> None:
        """From any thread."""
        with self._lock:
            if self._is_busy and self._database is not None:
                self._database.connection.interrupt()

    def close(self) -> None:
        """From any thread. It does not wait for a query, which gives the database back once it has stopped."""
        with self._lock:
            self._is_closed, is_busy = True, self._is_busy
        if is_busy:
            self.interrupt()
        else:
            self._give_back()

    def discard(self) -> None:
        """Between queries. Only closing a database returns all that a stopped query took."""
        self._give_back(is_sound=False)

    def _give_back(self, *, is_sound: bool = True) -> None:
        with self._lock:
            database, self._database = self._database, None
        if database is not None:
            database.end()
            if is_sound:
                _IDLE.append(database)


def _idle_or_new() -> Database:
    try:
        return _IDLE.pop()
    except IndexError:
        return Database()


def _reason(error: Exception) -> str:
    return str(error).splitlines()[0].split("Error: ", 1)[-1]
