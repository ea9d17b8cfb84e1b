"""`summarize`, `top_vertices`, `shift` and the difference of edges."""

import datetime as dt
import math
import statistics
from random import Random

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from tests.random_queries import INTEGER_IDS, TEXT_IDS, load, random_tables
from tests.reference import MEASURES, F, of
from tests.support import REPRESENTATIONS, assert_agrees, edges, graph, operators, shared, vertices

FAR = 10**12


def drawn_graph(seed, directed=True):
    random = Random(seed)
    return load(*random_tables(random, random.choice([*INTEGER_IDS, TEXT_IDS]), directed, -3, 30), directed)


@pytest.mark.parametrize("seed", range(12))
def test_all_measures_together_and_each_alone(seed, small_tasks):
    query, expected = drawn_graph(seed, directed=seed % 3 > 0)
    names = [name for name in MEASURES if query.directed or name != "reciprocity"]
    for measures in [names, *([name] for name in names)]:
        answer = expected.summarize(*measures)
        for representation in ("VE", "HG"):
            assert_agrees(query.summarize(*measures).execute("local", representation), answer)


@pytest.mark.parametrize("representation", ["VE", "HG"])
def test_measures_beside_aggregates(engine, representation):
    query, expected = drawn_graph(3)
    named = {"vertices": {"n": F("count(*)"), "top": of("max", "degree")}, "edges": {"ends": of("set", "dst")}}
    query, expected = (g.degree().summarize(*MEASURES, **named) for g in (query, expected))
    assert_agrees(query.execute(engine, representation), expected)


def test_a_summary_lives_through_empty_ticks_however_many():
    events = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, FAR], "w": [5, 6]})
    query = events.summarize("removed_edges", "largest_component", "density", edges={"n": "count(w)", "w": "sum(w)"})
    assert vertices(query) == [
        (0, 0, 1, 0, 2, 0.5, 1, 5),
        (0, 1, 2, 1, 0, None, 0, None),
        (0, 2, FAR, 0, 0, None, 0, None),
        (0, FAR, FAR + 1, 0, 2, 0.5, 1, 6),
    ]
    assert vertices(events.slice(1, 5).summarize()) == []


def test_the_spread_of_many_values_that_come_and_go():
    """Splitting the rows into their snapshots would make 2.5 billion."""
    count, random = 50_000, np.random.default_rng(0)
    ids, values = np.arange(count), 1e12 + random.random(count)
    people = eg.from_tables({"id": ids, "valid_from": ids, "valid_to": ids + count, "x": values}, None)
    series = people.summarize(vertices={"spread": "stddev(x)"}).execute().series()["spread"]
    assert series[0].as_py() is None
    for tick in (1, 777, count + 5, 2 * count - 3):
        expected = statistics.stdev(values[max(0, tick - count + 1) : tick + 1].tolist())
        assert series[tick].as_py() == pytest.approx(expected, rel=1e-10)


def test_a_change_of_a_property_is_no_new_edge():
    query = graph([(1, 2, 0, 2, 5), (1, 2, 2, 4, 6)], edge_types={"w": pa.int64()})
    added = query.summarize("added_edges", edges={"w": "max(w)"})
    assert vertices(added) == [(0, 0, 1, 1, 5), (0, 1, 2, 0, 5), (0, 2, 4, 0, 6)]


def test_a_summary_of_edges_reads_no_vertices():
    events = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 4]})
    plan = events.degree().rolling(3).summarize("edge_count", "largest_component").explain()
    assert "Degree" not in operators(plan)
    assert {node["actual_rows"] for node in plan._analyzed().to_dict()["nodes"] if node["operator"] == "Scan"} == {2}


def test_thirty_days_of_messages_against_networkx():
    [path] = shared("data/collegemsg").glob("*.gz")
    messages = eg.read_edges(path, resolution="day")
    found = messages.rolling("30 days").summarize(*MEASURES).execute().vertices.to_pylist()
    events = messages.execute().edges.to_pylist()

    def frame(day):
        opens = day - dt.timedelta(29)
        return nx.DiGraph((e["src"], e["dst"]) for e in events if e["valid_from"] <= day and e["valid_to"] > opens)

    for row in sorted(found, key=lambda row: row["valid_from"])[3::45]:
        graphs = frame(row["valid_from"]), frame(row["valid_from"] - dt.timedelta(1))
        assert {name: row[name] for name in MEASURES} == pytest.approx({n: f(*graphs) for n, f in MEASURES.items()})


@pytest.mark.parametrize("k", [0, 1, 3, 2**70])
def test_top_vertices_in_several_tasks(k, small_tasks):
    for seed in range(4):
        query, expected = (g.degree().top_vertices(k, of("", "degree")) for g in drawn_graph(seed))
        for representation in ("VE", "RG"):
            assert_agrees(query.execute("local", representation), expected)


@pytest.mark.parametrize("representation", ["VE", "RG"])
def test_the_order_of_top_vertices(engine, representation):
    scores = {"b": 0.0, "a": -0.0, "c": math.nan, "d": None, "B": -1.0, "e": math.inf}
    people = graph([], [(name, 0, FAR, x) for name, x in scores.items()], vertex_types={"x": pa.float64()})

    def top(k, by):
        result = people.top_vertices(k, by).execute(engine, representation, only="vertices")
        return "".join(sorted(result.vertices["id"].to_pylist()))

    assert [top(3, "x"), top(9, "x"), top(2, "id")] == ["ace", "Babce", "de"]


def test_top_vertices_by_a_function_or_a_period():
    people = graph([], [(1, 0, 9), (2, 2, 4), (3, 3, 8)])
    assert vertices(people.top_vertices(1, "-duration()")) == [(1, 0, 2), (1, 8, 9), (2, 2, 4), (3, 4, 8)]
    newest = eg.udf(lambda ids: ids, "id", returns=pa.int64())
    assert vertices(people.top_vertices(1, newest)) == [(1, 0, 2), (1, 8, 9), (2, 2, 3), (3, 3, 8)]


@pytest.mark.parametrize("representation", REPRESENTATIONS)
def test_new_links(engine, representation):
    query, expected = (g.degree().difference(g.shift(2), of="edges").shift(-1) for g in drawn_graph(3))
    assert expected.cells(1)
    assert_agrees(query.execute(engine, representation), expected)


@pytest.mark.parametrize(
    ("resolution", "by", "start"),
    [
        ("month", "1 year", "2021-01-01"),
        ("month", "-1 quarter", "2019-10-01"),
        ("year", "24 months", "2022-01-01"),
        ("day", "+2 weeks", "2020-01-20"),
        ("day", "-48 hours", "2020-01-04"),
        ("week", "14 days", "2020-01-20"),
        ("day", 0, "2020-01-06"),
    ],
)
def test_a_shift_by_the_calendar(resolution, by, start):
    event = eg.read_edges({"src": [1], "dst": [2], "time": [dt.date(2020, 1, 6)]}, resolution=resolution)
    assert str(edges(event.shift(by))[0][2]) == start


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda g: g.shift("1 year"), eg.QueryError, "not a whole number of this graph's ticks, which are days"),
        (lambda g: g.shift("1 hour"), eg.QueryError, "not a whole number"),
        (lambda g: g.shift(1.5), eg.QueryError, "whole number of ticks"),
        (lambda g: g.shift("2 dayz"), eg.QueryError, "'day'"),
        (lambda g: g.shift(2**62), eg.LimitError, "shift"),
        (lambda g: g.shift(2**61).shift(2**61).execute(), eg.LimitError, "Shift by less"),
        (lambda g: g.shift(10**7).execute(), eg.DataError, "years 1 to 9999"),
        (lambda g: g.difference(g, of="vertices"), eg.QueryError, "both, edges"),
        (lambda g: g.top_vertices(-1, "id"), eg.QueryError, "k "),
        (lambda g: g.top_vertices(1, "degree"), eg.QueryError, "degree"),
        (lambda g: g.summarize("edges_count"), eg.QueryError, "'edge_count'"),
        (lambda g: g.summarize(["edge_count"]), eg.QueryError, "measure"),
        (lambda g: g.summarize("reciprocity"), eg.QueryError, "directed"),
        (lambda g: g.summarize("density", edges={"density": "count(*)"}), eg.QueryError, "two properties"),
        (lambda g: g.summarize(edges={"id": "count(*)"}), eg.QueryError, "fixed column"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call(eg.read_edges({"src": [1], "dst": [2], "time": [dt.date(2020, 1, 6)]}, directed=False))
