"""How long planning takes."""

import numpy as np
import pytest

from evograph._cli.query import apply_query
from experiments.benchmarks import jobs
from experiments.benchmarks.edge_files import EdgeFile
from experiments.harness import random_workload, workload

SEED, QUERIES_PER_GRAPH = 12, 200


@pytest.mark.parametrize("operators", [5, 50])
def test_planning(timed, edge_file, operators):
    query = jobs.load(EdgeFile(edge_file("talk", 0.1).path))
    for step in range(operators // 5):
        query = query.slice(6).window(2).degree("d").filter_vertices("d > 0").connected_components(f"c{step}")
    query.explain(engine="local")
    assert (
        timed(f"planning {operators} operators", "evograph", lambda: query.explain(engine="local")).predicted_seconds
        > 0
    )


@pytest.mark.parametrize("engine", ["local", "spark"])
def test_planning_random_queries(note, engine):
    """Those of the harness's test set that have five operators. Each counts with the least of three plannings."""
    seconds = []
    for name in random_workload.graphs("test", SEED):
        graph = workload.open_graph(name)
        for text in random_workload.queries(graph, workload.Axis(graph), name, SEED, QUERIES_PER_GRAPH).values():
            if random_workload.operators(text) == 5:
                query, only = apply_query(graph, text), random_workload.only(text)
                seconds.append(min(query.explain(engine=engine, only=only)._planning.seconds for _ in range(3)))
    assert seconds
    figures = ", ".join(f"{1e3 * each:.1f}" for each in np.percentile(seconds, [50, 90, 100]))
    note(f"{engine}, planning {len(seconds)} queries of five operators: median, 90th percentile, worst {figures} ms")
