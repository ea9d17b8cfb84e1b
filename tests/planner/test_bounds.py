"""A filter, a ranking or a summary after an analytic takes each snapshot as it is solved."""

import pytest

import evograph as eg
from evograph._calibration.workload import Shape
from evograph._cli.query import apply_query
from evograph.physical_ops.drivers import reductions, timeline_walk
from tests.support import assert_same_rows, operators

ANALYTICS = ['pagerank("r", iterations=3, weight="w")', 'communities("r")', 'betweenness("r", samples=3)']
USERS = [
    ('filter_vertices("r > 0.02")', None),
    ('filter_vertices("r > 0.02 AND x < 3")', None),
    ('filter_vertices("id > 5 AND r < 9").top_vertices(2, "-id")', "edges"),
    ('map_vertices(k="-id", s="r * 2").top_vertices(3, "k")', None),
    ('group_by(vertices={"top": "max(r)", "n": "count(*)"})', "vertices"),
    ('summarize("vertex_count", vertices={"top": "max(r)", "n": "count(r)", "few": "set(id % 3)"})', None),
]


def generated(text_ids=False, **options):
    """It is empty for some ticks in the middle."""
    table = Shape(300, 40, 4.0, 4, 2, text_ids=text_ids).table()
    return eg.read_edges(table, **options).difference(eg.read_edges(table, **options).slice(20, 23))


@pytest.fixture(scope="module")
def g():
    return generated(others="max").map_vertices(x="id % 5").execute().graph


@pytest.mark.parametrize(("user", "only"), USERS)
@pytest.mark.parametrize("analytic", ANALYTICS)
def test_the_rows_are_the_same(g, monkeypatch, analytic, user, only):
    monkeypatch.setattr(timeline_walk, "TASK_ROWS", 1)
    query = apply_query(g, f"{analytic}.{user}")
    expected = query.execute(rewrite=False)
    for representation in ("RG", "OG", "HG"):
        plan = query.explain(False, "local", representation, only=only)
        assert any("; then " in node["detail"] for node in plan.to_dict()["nodes"])
        assert_same_rows(plan.execute(), expected, [only] if only else ["vertices", "edges"])


@pytest.mark.parametrize("options", [{"text_ids": True, "others": "drop"}, {"key": True}])
def test_groups_of_communities_with_text_ids_or_keys(options):
    query = generated(**options).communities().group_by("community", vertices={"n": "count(*)"})
    plan = query.explain(only="vertices", representation="OG")
    assert "GroupBy" not in operators(plan)
    assert "without bounds" in [each["note"] for each in plan.to_dict()["rejected"]]
    assert_same_rows(plan.execute(), query.execute(rewrite=False), ["vertices"])


def test_an_analytic_that_is_shared_or_local_or_whose_groups_have_edges_stays_whole(g):
    ranks = g.pagerank("r", iterations=1)
    assert "TopVertices" in operators(ranks.top_vertices(1, "r").union(ranks).explain())
    assert "FilterVertices" in operators(g.degree().filter_vertices("degree > 2").explain())
    assert "GroupBy" in operators(g.communities().group_by("community").explain())


def test_a_ranking_holds_a_few_snapshots_at_a_time(monkeypatch):
    held, reduce = [], reductions.reduced
    monkeypatch.setattr(
        reductions, "reduced", lambda *args: held.append(len(args[2].rows["vertices"])) or reduce(*args)
    )
    monkeypatch.setattr(timeline_walk, "TASK_ROWS", 1)
    growing = eg.read_edges(Shape(3000, 300, None, 4, 1).table().drop_columns(["w"]))
    top = growing.pagerank(iterations=2).top_vertices(5, "pagerank").execute("local", "OG", only="vertices")
    assert top.series().num_rows > 1400
    assert max(held) < 4 * growing.statistics().vertex_count < sum(held) / 20


@pytest.mark.spark
def test_on_spark(spark, g):
    query = g.pagerank("r", iterations=3).filter_vertices("id > 5").summarize(vertices={"top": "max(r)"})
    assert_same_rows(query.execute(spark, "HG"), query.execute("local", rewrite=False))


def test_parallel_edges_go_with_the_vertices_that_are_kept():
    query = generated(key=True).pagerank(iterations=2).top_vertices(3, "pagerank")
    assert "TopVertices" not in operators(query.explain())
    assert_same_rows(query.execute(), query.execute(rewrite=False))
