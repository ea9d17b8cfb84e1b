"""Aggregating the edge rows that share an edge and a tick."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.expressions import PICKING, Aggregate, Aggregates, Column
from evograph.algebra.time import Ints
from evograph.engines.arrays import encode, numbers, table_of, take, to_arrow, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.periods import merge, periods
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.layouts.base import measure_inputs
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.names import T0, T1, same, slots
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.storage.assembly.lifetimes import INSTANT
from evograph.storage.columns.rows import NANOS
from evograph.storage.stores import EngineContext, LazyTable

_CROWDED = "crowded"
# The column by which each of these aggregates ranks the rows of a pair.
_RANKS = {"first": "rank_for_first", "last": "rank_for_last"}


def resolved(
    context: EngineContext, rows: LazyTable, keys: Sequence[str], properties: Sequence[str], outputs: Aggregates
) -> LazyTable:
    """Coalesced rows with the `outputs`. `properties` are the rows' own, in column order."""
    inputs, measures = measure_inputs(tuple((name, _ranked(value)) for name, value in outputs), order=T0)
    measures = [replace(measure, order_is_unique=measure.function in _RANKS) for measure in measures]
    columns = {name: e.name if isinstance(e, Column) and e.variable == "rank" else e for name, e in inputs.items()}
    # Most rows meet no other, and an aggregate that picks a value has only theirs to pick.
    only_picks = all(value.function in PICKING for _, value in outputs)
    if only_picks or is_ranked(outputs):
        marking = partial(_ranked_and_marked, keys, slots(properties) if is_ranked(outputs) else None)
        rows = context.then(rows, lambda engine, table: engine.apply(marking, (table, keys)))
    fixed = same([*keys, T0, T1])
    kept = {**fixed, **same([_CROWDED] * only_picks)}
    crowded, alone = context.then(rows, lambda engine, table: evaluate(engine, table, {**kept, **columns})), None
    if only_picks:
        crowded, alone = (context.mapped(crowded, partial(_marked, wanted)) for wanted in (True, False))

    def together(engine: Engine) -> Table:
        picked = {measure.output: str(measure.column) for measure in measures}
        tables = [] if alone is None else [engine.project(alone(engine), {**fixed, **picked})]
        tables.append(Periods(engine).resolve(crowded(engine), keys, measures))
        return Periods(engine).compact(engine.concat(tables), keys)

    return context.stage(together)


def is_ranked(outputs: Aggregates) -> bool:
    """Whether an aggregate needs the instants of the rows."""
    return any(value.function in _RANKS and not value.is_implied for _, value in outputs)


def _ranked(value: Aggregate) -> Aggregate:
    rank = None if value.is_implied else _RANKS.get(value.function)
    return value if rank is None else replace(value, order=Column(rank, types.INT, "rank"))


def _ranked_and_marked(keys: Sequence[str], properties: Sequence[str] | None, table: pa.Table) -> pa.Table:
    """Marks the rows that share a tick with another of their edge, and given the properties, ranks all rows.

    Ranks follow time. Among rows of one instant, the smallest in column order is both the first and the last, so
    that every such aggregate picks from the same row.
    """
    codes = [encode(table[key]).arrays[0] for key in keys]
    times = [
        numbers(table[name]).astype(np.int64, copy=False) for name in (INSTANT, NANOS) if name in table.column_names
    ]
    ordered = [*codes, *(times or [numbers(table[T0])])]
    order = order_by(ordered)
    table, ordered = table_of(take(table, order)), permute(ordered, order)
    start, end = periods(table)
    sizes = np.diff(merge(starts(ordered[: len(keys)]), start, end - 1)[0], append=len(start))
    table = table.append_column(_CROWDED, to_arrow(np.repeat(sizes > 1, sizes)))
    if properties is None:
        return table
    is_new = starts(ordered)
    tied = np.flatnonzero(~is_new | ~np.roll(is_new, -1))
    runs, early, late = np.cumsum(is_new)[tied], np.arange(len(start)), np.arange(len(start))
    if len(tied):
        values = take(table.select(properties), tied).values()
        by_value = np.lexsort([*reversed([key for column in values for key in _sort_keys(whole(column))]), runs])
        early[tied[by_value]] = tied
        late[tied[by_value[np.lexsort([-np.arange(len(tied)), runs])]]] = tied
    return table.append_column(_RANKS["first"], to_arrow(early)).append_column(_RANKS["last"], to_arrow(late))


def _sort_keys(values: pa.Array) -> Iterator[Ints]:
    """Columns of integers that order the values, with NULL last."""
    if pa.types.is_struct(values.type):
        yield numbers(values.is_null()).astype(np.int64)
        yield from (key for child in values.flatten() for key in _sort_keys(child))
    elif pa.types.is_list(values.type):
        items = list(zip(*_sort_keys(values.flatten()), strict=True))
        lengths = numbers(values.value_lengths(), null=0)
        lists = [tuple(items[end - length : end]) for length, end in zip(lengths, np.cumsum(lengths), strict=True)]
        ranks = {each: rank for rank, each in enumerate(sorted(set(lists)))}
        yield np.where(numbers(values.is_null()), len(ranks), [ranks[each] for each in lists]).astype(np.int64)
    else:
        yield numbers(pc.rank(values, tiebreaker="dense")).astype(np.int64)


def _marked(wanted: bool, table: pa.Table) -> pa.Table:
    return table_of(take(table.drop_columns([_CROWDED]), np.flatnonzero(numbers(table[_CROWDED]) == wanted)))
