"""Checked logical nodes from the arguments that users give."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Literal

from evograph.algebra import functions, time, types
from evograph.algebra import logical as op
from evograph.algebra.aggregates import aggregate, aggregates
from evograph.algebra.binder import Scope, formula, predicate
from evograph.algebra.errors import QueryError, one_of, whole_number
from evograph.algebra.expressions import Column, Expr, PythonCall, columns, substitute
from evograph.algebra.logical import MESSAGE, Node, Origin
from evograph.algebra.patterns import Pattern, is_named, parse_pattern
from evograph.algebra.schema import (
    EDGES,
    PERIOD,
    RELATIONS,
    VERTICES,
    Relation,
    Schema,
    check_compatible,
    check_property_name,
)
from evograph.algebra.windows import Quantifier, WindowSize

Named = Mapping[str, str] | None
DIRECTIONS = ("in", "out", "both")


def keep_only(node: Node, relation: Relation, names: Iterable[str]) -> Node:
    properties = node.schema.properties(relation)
    formulas = tuple((name, Column(name, properties[name])) for name in names)
    return node if [name for name, _ in formulas] == list(properties) else op.Project((node,), relation, formulas)


def with_periods(node: Node) -> Node:
    """Supply the periods that a node's expressions read, and hide them again above it."""
    read = {(position, relation) for position, relation, name in node.reads() if name in PERIOD}
    inputs = [
        op.ReadPeriods((child,), relations) if (relations := frozenset(r for p, r in read if p == position)) else child
        for position, child in enumerate(node.inputs)
    ]
    node = node.over(*inputs)
    for relation in RELATIONS:
        node = keep_only(node, relation, [name for name in node.schema.properties(relation) if name not in PERIOD])
    op.check_depth(node)
    return node


def _scope(schemas: list[Schema], origins: Mapping[str, Origin], default: str | None = "") -> Scope:
    variables = {name: schemas[at].columns(relation) for name, (at, relation) in origins.items() if is_named(name)}
    return Scope(variables, schemas[0].resolution, default)


def _row_scope(schema: Schema, relation: Relation) -> Scope:
    return _scope([schema], op.row_origins(relation))


def _own_scope(schema: Schema, relation: Relation) -> Scope:
    return _scope([schema], {"": (0, relation)})


def slice_(node: Node, start: object, end: object) -> Node:
    resolution = node.schema.resolution
    low = None if start is None else time.to_tick(start, resolution)
    high = None if end is None else time.to_tick(end, resolution, "ceil")
    if low is not None and high is not None and low > high:
        raise QueryError(f"The slice starts at {start!r}, after its end, {end!r}.")
    return op.Slice((node,), (low, high))


def filter_(node: Node, relation: Relation, where: object) -> Node:
    return op.Filter((node,), relation, predicate(where, _row_scope(node.schema, relation)))


def map_(node: Node, relation: Relation, formulas: Mapping[str, object]) -> Node:
    scope = _row_scope(node.schema, relation)
    outputs: dict[str, Expr] = {name: Column(name, type_) for name, type_ in node.schema.properties(relation).items()}
    outputs |= {check_property_name(name, relation): formula(source, scope) for name, source in formulas.items()}
    return op.Project((node,), relation, tuple(outputs.items()))


def select(node: Node, relation: Relation, names: Iterable[object]) -> Node:
    properties = node.schema.properties(relation)
    fixed = [name for name in node.schema.arrow(relation).names if name not in properties]
    chosen = [one_of(f"property of the {relation}", name, properties) for name in names if name not in fixed]
    return keep_only(node, relation, dict.fromkeys(chosen))


def _direction(schema: Schema, direction: object) -> str:
    checked = one_of("direction", direction, DIRECTIONS)
    return checked if schema.directed else "both"


def _messages(schema: Schema, value: object, direction: object, where: object) -> op.Messages:
    scope = _scope([schema], op.MESSAGE_ORIGINS, default="edge")
    condition = None if where is None else predicate(where, scope)
    return op.Messages(aggregate(value, scope, "valid_from"), _direction(schema, direction), condition)


def _received(messages: op.Messages) -> Expr:
    """The aggregate as a vertex sees it: a count of nothing is 0."""
    column = Column(MESSAGE, messages.value.type, MESSAGE)
    return functions.call("coalesce", [column, functions.literal(0)]) if messages.value.function == "count" else column


def neighborhood(node: Node, name: str, value: object, direction: object, where: object, default: object) -> Node:
    messages = _messages(node.schema, value, direction, where)
    result = _received(messages)
    if default is not None and messages.value.function != "count":
        if isinstance(default, list | tuple):
            fallback = functions.call("array", [functions.literal(item) for item in default])
        else:
            fallback = functions.literal(default)
        result = functions.call("coalesce", functions.unify("default=", [result, fallback]))
    return op.Neighborhood((node,), check_property_name(name, VERTICES), messages, result)


def pregel(
    node: Node,
    name: str,
    initial: object,
    message: object,
    update: object,
    direction: object,
    where: object,
    rounds: int,
) -> op.Pregel:
    check_property_name(name, VERTICES)
    if name == MESSAGE:
        raise QueryError("'message' is what a Pregel update reads; give the property another name.")
    start = formula(initial, _own_scope(node.schema, VERTICES))
    # The state's type is the least that holds both the initial value and every update of it.
    state = start.type
    for _ in range(4):
        schema = node.schema.with_properties(VERTICES, {**node.schema.vertices, name: state})
        messages = _messages(schema, message, direction, where)
        scope = Scope({"": {**schema.columns(VERTICES), MESSAGE: messages.value.type}}, schema.resolution)
        step = formula(update, scope)
        wider = types.common(state, step.type)
        if wider is None:
            break
        if wider == state:
            received = _received(messages)
            step = substitute(step, lambda column: received if column.name == MESSAGE else column)  # noqa: B023
            limit = whole_number("max_iterations", rounds, 0)
            return op.Pregel((node,), name, _as_type(start, state), messages, _as_type(step, state), limit)
        state = wider
    raise QueryError(f"initial gives {types.kind(start.type)} values, but update gives {types.kind(step.type)} ones.")


def _as_type(expr: Expr, target: object) -> Expr:
    return replace(expr, type=target) if isinstance(expr, PythonCall) else functions.coerce(expr, target)


def pagerank(node: Node, name: str, damping: object, iterations: object, tolerance: object) -> Node:
    steps = None if iterations is None else whole_number("iterations", iterations, 0)
    if not isinstance(damping, numbers.Real) or not 0 <= float(damping) <= 1 or (damping == 1 and steps is None):
        raise QueryError(f"damping is a number from 0 to 1, and below 1 unless iterations is given, not {damping!r}.")
    if not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < math.inf:
        raise QueryError(f"tolerance is a positive number, not {tolerance!r}.")
    return op.PageRank((node,), check_property_name(name, VERTICES), float(damping), steps, float(tolerance))


def shortest_paths(node: Node, source: object, name: str, weight: object, direction: object) -> Node:
    schema, origin = node.schema, functions.literal(source)
    if origin.type != schema.id_type or not isinstance(origin.value, int | str):
        raise QueryError(f"This graph has {types.kind(schema.id_type)} ids, so {source!r} cannot be the source.")
    length = None if weight is None else formula(weight, _row_scope(schema, EDGES))
    if length is not None:
        length = _as_type(length, functions.number("weight", length).type)
    name = check_property_name(name, VERTICES)
    return op.ShortestPaths((node,), name, origin.value, length, _direction(schema, direction))


def merge(
    left: Node, right: Node, kind: Literal["union", "intersection"], vertices: Named, edges: Named, others: str
) -> Node:
    check_compatible(left.schema, right.schema)
    operands, outputs = [left, right], []
    for relation, named in zip(RELATIONS, (vertices, edges), strict=True):
        shared: dict[str, object] = {}
        clashes = {}
        for operand in operands:
            for name, type_ in operand.schema.properties(relation).items():
                if (merged := types.common(shared.get(name, type_), type_)) is None:
                    clashes[name] = (
                        f"{types.kind(shared[name])} values in one graph and {types.kind(type_)} in the other"
                    )
                else:
                    shared[name] = merged
        scope = _own_scope(left.schema.with_properties(relation, shared), relation)
        outputs.append(aggregates(named, others, scope, relation, "operator"))
        for column in columns(*(value for _, value in outputs[-1])):
            if column.name in clashes:
                raise QueryError(f"The property {column.name!r} holds {clashes[column.name]}; map one side first.")
    return op.Merge((left, right), outputs[0], outputs[1], kind)


def difference(left: Node, right: Node) -> Node:
    check_compatible(left.schema, right.schema)
    return op.Difference((left, right))


def group_by(node: Node, keys: Iterable[object], vertices: Named, edges: Named, others: str) -> Node:
    schema = node.schema
    names = tuple(dict.fromkeys(one_of("vertex property", key, schema.vertices) for key in keys))
    return op.GroupBy(
        (node,),
        aggregates(vertices, others, _own_scope(schema, VERTICES), VERTICES, "valid_from", reserved=names),
        aggregates(edges, others, _own_scope(schema, EDGES), EDGES, "valid_from"),
        names,
    )


def window(
    node: Node, size: object, keep: tuple[object, object], vertices: Named, edges: Named, others: str, origin: object
) -> Node:
    schema = node.schema
    return op.Window(
        (node,),
        aggregates(vertices, others, _own_scope(schema, VERTICES), VERTICES, "window"),
        aggregates(edges, others, _own_scope(schema, EDGES), EDGES, "window"),
        WindowSize.parse(size, origin, schema.resolution),
        Quantifier.parse(keep[0]),
        Quantifier.parse(keep[1]),
    )


def _pattern_scope(pattern: Pattern, inputs: tuple[Node, ...]) -> Scope:
    if pattern.uses_other and len(inputs) == 1:
        raise QueryError("The pattern has the tag :other, but no other graph is given.")
    return _scope([node.schema for node in inputs], op.pattern_origins(pattern, len(inputs)), default=None)


def subgraph(node: Node, source: object, keep: object, where: object) -> Node:
    pattern = parse_pattern(source)
    scope = _pattern_scope(pattern, (node,))
    condition = None if where is None else predicate(where, scope)
    return op.Subgraph((node,), pattern, condition, one_of("pattern variable", keep, scope.variables))


def create_edges(
    node: Node, source: object, src: object, dst: object, where: object, edges: Named, other: Node | None
) -> Node:
    pattern = parse_pattern(source)
    inputs: tuple[Node, ...] = (node,)
    if other is not None:
        bare = [keep_only(operand, EDGES, ()) for operand in (node, other)]
        inputs = (node, other, merge(bare[0], bare[1], "union", None, None, "first"))
    scope = _pattern_scope(pattern, inputs)
    ends = [vertex.name for vertex in pattern.vertices if is_named(vertex.name)]
    return op.CreateEdges(
        inputs,
        pattern,
        None if where is None else predicate(where, scope),
        one_of("vertex variable", src, ends),
        one_of("vertex variable", dst, ends),
        aggregates(edges, "drop", scope, EDGES, "valid_from"),
    )
