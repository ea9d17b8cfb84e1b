"""The operators that VE runs in a way of its own."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.logical import Neighborhood, ReadPeriods, Slice, Window
from evograph.algebra.schema import EDGES, KEYS, PERIOD, VERTICES, Relation
from evograph.algebra.windows import Tiling
from evograph.engines.arrays import table_of, to_arrow
from evograph.engines.base import Engine, Table
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import Dataset, Relations
from evograph.physical_ops.kernels import windowing
from evograph.physical_ops.kernels.periods import WINDOW_END, WINDOW_START, clip, widen
from evograph.physical_ops.kernels.sweep import sweep
from evograph.physical_ops.names import T0, T1, same, slot, slots
from evograph.physical_ops.relational import windows
from evograph.physical_ops.relational.layout import measure_inputs
from evograph.physical_ops.relational.messages import neighborhood
from evograph.physical_ops.relational.rowwise import identity
from evograph.physical_ops.source import clip_timeline
from evograph.physical_ops.ve.layout import Periods

_COUNTS = "counts"


def coalesce(relations: Relations, engine: Engine, data: Dataset) -> Dataset:
    for relation in relations:
        data = data.with_rows(relation, Periods(engine).compact(data.rows[relation], KEYS[relation]))
    return data


def slice_(node: Slice, engine: Engine, data: Dataset) -> Dataset:
    rows = {relation: engine.map(partial(clip, *node.span), table) for relation, table in data.rows.items()}
    return Dataset(rows, timeline=None if data.timeline is None else np.unique(clip_timeline(data.timeline, node.span)))


def read_periods(node: ReadPeriods, engine: Engine, data: Dataset) -> Dataset:
    for relation in node.relations & data.rows.keys():
        table = data.rows[relation]
        stamps = dict(zip(slots(PERIOD), (T0, T1), strict=True))
        data = data.with_rows(relation, engine.project(table, {**same(table.schema.names), **stamps}))
    return data


def degree(node: Neighborhood, engine: Engine, data: Dataset) -> Dataset:
    """One sweep over the edges' ends. Where those imply the vertices, an end that does not count still exists."""
    if VERTICES in data.rows:
        return neighborhood(Periods(engine), node, data)
    edges = engine.project(data.rows[EDGES], identity(data.rows[EDGES], EDGES))
    ends = engine.map(partial(_ends, node.messages.direction), edges)
    counted = partial(sweep, KEYS[VERTICES], [(slot(node.name), "count", _COUNTS)])
    return data.with_rows(VERTICES, engine.apply(counted, (ends, KEYS[VERTICES])))


def _ends(direction: str, edges: pa.Table) -> pa.Table:
    marks = np.zeros(edges.num_rows, np.int8)
    sides = [
        table_of(
            {"id": edges[end], T0: edges[T0], T1: edges[T1], _COUNTS: to_arrow(marks, marks + (direction != skips) > 0)}
        )
        for end, skips in (("src", "in"), ("dst", "out"))
    ]
    return pa.concat_tables(sides)


def window(node: Window, wanted: Relations, engine: Engine, data: Dataset) -> Dataset:
    if node.size.kind == "changes":
        known, _ = timeline.changes(engine, [engine.hold(table) for table in data.rows.values()])
    elif data.timeline is not None and (data.tight or node.size.anchored):
        known = data.timeline
    elif timeline.needs_extent(node):
        known = timeline.extent(engine, engine.hold(data.rows[timeline.spanning_relation(data)]), T0, T1)
    else:
        known = np.zeros(2, np.int64)
    tiling = timeline.tiling(node, known)
    result = Dataset(
        {relation: window_rows(engine, node, tiling, relation, data.rows[relation]) for relation in wanted}
    )
    if known is data.timeline and all(map(node.only_widens, wanted)):
        return replace(result, timeline=tiling.coarsen(known), tight=data.tight and node.only_widens(VERTICES))
    return result


def window_is_kernel(node: Window, relation: Relation) -> bool:
    """Lists, trends and the extremes of text are left to SQL."""
    return all(
        value.function in ("count", *windowing.PICKS)
        or (
            value.function in windowing.FUNCTIONS
            and value.argument is not None
            and types.working(value.argument.type) in (types.INT, types.FLOAT)
        )
        for _, value in node.aggregates(relation)
    )


def window_rows(engine: Engine, node: Window, tiling: Tiling, relation: Relation, table: Table) -> Table:
    table = windows.with_arguments(engine, node, relation, table)
    if node.only_widens(relation):
        return engine.map(partial(widen, tiling), table)
    cutting = tiling, timeline.windows_differ(node, tiling), node.quantifier(relation)
    if window_is_kernel(node, relation):
        _, measures = measure_inputs(node.aggregates(relation), order=T0)
        outputs = [(measure.output, measure.function, measure.column) for measure in measures]
        kernel = partial(windowing.aggregate_windows, KEYS[relation], outputs, *cutting)
        return engine.apply(kernel, (table, KEYS[relation]))
    split = partial(windows.pieces, *cutting)
    grouped = windows.aggregate_pieces(engine, node, relation, engine.map(split, table), [WINDOW_START, WINDOW_END])
    values = same(slots(node.schema.properties(relation)))
    return engine.project(grouped, {**same(KEYS[relation]), T0: WINDOW_START, T1: WINDOW_END, **values})
