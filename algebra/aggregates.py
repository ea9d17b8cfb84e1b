"""Aggregate calls: checking them, and settling what becomes of the properties that none of them reads."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Literal

import pyarrow as pa
from sqlglot import exp

from evograph.algebra import functions, syntax, types
from evograph.algebra.binder import AGGREGATES, Scope, bind, blaming, call_name
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.expressions import Aggregate, Aggregates, Column, Expr, columns
from evograph.algebra.numbers_in_text import refuse_as_numbers
from evograph.algebra.schema import PERIOD, Relation, check_property_name, quoted_name

# What ranks the inputs of `first` and `last`: time in a window, the operator itself, or `valid_from`.
Ranking = Literal["window", "operator", "valid_from"]
COUNT = Aggregate("count", None, types.INT)
_RANKED = ("arg_min", "arg_max")
OTHERS = ("drop", *(name for name in AGGREGATES if name not in _RANKED))
_OF_FLOATS = ("avg", "median", "stddev", "stddev_pop", "trend")


def aggregate(source: object, scope: Scope, ranking: Ranking) -> Aggregate:
    if not isinstance(source, str):
        raise QueryError(f"An aggregate is text such as 'sum(x)', not {source!r}.")
    with blaming(source):
        tree = syntax.parse(source).unnest()
        if not isinstance(tree, exp.Filter):
            return _call(tree, scope, ranking)
        found = _call(tree.this, scope, ranking)
        condition = functions.expect("FILTER", bind(tree.expression.this, scope), types.BOOL)
        argument = functions.call("case", [condition, found.argument or functions.literal(1), functions.literal(None)])
        return replace(found, argument=argument)


def _call(tree: exp.Expr, scope: Scope, ranking: Ranking) -> Aggregate:
    name, arguments = call_name(tree), tree.expressions
    if name is None:
        raise QueryError(f"An aggregate is one call around an expression. Valid: {', '.join(AGGREGATES)}.")
    if one_of("aggregate", name, AGGREGATES) in _RANKED:
        if len(arguments) != 2:
            raise QueryError(f"{name} takes two arguments: the value, and what ranks it.")
        value, rank = (bind(argument, scope) for argument in arguments)
        refuse_as_numbers([rank])
        return Aggregate(name, value, value.type, rank)
    if len(arguments) == 1 and isinstance(arguments[0], exp.Distinct):
        if name != "count":
            raise QueryError("DISTINCT is allowed only in count; set(x) gives the distinct values.")
        name, arguments = "count_distinct", arguments[0].expressions
    if len(arguments) != 1:
        raise QueryError(f"{call_name(tree)} takes one argument.")
    if name == "count" and isinstance(arguments[0], exp.Star):
        return COUNT
    return _typed(name, bind(arguments[0], scope), scope, ranking)


def aggregates(
    named: Mapping[str, str] | None,
    others: str | None,
    scope: Scope,
    relation: Relation,
    ranking: Ranking,
    *,
    keys: tuple[str, ...] | None = None,
    reserved: Collection[str] = (),
    agree: Callable[[str], bool] = lambda _: False,
) -> Aggregates:
    """The aggregates that `named` asks for, and `others` for each property that they neither read nor name.

    Without `others`, such a property is handed on if its inputs `agree`. `keys` are the result's, if not the scope's.
    """
    if not isinstance(named, Mapping | None):
        raise QueryError(f"{relation}= maps names to aggregates, as in {{'n': 'count(*)'}}, not {named!r}.")
    if others is not None:
        one_of("aggregate for others=", others, OTHERS)
    asked = {
        check_property_name(name, relation, keys or scope.schema.keys(relation)): aggregate(source, scope, ranking)
        for name, source in (named or {}).items()
    }
    if clash := set(asked) & set(reserved):
        raise QueryError(f"{min(clash)!r} is a key of the groups; give the aggregate another name.")
    taken = {column.name for column in columns(*asked.values())} | {*reserved, *scope.schema.keys(relation)}
    result = {}
    for name, type_ in scope.variables.get("", {}).items():
        if name in asked:
            result[name] = asked[name]
        elif name in taken or others == "drop":
            continue
        elif others is not None:
            with blaming(f"{others}({quoted_name(name)})"):
                result[name] = _typed(others, scope.column("", name), scope, ranking)
        elif agree(name):
            result[name] = Aggregate("first", Column(name, type_), type_, is_implied=True)
    return tuple({**result, **asked}.items())


def unused(properties: Collection[str], outputs: Aggregates) -> list[str]:
    """The properties that the aggregates neither read nor name."""
    used = {*(name for name, _ in outputs), *(column.name for column in columns(*(value for _, value in outputs)))}
    return [name for name in properties if name not in used]


def _typed(name: str, argument: Expr, scope: Scope, ranking: Ranking) -> Aggregate:
    if name in ("history", "trend") and ranking != "window":
        raise QueryError(f"{name} is an aggregate over time, so only window(), rolling() and expanding() take it.")
    if name in ("min", "max"):
        refuse_as_numbers([argument])
    if name == "sum":
        argument = functions.exact_number(name, argument)
        if types.kind(argument.type) == "decimal":
            return Aggregate(name, argument, types.decimal(argument.type.scale))
        return Aggregate(name, argument, types.working(argument.type))
    if name in _OF_FLOATS:
        return Aggregate(name, functions.number(name, argument), types.FLOAT)
    if name in ("count", "count_distinct"):
        return Aggregate(name, argument, types.INT)
    if name in ("set", "list"):
        return Aggregate(name, argument, pa.list_(argument.type))
    if name == "history":
        period = [(bound, scope.schema.time_type) for bound in PERIOD]
        return Aggregate(name, argument, pa.list_(pa.struct([*period, ("value", argument.type)])))
    if name in ("first", "last") and ranking == "valid_from":
        return Aggregate(name, argument, argument.type, _row_start(argument, scope))
    return Aggregate("min" if name == "any" else name, argument, argument.type)


def _row_start(argument: Expr, scope: Scope) -> Column:
    """Over a pattern, the row is that of the first variable that the argument reads."""
    read = [column.variable for column in columns(argument)] or list(scope.variables)
    return Column(PERIOD[0], types.INT, read[0] if scope.default is None else scope.default)
