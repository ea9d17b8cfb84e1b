"""The rows that the planner expects of a step, against those that it makes."""

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.workload import Shape
from evograph._cli.query import apply_query
from evograph.planner.estimates import estimates


def generated(*shape, **traits):
    return eg.read_edges(Shape(*shape, **traits).table().drop_columns(["w"]))


@pytest.fixture(scope="module")
def hubs():
    return generated(30_000, 400, None, 15, 3)


def row_error(query, operator=None, **options):
    """Of the first step of this operator, or else of the result."""
    nodes = query.explain(True, "local", "VE", adaptive=False, **options).to_dict()["nodes"]
    node = next(node for node in nodes if node["operator"] == operator) if operator else nodes[-1]
    return max(node["estimated_rows"], node["actual_rows"]) / min(node["estimated_rows"], node["actual_rows"])


@pytest.mark.parametrize(
    ("text", "operator"),
    [
        ('degree("d").filter_edges("src.d > dst.d")', "FilterEdges"),
        ('degree("d").map_edges(w="src.d")', "MapEdges"),
        ('pagerank("r", iterations=1).slice(300).map_edges(w="dst.r")', "MapEdges"),
        ('degree("d").aggregate("a", "sum(neighbor.d)", "both")', "Aggregate"),
        ('slice(0, 99).create_edges("(a)-->(b)<--(c)", "a", "c")', "CreateEdges"),
    ],
)
def test_estimates_allow_for_hubs(hubs, text, operator):
    assert row_error(apply_query(hubs, text), operator) < 2


@pytest.mark.parametrize(
    ("text", "operator"),
    [
        ('map_edges(w="src.steady + dst.steady")', "MapEdges"),
        ('map_edges(w="src.d + dst.d")', "MapEdges"),
        ('map_edges(w="src.d + dst.r")', "MapEdges"),
        ('map_vertices(twice="2 * d").map_edges(w="src.twice")', "MapEdges"),
        ('create_edges("(a)-->(b)", "b", "a", "a.steady >= 0")', "CreateEdges"),
    ],
)
def test_each_property_has_changes_of_its_own(hubs, text, operator):
    restless = hubs.slice(300).map_vertices(steady="id % 7").degree("d").pagerank("r", iterations=1)
    assert row_error(apply_query(restless, text), operator) < 2


@pytest.mark.parametrize("test", ["m.team = 1", "a.team = 0 AND b.team = 1"])
def test_a_pattern_meets_the_values_of_the_vertices_that_have_the_edges(hubs, test):
    labelled = hubs.window(100).map_vertices(team="id % 2")
    assert row_error(labelled.create_edges("(a)-->(m)-->(b)", "a", "b", test), "CreateEdges") < 2


@pytest.mark.parametrize("pattern", ["(a)-->(b)-->(a)", "(a)-->(m)-->(b); (a)-->(b)"])
def test_loops_are_expected_to_close_cycles(pattern):
    """Each event has a tick's company of a few others, so that hardly any cycle closes without a loop."""
    random, count = np.random.default_rng(0), 60_000
    src, dst, time = random.integers(0, 3000, (3, count))
    loops = {"src": src, "dst": src, "time": time}
    g = eg.read_edges({name: np.append(column, loops[name]) for name, column in (loops | {"dst": dst}).items()})
    assert row_error(g.create_edges(pattern, "a", "b"), "CreateEdges") < 2.5


def test_a_window_that_only_widens_hands_on_as_many_rows_as_it_got():
    repeated = eg.read_edges(Shape(50_000, 100, None, 10, 2, recurrence=10).table().drop_columns(["w"]))
    counts = set()
    for plan in repeated.window(5).plans(4, "local", "VE", only="edges"):
        node = next(node for node in plan._analyzed().to_dict()["nodes"] if node["operator"] == "Window")
        assert node["estimated_rows"] == pytest.approx(node["actual_rows"], rel=0.25)
        counts.add(node["actual_rows"])
    assert max(counts) > 5 * min(counts)


def test_a_start_beyond_the_last_edge_or_a_graph_without_edges_is_estimated():
    g = generated(100, 10, 1.0, 4, 1)
    for query in (g.reach(0, start=50), g.filter_edges("src < 0").reach(0, max_wait=3)):
        assert query.statistics().vertex_count == g.statistics().vertex_count


def test_a_group_lives_in_the_gaps_between_its_sampled_members():
    grouped = generated(60_000, 10**6, 1.0, 2, 1).group_by(vertices={"n": "count(*)"})
    assert 0.5 < grouped.statistics().vertex_rows / grouped.execute(only="vertices").vertices.num_rows < 2.5


def error_of_vertices(query):
    last = query.explain(True, "local", "VE", only="vertices", adaptive=False).to_dict()["nodes"][-1]
    rows = last["estimated_rows"] + 1, last["actual_rows"] + 1
    return max(rows) / min(rows)


def test_the_ends_of_paths_do_not_crowd_on_the_hubs():
    assert error_of_vertices(generated(60_000, 100, 5.0, 2, 3).subgraph("(a)-->(b)-->(c)", "c")) < 2


@pytest.mark.parametrize("test", ["src.x < 3", "src.x < 20 AND dst.x < 20", "dst.x < 10 AND (src + dst) % 2 = 0"])
def test_a_filter_of_edges_meets_the_values_of_their_ends(test):
    assert (
        row_error(generated(30_000, 400, None, 5, 1).map_vertices(x="id % 100").filter_edges(test), only="edges") < 1.5
    )


def test_edges_between_groups_are_merged_before_their_ends_cut_them():
    groups = generated(30_000, 150, 30.0, 3, 2).map_vertices(k="id % 3").group_by("k", vertices={"n": "count(*)"})
    nodes = groups.filter_edges("src.n > dst.n").explain(True, "local", "VE", adaptive=False).to_dict()["nodes"]
    [filtered] = [node for node in nodes if node["operator"] == "FilterEdges"]
    assert filtered["actual_rows"] < 1000


def test_a_pattern_is_planned_over_created_edges_of_which_none_are_expected():
    g = eg.read_edges(pa.table({"src": [1, 2], "dst": [2, 3], "time": [1, 5]}))
    query = g.create_edges("(a)-->(b)-->(c)", "a", "c", "a.id < 0").subgraph("(a)--(b)--(c)", "b")
    assert query.execute(engine="local").vertices.num_rows == 0


def test_a_summary_of_edges_does_not_change_with_the_vertices():
    few = generated(50_000, 1_000_000, 1.0, 10, 1).filter_edges("src % 50 = 0")
    for measure in ("edge_count", "vertex_count"):
        assert row_error(few.summarize(measure)) < 2


def analytic_seconds(query, representation="RG"):
    """As predicted for solving each snapshot."""
    nodes = query.explain(False, "local", representation, only="vertices").to_dict()["nodes"]
    return next(node["predicted_seconds"] for node in nodes if node["operator"] == query._node.title)


def test_weights_cost_a_heap_only_where_a_search_gets_far():
    linked, scattered = (generated(400_000, 4, None, degree, 1) for degree in (4, 0.2))
    linked, scattered = (
        analytic_seconds(g.shortest_paths(0, weight="src % 3")) / analytic_seconds(g.shortest_paths(0))
        for g in (linked, scattered)
    )
    assert linked > 1.1 * scattered


def test_a_search_both_ways_costs_more():
    linked = generated(100_000, 100, 30.0, 100, 1)
    assert analytic_seconds(linked.shortest_paths(0, direction="both")) > 1.05 * analytic_seconds(
        linked.shortest_paths(0)
    )


def test_communities_of_tiny_snapshots_cost_more_than_their_edges():
    tiny, small = (generated(50_000, ticks, 1.0, 10, 1).communities() for ticks in (1_000_000, 500))
    assert analytic_seconds(tiny) > 2 * analytic_seconds(small)


@pytest.mark.filterwarnings("error")
def test_edges_are_cut_at_ticks_that_floats_cannot_tell_apart():
    rng = np.random.default_rng(0)
    src, dst, start = rng.integers(30, size=300), rng.integers(30, size=300), 2**60 + rng.integers(10**6, size=300)
    events = eg.read_edges(pa.table({"src": src, "dst": dst, "time": start}))
    assert 0 < events.expanding().difference(events.shift(1)).statistics().edge_rows < 10**6


@pytest.mark.parametrize("text", ["g.difference({})", 'g.difference({}, of="edges")', "{}.union(g).window(50)"])
def test_set_operators_see_how_little_of_the_graph_one_side_is(text):
    leaders = 'g.degree("d").top_vertices(20, "d").select_vertices()'
    query = apply_query(generated(30_000, 400, 10.0, 15, 3), text.format(leaders))
    assert 0.5 < query.statistics().edge_rows / query.execute().edges.num_rows < 2


def repeated(times):
    """Each of 2,000 lasting edges occurs so often, at ticks of its own."""
    rng = np.random.default_rng(0)
    src, dst = np.tile(rng.integers(200, size=(2, 2000)), times)
    return eg.read_edges({"src": src, "dst": dst, "time": rng.integers(10**7, size=len(src))}, duration="forever")


@pytest.mark.parametrize("times", [1, 20])
def test_an_event_that_repeats_a_live_edge_changes_nothing(times):
    assert error_of_vertices(repeated(times).pagerank()) < 2.5


def test_an_event_that_repeats_a_live_edge_costs_no_snapshot():
    once, often = (analytic_seconds(repeated(times).communities(), "OG") for times in (1, 20))
    assert often < 3 * once


def test_an_analytic_changes_as_often_as_its_class_says(hubs):
    source, node = hubs.statistics(), hubs._node
    local, everywhere, constant = (
        q.statistics().vertex_rows for q in (hubs.triangles(), hubs.pagerank(), hubs.reach(0))
    )
    assert local == hubs.degree().statistics().vertex_rows
    assert everywhere == pytest.approx(estimates(node)[node].vertices.cells, rel=0.05)
    assert constant == pytest.approx(source.vertex_rows, rel=0.1)
    assert constant < local < everywhere


@pytest.mark.parametrize(("test", "kept"), [("d = 1", 1 / 10), ("d > 1", 1 / 3), ("d > 1 AND d <> 5", 3 / 10)])
def test_a_filter_of_unknown_values_gets_the_default_selectivity(hubs, test, kept):
    before, after = hubs.degree("d").statistics(), hubs.degree("d").filter_vertices(test).statistics()
    assert after.vertex_rows == pytest.approx(kept * before.vertex_rows, rel=0.01)
    assert after.edge_rows == pytest.approx(kept**2 * hubs.shift(0).statistics().edge_rows, rel=0.01)


@pytest.mark.parametrize("groups", [5, 500, 10**6])
def test_groups_that_the_sample_misses_are_counted(groups):
    grouped = generated(100_000, 20, None, 5, 1).map_vertices(k=f"id % {groups}").group_by("k")
    assert 0.5 < grouped.statistics().vertex_count / grouped.execute().graph.statistics().vertex_count < 2


def test_parallel_edges_are_sampled_by_their_whole_key():
    g = eg.read_edges({"src": [0] * 50, "dst": range(50), "currency": ["EUR"] * 50, "time": [0] * 50}, key="currency")
    assert g.shift(1).statistics().edge_count == 50
