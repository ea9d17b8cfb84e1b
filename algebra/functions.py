"""The allowed operators and functions, and the types that they take and give."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa

from evograph.algebra import numbers_in_text, time, types, zones
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.expressions import Call, Expr, Literal
from evograph.algebra.types import BOOL, CLOCK, DATE, FLOAT, INT, NULL, TEXT, TIMESTAMP, kind
from evograph.algebra.zones import UTC

Args = Sequence[Expr]
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
DATE_PARTS = ("year", "quarter", "month", "day", "hour", "minute", "second", "dayofweek")

# Functions with one signature: the types of their arguments, then of their result.
_FIXED: dict[str, tuple[pa.DataType, ...]] = {
    **dict.fromkeys(("sqrt", "ln", "log10", "log2", "exp"), (FLOAT, FLOAT)),
    **dict.fromkeys(("/", "power"), (FLOAT, FLOAT, FLOAT)),
    **dict.fromkeys(("upper", "lower", "trim", "ltrim", "rtrim"), (TEXT, TEXT)),
    **dict.fromkeys(("starts_with", "ends_with", "contains", "like"), (TEXT, TEXT, BOOL)),
    "not": (BOOL, BOOL),
    "length": (TEXT, INT),
    "replace": (TEXT, TEXT, TEXT, TEXT),
    "substring": (TEXT, INT, INT, TEXT),
}
_EXACT = ("+", "-", "*", "negate", "abs")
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
        case Decimal() as exact if found := _decimal(exact):
            return found
        case dt.datetime() as moment:
            return Literal(time.instant_micros(moment), TIMESTAMP if moment.tzinfo else CLOCK)
        case dt.date():
            return Literal(time.instant_micros(value) // time.DAY, DATE)
    raise QueryError(f"A constant is a number, text, a boolean or a date, not {value!r}.")


def _decimal(value: Decimal) -> Literal | None:
    """None if no decimal type holds it."""
    if not value.is_finite():
        return None
    scale = max(0, -int(value.as_tuple().exponent))
    return (
        Literal(value, types.decimal(scale)) if max(0, value.adjusted() + 1) + scale <= types.DECIMAL_DIGITS else None
    )


def coerce(expr: Expr, target: pa.DataType) -> Expr:
    """`expr` as a value of `target`, which holds all of its values."""
    if expr.type == target:
        return expr
    if expr.type == NULL:
        return Literal(None, target)
    if kind(target) == "timestamp":
        return _as_timestamp(expr, target)
    if isinstance(expr, Literal) and isinstance(expr.value, int) and target == FLOAT:
        return Literal(float(expr.value), target)
    return Call("widen", (expr,), target)


def _as_timestamp(expr: Expr, target: pa.DataType) -> Expr:
    """A date, or a time that names no zone, is on the clocks of the target's."""
    zone = UTC if getattr(expr.type, "tz", None) else target.tz or UTC
    if isinstance(expr, Literal) and isinstance(expr.value, int):
        clock = expr.value * (time.DAY if expr.type == DATE else 1)
        return Literal(int(zones.to_instants(zone, np.array([clock]))[0]), target)
    if zone == UTC:
        return Call("widen", (expr,), target)
    return Call("to_instant", (coerce(expr, CLOCK), literal(zone)), target)


def in_zone(expr: Expr, zone: str) -> Expr:
    """A date or a timestamp, or a constant that spells one, as an instant that is shown in `zone`."""
    expr = _as_time(expr)
    return coerce(expr, pa.timestamp("us", zone)) if kind(expr.type) in types.TEMPORAL else expr


def _on_clock(what: str, arg: Expr) -> Expr:
    """What the clocks of a timestamp's own zone show."""
    arg = expect(what, arg, TIMESTAMP)
    return arg if (arg.type.tz or UTC) == UTC else Call("to_clock", (arg, literal(arg.type.tz)), CLOCK)


def _off_clock(clock: Expr, like: Expr) -> Expr:
    """The inverse of `_on_clock(like)`."""
    return coerce(clock, like.type) if getattr(like.type, "tz", None) else clock


def _exact(args: Args) -> list[Expr]:
    """Beside a decimal, a constant such as 0.19 is the decimal that it spells."""
    if not any(kind(arg.type) == "decimal" for arg in args):
        return list(args)
    return [
        (isinstance(arg, Literal) and isinstance(arg.value, float) and _decimal(Decimal(repr(arg.value)))) or arg
        for arg in args
    ]


def unify(what: str, args: Args) -> list[Expr]:
    """The arguments in one type. Text constants beside dates are read as dates."""
    if any(kind(arg.type) in types.TEMPORAL for arg in args):
        args = [_as_time(arg) for arg in args]
    args, target = _exact(args), NULL
    for arg in args:
        merged = types.common(target, arg.type)
        if merged is None:
            raise QueryError(f"{what} cannot mix {kind(target)} and {kind(arg.type)} values; add a CAST.")
        target = merged
    return [coerce(arg, target) for arg in args]


def expect(what: str, arg: Expr, target: pa.DataType) -> Expr:
    numbers_in_text.refuse_as_numbers([arg] * (kind(target) in types.NUMERIC))
    arg = _as_time(arg) if target == TIMESTAMP else arg
    merged = types.common(arg.type, target)
    if merged is None or kind(merged) != kind(target):
        needed = "numeric" if target == FLOAT else kind(target)
        raise QueryError(f"{what} needs {needed} values, not {kind(arg.type)} ones.")
    return arg if kind(arg.type) == kind(target) else coerce(arg, target)


def number(what: str, arg: Expr) -> Expr:
    """An integer or a float."""
    return expect(what, arg, INT if kind(arg.type) in ("integer", "null") else FLOAT)


def exact_number(what: str, arg: Expr) -> Expr:
    """As `number`, where a decimal stays one."""
    return arg if kind(arg.type) == "decimal" else number(what, arg)


def cast(arg: Expr, target: pa.DataType, *, strict: bool) -> Expr:
    arg = coerce(arg, FLOAT) if kind(arg.type) == "decimal" else arg
    if kind(arg.type) in (kind(target), "null"):
        return coerce(arg, target)
    if kind(target) == "timestamp" and (target.tz or UTC) != UTC:
        return coerce(cast(arg, CLOCK, strict=strict), target)
    arg = _on_clock("CAST", arg) if kind(arg.type) == "timestamp" else arg
    if kind(target) not in _CASTS.get(kind(arg.type), ()):
        raise QueryError(f"There is no CAST from {kind(arg.type)} to {kind(target)}.")
    return Call("cast" if strict else "try_cast", (arg,), target)


def call(name: str, args: Args) -> Expr:
    """Check one call of an operator or a function."""
    name = _ALIASES.get(name, name)
    numbers_in_text.check_call(name, args)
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
    """A date or a timestamp plus an interval. Days, weeks and months follow the clocks."""
    instant, is_short = _as_time(instant), time.has_clock(unit)
    start = expect("INTERVAL", instant, TIMESTAMP) if is_short else _on_clock("INTERVAL", instant)
    if unit in time.MONTHS:
        moved = Call("add_months", (start, literal(amount * time.MONTHS[unit])), start.type)
    else:
        moved = Call("add_micros", (start, literal(amount * time.MICROS[unit])), start.type)
    return cast(moved, DATE, strict=True) if instant.type == DATE and not is_short else _off_clock(moved, instant)


def _count(name: str, args: Args, least: int, most: float) -> None:
    if not least <= len(args) <= most:
        wanted = least if least == most else f"at least {least}" if most == math.inf else f"{least} to {most}"
        raise QueryError(f"{name} takes {wanted} argument(s), not {len(args)}.")


def _as_time(arg: Expr) -> Expr:
    if not (isinstance(arg, Literal) and isinstance(arg.value, str)):
        return arg
    moment = time.parse_time(arg.value)
    return literal(moment if moment.tzinfo or moment.time() != dt.time.min else moment.date())


def _arithmetic(name: str, args: Args) -> Expr:
    kinds = tuple(kind(arg.type) for arg in args)
    if name == "-" and kinds == ("date", "date"):
        return Call("days_between", tuple(args), INT)
    if name in ("+", "-") and kinds == ("date", "integer"):
        return Call("add_days", (args[0], args[1] if name == "+" else call("negate", args[1:])), DATE)
    if name == "-" and set(kinds) <= set(types.TEMPORAL):
        raise QueryError("The time between two timestamps needs a unit: write date_diff('second', earlier, later).")
    if name in _EXACT and (exact := _in_decimals(name, _exact(args))):
        return exact
    operands = unify(name, [number(name, arg) for arg in args])
    result = INT if kind(operands[0].type) == "integer" else FLOAT
    if name in ("floor", "ceil") and result == INT:
        return operands[0]
    return Call(name, tuple(operands), result)


def _in_decimals(name: str, args: Args) -> Expr | None:
    """None unless there is a decimal and no float."""
    kinds = {kind(arg.type) for arg in args}
    if "decimal" not in kinds or not kinds <= {"decimal", "integer", "null"}:
        return None
    scales = [getattr(arg.type, "scale", 0) for arg in args]
    scale = sum(scales) if name == "*" else max(scales)
    if scale >= types.DECIMAL_DIGITS:
        raise QueryError(f"The exact result would have {scale} digits after the point; CAST a factor to DOUBLE.")
    operands = [
        coerce(arg, types.decimal(own if name == "*" else scale)) for arg, own in zip(args, scales, strict=True)
    ]
    return Call(name, tuple(operands), types.decimal(scale))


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


def _unit(name: str, arg: Expr) -> str:
    unit = arg.value if isinstance(arg, Literal) else None
    unit = unit.lower().removesuffix("s") if isinstance(unit, str) else unit
    return one_of(f"{name} unit", unit, ("quarter", *time.UNITS))


def _date_part(name: str, args: Args) -> Expr:
    return Call(name, (_on_clock(name, args[0]),), INT)


def _date_trunc(name: str, args: Args) -> Expr:
    unit, clock = _unit(name, args[0]), _on_clock(name, args[1])
    truncated = Call(name, (literal(unit), clock), clock.type)
    if args[1].type == DATE:
        return cast(truncated, DATE, strict=True)
    if clock.type == CLOCK != args[1].type and unit != "quarter" and time.has_clock(unit):
        # By distance, since the clocks may show that hour twice.
        back = Call("date_diff", (literal("microsecond"), clock, truncated), INT)
        return Call("add_micros", (instant := expect(name, args[1], TIMESTAMP), back), instant.type)
    return _off_clock(truncated, args[1])


def _date_diff(name: str, args: Args) -> Expr:
    """Days, weeks and months are counted on the clocks, and shorter units as they pass."""
    unit, bounds = _unit(name, args[0]), [expect(name, arg, TIMESTAMP) for arg in unify(name, args[1:])]
    if unit == "quarter" or not time.has_clock(unit):
        bounds = [_on_clock(name, bound) for bound in bounds]
    return Call(name, (literal(unit), *bounds), INT)


def _epoch(name: str, args: Args) -> Expr:
    return Call(name, (expect(name, args[0], TIMESTAMP),), FLOAT)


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
    **dict.fromkeys(DATE_PARTS, (_date_part, 1, 1)),
    "date_trunc": (_date_trunc, 2, 2),
    "date_diff": (_date_diff, 3, 3),
    "epoch": (_epoch, 1, 1),
}
_SYNTAX = ("not", "and", "or", "in", "between", "like", "case", "same", "is_null", "negate")
NAMES = tuple(sorted(n for n in (*_FIXED, *_RULES, *_ALIASES) if n.isidentifier() and n not in _SYNTAX))
