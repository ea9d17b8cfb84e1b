"""Aggregation over neighbours, once (`aggregate`) or to a fixed point (`pregel`)."""

from evograph.algebra.errors import warn
from evograph.algebra.expressions import Expr, columns
from evograph.algebra.logical import MESSAGE, Messages, Neighborhood, Pregel
from evograph.algebra.schema import KEYS, VERTICES
from evograph.engines.base import Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.names import same, slot, slot_of
from evograph.physical_ops.relational.layout import Layout, timing
from evograph.physical_ops.sql.evaluate import evaluate

_RECEIVER, _SENDER = "receiver", "sender"
_ROUTES = {"in": [("dst", "src")], "out": [("src", "dst")], "both": [("dst", "src"), ("src", "dst")]}


def routes(layout: Layout, data: Dataset, messages: Messages) -> Table:
    """A row for each edge and end that it reaches, with the edge's columns that the messages read."""
    engine = layout.engine
    read = [column for column in columns(messages.value, messages.where) if column.variable == "edge"]
    edges = layout.edges(data, with_properties=any(column.name not in ("src", "dst") for column in read))
    if messages.direction == "both":
        engine.hold(edges)
    carried = {**timing(edges), **{slot_of(column): slot(column.name) for column in read}}
    directions = _ROUTES[messages.direction]
    return engine.concat([engine.project(edges, {_RECEIVER: to, _SENDER: by, **carried}) for to, by in directions])


def deliver(layout: Layout, routed: Table, vertices: Table, messages: Messages) -> Table:
    """The vertices, each with the aggregate of its messages, or NULL."""
    read = columns(messages.value, messages.where)
    routed = layout.bind_vertex(routed, _SENDER, "neighbor", vertices, read)
    routed = layout.bind_vertex(routed, _RECEIVER, "vertex", vertices, read)
    totals = layout.aggregate(routed, {"id": _RECEIVER}, ((MESSAGE, messages.value),), messages.where)
    totals = layout.engine.project(totals, {"id": "id", **timing(totals), slot(MESSAGE, MESSAGE): slot(MESSAGE)})
    return layout.attach(vertices, KEYS[VERTICES], totals, KEYS[VERTICES], "left")


def neighborhood(layout: Layout, node: Neighborhood, data: Dataset) -> Dataset:
    vertices = layout.engine.hold(layout.vertices(data))
    received = deliver(layout, routes(layout, data, node.messages), vertices, node.messages)
    return data.with_rows(VERTICES, evaluate(layout.engine, received, _setting(vertices, node.name, node.result)))


def pregel(layout: Layout, node: Pregel, data: Dataset) -> Dataset:
    engine, name = layout.engine, slot(node.name)
    routed = engine.hold(routes(layout, data, node.messages))
    state = layout.vertices(data)
    state = evaluate(engine, state, _setting(state, node.name, node.initial))
    kept = same(state.schema.names)
    for _ in range(node.max_iterations):
        received = deliver(layout, routed, state, node.messages)
        stepped = engine.hold(evaluate(engine, received, {**kept, name: node.update, "previous": name}))
        state = layout.compact(engine.project(stepped, kept), KEYS[VERTICES])
        if not engine.count(engine.project(stepped, {"id": "id"}, f"{name} IS DISTINCT FROM previous")):
            break
    else:
        if node.expects_fixed_point:
            warn(
                f"pregel stopped after {node.max_iterations} rounds, while {node.name!r} was still changing. "
                "Give max_iterations= to go on, or to say that this is meant."
            )
    return data.with_rows(VERTICES, state)


def _setting(vertices: Table, name: str, value: Expr) -> dict[str, Expr | str]:
    return {**same(vertices.schema.names), slot(name): value}
