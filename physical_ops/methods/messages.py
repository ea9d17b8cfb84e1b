"""Aggregation over neighbours, once (`aggregate`) or to a fixed point (`pregel`)."""

from dataclasses import replace
from typing import TypeVar

from evograph.algebra.errors import LimitError
from evograph.algebra.expressions import MESSAGE, Column, Expr, Literal, columns
from evograph.algebra.functions import literal
from evograph.algebra.operators.common import Annotate
from evograph.algebra.operators.messages import Messages, Neighborhood, Pregel
from evograph.algebra.schema import EDGES, ID, VERTICES
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import COALESCED, INDEXED, UNIQUE, Dataset, Forms
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import Layout, identity, measure_inputs, timing
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import same, slot, slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.work import USUAL_ROUNDS, Sizes, Terms, resolve_terms

_RECEIVER, _SENDER = "receiver", "sender"
A = TypeVar("A", bound=Annotate)


class Annotating(Method[A]):
    """A method that hands the edges on, and makes the vertices anew."""

    fine_groups = True

    def provides(self, task: Task[A]) -> Forms:
        return {VERTICES: UNIQUE}


class _Aggregate(Annotating[Neighborhood]):
    ends_by_key = True

    as_in_ve = True

    def provides(self, task: Task[Neighborhood]) -> Forms:
        is_lone_sum = task.node.messages.value.function == "sum" and isinstance(task.node.result, Column)
        is_one_sweep = self.representation == "VE" and task.inputs[0].vertices is None
        return {VERTICES: COALESCED if is_lone_sum and is_one_sweep else UNIQUE}

    def run(self, step: Step[Neighborhood], engine: Engine, data: Dataset) -> Dataset:
        return aggregate_neighbors(layout_of(self.representation, engine, data), step.node, data)

    def work(self, step: Step[Neighborhood], sizes: Sizes) -> Terms:
        return super().work(step, sizes) | message_terms(step.node, sizes)


class _Pregel(Annotating[Pregel]):
    def run(self, step: Step[Pregel], engine: Engine, data: Dataset) -> Dataset:
        return _iterate(layout_of(self.representation, engine, data), step.node, data)

    def work(self, step: Step[Pregel], sizes: Sizes) -> Terms:
        rounds, each = min(step.node.max_iterations, USUAL_ROUNDS), message_terms(step.node, sizes)
        return super().work(step, sizes) | {name: amount * rounds for name, amount in each.items()}


def message_terms(node: Neighborhood | Pregel, sizes: Sizes) -> Terms:
    """The work of one round."""
    graph, sent = sizes.inputs[0], sizes.output.size.matches
    representation, ends = graph.state.representation, len(node.messages.routes)
    rows = sent.cells if representation == "RG" else max(sent.rows, ends * graph.rows(EDGES))
    if graph.state.vertices is None:
        # Each edge is there at both its ends.
        rows *= 2 / ends
    terms = resolve_terms(representation, (("", node.messages.value),), rows, sent.cells)
    return terms | {"rounds": 1.0, "joined_rows": sent.joined(representation), "state_rows": graph.rows(VERTICES)}


def _routes(layout: Layout, data: Dataset, messages: Messages) -> Table:
    """A row for each edge and end that it reaches, with the edge's columns that the messages read."""
    engine = layout.engine
    read = [column for column in columns(messages.value, messages.where) if column.variable == "edge"]
    edges = layout.edges(data, with_properties=any(column.name not in ("src", "dst") for column in read))
    if messages.direction == "both":
        engine.hold(edges)
    carried = {**timing(edges), **{slot_of(column): slot(column.name) for column in read}}
    return engine.concat([engine.project(edges, {_RECEIVER: to, _SENDER: by, **carried}) for by, to in messages.routes])


def _with_ends(layout: Layout, routed: Table, vertices: Table | None, messages: Messages) -> Table:
    """With what the messages read of their senders and receivers."""
    read = columns(messages.value, messages.where)
    routed = layout.bind_vertex(routed, _SENDER, "neighbor", vertices, read)
    return layout.bind_vertex(routed, _RECEIVER, "vertex", vertices, read)


def _deliver(layout: Layout, routed: Table, vertices: Table, messages: Messages, receivers: Table) -> Table:
    """The `receivers`, each with the aggregate of its messages, or NULL. The messages read the `vertices`."""
    ends = {"neighbor": _SENDER, "vertex": _RECEIVER}
    routed, rest = layout.prefiltered(routed, ends, vertices, messages.where)
    messages = replace(messages, where=rest)
    routed = _with_ends(layout, routed, vertices, messages)
    totals = layout.aggregate(routed, {"id": _RECEIVER}, ((MESSAGE, messages.value),), messages.where)
    totals = layout.engine.project(totals, {"id": "id", **timing(totals), slot(MESSAGE, MESSAGE): slot(MESSAGE)})
    return layout.attach(receivers, ID, totals, ID, "left")


def _at_all_ends(layout: Layout, data: Dataset, messages: Messages) -> Table:
    """As `_deliver`, where the edges imply the vertices. An end that gets no message takes part with NULLs."""
    engine = layout.engine
    routed = engine.hold(layout.as_rows(_routes(layout, data, messages)))
    routed = _with_ends(layout, routed, None, messages)
    value = replace(messages.value, argument=messages.value.argument or literal(1))
    inputs, [measure] = measure_inputs(((MESSAGE, value),))
    nothing = {name: Literal(None, expr.type) for name, expr in inputs.items()}
    silent = [_SENDER] * (messages.direction != "both") + [_RECEIVER] * (messages.where is not None)
    parts = [evaluate(engine, routed, {"id": _RECEIVER, **timing(routed), **inputs}, messages.where)]
    parts += [evaluate(engine, routed, {"id": end, **timing(routed), **nothing}) for end in silent]
    return layout.resolve(engine.concat(parts), ID, [replace(measure, output=slot(MESSAGE, MESSAGE))])


def aggregate_neighbors(layout: Layout, node: Neighborhood, data: Dataset) -> Dataset:
    if VERTICES not in data.relations:
        totals = _at_all_ends(layout, data, node.messages)
        return data.with_rows(
            VERTICES, evaluate(layout.engine, totals, {**identity(totals, ID), slot(node.name): node.result})
        )
    receivers = vertices = layout.engine.hold(layout.vertices(data))
    if slot(node.name) in vertices.schema.names:
        # The changes of a property that is replaced would cut the result for nothing.
        others = same(name for name in vertices.schema.names if name != slot(node.name))
        receivers = layout.compact(layout.engine.project(vertices, others), ID)
    received = _deliver(layout, _routes(layout, data, node.messages), vertices, node.messages, receivers)
    return data.with_rows(VERTICES, evaluate(layout.engine, received, _setting(vertices, node.name, node.result)))


def _iterate(layout: Layout, node: Pregel, data: Dataset) -> Dataset:
    engine, name = layout.engine, slot(node.name)
    routed = engine.hold(_routes(layout, data, node.messages))
    state = layout.vertices(data)
    state = evaluate(engine, state, _setting(state, node.name, node.initial))
    kept = same(state.schema.names)
    for _ in range(node.max_iterations):
        received = _deliver(layout, routed, state, node.messages, state)
        stepped = engine.hold(evaluate(engine, received, {**kept, name: node.update, "previous": name}))
        state = layout.compact(engine.project(stepped, kept), ID)
        if not engine.count(engine.project(stepped, {"id": "id"}, f"{name} IS DISTINCT FROM previous")):
            break
    else:
        if node.expects_fixed_point:
            raise LimitError(
                f"pregel found no fixed point: {node.name!r} was still changing after {node.max_iterations} rounds. "
                "Give a greater max_iterations= to go on. A limit that is given is no error."
            )
    return data.with_rows(VERTICES, state)


def _setting(vertices: Table, name: str, value: Expr) -> dict[str, Expr | str]:
    return {**same(vertices.schema.names), slot(name): value}


METHODS = [*_Aggregate.each(Neighborhood, "aggregate"), *_Pregel.each(Pregel, "pregel", ["RG", *INDEXED])]
