"""Running one graph's plans in a process of its own, which can be killed when a plan overruns."""

import os
from collections import defaultdict
from dataclasses import dataclass

from numba.core import event

from evograph._calibration.clock import timed
from evograph._cli.query import apply_query
from evograph.algebra.logical import topological
from evograph.planner.physical import signature
from experiments.harness import policies, workload

KEY_FIELDS = ("engine", "graph", "part", "text", "plan")
_SPARE_RUNS = 1
_PLANNINGS = 3
_FAR = 3
_COMPILE_LIMIT = 600


@dataclass(frozen=True)
class Settings:
    engine: str
    queries: dict[str, str] | None
    only_queries: tuple[str, ...]
    alternatives: int
    repeats: int
    time_limit: float
    paper_graphs: tuple[str, ...]


def plan_name(plan) -> str:
    return " ".join(f"{method}[{note}]" if note else method for method, note in signature(plan._root))


def _cases(name, graph, settings):
    """For each query: what identifies it, its chosen plan, and its candidates by label."""
    queries = settings.queries or workload.standard_queries(graph)
    for label, text in queries.items():
        if not settings.only_queries or label in settings.only_queries:
            query = apply_query(graph, text)
            planning = min(
                query.explain(engine=settings.engine, only="vertices")._planning.seconds for _ in range(_PLANNINGS)
            )
            alternatives = query.plans(settings.alternatives, settings.engine, only="vertices")
            others = {f"alternative {rank}": plan for rank, plan in enumerate(alternatives[1:], 1)}
            case = {"part": "optimizer", "query": label, "text": text, "planning": planning}
            yield case, {**policies.choices(alternatives[0]), **others}
    if name in settings.paper_graphs:
        for experiment, points in workload.paper_experiments(graph).items():
            for value, text in points.items():
                # Without rewrites, so that a slice is an operator and not part of the scan.
                plans = {
                    layout: apply_query(graph, text).explain(
                        False, settings.engine, layout, not experiment.startswith("slice")
                    )
                    for layout in policies.REPRESENTATIONS
                }
                last = {
                    layout: [n for n in topological(plan._root) if not n.priced.step.phase][-1]
                    for layout, plan in plans.items()
                }
                own = {
                    layout: plan
                    for layout, plan in plans.items()
                    if last[layout].priced.step.state.representation == layout
                }
                yield {"part": "paper", "query": experiment, "value": value, "text": text}, own
        text = "window(6).connected_components()"
        chosen = apply_query(graph, text).explain(engine=settings.engine)
        yield {"part": "switching", "query": text, "text": text}, policies.switching(chosen)


def work(name: str, settings: Settings, earlier: list[dict], pipe) -> None:
    """Sends ("start", record, limit) before each run, and ("end", record, None) after it."""
    os.setsid()
    graph, done = workload.open_graph(name), defaultdict(list)
    for record in earlier:
        done[key_of(record)].append(record)
    if settings.engine == "spark":
        graph.slice(None, None).window("lifetime").connected_components().execute("spark")
    for case, plans in _cases(name, graph, settings):
        labels = defaultdict(list)
        for label, plan in plans.items():
            labels[plan_name(plan)].append(label)
        entrants = []
        for plan_text, own in labels.items():
            plan = plans[own[0]]
            record = {"graph": name, "engine": settings.engine, **case, "plan": plan_text, "labels": own}
            record["predicted"] = plan.predicted_seconds
            entrants.append((plan, record, done[key_of(record)]))
        _race(entrants, settings, pipe)


def _race(entrants, settings: Settings, pipe) -> None:
    """The plans take turns, so that a slow spell of the machine falls on all alike."""
    warm = False
    for _ in range(settings.repeats + _SPARE_RUNS):
        for plan, record, runs in entrants:
            fastest = min((run["seconds"] for _, _, each in entrants for run in each), default=settings.time_limit)
            if needs_another(runs, settings.repeats, fastest):
                runs.append(_run(plan, record, settings, fastest, pipe, is_first=not runs, warm=warm))
                warm = True


class _Compilations(event.Listener):
    """Lifts a run's time limit while Numba compiles. A kernel that is cut off is not stored, so it would never run."""

    def __init__(self, set_limit, limit: float) -> None:
        self._set_limit, self._limit = set_limit, limit
        self._depth = self.count = 0

    def on_start(self, _) -> None:
        self._depth += 1
        self.count += 1
        self._set_limit(_COMPILE_LIMIT)

    def on_end(self, _) -> None:
        self._depth -= 1
        if not self._depth:
            self._set_limit(self._limit)


def timed_without_compiling(execute, set_limit, limit: float):
    """The timing of the first run that compiled nothing."""
    while True:
        set_limit(limit)
        with event.install_listener("numba:compile", _Compilations(set_limit, limit)) as compilations:
            timing, _ = timed(execute)
        if not compilations.count:
            return timing


def _run(plan, record, settings, fastest, pipe, *, is_first, warm) -> dict:
    # A plan that is far behind has lost; waiting for it would only slow the harness down.
    limit = min(settings.time_limit, max(settings.time_limit / 5, 10 * fastest))
    unfinished = {**record, "seconds": None}
    # Whichever plan runs first would pay for loading the kernels and getting the memory that all use.
    for _ in range(1 if warm else 2):
        timing = timed_without_compiling(plan.execute, lambda seconds: pipe.send(("start", unfinished, seconds)), limit)
    record = {**record, **timing._asdict(), "disturbed": timing.disturbed}
    if is_first and policies.CHOSEN in record["labels"] and settings.engine == "local":
        pipe.send(("start", record, limit))
        record["rows"] = [[node.priced.rows, seen.rows] for node, seen in plan._analyzed()._measured.items()]
    pipe.send(("end", record, None))
    return record


def needs_another(runs: list[dict], repeats: int, fastest: float) -> bool:
    """Not if the plan is far behind. A run that the machine's host disturbed may be made up for."""
    # One run that is far slower than predicted proves nothing: it may have compiled a kernel.
    doubtful = len(runs) == 1 and runs[0]["seconds"] > _FAR * runs[0]["predicted"]
    if runs and not doubtful and min(run["seconds"] for run in runs) > max(0.5, _FAR * fastest):
        return False
    quiet = sum(not run.get("disturbed") for run in runs)
    return quiet < repeats and len(runs) < repeats + _SPARE_RUNS and not any("unfinished" in run for run in runs)


def key_of(record) -> tuple:
    return tuple(record[field] for field in KEY_FIELDS)
