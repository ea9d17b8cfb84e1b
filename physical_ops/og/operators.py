"""The operators of OG and HG. Topology is computed on the presence index, and properties beside it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import logical as op
from evograph.algebra.schema import EDGES, KEYS, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops import jobs, timeline
from evograph.physical_ops.dataset import Dataset, Relations
from evograph.physical_ops.hg import grouping
from evograph.physical_ops.kernels import presence
from evograph.physical_ops.kernels.carried import carried
from evograph.physical_ops.kernels.per_snapshot import WEIGHT
from evograph.physical_ops.kernels.periods import WINDOW_END, WINDOW_START, periods, split_by_window
from evograph.physical_ops.names import PART, T0, T1, VALUE, same, slot
from evograph.physical_ops.og.layout import Indexed
from evograph.physical_ops.relational import groups, sets
from evograph.physical_ops.relational.windows import snapshot_periods
from evograph.physical_ops.ve.operators import window_rows


def analytic(node: op.Annotate, engine: Engine, data: Dataset) -> Dataset:
    """One task walks a whole group's timeline."""
    layout, name = Indexed(engine, data), slot(node.name)
    if isinstance(node, op.ShortestPaths) and node.weight is not None:
        edges = layout.pack(jobs.weighted_edges(layout, node, data), KEYS[EDGES], [WEIGHT])
    else:
        edges = layout.index(data, EDGES)
    inputs = [edges, *([layout.index(data, VERTICES)] if VERTICES in data.relations else [])]
    found = engine.apply(partial(carried, *jobs.job(node), data.bounds, data.groups), *((t, [PART]) for t in inputs))
    found = engine.project(found, {**same(["id", T0, T1]), name: VALUE})
    if len(data.groups) > 2:
        found = _stitched(layout, found, data.bounds[data.groups[1:-1]])
    if len(node.schema.vertices) > 1:
        beside = data.rows[VERTICES]
        beside = engine.project(beside, same(column for column in beside.schema.names if column != name))
        found = layout.attach(found, KEYS[VERTICES], beside, KEYS[VERTICES])
    return data.with_rows(VERTICES, found)


def _stitched(layout: Indexed, rows: Table, seams: Ints) -> Table:
    """Each group's rows are merged already, so only those that touch the tick between two groups can merge further."""
    engine = layout.engine
    inner, outer = (engine.map(partial(_touching, seams, wanted), engine.hold(rows)) for wanted in (False, True))
    return engine.concat([inner, layout.compact(outer, KEYS[VERTICES])])


def _touching(seams: Ints, wanted: bool, rows: pa.Table) -> pa.Table:
    touches = np.logical_or.reduce([np.isin(side, seams) for side in periods(rows)])
    return table_of(take(rows, np.flatnonzero(touches == wanted)))


def window(node: op.Window, wanted: Relations, engine: Engine, data: Dataset) -> Dataset:
    """Each key's presence over the old snapshots becomes its presence over the windows."""
    layout, known = Indexed(engine, data), data.bounds
    if not (data.tight or node.size.anchored or node.size.kind == "changes"):
        index = engine.hold(layout.index(data, timeline.spanning_relation(data)))
        ends = engine.collect(engine.map(partial(_extent, data.groups), index))
        known = known[numbers(ends["first"]).min(initial=len(known)) : numbers(ends["stop"]).max(initial=0) + 1]
    tiling = timeline.tiling(node, known)
    pieces, _ = split_by_window(tiling, timeline.windows_differ(node, tiling), snapshot_periods(known))
    bounds = np.union1d(numbers(pieces[WINDOW_START]), numbers(pieces[WINDOW_END]))
    cuts = grouping.carried_over([(data.bounds, data.groups)], bounds)
    rows, indexes = {}, {}
    for relation in wanted:
        needed = node.quantifier(relation).ticks_needed(np.diff(bounds))
        indexes[relation] = layout.moved(layout.index(data, relation), KEYS[relation], bounds, cuts, needed)
        if node.aggregates(relation):
            rows[relation] = window_rows(engine, node, tiling, relation, layout.rows(data, relation))
    return Dataset(rows, indexes, bounds, cuts=cuts)


def _extent(cuts: Ints, index: pa.Table) -> pa.Table:
    _, first, stop = presence.runs(cuts, index)
    return table_of({"first": np.unique(first)[:1], "stop": np.unique(stop)[-1:]})


def group_by(node: op.GroupBy, wanted: Relations, engine: Engine, data: Dataset) -> Dataset:
    """A new key without properties is present whenever one of the old keys behind it is."""
    layout = Indexed(engine, data)
    grouped = groups.group_rows(layout, node, wanted, data)
    rows = {relation: table for relation, table in grouped.items() if node.schema.properties(relation)}
    index = {
        relation: layout.pack(table, KEYS[relation]) for relation, table in grouped.items() if relation not in rows
    }
    return Dataset(rows, index, data.bounds, cuts=data.cuts)


def set_operator(node: op.Merge | op.Difference, wanted: Relations, engine: Engine, *operands: Dataset) -> Dataset:
    layouts = [Indexed(engine, data) for data in operands]
    bounds = np.union1d(operands[0].bounds, operands[1].bounds)
    cuts = grouping.carried_over([(data.bounds, data.groups) for data in operands], bounds)
    result = Indexed(engine, Dataset({}, timeline=bounds, cuts=cuts))
    logic: presence.Logic = "and not" if isinstance(node, op.Difference) else "or" if node.kind == "union" else "and"
    rows: dict[Relation, Table] = {}
    index: dict[Relation, Table] = {}
    for relation in wanted:
        keys, sides = KEYS[relation], list(zip(layouts, operands, strict=True))
        left, right = (layout.moved(layout.index(data, relation), keys, bounds, cuts) for layout, data in sides)
        index[relation] = result.combine(logic, left, keys, right, keys)
        if node.schema.properties(relation):
            left, right = (layout.rows(data, relation) for layout, data in sides)
            if isinstance(node, op.Merge):
                rows[relation] = sets.merge_rows(result, node, relation, left, right)
            else:
                rows[relation] = sets.subtract_rows(result, relation, left, right)
    return Dataset(rows, index, bounds, cuts=cuts)


def constrain(engine: Engine, data: Dataset) -> Dataset:
    """An edge's presence AND that of both its ends."""
    layout = Indexed(engine, data)
    vertices, edges = engine.hold(layout.index(data, VERTICES)), layout.index(data, EDGES)
    for end in reversed(KEYS[EDGES]):
        edges = layout.combine("and", edges, [end], vertices, KEYS[VERTICES])
    data = replace(data, index={**data.index, EDGES: edges})
    if EDGES not in data.rows:
        return data
    alive = layout.as_rows(engine.hold(edges))
    return data.with_subset(EDGES, layout.attach(data.rows[EDGES], KEYS[EDGES], alive, KEYS[EDGES]))
