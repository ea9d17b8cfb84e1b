"""Between the columns that users see and those that engines hold."""

import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.schema import Relation, Schema
from evograph.engines.arrays import Column, numbers
from evograph.physical_ops.names import T0, T1, slot


def to_working(column: Column) -> Column:
    named, target = types.working(column.type, field_names=True), types.working(column.type)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return _view(column.cast(named), target)


def from_working(column: Column, declared: pa.DataType) -> Column:
    named = _view(column.cast(types.working(declared)), types.working(declared, field_names=True))
    # Nothing casts to the null type.
    return pa.array(named.to_pylist(), declared) if _holds_null_type(declared) else named.cast(declared)


def _holds_null_type(type_: pa.DataType) -> bool:
    return type_ == types.NULL or any(_holds_null_type(type_.field(i).type) for i in range(type_.num_fields))


def _view(column: Column, type_: pa.DataType) -> Column:
    if column.type == type_:
        return column
    if isinstance(column, pa.Array):
        return column.view(type_)
    return pa.chunked_array([chunk.view(type_) for chunk in column.chunks], type_)


def for_users(schema: Schema, relation: Relation, table: pa.Table) -> pa.Table:
    """A VE table with the names and types that users see."""
    keys = [table[slot(key)].cast(type_) for key, type_ in schema.key_columns(relation).items()]
    period = [
        table[name]
        if schema.resolution is None
        else time.to_times(numbers(table[name]), schema.resolution, schema.zone)
        for name in (T0, T1)
    ]
    values = [from_working(table[slot(name)], type_) for name, type_ in schema.properties(relation).items()]
    return pa.Table.from_arrays([*keys, *period, *values], schema=schema.arrow(relation))


def for_spark(schema: Schema, relation: Relation, table: pa.Table) -> pa.Table:
    """As `for_users`, as far as Spark has those types."""
    properties = {name: spark_type(type_) for name, type_ in schema.properties(relation).items()}
    found = for_users(schema.with_properties(relation, properties), relation, table)
    return found.cast(pa.schema([field.with_type(spark_type(field.type)) for field in found.schema]))


def spark_type(type_: pa.DataType) -> pa.DataType:
    match types.kind(type_):
        case "list":
            return pa.list_(spark_type(type_.value_type))
        case "struct":
            return pa.struct([(field.name, spark_type(field.type)) for field in type_])
    if pa.types.is_timestamp(type_) and type_.tz is not None:
        return types.TIMESTAMP
    lacking = pa.types.is_unsigned_integer(type_) or type_ in (types.NULL, pa.float16())
    return types.working(type_) if lacking else type_
