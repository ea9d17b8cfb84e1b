"""Refusing to order or add text that spells numbers, in which '$9.50' would be greater than '$10.00'."""

from collections.abc import Iterable, Sequence

from evograph.algebra import types
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Call, Column, Expr
from evograph.algebra.schema import quoted_name

_ORDERING = ("<", "<=", ">", ">=", "between", "least", "greatest")
_EQUATING = ("=", "<>", "!=", "same", "in")
# Their result spells a number if their argument does.
_KEEPING = ("case", "if", "coalesce", "nullif", "replace", "trim", "ltrim", "rtrim", "upper", "lower")


def spelling_numbers(value: Expr) -> Column | None:
    """The column of such text whose values `value` has, if there is one."""
    if value.type != types.TEXT:
        return None
    if isinstance(value, Call) and value.function in _KEEPING:
        return next(filter(None, map(spelling_numbers, value.args)), None)
    return value if isinstance(value, Column) and value.why_text else None


def refuse_as_numbers(values: Iterable[Expr]) -> None:
    for column in filter(None, map(spelling_numbers, values)):
        name = f"{column.variable}." * bool(column.variable) + quoted_name(column.name)
        raise QueryError(
            f"{column.name!r} is text, since {column.why_text}. For its numbers write TRY_CAST({name} AS DOUBLE), "
            f"with replace({name}, '$', '') inside for a sign or a unit. To go by its spelling, write concat({name})."
        )


def check_call(function: str, args: Sequence[Expr]) -> None:
    has_number = any(types.kind(arg.type) in types.NUMERIC for arg in args)
    if function in _ORDERING or (function in _EQUATING and has_number):
        refuse_as_numbers(args)
