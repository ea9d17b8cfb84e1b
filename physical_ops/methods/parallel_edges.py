"""Merging parallel edges, and putting them back beside what an analytic made of the merged ones."""

from collections.abc import Mapping
from functools import partial

import pyarrow as pa

from evograph.algebra.errors import DataError
from evograph.algebra.expressions import Expr
from evograph.algebra.operators.parallel_edges import MergeEdges, RestoreEdges
from evograph.algebra.schema import EDGES, ENDS, KEY, ONLY_EDGES, VERTICES, Relation, Relations
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import RAW, UNIQUE, Dataset, Forms
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import same, slot
from evograph.physical_ops.work import Sizes, Terms, aggregating_terms


class _MergeEdges(Method[MergeEdges]):
    """Without aggregates it only drops the key, and leaves a pair more than once per tick."""

    def requires(self, task: Task[MergeEdges]) -> Mapping[Relation, int]:
        return {EDGES: UNIQUE if task.node.edges else RAW}

    def provides(self, task: Task[MergeEdges]) -> Forms:
        return {EDGES: UNIQUE if task.node.edges else RAW}

    def reads(self, task: Task[MergeEdges]) -> Relations:
        return task.computes & ONLY_EDGES

    def run(self, step: Step[MergeEdges], engine: Engine, data: Dataset) -> Dataset:
        if EDGES not in step.computes:
            return data
        node, layout, edges = step.node, layout_of(self.representation, engine, data), data.rows[EDGES]
        keys: dict[str, Expr | str] = {**same(ENDS)}
        if node.by is not None:
            edges, keys[slot(KEY)] = engine.map(partial(_without_nulls, node.by), edges), slot(node.by)
        return data.with_rows(EDGES, layout.aggregate(edges, keys, node.edges))

    def work(self, step: Step[MergeEdges], sizes: Sizes) -> Terms:
        if not step.node.edges:
            return {}
        return super().work(step, sizes) | aggregating_terms(sizes, step.reads, lambda _: step.node.edges)


def _without_nulls(name: str, edges: pa.Table) -> pa.Table:
    if edges[slot(name)].null_count:
        raise DataError(
            f"merge_edges makes {name!r} the key, which is never NULL, and some edges have no value of it. "
            "Give them one with coalesce() in map_edges, or leave them out with filter_edges."
        )
    return edges


class _RestoreEdges(Method[RestoreEdges]):
    """It touches no row."""

    transfer = "narrow"

    def requires(self, task: Task[RestoreEdges]) -> Mapping[Relation, int]:
        return {}

    def provides(self, task: Task[RestoreEdges]) -> Forms:
        return {VERTICES: task.inputs[0].vertices, EDGES: task.inputs[1].edges}

    def reads(self, task: Task[RestoreEdges]) -> Relations:
        return frozenset()

    def writes(self, forms: Forms) -> Relations:
        return frozenset()

    def run(self, step: Step[RestoreEdges], engine: Engine, annotated: Dataset, original: Dataset) -> Dataset:
        return Dataset({VERTICES: annotated.rows[VERTICES], EDGES: original.rows[EDGES]})

    def work(self, step: Step[RestoreEdges], sizes: Sizes) -> Terms:
        return {}


METHODS = [
    *_MergeEdges.each(MergeEdges, "merge_edges", ["VE", "RG"]),
    _RestoreEdges(RestoreEdges, "VE", "restore_edges"),
]
