"""Sliding and growing windows."""

from collections.abc import Mapping
from functools import partial

from evograph.algebra.operators.windows import Rolling
from evograph.algebra.schema import KEYS, Relation
from evograph.algebra.steps import Steps
from evograph.engines.base import Engine
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import SORTED, SORTED_BY_KEY, UNIQUE, Dataset, Forms
from evograph.physical_ops.kernels.sliding import aggregate_frames, slide
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.methods.window_rows import periods_terms, sweeps_of, with_arguments
from evograph.physical_ops.work import Sizes, Terms

_COLLECTING = ("set", "list", "history")


class _Rolling(Method[Rolling]):
    fallback = "VE.window"

    def requires(self, task: Task[Rolling]) -> Mapping[Relation, int]:
        return {relation: UNIQUE for relation in task.computes if not task.node.only_widens(relation)}

    def provides(self, task: Task[Rolling]) -> Forms:
        node, [state] = task.node, task.inputs
        # Frames of months can come in several stretches, each with its own order.
        order = SORTED if node.size is None or node.size.ticks(node.schema.resolution) else 0
        return {
            relation: (state.form(relation) or 0) & order
            if node.only_widens(relation)
            else UNIQUE | order & SORTED_BY_KEY
            for relation in task.computes
        }

    def run(self, step: Step[Rolling], engine: Engine, data: Dataset) -> Dataset:
        node, resolution, rows = step.node, step.node.schema.resolution, {}
        extent = timeline.extent_of(engine, node, data)
        frames = node.frames(extent)
        for relation in step.computes:
            table, keys = with_arguments(engine, node, relation, data.rows[relation]), KEYS[relation]
            if node.only_widens(relation):
                rows[relation] = engine.map(partial(slide, frames), table)
            else:
                arguments = keys, sweeps_of(node, relation), frames, node.quantifier(relation), resolution
                rows[relation] = engine.apply(partial(aggregate_frames, *arguments), (table, keys))
        return Dataset(rows, steps=Steps.of_size(node.step, extent, resolution))

    def work(self, step: Step[Rolling], sizes: Sizes) -> Terms:
        return periods_terms(step, sizes, lambda relation: _aggregating(step.node, relation, sizes))


def _aggregating(node: Rolling, relation: Relation, sizes: Sizes) -> Terms:
    rows, outputs = sizes.rows_read([relation]) + sizes.output.rows(relation), node.aggregates(relation)
    lists = sum(value.function in _COLLECTING for _, value in outputs)
    return {"swept_rows": rows, "swept_values": rows * len(outputs), "heavy_aggregates": rows * lists}


METHODS = [_Rolling(Rolling, "VE", "rolling")]
