"""Value types: what a property may hold, and the few types that engines compute in."""

import pyarrow as pa
from pyarrow import types as is_a

INT = pa.int64()
FLOAT = pa.float64()
TEXT = pa.string()
BOOL = pa.bool_()
DATE = pa.date32()
TIMESTAMP = pa.timestamp("us", "UTC")
# What a clock shows, in no zone.
CLOCK = pa.timestamp("us")
NULL = pa.null()
DECIMAL_DIGITS = 38

_WIDEST = {"integer": INT, "float": FLOAT, "text": TEXT, "date": DATE, "timestamp": TIMESTAMP}
_KINDS = {
    "integer": (is_a.is_integer,),
    "float": (is_a.is_floating,),
    "text": (is_a.is_string, is_a.is_large_string, is_a.is_string_view),
    "boolean": (is_a.is_boolean,),
    "null": (is_a.is_null,),
    "date": (is_a.is_date,),
    "timestamp": (is_a.is_timestamp,),
    "decimal": (is_a.is_decimal128,),
    "binary": (is_a.is_binary, is_a.is_large_binary, is_a.is_binary_view, is_a.is_fixed_size_binary),
    "list": (is_a.is_list, is_a.is_large_list, is_a.is_fixed_size_list),
    "struct": (is_a.is_struct,),
}
NUMERIC = ("integer", "float", "decimal")
TEMPORAL = ("date", "timestamp")


def kind(type_: pa.DataType) -> str:
    """The family of a type, as error messages name it; 'other' if properties cannot hold it."""
    if is_a.is_dictionary(type_):
        return kind(type_.value_type)
    return next((name for name, tests in _KINDS.items() if any(test(type_) for test in tests)), "other")


def supported(type_: pa.DataType) -> bool:
    match kind(type_):
        case "list":
            return supported(type_.value_type)
        case "struct":
            return len(type_) > 0 and all(supported(field.type) for field in type_)
    return kind(type_) != "other"


def declared(type_: pa.DataType) -> pa.DataType:
    """The type in which a property of this type comes back: the same, less Arrow's encodings."""
    if is_a.is_dictionary(type_):
        return declared(type_.value_type)
    match kind(type_):
        case "text" | "date":
            return _WIDEST[kind(type_)]
        case "binary":
            return pa.binary()
        case "timestamp":
            return pa.timestamp("us", type_.tz and "UTC")
        case "list":
            return pa.list_(declared(type_.value_type))
        case "struct":
            return pa.struct([(field.name, declared(field.type)) for field in type_])
    return type_


def in_zone(type_: pa.DataType, zone: str) -> pa.DataType:
    """A declared type whose instants are shown on the clocks of `zone`."""
    match kind(type_):
        case "timestamp":
            return pa.timestamp("us", type_.tz and zone)
        case "list":
            return pa.list_(in_zone(type_.value_type, zone))
        case "struct":
            return pa.struct([(field.name, in_zone(field.type, zone)) for field in type_])
    return type_


def decimal(scale: int) -> pa.DataType:
    """The widest decimal type with so many digits after the point."""
    return pa.decimal128(DECIMAL_DIGITS, scale)


def working(type_: pa.DataType, *, field_names: bool = False) -> pa.DataType:
    """The type in which engines hold a value.

    Timestamps lose their zone, so that no engine's setting can shift them, and struct fields
    lose their names, so that no user's text becomes an identifier.
    """
    match kind(type_):
        case "integer" | "float" | "text" | "date":
            return _WIDEST[kind(type_)]
        case "null":
            return TEXT
        case "binary":
            return pa.binary()
        case "timestamp":
            return pa.timestamp("us")
        case "list":
            return pa.list_(working(type_.value_type, field_names=field_names))
        case "struct":
            names = type_.names if field_names else [f"f{position}" for position in range(len(type_))]
            return pa.struct(zip(names, (working(f.type, field_names=field_names) for f in type_), strict=True))
    return type_


def common(left: pa.DataType, right: pa.DataType) -> pa.DataType | None:
    """The type that holds values of both, if there is one."""
    kinds = {kind(left), kind(right)}
    if left == right or right == NULL:
        return left
    if left == NULL:
        return right
    if kinds == {"list"}:
        element = common(left.value_type, right.value_type)
        return None if element is None else pa.list_(element)
    if kinds == {"struct"} and left.names == right.names:
        fields = [common(a.type, b.type) for a, b in zip(left, right, strict=True)]
        return None if any(f is None for f in fields) else pa.struct(zip(left.names, fields, strict=True))
    if "timestamp" in kinds and kinds <= set(TEMPORAL):
        named = [zone for side in (left, right) if (zone := getattr(side, "tz", None))]
        return pa.timestamp("us", max(named, key=lambda zone: zone != "UTC", default=None))
    if "decimal" in kinds and kinds <= {"decimal", "integer"}:
        return decimal(max(getattr(side, "scale", 0) for side in (left, right)))
    if len(kinds) == 1:
        return _WIDEST.get(kind(left))
    return FLOAT if kinds <= set(NUMERIC) else None
