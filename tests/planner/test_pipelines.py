"""A step that expands and those that reduce run together on a range of time at a time, where that pays."""

import pytest

import evograph as eg
from evograph._calibration.workload import Shape
from evograph._cli.query import apply_query
from evograph.planner.ideas import PIPELINES
from tests.support import assert_same_rows, insisting

CUT = 'degree().filter_edges("src.degree > dst.degree")'
QUERIES = [
    f'{CUT}.degree("e")',
    'degree().aggregate("a", "max(neighbor.degree)")',
    'pagerank(iterations=2).window(7, vertices={"p": "max(pagerank)"})',
    'pagerank(iterations=2).map_edges(w="src.pagerank").summarize("edge_count", edges={"top": "max(w)"})',
]


def generated(edges, ticks, lifespan=None):
    return eg.read_edges(Shape(edges, ticks, lifespan, 20, 3).table().drop_columns(["w"]))


def by_ranges(plan):
    return [node["operator"] for node in plan.to_dict()["nodes"] if node["ranges"] > 1]


@pytest.mark.parametrize("text", QUERIES)
def test_the_rows_and_the_steps_are_the_same(engine, text):
    query = apply_query(generated(1500, 90).difference(generated(1500, 90).slice(40, 60)).execute().graph, text)
    plan, expected = insisting(query, PIPELINES, engine), query.execute("local", rewrite=False)
    assert by_ranges(plan)
    result = plan.execute()
    assert_same_rows(result, expected)
    assert result.series()["time"] == expected.series()["time"]


def test_each_step_is_measured(engine):
    nodes = insisting(apply_query(generated(500, 30), QUERIES[0]), PIPELINES, engine)._analyzed().to_dict()["nodes"]
    [cut] = (node for node in nodes if node["operator"] == "FilterEdges")
    assert cut["ranges"] > 1
    assert cut["actual_rows"] > 500


def test_it_is_chosen_where_a_step_makes_many_rows_that_the_next_one_merges():
    content = apply_query(generated(200_000, 2000), QUERIES[0]).explain(engine="local").to_dict()
    [whole] = (each for each in content["rejected"] if each["note"] == "without pipelines")
    assert content["predicted_peak_bytes"] < max(node["predicted_peak_bytes"] for node in whole["nodes"]) / 3
    assert "a range of time at a time" in str(content["not_computed"])


def test_it_is_not_chosen_where_the_rows_are_the_answer():
    assert not by_ranges(
        generated(200_000, 2000).degree().map_edges(w="src.degree + dst.degree").explain(engine="local")
    )


def test_it_is_not_chosen_where_each_range_would_join_the_lasting_edges_again():
    paths = generated(40_000, 300).create_edges("(a)-->(b)<--(c)", "a", "c").summarize("edge_count")
    plan = paths.explain(engine="local")
    assert plan.to_dict()["predicted_peak_bytes"] > 1.5e8
    assert not by_ranges(plan)
