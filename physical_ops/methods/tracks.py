"""Tracks: count the moves between groups in parallel, match the groups in one task, and join the numbers back."""

from collections.abc import Mapping
from functools import partial

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.operators.tracks import Track
from evograph.algebra.schema import ID, ONLY_VERTICES, VERTICES, Relation, Relations
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import UNIQUE, Dataset
from evograph.physical_ops.kernels.tracks import GROUP, MOVED, NEW, OLD, TICK, follow, moves
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Step, Task
from evograph.physical_ops.methods.messages import Annotating
from evograph.physical_ops.methods.whole_graph import in_one_call
from evograph.physical_ops.names import T0, T1, VALUE, same, slot
from evograph.physical_ops.work import Sizes, Terms, full_snapshots

_TASK_BYTES_PER_FLOW = 250
# A guess at the distinct moves at one tick.
_FLOWS_PER_SNAPSHOT = 10_000
_FLOWS = f"SELECT {TICK}, {OLD}, {NEW}, count(*) AS {MOVED} FROM input GROUP BY {TICK}, {OLD}, {NEW}"
_RANKED = f"""
    SELECT input.*, ranks.{GROUP} FROM input JOIN (
        SELECT label, CAST(row_number() OVER (ORDER BY label) AS BIGINT) AS {GROUP}
        FROM (SELECT DISTINCT {{key}} AS label FROM input) AS labels
    ) AS ranks ON input.{{key}} = ranks.label
"""


class _Track(Annotating[Track]):
    fine_groups = False

    def requires(self, task: Task[Track]) -> Mapping[Relation, int]:
        return {VERTICES: UNIQUE}

    def reads(self, task: Task[Track]) -> Relations:
        return ONLY_VERTICES

    def run(self, step: Step[Track], engine: Engine, data: Dataset) -> Dataset:
        node, vertices = step.node, engine.hold(data.rows[VERTICES])
        key, name = slot(node.key), slot(node.name)
        members = engine.hold(_with_group(engine, engine.map(partial(_keyed, key, True), vertices), key))
        moved = engine.apply(moves, (engine.project(members, same(["id", T0, T1, GROUP])), ID))
        tracks = in_one_call(engine, partial(follow, node.threshold), engine.sql(_FLOWS, input=moved))
        tracked = Periods(engine).attach(members, [GROUP], tracks, [GROUP])
        others = engine.map(partial(_keyed, key, False), vertices)
        kept = {**same(vertices.schema.names), name: VALUE}
        return data.with_rows(VERTICES, engine.concat([engine.project(table, kept) for table in (tracked, others)]))

    def work(self, step: Step[Track], sizes: Sizes) -> Terms:
        rows = sizes.rows_read(ONLY_VERTICES)
        # The matching counts as if spread over all cores, which it is not.
        swept = rows + _flows(sizes) * sizes.cores
        own = {"queries": 1.0, "grouped_rows": 2 * rows, "swept_rows": swept, "joined_rows": rows}
        return super().work(step, sizes) | own

    def task_bytes(self, sizes: Sizes) -> float:
        return _flows(sizes) * _TASK_BYTES_PER_FLOW


def _flows(sizes: Sizes) -> float:
    vertices = sizes.inputs[0].vertices
    snapshots = full_snapshots(vertices)
    return min(vertices.rows + vertices.runs, (1 + snapshots) * _FLOWS_PER_SNAPSHOT)


def _keyed(key: str, wanted: bool, vertices: pa.Table) -> pa.Table:
    """The rows that have a key, or else the others, which get no track."""
    if wanted:
        return vertices.filter(vertices[key].is_valid()) if vertices[key].null_count else vertices
    others = vertices.filter(vertices[key].is_null())
    return others.append_column(VALUE, pa.nulls(others.num_rows, types.INT))


def _with_group(engine: Engine, members: Table, key: str) -> Table:
    """Kernels order integers and text. Any other key gives way to its rank."""
    if types.kind(members.schema.field(key).type) in ("integer", "text"):
        return engine.project(members, {**same(members.schema.names), GROUP: key})
    return engine.sql(_RANKED.format(key=key), input=members)


METHODS = [_Track(Track, "VE", "track")]
