"""From a table as an engine holds it to the one that users get."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import EngineError
from evograph.algebra.schema import Properties
from evograph.algebra.tables import TableNode
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops.names import POSITION, slot
from evograph.physical_ops.source import table_store_of
from evograph.physical_ops.values import from_working, spark_type

Delivery = Callable[[TableNode, Engine, Table], Any]


def columns(node: TableNode) -> pa.Schema:
    own = [] if node.extends is None else list(table_store_of(node.extends).columns)
    return pa.schema([*own, *node.columns.items()])


def to_arrow(node: TableNode, engine: Engine, table: Table) -> pa.Table:
    rows, own = engine.collect(table), []
    if node.extends is not None:
        rows = table_of(take(rows, np.argsort(numbers(rows[POSITION]), kind="stable")))
        own = table_store_of(node.extends).own(rows)
    values = [from_working(rows[slot(name)], type_) for name, type_ in node.columns.items()]
    return pa.Table.from_arrays([*own, *values], schema=columns(node))


def to_spark(node: TableNode, engine: Engine, table: Table) -> Any:
    """A DataFrame."""
    shown = columns(node)
    if node.extends is None:
        return engine.map(partial(_for_spark, [], node.columns), table).as_rows().toDF(*shown.names)
    store = table_store_of(node.extends)
    own = [f"c{at}" for at in range(len(store.columns))]
    if store.session is None:
        # The table's own columns never left this machine.
        rows = engine.collect(table)
        added = dict(zip(own, map(_in_spark_type, store.own(rows), store.columns.names), strict=True))
        table = engine.adopt(table_of(take(rows, None) | added))
    frame = engine.map(partial(_for_spark, [POSITION, *own], node.columns), table).as_rows()
    return frame.orderBy(POSITION).drop(POSITION).toDF(*shown.names)


def _for_spark(kept: list[str], computed: Properties, rows: pa.Table) -> pa.Table:
    values = {slot(name): from_working(rows[slot(name)], spark_type(type_)) for name, type_ in computed.items()}
    return table_of({name: rows[name] for name in kept} | values)


def _in_spark_type(column: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    """Spark's times stop at microseconds."""
    from evograph.engines.spark_types import spark_schema

    target = pa.duration("us") if pa.types.is_duration(column.type) else spark_type(types.declared(column.type))
    try:
        spark_schema(pa.schema([(name, target)]))
        return column.cast(target)
    except (KeyError, pa.ArrowException):
        raise EngineError(
            f"Spark cannot hold the table's column {name!r}, of the type {column.type}. Cast it, or leave it out."
        ) from None
