"""`evograph calibrate`: measure, fit, and keep the model for later plans.

`python -m evograph._calibration.calibrate ENGINE PATH` takes the longer measurements behind a shipped model.
"""

import datetime as dt
import itertools
import math
import platform
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from evograph._calibration import measure
from evograph._calibration.questions import question_steps
from evograph._calibration.workload import Graphs, Shape, long_shapes, shapes
from evograph.algebra.errors import DataError
from evograph.cost_model import model
from evograph.cost_model.runs import Observation, Runs
from evograph.cost_model.train import train, with_larger_runs
from evograph.engines import jit, kept, machine, spark_session
from evograph.storage.writing import write_file


@dataclass(frozen=True)
class Effort:
    graphs: int
    smallest: int
    largest: int
    # Plans with a step that handles more rows than this are left out.
    most_rows: float
    # The queries that are drawn for each graph.
    queries: int
    # Graphs of very many snapshots, beside the others.
    long_graphs: int = 0


QUICK = {"local": Effort(11, 5_000, 500_000, 4e6, 18, 1), "spark": Effort(5, 10_000, 300_000, 3e6, 4)}
THOROUGH = {"local": Effort(30, 8_000, 3_500_000, 1.2e7, 25, 6), "spark": Effort(12, 3_000, 600_000, 4e6, 9)}
_WARM_UP = Shape(300, 70, 5.0, 3, 1)


def calibrate(engine: str, effort: Effort | None = None) -> str:
    path = model.calibrated_path(engine)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(
            f"{path.parent} cannot be made ({error.strerror}); set EVOGRAPH_HOME to a folder that can."
        ) from None
    runs = measure_runs(engine, effort or QUICK[engine])
    description = f"calibrated on {dt.datetime.now(dt.UTC):%Y-%m-%d}, on {runs.machine}"
    if engine == "local":
        fitted = train(with_larger_runs(runs, Runs.shipped(engine), model.shipped(engine)), description)
    else:
        fitted = train(runs, description, model.shipped("local"))
    write_file(path, fitted.to_json())
    return f"Fitted the {engine} cost model to {len(runs.observations):,} measurements, and saved it as {path}"


@kept.switched_off()
def measure_runs(engine: str, effort: Effort) -> Runs:
    jit.compile_from_now_on()
    grid = list(shapes(effort.graphs, effort.smallest, effort.largest, effort.most_rows * 2, seed=7))
    work = [shape.edges**0.5 if engine == "spark" else shape.edges**0.8 for shape in grid]
    observations: list[Observation] = []
    with tqdm(
        total=sum(work), desc="Warming up", bar_format="{percentage:3.0f}% |{bar:24}| {desc} [{elapsed}]", disable=None
    ) as bar:
        # The local pass compiles every kernel, for Spark's workers on this machine too.
        for each in dict.fromkeys(["local", engine]):
            list(_measure(each, _WARM_UP, effort, 0, warming=True))
        # Not in order of size, or a machine whose speed drifts would seem to favour small graphs or large ones.
        for position in np.random.default_rng(0).permutation(len(grid)).tolist():
            shape, share = grid[position], work[position]
            bar.set_description_str(str(shape))
            for found in _measure(engine, shape, effort, position, warming=False):
                observations += found
                bar.update(min(share / effort.queries, bar.total - bar.n))
            if engine == "local":
                observations += question_steps(shape, np.random.default_rng(position), effort.most_rows)
        for shape in long_shapes(effort.long_graphs, effort.largest // 10):
            bar.set_description_str(str(shape))
            observations += _measure_long(shape, effort)
    cores = machine.cores() if engine == "local" else spark_session.describe(spark_session.session()).cores
    return Runs(engine, f"{cores} {platform.machine()} cores", observations)


def _measure_long(shape: Shape, effort: Effort) -> Iterator[Observation]:
    graphs, random, seen = Graphs.load(shape), np.random.default_rng(shape.seed), set[object]()
    for query in graphs.long_queries():
        plans = measure.candidates(query, "local", random, effort.most_rows)
        yield from measure.local_steps(str(shape), plans, random, seen)


def _measure(engine: str, shape: Shape, effort: Effort, position: int, *, warming: bool) -> Iterator[list[Observation]]:
    """The observations of each query in turn. Successive graphs take successive queries."""
    random = np.random.default_rng(position)
    on_executors = engine == "spark" and position % 3 == 1
    graphs, seen = Graphs.load(shape, spark_session.session() if on_executors else None), set[object]()
    queries = graphs.queries(random)
    # Stepping by a number coprime to the count spreads each graph's few queries over all kinds.
    stride = next(number for number in itertools.count(7) if math.gcd(number, len(queries)) == 1)
    for turn in range(len(queries) if warming and engine == "local" else effort.queries):
        drawn = graphs.queries(random, derived=True) if engine == "local" and not warming and turn % 3 == 2 else queries
        query = drawn[stride * (position * effort.queries + turn) % len(queries)]
        if engine == "local":
            plans = measure.candidates(query, engine, random, effort.most_rows)
            yield list(measure.local_steps(str(shape), plans, random, seen))
            continue
        session = spark_session.session()
        plans = measure.candidates(query, session, random, effort.most_rows)
        plans = [plans[at] for at in random.permutation(len(plans))[: 1 if warming else 2]]
        # Dividing snapshots takes many rounds, so each graph does it for one query.
        if not warming and turn == 0:
            divisible = graphs.divisible_queries()
            plans += measure.divided(divisible[position % len(divisible)], session)
        yield [measure.whole_plan(graphs, plan) for plan in plans]


if __name__ == "__main__":
    measure_runs(sys.argv[1], THOROUGH[sys.argv[1]]).write(Path(sys.argv[2]))
