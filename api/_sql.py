"""A user's SELECT over the tables of a result, in a DuckDB that can reach nothing else."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyarrow as pa

from evograph import _series
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.schema import EDGES, VERTICES, Relation, Schema
from evograph.algebra.zones import UTC
from evograph.engines import machine
from evograph.engines.base import is_spark
from evograph.engines.budget import Budget, OverBudgetError
from evograph.engines.database import Database, Stream
from evograph.engines.spill import no_disk_advice

_MISSING_TABLE = re.compile(r"Table with name (.+?) does not exist!")
# DuckDB takes the room for a whole batch at once.
_BATCH_ROWS = 1 << 18


class Table(NamedTuple):
    relation: Relation
    is_series: bool


TABLES = {
    "vertices": Table(VERTICES, is_series=False),
    "edges": Table(EDGES, is_series=False),
    "vertex_series": Table(VERTICES, is_series=True),
    "edge_series": Table(EDGES, is_series=True),
}


def check_syntax(query: str) -> None:
    with _connection_for(query):
        pass


def check_over(query: str, name: str, columns: pa.Schema) -> None:
    """Binds the query to one empty table."""
    import duckdb

    with _connection_for(query) as connection:
        connection.register(name, Stream(pa.Table.from_batches([], columns)))
        try:
            connection.sql(query)
        except duckdb.CatalogException as error:
            if missing := _MISSING_TABLE.search(str(error)):
                one_of("table", missing[1], [name])
            raise


def users_table(name: str, table: Any) -> pa.Table:
    if name.lower() in TABLES:
        raise QueryError(f"{name!r} is a table of the result; give yours another name.")
    try:
        return table.toArrow() if is_spark(table) else pa.table(table)
    except (pa.ArrowException, TypeError, ValueError, AttributeError) as error:
        raise QueryError(f"{name}= is an Arrow, pandas, Polars or Spark table, or a dict of columns: {error}") from None


def tables_read(query: str, schema: Schema, own: Mapping[str, pa.Table] = {}) -> dict[str, Table]:
    """Binds the query to empty tables, adding each one that DuckDB misses. So a wrong name costs no work either."""
    import duckdb

    found: dict[str, Table] = {}
    with _connection_for(query) as connection:
        for name, table in own.items():
            connection.register(name, Stream(table))
        while True:
            try:
                connection.sql(query)
                return found
            except duckdb.BinderException as error:
                reasons = (
                    why for (_, name), why in schema.left_out.items() if f'"{name}"' in str(error).split("\n")[0]
                )
                if reason := next(reasons, None):
                    raise QueryError(reason) from None
                raise
            except duckdb.CatalogException as error:
                missing = _MISSING_TABLE.search(str(error))
                if missing is None or missing[1].lower() in found:
                    raise
            name = one_of("table", missing[1].lower(), [*TABLES, *own])
            relation, is_series = found[name] = TABLES[name]
            columns = _series.columns(schema, relation) if is_series else schema.arrow(relation)
            connection.register(name, Stream(pa.Table.from_batches([], columns)))


def select(query: str, tables: Mapping[str, pa.Table], zone: str, memory: int | None) -> pa.Table:
    """Dates and hours are those of `zone`. `memory` is the budget, if there is one."""
    budget = Budget(memory)

    def run() -> pa.Table:
        # The rest of a budget is for the answer.
        with _connection_for(query, zone, memory // 2 if memory else machine.default_memory()) as connection:
            for name, table in tables.items():
                connection.register(name, Stream(table))
            budget.stoppers.add(connection.interrupt)
            answer = connection.sql(query).to_arrow_table(_BATCH_ROWS)
        budget.keeps = answer.get_total_buffer_size()
        return answer

    with budget.refusing("The SELECT", f"Ask for fewer rows, or raise the budget.{no_disk_advice()}"):
        return budget.run(run)


@contextmanager
def _connection_for(query: str, zone: str = UTC, memory: int = 0) -> Iterator[Any]:
    import duckdb

    if not isinstance(query, str):
        raise QueryError(f"sql takes the text of a SELECT, not {type(query).__name__}.")
    database = Database()
    connection = database.connection
    try:
        database.begin(memory, machine.cores())
        connection.execute("SET TimeZone = ?", [zone if zone[0] not in "+-" else f"UTC{zone}"])
        connection.execute("SET lock_configuration = true")
        statements = connection.extract_statements(query)
        if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
            raise QueryError("sql runs exactly one SELECT.")
        yield connection
    except (duckdb.InterruptException, duckdb.OutOfMemoryException):
        # Only the budget interrupts it; after Ctrl-C nobody waits for the answer.
        raise OverBudgetError from None
    except duckdb.Error as error:
        raise QueryError(" ".join(str(error).split("\n\n")[0].split())) from None
    finally:
        database.end()
