"""Cutting rows at the bounds of windows, and aggregating the pieces."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from evograph.algebra import limits, types
from evograph.algebra.operators.windows import Window, Windowing
from evograph.algebra.schema import KEYS, Relation
from evograph.algebra.time import Ints
from evograph.algebra.windows import EXISTS, Quantifier, Tiling
from evograph.engines.arrays import table_of, to_arrow
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels import windowing
from evograph.physical_ops.kernels.periods import NEEDED, WINDOW_END, WINDOW_START, split_by_window, widen
from evograph.physical_ops.kernels.sweep import Sweep
from evograph.physical_ops.layouts.base import identity, measure_inputs
from evograph.physical_ops.method import Step
from evograph.physical_ops.names import T0, T1, same, slots
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.grouping import TICKS, PerTick, group
from evograph.physical_ops.work import Sizes, Terms, mapping_terms, row_terms, summed

# Aggregates whose value over a full window does not depend on the window's length.
_LENGTH_BLIND = ("min", "max", "first", "last", "set", "avg")


def checked_tiling(node: Window, known: Ints) -> Tiling:
    result = node.step.tiling(known, node.schema.resolution)
    functions = {aggregate.function for _, aggregate in node.vertices + node.edges}
    if "list" in functions:
        advice = "list() takes a value per tick; history() takes one per change."
        limits.check("The number of ticks in a window", result.longest, limits.WINDOW_LIST_TICKS, advice)
    if "history" in functions and len(known) and result.even:
        advice = "history() gives a row for every window; use wider ones."
        limits.check("The number of windows", int(known[-1] - known[0]) // result.width, limits.WINDOW_COUNT, advice)
    return result


def windows_differ(node: Window, windows: Tiling) -> bool:
    """Whether one unchanging row can give different values in the windows that it fills."""
    functions = {aggregate.function for _, aggregate in node.vertices + node.edges}
    return "history" in functions or (not windows.even and not functions <= set(_LENGTH_BLIND))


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
    table = with_arguments(engine, node, relation, table)
    if node.only_widens(relation):
        return engine.map(partial(widen, tiling), table)
    cutting = tiling, windows_differ(node, tiling), node.quantifier(relation)
    if window_is_kernel(node, relation):
        kernel = partial(windowing.aggregate_windows, KEYS[relation], sweeps_of(node, relation), *cutting)
        return engine.apply(kernel, (table, KEYS[relation]))
    split = partial(window_pieces, *cutting)
    grouped = aggregate_pieces(engine, node, relation, engine.map(split, table), [WINDOW_START, WINDOW_END])
    values = same(slots(node.schema.properties(relation)))
    return engine.project(grouped, {**same(KEYS[relation]), T0: WINDOW_START, T1: WINDOW_END, **values})


def periods_terms(step: Step[Any], sizes: Sizes, aggregating: Callable[[Relation], Terms]) -> Terms:
    """The work of a window in VE. A relation that only widens is neither sorted nor copied."""
    others = frozenset(relation for relation in step.writes if not step.node.only_widens(relation))
    parts = [row_terms(sizes, others, others), *map(aggregating, sorted(others))]
    return summed([mapping_terms(sizes, step.writes - others), *parts])


def sweeps_of(node: Windowing, relation: Relation) -> list[Sweep]:
    _, measures = measure_inputs(node.aggregates(relation), order=T0)
    return [(measure.output, measure.function, measure.column) for measure in measures]


def with_arguments(engine: Engine, node: Windowing, relation: Relation, table: Table) -> Table:
    inputs, _ = measure_inputs(node.aggregates(relation), order=T0)
    return evaluate(engine, table, {**identity(table, relation), **inputs})


def window_pieces(tiling: Tiling, every_window: bool, keep: Quantifier, table: pa.Table) -> pa.Table:
    """Rows split by window, each with the number of ticks that its key needs there."""
    split, lengths = split_by_window(tiling, every_window, table)
    return split if keep == EXISTS else split.append_column(NEEDED, to_arrow(keep.ticks_needed(lengths)))


def snapshot_periods(bounds: Ints) -> pa.Table:
    return table_of({T0: bounds[:-1], T1: bounds[1:]})


def aggregate_pieces(engine: Engine, node: Window, relation: Relation, table: Table, window: Sequence[str]) -> Table:
    _, measures = measure_inputs(node.aggregates(relation), order=T0)
    having = None if node.quantifier(relation) == EXISTS else f"sum({TICKS}) >= min({NEEDED})"
    per_tick = PerTick(WINDOW_START, node.schema.resolution)
    return group(engine, table, [*KEYS[relation], *window], measures, per_tick, having)
