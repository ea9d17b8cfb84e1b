"""The order of a pattern's joins, and its semi-joins."""

import itertools
import re
from random import Random

import numpy as np
import pytest

import evograph as eg
from evograph._calibration.workload import Shape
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
        hubs.subgraph("(a)-->(b)-->(c)", "c", test).explain(representation="VE").predicted_seconds
        for test in ("a.id % 50 = 7", "(a.id + 1) % 50 = 8")
    )
    assert late > 2 * early


def test_a_long_path_whose_matches_need_only_exist_is_never_listed():
    """It has 60^8 matches."""
    src, dst = np.divmod(np.arange(3600), 60)
    g = eg.read_edges({"src": src, "dst": dst, "time": np.zeros(3600, int)})
    path = "-->".join(f"({name})" for name in "abcdefgh")
    assert g.subgraph(path, "d").execute(only="vertices", memory="1GB").vertices.num_rows == 60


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
