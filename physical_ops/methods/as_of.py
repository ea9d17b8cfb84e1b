"""Looking up vertices as they were known at given times."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import limits
from evograph.algebra.operators.as_of import AsOf
from evograph.algebra.schema import ID, VERTICES, Relation
from evograph.algebra.steps import Steps
from evograph.algebra.tables import ROWS
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import UNIQUE, Dataset
from evograph.physical_ops.kernels.overlay import overlay
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.method import Step, TableMethod, Task
from evograph.physical_ops.names import T0, T1, TICK, same, slot
from evograph.physical_ops.work import Sizes, Terms


class _AsOf(TableMethod[AsOf]):
    def requires(self, task: Task[AsOf]) -> Mapping[Relation, int]:
        return {VERTICES: UNIQUE}

    def rows(self, step: Step[AsOf], engine: Engine, graph: Dataset, table: Dataset) -> Table:
        values = {slot(column): slot(name) for column, name in step.node.outputs}
        vertices = engine.project(graph.rows[VERTICES], same([*ID, T0, T1]) | values)
        steps = step.node.steps if step.node.knows_steps else step.node.steps.settled(graph.steps)
        if not len(steps.changes):
            # The window had no input, so any tiling will do that every task agrees on.
            steps = replace(steps, changes=np.zeros(2, np.int64))
        return engine.apply(partial(look_up, steps), (table.rows[ROWS], ID), (vertices, ID))

    def work(self, step: Step[AsOf], sizes: Sizes) -> Terms:
        return super().work(step, sizes) | {"joined_rows": sizes.output.rows(ROWS)}


def look_up(steps: Steps, wanted: pa.Table, vertices: pa.Table) -> pa.Table:
    """Each wanted row, with the values of its vertex's first row in the last step that had ended by its tick.

    O(log n) for each wanted row, after a sort of the vertices' rows.
    """
    matches, timed = np.full(wanted.num_rows, -1), np.flatnonzero(numbers(wanted[TICK].is_valid()))
    if len(timed) and vertices.num_rows:
        start, end = periods(vertices)
        # A tick outside these finds nothing, and neither do they. So the steps need not be listed any further.
        near = int(start.min()), min(int(end.max()) + 2 * steps.longest, 3 * limits.TICK)
        opens, closes = steps.last_ended(np.clip(numbers(wanted[TICK], null=0)[timed], *near))
        left = table_of({**take(wanted.select([*ID]), timed), T0: opens, T1: closes, "wanted": timed})
        right = table_of({"id": vertices["id"], T0: start, T1: end, "match": np.arange(vertices.num_rows)})
        pieces = overlay(ID, ID, "inner", left, right)
        first = starts([rows := numbers(pieces["wanted"])])
        matches[rows[first]] = numbers(pieces["match"])[first]
    return table_of({**take(wanted, None), **take(vertices.drop_columns([*ID, T0, T1]), matches)})


METHODS = [_AsOf(AsOf, "VE", "as_of")]
