"""Arithmetic and comparisons on a sample, in NumPy.

DuckDB takes two milliseconds for the smallest query, and a whole plan should take twenty. It keeps whatever has a
special case: other functions and types, overflow, division by 0, NaN, and logic with NULL.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from evograph.algebra import types
from evograph.algebra.expressions import Call, Column, Expr, Literal
from evograph.engines.arrays import Flags, numbers, to_arrow
from evograph.physical_ops.names import slot_of

_DTYPES = {types.INT: np.int64, types.FLOAT: np.float64, types.BOOL: np.bool_}
# Safely below where int64 wraps round.
_LARGEST = 2.0**62
# A NULL among their arguments makes their result NULL.
_STRICT: dict[str, Callable[..., Any]] = {
    "=": np.equal,
    "<>": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.fmod,
    **dict.fromkeys(("widen", "cast"), np.asarray),
    "negate": np.negative,
    "abs": np.abs,
    "not": np.logical_not,
}
_LOGICAL: dict[str, Callable[..., Any]] = {
    "and": lambda *tests: np.logical_and.reduce(np.broadcast_arrays(*tests)),
    "or": lambda *tests: np.logical_or.reduce(np.broadcast_arrays(*tests)),
    "between": lambda *args: (args[1] <= args[0]) & (args[0] <= args[2]),
}


class _SpecialCaseError(Exception):
    pass


class _Values(NamedTuple):
    values: NDArray[Any]
    valid: Flags | None = None


def computed(expr: Expr, columns: Mapping[str, pa.Array], rows: int) -> pa.Array | None:
    """What DuckDB would give, or None if it has to be asked."""
    try:
        with np.errstate(all="ignore"):
            values, valid = _values(expr, columns)
    except _SpecialCaseError:
        return None
    return to_arrow(np.broadcast_to(values, rows), valid)


def _values(expr: Expr, columns: Mapping[str, pa.Array]) -> _Values:
    dtype = _DTYPES.get(expr.type)
    match expr:
        case Call(function="is_null", args=(Column() as column,)):
            return _Values(~numbers(columns[slot_of(column)].is_valid()))
        case Column() if dtype and (array := columns[slot_of(expr)]).type == expr.type:
            values, valid = numbers(array, null=1), numbers(array.is_valid()) if array.null_count else None
        case Literal() if dtype and expr.value is not None:
            values, valid = np.array(expr.value, dtype), None
        case Call() if dtype and (expr.function in _STRICT or expr.function in _LOGICAL):
            values, valid = _called(expr, [_values(arg, columns) for arg in expr.args])
        case _:
            raise _SpecialCaseError
    if values.dtype == np.float64 and not np.isfinite(values).all():
        raise _SpecialCaseError
    return _Values(values.astype(dtype, copy=False), valid)


def _called(call: Call, args: list[_Values]) -> _Values:
    arrays, masks = [arg.values for arg in args], [arg.valid for arg in args if arg.valid is not None]
    if call.function in _LOGICAL:
        if masks:
            raise _SpecialCaseError
        return _Values(np.asarray(_LOGICAL[call.function](*arrays)))
    function = _STRICT[call.function]
    if call.function == "%" and call.type == types.INT:
        is_plain = (arrays[1] > 0).all()
    else:
        # Integers wrap round in silence, so floats tell the size first.
        is_plain = call.type != types.INT or (np.abs(function(*(a.astype(float) for a in arrays))) < _LARGEST).all()
    if not is_plain:
        raise _SpecialCaseError
    return _Values(np.asarray(function(*arrays)), reduce(np.logical_and, masks) if masks else None)
