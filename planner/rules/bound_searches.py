"""Stop a search where a later filter drops all that it would still find.

    Filter(distance <= 2, ShortestPaths)  ->  Filter(distance <= 2, ShortestPaths that stops at 2)

The values beyond become NULL, and the filter stays and drops those. That is safe if every reader of the search comes
by way of such a filter, and nothing between the two reads a vertex's properties. The loosest bound holds.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from evograph.algebra.expressions import Call, Column, Expr, Literal, can_fail, columns, required
from evograph.algebra.logical import Node, topological
from evograph.algebra.operators.common import Bounded
from evograph.algebra.operators.paths import Paths
from evograph.algebra.operators.rowwise import Filter
from evograph.algebra.schema import EDGES, VERTICES

# A node, and the position of one of its inputs.
Use = tuple[Node, int]
Range = tuple[Literal | None, Literal | None]
_TURNED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "="}
# Below this, an integer and its float are on the same side of any float.
_EXACT_FLOATS = 2.0**53


def bound_searches(root: Node) -> Node:
    nodes = topological(root)
    searches = [node for node in nodes if isinstance(node, Bounded)]
    if not searches:
        return root
    uses: dict[Node, list[Use]] = {node: [] for node in nodes}
    for node in nodes:
        for position, child in enumerate(node.inputs):
            uses[child].append((node, position))
    horizons = {search: _horizon(search, uses) for search in searches}
    rebuilt: dict[Node, Node] = {}
    for node in nodes:
        rebuilt[node] = node.over(*map(rebuilt.__getitem__, node.inputs))
        if (
            isinstance(node, Bounded)
            and (new := horizons[node]) is not None
            and (node.horizon is None or new < node.horizon)
        ):
            rebuilt[node] = rebuilt[node].over(*rebuilt[node].inputs, horizon=new)
    return rebuilt[root]


def _horizon(search: Bounded, uses: dict[Node, list[Use]]) -> float | None:
    """The farthest that any reader looks, or None if one may look at all values."""
    horizons: dict[Node, float] = {}
    carriers: dict[Node, None] = {search: None}
    waiting: list[Node] = [search]
    others: set[Use] = set()
    while waiting:
        if not uses[carrier := waiting.pop()]:
            return None
        for user, position in uses[carrier]:
            if isinstance(user, Filter) and (horizon := _horizon_of(user, search)) is not None:
                horizons[user] = horizon
            elif not _carries(user, position, search.name):
                others.add((user, position))
            elif user not in carriers:
                carriers[user] = None
                waiting.append(user)
    # A path to a vertex within the bound stays within it. So paths may read on, if their rows pass such a filter.
    own = [node for node in uses if isinstance(node, Paths) and node.to_search[-1] is search]
    own = [paths for paths in own if paths in carriers or not horizons.keys().isdisjoint(_first_inputs(paths))]
    for_paths = {(paths, 1) for paths in own} | {(node, 0) for paths in own for node in paths.to_search[:-1]}
    others.update(use for paths in own for node in paths.to_search[:-1] for use in uses[node])
    return max(horizons.values()) if horizons and others <= for_paths else None


def _first_inputs(node: Node) -> Iterator[Node]:
    while node.inputs:
        yield (node := node.input)


def _carries(node: Node, position: int, name: str) -> bool:
    """Whether it hands the property on from that input, and reads neither that nor the paths that go with it."""
    reads = any(at == position and relation != EDGES and own != "id" for at, relation, own in node.reads())
    return node.passes_on(position, VERTICES, name) and not reads and not node.reads_changes


def _horizon_of(test: Filter, search: Bounded) -> float | None:
    """The tightest horizon that a filter of vertices implies."""
    ranges = {part: _range(part, search.name) for part in required(test.predicate)}
    # A NULL in place of a value must raise no new error.
    risky = (part for part, bounds in ranges.items() if bounds is None and can_fail(part))
    if test.relation != VERTICES or any(own.name == search.name for own in columns(*risky)):
        return None
    found = [search.horizon_for(*bounds) for bounds in ranges.values() if bounds]
    return min((horizon for horizon in found if horizon is not None), default=None)


def _range(test: Expr, name: str) -> Range | None:
    """The least and the greatest value of the property that can pass the test, if that compares it with constants."""
    if not isinstance(test, Call):
        return None
    function, args = test.function, test.args
    if function in _TURNED and isinstance(args[0], Literal):
        function, args = _TURNED[function], args[::-1]
    values = [arg for arg in args[1:] if isinstance(arg, Literal) and _is_exact(arg.value)]
    if not values or len(values) < len(args) - 1 or not _is_property(args[0], name):
        return None
    match function:
        case "=" | "in":
            ordered = sorted(values, key=lambda each: cast(float, each.value))
            return ordered[0], ordered[-1]
        case "between":
            return values[0], values[1]
        case "<" | "<=":
            return None, _moved(values[0], -(function == "<"))
        case ">" | ">=":
            return _moved(values[0], int(function == ">")), None
    return None


def _is_property(expr: Expr, name: str) -> bool:
    expr = expr.args[0] if isinstance(expr, Call) and expr.function == "widen" else expr
    return isinstance(expr, Column) and expr.name == name


def _is_exact(value: object) -> bool:
    return isinstance(value, int) or (isinstance(value, float) and abs(value) < _EXACT_FLOATS)


def _moved(bound: Literal, by: int) -> Literal:
    """The inclusive bound for a strict one. A float has no next value, so its bound stays, which is looser."""
    return replace(bound, value=bound.value + by) if isinstance(bound.value, int) else bound
