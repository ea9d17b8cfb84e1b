"""Sliding and growing windows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from evograph.algebra.expressions import COUNTING
from evograph.algebra.operators.windows import Rolling
from evograph.algebra.schema import Relation
from evograph.algebra.steps import StepIndex, Steps
from evograph.engines.base import Engine, Table
from evograph.physical_ops import timeline
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.dataset import SORTED_BY_KEY, UNIQUE, Dataset, Forms
from evograph.physical_ops.kernels.sliding import aggregate_frames, slide
from evograph.physical_ops.kernels.steps import at_first_ticks
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.methods.window_rows import (
    carried,
    counted_steps,
    measures_of,
    periods_terms,
    required_forms,
    widened_form,
    widening,
    with_arguments,
)
from evograph.physical_ops.names import key_slots
from evograph.physical_ops.work import Sizes, Terms

_COLLECTING = ("set", "list", "history")


class _Rolling(Method[Rolling]):
    def requires(self, task: Task[Rolling]) -> Mapping[Relation, int]:
        return required_forms(task)

    def provides(self, task: Task[Rolling]) -> Forms:
        # Frames of months can come in several stretches, each with its own order.
        kept = ~0 if task.node.has_even_frames else UNIQUE
        made = {r: widened_form(task, r) if r in widening(task) else UNIQUE | SORTED_BY_KEY for r in task.computes}
        return {relation: form & kept for relation, form in made.items()}

    def run(self, step: Step[Rolling], engine: Engine, data: Dataset) -> Dataset:
        node, resolution, rows = step.node, step.node.schema.resolution, {}
        extent = timeline.extent_of(engine, node, data)
        frames, steps = node.frames(extent), counted_steps(node, extent, data.steps)
        for relation in step.computes:
            if relation in widening(step):
                rows[relation] = engine.map(
                    partial(slide, frames), carried(engine, node, relation, data.rows[relation])
                )
                continue
            table, measures = with_arguments(engine, node, relation, data.rows[relation]), measures_of(node, relation)
            if steps is not None and node.counts_steps(relation):
                table, measures = _by_step(engine, steps, table, measures)
            keys = key_slots(node.schema, relation)
            kernel = partial(aggregate_frames, keys, measures, frames, node.quantifier(relation), resolution)
            rows[relation] = engine.apply(kernel, (table, keys))
        return Dataset(rows, steps=Steps.of_size(node.step, extent, resolution))

    def work(self, step: Step[Rolling], sizes: Sizes) -> Terms:
        return periods_terms(step, sizes, lambda relation: _aggregating(step.node, relation, sizes))


def _by_step(engine: Engine, steps: StepIndex, table: Table, measures: list[Measure]) -> tuple[Table, list[Measure]]:
    """The aggregates that count their inputs get columns which have a value only at the first tick of a step."""
    counting = {measure: f"{measure.column or 'row'}_by_step" for measure in measures if measure.function in COUNTING}
    copies = {name: measure.column for measure, name in counting.items()}
    measures = [replace(measure, column=counting.get(measure, measure.column)) for measure in measures]
    return engine.map(partial(at_first_ticks, steps, copies), table), measures


def _aggregating(node: Rolling, relation: Relation, sizes: Sizes) -> Terms:
    rows, outputs = sizes.rows_read([relation]) + sizes.output.rows(relation), node.aggregates(relation)
    lists = sum(value.function in _COLLECTING for _, value in outputs)
    return {"swept_rows": rows, "swept_values": rows * len(outputs), "heavy_aggregates": rows * lists}


METHODS = [_Rolling(Rolling, "VE", "rolling")]
