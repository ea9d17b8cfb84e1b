"""Several queries in one plan."""

import pickle
from dataclasses import replace
from random import Random

import numpy as np
import pytest

import evograph as eg
from evograph.algebra.logical import topological
from evograph.algebra.operators.windows import Window
from evograph.algebra.together import Together
from evograph.planner import choose
from evograph.planner.ideas import SHARING, Overruled
from tests.random_queries import draw_lazily
from tests.support import assert_agrees, rows

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")


def log(count=150, ticks=60, vertices=6, unit=1, **options):
    random = np.random.default_rng(0)
    src, dst, w = random.integers(0, vertices, (3, count))
    time = (5 + random.integers(0, ticks, count)) * unit
    return eg.read_edges({"src": src, "dst": dst, "time": time, "w": w}, others="max", **options)


def overruling(queries, engine="local", **overruled):
    options = choose.Options.checked(engine, None, True, None, None)
    root = Together(tuple(query._node for query in queries), (options.wanted,) * len(queries))
    planning = choose.plan(root, replace(options, overruled=Overruled(**overruled)))
    return eg.Plan(planning, planning.best)


def operators(plan):
    return [node["operator"] for node in plan.to_dict()["nodes"]]


def assert_same(results, queries):
    for ours, query in zip(results, queries, strict=True):
        theirs = query.execute("local", rewrite=False)
        assert (rows(ours.vertices), rows(ours.edges)) == (rows(theirs.vertices), rows(theirs.edges))
        assert ours.series() == theirs.series()


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(s, marks=pytest.mark.sweep) for s in range(12, 80))])
def test_a_random_query_beside_its_own_parts(seed):
    query, answer = draw_lazily(Random(seed), most_steps=3)
    part = eg.TGraph(query._node.inputs[0]) if query._node.inputs else query
    queries, only = [query, part, query.slice(None, 3), query], (None, "vertices", "edges")[seed % 3]
    found = eg.execute(*queries, engine="local", only=only, rewrite=seed % 4 > 0)
    for at in (0, 3):
        assert_agrees(found[at], answer(), only)
    assert_agrees(found[2], answer().slice(None, 3), only)
    assert_agrees(overruling(queries, without=frozenset([SHARING])).execute()[0], answer())


def test_graphs_and_tables_share_equal_operators(engine):
    g, table = log(), {"id": [1, 2], "time": [20, 40]}
    queries = [g.window(4).core_numbers().filter_vertices("core > 1"), g.window(4).core_numbers().as_of(table)]
    plan = eg.explain(*queries, engine=engine, only="vertices")
    assert operators(plan).count("CoreNumbers") == 1
    graph, features = plan.execute()
    assert rows(graph.vertices) == rows(queries[0].execute("local").vertices)
    assert features == queries[1].execute("local")
    with pytest.raises(eg.QueryError, match="not computed"):
        _ = graph.edges


def test_the_plan_is_exported_with_the_one_that_shares_nothing(tmp_path):
    g = log().triangles()
    queries = [g.filter_vertices("triangles > 0"), g.window(5, others="max")]
    plan = eg.explain(*queries, analyze=True)
    [apart] = (rival for rival in plan.to_dict()["rejected"] if rival["note"] == "without sharing")
    assert [node["operator"] for node in apart["nodes"]].count("Triangles") == 2
    assert "shared, shown above" in str(plan)
    for suffix in ("html", "svg", "dot", "mmd", "json"):
        plan.save(path := tmp_path / f"plan.{suffix}")
        assert "2 queries" in path.read_text()
    assert_same(pickle.loads(pickle.dumps(plan)).execute(), queries)


def test_queries_that_each_need_little_of_a_large_operator_do_not_share_it():
    g = log(200_000, 300, 20_000, duration="forever").degree().aggregate("a", "avg(neighbor.degree)")
    plan = eg.explain(g.filter_vertices("id = 1"), g.filter_vertices("id = 2"), engine="local", only="vertices")
    assert "Restrict" in operators(plan)


def test_many_queries_are_planned_together():
    g = log()
    queries = [g.window(2 + at % 4).degree().filter_vertices(f"degree > {at}") for at in range(12)]
    assert_same(eg.execute(*queries), queries)
    assert eg.execute() == []
    with pytest.raises(eg.QueryError, match=r"write \*queries"):
        eg.execute(queries)


def built_from_finer(plan):
    nodes = topological(plan._planning.space.root)
    return sum(isinstance(node, Window) and isinstance(node.input, Window) for node in nodes)


PARTS = {
    "edges": {"n": "count(*)", "s": "sum(w)", "low": "min(w)", "a": "first(w)", "z": "last(w) FILTER (WHERE w > 2)"}
}


@pytest.mark.parametrize(
    ("fine", "coarse", "is_reused"),
    [
        ({}, {}, True),
        (PARTS, PARTS, True),
        ({"keep_vertices": "all", **PARTS}, {"keep_vertices": "all", **PARTS}, True),
        ({"keep_vertices": "all", "keep_edges": "all"}, {"keep_vertices": "all", "keep_edges": "all"}, True),
        ({"origin": 1}, {"origin": 9}, True),
        ({"origin": 1}, {"origin": 2}, False),
        ({"size": 4}, {}, False),
        ({"keep_edges": "most"}, {"keep_edges": "most"}, False),
        ({"keep_edges": "all"}, {}, False),
        ({}, PARTS, False),
        ({"edges": {"m": "avg(w)"}}, {"edges": {"m": "avg(w)"}}, False),
        ({"edges": {"m": "sum(w / 3)"}}, {"edges": {"m": "sum(w / 3)"}}, False),
    ],
)
def test_a_coarser_window_is_built_from_a_finer_one_only_if_the_rows_are_the_same(fine, coarse, is_reused):
    g = log(900, vertices=4)
    queries = [g.window(**{"size": 2, **fine}), g.window(**{"size": 6, **coarse})]
    plan = overruling(queries, insists=frozenset([SHARING]))
    assert built_from_finer(plan) == is_reused
    if is_reused:
        assert_same(plan.execute(), queries)


def test_so_too_with_calendars_keys_and_an_unknown_first_tick():
    g = log(ticks=20_000, unit=3600, resolution="hour", ticks_in="Europe/Rome")
    keyed, late = (
        eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [3, 8], "w": [5, 7]}, key=True),
        log().filter_vertices("id > 2"),
    )
    queries = [g.window(size) for size in ("1 day", "1 week", "1 month", "1 quarter")]
    queries += [
        keyed.window(2),
        keyed.window(8),
        late.window(2),
        late.window(6),
        late.window(2, "all"),
        late.window(6, "all"),
    ]
    plan = overruling(queries, insists=frozenset([SHARING]))
    assert built_from_finer(plan) == 5
    assert_same(plan.execute(), queries)


@pytest.mark.spark
def test_a_window_is_built_from_a_finer_one_on_spark(spark):
    g = log()
    queries = [g.window(size, **PARTS) for size in (2, 6)]
    plan = overruling(queries, spark, insists=frozenset([SHARING]))
    assert built_from_finer(plan) == 1
    assert_same(plan.execute(), queries)
