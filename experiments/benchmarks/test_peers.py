"""The local engine beside a SciPy loop and Raphtory, from the edge file to per-vertex results."""

import functools
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from experiments.benchmarks import jobs, peers

HEADLINE = ["talk", "growth"]
OTHERS = ["churn", "sx-mathoverflow", "as-733", "talk shuffled", "talk text"]
CASES = [
    (graph, algorithm, tool)
    for graph in HEADLINE + OTHERS
    for algorithm in jobs.ALGORITHMS
    for tool in ["evograph", "scipy", "raphtory"]
    if tool != "raphtory" or graph in [*HEADLINE, "sx-mathoverflow"]
]


@functools.lru_cache(maxsize=1)
def answer(file, algorithm):
    """Also the warm-up, which loads the compiled kernels."""
    return jobs.run_evograph(file, algorithm)


def snapshot(table, tick):
    alive = table.filter(pc.and_(pc.less_equal(table["valid_from"], tick), pc.greater(table["valid_to"], tick)))
    return dict(zip(alive["id"].to_pylist(), alive["value"].to_pylist(), strict=True))


def raphtory_values(ids, values, algorithm):
    if algorithm == "degree":
        return dict(zip(ids, values.tolist(), strict=True))
    found = {node.id: next(iter(value.values())) for node, value in values.items()}
    if algorithm == "pagerank":
        return found
    members = defaultdict(list)
    for vertex, label in found.items():
        members[label].append(vertex)
    return {vertex: smallest for group in members.values() for smallest in [min(group)] for vertex in group}


@pytest.mark.parametrize(("graph", "algorithm", "tool"), CASES)
def test_job(timed, edge_file, graph, algorithm, tool):
    file = edge_file(graph)
    ours = answer(file, algorithm)
    run = {"evograph": jobs.run_evograph, "scipy": peers.run_scipy, "raphtory": peers.run_raphtory}[tool]
    result = timed(
        f"{graph}: {algorithm}", tool, lambda: run(file, algorithm), quick=tool != "raphtory" and graph in HEADLINE
    )
    if tool == "evograph":
        assert result.num_rows == ours.num_rows
        return
    ticks = sorted(result)
    # Raphtory's results are views, so those of a graph that was appended to later are stale.
    # Reading them back into Python is also very slow, so one window is compared: the smallest that is fresh.
    for tick in [ticks[-(file.life == "forever")]] if tool == "raphtory" else [ticks[0], ticks[len(ticks) // 2]]:
        if tool == "raphtory":
            theirs = raphtory_values(*result[tick], algorithm)
        else:
            theirs = dict(zip(*(pa.array(column).to_pylist() for column in result[tick]), strict=True))
        expected = snapshot(ours, tick)
        assert theirs.keys() == expected.keys()
        if algorithm == "pagerank":
            np.testing.assert_allclose([theirs[vertex] for vertex in expected], list(expected.values()), rtol=1e-9)
        else:
            assert theirs == expected


@pytest.mark.parametrize("case", ["influence", "centrality", "communities"])
def test_use_case(timed, edge_file, case):
    file = jobs.EdgeFile(edge_file("talk").path)

    def run():
        return jobs.use_cases(jobs.load(file), (108, 168), 2, 6)[case].execute("local", only="vertices").vertices

    assert timed(f"use case on talk: {case}", "evograph", run).num_rows > 0
