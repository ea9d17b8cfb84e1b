"""Expressions and other arguments of operators as short text, for plans and reprs."""

from collections.abc import Sequence

from evograph.algebra import time, types
from evograph.algebra.expressions import (
    MESSAGE,
    Aggregate,
    Aggregates,
    Call,
    Column,
    Expr,
    Formulas,
    Literal,
    PythonCall,
)
from evograph.algebra.functions import COMPARISONS
from evograph.algebra.logical import Span
from evograph.algebra.schema import Schema, noun, quoted_name
from evograph.algebra.zones import UTC

_INFIX = {name: name.upper() for name in (*COMPARISONS, "+", "-", "*", "/", "%", "and", "or", "like")}


def show(expr: Expr | Aggregate, *, nested: bool = False) -> str:
    match expr:
        case Aggregate(function="count_distinct", argument=argument) if argument:
            return f"count(DISTINCT {show(argument)})"
        case Aggregate(function="arg_min" | "arg_max", argument=argument, order=order) if argument and order:
            return f"{expr.function}({show(argument)}, {show(order)})"
        case Aggregate():
            return f"{expr.function}({'*' if expr.argument is None else show(expr.argument)})"
        case Column():
            name = quoted_name(expr.name)
            return name if expr.variable in ("", MESSAGE) else f"{expr.variable}.{name}"
        case Literal():
            return _constant(expr)
        case PythonCall():
            return f"{getattr(expr.function, '__name__', 'udf')}({', '.join(map(show, expr.args))})"
        case Call(function="widen" | "tick_time" | "to_clock" | "to_instant"):
            return show(expr.args[0], nested=nested)
        case Call(function="cast" | "try_cast"):
            return f"{expr.function.upper()}({show(expr.args[0])} AS {types.kind(expr.type)})"
        case Call(function="round"):
            return f"round({show(expr.args[0])}, {len(show(expr.args[1])) - 3})"
    text = _operator(expr)
    if text is None:
        return f"{expr.function}({', '.join(map(show, expr.args))})"
    return f"({text})" if nested else text


def _operator(call: Call) -> str | None:
    if call.function not in (*_INFIX, "not", "negate", "is_null", "between", "in", "case"):
        return None
    first, *rest = args = [show(arg, nested=True) for arg in call.args]
    match call.function:
        case "not":
            return f"NOT {first}"
        case "negate":
            return f"-{first}"
        case "is_null":
            return f"{first} IS NULL"
        case "between":
            return f"{first} BETWEEN {rest[0]} AND {rest[1]}"
        case "in":
            return f"{first} IN ({', '.join(rest)})"
        case "case":
            return case_text(args)
    return f" {_INFIX[call.function]} ".join(args)


def case_text(args: Sequence[str]) -> str:
    """Tests and values in turn, and last the value for all other rows."""
    branches = " ".join(f"WHEN {test} THEN {value}" for test, value in zip(args[::2], args[1::2], strict=False))
    return f"CASE {branches} ELSE {args[-1]} END"


def _constant(literal: Literal) -> str:
    value = literal.value
    if value is None or isinstance(value, bool):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if literal.type == types.DATE:
        return f"DATE '{time.show_tick(int(value), 'day')}'"
    if types.kind(literal.type) == "timestamp":
        zone = literal.type.tz or UTC
        return f"TIMESTAMP '{time.show_tick(int(value) // 1000, 'millisecond', zone)}'"
    return str(value)


def show_assignments(outputs: Formulas | Aggregates) -> str:
    return ", ".join(
        quoted_name(name)
        if isinstance(value, Aggregate) and value.is_implied
        else f"{quoted_name(name)} = {show(value)}"
        for name, value in outputs
    )


def show_span(span: Span, schema: Schema) -> str:
    start, end = ("…" if tick is None else schema.show_tick(tick) for tick in span)
    return f"[{start}, {end})"


def show_where(condition: Expr | None) -> str:
    return "" if condition is None else f"where {show(condition)}"


def show_left_out(schema: Schema) -> str:
    names = (f"the {noun(relation)} property {name!r}" for relation, name in schema.left_out)
    return f"{', '.join(names)}; naming one tells why, and how to keep it"
