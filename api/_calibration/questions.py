"""The questions whose answer is a table that a cost model is trained on, and the timing of their steps."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import evograph as eg
from evograph._calibration.clock import timed
from evograph._calibration.measure import peak_growth
from evograph._calibration.workload import Shape
from evograph._plan import Plan
from evograph._rows import Rows
from evograph.algebra.errors import LimitError
from evograph.algebra.logical import topological
from evograph.algebra.operators.events import Listing, OfEvents
from evograph.algebra.operators.matches import Match
from evograph.cost_model.runs import Observation, rounded
from evograph.engines.local import LocalEngine
from evograph.physical_ops.dataset import Dataset
from evograph.planner.physical import PlanNode
from evograph.planner.steps import run_step

_PATH, _CYCLE = "(a)-[x]->(b)-[y]->(c)", "(a)-[x]->(b)-[y]->(c)-[z]->(a)"
_FAN_IN = "(a)-[x]->(d); (b)-[y]->(d); (c)-[z]->(d)"
_IN_ORDER = "x.time < y.time AND y.time < z.time"
_WEIGHED_ROWS = 100_000


def questions(shape: Shape, random: np.random.Generator) -> list[Rows]:
    """Of the shape's edges as events, straight from the source or after a filter, and of its periods."""
    table = replace(shape, ticks=shape.ticks * 100).table().drop_columns(["end"])
    events = eg.read_edges(table, time="start", key=True, directed=shape.directed)
    lasting = eg.read_edges(shape.table(), key=True, directed=shape.directed)
    # The end of a random edge is a busy vertex more often than not.
    hub, some = table["src"][0].as_py(), table["dst"][:20]
    found = []
    for graph in (events, events.filter_edges("w < 90")):
        within = int(shape.ticks * 100 * random.choice([0.003, 0.03, 0.2])) + 1
        found += [
            graph.match(_CYCLE, _IN_ORDER, within=within)._counted(),
            graph.match(_PATH, "x.time < y.time", within=within // 4),
            graph.match(_PATH, "x.w = y.w", within=within),
            graph.match(_FAN_IN, f"{_IN_ORDER} AND x.w < 9 AND y.w < 9 AND z.w < 9", within=within)._counted(),
            graph.match(_CYCLE, f"b.id = {hub!r}", within=within),
            graph.journeys(hub, within=within),
            graph.journeys(hub, some, max_hops=4, within=within),
            graph.journeys(None, some, max_wait=within // 2)._counted(),
            graph.journeys(some, closed=True, max_hops=4, within=within),
            graph.journeys(closed=True, within=within // 2, step="next.w <= this.w"),
            graph.motifs(within, per_vertex=bool(random.integers(2))),
        ]
    return [*found, lasting.match(_CYCLE), lasting.match(_PATH, "x.w < 20"), lasting.match(_PATH)._counted()]


def plans_by_method(question: Rows, engine: Any = "local") -> list[Plan]:
    """The cheapest plan for each method of the question's own operator."""
    plans = question.plans(12, engine)[::-1]
    if isinstance(_asking(plans[0]).priced.step.node, Match):
        with suppress(LimitError):
            plans = [*question.plans(6, engine, "RG")[::-1], *plans]
    return list({_asking(plan).priced.step.method: plan for plan in plans}.values())


def _asking(plan: Plan) -> PlanNode:
    return next(node for node in topological(plan._root) if isinstance(node.priced.step.node, Listing | OfEvents))


def question_steps(shape: Shape, random: np.random.Generator, most_work: float) -> Iterator[Observation]:
    """Their work is as the planner sampled it, since a search keeps no counts of its own."""
    for plan in (plan for question in questions(shape, random) for plan in plans_by_method(question)):
        asking, results = _asking(plan), dict[PlanNode, Dataset]()
        if max(amount for node in topological(asking) for amount in node.priced.terms.values()) > most_work:
            continue
        with LocalEngine() as engine:
            for node in topological(asking):
                step = partial(run_step, engine, node, [results[child] for child in node.inputs])
                first, results[node] = timed(step)
            seconds = min(first, timed(step)[0]).seconds
            used = peak_growth(step) if shape.edges >= _WEIGHED_ROWS and random.random() < 0.35 else None
        terms = {name: rounded(amount) for name, amount in asking.priced.terms.items()}
        yield Observation(f"{shape}, questions", [(asking.priced.step.method.key, terms)], rounded(seconds), used)
