"""Constants, types and identifiers in each engine's SQL."""

import math
from decimal import Decimal

import pyarrow as pa
from sqlglot import exp

from evograph.algebra import time, types
from evograph.algebra.expressions import Literal
from evograph.engines.base import Dialect

_TYPE_NAMES = {
    "integer": ("BIGINT", "BIGINT"),
    "float": ("DOUBLE", "DOUBLE"),
    "boolean": ("BOOLEAN", "BOOLEAN"),
    "text": ("VARCHAR", "STRING"),
    "null": ("VARCHAR", "STRING"),
    "binary": ("BLOB", "BINARY"),
    "date": ("DATE", "DATE"),
    "timestamp": ("TIMESTAMP", "TIMESTAMP_NTZ"),
}


def pick(dialect: Dialect, duckdb: str, spark: str) -> str:
    return duckdb if dialect == "duckdb" else spark


def type_name(type_: pa.DataType, dialect: Dialect) -> str:
    """The name of the type's working form."""
    match types.kind(type_):
        case "list":
            return pick(dialect, "{}[]", "ARRAY<{}>").format(type_name(type_.value_type, dialect))
        case "struct":
            fields = ", ".join(f"f{i} {type_name(field.type, dialect)}" for i, field in enumerate(type_))
            return pick(dialect, "STRUCT({})", "STRUCT<{}>").format(fields)
        case "decimal":
            return f"DECIMAL({type_.precision}, {type_.scale})"
    return pick(dialect, *_TYPE_NAMES[types.kind(type_)])


def text(value: str, dialect: Dialect) -> str:
    if dialect == "spark":
        # What quotes, backslashes and ${...} mean in Spark's literals depends on the session's settings.
        return f"'{value}'" if value.isascii() and value.isalnum() else f"CAST(X'{value.encode().hex()}' AS STRING)"
    parts = [exp.Literal.string(part).sql(dialect=dialect) for part in value.split("\0")]
    return parts[0] if len(parts) == 1 else "(" + " || chr(0) || ".join(parts) + ")"


def constant(literal: Literal, dialect: Dialect) -> str:
    value, name = literal.value, type_name(literal.type, dialect)
    if value is None:
        return f"CAST(NULL AS {name})"
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        return text(value, dialect)
    if isinstance(value, Decimal):
        return f"CAST('{value:f}' AS {name})"
    if literal.type == types.DATE:
        return days_to_date(str(value), dialect)
    if types.kind(literal.type) == "timestamp":
        return micros_to_timestamp(f"CAST('{value}' AS BIGINT)", dialect)
    # Through text, so that neither engine reads the digits as a decimal first.
    return f"CAST('{value if math.isfinite(value) else str(value).replace('inf', 'Infinity')}' AS {name})"


def days_to_date(days: str, dialect: Dialect) -> str:
    return pick(dialect, "(DATE '1970-01-01' + CAST({} AS INT))", "date_from_unix_date(CAST({} AS INT))").format(days)


def micros_to_timestamp(micros: str, dialect: Dialect) -> str:
    if dialect == "duckdb":
        return f"make_timestamp({micros})"
    # Spark's own functions for this go through the session's time zone.
    days, seconds = f"({micros}) DIV {time.DAY}", f"CAST(({micros}) % {time.DAY} AS DECIMAL(11, 0)) * 0.000001BD"
    return f"(TIMESTAMP_NTZ '1970-01-01 00:00:00' + make_dt_interval(CAST({days} AS INT), 0, 0, {seconds}))"


def checked_integer(wide: str, dialect: Dialect, needed: str) -> str:
    """A wide integer as int64, or an error. Where `needed` holds it has a value, unless it overflowed already."""
    if dialect == "duckdb":
        return f"CAST({wide} AS BIGINT)"
    # Outside ANSI mode a plain cast would wrap around.
    return f"CASE WHEN {needed} THEN coalesce(try_cast({wide} AS BIGINT), raise_error('integer overflow')) END"


def struct(dialect: Dialect, *values: str) -> str:
    if dialect == "duckdb":
        return "struct_pack(" + ", ".join(f"f{i} := {value}" for i, value in enumerate(values)) + ")"
    return "named_struct(" + ", ".join(f"'f{i}', {value}" for i, value in enumerate(values)) + ")"


def transform(dialect: Dialect, values: str, variable: str, body: str) -> str:
    return pick(dialect, "list_transform({}, lambda {}: {})", "transform({}, {} -> {})").format(values, variable, body)
