"""A user's function of each snapshot: ranges of snapshots with equal work, each of which a process or a task walks."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import EngineError
from evograph.algebra.operators.snapshot_functions import PerSnapshot
from evograph.algebra.schema import EDGES, ID, RELATIONS, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.engines import processes
from evograph.engines.arrays import numbers, plain, to_arrow
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import MERGED, UNIQUE, Dataset
from evograph.physical_ops.kernels.networkx_calls import Calls
from evograph.physical_ops.kernels.periods import clip, coalesce, expand, periods, with_periods
from evograph.physical_ops.kernels.sorting import permute
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Step, Task
from evograph.physical_ops.methods.messages import Annotating
from evograph.physical_ops.methods.whole_graph import cores_of
from evograph.physical_ops.names import PART, VALUE, same, slot
from evograph.physical_ops.work import TIME_ONLY, Sizes, Terms, full_snapshots

_RANGES_PER_CORE, _CELLS_PER_RANGE = 16, 2_000_000
# In cells, what a call costs however small its snapshot is.
_CALL_CELLS = 50
# A guess at the work of Python for each cell, against that of a compiled kernel.
_PYTHON_VISITS = 1000
_NETWORKX_BYTES_PER_ROW = 1000


class _PerSnapshot(Annotating[PerSnapshot]):
    fine_groups = False
    time_only = TIME_ONLY | {"edge_visits"}

    def requires(self, task: Task[PerSnapshot]) -> Mapping[Relation, int]:
        """Then each bound of a period is a change, and no snapshot is like the one before."""
        return dict.fromkeys(RELATIONS, UNIQUE | MERGED)

    def run(self, step: Step[PerSnapshot], engine: Engine, data: Dataset) -> Dataset:
        node, layout = step.node, Periods(engine)
        edges, vertices = engine.hold(data.rows[EDGES]), engine.hold(layout.vertices(data))
        cuts = _cuts(*timeline.changes(engine, [vertices, edges]), cores_of(engine))
        calls = Calls(node.function, node.returns, node.input.schema)
        found = (_in_processes if isinstance(engine, LocalEngine) else _in_tasks)(engine, calls, cuts, vertices, edges)
        rows = layout.attach(vertices, ID, found, ID, "left")
        return data.with_rows(VERTICES, engine.project(rows, {**same(vertices.schema.names), slot(node.name): VALUE}))

    def work(self, step: Step[PerSnapshot], sizes: Sizes) -> Terms:
        graph = sizes.inputs[0]
        visits = (graph.vertices.cells + graph.edges.cells) * _PYTHON_VISITS
        return super().work(step, sizes) | {"edge_visits": visits, "joined_rows": sizes.output.rows(VERTICES)}

    def tasks(self, sizes: Sizes) -> float:
        return max(1.0, full_snapshots(sizes.inputs[0].vertices))

    def task_bytes(self, sizes: Sizes) -> float:
        graph = sizes.inputs[0]
        return (graph.vertices.largest_snapshot + graph.edges.largest_snapshot) * _NETWORKX_BYTES_PER_ROW


def _cuts(bounds: Ints, alive: Ints, cores: int) -> Ints:
    """The bounds of the ranges, from those of the snapshots and the rows in each."""
    work = np.append(0.0, np.cumsum(alive[:-1] + float(_CALL_CELLS)))[: len(bounds)]
    total = work.max(initial=0.0)
    count = max(_RANGES_PER_CORE * cores, min(len(bounds), math.ceil(total / _CELLS_PER_RANGE)))
    return bounds[np.unique(np.searchsorted(work, np.linspace(0, total, count + 1)))] if len(bounds) else bounds


def _walk(calls: Calls, vertices: pa.Table, edges: pa.Table) -> pa.Table:
    return coalesce(ID, calls(vertices, edges))


def _in_processes(engine: Engine, calls: Calls, cuts: Ints, vertices: pa.Table, edges: pa.Table) -> pa.Table:
    def rows_in(number: int) -> list[pa.Table]:
        return [plain(clip(cuts[number], cuts[number + 1], table)) for table in (vertices, edges)]

    found = processes.each(partial(_walk, calls), rows_in, len(cuts) - 1, cores_of(engine))
    return engine.concat(found) if found else calls(vertices, edges)


def _in_tasks(engine: Engine, calls: Calls, cuts: Ints, vertices: Table, edges: Table) -> Table:
    import cloudpickle

    try:
        cloudpickle.dumps(calls)
    except Exception as error:
        raise EngineError(
            f"The function {calls.function.title} cannot be pickled, so it cannot go to Spark's workers: {error}. "
            "Make such objects inside the function, or run with engine='local'."
        ) from error
    inputs = ((engine.map(partial(_split, cuts), table), [PART]) for table in (vertices, edges))
    # Held, so that no second reader calls the function again.
    return engine.hold(engine.apply(partial(_walk_ranges, calls), *inputs, numbered=True, long_running=True))


def _split(cuts: Ints, table: pa.Table) -> pa.Table:
    """A piece of each row for each range that it lives in, whose number is in `PART`."""
    start, end = periods(table)
    rows, part = expand(np.searchsorted(cuts, start, "right") - 1, np.searchsorted(cuts, end))
    start, end = permute([start, end], rows)
    pieces = with_periods(table, rows, np.maximum(start, cuts[part]), np.minimum(end, cuts[part + 1]))
    return pieces.append_column(PART, to_arrow(part))


def _walk_ranges(calls: Calls, vertices: pa.Table, edges: pa.Table) -> pa.Table:
    """One range at a time, which bounds the rows that are Python objects."""
    parts = np.unique(numbers(vertices[PART])).tolist() or [0]
    ranges = ([table.filter(numbers(table[PART]) == part) for table in (vertices, edges)] for part in parts)
    return pa.concat_tables(_walk(calls, *tables) for tables in ranges)


METHODS = [_PerSnapshot(PerSnapshot, "VE", "per_snapshot")]
