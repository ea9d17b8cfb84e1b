"""Only the vertices and the ticks that are asked for are computed, and they get the same values."""

from random import Random

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.workload import Shape
from evograph._cli.query import apply_query
from evograph.algebra.operators.demand import covering
from evograph.planner.ideas import VERTICES_IN_DEMAND
from tests.random_queries import REFUSALS, load, random_step, random_tables, selective_ending
from tests.support import assert_same_rows, insisting, operators

pytestmark = pytest.mark.filterwarnings("ignore:The source .* is never alive:evograph.DataWarning")
# Demand stops at these, so a chain has few of them.
GLOBAL = ("connected", "strong", "communities", "core", "shortest", "reach", "trace", "per_snap", "summarize", "group")


def sparse_query(random):
    """A chain of mostly local operators with a selective end, on a graph in which two hops reach few vertices."""
    ids, directed = random.choice([list(range(16)), [f"v{at}" for at in range(16)]]), random.random() < 0.7
    keys, graphs = random.choice([None, None, None, [0, 1, 2]]), []
    for _ in range(2):
        vertices, edges = random_tables(random, ids, directed, 0, 12, keys)
        pairs = zip(edges["src"].to_pylist(), edges["dst"].to_pylist(), strict=True)
        kept = [Random(f"{pair} {len(edges)}").random() < 0.3 for pair in pairs]
        graphs.append(load(vertices, edges.filter(pa.array(kept, pa.bool_())), directed)[0])
    query, other = graphs
    for _ in range(random.randint(1, 4)):
        text, step = random_step(random, query, other, 0, 12, ids, False)
        while text.startswith(GLOBAL) and random.random() < 0.9:
            text, step = random_step(random, query, other, 0, 12, ids, False)
        try:
            query = step(query, other)
        except eg.QueryError as error:
            assert any(reason in str(error) for reason in REFUSALS), error
    return selective_ending(random, query, 0, 12, ids)[1](query, other)


def check_seeds(seeds, engine="local"):
    """The number of queries whose plan had a semi-join."""
    reached = 0
    for seed in seeds:
        random = Random(seed)
        query, only = sparse_query(random), random.choice([None, "vertices", "edges"])
        plan = insisting(query, VERTICES_IN_DEMAND, engine, only)
        reached += "Restrict" in operators(plan)
        try:
            expected = query.execute("local", rewrite=False)
        except eg.QueryError as error:
            assert "different steps" in str(error)
            continue
        assert_same_rows(plan.execute(), expected, [only] if only else ["vertices", "edges"])
    return reached


def test_random_queries_that_end_in_a_selection():
    assert check_seeds(range(60)) > 10


@pytest.mark.sweep
def test_many_more_of_them(small_tasks):
    assert check_seeds(range(60, 300)) > 40


@pytest.fixture(scope="module")
def g():
    table = Shape(60_000, 200, None, 4, 2).table()
    ids = np.union1d(table["src"], table["dst"])
    return eg.read_edges(table, others="max", vertices={"id": ids, "team": ids % 3000})


NEAR = [
    'degree().aggregate("a", "avg(neighbor.degree)", "both").filter_vertices("id = 700")',
    'triangles().clustering().filter_vertices("id IN (1, 700) AND triangles + 1 > 0")',
    'degree().window(10, vertices={"d": "max(degree)"}).aggregate("a", "sum(neighbor.d)").filter_vertices("team = 7")',
    'degree().aggregate("a", "avg(neighbor.degree)").top_vertices(3, "degree")',
    'degree().pregel("m", "degree", "max(neighbor.m)", "greatest(m, message)", "both", None, 1)'
    '.filter_vertices("id = 9")',
    'create_edges("(a)-->(b)-->(c)", "a", "c", None, {"n": "count(*)"}).degree().filter_vertices("id = 700")',
    'degree().aggregate("a", "avg(neighbor.degree)").subgraph("(a)--(b)", "b", "a.id = 700 AND b.a > 0")',
]


@pytest.mark.parametrize("text", NEAR)
def test_a_question_about_a_few_vertices_computes_only_their_neighbourhood(g, text):
    query = apply_query(g, text)
    plan = query.explain(engine="local")
    assert "Restrict" in operators(plan)
    assert_same_rows(plan.execute(), query.execute("local", rewrite=False))
    content = plan.to_dict()
    assert any("no other vertex is asked for" in each["reason"] for each in content["not_computed"])
    assert "without demand for vertices" in [each["note"] for each in content["rejected"]]


@pytest.mark.spark
@pytest.mark.parametrize("text", NEAR[:3:2])
def test_on_spark(spark, g, text):
    query = apply_query(g.slice(0, 30), text)
    assert_same_rows(insisting(query, VERTICES_IN_DEMAND, spark).execute(), query.execute("local", rewrite=False))


def test_a_question_about_most_vertices_takes_no_semi_join(g):
    plan = g.degree().aggregate("a", "avg(neighbor.degree)").filter_vertices("id % 10 > 0").explain(engine="local")
    assert "Restrict" not in operators(plan)
    assert "with demand for vertices" in [each["note"] for each in plan.to_dict()["rejected"]]


def test_a_formula_never_sees_the_wrong_values_at_the_rim():
    """In a ring every degree is 2. Two hops from the seed, a semi-join leaves a degree of 1."""
    at = np.arange(30)
    ring = eg.read_edges({"src": at, "dst": (at + 1) % 30, "time": 0 * at})
    failing = "CAST(CASE WHEN degree = 2 THEN '1' ELSE 'x' END AS BIGINT)"
    query = (
        ring.degree().map_vertices(one=failing).aggregate("a", "sum(neighbor.one)", "both").filter_vertices("id = 5")
    )
    assert insisting(query, VERTICES_IN_DEMAND).execute().vertices["a"].to_pylist() == [2]


def scanned(plan):
    return [node["detail"] for node in plan.to_dict()["nodes"] if node["operator"] in ("Scan", "Spans")]


@pytest.mark.parametrize(("start", "read"), [(None, "[98, 105)"), (3, "[94, 101)")])
def test_a_slice_passes_a_window_whose_origin_is_the_default(g, start, read):
    query = g.slice(start).pagerank(iterations=2).window(7, vertices={"p": "avg(pagerank)"}).at(100)
    assert read in scanned(query.explain())[0]
    ours, theirs = query.execute(), query.execute(rewrite=False)
    assert_same_rows(ours, theirs)
    assert ours.series()["time"] == theirs.series()["time"]


def test_a_slice_of_unknown_extent_keeps_its_window_whole():
    late = eg.read_edges({"src": [1, 1, 1], "dst": [2, 2, 2], "time": [0, 12, 30]}).slice(5).window(7).at(30)
    assert late.execute().graph.execute().edges["valid_from"].to_pylist() == [30]
    assert late.execute().series()["time"].to_pylist() == [30, 30]
    assert "[5, …)" in scanned(late.explain())[0]


def test_two_slices_of_one_analytic_compute_only_their_ticks(g):
    query = g.pagerank(iterations=2).compare(20, 180)
    assert "[20, 21), [180, 181)" in scanned(query.explain())
    assert_same_rows(query.execute(), query.execute(rewrite=False))


def test_many_spans_are_joined_across_their_shortest_gaps():
    assert covering([(5, 7), (None, 2), (6, 9), (20, None), (30, 31)]) == ((None, 2), (5, 9), (20, None))
    found = covering([(3 * at, 3 * at + 1) for at in range(100)] + [(10**6, 10**6 + 1)])
    assert (len(found), found[0][0], found[-1]) == (64, 0, (10**6, 10**6 + 1))


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ('degree().filter_edges("src = 7").filter_edges("src.degree > dst.degree")', ["src = 7", "src.degree"]),
        ('degree().filter_edges("src.degree > dst.degree AND src.id = 7")', ["src = 7", "src.degree"]),
        ('window(10).filter_edges("dst = 7")', ["dst = 7", "10 ticks"]),
        ('group_by("team").filter_vertices("team = 7")', ["team = 7", "team"]),
        (
            'create_edges("(a)-->(b)-->(c)", "a", "c").filter_edges("dst = 7")',
            ["(a)-->(b)-->(c); a to c; where c.id = 7"],
        ),
    ],
)
def test_a_cheap_test_comes_first(g, text, order):
    query = apply_query(g.slice(0, 40), text)
    steps = [n["detail"] for n in query.explain().to_dict()["nodes"] if n["operator"] not in ("Coalesce", "Constrain")]
    steps = [detail for detail in steps if not detail.endswith(("to VE", "to RG", "to OG"))][-len(order) :]
    assert all(map(str.startswith, steps, order)), steps
    assert_same_rows(query.execute(), query.execute(rewrite=False))


def test_a_test_of_one_end_cuts_an_edge_only_where_its_outcome_changes(g):
    plan = g.degree().filter_edges("src.degree > 2").explain(True, "local", "VE", only="edges")
    [filtered] = (node for node in plan.to_dict()["nodes"] if node["operator"] == "FilterEdges")
    assert filtered["actual_rows"] <= g.statistics().edge_rows
