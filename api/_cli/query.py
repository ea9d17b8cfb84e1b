"""A method chain in text, applied to a graph. It is parsed, never evaluated: only operators and constants."""

import ast
import inspect
import warnings
from collections.abc import Callable
from typing import Any

from evograph._graph import TGraph
from evograph._questions import Questions
from evograph._rows import Rows
from evograph.algebra import limits
from evograph.algebra.errors import LimitError, QueryError, one_of, unknown

OPERATORS = tuple(
    name
    for name, member in vars(TGraph).items()
    if name[0] != "_" and getattr(member, "__annotations__", {}).get("return") == "TGraph"
)
QUESTIONS = tuple(name for name in vars(Questions) if name[0] != "_")
_OF_ROWS = ("limit", "count")
_LOADED = "g"


def apply_query(graph: TGraph, text: str) -> TGraph | Rows:
    """`g` names the loaded graph, for binary operators: `slice(0, 5).union(g.slice(8, 9))`."""
    limits.check("The length of the query", len(text), limits.QUERY_LENGTH)
    source = text.strip().removeprefix(".")
    if not source:
        return graph
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(f"(\n{source}\n)", mode="eval").body
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", error)
        raise QueryError(f'The query is not a chain such as window("6 months").degree(): {reason}.') from None
    except (RecursionError, MemoryError):
        raise LimitError(f"The query is nested too deeply; the limit is {limits.QUERY_DEPTH} operators.") from None
    return _chain(graph, tree)


def _chain(graph: TGraph, tree: ast.expr) -> TGraph | Rows:
    calls: list[tuple[str, ast.Call]] = []
    while isinstance(tree, ast.Call) and isinstance(tree.func, ast.Attribute):
        calls.append((tree.func.attr, tree))
        tree = tree.func.value
    if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name):
        calls.append((tree.func.id, tree))
    elif not (isinstance(tree, ast.Name) and tree.id == _LOADED):
        raise QueryError(f"A query is a chain of operator calls, such as degree().slice(0, 9); found {_shown(tree)}.")
    result: TGraph | Rows = graph
    for name, call in reversed(calls):
        method = _method(result, name)
        signature = inspect.signature(method)
        takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature.parameters.values())
        for keyword in call.keywords:
            if keyword.arg is None or not (takes_any or keyword.arg in signature.parameters):
                raise unknown(f"argument of {name}", keyword.arg or "**", signature.parameters)
        args = [_value(graph, arg) for arg in call.args]
        options = {str(keyword.arg): _value(graph, keyword.value) for keyword in call.keywords}
        try:
            signature.bind(*args, **options)
        except TypeError as error:
            raise QueryError(f"{name}({', '.join(signature.parameters)}): {error}.") from None
        result = method(*args, **options)
    return result


def _method(query: TGraph | Rows, name: str) -> Callable[..., TGraph | Rows]:
    """The command's options say how a count is run, so here it is a table of one row."""
    if isinstance(query, Rows):
        return query.limit if one_of("operator on a table", name, _OF_ROWS) == "limit" else query._counted
    method: Callable[..., TGraph | Rows] = getattr(query, one_of("operator", name, OPERATORS + QUESTIONS))
    return method


def _value(graph: TGraph, tree: ast.expr) -> Any:
    if isinstance(tree, ast.Call) or (isinstance(tree, ast.Name) and tree.id == _LOADED):
        return _chain(graph, tree)
    try:
        return ast.literal_eval(tree)
    except (ValueError, TypeError, RecursionError):
        raise QueryError(
            f"An argument is a constant, so put {_shown(tree)} in quotes if it is an expression."
        ) from None


def _shown(tree: ast.expr) -> str:
    try:
        return repr(ast.unparse(tree)[:60])
    except (RecursionError, ValueError):
        return "it"
