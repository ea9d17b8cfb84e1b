"""The rows that the planner expects of a step, against those that it makes."""

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.workload import Shape
from evograph._cli.query import apply_query
from evograph.stats.propagate import estimates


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
        ('core_numbers("k").map_edges(w="src.k + dst.k")', "MapEdges"),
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
        ('filter_vertices("r > 0").select_vertices("d").map_edges(w="src.d")', "MapEdges"),
        ('create_edges("(a)-->(b)", "b", "a", "a.steady >= 0")', "CreateEdges"),
    ],
)
def test_each_property_has_changes_of_its_own(hubs, text, operator):
    restless = hubs.slice(300).map_vertices(steady="id % 7").degree("d").pagerank("r", iterations=1)
    assert row_error(apply_query(restless, text), operator) < 2


@pytest.mark.parametrize(
    ("text", "operator"),
    [
        ('window(40).pagerank("r").top_vertices(50, "r").select_vertices().degree()', "Degree"),
        ('window(40).pagerank("r").filter_vertices("r > 0.002")', "FilterVertices"),
        ('window(40).core_numbers("k").filter_vertices("k > 1")', "FilterVertices"),
        ('window(40).degree("d").map_vertices(k="d % 20").group_by("k")', "GroupBy"),
    ],
)
def test_estimates_know_roughly_what_values_an_analytic_gives(hubs, text, operator):
    assert row_error(apply_query(hubs, text), operator) < 2.5


@pytest.mark.parametrize(
    "test", ["m.d >= 10", "a.d >= 20", "a.team = b.team", "a.team + b.team > 0", "a.team = b.team AND m.d > 5"]
)
def test_a_pattern_meets_the_values_of_the_vertices_that_have_the_edges(hubs, test):
    labelled = hubs.window(100).degree("d").map_vertices(team="id % 2")
    assert row_error(labelled.create_edges("(a)-->(m)-->(b)", "a", "b", test), "CreateEdges") < 2


def test_triangles_that_degrees_do_not_explain_are_expected():
    at = np.arange(100_000)
    lattice = eg.read_edges({"src": at // 4, "dst": at // 4 + 1 + at % 4, "start": at % 1000, "end": at * 0 + 5000})
    assert row_error(lattice.create_edges("(a)-->(m)-->(b); (a)-->(b)", "a", "b"), "CreateEdges") < 3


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


def test_a_pattern_of_two_vertices_does_not_crowd_on_the_hubs():
    """An edge has at most one answer, however many edges its ends have."""
    table = Shape(40_000, 20, 1.0, 10, 3).table().drop_columns(["w"])
    answers = table[:10_000].rename_columns({"src": "dst", "dst": "src"}).select(table.column_names)
    mutual = eg.read_edges(pa.concat_tables([table, answers])).window(20).subgraph("(a)-[e]->(b)-->(a)", "e")
    assert row_error(mutual.degree("d", "in"), "Subgraph") < 1.5


@pytest.mark.parametrize(
    ("lifespan", "degree", "options"),
    [(None, 8, {}), (1.0, 20, {}), (1.0, 1.5, {}), (1.0, 20, {"max_wait": 2}), (1.0, 20, {"start": 370})],
)
def test_journeys_spread_or_die_out(lifespan, degree, options):
    g = generated(40_000, 400, lifespan, degree, 1)
    reached = g.reach([0, 1, 2], **options).filter_vertices("reached IS NOT NULL")
    estimated, exact = reached.statistics().vertex_count, reached.execute().graph.statistics().vertex_count
    assert abs(estimated - exact) < 0.2 * g.statistics().vertex_count


def test_counting_journeys_is_cheaper_where_they_die_out():
    """Both graphs have as many edges and vertices."""
    brief, lasting = (generated(200_000, 400, life, 3, 1).reach_counts().explain(engine="local") for life in (2, None))
    assert lasting.predicted_seconds > 4 * brief.predicted_seconds


@pytest.mark.parametrize("kept", [5, 30, 100])
def test_counting_journeys_starts_only_from_vertices_that_an_edge_leaves(hubs, kept):
    thinned = hubs.filter_edges(f"(src + dst) % 100 < {kept}")
    expected = estimates(thinned._node)[thinned._node].senders(both_ways=False)
    assert expected == pytest.approx(len(thinned.execute().edges["src"].unique()), rel=0.3)


def test_a_start_beyond_the_last_edge_or_a_graph_without_edges_is_estimated():
    g = generated(100, 10, 1.0, 4, 1)
    for query in (g.reach(0, start=50), g.filter_edges("src < 0").reach(0, max_wait=3)):
        assert query.filter_vertices("reached IS NOT NULL").statistics().vertex_count <= 1


@pytest.mark.parametrize("text", ["communities()", "betweenness(samples=4)"])
@pytest.mark.parametrize("share", [5, 100])
def test_changes_travel_only_through_a_giant_component(text, share):
    g = generated(6_000, 200, None, 6, 1).filter_edges(f"(src + dst) % 100 < {share}").execute().graph
    query = apply_query(g, text)
    assert 0.5 < query.statistics().vertex_rows / query.execute(only="vertices").vertices.num_rows < 2


def test_edges_that_come_all_at_once_never_change_their_end():
    paper = np.repeat(np.arange(1, 3000), 10)
    cited = (paper * np.random.default_rng(0).random(len(paper))).astype(int)
    g = eg.read_edges({"src": paper, "dst": cited, "time": paper // 30}, duration="forever")
    for direction in ("in", "out"):
        assert row_error(g.degree("d", direction).map_edges(w="src.d + dst.d"), "MapEdges") < 2


@pytest.mark.parametrize(("first_id", "test"), [(0, "c < 1"), (10**6, "c > 1")])
def test_the_giant_component_has_about_the_smallest_id(first_id, test):
    src, dst = first_id + np.random.default_rng(0).integers(0, 5000, (2, 40_000))
    g = eg.read_edges({"src": src, "dst": dst, "time": 0 * src})
    assert row_error(g.connected_components("c").filter_vertices(test), "FilterVertices") < 1.2


def test_a_group_lives_in_the_gaps_between_its_sampled_members():
    grouped = generated(60_000, 10**6, 1.0, 2, 1).group_by(vertices={"n": "count(*)"})
    assert 0.5 < grouped.statistics().vertex_rows / grouped.execute(only="vertices").vertices.num_rows < 2.5


def error_of_vertices(query):
    last = query.explain(True, "local", "VE", only="vertices", adaptive=False).to_dict()["nodes"][-1]
    rows = last["estimated_rows"] + 1, last["actual_rows"] + 1
    return max(rows) / min(rows)


@pytest.mark.parametrize(("prefix", "directed"), [("", True), ("v", True), ("", False)])
@pytest.mark.parametrize("fans", [0, 3, 100])
def test_a_pattern_spreads_as_far_as_the_vertex_that_it_names_has_edges(fans, prefix, directed):
    src, dst = np.random.default_rng(0).integers(1, 50_000, (2, 200_000))
    dst[:fans] = 0
    src, dst = (np.char.add(prefix, ids.astype(str)) if prefix else ids for ids in (src, dst))
    graph = eg.read_edges({"src": src, "dst": dst, "time": np.zeros(len(src), int)}, directed=directed)
    query = graph.subgraph("(a)-->(b)-->(c)-->(d)", "a", "d.id = 'v0'" if prefix else "d.id = 0")
    assert error_of_vertices(query) < 2


def test_the_ends_of_paths_do_not_crowd_on_the_hubs():
    assert error_of_vertices(generated(60_000, 100, 5.0, 2, 3).subgraph("(a)-->(b)-->(c)", "c")) < 2


@pytest.mark.parametrize(
    "text", ['pagerank("x", iterations=2).map_vertices(x="x > 0.5")', 'clustering("x").map_vertices(x="x > 1")']
)
def test_a_map_to_few_values_hides_most_changes(hubs, text):
    mapped = apply_query(hubs.window(10), text)._node
    known = estimates(mapped)
    before, after = (known[node].vertices for node in (mapped.input, mapped))
    assert 0 < after.rows - after.runs < 0.2 * (before.rows - before.runs)


def test_communities_stay_put_in_a_forest_of_stars():
    assert error_of_vertices(generated(8000, 1000, 50.0, 2, 4).communities()) < 3


@pytest.mark.parametrize(
    "text",
    [
        'map_vertices(x="id % 100").aggregate("a", "max(neighbor.x)", "both")',
        'degree("d").aggregate("a", "max(neighbor.d)", "both")',
        'slice(380).pagerank("r", iterations=1).aggregate("a", "min(neighbor.r)", "both")',
        'map_edges(w="1 + (7 * src + 13 * dst) % 50").shortest_paths(0, "a", "w", "both")',
    ],
)
def test_how_often_an_extreme_or_a_weighted_distance_changes(hubs, text):
    assert row_error(apply_query(hubs, text).select_vertices("a"), only="vertices") < 2.5


@pytest.mark.parametrize(
    "text",
    [
        'aggregate("m", "max(neighbor.k)", "both")',
        'pregel("m", "k", "min(neighbor.m)", "least(m, message)", "both", None, 2)',
    ],
)
def test_an_extreme_changes_no_more_often_at_a_hub(text):
    extremes = apply_query(broadcasts(100).map_vertices(k="id % 100"), text)
    assert row_error(extremes.map_edges(w="src.m + dst.m"), "MapEdges") < 3


def test_a_mean_of_labels_that_neighbours_share_changes_as_they_do(hubs):
    labelled = hubs.connected_components("c")
    means = labelled.aggregate("a", "avg(neighbor.c)", "both").select_vertices("a")
    assert row_error(means, only="vertices") == pytest.approx(row_error(labelled, only="vertices"), rel=0.1)


def test_an_undirected_edge_is_its_own_way_back():
    table = Shape(30_000, 50, 10, 10, 2).table().drop_columns(["w"])
    query = eg.read_edges(table, directed=False).subgraph("(a)-[e]->(b)-[f]->(a)", "e").select_vertices().degree()
    assert row_error(query, "Degree") < 1.5


def test_created_edges_are_not_taken_for_the_old_ones(hubs):
    created = hubs.create_edges("(a)-->(b)-->(c)", "a", "c", "a.id % 20 = 0")
    assert row_error(created.intersection(hubs), only="edges") < 5


@pytest.mark.parametrize("end", ["a", "c"])
def test_created_edges_merge_where_few_vertices_have_many(end):
    dense = generated(30_000, 20_000, None, 60, 2)
    assert row_error(dense.create_edges("(a)-->(b)-->(c)", "a", "c", f"{end}.id % 20 = 0"), only="edges") < 2


@pytest.mark.parametrize("every", [20, 100])
def test_created_edges_keep_the_ends_that_passed_a_test(every):
    dense, path = generated(30_000, 20_000, None, 60, 2), ("(a)-->(b)-->(c)", "a", "c")
    twice = dense.create_edges(*path, "a.id % 20 = 0").create_edges(*path, f"a.id % {every} = 0")
    assert row_error(twice, only="edges") < 4


@pytest.mark.parametrize("skew", [1, 2])
def test_created_edges_crowd_at_the_few_vertices_that_pass_a_test(skew):
    created = generated(30_000, 2000, None, 15, skew).create_edges("(a)-->(b)-->(c)", "a", "c", "a.id % 100 = 7")
    assert row_error(created.degree("d").map_edges(w="src.d"), "MapEdges") < 3


@pytest.mark.parametrize("text_ids", [False, True])
@pytest.mark.parametrize(("test", "low", "high"), [("src.c > dst.c", 0, 0.01), ("src.c = dst.c", 0.9, 1.5)])
def test_an_edge_has_both_ends_in_one_component(text_ids, test, low, high):
    g = generated(30_000, 50, 10.0, 2, 1, text_ids=text_ids)
    query = g.connected_components("c").filter_edges(test)
    found = estimates(query._node)
    assert low < found[query._node].edges.cells / found[g._node].edges.cells < high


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


@pytest.mark.parametrize("only", ["vertices", "edges"])
def test_groups_come_and_go_as_the_degrees_of_hubs_do(only):
    dense = generated(30_000, 20_000, None, 60, 2)
    assert row_error(dense.degree("d").group_by("d"), only=only) < 2.5


def test_a_full_group_has_no_gaps_between_its_sampled_members():
    events = generated(100_000, 30_000, 1.0, 10, 1)
    assert row_error(events.core_numbers("k").group_by("k"), only="edges") < 2.5


def test_a_giant_component_does_not_hide_the_many_small_ones():
    query = generated(100_000, 50, None, 0.7, 1).connected_components("c").group_by("c")
    assert row_error(query, only="vertices") < 2.5


def test_vertices_without_a_value_take_no_places_in_a_ranking():
    sparse = generated(30_000, 10_000, 1.0, 10, 1)
    query = sparse.shortest_paths(0, "far").top_vertices(100, "far")
    root = query.explain(True, "local", only="vertices").to_dict()["nodes"][-1]
    assert max(root["estimated_rows"], root["actual_rows"]) < 1000


def test_a_lasting_edge_is_cut_where_an_end_comes_and_goes():
    events = generated(40_000, 2000, 1.0, 40, 1, recurrence=10)
    absent = events.window(500).difference(events)
    assert absent.execute().edges.num_rows > 10 * events.window(500).execute().edges.num_rows
    assert row_error(absent, only="edges") < 2
    assert row_error(absent.window(500), only="edges") < 2


def test_a_filter_of_a_changing_property_cuts_the_edges():
    vertex, tick = np.divmod(np.arange(3000 * 40), 40)
    vertices = {"id": vertex, "valid_from": tick * 5, "valid_to": tick * 5 + 5}
    vertices["online"] = np.random.default_rng(0).random(len(tick)) < 0.5
    at = np.arange(3000)
    edges = {"src": at, "dst": (at * 7 + 1) % 3000, "valid_from": at * 0, "valid_to": at * 0 + 200}
    online = eg.from_tables(pa.table(vertices), pa.table(edges)).filter_vertices("online")
    assert row_error(online, only="edges") < 1.5


@pytest.mark.parametrize("value", ["avg(edge.w)", "max(edge.w)"])
@pytest.mark.parametrize("weight", ["1", "src"])
def test_an_aggregate_stands_still_while_the_edges_agree(hubs, value, weight):
    query = hubs.map_edges(w=weight).aggregate("x", value)
    assert 0.5 < query.statistics().vertex_rows / query.execute(only="vertices").vertices.num_rows < 2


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
    assert linked > 1.2 * scattered


def test_a_search_both_ways_costs_more():
    linked = generated(100_000, 100, 30.0, 100, 1)
    assert analytic_seconds(linked.shortest_paths(0, direction="both")) > 1.1 * analytic_seconds(
        linked.shortest_paths(0)
    )


@pytest.mark.parametrize("direction", ["out", "both"])
def test_distances_change_only_in_a_giant_component_and_most_in_a_thin_one(direction):
    thin = generated(60_000, 100, 30.0, 3.6, 1)
    hub = thin.degree("d").window("lifetime", vertices={"d": "avg(d)"}).top_vertices(1, "d").execute().vertices["id"][0]
    assert error_of_vertices(thin.shortest_paths(hub.as_py(), direction=direction)) < 2.5


def test_communities_of_tiny_snapshots_cost_more_than_their_edges():
    tiny, small = (generated(50_000, ticks, 1.0, 10, 1).communities() for ticks in (1_000_000, 500))
    assert analytic_seconds(tiny) > 2 * analytic_seconds(small)


@pytest.mark.filterwarnings("error")
def test_edges_are_cut_at_ticks_that_floats_cannot_tell_apart():
    rng = np.random.default_rng(0)
    src, dst, start = rng.integers(30, size=300), rng.integers(30, size=300), 2**60 + rng.integers(10**6, size=300)
    events = eg.read_edges(pa.table({"src": src, "dst": dst, "time": start}))
    assert 0 < events.expanding().difference(events.shift(1)).statistics().edge_rows < 10**6


@pytest.mark.parametrize("bucket", ["degree > 3", "least(degree, 10)", "floor(ln(1 + degree))", "degree % 7"])
def test_edges_are_cut_only_by_the_changes_that_a_map_lets_through(hubs, bucket):
    query = hubs.degree().map_vertices(k=bucket).map_edges(alike="src.k = dst.k")
    nodes = query.explain(True, "local", "VE", only="edges").to_dict()["nodes"]
    joined = next(node for node in nodes if node["operator"] == "MapEdges")
    assert 0.25 < joined["estimated_rows"] / joined["actual_rows"] < 4


@pytest.mark.parametrize(
    "text", ["g.difference({})", 'g.difference({}, of="edges")', "g.intersection({})", "{}.union(g).window(50)"]
)
def test_set_operators_see_how_little_of_the_graph_one_side_is(text):
    leaders = 'g.degree("d").top_vertices(20, "d").select_vertices()'
    query = apply_query(generated(30_000, 400, 10.0, 15, 3), text.format(leaders))
    assert 0.5 < query.statistics().edge_rows / query.execute().edges.num_rows < 2


def broadcasts(duration):
    """A few vertices send nearly all the edges."""
    rng = np.random.default_rng(0)
    edges = {"src": rng.zipf(2, 20_000), "dst": rng.integers(20_000, size=20_000), "time": np.arange(20_000) // 10}
    return eg.read_edges(edges, duration=duration)


@pytest.mark.parametrize("direction", ["in", "out"])
def test_a_degree_changes_only_with_the_edges_that_it_counts(direction):
    assert row_error(broadcasts(100).degree("d", direction).map_edges(w="src.d + dst.d"), "MapEdges") < 3


@pytest.mark.parametrize("text_ids", [False, True])
@pytest.mark.parametrize(("direction", "gets_far"), [("out", False), ("in", True), ("both", True)])
def test_journeys_from_a_backwater_stay_there(text_ids, direction, gets_far):
    """One edge leads from a dense graph into a short path."""
    src, dst = np.random.default_rng(0).integers(3000, size=(2, 30_000))
    ids = pa.string() if text_ids else pa.int64()
    src, dst = (pa.array([*end, *more]).cast(ids) for end, more in ((src, [0, 5000, 5001]), (dst, [5000, 5001, 5002])))
    g = eg.read_edges({"src": src, "dst": dst, "time": np.arange(len(src)) % 20}, duration="forever")
    query = g.reach(src[-1].as_py(), name="r", direction=direction).filter_vertices("r IS NOT NULL")
    keys = estimates(query._node)[query._node].vertices.keys
    assert keys > 2000 if gets_far else keys < 20


def test_the_leaves_of_a_few_hubs_keep_their_communities():
    assert error_of_vertices(broadcasts(100).communities()) < 4


def test_journeys_start_only_from_vertices_that_send():
    g = broadcasts("forever")
    senders = len(g.execute(only="edges").edges["src"].unique())
    assert 0.5 < estimates(g._node)[g._node].senders(both_ways=False) / senders < 2


def repeated(times):
    """Each of 2,000 lasting edges occurs so often, at ticks of its own."""
    rng = np.random.default_rng(0)
    src, dst = np.tile(rng.integers(200, size=(2, 2000)), times)
    return eg.read_edges({"src": src, "dst": dst, "time": rng.integers(10**7, size=len(src))}, duration="forever")


@pytest.mark.parametrize("text", ["pagerank()", "betweenness(samples=4)"])
@pytest.mark.parametrize("times", [1, 20])
def test_an_event_that_repeats_a_live_edge_changes_nothing(text, times):
    assert error_of_vertices(apply_query(repeated(times), text)) < 2.5


def test_an_event_that_repeats_a_live_edge_costs_no_snapshot():
    once, often = (analytic_seconds(repeated(times).communities(), "OG") for times in (1, 20))
    assert often < 3 * once


def test_the_smallest_id_labels_the_giant_component_only_while_it_is_there():
    src, dst, time = np.random.default_rng(0).integers(0, [[20_000], [20_000], [100]], (3, 30_000))
    g = eg.read_edges({"src": time * 97 % 400 * 50 + src % 50, "dst": time * 97 % 400 * 50 + dst % 50, "time": time})
    assert row_error(g.connected_components("c").filter_vertices("c > 1"), "FilterVertices") < 1.2


def test_a_filter_of_components_keeps_both_ends_of_an_edge_or_neither():
    pairs = 2 * np.arange(20_000)
    g = eg.read_edges({"src": pairs, "dst": pairs + 1, "time": pairs % 7})
    expected = g.connected_components("c").filter_vertices("c % 20 = 18").statistics()
    assert 1.5 < expected.vertex_rows / expected.edge_rows < 2.5


def test_strong_components_stay_put_in_a_dense_graph():
    src, dst, time = np.random.default_rng(0).integers(0, [[300], [300], [10**6]], (3, 30_000))
    g = eg.read_edges({"src": src, "dst": dst, "time": time}, duration=150_000).slice(150_000, 10**6)
    assert error_of_vertices(g.strong_components()) < 3
