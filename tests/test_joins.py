"""The order of a pattern's joins, its semi-joins, and the estimates of joins."""

import itertools
import re
from random import Random

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.workload import Shape
from evograph._cli.query import apply_query
from evograph.engines.database import Connection
from tests.random_queries import INTEGER_IDS, TEXT_IDS, less, load, random_tables
from tests.reference import F, Pattern
from tests.support import assert_agrees


def random_pattern(random):
    pairs = [(random.choice("abcd"), random.choice("abcd")) for _ in range(random.randint(2, 4))]
    edges = [(tail, name, head) for (tail, head), name in zip(pairs, "efgh", strict=False)]
    return Pattern("; ".join(f"({tail})-[{name}]->({head})" for tail, name, head in edges), edges), edges


@pytest.mark.parametrize("seed", range(24))
def test_random_patterns(seed):
    random = Random(seed)
    ids, directed = random.choice([*INTEGER_IDS, TEXT_IDS]), random.random() < 0.7
    g, expected = (each.degree("x") for each in load(*random_tables(random, ids, directed, 0, 6), directed))
    pattern, edges = random_pattern(random)
    vertices = sorted({*itertools.chain(*((tail, head) for tail, _, head in edges))})
    one, other = random.choices(vertices, k=2)
    tests = [
        None,
        F(f"{one}.id <> {other}.id", lambda m: getattr(m, one).id != getattr(m, other).id),
        F(f"{one}.x < {other}.x", lambda m: less(getattr(m, one).x, getattr(m, other).x)),
        F(f"{one}.x > 1", lambda m: getattr(m, one).x > 1),
    ]
    calls = [
        ("subgraph", pattern, random.choice([*vertices, "e", "f"]), random.choice(tests)),
        ("create_edges", pattern, *random.choices(vertices, k=2), random.choice(tests)),
        ("create_edges", pattern, *random.choices(vertices, k=2), random.choice(tests), {"n": F("count(*)")}),
    ]
    for name, *arguments in calls:
        result = getattr(g, name)(*arguments).execute("local", random.choice(["VE", "RG"]))
        assert_agrees(result, getattr(expected, name)(*arguments))


@pytest.fixture(scope="module")
def hubs():
    return eg.read_edges(Shape(30_000, 400, None, 15, 3).table().drop_columns(["w"]))


@pytest.mark.parametrize(("test", "first"), [("a.id = 1", "(e ⋈ f)"), ("d.id = 1", "(f ⋈ h)")])
def test_joins_begin_at_the_selective_end(hubs, test, first):
    query = hubs.create_edges("(a)-[e]->(b)-[f]->(c)-[h]->(d)", "a", "d", test, {"n": "count(*)"})
    assert first in next(node["detail"] for node in query.explain().to_dict()["nodes"] if "joins" in node["detail"])


def test_a_test_that_can_fail_is_priced_as_coming_last(hubs):
    early, late = (
        hubs.subgraph("(a)-->(b)-->(c); (a)-->(c)", "c", test).explain(representation="VE").predicted_seconds
        for test in ("a.id % 50 = 7", "(a.id + 1) % 50 = 8")
    )
    assert late > 2 * early


def test_a_long_path_whose_matches_need_only_exist_is_never_listed():
    """It has 60^8 matches."""
    src, dst = np.divmod(np.arange(3600), 60)
    g = eg.read_edges({"src": src, "dst": dst, "time": np.zeros(3600, int)})
    path = "-->".join(f"({name})" for name in "abcdefgh")
    assert g.subgraph(path, "d").execute(only="vertices", memory="1GB").vertices.num_rows == 60


def row_error(query, operator):
    nodes = query.explain(True, "local", "VE", adaptive=False).to_dict()["nodes"]
    node = next(node for node in nodes if node["operator"] == operator)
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
        ('window(40).pagerank("r").top_vertices(50, "r").select_vertices().degree()', "Degree"),
        ('window(40).pagerank("r").filter_vertices("r > 0.002")', "FilterVertices"),
        ('window(40).core_numbers("k").filter_vertices("k > 1")', "FilterVertices"),
        ('window(40).degree("d").map_vertices(k="d % 20").group_by("k")', "GroupBy"),
    ],
)
def test_estimates_know_roughly_what_values_an_analytic_gives(hubs, text, operator):
    assert row_error(apply_query(hubs, text), operator) < 2.5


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


def test_the_smaller_side_of_a_join_is_the_one_that_is_hashed(hubs, monkeypatch):
    sides, query = [], Connection.query

    def watched(connection, text, tables):
        if found := re.search(r"FROM (\w+)(?: AS l)? JOIN (\w+) ON", text):
            sides.append([tables[name].num_rows for name in found.groups()])
        return query(connection, text, tables)

    monkeypatch.setattr(Connection, "query", watched)
    for representation, test in itertools.product(["VE", "RG"], ["a.id % 50 = 1", "c.id % 50 = 1"]):
        hubs.slice(0, 20).create_edges("(a)-->(b)-->(c)", "a", "c", test).execute("local", representation)
    assert len(sides) >= 4
    assert all(probed >= hashed for probed, hashed in sides)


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
