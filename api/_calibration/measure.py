"""Timing plans, good and bad, on the generated graphs."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import psutil

from evograph._calibration.clock import Timing, timed
from evograph._calibration.truth import CountingEngine, Outcome, outcome, outcomes
from evograph._calibration.workload import Graphs
from evograph._graph import TGraph
from evograph._plan import Plan
from evograph.algebra.errors import LimitError
from evograph.algebra.logical import Node, topological
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation
from evograph.cost_model.runs import Observation, rounded
from evograph.engines import jit, machine
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import BY_GRID, BY_SOURCE, INDEXED, REPRESENTATIONS, State
from evograph.physical_ops.method import Step, Task
from evograph.physical_ops.work import TASK_BYTES_PER_ROW, Sizes, Terms
from evograph.planner.physical import PlanNode, signature
from evograph.planner.search import search
from evograph.planner.space import Space
from evograph.planner.steps import run_step

# About how many rows' worth of time a unit of these terms is.
_AS_ROWS = {
    "edge_visits": 0.03,
    "vertex_visits": 0.05,
    "formula": 0.1,
    "wedges": 0.02,
    "compared": 0.1,
    "grouped_rows": 3,
}
_ROW_TERMS = ("edge_rows", "vertex_rows", "joined_rows")
# A plan is left after a step with so many times the work that was expected.
_FAR_TOO_MUCH = 10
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
    rivals = [rival for plan in plans[: len(REPRESENTATIONS)] for rival in other_form(plan)]
    plans += regrouping(plans[-1], int(random.integers(2))) if plans else []
    return [plan for plan in measurable([*plans, *rivals]) if _work(plan) <= most_work]


def measurable(plans: Iterable[Plan]) -> list[Plan]:
    """Each once, and none that runs in parts."""
    distinct = {signature(plan._root): plan for plan in plans}
    return [plan for plan in distinct.values() if not plan._planning.space.in_parts]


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


class _Avoiding(Space):
    """Where a representation has several methods for an operator, those of one plan are not used."""

    def __init__(self, plan: Plan) -> None:
        like, self._avoided = plan._planning.space, {node.priced.step.method for node in topological(plan._root)}
        forced = plan._planning.options.representation
        super().__init__(like.root, like.wanted, like.estimates, like.target, forced, prune=True)

    def offers(self, node: Node, states: tuple[State, ...]) -> list[Step[Any]]:
        offered = super().offers(node, states)
        return [step for step in offered if step.method not in self._avoided] or offered


def other_form(plan: Plan) -> list[Plan]:
    """For a plan in a forced representation: each operator's other method there, such as an incremental one."""
    if plan._planning.options.representation is None:
        return []
    try:
        [root] = search(_Avoiding(plan))
    except LimitError:
        return []
    return [] if signature(root) == signature(plan._root) else [Plan(plan._planning, root)]


def _work(plan: Plan) -> float:
    return max(_work_of(node.priced.terms) for node in topological(plan._root))


def _work_of(terms: Terms) -> float:
    return max(amount * _AS_ROWS.get(name, 1.0) for name, amount in terms.items())


def _step(node: PlanNode, terms: Terms) -> tuple[str, Terms]:
    return node.priced.step.method.key, {name: rounded(amount) for name, amount in terms.items()}


def local_steps(graph: str, plans: list[Plan], random: np.random.Generator, seen: set[object]) -> Iterator[Observation]:
    """Each step by itself, with the work that it truly had.

    What the plans have in common is run once, and `seen` steps are not reported again.
    """
    done: dict[object, Outcome] = {}
    for plan in plans:
        keys = dict[PlanNode, object]()
        with CountingEngine() as engine:
            for node in topological(plan._root):
                method, terms = _step(node, node.priced.terms)
                identity = graph, method, tuple(terms.items())
                # Two slices of one source have equal terms.
                details = node.priced.step.node.detail, node.priced.step.note
                key = keys[node] = identity, details, tuple(keys[child] for child in node.inputs)
                if key in done:
                    continue
                inputs, engine.joined = [done[keys[child]] for child in node.inputs], []
                step = partial(run_step, engine, node, [each.data for each in inputs])
                compiled, (timing, result) = jit.activity(), timed(step)
                true = done[key] = outcome(node, result, engine.joined, inputs, machine.cores())
                if identity not in seen:
                    seen.add(identity)
                    rows = max(sum(true.rows.values()), *(true.terms.get(name, 0) for name in _ROW_TERMS))
                    used = peak_growth(step) if rows >= _WORTH_WEIGHING_ROWS and random.random() < 0.35 else None
                    seconds = rounded(_fastest(step, timing if jit.activity() == compiled else timed(step)[0]))
                    yield Observation(graph, [_step(node, true.terms)], seconds, used)
                if _work_of(true.terms) > _FAR_TOO_MUCH * max(_WORTH_WEIGHING_ROWS, _work(plan)):
                    break


def _fastest(action: Callable[[], object], timing: Timing) -> float:
    """Noise only ever adds time. So a short step is run again, and so is one that the machine's host disturbed."""
    repeats = sum(timing.seconds < bound for bound in _REPEATED_BELOW_SECONDS)
    for attempt in range(max(repeats, 2)):
        if attempt < repeats or timing.disturbed:
            timing = min(timing, timed(action)[0])
    return timing.seconds


def peak_growth(action: Callable[[], object]) -> float:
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


class _Dividing(Space):
    """A snapshot is spread over tasks wherever it can be, as if it filled so many, and by preference in one way."""

    def __init__(self, like: Space, distribution: int, tasks: float) -> None:
        self._distribution, self._tasks = distribution, tasks
        super().__init__(
            like.root, like.wanted, like.estimates, replace(like.target, task_memory=math.inf), "RG", prune=True
        )

    def _divides(self, node: Node) -> bool:
        return True

    def sizes(self, step: Step[Any]) -> Sizes:
        sizes = super().sizes(step)
        largest = sum(graph.size.of(r).largest_snapshot for graph in sizes.inputs[:1] for r in RELATIONS)
        return sizes._replace(task_memory=largest * TASK_BYTES_PER_ROW / self._tasks)

    def offers(self, node: Node, states: tuple[State, ...]) -> list[Step[Any]]:
        spreading = [method for method in catalog.methods(node) if method.distributed]
        task = Task(node, self.needs[node].computes, ())
        chosen = [method for method in spreading if method.wants(task).get(EDGES) == self._distribution] or spreading
        return [step for step in super().offers(node, states) if not chosen or step.method in chosen]


def divided(query: TGraph, session: Any, tasks: float = 4) -> list[Plan]:
    """The plans that spread the query's snapshots over tasks, in one dimension and in two. Most queries have none."""
    like = query.explain(False, session, "RG", only="vertices")._planning
    if not any(method.distributed for node in topological(like.space.root) for method in catalog.methods(node)):
        return []
    spaces = [_Dividing(like.space, each, tasks) for each in (BY_SOURCE, BY_GRID)]
    return measurable(Plan(replace(like, space=space), search(space)[0]) for space in spaces)


def whole_plan(graphs: Graphs, plan: Plan) -> Observation:
    planning = replace(plan._planning, options=replace(plan._planning.options, adaptive=False))
    seconds = timed(Plan(planning, plan._root).execute)[0].seconds
    steps = [_step(node, each.terms) for node, each in outcomes(plan._root, plan._planning.space).items()]
    return Observation(str(graphs.shape), steps, rounded(seconds))
