"""What changed between two snapshots, in terms of the other operators."""

from evograph.algebra import types
from evograph.algebra.expressions import Column, Expr
from evograph.algebra.functions import call, literal
from evograph.algebra.logical import Node
from evograph.algebra.operators.periods import Shift, Slice
from evograph.algebra.operators.rowwise import Project
from evograph.algebra.operators.sets import Union, merge
from evograph.algebra.schema import RELATIONS, Properties

_BEFORE, _AFTER = "before", "after"


def compare(node: Node, before: object, after: object, name: object) -> Node:
    """Each snapshot's properties get names of their own, so that their union has them side by side."""
    schema = node.schema
    first, second = schema.tick_of(before), schema.tick_of(after)
    # One slice around both can sink below what they share.
    both = Slice((node,), (min(first, second), max(first, second) + 1))
    earlier = Shift((_marked(both, first, _BEFORE),), second - first)
    result = merge(_marked(both, second, _AFTER), earlier, Union, None, None, None)
    for relation in RELATIONS:
        properties = schema.properties(relation)
        formulas = {**_later_values(properties), schema.checked_name(relation, name): _status(properties)}
        result = Project((result,), relation, tuple(formulas.items()))
    return result


def _marked(node: Node, tick: int, side: str) -> Node:
    node = Slice((node,), (tick, tick + 1))
    for relation in RELATIONS:
        own = [(f"{name} ({side})", Column(name, type_)) for name, type_ in node.schema.properties(relation).items()]
        node = Project((node,), relation, ((side, literal(1)), *own))
    return node


def _values(properties: Properties, side: str) -> list[Expr]:
    return [Column(f"{name} ({side})", type_) for name, type_ in properties.items()]


def _is_absent(side: str) -> Expr:
    return call("is_null", [Column(side, types.INT)])


def _later_values(properties: Properties) -> dict[str, Expr]:
    sides = zip(properties, _values(properties, _BEFORE), _values(properties, _AFTER), strict=True)
    return {name: call("case", [_is_absent(_AFTER), old, new]) for name, old, new in sides}


def _status(properties: Properties) -> Expr:
    branches = [_is_absent(_BEFORE), literal("added"), _is_absent(_AFTER), literal("removed")]
    for old, new in zip(_values(properties, _BEFORE), _values(properties, _AFTER), strict=True):
        branches += [call("not", [call("same", [old, new])]), literal("changed")]
    return call("case", [*branches, literal("same")])
