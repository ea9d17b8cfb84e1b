"""Rows that live in Spark, and paths that only Spark can read. The driver sees at most their first lines."""

import re
from dataclasses import replace
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import functions as sf

from evograph.algebra.errors import DataError, EngineError
from evograph.engines import spark_session
from evograph.engines.spark import arrow_schema
from evograph.engines.spark_tasks import translated_errors
from evograph.storage.formats.json_rows import is_json
from evograph.storage.formats.raw import Raw, TextOptions, numbered
from evograph.storage.formats.sniff import WHITESPACE, sniff

_SNIFFED_LINES = 300


def from_frame(frame: Any, label: str) -> Raw:
    spark_session.check_session(frame.sparkSession)
    rows = frame.toDF(*numbered(len(frame.columns)))
    try:
        return Raw(rows, arrow_schema(rows), frame.columns, label, lambda _: label)
    except PySparkException as error:
        raise DataError(f"{label.capitalize()} has a column that Arrow cannot hold: {error}") from None


def read_with_spark(path: str, options: TextOptions) -> Raw:
    spark = spark_session.session()
    try:
        with translated_errors():
            return _read(spark, path, options)
    except EngineError as error:
        raise DataError(f"{path} cannot be read. {error}") from None


def _read(spark: Any, path: str, options: TextOptions) -> Raw:
    lines = spark.read.text(path)
    head = [row[0].removeprefix("\ufeff") for row in lines.limit(_SNIFFED_LINES).collect()]
    if head and head[0].startswith("PAR1"):
        return from_frame(spark.read.parquet(path), path)
    if is_json("\n".join(head).encode()):
        one_per_line = head[0].lstrip().startswith("{") and head[0].rstrip().endswith("}")
        return from_frame(spark.read.json(path, multiLine=not one_per_line, mode="FAILFAST"), path)
    shape = sniff(head, options)
    line = sf.regexp_replace("value", "^\ufeff", "")
    lines = lines.select(line.alias("line")).where(~line.rlike(r'^\s*([#%](\s|$|[#%])|[\s,;"]*$)'))
    lines = lines.where(~sf.col("line").isin(head[: shape.skip])) if shape.skip else lines
    if shape.delimiter == WHITESPACE:
        lines = lines.select(sf.regexp_replace(sf.trim(sf.translate("line", "\t", " ")), " +", " ").alias("line"))
    # One more field than expected, so that a row with too many is noticed.
    names = numbered(shape.width + 1)
    settings = {"sep": re.sub(r"\\", r"\\\\", shape.delimiter), "escape": '"'}
    settings |= dict.fromkeys(("ignoreLeadingWhiteSpace", "ignoreTrailingWhiteSpace"), "true")
    parsed = lines.select(
        "line", sf.from_csv("line", ", ".join(f"{name} STRING" for name in names), settings).alias("row")
    )
    long_rows = parsed.where(sf.col(f"row.{names[-1]}").isNotNull()).select("line").take(1)
    if long_rows:
        raise DataError(
            f"{path}: more than {shape.width} fields in {long_rows[0][0][:80]!r}. Quote the value or set delimiter=."
        )
    raw = from_frame(parsed.select(*(f"row.{name}" for name in names[:-1])), path)
    header = [name or None for name in shape.names] if shape.names else [None] * shape.width
    return replace(
        raw, names=header, untyped=True, delimiter=shape.delimiter, konect=bool(head) and head[0].startswith("%")
    )
