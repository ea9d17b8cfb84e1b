"""Conversions between representations. VE is the hub; OG and HG also convert directly."""

from dataclasses import replace
from functools import partial

from evograph.algebra.schema import KEYS, Schema
from evograph.engines.base import Engine
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.hg import grouping
from evograph.physical_ops.kernels import snapshots
from evograph.physical_ops.og.layout import Indexed


def _with_timeline(engine: Engine, data: Dataset, *, exact: bool, groups: int) -> Dataset:
    if data.timeline is not None and not exact and groups == 1:
        return replace(data, cuts=grouping.one_group(data.timeline))
    bounds, sizes = timeline.changes(engine, [engine.hold(table) for table in data.rows.values()])
    return replace(data, timeline=bounds, tight=True, cuts=grouping.balanced(sizes[:-1], groups))


def ve_to_rg(exact: bool, engine: Engine, data: Dataset) -> Dataset:
    data = _with_timeline(engine, data, exact=exact, groups=1)
    kernel = partial(snapshots.to_snapshots, data.bounds)
    return replace(data, rows={relation: engine.map(kernel, table) for relation, table in data.rows.items()}, cuts=None)


def rg_to_ve(engine: Engine, data: Dataset) -> Dataset:
    """Consecutive equal snapshots become one period, so the result is coalesced."""
    rows = {
        relation: engine.apply(partial(snapshots.to_periods, data.bounds, KEYS[relation]), (table, KEYS[relation]))
        for relation, table in data.rows.items()
    }
    return Dataset(rows)


def ve_to_index(schema: Schema, groups: int, exact: bool, engine: Engine, data: Dataset) -> Dataset:
    data = _with_timeline(engine, data, exact=exact, groups=groups)
    layout = Indexed(engine, data)
    index = {relation: layout.pack(table, KEYS[relation]) for relation, table in data.rows.items()}
    return replace(data, rows={r: table for r, table in data.rows.items() if schema.properties(r)}, index=index)


def index_to_ve(engine: Engine, data: Dataset) -> Dataset:
    layout = Indexed(engine, data)
    return Dataset({relation: layout.rows(data, relation) for relation in data.relations})


def regroup(groups: int, engine: Engine, data: Dataset) -> Dataset:
    """Between OG and HG. The rows beside the index stay as they are."""
    layout, cuts = Indexed(engine, data), grouping.one_group(data.bounds)
    if groups > 1:
        for table in (*data.rows.values(), *data.index.values()):
            engine.hold(table)
        bounds, sizes = timeline.changes(engine, [layout.rows(data, relation) for relation in data.relations])
        at = bounds.searchsorted(data.bounds[:-1], "right") - 1
        cuts = grouping.balanced(sizes[at], groups) if len(bounds) else cuts
    index = {relation: layout.moved(table, KEYS[relation], data.bounds, cuts) for relation, table in data.index.items()}
    return replace(data, index=index, cuts=cuts)
