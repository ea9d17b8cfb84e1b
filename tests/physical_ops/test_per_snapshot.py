"""per_snapshot."""

import datetime as dt
import os
import pickle
import threading

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pytest

import evograph as eg
from evograph.engines import processes
from tests.support import graph, rows, run_python, vertices

LONG = 10**12
PAIR = pa.struct([("a", pa.int64()), ("b", pa.string())])


def weighted():
    members = [("a", 0, 9, 1), ("b", 0, 4, None), ("b", 4, 9, 2), ("c", 2, 9, 3)]
    links = [("b", "a", 0, 6, 5), ("b", "a", 6, 9, 7), ("a", "c", 3, 8, None), ("c", "c", 2, 3, 1)]
    return graph(links, members, edge_types={"w": pa.int64()}, vertex_types={"x": pa.int64()})


def spelled(snapshot):
    return dict.fromkeys(snapshot, f"{snapshot.nodes(data=True)} {snapshot.edges(data=True)}")


def returning(value, returns):
    query = graph([(1, 2, 4, 5)]).per_snapshot(lambda _: value, "v", returns)
    return [row[3] for row in vertices(query)]


@pytest.fixture
def eager_processes(monkeypatch):
    """Leave this process after the first range. None of the others may outlive the query."""
    monkeypatch.setattr(processes, "START_SECONDS", 0.0)
    monkeypatch.setattr("evograph.engines.machine.cores", lambda: 2)
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


def test_one_call_for_each_distinct_snapshot_that_has_vertices():
    seen = []
    g = graph([(1, 2, 0, 5), (1, 2, 5, LONG), (2, 3, 7, 9), (1, 2, 2 * LONG, 3 * LONG)], directed=False)
    query = g.union(g).per_snapshot(lambda s: seen.append((type(s), list(s.edges))) or {}, "v")
    assert "its cost is a guess" in str(query.explain())
    assert seen == []
    query.execute()
    assert seen == [(nx.Graph, edges) for edges in ([(1, 2)], [(1, 2), (2, 3)], [(1, 2)], [(1, 2)])]


def test_the_function_sees_all_properties_and_no_others():
    g = weighted()
    query = g.per_snapshot(spelled, "v", pa.string()).select_vertices("v").select_edges().slice(3, 4)
    expected = "[('a', {'x': 1}), ('b', {}), ('c', {'x': 3})] [('a', 'c', {}), ('b', 'a', {'w': 5})]"
    assert set(query.execute(only="vertices").vertices["v"].to_pylist()) == {expected}
    bare = g.select_vertices().select_edges().per_snapshot(spelled, "v", pa.string()).union(g).slice(3, 4)
    assert set(bare.execute().vertices["v"].to_pylist()) == {
        "[('a', {}), ('b', {}), ('c', {})] [('a', 'c', {}), ('b', 'a', {})]"
    }


def test_a_function_may_change_its_graph():
    def destructive(snapshot):
        found = {vertex: own.pop("x", 0) for vertex, own in snapshot.nodes(data=True)}
        snapshot.clear()
        return found

    found = vertices(weighted().per_snapshot(destructive, "x", pa.int64()))
    assert found == [("a", 0, 9, 1), ("b", 0, 4, 0), ("b", 4, 9, 2), ("c", 2, 9, 3)]


def test_an_empty_graph_and_a_pickled_query():
    query = weighted().per_snapshot(lambda snapshot: nx.closeness_centrality(snapshot), "v")
    assert vertices(query.slice(20, 30)) == []
    assert vertices(pickle.loads(pickle.dumps(query))) == vertices(query) != []


@pytest.mark.parametrize(
    ("value", "returns", "expected"),
    [
        ({2: 1}, pa.float64(), [None, 1.0]),
        ({1: 2**60 + 1, 2: None}, pa.float64(), [2.0**60, None]),
        ({np.int64(1): np.float32(2), 2: 3}, pa.int32(), [2, 3]),
        (pd.Series({1: 0.5, 2: 1.5}), pa.float64(), [0.5, 1.5]),
        ({1: [1, 2], 2: []}, pa.list_(pa.int64()), [[1, 2], []]),
        ({1: {"b": "x", "a": 1}, 2: {"a": 2}}, PAIR, [{"a": 1, "b": "x"}, {"a": 2, "b": None}]),
        ({1: dt.date(2020, 1, 2)}, pa.date32(), [dt.date(2020, 1, 2), None]),
        ({1: True, 2: np.False_}, pa.bool_(), [True, False]),
    ],
)
def test_what_may_be_returned(value, returns, expected):
    assert returning(value, returns) == expected


@pytest.mark.parametrize(
    ("value", "returns", "message"),
    [
        (0.5, pa.float64(), "0.5, of type float.*must return a dict"),
        (None, pa.float64(), "None.*must return a dict"),
        ({(1, 2): 0.5}, pa.float64(), r"the key \(1, 2\).*not the id"),
        ({"1": 0.5}, pa.float64(), "the key '1'"),
        ({1: 1.0, 2: "2"}, pa.float64(), "'2' at the vertex 2.*returns= is double"),
        ({1: 1.5}, pa.int64(), "1.5 at the vertex 1"),
        ({1: 2**63}, pa.int64(), "at the vertex 1"),
        ({1: [1.5]}, pa.list_(pa.int64()), "at the vertex 1"),
        ({1: "ab"}, pa.list_(pa.string()), "at the vertex 1"),
        ({1: {"a": 1, "c": 2}}, PAIR, "at the vertex 1"),
        ({1: 5}, pa.date32(), "at the vertex 1"),
    ],
)
def test_what_may_not(value, returns, message):
    with pytest.raises(eg.QueryError, match=message) as caught:
        returning(value, returns)
    assert "the snapshot at 4" in str(caught.value)


def test_bad_arguments():
    with pytest.raises(eg.QueryError, match="a Python function"):
        weighted().per_snapshot("closeness", "v")
    with pytest.raises(eg.QueryError, match="Arrow type"):
        weighted().per_snapshot(spelled, "v", float)


def test_an_exception_names_its_snapshot():
    g = eg.read_edges({"src": [1, 1, 3], "dst": [2, 2, 4], "time": ["2020-01-01", "2020-03-05", "2020-03-05"]})
    message = "eccentricity raised NetworkXError for the snapshot at 2020-01-01: Found infinite"
    with pytest.raises(eg.QueryError, match=message) as caught:
        g.per_snapshot(nx.eccentricity, "v").execute()
    assert isinstance(caught.value.__cause__, nx.NetworkXError)


def test_an_exception_in_another_process(eager_processes):
    here = os.getpid()
    query = weighted().per_snapshot(lambda _: {"a": 1 / (os.getpid() == here)}, "v")
    with pytest.raises(eg.QueryError, match="ZeroDivisionError for the snapshot at 2") as caught:
        query.execute("local")
    assert "in <lambda>" in caught.value.__notes__[0]


def test_a_function_that_cannot_be_pickled_runs_here(eager_processes):
    lock = threading.Lock()
    query = weighted().per_snapshot(lambda s: dict.fromkeys(s, os.getpid() + lock.locked()), "v", pa.int64())
    assert {row[-1] for row in vertices(query)} == {os.getpid()}


def test_processes_from_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text("""
import os, evograph as eg, pyarrow as pa
from evograph.engines import machine, processes
processes.START_SECONDS, machine.cores = 0.0, lambda: 2
def where(snapshot):
    print("noise")
    return {vertex: [snapshot.degree(vertex), os.getpid()] for vertex in snapshot}
g = eg.read_edges({"src": ["a"] * 6, "dst": list("bcdefg"), "start": range(6), "end": [6] * 6})
found = g.per_snapshot(where, "v", pa.list_(pa.int64())).filter_vertices("id = 'a'").execute("local").vertices
degrees, places = zip(*found.sort_by("valid_from")["v"].to_pylist())
print(degrees, [place == os.getpid() for place in places])
""")
    shown = run_python(f"import runpy; runpy.run_path({str(tmp_path / 'script.py')!r}, run_name='__main__')")
    assert shown == ["noise", f"{(1, 2, 3, 4, 5, 6)} {[True] + [False] * 5}"]


@pytest.mark.spark
def test_on_spark(spark):
    here = os.getpid()

    def elsewhere(snapshot):
        return dict.fromkeys(snapshot, f"{os.getpid() != here} {snapshot.nodes(data=True)} {snapshot.edges(data=True)}")

    found = weighted().per_snapshot(elsewhere, "v", pa.string()).execute(spark, only="vertices").vertices
    expected = vertices(weighted().per_snapshot(spelled, "v", pa.string()))
    assert rows(found) == [(*row[:-1], f"True {row[-1]}") for row in expected]
    lock = threading.Lock()
    with pytest.raises(eg.EngineError, match="cannot be pickled"):
        weighted().per_snapshot(lambda _: {"a": lock.locked()}, "v").execute(spark)
