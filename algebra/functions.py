"""The allowed operators and functions, and the types that they take and give."""

import datetime as dt
import math
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.expressions import Call, Expr, Literal
from evograph.algebra.types import BOOL, DATE, FLOAT, INT, NULL, TEXT, TIMESTAMP, kind

Args = Sequence[Expr]
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
DATE_PARTS = ("year", "quarter", "month", "day", "hour", "minute", "second", "dayofweek")

# Functions with one signature: the types of their arguments, then of their result.
_FIXED: dict[str, tuple[pa.DataType, ...]] = {
    **dict.fromkeys(("sqrt", "ln", "log10", "log2", "exp"), (FLOAT, FLOAT)),
    **dict.fromkeys(("/", "power"), (FLOAT, FLOAT, FLOAT)),
    **dict.fromkeys(("upper", "lower", "trim", "ltrim", "rtrim"), (TEXT, TEXT)),
    **dict.fromkeys(("starts_with", "ends_with", "contains", "like"), (TEXT, TEXT, BOOL)),
    **dict.fromkeys(DATE_PARTS, (TIMESTAMP, INT)),
    "not": (BOOL, BOOL),
    "length": (TEXT, INT),
    "replace": (TEXT, TEXT, TEXT, TEXT),
    "substring": (TEXT, INT, INT, TEXT),
}
_ALIASES = {"pow": "power", "substr": "substring", "ceiling": "ceil", "ifnull": "coalesce", "mod": "%"}
_CASTS = {
    "integer": ("float", "text", "boolean"),
    "float": ("integer", "text", "boolean"),
    "boolean": ("integer", "float", "text"),
    "text": ("integer", "float", "boolean", "date", "timestamp"),
    "date": ("text", "timestamp"),
    "timestamp": ("text", "date"),
}


def literal(value: object) -> Literal:
    """A Python constant as an expression."""
    match value.item() if isinstance(value, np.generic) else value:
        case None:
            return Literal(None, NULL)
        case bool(flag):
            return Literal(flag, BOOL)
        case int(number):
            if not -(2**63) <= number < 2**63:
                raise QueryError("An integer does not fit in 64 bits; write it as a float.")
            return Literal(number, INT)
        case float(real):
            return Literal(real + 0.0, FLOAT)
        case str(text):
            if any("\ud800" <= char <= "\udfff" for char in text):
                raise QueryError(f"{text!r} is not valid Unicode.")
            return Literal(text, TEXT)
        case dt.datetime():
            return Literal(time.instant_micros(value), TIMESTAMP)
        case dt.date():
            return Literal(time.instant_micros(value) // time.DAY, DATE)
    raise QueryError(f"A constant is a number, text, a boolean or a date, not {value!r}.")


def coerce(expr: Expr, target: pa.DataType) -> Expr:
    """`expr` as a value of `target`, which holds all of its values."""
    if expr.type == target:
        return expr
    if expr.type == NULL:
        return Literal(None, target)
    if isinstance(expr, Literal) and isinstance(expr.value, int) and target in (FLOAT, TIMESTAMP):
        return Literal(float(expr.value) if target == FLOAT else expr.value * time.DAY, target)
    return Call("widen", (expr,), target)


def unify(what: str, args: Args) -> list[Expr]:
    """The arguments in one type. Text constants beside dates are read as dates."""
    if any(kind(arg.type) in types.TEMPORAL for arg in args):
        args = [_as_time(arg) for arg in args]
    target = NULL
    for arg in args:
        merged = types.common(target, arg.type)
        if merged is None:
            raise QueryError(f"{what} cannot mix {kind(target)} and {kind(arg.type)} values; add a CAST.")
        target = merged
    return [coerce(arg, target) for arg in args]


def expect(what: str, arg: Expr, target: pa.DataType) -> Expr:
    arg = _as_time(arg) if target == TIMESTAMP else arg
    merged = types.common(arg.type, target)
    if merged is None or kind(merged) != kind(target):
        needed = "numeric" if target == FLOAT else kind(target)
        raise QueryError(f"{what} needs {needed} values, not {kind(arg.type)} ones.")
    return arg if kind(arg.type) == kind(target) else coerce(arg, target)


def number(what: str, arg: Expr) -> Expr:
    return expect(what, arg, INT if kind(arg.type) in ("integer", "null") else FLOAT)


def cast(arg: Expr, target: pa.DataType, *, strict: bool) -> Expr:
    arg = coerce(arg, FLOAT) if kind(arg.type) == "decimal" else arg
    if kind(arg.type) in (kind(target), "null"):
        return coerce(arg, target)
    if kind(target) not in _CASTS.get(kind(arg.type), ()):
        raise QueryError(f"There is no CAST from {kind(arg.type)} to {kind(target)}.")
    return Call("cast" if strict else "try_cast", (arg,), target)


def call(name: str, args: Args) -> Expr:
    """Check one call of an operator or a function."""
    name = _ALIASES.get(name, name)
    if name == "substring" and len(args) == 2:
        args = [*args, literal(2**31 - 1)]
    if name == "length" and args and kind(args[0].type) == "list":
        name = "size"
    if name in _FIXED:
        *wanted, result = _FIXED[name]
        _count(name, args, len(wanted), len(wanted))
        return Call(name, tuple(expect(name, a, t) for a, t in zip(args, wanted, strict=True)), result)
    rule, least, most = _RULES[name]
    _count(name, args, least, most)
    return rule(name, args)


def shift(instant: Expr, amount: int, unit: str) -> Expr:
    """A date or a timestamp plus an interval."""
    instant = _as_time(instant)
    start = expect("INTERVAL", instant, TIMESTAMP)
    if unit in time.MONTHS:
        moved = Call("add_months", (start, literal(amount * time.MONTHS[unit])), TIMESTAMP)
    else:
        moved = Call("add_micros", (start, literal(amount * time.MICROS[unit])), TIMESTAMP)
    whole_days = instant.type == DATE and time.time_type(unit) == DATE
    return cast(moved, DATE, strict=True) if whole_days else moved


def _count(name: str, args: Args, least: int, most: float) -> None:
    if not least <= len(args) <= most:
        wanted = least if least == most else f"at least {least}" if most == math.inf else f"{least} to {most}"
        raise QueryError(f"{name} takes {wanted} argument(s), not {len(args)}.")


def _as_time(arg: Expr) -> Expr:
    if not (isinstance(arg, Literal) and isinstance(arg.value, str)):
        return arg
    micros = time.instant_micros(arg.value)
    return Literal(micros, TIMESTAMP) if micros % time.DAY else Literal(micros // time.DAY, DATE)


def _arithmetic(name: str, args: Args) -> Expr:
    kinds = tuple(kind(arg.type) for arg in args)
    if name == "-" and kinds == ("date", "date"):
        return Call("days_between", tuple(args), INT)
    if name in ("+", "-") and kinds == ("date", "integer"):
        return Call("add_days", (args[0], args[1] if name == "+" else call("negate", args[1:])), DATE)
    operands = unify(name, [number(name, arg) for arg in args])
    result = INT if kind(operands[0].type) == "integer" else FLOAT
    if name in ("floor", "ceil") and result == INT:
        return operands[0]
    return Call(name, tuple(operands), result)


def _round(name: str, args: Args) -> Expr:
    value, digits = number(name, args[0]), args[1] if len(args) > 1 else literal(0)
    if not (isinstance(digits, Literal) and type(digits.value) is int and abs(digits.value) <= 18):
        raise QueryError("round takes a constant number of digits, from -18 to 18.")
    if kind(value.type) == "integer":
        return value if digits.value >= 0 else Call("round_integer", (value, literal(10**-digits.value)), INT)
    scale = literal(10.0 ** abs(digits.value))
    return Call("round" if digits.value >= 0 else "round_tens", (value, scale), FLOAT)


def _compare(name: str, args: Args) -> Expr:
    return Call(name, tuple(unify("A comparison", args)), BOOL)


def _logic(name: str, args: Args) -> Expr:
    return Call(name, tuple(expect(name.upper(), arg, BOOL) for arg in args), BOOL)


def _pick(name: str, args: Args) -> Expr:
    values = unify(name, args)
    return values[0] if len(values) == 1 else Call(name, tuple(values), values[0].type)


def _case(name: str, args: Args) -> Expr:
    """Arguments are condition, value, ..., and last the ELSE value."""
    conditions = [expect("WHEN", arg, BOOL) for arg in args[:-1:2]]
    *values, otherwise = unify("CASE", [*args[1::2], args[-1]])
    pairs = [part for pair in zip(conditions, values, strict=True) for part in pair]
    return Call("case", (*pairs, otherwise), otherwise.type)


def _concat(name: str, args: Args) -> Expr:
    if any(kind(arg.type) == "list" for arg in args):
        result, *rest = unify(name, args)
        for more in rest:
            result = Call("concat_lists", (result, more), result.type)
        return result
    return Call(name, tuple(cast(arg, TEXT, strict=True) for arg in args), TEXT)


def _array(name: str, args: Args) -> Expr:
    values = unify("A list", args)
    return Call(name, tuple(values), pa.list_(values[0].type if values else NULL))


def _on_list(name: str, args: Args) -> Expr:
    values = args[0]
    if values.type == NULL:
        return values
    if kind(values.type) != "list":
        raise QueryError(f"{name} needs a list, not {kind(values.type)} values.")
    element = values.type.value_type
    if name == "array_contains":
        _, wanted = unify(name, [Literal(None, element), args[1]])
        return Call(name, (coerce(values, pa.list_(wanted.type)), wanted), BOOL)
    if name == "element_at":
        return Call(name, (values, expect(name, args[1], INT)), element)
    if name == "flatten" and kind(element) != "list":
        raise QueryError("flatten needs a list of lists.")
    return Call(
        name, (values,), {"size": INT, "array_distinct": values.type, "array_sort": values.type}.get(name, element)
    )


def _date_trunc(name: str, args: Args) -> Expr:
    unit = args[0].value if isinstance(args[0], Literal) else None
    unit = one_of("date_trunc unit", unit.lower() if isinstance(unit, str) else unit, ("quarter", *time.UNITS))
    truncated = Call(name, (literal(unit), expect(name, args[1], TIMESTAMP)), TIMESTAMP)
    return cast(truncated, DATE, strict=True) if args[1].type == DATE else truncated


_RULES: dict[str, tuple[Callable[[str, Args], Expr], int, float]] = {
    **dict.fromkeys(("+", "-", "*", "%"), (_arithmetic, 2, 2)),
    **dict.fromkeys(("negate", "abs", "sign", "floor", "ceil"), (_arithmetic, 1, 1)),
    **dict.fromkeys((*COMPARISONS, "same"), (_compare, 2, 2)),
    **dict.fromkeys(("and", "or"), (_logic, 2, math.inf)),
    **dict.fromkeys(("coalesce", "least", "greatest"), (_pick, 1, math.inf)),
    **dict.fromkeys(("size", "array_distinct", "array_sort", "array_min", "array_max", "flatten"), (_on_list, 1, 1)),
    **dict.fromkeys(("array_contains", "element_at"), (_on_list, 2, 2)),
    "is_null": (_compare, 1, 1),
    "between": (_compare, 3, 3),
    "in": (_compare, 2, math.inf),
    "nullif": (_pick, 2, 2),
    "case": (_case, 3, math.inf),
    "if": (_case, 3, 3),
    "round": (_round, 1, 2),
    "concat": (_concat, 1, math.inf),
    "array": (_array, 0, math.inf),
    "date_trunc": (_date_trunc, 2, 2),
}
_SYNTAX = ("not", "and", "or", "in", "between", "like", "case", "same", "is_null", "negate")
NAMES = tuple(sorted(n for n in (*_FIXED, *_RULES, *_ALIASES) if n.isidentifier() and n not in _SYNTAX))
