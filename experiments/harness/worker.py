"""Running one graph's plans in a process of its own, which can be killed when a plan overruns."""

import itertools
import os
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

from numba.core import event

import evograph as eg
from evograph._calibration.clock import timed
from evograph._calibration.measure import peak_growth
from evograph._calibration.truth import outcomes
from evograph._cli.query import apply_query
from evograph.algebra.logical import topological
from evograph.engines import jit, kept
from evograph.planner.physical import signature
from experiments.harness import policies, random_workload, workload

KEY_FIELDS = ("engine", "graph", "part", "text", "plan")
# In place of a plan: the run that counts a query's rows, and the end of its runs.
PROBE, FINISHED = "probe", "finished"
# A query that is quicker than this cannot be timed well enough to judge a choice.
LONG_ENOUGH = 0.1
_SPARE_RUNS = 1
# A plan that is predicted to take this many times its limit counts as stopped, without being started.
_HOPELESS = 8
_PLANNINGS = 3
# So many times the fastest plan's time ends a plan's race after one run, or after two.
_FAR, _BEHIND = 3, 1.5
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
    random_queries: int = 0
    seed: int = 0


def plan_name(plan) -> str:
    return " ".join(f"{method}[{note}]" if note else method for method, note in signature(plan._root))


def _queries(name, graph, settings) -> dict[str, str]:
    if settings.random_queries:
        return random_workload.queries(graph, workload.Axis(graph), name, settings.seed, settings.random_queries)
    queries = settings.queries or workload.standard_queries(graph)
    return {label: text for label, text in queries.items() if label in (settings.only_queries or [label])}


def _optimizer_cases(name, graph, settings, earlier, pipe):
    """For each query: what identifies it, and its candidates by label."""
    for label, text in _queries(name, graph, settings).items():
        own = [record for record in earlier if (record["graph"], record["text"]) == (name, text)]
        if any(record["plan"] == FINISHED for record in own):
            continue
        case = {"graph": name, "engine": settings.engine, "part": "optimizer", "query": label, "text": text}
        outcome = {"plan": FINISHED, "labels": [], "seconds": 0.0}
        try:
            query, only = (
                apply_query(graph, text),
                random_workload.only(text) if settings.random_queries else "vertices",
            )
            plans = [query.explain(engine=settings.engine, only=only) for _ in range(_PLANNINGS)]
            planning = min(plan._planning.seconds for plan in plans)
            case |= {"planning": planning, "operators": random_workload.operators(text)}
            if plans[0].predicted_seconds > _FAR * settings.time_limit:
                outcome["fate"] = "predicted to pass the time limit"
            elif (probe := next((r for r in own if r["plan"] == PROBE), None)) and "unfinished" in probe:
                outcome["fate"] = "passed the time limit"
            elif settings.random_queries and not probe and _is_quick(plans[0], case, settings, pipe):
                outcome["fate"] = "too quick to time"
            else:
                yield from _probed(case, query.plans(settings.alternatives, settings.engine, only=only), settings, pipe)
        except eg.LimitError:
            outcome["fate"] = "refused"
        except eg.DataError:
            outcome["fate"] = "invalid for the data"
        pipe.send(("end", case | outcome, None))


def _limited(action, case, settings, pipe):
    """A run before the race. If it passes the limit, so has the query."""
    record = {**case, "plan": PROBE, "labels": [], "seconds": None}
    return without_compiling(action, lambda seconds: pipe.send(("start", record, seconds)), 2 * settings.time_limit)


def _is_quick(plan, case, settings, pipe) -> bool:
    return plan.engine == "local" and _limited(plan.execute, case, settings, pipe)[0].seconds < LONG_ENOUGH


def _probed(case, cheapest, settings, pipe):
    """One run tells whether the plan changes on the way and what memory it takes, and another the true rows.

    The first hands freed memory back, and getting that again would slow whichever plan came next in the race.
    """
    chosen, *others = cheapest
    record, nodes = {**case, "plan": PROBE, "labels": []}, topological(chosen._root)
    limited = partial(_limited, case=case, settings=settings, pipe=pipe)
    runs = []
    used = limited(lambda: peak_growth(lambda: runs.append(chosen._run(measuring=False)[1].replans)))[1]
    counted = limited(lambda: outcomes(chosen._root, chosen._planning.space))[1]
    rows = [[node.priced.rows, sum(counted[node].rows.values())] for node in nodes]
    memory = {"peak": [chosen.to_dict()["predicted_peak_bytes"], used]} if settings.engine == "local" else {}
    pipe.send(("end", {**record, "seconds": 0.0, "rows": rows, "replans": len(runs[-1]), **memory}, None))
    plans = policies.choices(chosen)
    plans |= {f"alternative {rank}": plan for rank, plan in enumerate(others, 1)}
    yield case | {"changes course": bool(runs[-1])}, plans


def _paper_cases(name, graph, settings):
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


@kept.switched_off()
def work(name: str, settings: Settings, earlier: list[dict], pipe) -> None:
    """Sends ("start", record, limit) before each run, and ("end", record, None) after it."""
    os.setsid()
    graph, done = workload.open_graph(name), defaultdict(list)
    for record in earlier:
        done[key_of(record)].append(record)
    if settings.engine == "spark":
        graph.slice(None, None).window("lifetime").connected_components().execute("spark")
    cases = _optimizer_cases(name, graph, settings, earlier, pipe), _paper_cases(name, graph, settings)
    for case, plans in itertools.chain(*cases):
        labels = defaultdict(list)
        for label, plan in plans.items():
            replans = label in (policies.CHOSEN, policies.AGAIN) and case["changes course"]
            labels[plan_name(plan) + ", then planning again" * replans + ", again" * (label == policies.AGAIN)].append(
                label
            )
        entrants = []
        for plan_text, own in labels.items():
            plan = plans[own[0]]
            record = {"graph": name, "engine": settings.engine, **case, "plan": plan_text, "labels": own}
            record["predicted"] = plan.predicted_seconds
            entrants.append((plan, record, done[key_of(record)]))
        _race(entrants, settings, pipe)


def _race(entrants, settings: Settings, pipe) -> None:
    """The plans take turns, there and back, so that a slow spell of the machine falls on all alike."""
    warm = "changes course" in entrants[0][1]
    for turn in range(min(len(runs) for _, _, runs in entrants), settings.repeats + _SPARE_RUNS):
        for plan, record, runs in entrants[:: -1 if turn % 2 else 1]:
            fastest = min((run["seconds"] for _, _, each in entrants for run in each), default=settings.time_limit)
            if needs_another(runs, settings.repeats, fastest):
                runs.append(_run(plan, record, settings, fastest, pipe, warm=warm))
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


def without_compiling(execute, set_limit, limit: float):
    """The timing and the result of the first run that compiled nothing."""
    jit.compile_from_now_on()
    while True:
        set_limit(limit)
        with event.install_listener("numba:compile", _Compilations(set_limit, limit)) as compilations:
            outcome = timed(execute)
        if not compilations.count:
            return outcome


def _run(plan, record, settings, fastest, pipe, *, warm) -> dict:
    # A plan that is far behind has lost; waiting for it would only slow the harness down.
    limit = min(settings.time_limit, max(settings.time_limit / 10, 6 * fastest))
    unfinished = {**record, "seconds": None}
    if record["predicted"] > _HOPELESS * limit and policies.CHOSEN not in record["labels"]:
        record = {**record, "seconds": limit, "unfinished": True, "untried": True}
    else:
        # Whichever plan runs first would pay for loading the kernels and getting the memory that all use.
        for _ in range(1 if warm else 2):
            timing = without_compiling(plan.execute, lambda seconds: pipe.send(("start", unfinished, seconds)), limit)[
                0
            ]
        record = {**record, **timing._asdict(), "disturbed": timing.disturbed}
    pipe.send(("end", record, None))
    return record


def needs_another(runs: list[dict], repeats: int, fastest: float) -> bool:
    """Not if the plan is far behind. A run that the machine's host disturbed may be made up for."""
    quiet, least = sum(not run.get("disturbed") for run in runs), min((run["seconds"] for run in runs), default=0)
    # One run that is far slower than predicted proves nothing: it may have compiled a kernel.
    doubtful = len(runs) == 1 and least > _FAR * runs[0]["predicted"]
    if (not doubtful and least > max(0.5, _FAR * fastest)) or (quiet > 1 and least > _BEHIND * fastest):
        return False
    return quiet < repeats and len(runs) < repeats + _SPARE_RUNS and not any("unfinished" in run for run in runs)


def key_of(record) -> tuple:
    return tuple(record[field] for field in KEY_FIELDS)
