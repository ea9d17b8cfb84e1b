"""Finding the operators that read only what lies near a few vertices, and the tests that pick those vertices."""

from collections.abc import Iterator
from dataclasses import dataclass

from evograph.algebra import types
from evograph.algebra.expressions import Call, Column, Expr, can_fail, columns, of_own_row, required, substitute
from evograph.algebra.functions import literal
from evograph.algebra.logical import Node
from evograph.algebra.operators.as_of import AsOf
from evograph.algebra.operators.demand import Restrict
from evograph.algebra.operators.events import OfEvents
from evograph.algebra.operators.patterns import Matching
from evograph.algebra.operators.ranking import TopVertices
from evograph.algebra.operators.rowwise import Filter
from evograph.algebra.regions import EVERYTHING, NOTHING, Region
from evograph.algebra.schema import EDGES, ENDS, VERTICES, Relations

# A default: a wider neighbourhood is taken to be the whole graph.
_MOST_HOPS = 5


@dataclass(frozen=True)
class Anchor:
    """An operator needs only this `region` of its input, around the vertices that `selector` keeps of that input."""

    selector: Node
    region: Region


def anchors(node: Node, read: Relations) -> Iterator[Anchor]:
    """The ways to narrow the node's input, given the relations that are `read` of its result."""
    induced = Region(0, 0 if EDGES in read else NOTHING)
    others = EVERYTHING if VERTICES in read else NOTHING
    match node:
        case Restrict():
            yield Anchor(node, node.region.with_ends())
        case AsOf():
            yield Anchor(Restrict(node.inputs, induced), induced)
        case TopVertices() if not can_fail(node.by):
            yield Anchor(node, induced)
        case Filter(relation="vertices"):
            yield from (Anchor(_keeping(node.input, test), induced) for test in _safe_tests(node.predicate))
        case Filter():
            region = Region(others, 0.5)
            tests = filter(None, map(_of_either_end, _safe_tests(node.predicate)))
            yield from (
                Anchor(_keeping(node.input, t), region.with_ends() if node.joins_ends else region) for t in tests
            )
        case Matching(where=where) if where is not None and len(node.inputs) == 1:
            for test in _safe_tests(where):
                variable, *more = {column.variable for column in columns(test)}
                if not more and (level := node.pattern.extent_from(variable)) is not None:
                    region = Region(NOTHING if node.keeps_only_matched_vertices else others, level).with_ends()
                    yield Anchor(_keeping(node.input, of_own_row(test)), region)
        # Steps that tile the extent of the edges, beyond that of a window's own input, would move.
        case OfEvents(steps=steps) if not steps.is_mixed and (steps.size is None or steps.size.kind == "time"):
            for ids, level in (each for each in node.neighborhoods() if each[1] <= _MOST_HOPS):
                test = Call("in", (Column("id", node.schema.id_type), *map(literal, ids)), types.BOOL)
                yield Anchor(_keeping(node.input, test), Region(NOTHING, level).with_ends())


def _safe_tests(predicate: Expr) -> list[Expr]:
    """Those that a row must pass, and that may be run on other rows too."""
    return [test for test in required(predicate) if columns(test) and not can_fail(test)]


def _keeping(graph: Node, test: Expr) -> Node:
    return Filter((graph,), VERTICES, test)


def _of_either_end(test: Expr) -> Expr | None:
    """A test of vertices that one of the ends passes, if the edge passes this one."""
    ends = {column.variable or column.name for column in columns(test)}
    if len(ends) == 1 and ends <= set(ENDS):
        return substitute(test, lambda column: Column(column.name if column.variable else "id", column.type))
    if isinstance(test, Call) and test.function == "or":
        parts = [_of_either_end(part) for part in test.args]
        distinct = tuple(dict.fromkeys(part for part in parts if part is not None))
        if None not in parts:
            return distinct[0] if len(distinct) == 1 else Call("or", distinct, types.BOOL)
    return None
