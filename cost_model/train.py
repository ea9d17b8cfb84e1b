"""Fitting a cost model to measured runs. Only training imports scikit-learn.

A prediction is linear in the amounts of work, with positive weights, so it never falls as the input
grows and carries on in a straight line beyond the largest training graph.

`python -m evograph.cost_model.train FOLDER` rebuilds the models in a folder from the runs there.
"""

import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from evograph.cost_model.model import LEAST_SECONDS, POOLED, CostModel, Weights
from evograph.cost_model.regression import Key, fit
from evograph.cost_model.runs import Observation, Runs, rounded
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import INDEXED
from evograph.physical_ops.work import Terms
from evograph.storage.writing import write_file

# Errors are relative, except below these amounts, where noise would dominate.
_SECONDS_FLOOR, _BYTES_FLOOR = 0.004, 8e6
# A joined row has a key and two bounds.
_LEAST_BYTES = {"joined_rows": 24.0}
# A method that was measured for less than this is taken to be slower or faster as the others are.
_TELLING_SECONDS = 0.2
# The amounts for which Spark has costs of its own, and which cost each one is.
_ROWS = ("vertex_rows", "edge_rows", "joined_rows", "state_rows", "output_rows", "unpacked_rows", "clipped_rows")
_COST_OF = {
    **dict.fromkeys(_ROWS, "rows"),
    "fixed": "steps",
    "relations": "jobs",
    "queries": "queries",
    "rounds": "rounds",
    "mirrors": "mirrors",
    "rows_memory": "shipped rows",
}
_KERNELS = "kernels"


def train(runs: Runs, description: str, local: CostModel | None = None) -> CostModel:
    """Spark runs the local engine's kernels, so its model builds on the `local` one."""
    if local is not None:
        return CostModel(runs.engine, description, _from_whole_plans(runs.observations, local), local.bytes)
    timed = [(*seen.steps[0], seen.seconds) for seen in runs.observations]
    seconds = _from_steps(timed, _SECONDS_FLOOR, LEAST_SECONDS, _spells(runs.observations))
    return CostModel(runs.engine, description, seconds, _memory(runs.observations))


def _spells(observations: Sequence[Observation]) -> list[str]:
    """A calibration measures one graph after another, each within a minute or two."""
    return [seen.graph for seen in observations]


def _memory(observations: Sequence[Observation]) -> Weights:
    weighed = []
    for seen in observations:
        [(method, terms)] = seen.steps
        if seen.bytes is not None:
            holding = terms.keys() - catalog.by_key(method).time_only
            weighed.append((method, {name: terms[name] for name in sorted(holding)}, seen.bytes))
    if not weighed:
        return {}
    weights = dict(_from_steps(weighed, _BYTES_FLOOR, _LEAST_BYTES))
    for method in {seen.steps[0][0] for seen in observations}:
        # Or they would get the pooled weight, from methods in which they do hold memory.
        free = dict.fromkeys(catalog.by_key(method).time_only & weights[POOLED].keys(), 0.0)
        weights[method] = {**weights.get(method, {}), **free}
    return weights


def _from_steps(
    measured: Sequence[tuple[str, Terms, float]], floor: float, least: Terms, spells: Sequence[str] = ()
) -> Weights:
    keyed = [({(method, name): x for name, x in terms.items()}, amount) for method, terms, amount in measured]
    fitted, weights = fit(keyed, floor, least, spells=spells), defaultdict[str, Terms](dict)
    for method, term in {key for amounts, _ in keyed for key in amounts}:
        for each in (method, POOLED):
            weights[each][term] = rounded(fitted.weight(each, term))
    return dict(weights)


def with_larger_runs(measured: Runs, known: Runs, model: CostModel) -> Runs:
    """`measured`, and the `known` steps that are larger, each scaled by how much slower its method is here.

    A few minutes measure only small graphs, and those do not show what large ones cost. `model` is fitted to `known`.
    """
    taken, expected, largest = (defaultdict[str, float](float) for _ in range(3))
    for seen in measured.observations:
        [(method, terms)] = seen.steps
        seconds = model.predict_seconds(method, terms)
        taken[method], expected[method] = taken[method] + seen.seconds, expected[method] + seconds
        largest[method] = max(largest[method], seconds)
    overall, larger = sum(taken.values()) / sum(expected.values()), []
    for seen in known.observations:
        [(method, terms)] = seen.steps
        if model.predict_seconds(method, terms) > largest[method]:
            slower = (taken[method] + overall * _TELLING_SECONDS) / (expected[method] + _TELLING_SECONDS)
            larger.append(replace(seen, seconds=seen.seconds * slower))
    return replace(measured, observations=[*measured.observations, *larger])


def _from_whole_plans(observations: Sequence[Observation], local: CostModel) -> Weights:
    """A method's weights are a multiple of its local ones, plus Spark's own costs for its kind of work."""
    measured = []
    for seen in observations:
        amounts: dict[Key, float] = defaultdict(float)
        for method, terms in seen.steps:
            amounts[_slowed_as(method), _KERNELS] += local.predict_seconds(method, terms)
            for term in sorted(terms.keys() & _COST_OF):
                amounts[method, _COST_OF[term]] += terms[term]
        measured.append((amounts, seen.seconds))
    # The kernels cannot be faster under Spark than alone.
    fitted, weights = fit(measured, _SECONDS_FLOOR, {_KERNELS: 1.0}, spells=_spells(observations)), {}
    for method in {*local.seconds, *(method for seen in observations for method, _ in seen.steps)}:
        base = {**local.seconds[POOLED], **local.seconds.get(method, {})}
        slower = fitted.weight(_slowed_as(method), _KERNELS)
        own = {term: fitted.weight(method, cost) for term, cost in _COST_OF.items()}
        weights[method] = {term: rounded(slower * base.get(term, 0.0) + own.get(term, 0.0)) for term in {*base, *own}}
    return weights


def _slowed_as(key: str) -> str:
    """Spark's runs are few, so two factors for the same work would differ by their noise."""
    method = None if key == POOLED else catalog.by_key(key)
    return f"VE.{method.name}" if method and method.as_in_ve and method.representation in INDEXED else key


def rebuild(folder: Path) -> dict[str, CostModel]:
    models: dict[str, CostModel] = {}
    for engine in ("local", "spark"):
        if (path := folder / f"runs-{engine}.jsonl").exists():
            runs = Runs.read(path)
            models[engine] = train(runs, f"shipped, measured on {runs.machine}", models.get("local"))
    return models


if __name__ == "__main__":
    for name, model in rebuild(Path(sys.argv[1])).items():
        write_file(Path(sys.argv[1], f"model-{name}.json"), model.to_json())
