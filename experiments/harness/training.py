"""Add measured steps from the development set to the runs behind the local cost model.

Generated graphs have few triangles and no communities, and PageRank settles quickly on them. Real ones differ.
"""

import argparse
import contextlib
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import evograph as eg
from evograph._calibration import measure
from evograph._cli.query import apply_query
from evograph.cost_model.runs import Runs
from evograph.engines import jit, kept
from experiments.harness import policies, random_workload, workload

# The predicted seconds of the queries that are worth measuring, and how many times as long their other plans may be.
_SHORTEST, _LONGEST, _SLOWER = 0.06, 1.5, 2.5
_QUERIES = 60


def _plans(query, only) -> list:
    """The chosen plan, and the best of each representation in both forms of its analytics."""
    found = [chosen := query.explain(engine="local", only=only)]
    if not _SHORTEST < chosen.predicted_seconds < _LONGEST:
        return []
    for representation in policies.REPRESENTATIONS:
        with contextlib.suppress(eg.LimitError):
            found += query.plans(1, "local", representation, only=only)
    found += [other for plan in found for other in measure.other_form(plan)]
    return measure.measurable(plan for plan in found if plan.predicted_seconds < _SLOWER * chosen.predicted_seconds)


def observations(name: str, seed: int, seconds: float):
    graph, random, seen = workload.open_graph(name), np.random.default_rng(seed), set()
    deadline = time.monotonic() + seconds
    for text in random_workload.queries(graph, workload.Axis(graph), name, seed, _QUERIES).values():
        with contextlib.suppress(eg.DataError, eg.LimitError):
            plans = _plans(apply_query(graph, text), random_workload.only(text))
            yield from measure.local_steps(name, plans, random, seen)
        if time.monotonic() > deadline:
            return


@kept.switched_off()
def main(argv=None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.harness.training", description=__doc__)
    parser.add_argument("runs", type=Path, help="the runs-local.jsonl to add to")
    parser.add_argument("--seeds", type=int, nargs="+", default=[41, 42], help="of the queries, ticks and lives")
    parser.add_argument("--seconds", type=float, default=45, help="for each graph and seed")
    arguments = parser.parse_args(argv)
    known = Runs.read(arguments.runs)
    jit.compile_from_now_on()
    names = [(name, seed) for seed in arguments.seeds for name in random_workload.graphs("development", seed)]
    added = [seen for each in names for seen in observations(*each, arguments.seconds)]
    replace(known, observations=[*known.observations, *added]).write(arguments.runs)


if __name__ == "__main__":
    main()
