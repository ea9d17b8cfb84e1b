"""Between Arrow's types and Spark's. pyspark's own converters are not public, and differ among its versions."""

from typing import Any

import pyarrow as pa
from pyspark.sql import types as st

_ATOMS = {
    pa.null(): st.NullType(),
    pa.bool_(): st.BooleanType(),
    pa.int8(): st.ByteType(),
    pa.int16(): st.ShortType(),
    pa.int32(): st.IntegerType(),
    pa.int64(): st.LongType(),
    pa.float32(): st.FloatType(),
    pa.float64(): st.DoubleType(),
    pa.string(): st.StringType(),
    pa.binary(): st.BinaryType(),
    pa.date32(): st.DateType(),
    pa.timestamp("us"): st.TimestampNTZType(),
    pa.timestamp("us", "UTC"): st.TimestampType(),
    pa.duration("us"): st.DayTimeIntervalType(),
}
_ARROW_ATOMS = {type(spark).__name__: arrow for arrow, spark in _ATOMS.items()} | {
    "CharType": pa.string(),
    "VarcharType": pa.string(),
    "TimeType": pa.time64("ns"),
}


def spark_schema(schema: pa.Schema | pa.StructType) -> Any:
    return st.StructType([st.StructField(column.name, _to_spark(column.type)) for column in schema])


def _to_spark(type_: pa.DataType) -> Any:
    if pa.types.is_list(type_):
        return st.ArrayType(_to_spark(type_.value_type))
    if pa.types.is_struct(type_):
        return spark_schema(type_)
    if pa.types.is_map(type_):
        return st.MapType(_to_spark(type_.key_type), _to_spark(type_.item_type))
    return st.DecimalType(type_.precision, type_.scale) if pa.types.is_decimal(type_) else _ATOMS[type_]


def arrow_schema(schema: Any) -> pa.Schema:
    """Raises a TypeError for a type that Arrow cannot hold."""
    return pa.schema([(column.name, _to_arrow(column.dataType)) for column in schema])


def _to_arrow(type_: Any) -> pa.DataType:
    if isinstance(type_, st.ArrayType):
        return pa.list_(_to_arrow(type_.elementType))
    if isinstance(type_, st.StructType):
        return pa.struct(arrow_schema(type_))
    if isinstance(type_, st.MapType):
        return pa.map_(_to_arrow(type_.keyType), _to_arrow(type_.valueType))
    if isinstance(type_, st.DecimalType):
        return pa.decimal128(type_.precision, type_.scale)
    if type(type_).__name__ not in _ARROW_ATOMS:
        raise TypeError(type_.simpleString())
    return _ARROW_ATOMS[type(type_).__name__]


def simple(schema: pa.Schema | pa.StructType) -> pa.Schema:
    """Without dictionaries and views, and with every field nullable."""
    return pa.schema([(column.name, _simple(column.type)) for column in schema])


def _simple(type_: pa.DataType) -> pa.DataType:
    if pa.types.is_list(type_):
        return pa.list_(_simple(type_.value_type))
    if pa.types.is_struct(type_):
        return pa.struct(simple(type_))
    # A block of views would carry all the text that they point into.
    plain = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return type_.value_type if pa.types.is_dictionary(type_) else plain.get(type_, type_)
