"""A source keeps the layouts that were built for it."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import evograph as eg
from evograph.engines import kept
from evograph.engines.budget import OverBudgetError
from evograph.planner import execute
from tests.support import REPRESENTATIONS, rows


@pytest.fixture
def graph():
    src, dst, time, w = np.random.default_rng(0).integers(0, 12, (4, 200))
    return eg.read_edges({"src": src, "dst": dst, "time": time, "w": w}, duration=3, others="max")


@pytest.fixture
def ran(monkeypatch):
    """The operators of the steps that were run."""
    operators, run_step = [], execute.run_step
    monkeypatch.setattr(execute, "run_step", lambda *a: operators.append(a[1].priced.step.note) or run_step(*a))
    return operators


def kept_steps(query, **options):
    return [node for node in query.explain(**options).to_dict()["nodes"] if node["kept"]]


def test_a_later_query_gets_the_layout_for_nothing(graph, ran):
    options = {"engine": "local", "representation": "OG", "only": "vertices"}
    cold = graph.core_numbers().explain(**options)
    expected = rows(graph.triangles().execute(**options).vertices)
    assert "VE to OG" in ran
    ran.clear()
    assert rows(graph.triangles().execute(**options).vertices) == expected
    assert "VE to OG" not in ran
    warm = graph.core_numbers().explain(**options)
    assert {node["predicted_seconds"] for node in kept_steps(graph.core_numbers(), **options)} == {0}
    assert warm.predicted_seconds < cold.predicted_seconds
    assert "kept from an earlier query" in str(warm)
    assert "kept from" not in str(cold)
    assert not kept_steps(graph.slice(3).triangles(), **options)


def test_no_query_gets_a_layout_that_lacks_what_it_reads(graph):
    queries = [
        graph.triangles(),
        graph.shortest_paths(0, weight="w"),
        graph.window("2 changes"),
        graph.slice(5).degree(),
    ]
    jobs = [(query, name, only) for query in queries for name in REPRESENTATIONS for only in ("vertices", None)]

    def answer(job):
        return rows(job[0].execute("local", job[1], only=job[2]).vertices)

    with kept.switched_off():
        expected = list(map(answer, jobs))
    assert not kept_steps(queries[0], representation="OG")
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(answer, jobs * 2)) == expected * 2


def test_a_plan_that_counted_on_a_layout_builds_it_again(graph):
    expected = rows(graph.triangles().execute(representation="OG").vertices)
    plan = graph.triangles().explain(representation="OG")
    copied = pickle.loads(pickle.dumps(plan))
    assert not kept_steps(pickle.loads(pickle.dumps(graph)).triangles(), representation="OG")
    assert kept.release_all()
    assert rows(plan.execute().vertices) == rows(copied.execute().vertices) == expected


def test_layouts_go_with_their_graph():
    graph = eg.read_edges({"src": [1], "dst": [2], "time": [0]})
    result = graph.triangles().execute(representation="OG")
    layouts = weakref.ref(graph._node.source.layouts)
    assert list(layouts())
    del graph
    gc.collect()
    assert layouts() is None and result.vertices.num_rows == 2


def test_the_least_recently_used_go_first(monkeypatch):
    kept.release_all()
    monkeypatch.setenv("EVOGRAPH_MEMORY", "1000")
    own = kept.Kept()
    for key, size in [("a", 100), ("b", 100), ("a", 100), ("c", 100), ("huge", 300)]:
        own.get(key, lambda size=size: SimpleNamespace(nbytes=size))
    assert set(own) == {"a", "c"}


def test_a_run_that_passes_its_budget_gives_them_up(graph, monkeypatch):
    graph.triangles().execute(representation="OG")
    faults, run_step = [OverBudgetError()], execute.run_step

    def failing_once(engine, node, results):
        if node.priced.step.operator == "CoreNumbers" and faults:
            raise faults.pop()
        return run_step(engine, node, results)

    monkeypatch.setattr(execute, "run_step", failing_once)
    assert graph.core_numbers().execute(representation="OG").vertices.num_rows
    assert not list(graph._node.source.layouts)
