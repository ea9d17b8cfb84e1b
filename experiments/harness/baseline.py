"""The baseline: one table from operator to method, the same for every graph and query, and no statistics at all.

Conversions and coalesces come where the methods require them, and patterns are joined as they are written. It has the
rewrites that always pay, and none that needs an estimate.
`python -m experiments.harness.baseline` picks the table again, on the development set.
"""

import contextlib
import functools
import json
import math
from dataclasses import replace
from pathlib import Path

import evograph as eg
from evograph._cli.query import apply_query
from evograph.algebra.logical import topological
from evograph.algebra.operators.patterns import Matching
from evograph.cost_model.model import POOLED, CostModel
from evograph.physical_ops import catalog
from evograph.planner import choose, ideas
from evograph.planner.search import search
from evograph.planner.space import Space
from experiments.harness import random_workload, workload

PATH = Path(__file__).with_name("baseline.json")
_SEED, _QUERIES = 41, 30
# The predicted seconds of the queries that the harness would race, and the most that a plan of one counts for.
_SHORTEST, _LONGEST, _STOPPED = {"local": 0.05, "spark": 0.0}, 8.0, 30.0


class _ByTable(Space):
    """A search in which each operator has only the table's method, if that can run it, and all steps cost the same."""

    def __init__(self, like: Space, table: dict[str, str]) -> None:
        self._table = table
        model = CostModel(like.target.engine, "fewest steps", {POOLED: {"fixed": 1.0}}, {})
        target = replace(like.target, model=model, memory=math.inf, task_memory=math.inf)
        estimates = {node: _joined_as_written(node, known) for node, known in like.estimates.items()}
        super().__init__(like.root, like.wanted, estimates, target, None, prune=True)

    def representations(self, node):
        key = self._table.get(type(node).__name__)
        return [catalog.by_key(key).representation] if key else catalog.representations(node)[:1]

    def offers(self, node, states):
        steps = super().offers(node, states)
        return [step for step in steps if step.method.key == self._table.get(type(node).__name__)] or steps[:1]

    def terms(self, step, sizes):
        return {"fixed": 1.0}


def _joined_as_written(node, estimate):
    if not isinstance(node, Matching):
        return estimate
    pattern = node.pattern
    names = [each.name for each in (*pattern.edges, *pattern.vertices) if not pattern.is_bound(each.name)]
    return replace(estimate, matches=replace(estimate.matches, order=functools.reduce(lambda *pair: pair, names)))


def _without_costed_rewrites(chosen: eg.Plan) -> eg.Plan:
    planning, without = chosen._planning, frozenset(ideas.COSTED) - {ideas.MULTIWAY}
    if planning.options.overruled.without == without:
        return chosen
    options = replace(planning.options, overruled=ideas.Overruled(without=without), adaptive=False)
    planning = choose.plan(planning.query, options)
    return eg.Plan(planning, planning.best)


def plan(chosen: eg.Plan, table: dict[str, str] | None = None) -> eg.Plan:
    """The baseline's plan for the same query. It is never planned again."""
    chosen = _without_costed_rewrites(chosen)
    table = json.loads(PATH.read_text())[chosen.engine] if table is None else table
    root, space = search(_ByTable(chosen._planning.space, table))[0], chosen._planning.space
    # The run sizes its tasks and its watch on memory by these, as it does for any plan.
    for node in topological(root):
        step = node.priced.step
        node.priced.terms = space.terms(step, space.sizes(step))
        node.priced.seconds = space.target.model.predict_seconds(step.method.key, node.priced.terms)
    return eg.Plan(chosen._planning, root)


def best_table(plans: list[eg.Plan]) -> dict[str, str]:
    """The table with the least predicted time in all: each entry in turn gets its best method, until none changes."""
    users = {}
    for each in map(_without_costed_rewrites, plans):
        for node in topological(each._planning.space.root):
            users.setdefault(type(node).__name__, (catalog.methods(node), {}))[1][each] = None
    table, before = {name: methods[0].key for name, (methods, _) in sorted(users.items())}, None

    def total(name, key):
        return sum(min(_STOPPED, plan(each, table | {name: key}).predicted_seconds) for each in users[name][1])

    while table != before:
        before = dict(table)
        for name in table:
            keys = [method.key for method in users[name][0] if not method.distributed]
            table[name] = min(keys, key=functools.partial(total, name))
    return table


def _development_plans(engines):
    for name in random_workload.graphs("development", _SEED):
        graph = workload.open_graph(name)
        for text in random_workload.queries(graph, workload.Axis(graph), name, _SEED, _QUERIES).values():
            for engine in engines:
                with contextlib.suppress(eg.LimitError):
                    found = apply_query(graph, text).explain(engine=engine, only=random_workload.only(text))
                    if _SHORTEST[engine] < found.predicted_seconds < _LONGEST:
                        yield found


if __name__ == "__main__":
    every = list(_development_plans(_SHORTEST))
    tables = {engine: best_table([each for each in every if each.engine == engine]) for engine in _SHORTEST}
    PATH.write_text(json.dumps(tables, indent=1) + "\n")
