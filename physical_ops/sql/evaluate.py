"""Evaluating expressions on a table, users' Python functions among them."""

from collections.abc import Mapping
from functools import partial

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Call, Expr, Literal, PythonCall
from evograph.engines.arrays import whole
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops.names import same
from evograph.physical_ops.sql.formulas import can_render, render
from evograph.physical_ops.values import from_working, to_working


def evaluate(engine: Engine, table: Table, columns: Mapping[str, Expr | str], where: Expr | None = None) -> Table:
    """Project onto expressions, or onto SQL of our own given as text. Rows that fail `where` are not evaluated."""
    computed = [expr for expr in (where, *columns.values()) if isinstance(expr, Call | PythonCall | Literal)]
    if engine.dialect == "spark" and computed:
        portable = all(not isinstance(expr, PythonCall) and can_render(expr, "spark") for expr in computed)
        if engine.is_arrow(table) or not portable:
            return engine.map(partial(_on_duckdb, dict(columns), where), table)
    condition = None
    if where is not None:
        table, condition = _as_sql(engine, table, where, "passes")
    if condition is not None and any(isinstance(value, PythonCall) for value in columns.values()):
        table, condition = engine.project(table, same(table.schema.names), condition), None
    outputs = {}
    for name, value in columns.items():
        table, outputs[name] = (table, value) if isinstance(value, str) else _as_sql(engine, table, value, name)
    return engine.project(table, outputs, condition)


def _on_duckdb(columns: Mapping[str, Expr | str], where: Expr | None, table: pa.Table) -> pa.Table:
    with LocalEngine(threads=1) as engine:
        return evaluate(engine, table, columns, where)


def _as_sql(engine: Engine, table: Table, expr: Expr, name: str) -> tuple[Table, str]:
    if not isinstance(expr, PythonCall):
        return table, render(expr, engine.dialect)
    args = {f"udf_arg{position}": render(arg, engine.dialect) for position, arg in enumerate(expr.args)}
    with_args = engine.project(table, {**same(table.schema.names), **args})
    return engine.map(partial(_call, expr, list(args), f"udf_{name}"), with_args), f"udf_{name}"


def _call(call: PythonCall, args: list[str], output: str, table: pa.Table) -> pa.Table:
    result = pa.array([], types.working(call.type))
    if table.num_rows:
        name = getattr(call.function, "__name__", "udf")
        arrays = [whole(from_working(table[column], arg.type)) for column, arg in zip(args, call.args, strict=True)]
        try:
            returned = call.function(*arrays)
        except Exception as error:
            raise QueryError(f"The function {name} raised {type(error).__name__}: {error}") from error
        try:
            column = returned if isinstance(returned, pa.Array | pa.ChunkedArray) else pa.array(returned)
            result = to_working(column.cast(call.type))
        except (pa.ArrowException, TypeError) as error:
            raise QueryError(f"The function {name} must return an Arrow array of {call.type}: {error}") from None
        if len(result) != table.num_rows:
            raise QueryError(f"The function {name} returned {len(result)} values for {table.num_rows} rows.")
    return table.drop_columns(args).append_column(output, result)
