"""Slicing and shifting time, and showing periods to expressions."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from evograph.algebra.operators.periods import ReadPeriods, Shift, Slice
from evograph.algebra.schema import PERIOD, Relation, Relations
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import INDEXED, MERGED, Dataset, Forms
from evograph.physical_ops.kernels.periods import clip, shift, shifted
from evograph.physical_ops.layouts.rg import Snapshots
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import T0, T1, same, slots
from evograph.physical_ops.source import clip_timeline
from evograph.physical_ops.work import Sizes, Terms, mapping_terms


class _Slice(Method[Slice]):
    transfer = "narrow"

    def requires(self, task: Task[Slice]) -> Mapping[Relation, int]:
        return {}

    def provides(self, task: Task[Slice]) -> Forms:
        return task.inputs[0].forms(task.computes)

    def run(self, step: Step[Slice], engine: Engine, data: Dataset) -> Dataset:
        span = step.node.span
        if self.representation == "RG":
            clipped = clip_timeline(data.bounds, span)
            return Snapshots(engine).renumbered(data, clipped, np.unique(clipped))
        rows = {relation: engine.map(partial(clip, *span), table) for relation, table in data.rows.items()}
        return Dataset(rows, timeline=None if data.timeline is None else np.unique(clip_timeline(data.timeline, span)))


class _Shift(Method[Shift]):
    """Rows and indexes that go by snapshot stay as they are; only their timeline moves."""

    transfer = "narrow"

    def requires(self, task: Task[Shift]) -> Mapping[Relation, int]:
        return {}

    def provides(self, task: Task[Shift]) -> Forms:
        return task.inputs[0].forms(self.reads(task))

    def reads(self, task: Task[Shift]) -> Relations:
        if self.representation in INDEXED:
            return frozenset(relation for relation in task.computes if task.node.schema.properties(relation))
        return task.computes if self.representation == "VE" else frozenset()

    def run(self, step: Step[Shift], engine: Engine, data: Dataset) -> Dataset:
        ticks = step.node.ticks
        if self.representation != "RG":
            data = replace(data, rows={r: engine.map(partial(shift, ticks), table) for r, table in data.rows.items()})
        return data if data.timeline is None else replace(data, timeline=shifted(data.timeline, ticks))

    def work(self, step: Step[Shift], sizes: Sizes) -> Terms:
        return mapping_terms(sizes, step.reads)


class _ReadPeriods(Method[ReadPeriods]):
    """It only gives two columns a second name."""

    transfer = "narrow"

    def requires(self, task: Task[ReadPeriods]) -> Mapping[Relation, int]:
        return dict.fromkeys(task.node.relations, MERGED)

    def provides(self, task: Task[ReadPeriods]) -> Forms:
        return {}

    def reads(self, task: Task[ReadPeriods]) -> Relations:
        return frozenset()

    def run(self, step: Step[ReadPeriods], engine: Engine, data: Dataset) -> Dataset:
        for relation in step.node.relations & data.rows.keys():
            table, stamps = data.rows[relation], dict(zip(slots(PERIOD), (T0, T1), strict=True))
            data = data.with_rows(relation, engine.project(table, {**same(table.schema.names), **stamps}))
        return data


METHODS = [
    *_Slice.each(Slice, "slice", ["VE", "RG"]),
    *_Shift.each(Shift, "shift"),
    _ReadPeriods(ReadPeriods, "VE", "read_periods"),
]
