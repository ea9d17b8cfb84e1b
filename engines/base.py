"""What an engine does: run SQL, apply a kernel by group, and hold an intermediate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, TypeVar

import pyarrow as pa

from evograph.algebra.errors import EngineError

T = TypeVar("T")
Dialect = Literal["duckdb", "spark"]
# An engine's own handle on rows. It has an Arrow `schema`; all else goes through the engine.
Table = Any
# From Arrow tables to an Arrow table. It must accept empty inputs, and must not change them.
Kernel = Callable[..., pa.Table]
Grouped = tuple[Table, Sequence[str]]


class RowsLostError(EngineError):
    """Held rows went with the machine that held them. Running the plan again can succeed."""


class Engine(ABC):
    """One engine serves one run, on one thread. A held table is freed once nothing refers to it.

    Column names are plain identifiers that evograph chose, so they need no quoting.
    """

    name: str
    dialect: Dialect
    # The Spark session, if the engine has one.
    session: Any | None = None
    # A step that can take an input a piece at a time, to hold less, makes so many pieces of it.
    pieces = 1

    @abstractmethod
    def adopt(self, rows: Any) -> Table:
        """Take in an Arrow table, a Spark DataFrame, or a table that an earlier run kept."""

    @abstractmethod
    def sql(self, query: str, **tables: Table) -> Table:
        """Run `query`, in which each table goes by its keyword."""

    def sql_by_group(self, query: str, table: Table, by: Sequence[str]) -> Table:
        """Run a query over `input` in which rows meet only those that are equal in the columns `by`."""
        return self.sql(query, input=table)

    @abstractmethod
    def project(self, table: Table, columns: Mapping[str, str], where: str | None = None) -> Table:
        """`SELECT columns FROM table WHERE where`, keeping the order of the rows."""

    @abstractmethod
    def concat(self, tables: Sequence[Table]) -> Table:
        """All rows of tables that have the same columns."""

    @abstractmethod
    def map(self, kernel: Kernel, table: Table) -> Table:
        """Apply `kernel` to the rows, in batches of any size."""

    @abstractmethod
    def apply(self, kernel: Kernel, *inputs: Grouped, numbered: bool = False, long_running: bool = False) -> Table:
        """Apply `kernel` to batches of whole groups.

        Rows whose grouping columns are equal reach the same call, from every input. A call gets
        many groups, in no set order. The kernel leaves the first input's grouping columns as they
        are, so a following kernel with the same grouping needs no new exchange.

        The options only balance the tasks. With `numbered`, the one grouping column holds small
        consecutive integers. With `long_running`, a group can be much work however few its rows.
        """

    def exchange(self, table: Table, by: Sequence[str], *, numbered: bool = False, groups: int | None = None) -> Table:
        """The same rows, placed so that `apply` need not move them for this grouping, however often, if they are held.

        The options are as in `apply`. `groups` says that they are numbered, and so many; each then gets its own call.
        """
        return table

    def summarize(self, kernel: Kernel, combine: Kernel, table: Table, by: Sequence[str] = ()) -> pa.Table:
        """Collect the rows by which `kernel` sums up each batch.

        Where they would cross a network, `combine` first makes one row of those that agree in the
        columns `by`. So what arrives does not grow with the number of batches.
        """
        return self.collect(self.map(kernel, table))

    def is_arrow(self, table: Table) -> bool:
        """Whether a kernel gets the rows without converting them."""
        return True

    @abstractmethod
    def collect(self, table: Table) -> pa.Table: ...

    @abstractmethod
    def count(self, table: Table) -> int: ...

    def hold(self, table: Table) -> Table:
        """Compute the table now, for several readers or to cut its lineage."""
        return table

    def keep(self, table: Table) -> Any:
        """The rows, in a form that outlives this engine and that `adopt` takes back."""
        return table

    def known_rows(self, table: Table) -> int | None:
        """The number of rows, if it takes no work to tell."""
        return self.count(table)

    def is_smaller(self, table: Table, other: Table) -> bool:
        """As far as is known without work. DuckDB cannot tell, and hashes the right side of a join however large."""
        ours, theirs = self.known_rows(table), self.known_rows(other)
        return ours is not None and theirs is not None and ours < theirs

    def tallied(self, table: Table) -> Table:
        """Marks a join's result within a step, whose rows a calibration counts."""
        return table

    def guarded(self, work: Callable[[], T], expected_bytes: float) -> T:
        """What `work` gives. Meanwhile the engine keeps to its memory budget, if it can enforce one."""
        return work()

    def expect(self, rows: float) -> None:  # noqa: B027
        """Say how many rows the next steps handle, so that the engine can size its tasks."""

    def sized(self, table: Table, rows: float) -> Table:
        """The table, known to have about so many rows. That sizes the tasks of all that is made from it."""
        return table

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def is_spark(value: object) -> bool:
    """Whether the value is a pyspark object. Asking does not import pyspark."""
    return any(cls.__module__.startswith("pyspark.") for cls in type(value).__mro__)


def select_list(columns: Mapping[str, str]) -> str:
    return ", ".join(sql if sql == name else f"{sql} AS {name}" for name, sql in columns.items())
