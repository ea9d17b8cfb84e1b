"""The text of attribute values as typed columns. Text that does not fit its type is a ValueError."""

import base64
import contextlib
import json
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.engines.arrays import nulled, to_arrow
from evograph.storage.gexf import packed

_SCALARS = {
    **dict.fromkeys(("integer", "int", "long", "short", "byte", "biginteger"), types.INT),
    **dict.fromkeys(("double", "float", "bigdecimal"), types.FLOAT),
    **dict.fromkeys(("boolean", "bool"), types.BOOL),
    **dict.fromkeys(("string", "anyuri", "char", "character"), types.TEXT),
}
TYPES = _SCALARS | {f"list{name}": pa.list_(type_) for name, type_ in _SCALARS.items()}
_ABSENT = pa.array(["", "null", "None"])


def from_gexf(text: pa.Array, type_: pa.DataType) -> pa.Array:
    """As any program writes the values of one of `TYPES`."""
    return _nested(text, type_, packed.items) if pa.types.is_list(type_) else _scalars(text, type_)


def widened(text: pa.Array, type_: pa.DataType) -> pa.Array:
    """Values that are not all of their declared type: floats, if they are integers and fractions, or else text."""
    if type_ == types.INT and not pc.any(pc.match_substring_regex(text, r"^\s*[+-]?\d{16,}\s*$")).as_py():
        with contextlib.suppress(ValueError):
            return _scalars(text, types.FLOAT)
    return text


def unrounded(text: pa.Array, floats: pa.Array) -> pa.Array:
    """The floats that were read from `text`, if they have all its digits. Else decimals, or text if it is too long."""
    nearest = floats.to_pylist()
    exact = [None if near is None else Decimal(each) for each, near in zip(text.to_pylist(), nearest, strict=True)]
    if all(
        each is None or each.is_nan() or each == Decimal(repr(near)) for each, near in zip(exact, nearest, strict=True)
    ):
        return floats
    with contextlib.suppress(ValueError, TypeError):
        if types.kind((decimals := pa.array(exact)).type) == "decimal":
            return decimals
    return text


def from_spelling(text: pa.Array, type_: pa.DataType) -> pa.Array:
    """The inverse of `spelling.spelled`."""
    return _nested(text, type_, _JSON.decode) if type_.num_fields else _scalars(text, type_)


# Numbers stay text, so that each is read exactly, and as its type demands.
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def first_misfit(text: pa.Array, read: Callable[[pa.Array], pa.Array]) -> int:
    """The first row that cannot be read, given that there is one. A binary search."""
    low, high = 0, len(text)
    while high - low > 1:
        middle = (low + high) // 2
        try:
            read(text[low:middle])
            low = middle
        except ValueError:
            high = middle
    return low


def _nested(text: pa.Array, type_: pa.DataType, unpack: Callable[[str], Any]) -> pa.Array:
    try:
        return _built([None if each is None else unpack(each) for each in text.to_pylist()], type_)
    except (TypeError, KeyError, RecursionError) as error:
        raise ValueError(error) from None


def _built(values: Sequence[Any], type_: pa.DataType) -> pa.Array:
    if not type_.num_fields:
        return _scalars(pa.array([str(v).lower() if isinstance(v, bool) else v for v in values], types.TEXT), type_)
    if not all(isinstance(value, list if pa.types.is_list(type_) else dict) for value in values if value is not None):
        raise ValueError(type_)
    mask = pa.array([value is None for value in values], types.BOOL)
    if pa.types.is_struct(type_):
        fields = [_built([None if v is None else v[field.name] for v in values], field.type) for field in type_]
        return pa.StructArray.from_arrays(fields, fields=list(type_), mask=mask)
    offsets = np.cumsum([0, *(len(value or ()) for value in values)], dtype=np.int32)
    items = _built([item for value in values for item in value or ()], type_.value_type)
    return pa.ListArray.from_arrays(to_arrow(offsets), items, type_, mask=mask)


def _scalars(text: pa.Array, type_: pa.DataType) -> pa.Array:
    kind = types.kind(type_)
    if kind == "text":
        return text
    if kind == "binary":
        return pa.array([None if v is None else base64.b64decode(v, validate=True) for v in text.to_pylist()], type_)
    text = pc.utf8_trim_whitespace(text)
    text = nulled(text, pc.is_in(text, _ABSENT))
    if kind == "null":
        if text.null_count < len(text):
            raise ValueError(type_)
        return pa.nulls(len(text))
    if kind == "integer":
        return pc.replace_substring_regex(text, r"^\+?(-?\d+)(\.0*)?$", r"\1").cast(type_)
    return text.cast(pa.float32()).cast(type_) if type_ == pa.float16() else text.cast(type_)
