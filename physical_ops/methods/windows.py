"""Window-based node creation."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.windows import Window
from evograph.algebra.schema import VERTICES, Relation
from evograph.algebra.steps import Steps
from evograph.algebra.time import Ints
from evograph.algebra.windows import EXISTS
from evograph.engines.arrays import numbers, table_of, take, to_arrow
from evograph.engines.base import Engine
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import INDEXED, SORTED_BY_KEY, UNIQUE, Dataset, Forms
from evograph.physical_ops.kernels import presence
from evograph.physical_ops.kernels.periods import WINDOW_END, WINDOW_START, widen
from evograph.physical_ops.layouts import hg
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.method import Method, Step, Task, Transfer
from evograph.physical_ops.methods.window_rows import (
    Cutting,
    aggregate_pieces,
    carried,
    periods_terms,
    required_forms,
    snapshot_periods,
    widened_form,
    widening,
    window_is_kernel,
    window_rows,
    with_arguments,
)
from evograph.physical_ops.names import SNAP, T0, T1, key_slots
from evograph.physical_ops.work import SizedGraph, Sizes, Terms, grouping_terms, summed

_OLD = "old_snap"


class _Window(Method[Window]):
    def requires(self, task: Task[Window]) -> Mapping[Relation, int]:
        return {relation: UNIQUE for relation in task.computes if not task.node.only_widens(relation)}

    def work(self, step: Step[Window], sizes: Sizes) -> Terms:
        return super().work(step, sizes) | summed(self._aggregating(step.node, r, sizes.inputs[0]) for r in step.writes)

    def _aggregating(self, node: Window, relation: Relation, graph: SizedGraph) -> Terms:
        """The work on rows with periods."""
        outputs = node.aggregates(relation)
        rows = graph.as_periods().rows(relation)
        if node.only_widens(relation) or (not outputs and self.representation in INDEXED):
            return {}
        swept = {"swept_rows": rows, "swept_values": rows * len(outputs)}
        return swept if window_is_kernel(node, relation) else grouping_terms(outputs, rows)


class _OnPeriods(_Window):
    def requires(self, task: Task[Window]) -> Mapping[Relation, int]:
        return required_forms(task)

    def provides(self, task: Task[Window]) -> Forms:
        node, forms = task.node, {}
        for relation in task.computes:
            made = UNIQUE | (SORTED_BY_KEY if window_is_kernel(node, relation) else 0)
            forms[relation] = widened_form(task, relation) if relation in widening(task) else made
        return forms

    def run(self, step: Step[Window], engine: Engine, data: Dataset) -> Dataset:
        node = step.node
        if node.reads_changes:
            known, _ = timeline.changes(engine, [engine.hold(table) for table in data.rows.values()])
        elif data.timeline is not None and (data.exact_extent or not node.reads_extent):
            known = data.timeline
        elif node.reads_extent or node.step.ticks(node.schema.resolution) is None or node.vertices + node.edges:
            known = timeline.extent(engine, engine.hold(data.rows[timeline.spanning_relation(data)]), T0, T1)
        else:
            # Even windows from a given origin are known without a look at the data.
            known = np.zeros(2, np.int64)
        cutting, rows = Cutting.of(node, known, data.steps), {}
        for relation in step.computes:
            if relation in widening(step):
                table = carried(engine, node, relation, data.rows[relation])
                rows[relation] = engine.map(partial(widen, cutting.tiling), table)
            else:
                rows[relation] = window_rows(engine, node, cutting, relation, data.rows[relation])
        if known is not data.timeline or widening(step) != step.computes:
            return Dataset(rows, steps=_steps(node, known))
        exact = data.exact_extent and node.only_widens(VERTICES)
        return Dataset(rows, timeline=cutting.tiling.coarsen(known), exact_extent=exact, steps=_steps(node, known))

    def work(self, step: Step[Window], sizes: Sizes) -> Terms:
        return periods_terms(step, sizes, lambda relation: self._aggregating(step.node, relation, sizes.inputs[0]))


class _OnSnapshots(_Window):
    """Join the rows with a small table that says how much of each old snapshot lies in each new one."""

    def provides(self, task: Task[Window]) -> Forms:
        return dict.fromkeys(task.computes, UNIQUE)

    def run(self, step: Step[Window], engine: Engine, data: Dataset) -> Dataset:
        node, first, stop = step.node, 0, len(data.bounds) - 1
        if _must_find_extent(node, data):
            spanning = engine.hold(data.rows[timeline.spanning_relation(data)])
            first, stop = [*timeline.extent(engine, spanning, SNAP, f"{SNAP} + 1"), 0, 0][:2]
        known = data.bounds[first : stop + 1]
        cutting, old = Cutting.of(node, known, data.steps), snapshot_periods(known)
        old = old.append_column(_OLD, to_arrow(np.arange(first, first + old.num_rows)))
        rows, bounds = {}, known[:0]
        for relation in step.computes:
            pieces = cutting.pieces(node.quantifier(relation), old)
            opens = numbers(pieces[WINDOW_START])
            bounds = np.union1d(opens, numbers(pieces[WINDOW_END]))
            mapping = engine.adopt(table_of({**take(pieces, None), SNAP: np.searchsorted(bounds, opens)}))
            table = with_arguments(engine, node, relation, data.rows[relation])
            kept = ", ".join(f"l.{name}" for name in table.schema.names if name != SNAP)
            joined = engine.sql(f"SELECT {kept}, r.* FROM l JOIN r ON l.{SNAP} = r.{_OLD}", l=table, r=mapping)
            rows[relation] = aggregate_pieces(engine, node, relation, joined, [SNAP])
        return Dataset(rows, timeline=bounds, steps=_steps(node, known))

    def _aggregating(self, node: Window, relation: Relation, graph: SizedGraph) -> Terms:
        return grouping_terms(node.aggregates(relation), graph.rows(relation))


class _OnIndex(_Window):
    """Each key's presence over the old snapshots becomes its presence over the windows."""

    @property
    def transfer(self) -> Transfer:
        return "narrow" if self.representation == "OG" else "shuffle"

    def run(self, step: Step[Window], engine: Engine, data: Dataset) -> Dataset:
        node, layout, known = step.node, Indexed(engine, data), data.bounds
        if _must_find_extent(node, data):
            index = engine.hold(layout.index(data, node.schema, timeline.spanning_relation(data)))
            ends = engine.collect(engine.map(partial(_extent, data.groups), index))
            known = known[numbers(ends["first"]).min(initial=len(known)) : numbers(ends["stop"]).max(initial=0) + 1]
        cutting = Cutting.of(node, known, data.steps)
        pieces = cutting.pieces(EXISTS, snapshot_periods(known))
        bounds = np.union1d(numbers(pieces[WINDOW_START]), numbers(pieces[WINDOW_END]))
        cuts, rows, indexes = hg.carried_over([(data.bounds, data.groups)], bounds), {}, {}
        for relation in step.computes:
            needed = node.quantifier(relation).ticks_needed(np.diff(bounds))
            index, keys = layout.index(data, node.schema, relation), key_slots(node.schema, relation)
            indexes[relation] = layout.moved(index, keys, bounds, cuts, needed)
            if node.aggregates(relation):
                rows[relation] = window_rows(engine, node, cutting, relation, layout.rows(data, relation))
        return Dataset(rows, indexes, bounds, cuts=cuts, steps=_steps(node, known))

    def work(self, step: Step[Window], sizes: Sizes) -> Terms:
        return super().work(step, sizes) | {"old_snapshots": sizes.inputs[0].size.timeline.snapshots}


def _steps(node: Window, known: Ints) -> Steps:
    return Steps.of_size(node.step, np.array(node.extent or known), node.schema.resolution)


def _must_find_extent(node: Window, data: Dataset) -> bool:
    """A window that reads changes has an exact timeline."""
    return node.reads_extent and not (data.exact_extent or node.reads_changes)


def _extent(cuts: Ints, index: pa.Table) -> pa.Table:
    _, first, stop = presence.runs(cuts, index)
    return table_of({"first": np.unique(first)[:1], "stop": np.unique(stop)[-1:]})


METHODS = [
    _OnPeriods(Window, "VE", "window"),
    _OnSnapshots(Window, "RG", "window"),
    *_OnIndex.each(Window, "window", INDEXED),
]
