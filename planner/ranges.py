"""Running steps on one range of time after another: those that do not fit in memory, and pipelines.

That is right for any steps whose result at a tick depends on that tick alone. They begin and end in VE, whose rows can
be cut at any tick and joined again. A range's size follows what the ranges before it took.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import limits
from evograph.algebra.logical import ALL_TIME, Node, topological
from evograph.algebra.schema import Relation, Schema
from evograph.engines.arrays import Flags, row_bytes, table_of, take
from evograph.engines.budget import Budget, OverBudgetError
from evograph.engines.local import LocalEngine
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import MERGED, Dataset
from evograph.physical_ops.kernels.periods import clip, periods
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.names import key_slots
from evograph.physical_ops.source import clip_timeline
from evograph.planner.physical import PlanNode

# A range that took less than this share of the budget is followed by a longer one. Only one that fails is followed by a
# shorter one, since allocators keep what is freed, and so a full budget says little.
_ROOMY, _GROWTH, _AFTER_FAILURE = 0.55, 1.4, 2.5
# The share of the budget that finished rows may take before they go to disk.
_KEPT_SHARE = 0.2
# Before and after all ticks.
FAR = 2 * limits.TICK


@dataclass(frozen=True)
class Stretch:
    """Steps that run range by range, inputs first, and the steps whose whole results they read."""

    steps: list[PlanNode]
    leaves: list[PlanNode]
    # The number of ranges to begin with.
    ranges: int

    def cut_before(self, tick: int) -> int:
        """The last tick up to this one at which all steps can be cut."""
        for step in (node.priced.step for node in self.steps):
            tick = tick if step.is_divisible or (cut := cut_before(step.node, tick)) is None else cut
        return tick


def cut_before(node: Node, tick: int) -> int | None:
    """The last tick up to this one on both sides of which the node's result depends on that side alone, if it has one.

    A window has one at each of its bounds.
    """
    cut = (node.input_span((tick, None)) or ALL_TIME)[0]
    sides = (cut, None), (None, cut)
    return cut if cut is not None and all(node.input_span(side) == side for side in sides) else None


def stretches(root: PlanNode, too_large: Mapping[PlanNode, int], done: Collection[PlanNode]) -> dict[PlanNode, Stretch]:
    """The plan's stretches, by their last steps. One goes on from a step that is too large for as long as it can.

    Raises `NotDivisibleError` where one would have to begin or end outside VE.
    """
    nodes, ranges = topological(root, lambda node: () if node in done else node.inputs), dict[PlanNode, int]()

    def joins(node: PlanNode, child: PlanNode) -> bool:
        """Whether the node runs in the child's stretch. A pipeline has just the steps that were chosen for it."""
        return child in ranges and node.priced.is_pipelined == child.priced.is_pipelined

    for node in nodes:
        count = max([too_large.get(node, 0), *(ranges[child] for child in node.inputs if joins(node, child))])
        if count and _can_be_cut(node) and node not in done:
            ranges[node] = count
    waiting = [node for node in nodes if node not in done]
    ends = [root, *(child for n in waiting for child in n.inputs if n not in ranges or not joins(n, child))]
    found = {}
    for last in filter(ranges.__contains__, ends):
        own, inside = topological(last), {last}
        for node in reversed(own):
            if node in inside:
                inside.update(child for child in node.inputs if joins(node, child) or not in_periods(child))
        if not in_periods(last) or not all(map(_can_be_cut, inside)):
            raise NotDivisibleError
        steps = [node for node in own if node in inside]
        leaves = dict.fromkeys(child for node in steps for child in node.inputs if child not in inside)
        found[last] = Stretch(steps, list(leaves), ranges[last])
    return found


class NotDivisibleError(Exception):
    """A stretch cannot be made, since a step that looks across time stands in the way."""


def _can_be_cut(node: PlanNode) -> bool:
    return node.priced.step.is_divisible or node.priced.is_pipelined


def in_periods(node: PlanNode) -> bool:
    """Whether the step's result is in VE, where a stretch can begin or end."""
    return node.priced.step.state.representation == "VE"


def run_by_ranges(
    engine: LocalEngine,
    stretch: Stretch,
    leaves: Mapping[PlanNode, Dataset],
    run: Callable[[dict[PlanNode, Dataset], float], Dataset],
    finished: Callable[[float], None],
) -> Dataset:
    """The last step's result.

    `run` runs the steps on the leaves' rows within one range, which is a given share of the work. After each range
    `finished` is told the bytes of the result so far.
    """
    budget = engine.budget
    assert budget is not None
    bounds, live = timeline.changes(engine, [table for data in leaves.values() for table in data.rows.values()])
    bounds, live = (bounds, live) if len(bounds) else (np.zeros(2, np.int64), np.zeros(2, np.int64))
    work = np.cumsum(np.append(0.0, live[:-1] + 1))
    first, low, planned = 0, -FAR, work[-1] / stretch.ranges
    last, growth = stretch.steps[-1].priced.step, 1 if stretch.steps[-1].priced.is_pipelined else _GROWTH
    result, state = _Joined(engine, budget, last.node.schema), last.state
    while first < len(bounds) - 1:
        stop = int(np.clip(np.searchsorted(work, work[first] + planned, "right") - 1, first + 1, len(bounds) - 1))
        high = FAR if stop == len(bounds) - 1 else stretch.cut_before(int(bounds[stop]))
        if high <= low:
            first = stop
            continue
        span, amount, budget.peak = (low, high), work[stop] - work[first], 0.0
        try:
            data = run({leaf: _clipped(engine, whole, span) for leaf, whole in leaves.items()}, amount / work[-1])
            # A summary has a row for the ticks of the other ranges too.
            data = (
                data if all(node.priced.step.is_divisible for node in stretch.steps) else _clipped(engine, data, span)
            )
            result.add(data, span, [relation for relation in data.rows if not state.has(relation, MERGED)])
        except OverBudgetError:
            if stop == first + 1 and engine.spills:
                raise
        else:
            del data
            finished(result.bytes)
            first, low, planned = stop, high, planned * (growth if budget.peak < _ROOMY * budget.ceiling else 1)
            continue
        # One snapshot cannot be divided, but its tables can still go to disk.
        engine.spills, planned, data = engine.spills or stop == first + 1, amount / _AFTER_FAILURE, Dataset({})
        engine.recover()
    return result.whole()


def _clipped(engine: LocalEngine, data: Dataset, span: tuple[int, int]) -> Dataset:
    rows = {relation: engine.map(partial(clip, *span), table) for relation, table in data.rows.items()}
    bounds = None if data.timeline is None else np.unique(clip_timeline(data.timeline, span))
    return Dataset(rows, timeline=bounds, steps=data.steps)


class _Joined:
    """The results of consecutive ranges as one, coalesced. Rows that reach a range's end wait for the next."""

    def __init__(self, engine: LocalEngine, budget: Budget, schema: Schema) -> None:
        self._engine, self._budget, self._schema, self._last = engine, budget, schema, Dataset({})
        self._closed: dict[Relation, list[pa.Table]] = {}
        self.bytes = 0.0

    def add(self, data: Dataset, span: tuple[int, int], unmerged: Collection[Relation]) -> None:
        """Add the result of the next range. If that raises, nothing was added."""
        engine, layout, closed, waiting, size = self._engine, Periods(self._engine), {}, {}, self.bytes
        for relation, table in data.rows.items():
            keys = key_slots(self._schema, relation)
            rows = layout.compact(table, keys) if relation in unmerged else table
            inner, outer = (engine.map(partial(_at_bounds, *span, wanted), rows) for wanted in (False, True))
            outer = layout.compact(engine.concat([self._last.rows.get(relation, outer[:0]), outer]), keys)
            ended, waiting[relation] = (engine.map(partial(_at_bounds, None, span[1], w), outer) for w in (False, True))
            closed[relation] = engine.concat([inner, ended])
            size += row_bytes(closed[relation]) * closed[relation].num_rows
        if size > _KEPT_SHARE * self._budget.ceiling:
            closed = {relation: self._budget.spill.stored(table) for relation, table in closed.items()}
        for relation, table in closed.items():
            self._closed.setdefault(relation, []).append(table)
        self._last, self.bytes = Dataset(waiting, steps=data.steps), size

    def whole(self) -> Dataset:
        rows = {r: self._engine.concat([*self._closed[r], table]) for r, table in self._last.rows.items()}
        return replace(self._last, rows=rows)


def _at_bounds(low: int | None, high: int, wanted: bool, table: pa.Table) -> pa.Table:
    start, end = periods(table)
    touches: Flags = end == high if low is None else (start == low) | (end == high)
    return table_of(take(table, np.flatnonzero(touches == wanted)))
