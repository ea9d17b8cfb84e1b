"""Summaries: count the totals that the measures need, each once, and put the aggregates beside them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.summaries import Summarize
from evograph.algebra.schema import BOTH, EDGES, ENDS, ID, RELATIONS, VERTICES, Relation, Schema
from evograph.algebra.time import Ints
from evograph.engines.arrays import table_of
from evograph.engines.base import Engine, Kernel, Table
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import COALESCED, MERGED, UNIQUE, Dataset, Forms, State
from evograph.physical_ops.drivers.maintenance import Churn
from evograph.physical_ops.kernels import presence
from evograph.physical_ops.kernels.periods import coalesce
from evograph.physical_ops.kernels.snapshots import add_up
from evograph.physical_ops.kernels.totals import births_and_deaths, structure
from evograph.physical_ops.layouts import hg
from evograph.physical_ops.layouts.base import identity, timing
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.measures import COUNTING, OF_PAIRS, PAIRS, STRUCTURAL, STRUCTURE, Measures
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.methods.whole_graph import in_one_call
from evograph.physical_ops.names import PART, T0, T1, TICK, key_slots, same, slot, slots
from evograph.physical_ops.work import TIME_ONLY, Sizes, Terms, aggregating_terms

_TASK_BYTES_PER_EDGE = 150


class _OnPeriods(Method[Summarize]):
    """One task follows the structure along the whole timeline."""

    time_only = TIME_ONLY | {"wedges", "vertex_visits"}

    def requires(self, task: Task[Summarize]) -> Mapping[Relation, int]:
        node = task.node
        merged = node.compares_ticks and self.representation == "VE" and not node.input.schema.edges
        counted = _counted(node, task.inputs[0])
        return {r: UNIQUE | MERGED * (merged and r == EDGES) for r in RELATIONS if r in counted or node.aggregates(r)}

    def provides(self, task: Task[Summarize]) -> Forms:
        aggregates = task.node.vertices + task.node.edges
        return {r: UNIQUE if r == VERTICES and aggregates else COALESCED for r in task.computes}

    def run(self, step: Step[Summarize], engine: Engine, data: Dataset) -> Dataset:
        node, layout = step.node, Periods(engine)
        for table in (*data.rows.values(), *data.index.values()):
            engine.hold(table)
        rows = Dataset(self._rows(engine, data))
        changes = {
            relation: _changes(engine, births_and_deaths, table) for relation, table in _to_count(step, layout, rows)
        }
        if measures := STRUCTURAL.intersection(node.measures):
            found = self._by_stretch(engine, partial(structure, measures), data, node.input.schema)
            changes[STRUCTURE] = _changes(engine, add_up, found)
        measured = Measures(node, timeline.extent_of(engine, node, data, rows.rows), changes)
        start, end = measured.bounds[:-1], measured.bounds[1:]
        values = {slot(name): getattr(measured, name) for name in node.measures}
        summary = coalesce(ID, table_of({"id": np.zeros_like(start), T0: start, T1: end, **values}))
        no_edges = table_of(dict.fromkeys([*ENDS, T0, T1], start[:0]))
        made: dict[Relation, Table] = {
            VERTICES: _with_aggregates(layout, node, engine.adopt(summary), rows),
            EDGES: engine.adopt(no_edges),
        }
        # In VE, aggregates change at ticks that are not known here.
        is_known = self.representation != "VE" or not node.vertices + node.edges
        return Dataset(made, timeline=measured.bounds if is_known else None)

    def _rows(self, engine: Engine, data: Dataset) -> Mapping[Relation, Table]:
        return data.rows

    def _by_stretch(self, engine: Engine, kernel: Kernel, data: Dataset, schema: Schema) -> Table:
        pairs = engine.project(data.rows[EDGES], identity(data.rows[EDGES], ENDS))
        return in_one_call(engine, kernel, Periods(engine).compact(pairs, ENDS) if schema.has_keys else pairs)

    def work(self, step: Step[Summarize], sizes: Sizes) -> Terms:
        node, graph = step.node, sizes.inputs[0]
        terms = super().work(step, sizes) | aggregating_terms(sizes, step.reads, node.aggregates)
        # The vertices that edges imply, and the runs of edges with properties, take a sort.
        derives_vertices = VERTICES in _counted(node, graph.state) - step.reads
        sorts = 2 * derives_vertices + (node.compares_ticks and not _shows_runs(node, graph.state))
        terms["counted_rows"] = terms.get("counted_rows", 0.0) + sorts * graph.edges.rows
        if measures := STRUCTURAL.intersection(node.measures):
            # As if spread over all cores, which only groups of snapshots can be.
            runs = max(graph.rows(EDGES), graph.edges.runs) * sizes.cores / min(sizes.cores, graph.state.groups)
            terms["swept_rows"] = terms.get("swept_rows", 0.0) + runs * len(measures - {"components"} or measures)
            terms |= graph.missed_runs(runs * (1 + 3 * ("transitivity" in measures)))
            terms["wedges"] = ("transitivity" in measures) * runs * graph.edges.cells / max(1.0, graph.vertices.cells)
            if measures & {"components", "largest_component"}:
                # An edge that lasts to the end is joined once, and one that dies at each halving of the timeline.
                dying = 1 - float(graph.edges.live[-2:].max()) / max(1.0, graph.edges.runs)
                terms["vertex_visits"] = runs * max(0.0, dying) * math.log2(1 + Churn.of(graph, graph).snapshots)
        return terms

    def task_bytes(self, sizes: Sizes) -> float:
        graph = sizes.inputs[0]
        is_structural = not STRUCTURAL.isdisjoint(sizes.output.schema.vertices)
        return is_structural * graph.rows(EDGES) / graph.state.groups * _TASK_BYTES_PER_EDGE


class _OnGroups(_OnPeriods):
    """Each group of snapshots follows its own structure, in its own task."""

    fine_groups = True

    def provides(self, task: Task[Summarize]) -> Forms:
        return Method.provides(self, task)

    def run(self, step: Step[Summarize], engine: Engine, data: Dataset) -> Dataset:
        summary = super().run(step, engine, data)
        bounds = np.union1d(summary.bounds, data.bounds)
        summary = replace(summary, timeline=bounds, cuts=hg.carried_over([(data.bounds, data.groups)], bounds))
        bare = [relation for relation in RELATIONS if not step.node.schema.properties(relation)]
        index = {relation: Indexed(engine, summary).index(summary, step.node.schema, relation) for relation in bare}
        return replace(summary.only(BOTH.difference(bare)), index=index)

    def _rows(self, engine: Engine, data: Dataset) -> Mapping[Relation, Table]:
        return {relation: Indexed(engine, data).rows(data, relation) for relation in data.relations}

    def _by_stretch(self, engine: Engine, kernel: Kernel, data: Dataset, schema: Schema) -> Table:
        layout, unpacked = Indexed(engine, data), partial(_on_runs, kernel, data.bounds, data.groups)
        pairs = layout.pack(layout.rows(data, EDGES), ENDS) if schema.has_keys else layout.index(data, schema, EDGES)
        return engine.apply(unpacked, (pairs, [PART]), numbered=True, long_running=True)


def _on_runs(kernel: Callable[[pa.Table], pa.Table], bounds: Ints, cuts: Ints, index: pa.Table) -> pa.Table:
    return kernel(presence.unpack(bounds, cuts, index))


def _counted(node: Summarize, state: State) -> set[Relation]:
    """The relations whose rows must be counted."""
    counted = {relation for relation in RELATIONS if COUNTING[relation].intersection(node.measures)}
    if "largest_component" in node.measures and VERTICES not in counted:
        counted.add(VERTICES if VERTICES in state.relations else EDGES)
    return counted


def _shows_runs(node: Summarize, state: State) -> bool:
    """Whether each edge row is all of an unbroken stretch in which the edge lives."""
    return state.representation == "VE" and not node.input.schema.edges and state.has(EDGES, MERGED)


def _to_count(step: Step[Summarize], layout: Periods, data: Dataset) -> Iterator[tuple[str, Table]]:
    node, [state] = step.node, step.inputs
    for relation in sorted(_counted(node, state)):
        table = layout.vertices(data) if relation == VERTICES else data.rows[EDGES]
        if relation == EDGES and node.compares_ticks and not _shows_runs(node, state):
            table = layout.distinct(table, key_slots(node.input.schema, EDGES))
        yield relation, layout.engine.project(table, timing(table))
    if node.input.schema.has_keys and not OF_PAIRS.isdisjoint(node.measures):
        pairs = layout.distinct(data.rows[EDGES], ENDS)
        yield PAIRS, layout.engine.project(pairs, timing(pairs))


def _changes(engine: Engine, kernel: Kernel, table: Table) -> pa.Table:
    return add_up(engine.summarize(kernel, add_up, table, [TICK]))


def _with_aggregates(layout: Periods, node: Summarize, summary: Table, data: Dataset) -> Table:
    """Where the graph is empty, a count is 0 and the other aggregates are NULL."""
    for relation in RELATIONS:
        if outputs := node.aggregates(relation):
            found = layout.aggregate(data.rows[relation], {"id": "CAST(0 AS BIGINT)"}, outputs)
            summary = layout.attach(summary, ID, found, ID, "left")
    counts = slots(name for name, value in node.vertices + node.edges if value.is_count)
    return layout.engine.project(
        summary, same(summary.schema.names) | {name: f"coalesce({name}, 0)" for name in counts}
    )


METHODS = [_OnPeriods(Summarize, "VE", "summarize"), _OnGroups(Summarize, "HG", "summarize")]
