"""The local engine: Arrow tables in memory, SQL on DuckDB, kernels on a thread pool."""

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np
import psutil
import pyarrow as pa

from evograph.algebra.errors import EvographError
from evograph.engines import interrupt, jit, machine
from evograph.engines.arrays import numbers, plain, row_bytes, table_of
from evograph.engines.base import Engine, Grouped, Kernel, select_list
from evograph.engines.budget import Budget, OverBudgetError, claim, current, spending
from evograph.engines.database import Connection
from evograph.engines.partition import partition, slices
from evograph.engines.runs import with_shared_runs

# A task's rows and their temporaries stay within a core's share of the cache, and reuse freed memory.
TASK_ROWS = 1 << 18
# Below this, starting threads costs more than it saves.
SERIAL_ROWS = 1 << 16
_FEW_ROWS = 1 << 10
_MOST_PARTS = 512
# Well below the 2 GiB of text that one Arrow array holds.
_TASK_BYTES = 1 << 27
# A kernel's temporaries, and the share of a budget that those of all ordinary tasks may take.
_BYTES_PER_TASK_ROW, _TASKS_SHARE = 120, 0.15
# What DuckDB takes for a row that is a group by itself, and gathers a list.
_BYTES_PER_GROUPED_ROW = 450
# Of the budget: what a run that spills keeps in memory, and what it sorts at a time.
_KEPT_SHARE, _SORTED_SHARE = 0.3, 0.1
T = TypeVar("T")


# Freeing one large block makes glibc keep freed memory of up to that size for reuse. It would
# otherwise return each task's temporaries to the system, and fault them in again for the next.
np.empty(30 << 20, np.uint8)


class LocalEngine(Engine):
    """One that is opened while a budget is enforced keeps to that budget."""

    name = "local"
    dialect = "duckdb"

    def __init__(self, memory: int | None = None, threads: int | None = None) -> None:
        self.budget: Budget | None = current()
        self._limit = memory or (self.budget.given if self.budget else None)
        self._memory = self._limit or machine.default_memory()
        rows = int(self._memory * _TASKS_SHARE / _BYTES_PER_TASK_ROW)
        self._workers = threads or min(machine.cores(), max(2, rows // SERIAL_ROWS))
        self._most_rows = min(TASK_ROWS, max(1 << 15, rows // self._workers))
        self._stop = np.zeros(1, np.int64)
        self._pool = ThreadPoolExecutor(self._workers, "evograph", interrupt.obey, (self._stop,))
        self._connection = Connection(self._memory, self._workers)
        self._is_closed = False
        if self.budget is not None:
            self.budget.stoppers.add(self._give_up)
        # Whether what steps make goes to disk, once memory is partly full.
        self.spills = False

    def guarded(self, work: Callable[[], T], expected_bytes: float) -> T:
        """Meanwhile whatever would pass the budget raises `OverBudgetError`. After one, call `recover`."""
        if self.budget is not None:
            self.budget.stoppers.discard(self._give_up)
        self.budget = Budget(self._limit, expected_bytes)
        self.budget.stoppers.add(self._give_up)
        return self.budget.run(work)

    def _give_up(self) -> None:
        self._stop[0] = 1
        self._connection.interrupt()

    def recover(self) -> None:
        assert self.budget is not None
        self._connection.discard()
        # A task's error and its frames refer to each other, and to the task's tables.
        gc.collect()
        self.budget.release()
        self._stop[0] = 0

    @contextmanager
    def _stoppable(self) -> Iterator[None]:
        """Whatever comes of work that the budget stopped, an error too, is not to be trusted."""
        try:
            self.check()
            yield
        except (interrupt.Stopped, EvographError, OSError):
            self.check()
            raise
        self.check()

    def check(self) -> None:
        """Raises if the run was given up, or has passed its budget."""
        if self._is_closed or (self.budget is not None and self.budget.is_abandoned):
            raise interrupt.Stopped from None
        if self._stop[0] and self.budget is not None:
            raise self.budget.exceeded() from None

    def stored(self, table: pa.Table) -> pa.Table:
        """The table, on disk if the run spills and has no room for it."""
        budget = self.budget
        if budget is None or not self.spills or budget.used() < _KEPT_SHARE * budget.ceiling:
            return table
        return budget.spill.stored(table)

    def expect(self, rows: float) -> None:
        # Allocators keep what is freed, which is quicker until the machine's memory runs short.
        if rows > TASK_ROWS and psutil.Process().memory_info().rss > machine.default_memory() / 2:
            machine.release_free_memory()

    def adopt(self, rows: Any) -> pa.Table:
        return rows if isinstance(rows, pa.Table) else rows.to_arrow()

    def sql(self, query: str, **tables: pa.Table) -> pa.Table:
        with self._stoppable():
            return self.stored(self._connection.query(query, tables))

    def sql_by_group(self, query: str, table: pa.Table, by: Sequence[str]) -> pa.Table:
        """DuckDB cannot spill an aggregate that gathers values, so a run that spills gives it few keys at a time."""
        rows = self._most_rows * _BYTES_PER_TASK_ROW // _BYTES_PER_GROUPED_ROW
        if not (self.spills and by) or table.num_rows <= rows:
            return self.sql(query, input=table)
        parts = self._exchanged([(table, by)], -(-table.num_rows // rows), self._most_rows)
        return self.concat([self.sql(query, input=part) for [part] in parts])

    def project(self, table: pa.Table, columns: Mapping[str, str], where: str | None = None) -> pa.Table:
        copies = where is not None or not set(columns.values()) <= set(table.column_names)
        if self.spills and copies and table.num_rows > 4 * self._most_rows:
            pieces = slices(table, 4 * self._most_rows)
            return self.concat([self.stored(self._project(piece, columns, where)) for piece in pieces])
        return self._project(table, columns, where)

    def _project(self, table: pa.Table, columns: Mapping[str, str], where: str | None) -> pa.Table:
        # Columns that are only carried along stay in Arrow, uncopied and with their dictionaries.
        if where is not None:
            passes = self._compute(table, {"passes": where})[0]
            if table.num_rows > SERIAL_ROWS:
                claim(row_bytes(table) * np.count_nonzero(numbers(passes, null=False)))
            table = table.filter(passes)
        formulas = {name: sql for name, sql in columns.items() if sql not in table.column_names}
        computed = self._compute(table, formulas) if formulas else table
        return table_of({name: computed[name] if name in formulas else table[sql] for name, sql in columns.items()})

    def _compute(self, table: pa.Table, formulas: Mapping[str, str]) -> pa.Table:
        text = select_list(formulas)
        read = [name for name in table.column_names if name in text] or table.column_names[:1]
        with self._stoppable():
            return self._connection.query(f"SELECT {text} FROM input", {"input": table.select(read)})

    def concat(self, tables: Sequence[pa.Table]) -> pa.Table:
        tables = [table.select(tables[0].column_names) for table in tables]
        if any(table.schema != tables[0].schema for table in tables):
            tables = [plain(table) for table in tables]
            tables = [table.cast(tables[0].schema) for table in tables]
        return pa.concat_tables([table for table in tables if table.num_rows] or tables[:1])

    def map(self, kernel: Kernel, table: pa.Table) -> pa.Table:
        batches = self.batches(table)
        return kernel(table) if len(batches) == 1 else self._run(kernel, [[batch] for batch in batches])

    def batches(self, table: pa.Table) -> list[pa.Table]:
        """The rows in their order, as `map` hands them to a kernel."""
        jit.expect(table.num_rows)
        if table.num_rows <= min(SERIAL_ROWS, most := _fitting_rows(table)):
            return [table]
        # Each row is about as much work as any other, so one task for each core is balanced.
        return slices(table, min(most, self._task_rows(table.num_rows, 1)))

    def each(self, task: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        def within_budget(item: Any) -> T:
            with spending(self.budget, is_task=True), self._stoppable():
                return task(item)

        futures = [self._pool.submit(within_budget, item) for item in items]
        try:
            return [interrupt.result_of(future) for future in futures]
        except OverBudgetError:
            # The run may go on, so no task of this step must be left to hold memory.
            self._stop[0] = 1
            wait(futures)
            raise
        finally:
            for future in futures:
                future.cancel()
            futures.clear()

    def apply(self, kernel: Kernel, *inputs: Grouped, numbered: bool = False, long_running: bool = False) -> pa.Table:
        rows, parts = sum(table.num_rows for table, _ in inputs), [[table for table, _ in inputs]]
        jit.expect(max(table.num_rows for table, _ in inputs))
        most = min(_fitting_rows(table) for table, _ in inputs)
        # Even one task is not for this thread: Ctrl-C cannot reach one that is inside a kernel.
        if rows > min(most, _FEW_ROWS if long_running else SERIAL_ROWS):
            size = min(most, self._task_rows(rows, 4))
            parts = self._exchanged(inputs, _MOST_PARTS if long_running else -(-rows // size), size)
        with self.budget.with_room_to_double() if self.budget and long_running else nullcontext():
            return self._run(kernel, parts)

    def _exchanged(self, inputs: Sequence[Grouped], parts: int, size: int) -> list[list[pa.Table]]:
        keyed, rows = [(table, by[0]) for table, by in inputs], max(2 * size, SERIAL_ROWS // 2)
        if not (self.spills and self.budget):
            return partition(keyed, min(parts, _MOST_PARTS), rows, self._pool)
        at_once = int(_SORTED_SHARE * self.budget.ceiling / max(row_bytes(table) for table, _ in inputs))
        return partition(keyed, min(parts, 16 * _MOST_PARTS), rows, self._pool, max(1, at_once // rows), self.stored)

    def _task_rows(self, rows: int, tasks_per_core: int) -> int:
        return min(self._most_rows, -(-rows // (tasks_per_core * self._workers)))

    def _run(self, kernel: Kernel, parts: Sequence[Sequence[pa.Table]]) -> pa.Table:
        def task(tables: Sequence[pa.Table]) -> pa.Table:
            if (rows := sum(table.num_rows for table in tables)) > 2 * self._most_rows:
                claim(rows * _BYTES_PER_TASK_ROW)
            result = kernel(*tables)
            # One task's result is one chunk, which its reader takes uncopied.
            return self.stored(with_shared_runs(result) if len(parts) > 1 else result)

        results = self.each(task, parts)
        return results[0] if len(results) == 1 else self.concat(results)

    def collect(self, table: pa.Table) -> pa.Table:
        return plain(table)

    def count(self, table: pa.Table) -> int:
        return int(table.num_rows)

    def close(self) -> None:
        self._is_closed, self._stop[0] = True, 1
        if self.budget is not None:
            self.budget.stoppers.discard(self._give_up)
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._connection.close()


def _fitting_rows(table: pa.Table) -> int:
    """How many of the table's rows one task may take, however long their text is."""
    if table.get_total_buffer_size() <= _TASK_BYTES:
        return TASK_ROWS
    fixed = pa.types.is_primitive, pa.types.is_dictionary
    size = sum(column.nbytes for column in table.columns if not any(test(column.type) for test in fixed))
    return TASK_ROWS if size <= _TASK_BYTES else max(1, table.num_rows * _TASK_BYTES // size)
