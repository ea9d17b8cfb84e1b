"""Logical operators and expressions as short text, for plans and reprs."""

from evograph.algebra import logical as op
from evograph.algebra import time, types
from evograph.algebra.expressions import Aggregate, Aggregates, Call, Column, Expr, Formulas, Literal, PythonCall
from evograph.algebra.functions import COMPARISONS
from evograph.algebra.schema import EDGES, VERTICES
from evograph.algebra.windows import EXISTS

_INFIX = {name: name.upper() for name in (*COMPARISONS, "+", "-", "*", "/", "%", "and", "or", "like")}


def show(expr: Expr | Aggregate, *, nested: bool = False) -> str:
    match expr:
        case Aggregate():
            return f"{expr.function}({'*' if expr.argument is None else show(expr.argument)})"
        case Column():
            name = _name(expr.name)
            return name if expr.variable in ("", op.MESSAGE) else f"{expr.variable}.{name}"
        case Literal():
            return _constant(expr)
        case PythonCall():
            return f"{getattr(expr.function, '__name__', 'udf')}({', '.join(map(show, expr.args))})"
        case Call(function="widen" | "tick_time"):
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
            branches = " ".join(f"WHEN {test} THEN {value}" for test, value in zip(args[::2], args[1::2], strict=False))
            return f"CASE {branches} ELSE {args[-1]} END"
    return f" {_INFIX[call.function]} ".join(args)


def _name(name: str) -> str:
    return name if name.isidentifier() else '"' + name.replace('"', '""') + '"'


def _constant(literal: Literal) -> str:
    value = literal.value
    if value is None or isinstance(value, bool):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if literal.type == types.DATE:
        return f"DATE '{time.show_tick(int(value), 'day')}'"
    if types.kind(literal.type) == "timestamp":
        return f"TIMESTAMP '{time.show_tick(int(value) // 1000, 'millisecond')}'"
    return repr(value)


def _assignments(outputs: Formulas | Aggregates) -> str:
    return ", ".join(f"{_name(name)} = {show(value)}" for name, value in outputs)


def _span(span: op.Span, resolution: time.Resolution) -> str:
    start, end = ("…" if tick is None else time.show_tick(tick, resolution) for tick in span)
    return f"[{start}, {end})"


def _where(condition: Expr | None) -> str:
    return "" if condition is None else f"where {show(condition)}"


def title(node: op.Node) -> str:
    """The operator's name, as plans show it."""
    match node:
        case op.Filter():
            return f"Filter{node.relation.title()}"
        case op.Project():
            return f"{'Map' if node.computed else 'Select'}{node.relation.title()}"
        case op.Neighborhood():
            return "Degree" if node.messages.is_degree else "Aggregate"
        case op.Merge():
            return node.kind.title()
        case op.Components():
            return "ConnectedComponents"
    return type(node).__name__


def detail(node: op.Node) -> str:
    """The operator's arguments."""
    return "; ".join(part for part in _parts(node) if part)


def _parts(node: op.Node) -> list[str]:
    resolution = node.schema.resolution
    match node:
        case op.Scan():
            span = "" if node.span == op.ALL_TIME else _span(node.span, resolution)
            kept = ", ".join(map(_name, [*node.kept.vertices, *node.kept.edges])) or "no properties"
            hints = [f"skip unless {show(hint)}" for _, hint in node.hints]
            return [node.source.name, span, "" if node.kept == node.source.schema else kept, *hints]
        case op.Slice():
            return [_span(node.span, resolution)]
        case op.ReadPeriods():
            return sorted(node.relations)
        case op.Filter():
            return [show(node.predicate)]
        case op.Project():
            return [
                _assignments(node.computed) or ", ".join(_name(name) for name, _ in node.formulas) or "no properties"
            ]
        case op.Neighborhood():
            value = "" if node.messages.is_degree else f" = {show(node.messages.value)}"
            return [_name(node.name) + value, node.messages.direction, _where(node.messages.where)]
        case op.Pregel():
            steps = f"{_name(node.name)} = {show(node.initial)}, then {show(node.update)}"
            return [steps, f"message = {show(node.messages.value)}", _where(node.messages.where)]
        case op.PageRank():
            stop = f"to within {node.tolerance:g}" if node.iterations is None else f"{node.iterations} steps"
            return [_name(node.name), stop]
        case op.ShortestPaths():
            weight = "" if node.weight is None else f"weight {show(node.weight)}"
            return [_name(node.name), f"source {node.source!r}", node.direction, weight]
        case op.Annotate():
            return [_name(node.name)]
        case op.Window():
            keep = [f"{r} {node.quantifier(r)}" for r in (VERTICES, EDGES) if node.quantifier(r) != EXISTS]
            origin = "" if node.size.origin is None else f"from {time.show_tick(node.size.origin, resolution)}"
            return [str(node.size), origin, *keep, _assignments(node.vertices + node.edges)]
        case op.GroupBy():
            return [", ".join(map(_name, node.keys)) or "all vertices", _assignments(node.vertices + node.edges)]
        case op.Merge():
            return [_assignments(node.vertices + node.edges)]
        case op.Subgraph():
            return [node.pattern.text, f"keep {node.keep}", _where(node.where)]
        case op.CreateEdges():
            return [node.pattern.text, f"{node.src} to {node.dst}", _where(node.where), _assignments(node.edges)]
    return []
