"""An Arrow table as raw rows, with what its writer left in extension types and in metadata."""

import json
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.schema import VERTICES
from evograph.engines.arrays import Column, in_chunks, whole
from evograph.storage.readers import periods
from evograph.storage.readers.raw import PLAIN, Raw, Traits, numbered

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def typed(table: pa.Table, label: str, format_: str, traits: Mapping[int, Traits] = {}, unit: str = "row") -> Raw:
    indexes = [index.get("name") if isinstance(index, dict) else index for index in _indexes(table.schema)]
    table, columns, found = _with_range_indexes(table), [], {}
    for at, field in enumerate(table.schema):
        column, own = _decoded(field, table[at])
        columns.append(column)
        found[at] = traits.get(at) or replace(own, is_index=is_unnamed_index(field.name) or field.name in indexes)
    rows = in_chunks(pa.table(columns, numbered(len(columns))))
    names = [None if is_unnamed_index(name) else name or None for name in table.column_names]
    return Raw(rows, rows.schema, names, label, lambda row: f"{label}, {unit} {row + 1}", format_, traits=found)


def is_unnamed_index(name: str) -> bool:
    return bool(_UNNAMED_INDEX.fullmatch(name))


def rests_on_metadata(schema: pa.Schema, relation: str) -> bool:
    """Whether a reader that sees only the stored columns would miss something."""
    has_index = relation == VERTICES and any(isinstance(index, str) for index in _indexes(schema))
    return has_index or bool(_range_indexes(schema)) or any(_extension(field)[0] for field in schema)


def _indexes(schema: pa.Schema) -> list[Any]:
    try:
        return list((schema.pandas_metadata or {}).get("index_columns", []))
    except (ValueError, TypeError, AttributeError):
        return []


def _range_indexes(schema: pa.Schema) -> list[dict[str, Any]]:
    """pandas stores an index of evenly spaced integers as three numbers, even when it has a name."""
    try:
        ranges = [index for index in _indexes(schema) if isinstance(index, dict) and index["kind"] == "range"]
        return [index for index in ranges if index["name"] is not None or (index["start"], index["step"]) != (0, 1)]
    except KeyError:
        return []


def _with_range_indexes(table: pa.Table) -> pa.Table:
    for index in _range_indexes(table.schema):
        name, values = "__index_level_0__" if index["name"] is None else str(index["name"]), range(0)
        with suppress(KeyError, TypeError, ValueError):
            values = range(index["start"], index["stop"], index["step"])
        # The metadata outlives a filter, and each part of a data set has that of the whole.
        if len(values) == table.num_rows and name not in table.column_names:
            table = table.append_column(name, [np.arange(values.start, values.stop, values.step)])
    return table


def _extension(field: pa.Field) -> tuple[str, bytes]:
    """The name and the parameters of its extension type, which this process may or may not know."""
    if isinstance(field.type, pa.BaseExtensionType):
        return field.type.extension_name, getattr(field.type, "__arrow_ext_serialize__", bytes)()
    stated = field.metadata or {}
    return stated.get(b"ARROW:extension:name", b"").decode(), stated.get(b"ARROW:extension:metadata", b"")


def _decoded(field: pa.Field, column: Column) -> tuple[Column, Traits]:
    if pa.types.is_dictionary(field.type) and _needs_decoding(field.type.value_type):
        array = whole(column)
        values, traits = _decoded(pa.field("", field.type.value_type), array.dictionary)
        return values.take(array.indices), traits
    name, parameters = _extension(field)
    if isinstance(field.type, pa.BaseExtensionType):
        column = whole(column).storage
    if name == "pandas.period":
        try:
            starts, length = periods.decoded(column, json.loads(parameters)["freq"])
        except (ValueError, KeyError):
            return pa.nulls(len(column)), Traits(fault="holds periods of a frequency that has no ticks")
        return starts, Traits(period=length)
    if name == "arrow.uuid":
        return pa.array([value and str(uuid.UUID(bytes=value)) for value in column.to_pylist()], types.TEXT), PLAIN
    if name == "arrow.bool8":
        return column.cast(types.BOOL), PLAIN
    if pa.types.is_decimal(column.type) and column.type.precision <= 38:
        return column.cast(pa.decimal128(column.type.precision, column.type.scale)), PLAIN
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column, PLAIN


def _needs_decoding(type_: pa.DataType) -> bool:
    return isinstance(type_, pa.BaseExtensionType) or type_ == pa.string_view()
