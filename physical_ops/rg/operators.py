"""The operators that RG runs in a way of its own."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from evograph.algebra.logical import Annotate, Slice, Window
from evograph.algebra.schema import KEYS, VERTICES
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, table_of, take, to_arrow
from evograph.engines.base import Engine
from evograph.physical_ops import jobs, timeline
from evograph.physical_ops.dataset import Dataset, Relations
from evograph.physical_ops.kernels import snapshots
from evograph.physical_ops.kernels.per_snapshot import per_snapshot
from evograph.physical_ops.kernels.periods import WINDOW_END, WINDOW_START
from evograph.physical_ops.names import SNAP, VALUE, same, slot, slots
from evograph.physical_ops.relational import windows
from evograph.physical_ops.rg.layout import Snapshots
from evograph.physical_ops.source import clip_timeline

_OLD = "old_snap"


def deduplicate(relations: Relations, engine: Engine, data: Dataset) -> Dataset:
    """Coalescing, within each snapshot."""
    for relation in relations:
        data = data.with_rows(relation, engine.apply(snapshots.deduplicate, (data.rows[relation], [SNAP])))
    return data


def slice_(node: Slice, engine: Engine, data: Dataset) -> Dataset:
    clipped = clip_timeline(data.bounds, node.span)
    return _renumbered(engine, data, clipped, np.unique(clipped))


def align(engine: Engine, inputs: Sequence[Dataset]) -> list[Dataset]:
    """The graphs on one timeline."""
    bounds = reduce(np.union1d, (data.bounds for data in inputs))
    return [_renumbered(engine, data, data.bounds, bounds) for data in inputs]


def _renumbered(engine: Engine, data: Dataset, old: Ints, new: Ints) -> Dataset:
    if np.array_equal(old, new):
        return Dataset(data.rows, timeline=new)
    kernel = partial(snapshots.renumber, np.searchsorted(new, old))
    return Dataset({relation: engine.map(kernel, table) for relation, table in data.rows.items()}, timeline=new)


def window(node: Window, wanted: Relations, engine: Engine, data: Dataset) -> Dataset:
    """Join the rows with a small table that says how much of each old snapshot lies in each new one."""
    first, stop = 0, len(data.bounds) - 1
    if not (data.tight or node.size.anchored or node.size.kind == "changes"):
        spanning = engine.hold(data.rows[timeline.spanning_relation(data)])
        first, stop = [*timeline.extent(engine, spanning, SNAP, f"{SNAP} + 1"), 0, 0][:2]
    known = data.bounds[first : stop + 1]
    tiling = timeline.tiling(node, known)
    old = windows.snapshot_periods(known)
    old = old.append_column(_OLD, to_arrow(np.arange(first, first + old.num_rows)))
    rows, bounds = {}, known[:0]
    for relation in wanted:
        pieces = windows.pieces(tiling, timeline.windows_differ(node, tiling), node.quantifier(relation), old)
        opens = numbers(pieces[WINDOW_START])
        bounds = np.union1d(opens, numbers(pieces[WINDOW_END]))
        mapping = engine.adopt(table_of({**take(pieces, None), SNAP: np.searchsorted(bounds, opens)}))
        table = windows.with_arguments(engine, node, relation, data.rows[relation])
        carried = ", ".join(f"l.{name}" for name in table.schema.names if name != SNAP)
        joined = engine.sql(f"SELECT {carried}, r.* FROM l JOIN r ON l.{SNAP} = r.{_OLD}", l=table, r=mapping)
        rows[relation] = windows.aggregate_pieces(engine, node, relation, joined, [SNAP])
    return Dataset(rows, timeline=bounds)


def analytic(node: Annotate, repeats: bool, engine: Engine, data: Dataset) -> Dataset:
    """One task runs the kernel on whole snapshots."""
    edges = jobs.weighted_edges(Snapshots(engine), node, data)
    inputs = [(edges, [SNAP]), *([(data.rows[VERTICES], [SNAP])] if VERTICES in data.rows else [])]
    result = engine.apply(partial(per_snapshot, *jobs.job(node), repeats), *inputs)
    kept = same([SNAP, *KEYS[VERTICES], *slots(node.schema.vertices)])
    return data.with_rows(VERTICES, engine.project(result, {**kept, slot(node.name): VALUE}))
