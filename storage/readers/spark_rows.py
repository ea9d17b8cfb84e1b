"""A user's Spark DataFrame as raw rows."""

from typing import Any

from pyspark.sql import functions as sf

from evograph.algebra import types
from evograph.algebra.errors import QueryError
from evograph.engines import spark_session
from evograph.engines.spark_errors import translated_errors
from evograph.engines.spark_types import arrow_schema
from evograph.storage.readers.arrow_tables import is_unnamed_index
from evograph.storage.readers.raw import ROW, OnSpark, Raw, Traits, numbered


def from_frame(frame: Any, label: str) -> Raw:
    if not hasattr(type(frame), "mapInArrow"):
        raise QueryError(f"{label.capitalize()} must be a Spark DataFrame, not {type(frame).__name__}.")
    spark_session.check_session(frame.sparkSession)
    with translated_errors():
        rows = frame.toDF(*numbered(len(frame.columns)))
        traits = {at: Traits(is_index=True) for at, name in enumerate(frame.columns) if is_unnamed_index(name)}
        names = [None if at in traits else name for at, name in enumerate(frame.columns)]
        for at, column in enumerate(rows.schema):
            if not _is_supported(column):
                traits[at] = Traits(fault=f"has the type {column.dataType.simpleString()}")
                rows = rows.withColumn(column.name, sf.lit(None).cast("string"))
        schema = arrow_schema(rows.schema)
    # Only the order of these numbers is used, and it is that of the table's partitions and rows.
    counted = rows.withColumn(ROW, sf.monotonically_increasing_id())

    def place(row: int) -> str:
        with translated_errors():
            return f"{label}, row {counted.where(sf.col(ROW) <= row).count()}"

    def head(count: int) -> Any:
        with translated_errors():
            return rows.limit(count).toArrow().cast(schema)

    return Raw(rows, schema, names, label, place, traits=traits, spark=OnSpark(frame.sparkSession, counted, head))


def _is_supported(column: Any) -> bool:
    try:
        return types.supported(arrow_schema([column]).types[0])
    except TypeError:
        return False
