"""Cutting rows at the bounds of windows, and aggregating the pieces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from evograph.algebra import limits, types
from evograph.algebra.operators.windows import Window, Windowing
from evograph.algebra.schema import RELATIONS, Relation, Relations
from evograph.algebra.steps import StepIndex, Steps
from evograph.algebra.time import Ints
from evograph.algebra.windows import EXISTS, Quantifier, Tiling
from evograph.engines.arrays import table_of, to_arrow
from evograph.engines.base import Engine, Table
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.dataset import MERGED, SORTED, UNIQUE
from evograph.physical_ops.kernels import windowing
from evograph.physical_ops.kernels.periods import NEEDED, WINDOW_END, WINDOW_START, periods, split_by_window
from evograph.physical_ops.kernels.steps import cut_at_steps
from evograph.physical_ops.layouts.base import identity, measure_inputs
from evograph.physical_ops.method import Step, Task
from evograph.physical_ops.names import T0, T1, key_slots, same, slots
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.grouping import TICKS, PerTick, group
from evograph.physical_ops.work import Sizes, Terms, mapping_terms, row_terms, summed

# Aggregates whose value over a full window does not depend on the window's length.
_LENGTH_BLIND = ("min", "max", "first", "last", "set", "avg", "median", "count_distinct", "arg_min", "arg_max")
_STEPS = "steps"


@dataclass(frozen=True)
class Cutting:
    """Where a window cuts its input's rows."""

    tiling: Tiling
    # One unchanging row can give different values in the windows that it fills.
    every_window: bool
    # The input's steps, if aggregates count them and they are not ticks.
    steps: StepIndex | None = None
    # Rows are cut at these before they are cut at the windows.
    first_at: StepIndex | None = None

    @staticmethod
    def of(node: Window, known: Ints, ran: Steps) -> "Cutting":
        """`known` has the input's first and last change, or all if the window counts them. `ran` has its steps."""
        tiling, steps = node.tiling(known), counted_steps(node, known, ran)
        functions = {aggregate.function for _, aggregate in node.vertices + node.edges}
        if "list" in functions:
            advice = "list() takes a value per tick; history() takes one per change."
            longest = tiling.longest / (steps.tiling.longest if steps else 1)
            limits.check("The number of ticks in a window", longest, limits.WINDOW_LIST_TICKS, advice)
        if "history" in functions and len(known) and tiling.even:
            advice = "history() gives a row for every window; use wider ones."
            limits.check(
                "The number of windows", int(known[-1] - known[0]) // tiling.width, limits.WINDOW_COUNT, advice
            )
        differ = "history" in functions or (not tiling.even and not functions <= set(_LENGTH_BLIND))
        if steps is None:
            return Cutting(tiling, differ)
        if "trend" in functions:
            # A trend needs the time of each input.
            return Cutting(tiling, True, steps, steps)
        is_regular = tiling.even and steps.tiling.even and tiling.width % steps.tiling.width == 0
        # A window in which a slice began a step has one more than the others, so a row must not stand for both.
        after_cuts = StepIndex(Tiling(int(known[0]), int(known[-1] - known[0]) + 1), 0, steps.cuts + 1)
        return Cutting(tiling, differ or not is_regular, steps, after_cuts if len(steps.cuts) else None)

    def prepared(self, table: pa.Table) -> pa.Table:
        return table if self.first_at is None else cut_at_steps(self.first_at, table)

    def pieces(self, keep: Quantifier, table: pa.Table) -> pa.Table:
        """Rows split by window, each with the ticks that its key needs there, and the steps that it begins."""
        split, lengths = split_by_window(self.tiling, self.every_window, self.prepared(table))
        if self.steps is not None:
            split = split.append_column(_STEPS, to_arrow(self.steps.count(*periods(split))))
        return split if keep == EXISTS else split.append_column(NEEDED, to_arrow(keep.ticks_needed(lengths)))


def counted_steps(node: Windowing, known: Ints, ran: Steps) -> StepIndex | None:
    """The steps of the input, whose extent `known` has. None where each tick is an input, or nothing counts them."""
    if not (len(known) and any(map(node.counts_steps, RELATIONS))):
        return None
    return node.input_steps.settled(ran).counted_over(int(known[0]), int(known[-1]))


def window_is_kernel(node: Window, relation: Relation) -> bool:
    """What needs a sort of the values, and trends, are left to SQL."""
    return all(
        value.function in ("count", *windowing.PICKS)
        or (
            value.function in windowing.FUNCTIONS
            and value.argument is not None
            and (types.working(value.argument.type) in (types.INT, types.FLOAT) or value.function == "sum")
        )
        for _, value in node.aggregates(relation)
    )


def window_rows(engine: Engine, node: Window, cutting: Cutting, relation: Relation, table: Table) -> Table:
    keys, keep = key_slots(node.schema, relation), node.quantifier(relation)
    table = with_arguments(engine, node, relation, table)
    if window_is_kernel(node, relation):
        arguments = keys, measures_of(node, relation), cutting.tiling, cutting.every_window, keep, cutting.steps
        table = table if cutting.first_at is None else engine.map(cutting.prepared, table)
        return engine.apply(partial(windowing.aggregate_windows, *arguments), (table, keys))
    pieces = engine.map(partial(cutting.pieces, keep), table)
    grouped = aggregate_pieces(engine, node, relation, pieces, [WINDOW_START, WINDOW_END])
    values = same(slots(node.schema.properties(relation)))
    return engine.project(grouped, {**same(keys), T0: WINDOW_START, T1: WINDOW_END, **values})


def carried(engine: Engine, node: Windowing, relation: Relation, table: Table) -> Table:
    """The rows, with the properties that the window hands on."""
    return engine.project(table, identity(table, slots(node.schema.columns(relation))))


def widening(step: Task[Any]) -> Relations:
    """The relations whose rows only grow, in VE."""
    return frozenset(r for r in step.computes if step.node.only_widens(r) or step.node.carries_rows(r))


def required_forms(task: Task[Any]) -> dict[Relation, int]:
    """In VE. Two rows of one key may grow to overlap, which only rows without properties may."""
    node = task.node
    return {r: UNIQUE | MERGED * node.carries_rows(r) for r in task.computes if not node.only_widens(r)}


def widened_form(task: Task[Any], relation: Relation) -> int:
    """A key's only row stays its only one."""
    form = task.inputs[0].form(relation) or 0
    is_one_row = task.node.carries_rows(relation) and task.inputs[0].has(relation, UNIQUE | MERGED)
    return form if is_one_row else form & SORTED


def periods_terms(step: Step[Any], sizes: Sizes, aggregating: Callable[[Relation], Terms]) -> Terms:
    """The work of a window in VE. A relation that only widens is neither sorted nor copied."""
    others = step.writes - widening(step)
    parts = [row_terms(sizes, others, others), *map(aggregating, sorted(others))]
    return summed([mapping_terms(sizes, step.writes - others), *parts])


def measures_of(node: Windowing, relation: Relation) -> list[Measure]:
    return measure_inputs(node.aggregates(relation), order=T0)[1]


def with_arguments(engine: Engine, node: Windowing, relation: Relation, table: Table) -> Table:
    inputs, _ = measure_inputs(node.aggregates(relation), order=T0)
    return evaluate(engine, table, {**identity(table, key_slots(node.schema, relation)), **inputs})


def snapshot_periods(bounds: Ints) -> pa.Table:
    return table_of({T0: bounds[:-1], T1: bounds[1:]})


def aggregate_pieces(engine: Engine, node: Window, relation: Relation, table: Table, window: Sequence[str]) -> Table:
    having = None if node.quantifier(relation) == EXISTS else f"sum({TICKS}) >= min({NEEDED})"
    per_tick = PerTick(WINDOW_START, node.schema.resolution, _STEPS if _STEPS in table.schema.names else None)
    return group(
        engine, table, [*key_slots(node.schema, relation), *window], measures_of(node, relation), per_tick, having
    )
