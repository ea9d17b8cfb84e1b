"""The local engine: Arrow tables in memory, SQL on DuckDB, kernels on a thread pool."""

import atexit
import functools
import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import psutil
import pyarrow as pa

from evograph.algebra import versions
from evograph.algebra.errors import DataError, EngineError, LimitError
from evograph.engines import machine
from evograph.engines.arrays import plain, table_of
from evograph.engines.base import Engine, Grouped, Kernel, select_list
from evograph.engines.partition import partition, slices

if TYPE_CHECKING:
    import duckdb

# A task's rows and their temporaries stay within a core's share of the cache, and reuse freed memory.
TASK_ROWS = 1 << 18
# Below this, starting threads costs more than it saves.
SERIAL_ROWS = 1 << 16
_FEW_ROWS = 1 << 10
_MOST_PARTS = 512
# Well below the 2 GiB of text that one Arrow array holds.
_TASK_BYTES = 1 << 27
_OPENING = threading.Lock()
T = TypeVar("T")


# Freeing one large block makes glibc keep freed memory of up to that size for reuse. It would
# otherwise return each task's temporaries to the system, and fault them in again for the next.
np.empty(30 << 20, np.uint8)


class Stream:
    """Shows DuckDB a table as a bare stream, or it would hand filters to Arrow, which treats NaN otherwise."""

    def __init__(self, table: pa.Table) -> None:
        self._table = table

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._table.to_reader(max_chunksize=SERIAL_ROWS).__arrow_c_stream__(requested_schema)


class LocalEngine(Engine):
    name = "local"
    dialect = "duckdb"

    def __init__(self, memory: int | None = None, threads: int | None = None) -> None:
        self._memory = memory or machine.default_memory()
        self._workers = threads or machine.cores()
        self._pool = ThreadPoolExecutor(self._workers, thread_name_prefix="evograph")
        self._connection: duckdb.DuckDBPyConnection | None = None

    def expect(self, rows: float) -> None:
        # Allocators keep what is freed, which is quicker until the budget comes near.
        if rows > TASK_ROWS and psutil.Process().memory_info().rss > self._memory / 2:
            machine.release_free_memory()

    def adopt(self, rows: Any) -> pa.Table:
        return rows if isinstance(rows, pa.Table) else rows.to_arrow()

    def sql(self, query: str, **tables: pa.Table) -> pa.Table:
        import duckdb

        connection = self._connect()
        try:
            for name, table in tables.items():
                connection.register(name, Stream(plain(table)))
            result = connection.sql(query).to_arrow_table(TASK_ROWS)
        except (duckdb.OutOfRangeException, duckdb.ConversionException, duckdb.InvalidInputException) as error:
            raise DataError(f"A value cannot be computed: {_reason(error)}") from None
        except duckdb.OutOfMemoryException as error:
            budget = machine.show_bytes(self._memory)
            raise LimitError(f"The query needs more than the memory budget of {budget}: {_reason(error)}") from None
        except duckdb.InterruptException:
            raise KeyboardInterrupt from None
        except duckdb.Error as error:
            raise EngineError(f"DuckDB failed: {_reason(error)}") from error
        except RuntimeError as error:
            if isinstance(error.__cause__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
        for name in tables:
            connection.unregister(name)
        return result

    def project(self, table: pa.Table, columns: Mapping[str, str], where: str | None = None) -> pa.Table:
        # Columns that are only carried along stay in Arrow, uncopied and with their dictionaries.
        if where is not None:
            table = table.filter(self._compute(table, {"passes": where})[0])
        formulas = {name: sql for name, sql in columns.items() if sql not in table.column_names}
        computed = self._compute(table, formulas) if formulas else table
        return table_of({name: computed[name] if name in formulas else table[sql] for name, sql in columns.items()})

    def _compute(self, table: pa.Table, formulas: Mapping[str, str]) -> pa.Table:
        text = select_list(formulas)
        read = [name for name in table.column_names if name in text] or table.column_names[:1]
        return self.sql(f"SELECT {text} FROM input", input=table.select(read))

    def concat(self, tables: Sequence[pa.Table]) -> pa.Table:
        tables = [table.select(tables[0].column_names) for table in tables]
        if any(table.schema != tables[0].schema for table in tables):
            tables = [plain(table) for table in tables]
            tables = [table.cast(tables[0].schema) for table in tables]
        return pa.concat_tables([table for table in tables if table.num_rows] or tables[:1])

    def map(self, kernel: Kernel, table: pa.Table) -> pa.Table:
        batches = self.batches(table)
        return kernel(table) if len(batches) == 1 else self._run(kernel, batches)

    def batches(self, table: pa.Table) -> list[pa.Table]:
        """The rows in their order, as `map` hands them to a kernel."""
        if table.num_rows <= min(SERIAL_ROWS, most := _fitting_rows(table)):
            return [table]
        # Each row is about as much work as any other, so one task for each core is balanced.
        return slices(table, min(most, self._task_rows(table.num_rows, 1)))

    def each(self, task: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        return list(self._pool.map(task, items))

    def apply(self, kernel: Kernel, *inputs: Grouped, numbered: bool = False, long_running: bool = False) -> pa.Table:
        rows = sum(table.num_rows for table, _ in inputs)
        most = min(_fitting_rows(table) for table, _ in inputs)
        if rows <= min(most, _FEW_ROWS if long_running else SERIAL_ROWS):
            # Not on this thread: Ctrl-C cannot reach one that is inside a kernel.
            return self._pool.submit(kernel, *(table for table, _ in inputs)).result()
        size = min(most, self._task_rows(rows, 4))
        count = _MOST_PARTS if long_running else min(_MOST_PARTS, -(-rows // size))
        parts = partition([(table, by[0]) for table, by in inputs], count, max(2 * size, SERIAL_ROWS // 2), self._pool)
        return self._run(lambda tables: kernel(*tables), parts)

    def _task_rows(self, rows: int, tasks_per_core: int) -> int:
        return min(TASK_ROWS, -(-rows // (tasks_per_core * self._workers)))

    def _run(self, task: Callable[[Any], pa.Table], items: Iterable[Any]) -> pa.Table:
        return self.concat(self.each(task, items))

    def collect(self, table: pa.Table) -> pa.Table:
        return plain(table)

    def count(self, table: pa.Table) -> int:
        return int(table.num_rows)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        if self._connection is not None:
            self._connection.close()

    def _connect(self) -> "duckdb.DuckDBPyConnection":
        if self._connection is None:
            with _OPENING:
                self._connection = _database(self._memory, self._workers, os.getpid()).cursor()
            self._connection.execute("SET enable_progress_bar = false")
        return self._connection


def _fitting_rows(table: pa.Table) -> int:
    """How many of the table's rows one task may take, however long their text is."""
    if table.get_total_buffer_size() <= _TASK_BYTES:
        return TASK_ROWS
    fixed = pa.types.is_primitive, pa.types.is_dictionary
    size = sum(column.nbytes for column in table.columns if not any(test(column.type) for test in fixed))
    return TASK_ROWS if size <= _TASK_BYTES else max(1, table.num_rows * _TASK_BYTES // size)


@functools.lru_cache(maxsize=4)
def _database(memory: int, threads: int, _process: int) -> "duckdb.DuckDBPyConnection":
    """Opening takes longer than a small query does, so runs share a database. Each has its own connection."""
    import duckdb

    versions.require("duckdb", duckdb.__version__)
    # DuckDB makes this folder only if it has to spill.
    spill = Path(tempfile.gettempdir(), f"evograph-{uuid.uuid4().hex}")
    atexit.register(shutil.rmtree, spill, ignore_errors=True)
    settings: dict[str, Any] = {
        "threads": threads,
        # The other half is for the Arrow tables on either side of a query.
        "memory_limit": f"{max(memory // 2, 1 << 26)}B",
        "temp_directory": str(spill),
        "autoinstall_known_extensions": False,
        "python_enable_replacements": False,
    }
    database = duckdb.connect(config=settings)
    database.execute("SET enable_external_access = false")
    return database


def _reason(error: Exception) -> str:
    return str(error).splitlines()[0].split("Error: ", 1)[-1]
