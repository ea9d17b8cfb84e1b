"""Bringing loaded rows to the paper's R1 to R4, and counting what that costs."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import DataError
from evograph.algebra.schema import EDGES, ENDS, ID, VERTICES, Relation, Schema
from evograph.engines.arrays import Flags, encode, numbers, table_of, take, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.names import T0, T1, key_slots, same, slot
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, LazyTable


def without_conflicts(
    context: EngineContext, rows: LazyTable, schema: Schema, relation: Relation, label: str
) -> LazyTable:
    """Merge equal rows. Rows of one key that still overlap then differ in some property."""
    keys = key_slots(schema, relation)
    merged = context.then(rows, lambda engine, table: Periods(engine).compact(table, keys))
    if schema.properties(relation):
        engine = context.engine
        found = engine.apply(partial(_first_overlap, keys), (merged(engine), keys))
        ordered = engine.collect(found).sort_by([(key, "ascending") for key in keys])
        for pair in ordered.slice(0, 1).to_pylist():
            key = ", ".join(repr(pair[name]) for name in keys)
            names = [name for name in schema.properties(relation) if pair[slot(name)]]
            raise DataError(
                f"{label.capitalize() if label.startswith('the ') else label} has conflicting rows for "
                f"{'vertex' if relation == VERTICES else 'edge'} {key} at "
                f"{schema.show_tick(pair[T0])}: "
                f"they differ in {', '.join(map(repr, names))}. A key holds one value per tick."
            )
    return merged


def _first_overlap(keys: Sequence[str], table: pa.Table) -> pa.Table:
    table, follows = _in_order(keys, table)
    start, end = periods(table)
    rows = np.flatnonzero(follows & (start < np.roll(end, 1)))[:1]
    ours, previous = take(table, rows), take(table, rows - 1)
    values = table.drop_columns([*keys, T0, T1]).column_names
    return table_of({**ours, **{name: ~same_values(whole(ours[name]), whole(previous[name])) for name in values}})


def _in_order(keys: Sequence[str], table: pa.Table) -> tuple[pa.Table, Flags]:
    """The rows by key and start, and which have the key of the row before."""
    codes = [encode(table[key]).arrays[0] for key in keys]
    order = order_by([*codes, numbers(table[T0])])
    return table_of(take(table, order)), ~starts(permute(codes, order))


def within_ends(
    context: EngineContext, schema: Schema, edges: LazyTable, vertices: LazyTable, label: str, record: Record
) -> LazyTable:
    """Cut edges to the lives of their ends, with a warning if that changes any."""
    engine, layout, keys = context.engine, Periods(context.engine), key_slots(schema, EDGES)
    alive = engine.hold(layout.distinct(vertices(engine), ID))
    rows = engine.hold(engine.project(edges(engine), {**same([*keys, T0, T1]), "began": T0}))
    outside = engine.concat([layout.attach(rows, [end], alive, ID, "anti") for end in ENDS])
    if not engine.count(engine.hold(outside)):
        return edges
    cut = engine.count(engine.sql(f"SELECT DISTINCT {', '.join(keys)}, began FROM input", input=outside))
    fault = "outlive one of their ends, and were cut to the time when both exist"
    record.doubt("left out", f"{label}: {cut:,} edge row(s) {fault}.")

    def constrained(engine: Engine) -> Table:
        data = Periods(engine).constrain(Dataset({VERTICES: vertices(engine), EDGES: edges(engine)}), schema)
        return Periods(engine).compact(data.rows[EDGES], keys)

    return context.stage(constrained)
