"""Reading a source."""

from functools import partial

import numpy as np

from evograph.algebra.logical import ALL_TIME
from evograph.algebra.operators.scans import Scan
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import Dataset, Forms
from evograph.physical_ops.kernels.periods import clip
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import T0, T1, key_slots, same, slots
from evograph.physical_ops.source import clip_timeline, scanned_form, store_of
from evograph.physical_ops.work import Sizes, Terms

# A guess: a slice of an archive reads whole row groups, with rows that it does not want.
_ROW_GROUP, _OVERREAD = 1e5, 1.5


class _Scan(Method[Scan]):
    transfer = "scan"

    def provides(self, task: Task[Scan]) -> Forms:
        return {relation: scanned_form(task.node, relation) for relation in task.computes}

    def run(self, step: Step[Scan], engine: Engine) -> Dataset:
        node, store, rows = step.node, store_of(step.node), {}
        for relation in step.computes:
            names = [*key_slots(node.kept, relation), T0, T1, *slots(node.kept.properties(relation))]
            table = engine.project(store.read(engine, relation, node), same(names))
            rows[relation] = table if node.span == ALL_TIME else engine.map(partial(clip, *node.span), table)
        if store.timeline is None or node.hints:
            return Dataset(rows, steps=store.schema.steps)
        bounds = np.unique(clip_timeline(store.timeline, node.span))
        return Dataset(rows, timeline=bounds, exact_extent=node.span == ALL_TIME, steps=store.schema.steps)

    def work(self, step: Step[Scan], sizes: Sizes) -> Terms:
        store = store_of(step.node)
        stored = sum(map(store.stored_rows, step.writes))
        if store.can_skip_rows:
            stored = min(stored, _ROW_GROUP + _OVERREAD * sum(map(sizes.output.rows, step.writes)))
        own = {f"rows_{store.medium}": stored, "clipped_rows": stored * (step.node.span != ALL_TIME)}
        # Rows that are in memory are handed on as they are.
        return own if store.medium == "memory" else super().work(step, sizes) | own


METHODS = [_Scan(Scan, "VE", "scan")]
