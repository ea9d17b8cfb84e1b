"""Running a pipeline on Spark: each range of time goes to one task, which runs all the steps by itself."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.logical import Node
from evograph.algebra.schema import Relation
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, plain, table_of, take, to_arrow
from evograph.engines.base import Engine
from evograph.engines.local import LocalEngine
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels.periods import clip, periods
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Step
from evograph.physical_ops.methods.demand import clip_to_spans
from evograph.physical_ops.names import PART, key_slots
from evograph.planner.physical import PlanNode
from evograph.planner.ranges import FAR, Stretch
from evograph.planner.steps import Measured, apply_step, tables_of

# Both relations, and what was measured of each step, leave a task in one table, each in columns of its own.
_KIND, _MEASURED = "kind", "measured"


@dataclass(frozen=True)
class _Program:
    """What a task needs, with no data. Results are numbered from the leaves on, and each step names its inputs so."""

    leaves: Sequence[tuple[Sequence[Relation], Dataset]]
    steps: Sequence[tuple[Step[Any], Sequence[int]]]
    cuts: Ints

    def run(self, number: int, tables: Sequence[pa.Table]) -> tuple[Dataset, pa.Table]:
        """The result of one range, from its rows of each leaf's relations; and each step's rows and seconds."""
        span, rows = self.cuts[number : number + 2].tolist(), iter(tables)
        results = [replace(data, rows={r: next(rows) for r in relations}) for relations, data in self.leaves]
        clock = [time.perf_counter()]
        with LocalEngine(threads=1) as engine:
            for step, inputs in self.steps:
                results.append(apply_step(engine, step, [results[at] for at in inputs]))
                clock.append(time.perf_counter())
        made = np.array([sum(map(len, tables_of(data))) for data in results[len(self.leaves) :]])
        clipped = {relation: clip(span[0], span[1], plain(table)) for relation, table in results[-1].rows.items()}
        measured = table_of({"step": np.arange(len(made)), "rows": made, "seconds": np.diff(clock)})
        return replace(results[-1], rows=clipped), measured


def run_in_tasks(
    engine: Engine, stretch: Stretch, leaves: Mapping[PlanNode, Dataset], measured: dict[PlanNode, Measured] | None
) -> Dataset:
    """The last step's result, coalesced. `measured` gets each step's rows, and its part of the time."""
    started = time.perf_counter()
    tables = [engine.hold(table) for data in leaves.values() for table in data.rows.values()]
    places = {node: at for at, node in enumerate([*leaves, *stretch.steps])}
    program = _Program(
        [(list(data.rows), Dataset({}, steps=data.steps)) for data in leaves.values()],
        [(_detached(node.priced.step), [places[child] for child in node.inputs]) for node in stretch.steps],
        _cuts(stretch, *timeline.changes(engine, tables)),
    )
    copies = [(engine.map(partial(_by_range, program.cuts), table), [PART]) for table in tables]
    both = engine.hold(engine.apply(partial(_run_ranges, program), *copies, numbered=True, long_running=True))
    nothing, _ = program.run(0, [table.schema.empty_table() for table in tables])
    layout, schema = Periods(engine), stretch.steps[-1].priced.step.node.schema
    rows = {r: layout.compact(engine.map(partial(_of_kind, r), both), key_slots(schema, r)) for r in nothing.rows}
    if measured is not None:
        seen = engine.collect(engine.map(partial(_of_kind, _MEASURED), both))
        made, spent = (
            np.bincount(numbers(seen["step"]), numbers(seen[c]), len(stretch.steps)) for c in ("rows", "seconds")
        )
        spent = spent * (time.perf_counter() - started) / (spent.sum() or 1.0)
        own = zip(stretch.steps, made.tolist(), spent.tolist(), strict=True)
        measured |= {node: Measured(round(count), seconds, len(program.cuts) - 1) for node, count, seconds in own}
    return Dataset(rows, steps=nothing.steps)


def _detached(step: Step[Any]) -> Step[Any]:
    """An enforcer reads only the schema of its node, which may be a scan."""
    return replace(step, node=Node.of_schema(step.node.schema) if step.phase else step.node.detached())


def _cuts(stretch: Stretch, bounds: Ints, live: Ints) -> Ints:
    """The bounds of ranges that have about as many live rows each."""
    work = np.cumsum(live + 1.0)
    inner = bounds[work.searchsorted(work[-1] * np.arange(1, stretch.ranges) / stretch.ranges)] if len(work) else bounds
    return np.unique([-FAR, *map(stretch.cut_before, inner.tolist()), FAR])


def _by_range(cuts: Ints, table: pa.Table) -> pa.Table:
    pieces = clip_to_spans(cuts[:-1], cuts[1:], table)
    return pieces.append_column(PART, to_arrow(cuts.searchsorted(periods(pieces)[0], "right") - 1))


def _run_ranges(program: _Program, *tables: pa.Table) -> pa.Table:
    parts, found = [numbers(table[PART]) for table in tables], []
    for number in np.unique(np.concatenate(parts)).tolist() or [None]:
        own = [take(t.drop_columns([PART]), np.flatnonzero(p == number)) for t, p in zip(tables, parts, strict=True)]
        data, measured = program.run(number or 0, list(map(table_of, own)))
        for kind, rows in [*data.rows.items(), (_MEASURED, measured)]:
            rows = rows[: 0 if number is None else None].rename_columns([f"{kind}_{n}" for n in rows.column_names])
            found.append(rows.append_column(_KIND, pa.repeat(kind, rows.num_rows)))
    return pa.concat_tables(found, promote_options="default")


def _of_kind(kind: str, both: pa.Table) -> pa.Table:
    own = {name: name.removeprefix(f"{kind}_") for name in both.column_names if name.startswith(f"{kind}_")}
    return both.filter(pc.equal(both[_KIND], kind)).select(list(own)).rename_columns(own)
