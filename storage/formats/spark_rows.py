"""A user's Spark DataFrame as raw rows."""

from typing import Any

from pyspark.sql import functions as sf

from evograph.algebra.errors import DataError, QueryError
from evograph.engines import spark_session
from evograph.engines.spark_errors import translated_errors
from evograph.engines.spark_types import arrow_schema
from evograph.storage.formats.raw import ROW, OnSpark, Raw, numbered


def from_frame(frame: Any, label: str) -> Raw:
    if not hasattr(type(frame), "mapInArrow"):
        raise QueryError(f"{label.capitalize()} must be a Spark DataFrame, not {type(frame).__name__}.")
    spark_session.check_session(frame.sparkSession)
    with translated_errors():
        rows = frame.toDF(*numbered(len(frame.columns)))
        try:
            schema = arrow_schema(rows.schema)
        except TypeError as error:
            raise DataError(f"{label.capitalize()} has a column that Arrow cannot hold: {error}") from None
    # Only the order of these numbers is used, and it is that of the table's partitions and rows.
    counted = rows.withColumn(ROW, sf.monotonically_increasing_id())

    def place(row: int) -> str:
        with translated_errors():
            return f"{label}, row {counted.where(sf.col(ROW) <= row).count()}"

    def head(count: int) -> Any:
        with translated_errors():
            return rows.limit(count).toArrow().cast(schema)

    return Raw(rows, schema, frame.columns, label, place, spark=OnSpark(frame.sparkSession, counted, head))
