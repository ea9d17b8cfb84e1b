"""Timing plans, good and bad, on the generated graphs."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import psutil

from evograph._calibration.clock import Timing, timed
from evograph._calibration.workload import Graphs
from evograph._graph import TGraph
from evograph._plan import Plan
from evograph.algebra.errors import LimitError
from evograph.algebra.logical import Node, topological
from evograph.algebra.schema import VERTICES, Relation
from evograph.cost_model.runs import Observation, rounded
from evograph.engines import machine
from evograph.engines.local import LocalEngine
from evograph.physical_ops.dataset import INDEXED, REPRESENTATIONS, Dataset
from evograph.physical_ops.work import Terms
from evograph.planner.execute import run_step, tables_of
from evograph.planner.physical import PlanNode, signature
from evograph.planner.search import search
from evograph.planner.space import Space

# A step whose rows were misjudged by more than this says nothing of its cost per row.
_MISJUDGED = 2.5
_FEW_ROWS = 5000
_REPEATED_BELOW_SECONDS = (0.02, 0.3)
_WORTH_WEIGHING_ROWS = 250_000


def candidates(query: TGraph, engine: Any, random: np.random.Generator, most_work: float) -> list[Plan]:
    """The best plan in each representation and some others, less those that would take too long to be worth it."""
    only: Relation | None = VERTICES if random.random() < 0.6 and query.vertex_schema.names[3:] else None
    plans: list[Plan] = []
    forced: list[Any] = [*REPRESENTATIONS, "HG", None]
    for representation in forced:
        try:
            found = query.plans(8 if len(plans) >= len(REPRESENTATIONS) else 1, engine, representation, only=only)
        except LimitError:
            continue
        plans.append(found[int(random.integers(len(found)))])
    plans += regrouping(plans[-1], int(random.integers(2))) if plans else []
    distinct = {signature(plan._root): plan for plan in plans}
    return [plan for plan in distinct.values() if _work(plan) <= most_work]


class _Alternating(Space):
    """Successive operators run in OG and HG in turn."""

    def __init__(self, like: Space, first: int) -> None:
        self._first = first
        super().__init__(like.root, like.wanted, like.estimates, like.target, None, prune=True)

    def representations(self, node: Node) -> Sequence[str]:
        offered, turn = super().representations(node), INDEXED[(node.depth + self._first) % 2]
        return (turn,) if turn in offered else offered


def regrouping(plan: Plan, first: int) -> list[Plan]:
    """A plan for the same query that converts between OG and HG, if it has one. The planner seldom picks such."""
    try:
        found = search(_Alternating(plan._planning.space, first), 8)
    except LimitError:
        return []
    direct = [root for root in found if any(node.priced.step.phase == "regroup" for node in topological(root))]
    return [Plan(plan._planning, root) for root in direct[:1]]


def _work(plan: Plan) -> float:
    cheap = {
        "edge_visits": 0.03,
        "vertex_visits": 0.05,
        "formula": 0.1,
        "wedges": 0.02,
        "compared": 0.1,
        "grouped_rows": 3,
    }
    steps = [node.priced for node in topological(plan._root)]
    return max(amount * cheap.get(name, 1.0) for priced in steps for name, amount in priced.terms.items())


def _terms(node: PlanNode) -> tuple[str, Terms]:
    return node.priced.step.method.key, {name: rounded(amount) for name, amount in node.priced.terms.items()}


def local_steps(
    graphs: Graphs, plans: list[Plan], random: np.random.Generator, seen: set[object]
) -> Iterator[Observation]:
    """Each step by itself. What the plans have in common is run once, and `seen` steps are not reported again."""
    done: dict[object, tuple[Dataset, bool]] = {}
    for plan in plans:
        keys: dict[PlanNode, object] = {}
        with LocalEngine() as engine:
            for node in topological(plan._root):
                method, terms = _terms(node)
                identity = graphs.shape, method, tuple(terms.items())
                key = keys[node] = identity, node.priced.step.note, tuple(keys[child] for child in node.inputs)
                if key in done:
                    continue
                inputs = [done[keys[child]][0] for child in node.inputs]
                step = partial(run_step, engine, node, inputs)
                timing, result = timed(step)
                rows = sorted([node.priced.rows, sum(table.num_rows for table in tables_of(result))])
                done[key] = result, rows[1] <= max(_FEW_ROWS, _MISJUDGED * rows[0])
                if identity not in seen and done[key][1] and all(done[keys[child]][1] for child in node.inputs):
                    seen.add(identity)
                    weigh = max(rows[1], terms.get("task_rows", 0)) >= _WORTH_WEIGHING_ROWS and random.random() < 0.6
                    seconds = _fastest(step, timing)
                    used = _peak_growth(step) if weigh else None
                    yield Observation(str(graphs.shape), [(method, terms)], rounded(seconds), used)


def _fastest(action: Callable[[], object], timing: Timing) -> float:
    """Noise only ever adds time. So a short step is run again, and so is one that the machine's host disturbed."""
    repeats = sum(timing.seconds < bound for bound in _REPEATED_BELOW_SECONDS)
    for attempt in range(max(repeats, 2)):
        if attempt < repeats or timing.disturbed:
            timing = min(timing, timed(action)[0])
    return timing.seconds


def _peak_growth(action: Callable[[], object]) -> float:
    """How far the process's resident memory rises during the action."""
    # Or the reuse of freed memory would not show as growth.
    machine.release_free_memory()
    process, finished = psutil.Process(), threading.Event()
    before = peak = process.memory_info().rss

    def watch() -> None:
        nonlocal peak
        while not finished.wait(0.002):
            peak = max(peak, process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = action()
        peak = max(peak, process.memory_info().rss)
        del result
    finally:
        finished.set()
        watcher.join()
    return rounded(peak - before)


def by_joins(query: TGraph, session: Any) -> list[Plan]:
    """The fully distributed plan, which a task too small for any snapshot forces."""
    try:
        plan = query.explain(False, session, "RG", only="vertices", memory=1)
    except LimitError:
        return []
    if not any(node.priced.step.method.distributed for node in topological(plan._root)):
        return []
    return [Plan(replace(plan._planning, options=replace(plan._planning.options, memory=None)), plan._root)]


def whole_plan(graphs: Graphs, plan: Plan) -> Observation:
    seconds = timed(plan.execute)[0].seconds
    return Observation(str(graphs.shape), [_terms(node) for node in topological(plan._root)], rounded(seconds))
