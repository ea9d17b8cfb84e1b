"""Running a physical plan, and changing course where its estimates or the memory budget call for that."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

from evograph.algebra.errors import LimitError, warning_once
from evograph.algebra.logical import Node, topological
from evograph.algebra.schema import Relations
from evograph.algebra.tables import TableNode
from evograph.engines import jit, kept
from evograph.engines.arrays import row_bytes
from evograph.engines.base import Engine
from evograph.engines.budget import Budget, OverBudgetError
from evograph.engines.local import LocalEngine
from evograph.engines.machine import show_bytes
from evograph.engines.spill import no_disk_advice
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.source import layout_key
from evograph.planner import replan
from evograph.planner.physical import PlanNode, last_reads, peak_bytes, signature
from evograph.planner.ranges import NotDivisibleError, Stretch, run_by_ranges, stretches
from evograph.planner.ranges_in_tasks import run_in_tasks
from evograph.planner.replan import Replan
from evograph.planner.search import search
from evograph.planner.space import DOUBT, WAYS_OUT, Space
from evograph.planner.steps import Measured, run_step, tables_of

# Wraps each step as it runs, given its name and its predicted seconds.
Watcher = Callable[[str, float], AbstractContextManager[object]]
# The ranges or pieces to try for a step that was predicted to fit, and did not.
_RANGES_AFTER_FAILURE = 8
# A step that failed is tried again as it is, if kept layouts made way for it that took this share of the budget.
_WORTH_RETRYING_SHARE = 0.05
# However often estimates are wrong, a run plans again only while that has taken less than this share of its time.
_REPLANNING_SHARE = 0.5


class Run:
    """One run of a plan. Afterwards `root` is the plan as it ran, and `replans` tells how it came to differ.

    With `measuring`, each step is finished and timed by itself.
    """

    def __init__(
        self,
        space: Space,
        root: PlanNode,
        engine: Engine,
        *,
        adaptive: bool = False,
        measuring: bool = False,
        watch: Watcher | None = None,
    ) -> None:
        self._space, self._engine, self._adaptive, self._measuring = space, engine, adaptive, measuring
        self._watch: Watcher = watch or (lambda *_: nullcontext())
        self._results: dict[PlanNode, Dataset] = {}
        self._too_large: dict[PlanNode, int] = {}
        self._stretches: dict[PlanNode, Stretch] = {}
        self._spilling: set[PlanNode] = set()
        self._pieces: dict[PlanNode, int] = {}
        self._observed: set[Node] = set()
        self._keeps = True
        self._started, self._replanning_seconds = 0.0, 0.0
        self.root, self.measured, self.replans = root, dict[PlanNode, Measured](), list[Replan]()

    def result(self, wanted: Relations) -> Dataset:
        """The wanted relations, kept beyond the engine."""
        kept.trim()
        with warning_once():
            expected = DOUBT * peak_bytes(self.root, self._space.target.memory)
            data = self._engine.guarded(partial(self._run, wanted), expected)
        if data.parts:
            return Dataset({}, parts=tuple(map(self._lasting, data.parts)))
        return self._lasting(data)

    def _lasting(self, data: Dataset) -> Dataset:
        return Dataset({relation: self._engine.keep(table) for relation, table in data.rows.items()}, steps=data.steps)

    def _run(self, wanted: Relations) -> Dataset:
        self._started = time.perf_counter()
        self._follow(self._space, self.root)
        while self.root not in self._results:
            self._advance()
        data = self._results.pop(self.root).only(wanted)
        if isinstance(self._engine, LocalEngine):
            tables = [table for part in data.parts or [data] for table in part.rows.values()]
            self._budget.keeps = sum(row_bytes(table) * table.num_rows for table in tables)
            if self._budget.spill.written:
                self._require_room(self._budget.keeps)
        return data

    def _follow(self, space: Space, root: PlanNode) -> None:
        self._space, self.root = space, root
        self._too_large |= _planned_ranges(root)
        try:
            self._stretches = stretches(root, self._too_large, self._results)
        except NotDivisibleError:
            self._start_in_parts(next(reversed(self._too_large)))

    def _start_in_parts(self, failed: PlanNode) -> None:
        """Begin again, with all that looks across time in VE."""
        if self._space.in_parts:
            raise self._too_large_error(failed)
        space = self._space.changed(in_parts=True, held=[])
        self._results.clear()
        self._too_large.clear()
        self._follow(space, search(space)[0])

    def _inputs(self, node: PlanNode) -> Sequence[PlanNode]:
        return self._stretches[node].leaves if node in self._stretches else node.inputs

    def _advance(self) -> None:
        """Run steps until the result is there, or the plan changes."""
        order = topological(self.root, lambda node: () if node in self._results else self._inputs(node))
        waiting = [node for node in order if node not in self._results]
        self._results = {node: self._results[node] for node in order if node in self._results}
        readers = Counter(child for node in waiting for child in self._inputs(node))
        for position, (node, freed) in enumerate(last_reads(waiting, self._inputs).items(), 1):
            if not self._fits(node, readers[node] > 1):
                self._make_room(node)
                return
            for child in freed:
                del self._results[child]
            if self._adaptive and self._changes_course(node, waiting[position:]):
                return

    def _fits(self, node: PlanNode, is_shared: bool) -> bool:
        engine = self._engine
        if isinstance(engine, LocalEngine):
            engine.spills = node.priced.spills or node in self._spilling
        try:
            if node in self._stretches:
                self._results[node] = self._by_ranges(node)
            else:
                self._results[node] = self._step(node, self._results, self.measured, None, is_shared)
        except OverBudgetError:
            if not isinstance(engine, LocalEngine):
                raise
            return False
        return True

    def _step(
        self,
        node: PlanNode,
        results: dict[PlanNode, Dataset],
        into: dict[PlanNode, Measured],
        share: float | None,
        hold: bool,
    ) -> Dataset:
        """The result of one step. `share` is the part of its work that a range of time is, or None for all of it."""
        if isinstance(self._engine, LocalEngine):
            self._engine.check()
            self._engine.pieces = self._pieces.get(node, node.priced.pieces)
        with self._watch(node.priced.step.operator, (share or 1.0) * node.priced.seconds):
            activity, in_python, started = jit.activity(), jit.seconds_in_python(), time.perf_counter()
            run = partial(run_step, self._engine, node, [results[child] for child in node.inputs])
            data = self._kept_or(run, node) if share is None else run()
            if hold or self._measuring:
                rows = sum(self._engine.count(self._engine.hold(table)) for table in tables_of(data))
                seconds = time.perf_counter() - started
                was_cold = jit.activity() != activity or jit.seconds_in_python() - in_python > seconds / 2
                into[node] = Measured(rows, seconds, 1, was_cold)
        return data

    def _kept_or(self, run: Callable[[], Dataset], node: PlanNode) -> Dataset:
        """The step's result. If it is a layout of a source, the source may have kept it, or keeps it now."""
        step, may_keep = node.priced.step, self._keeps and isinstance(self._engine, LocalEngine)
        place = layout_key(step.node, step.state) if step.phase and may_keep else None
        return run() if place is None else place[0].kept(place[1], run)

    def _by_ranges(self, last: PlanNode) -> Dataset:
        stretch, total, latest = self._stretches[last], dict[PlanNode, Measured](), dict[PlanNode, Measured]()
        leaves = {node: self._results[node] for node in stretch.leaves}
        if not isinstance(self._engine, LocalEngine):
            with self._watch(last.priced.step.operator, sum(node.priced.seconds for node in stretch.steps)):
                return run_in_tasks(self._engine, stretch, leaves, self.measured if self._measuring else None)

        def run(results: dict[PlanNode, Dataset], share: float) -> Dataset:
            for node, freed in last_reads(stretch.steps).items():
                results[node] = self._step(node, results, latest, share, True)
                for child in freed:
                    del results[child]
            return results.pop(last)

        def finished(size: float) -> None:
            total.update({node: seen.plus(total.get(node, Measured())) for node, seen in latest.items()})
            if last is self.root:
                self._require_room(size)

        data = run_by_ranges(self._local, stretch, leaves, run, finished)
        self.measured |= total
        return data

    def _make_room(self, node: PlanNode) -> None:
        """Recover from a step that passed the budget: what is held goes to disk, and the step is divided or spills."""
        engine, step, self._keeps = self._local, node.priced.step, False
        if kept.release_all() > _WORTH_RETRYING_SHARE * self._budget.ceiling:
            engine.recover()
            return
        spilled, engine.spills = engine.spills, True
        engine.recover()
        for held, data in self._results.items():
            if held.inputs:
                rows, index = ({r: engine.stored(t) for r, t in each.items()} for each in (data.rows, data.index))
                self._results[held] = replace(data, rows=rows, index=index)
        self._budget.release()
        if node in self._stretches:
            if spilled:
                raise self._too_large_error(max(self._too_large, key=lambda each: each.priced.peak_bytes))
            self._spilling.add(node)
        elif node not in self._pieces and self._space.prefers_pieces(node.priced, _RANGES_AFTER_FAILURE):
            self._pieces[node] = _RANGES_AFTER_FAILURE * node.priced.pieces
            self.replans.append(Replan(node, "memory", "It passed the memory budget, and ran again, piece by piece."))
        elif step.is_divisible:
            self._too_large[node], self._pieces[node] = _RANGES_AFTER_FAILURE, 1
            self.replans.append(Replan(node, "memory", "It passed the memory budget, and ran by ranges of time."))
            self._follow(self._space, self.root)
        elif not spilled:
            self._spilling.add(node)
            self.replans.append(Replan(node, "memory", "It passed the memory budget, and ran again, spilling to disk."))
        elif step.state.representation == "VE":
            raise self._too_large_error(node)
        else:
            self._start_in_parts(node)

    def _too_large_error(self, node: PlanNode) -> LimitError:
        return LimitError(
            f"{node.priced.step.operator} needs more than the memory budget of {show_bytes(self._budget.limit)}, "
            f"even in parts. {WAYS_OUT}{no_disk_advice()}"
        )

    @property
    def _local(self) -> LocalEngine:
        """The engine, which is the local one, since only that has a budget to pass."""
        assert isinstance(self._engine, LocalEngine)
        return self._engine

    @property
    def _budget(self) -> Budget:
        assert self._local.budget is not None
        return self._local.budget

    def _require_room(self, size: float) -> None:
        if size > self._budget.ceiling:
            raise LimitError(
                f"The result alone takes at least {show_bytes(size)}, too much for a memory budget of "
                f"{show_bytes(self._budget.limit)}. {WAYS_OUT}"
            )

    def _changes_course(self, node: PlanNode, rest: list[PlanNode]) -> bool:
        engine, step, data = self._engine, node.priced.step, self._results[node]
        if not (rest and node.inputs) or step.state.dangling or step.node in self._observed:
            return False
        # A table leaves its users no choice.
        if isinstance(step.node, TableNode):
            return False
        if node in rest[0].inputs and rest[0].priced.step.method.holds_inputs(rest[0].priced.step, data):
            for table in tables_of(data):
                engine.hold(table)
        counts = replan.counts(engine, self._space, node, data)
        found = replan.surprise(counts)
        if found is None or not replan.is_worth_it(self._space, rest, counts, found):
            return False
        if self._replanning_seconds > _REPLANNING_SHARE * ((started := time.perf_counter()) - self._started):
            return False
        self._observed.add(step.node)
        with self._watch("Planning again", 0.0):
            again = replan.replanned(engine, self._space, node, self._results)
        self._replanning_seconds += time.perf_counter() - started
        if again is None or not self._can_follow(again[1]):
            return False
        outcome = "stayed as it was" if signature(again[1]) == signature(self.root) else "changed"
        self.replans.append(Replan(node, "rows", f"It gave {found}. The rest was planned again, and {outcome}."))
        self._follow(*again)
        return True

    def _can_follow(self, root: PlanNode) -> bool:
        """Whether the run can go on with this plan: its ranges of time must begin and end in VE."""
        try:
            stretches(root, self._too_large | _planned_ranges(root), self._results)
        except NotDivisibleError:
            return False
        return True


def _planned_ranges(root: PlanNode) -> dict[PlanNode, int]:
    return {node: node.priced.ranges for node in topological(root) if node.priced.ranges > 1}
