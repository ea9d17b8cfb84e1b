"""Bringing loaded rows to the paper's R1 to R4, and counting what that costs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.errors import DataError, warn
from evograph.algebra.expressions import Aggregate, Aggregates, Column
from evograph.algebra.schema import EDGES, KEYS, VERTICES, Relation, Schema
from evograph.engines.arrays import Flags, encode, numbers, table_of, take, to_arrow, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.periods import merge, periods
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.names import T0, T1, same, slot, slots
from evograph.physical_ops.relational.layout import measure_inputs
from evograph.physical_ops.relational.rowwise import constrain
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.grouping import Measure
from evograph.physical_ops.ve.layout import Periods
from evograph.storage.lifetimes import INSTANT
from evograph.storage.stores import Recipe, Site

_CROWDED = "crowded"
_INSTANT = Column(INSTANT, types.INT, "row")
_PICKING = ("first", "last", "min", "max")


def coalesced(site: Site, rows: Recipe, relation: Relation) -> Recipe:
    return site.then(rows, lambda engine, table: Periods(engine).compact(table, KEYS[relation]))


def without_conflicts(site: Site, rows: Recipe, schema: Schema, relation: Relation, label: str) -> Recipe:
    """Merge equal rows. Rows of one key that still overlap then differ in some property."""
    merged = coalesced(site, rows, relation)
    if schema.properties(relation):
        engine = site.engine
        found = engine.apply(partial(_first_overlap, KEYS[relation]), (merged(engine), KEYS[relation]))
        ordered = engine.collect(found).sort_by([(key, "ascending") for key in KEYS[relation]])
        for pair in ordered.slice(0, 1).to_pylist():
            key = ", ".join(repr(pair[name]) for name in KEYS[relation])
            names = [name for name in schema.properties(relation) if pair[slot(name)]]
            raise DataError(
                f"{label.capitalize() if label.startswith('the ') else label} has conflicting rows for "
                f"{'vertex' if relation == VERTICES else 'edge'} {key} at "
                f"{time.show_tick(pair[T0], schema.resolution)}: "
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


def resolved(site: Site, rows: Recipe, outputs: Aggregates, watched: Sequence[str], label: str) -> Recipe:
    """Aggregate the edge rows that share a pair and a tick. Warn of the values of `watched` that this drops."""
    keys = KEYS[EDGES]
    inputs, measures = measure_inputs(tuple((name, _ranked(value)) for name, value in outputs))
    inputs = {name: INSTANT if expr == _INSTANT else expr for name, expr in inputs.items()}  # type: ignore[misc]
    ready = site.then(rows, lambda engine, table: evaluate(engine, table, {**same([*keys, T0, T1]), **inputs}))
    crowded, alone = ready, None
    if all(measure.function in _PICKING for measure in measures):
        # Most rows meet no other, and an aggregate that picks a value has only theirs to pick.
        marked = site.then(ready, lambda engine, table: engine.apply(_mark_crowded, (table, keys)))
        crowded, alone = (site.mapped(marked, partial(_marked, wanted)) for wanted in (True, False))
    counters = [
        Measure(f"kinds{i}", "set", m.column, m.type) for i, m in enumerate(measures) if m.output in slots(watched)
    ]
    merged = site.then(crowded, lambda engine, table: Periods(engine).resolve(table, keys, [*measures, *counters]))
    if counters:
        batches = site.gather(merged, partial(_dropped, [counter.output for counter in counters]))
        lost = {name: sum(batch[c.output] for batch in batches) for name, c in zip(watched, counters, strict=True)}
        if any(lost.values()):
            warn(
                f"{label}: {sum(lost.values()):,} value(s) of "
                f"{', '.join(repr(n) for n in lost if lost[n])} were dropped, "
                "since rows share a pair and a tick and only the first is kept. Choose with edges= or others=."
            )

    def together(engine: Engine) -> Table:
        tables = [engine.project(merged(engine), same([*keys, T0, T1, *(measure.output for measure in measures)]))]
        if alone is not None:
            tables.insert(
                0,
                engine.project(alone(engine), {**same([*keys, T0, T1]), **{m.output: str(m.column) for m in measures}}),
            )
        return Periods(engine).compact(engine.concat(tables), keys)

    return site.stage(together)


def _ranked(value: Aggregate) -> Aggregate:
    return replace(value, order=_INSTANT) if value.function in ("first", "last") else value


def _mark_crowded(table: pa.Table) -> pa.Table:
    table, follows = _in_order(KEYS[EDGES], table)
    start, end = periods(table)
    first, _ = merge(~follows, start, end - 1)
    sizes = np.diff(first, append=len(start))
    return table.append_column(_CROWDED, to_arrow(np.repeat(sizes > 1, sizes)))


def _marked(wanted: bool, table: pa.Table) -> pa.Table:
    return table_of(take(table.drop_columns([_CROWDED]), np.flatnonzero(numbers(table[_CROWDED]) == wanted)))


def _dropped(columns: Sequence[str], table: pa.Table) -> pa.Table:
    sizes = {name: numbers(whole(table[name]).value_lengths().fill_null(1)) for name in columns}
    return pa.table({name: [int((lengths - 1).sum())] for name, lengths in sizes.items()})


def within_ends(site: Site, edges: Recipe, vertices: Recipe, label: str) -> Recipe:
    """Cut edges to the lives of their ends, with a warning if that changes any."""
    engine, layout = site.engine, Periods(site.engine)
    alive = engine.hold(layout.distinct(vertices(engine), KEYS[VERTICES]))
    rows = engine.hold(engine.project(edges(engine), {**same([*KEYS[EDGES], T0, T1]), "began": T0}))
    outside = engine.concat([layout.attach(rows, [end], alive, KEYS[VERTICES], "anti") for end in KEYS[EDGES]])
    if not engine.count(engine.hold(outside)):
        return edges
    cut = engine.count(engine.sql("SELECT DISTINCT src, dst, began FROM input", input=outside))
    warn(f"{label}: {cut:,} edge row(s) outlive one of their ends, and were cut to the time when both exist.")

    def constrained(engine: Engine) -> Table:
        data = constrain(Periods(engine), Dataset({VERTICES: vertices(engine), EDGES: edges(engine)}))
        return Periods(engine).compact(data.rows[EDGES], KEYS[EDGES])

    return site.stage(constrained)
