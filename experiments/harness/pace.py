"""How fast the machine is just now, against the cost model's.

A machine that is slower in everything spoils every predicted time and no choice. A few fixed plans, on a graph of the
kind that the model is trained on, tell that error from the planner's own.
"""

import functools
import statistics

import evograph as eg
from evograph._calibration.clock import timed
from evograph._calibration.workload import Graphs, Shape

_SHAPE = Shape(edges=300_000, ticks=60, lifespan=3.0, mean_degree=8, skew=2)
_RUNS = 2


@functools.cache
def _plans() -> list[eg.Plan]:
    graph = Graphs.load(_SHAPE).bare
    queries = [
        graph.window(6).degree(),
        graph.connected_components(),
        graph.filter_vertices("id % 2 = 0"),
        graph.intersection(graph.shift(1)),
    ]
    return [query.explain(engine="local", adaptive=False) for query in queries]


def now() -> float:
    """Their measured over their predicted times. Above 1, the machine is slow."""
    return statistics.geometric_mean(
        min(timed(plan.execute)[0].seconds for _ in range(_RUNS)) / plan.predicted_seconds for plan in _plans()
    )
