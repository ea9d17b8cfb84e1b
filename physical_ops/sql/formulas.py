"""Checked expressions as SQL.

Most of Spark's functions depend on the session's settings, or on the version of Java. So Spark gets
only those that cannot, and DuckDB evaluates the rest, on Spark's workers too.
"""

from evograph.algebra import time, types, zones
from evograph.algebra.describe import case_text
from evograph.algebra.expressions import Call, Column, Expr, Literal, walk
from evograph.engines.base import Dialect
from evograph.physical_ops.names import slot_of
from evograph.physical_ops.sql import dialects, templates
from evograph.physical_ops.sql.dialects import pick

_JOINED = {"and": " AND ", "or": " OR ", "concat": " || "}
# A template may repeat an argument. Longer ones are bound once, or nesting would double the text at each level.
_LONGEST_REPEATED = 200
_PORTABLE_CALLS = frozenset(
    ["=", "<>", "<", "<=", ">", ">=", "same", "between", "in", "is_null", "and", "or", "not"]
    + ["case", "coalesce", "least", "greatest", "widen"]
)
_PORTABLE_KINDS = ("integer", "float", "text", "boolean", "date", "timestamp")


def can_render(expr: Expr, dialect: Dialect) -> bool:
    return dialect == "duckdb" or all(map(is_portable, walk(expr)))


def is_portable(expr: Expr) -> bool:
    """Whether this one node means the same to both engines, under any settings."""
    if not isinstance(expr, Call):
        return True
    if expr.function not in _PORTABLE_CALLS or any(types.kind(arg.type) not in _PORTABLE_KINDS for arg in expr.args):
        return False
    # Spark turns a long IN into a set, in which 0.0 is not -0.0.
    if expr.function == "in":
        return types.kind(expr.args[0].type) != "float"
    return expr.function != "widen" or expr.type == types.FLOAT


def render(expr: Expr, dialect: Dialect) -> str:
    if isinstance(expr, Column):
        return slot_of(expr)
    if isinstance(expr, Literal):
        return dialects.constant(expr, dialect)
    assert isinstance(expr, Call), "Python functions are run before the SQL around them."
    name, args = expr.function, [render(arg, dialect) for arg in expr.args]
    type_name = dialects.type_name(expr.type, dialect)
    match name:
        case "and" | "or" | "concat":
            return f"({_JOINED[name].join(args)})"
        case "coalesce" | "least" | "greatest":
            return f"{name}({', '.join(args)})"
        case "in":
            return f"({args[0]} IN ({', '.join(args[1:])}))"
        case "case":
            return case_text(args)
        case "array":
            return f"CAST(list_value({', '.join(args)}) AS {type_name})"
        case "field":
            return f"({args[0]}).f{_value(expr.args[1])}"
        case "tick_time":
            return tick_time(args[0], str(_value(expr.args[1])), dialect)
    return _fill(_template(expr), args, type_name)


def tick_time(tick: str, resolution: time.Resolution, dialect: Dialect) -> str:
    """The date or timestamp at which a tick begins."""
    if resolution is None:
        return tick
    if resolution in time.MONTHS:
        months = f"CAST({tick} * {time.MONTHS[resolution]} AS INT)"
        shifted = pick(dialect, "CAST(DATE '1970-01-01' + to_months({}) AS DATE)", "add_months(DATE '1970-01-01', {})")
        return shifted.format(months)
    if resolution in ("day", "week"):
        return dialects.days_to_date(tick if resolution == "day" else f"{tick} * 7 - 3", dialect)
    return dialects.micros_to_timestamp(f"{tick} * {time.micros_in(resolution)}", dialect)


def _value(expr: Expr) -> object:
    assert isinstance(expr, Literal)
    return expr.value


def _template(call: Call) -> str:
    if call.function in ("upper", "lower"):
        return templates.case_mapping(call.function)
    if call.function in templates.ZONED:
        offset = zones.fixed_offset(str(_value(call.args[1])))
        sign = "+" if call.function == "to_clock" else "-"
        return templates.ZONED[call.function] if offset is None else f"({{0}} {sign} to_microseconds({offset}))"
    if call.function == "%":
        return templates.INTEGER_REMAINDER if call.type == types.INT else templates.FLOAT_REMAINDER
    if call.function not in ("cast", "try_cast"):
        return templates.FUNCTIONS[call.function]
    kinds = types.kind(call.args[0].type), types.kind(call.type)
    if kinds not in templates.FALLIBLE_CASTS:
        return templates.CASTS.get(kinds, "CAST({0} AS {type})")
    attempt = templates.FALLIBLE_CASTS[kinds]
    if call.function == "try_cast":
        return attempt
    failure = f"error('cannot cast ' || CAST({{0}} AS VARCHAR) || ' to {kinds[1]}')"
    return f"CASE WHEN {{0}} IS NOT NULL AND ({attempt}) IS NULL THEN {failure} ELSE {attempt} END"


def _fill(template: str, args: list[str], type_name: str) -> str:
    """No portable template repeats an argument, so only DuckDB meets the lambda."""
    bound = {
        position: f"x{position}_{len(arg)}"
        for position, arg in enumerate(args)
        if len(arg) > _LONGEST_REPEATED and template.count(f"{{{position}}}") > 1
    }
    sql = template.format(*(bound.get(position, arg) for position, arg in enumerate(args)), type=type_name)
    for position, variable in bound.items():
        sql = dialects.transform("duckdb", f"[{args[position]}]", variable, sql) + "[1]"
    return sql
