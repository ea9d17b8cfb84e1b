"""trace_back, the paths of searches, and filters that stop a search."""

import datetime as dt
import itertools
import pickle
from random import Random

import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration import measure
from evograph.algebra.logical import topological
from evograph.algebra.operators.common import Bounded
from evograph.algebra.schema import BOTH
from evograph.planner.rewrite import rewrite
from tests.physical_ops.test_journeys import LONG, sparse, values
from tests.random_queries import INTEGER_IDS, TEXT_IDS, load, random_tables, within
from tests.reference import F
from tests.support import assert_agrees, assert_same_rows, divided_locally, graph, table

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")
DIRECTIONS = ["out", "in", "both"]


def chain(length):
    return eg.read_edges({"src": range(length), "dst": range(1, length + 1), "time": [0] * length, "w": [0] * length})


def horizons(query):
    return [node.horizon for node in topological(rewrite(query._node, BOTH)[0]) if isinstance(node, Bounded)]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.thinned(2)
def test_journeys_on_random_graphs(seed, small_tasks, monkeypatch):
    monkeypatch.setattr("evograph.physical_ops.kernels.arrivals.STEPS_PER_CALL", 3)
    monkeypatch.setattr("evograph.physical_ops.kernels.paths._FIRST_CHUNK", 1)
    random = Random(seed)
    ids, directed = random.choice([*INTEGER_IDS, TEXT_IDS]), seed % 4 > 0
    if seed % 3:
        ids = list(range(14))
        query, expected = sparse(random, ids, 45, (6, 25)[seed % 2], directed)
    else:
        query, expected = load(*random_tables(random, ids, directed, -3, 14, [0, 1, 2]), directed)
    for strict, wait in itertools.product([True, False], [None, 0, 1, 2, 4]):
        search, tick = random.choice(["reach", "trace_back"]), random.choice([None, random.randint(-4, 9)])
        arguments = random.sample(ids, random.randint(1, 2)), tick, "x", wait, strict, random.choice(DIRECTIONS)
        ours, theirs = (getattr(g, search)(*arguments, path="via") for g in (query, expected))
        assert_agrees(ours.execute("local"), theirs)
        near = within("x", random.randint(0, 9), search)
        assert_agrees(ours.filter_vertices(near).execute("local"), theirs.filter_vertices(near))


@pytest.mark.parametrize(("seed", "direction"), list(enumerate(DIRECTIONS * 2)))
@pytest.mark.thinned(2)
def test_shortest_paths_are_the_same_by_every_method(seed, direction):
    """Many weights are 0, so that distances leave the order of vertices open."""
    random, directed = Random(seed), seed != 5
    ids = [f"v{number}" for number in range(9)] if seed == 1 else list(range(9))
    pairs = {tuple(random.choices(ids, k=2) if directed else sorted(random.choices(ids, k=2))) for _ in range(34)}
    links = [(*pair, t := random.randint(0, 3), t + 4, random.choice([0, 0, 1, 2, None])) for pair in sorted(pairs)]
    query, expected = load(None, table("edges", links, w=pa.int64()), directed)
    weight = [F("w", lambda r: r.w), F("w / 10", lambda r: None if r.w is None else r.w / 10), None][
        (seed + 1) // 2 % 3
    ]
    ours, theirs = (g.shortest_paths(ids[0], "x", weight, direction, path="via") for g in (query, expected))
    near = within("x", 0.25 if weight == "w / 10" else 2, "shortest_paths")
    for own, other in ((ours, theirs), (ours.filter_vertices(near), theirs.filter_vertices(near))):
        plans = [own.explain(False, "local", each) for each in ("RG", "OG", "HG")]
        for plan in [*plans, *measure.other_form(plans[1])]:
            assert_agrees(plan.execute(), other)
        assert_agrees(divided_locally(own), other, "vertices")


def test_a_journey_may_go_round_to_keep_within_its_wait():
    g = graph([(1, 2, 0, 1), (2, 3, 2, 3), (3, 2, 4, 5), (2, 4, 7, 8)])
    assert values(g.reach(1, max_wait=3, path="via"), "via") == {1: [1], 2: [1, 2], 3: [1, 2, 3], 4: [1, 2, 3, 2, 4]}
    assert values(g.reach(1, path="via"), "via")[4] == [1, 2, 4]
    assert values(g.trace_back(4, max_wait=3, path="via"), "via")[1] == [1, 2, 3, 2, 4]


def test_long_edges_are_single_steps(monkeypatch):
    edges = [(2, 3, 0, LONG), (3, 2, 0, LONG), (3, 4, LONG, LONG + 1)]
    assert values(graph([(1, 2, 0, LONG), *edges]).reach(1, max_wait=LONG, path="via"), "via")[4] == [1, 2, 3, 4]
    assert values(graph([(1, 2, 0, LONG), *edges]).trace_back(4), "left") == {
        1: LONG - 2,
        2: LONG - 1,
        3: LONG,
        4: LONG,
    }
    monkeypatch.setattr("evograph.algebra.limits.PATH_LENGTH", 1000)
    circling = graph([(1, 2, 0, 1), *edges]).reach(1, max_wait=2, path="via")
    with pytest.raises(eg.LimitError, match="goes round a cycle"):
        circling.execute("local")
    assert values(circling.filter_vertices("id = 3"), "via") == {3: [1, 2, 3]}


@pytest.mark.parametrize(
    "search",
    [
        lambda g: g.shortest_paths(0, path="via"),
        lambda g: g.shortest_paths(0, weight="w", path="via"),
        lambda g: g.reach(0, strict=False, path="via"),
    ],
)
def test_only_the_paths_that_are_asked_for_are_made(search):
    """All the paths of this chain would take 10 GB."""
    last, found = 50_000, search(chain(50_000))
    for query in (
        found.filter_vertices(f"id = {last} AND size(via) > 1"),
        found.degree().map_vertices(y="2 * id").slice(0, 1).top_vertices(1, "y"),
        found.window("lifetime", others="first").filter_vertices(f"id = {last}"),
    ):
        assert values(query.execute(memory="500MB").graph, "via") == {last: list(range(last + 1))}
    assert "Paths" not in [node["operator"] for node in found.select_vertices().explain().to_dict()["nodes"]]


@pytest.mark.parametrize("resolution", ["second", "day", "month"])
def test_times_of_any_type(resolution):
    times = [dt.datetime(1960, 5, 4, 3, 2, 1), dt.datetime(2020, 2, 29, 23, 59, 59), dt.datetime(2021, 1, 1)]
    zone = "Asia/Tokyo"
    g = eg.read_edges({"src": [*"abc"], "dst": [*"bcd"], "time": times}, resolution=resolution, timezone=zone)
    early = g.reach("a", path="via").filter_vertices("reached < '2021-01-01'")
    late = g.trace_back("d", path="via").filter_vertices("left >= TIMESTAMP '2020-02-01 00:00:00'")
    assert values(early, "via") == {"a": ["a"], "b": ["a", "b"], "c": ["a", "b", "c"]}
    assert values(pickle.loads(pickle.dumps(late)), "via") == {"b": ["b", "c", "d"], "c": ["c", "d"], "d": ["d"]}
    assert "stops at 2020-" in str(early.explain())
    assert "stops at 2020-" in str(late.explain())


@pytest.mark.parametrize(
    ("where", "horizon"),
    [
        ("distance <= 2", 2),
        ("3 > distance AND id > 0", 2),
        ("distance = 3", 3),
        ("distance BETWEEN 1 AND 4 AND distance < 2.5", 2),
        ("distance IN (3, 1)", 3),
        ("distance < 0", 0),
        ("distance >= 2", None),
        ("distance <= 2 OR id = 5", None),
        ("NOT distance <= 2", None),
        ("distance <= id", None),
        ("coalesce(distance, 0) <= 2", None),
    ],
)
def test_a_filter_stops_the_search(where, horizon):
    query = chain(6).shortest_paths(0, path="via").degree().filter_vertices(where)
    assert horizons(query) == [horizon]
    assert_same_rows(query.execute(), query.execute(rewrite=False))


@pytest.mark.parametrize(
    ("query", "horizon"),
    [
        (lambda g: g.filter_vertices("distance < 2").union(g.filter_vertices("distance = 3")), 3),
        (lambda g: g.filter_vertices("distance > 1").filter_vertices("distance < 4").slice(0, 1), 3),
        (lambda g: g.filter_vertices("distance < 2").union(g), None),
        (lambda g: g.difference(g.filter_vertices("distance < 2")), None),
        (lambda g: g.aggregate("far", "max(neighbor.distance)", "out").filter_vertices("distance < 2"), None),
        (lambda g: g.aggregate("far", "max(size(neighbor.via))", "out").filter_vertices("distance < 2"), None),
        (lambda g: g.top_vertices(4, "distance").filter_vertices("distance < 4"), None),
        (lambda g: g.filter_vertices("distance < 2").union(g.select_vertices("via")), None),
        (lambda g: g.degree("distance").filter_vertices("distance < 2"), None),
    ],
)
def test_a_search_goes_as_far_as_any_reader_looks(query, horizon):
    query = query(chain(6).shortest_paths(0, path="via"))
    assert horizons(query) == [horizon]
    assert_same_rows(query.execute(), query.execute(rewrite=False))


def test_a_weight_reads_the_graph_as_it_was_before_the_search():
    g = graph([(1, 2, 0, 1), (2, 3, 0, 1), (1, 3, 0, 1)]).map_vertices(distance="id")
    found = g.shortest_paths(1, weight="power(dst.distance - src.distance, 2)", path="via")
    assert (values(found, "via")[3], found.edge_schema) == ([1, 2, 3], g.edge_schema)


@pytest.mark.parametrize("ids", [(1, 2), ("a", "b")])
@pytest.mark.parametrize("search", ["shortest_paths", "reach", "trace_back"])
def test_graphs_without_edges_or_vertices(ids, search):
    g = graph([(*ids, 0, 1)])
    assert values(getattr(g.slice(5, 9), search)(ids[0], path="via"), "via") == {}
    found = getattr(g.filter_edges("src = dst"), search)(ids[0], path="via")
    assert values(found, "via") == {ids[0]: [ids[0]], ids[1]: None}


def test_what_is_said_of_targets_and_names():
    g = graph([(1, 2, 0, 1)])
    with pytest.warns(eg.DataWarning, match="The target 7 is never alive, so no journey arrives at it"):
        assert values(g.trace_back([7, 2]), "left") == {1: 0, 2: 0}
    for options, message in [
        ({"path": "left"}, "two properties"),
        ({"path": True}, "name of"),
        ({"path": "id"}, "fixed"),
    ]:
        with pytest.raises(eg.QueryError, match=message):
            g.trace_back(2, **options)
    with pytest.raises(eg.QueryError, match="cannot be a target"):
        g.trace_back("2")


@pytest.mark.spark
def test_on_spark(spark, monkeypatch):
    monkeypatch.setattr("evograph.physical_ops.methods.journeys.RANGE_ROWS", 20)
    query, expected = sparse(Random(2), [f"v{number}" for number in range(12)], 45, 6)
    ours, theirs = (g.trace_back("v1", max_wait=2, strict=False, path="via") for g in (query, expected))
    assert_agrees(ours.execute(spark, only="vertices"), theirs, "vertices")
    weight, near = F("length(src) - 2", lambda r: len(r.src) - 2), within("x", 1, "shortest_paths")
    ours, theirs = (
        g.shortest_paths("v1", "x", weight, "both", path="via").filter_vertices(near) for g in (query, expected)
    )
    assert_agrees(ours.execute(spark, only="vertices"), theirs, "vertices")
