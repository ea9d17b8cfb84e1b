"""Multiway joins, against the reference and against binary joins."""

import itertools
import operator
from dataclasses import replace
from random import Random

import numpy as np
import pytest

import evograph as eg
from evograph.algebra.cycles import cyclic_blocks
from evograph.algebra.patterns import parse_pattern
from evograph.physical_ops.kernels import generic_join
from evograph.planner import choose
from evograph.planner.ideas import MULTIWAY, Overruled
from tests.random_queries import INTEGER_IDS, TEXT_IDS, less, load, plus, random_tables
from tests.reference import F, Pattern
from tests.support import assert_agrees, assert_same_rows, rows

SHAPES = ["ab bc ca", "ab bc ca", "ab bc cd da", "ab bc ca cd", "ab bc ca ba", "ab bc ca aa", "ab bc", "ab bc cd"]
LARGE_SHAPES = {
    "diamond": "ab bc cd da ac",
    "clique": "ab ac ad bc bd cd",
    "bow tie": "ab bc ca cd de ec",
    "triangle with a long tail": "ab bc ca cd de",
    "five in a ring": "ab bc cd de ea",
}
OPERATORS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, "<>": operator.ne, ">": operator.gt}
TRIANGLE = "(a)-[x]-(b)-[y]-(c)-[z]-(a)"


def plan_with(query, *, multiway, representation="VE", engine="local"):
    """The cheapest plan whose patterns use multiway joins, or do not."""
    overruled = Overruled(**{"insists" if multiway else "without": frozenset([MULTIWAY])})
    options = choose.Options.checked(engine, representation, True, None, None, False)
    planning = choose.plan(query._node, replace(options, overruled=overruled))
    plan = eg.Plan(planning, planning.best)
    assert any("multiway" in node["detail"] for node in plan.to_dict()["nodes"]) == multiway
    return plan


def compared(one, symbol, other):
    return F(f"{one}.id {symbol} {other}.id", lambda m: OPERATORS[symbol](getattr(m, one).id, getattr(m, other).id))


def all_of(tests):
    if not tests:
        return None
    return F(" AND ".join(map(str, tests)), lambda m: all(test.meaning(m) for test in tests))


def random_call(random, ids):
    """A method's name and its arguments, for graphs with `x` on the vertices and `w` on the edges."""
    pairs = [random.sample(pair, 2) for pair in random.choice(SHAPES).split()]
    edges = [(tail, name, head) for (tail, head), name in zip(pairs, "efgh", strict=False)]
    vertices = sorted({*itertools.chain(*pairs)})
    has_other = random.random() < 0.25
    tagged = random.sample([*vertices, "e", "f"], 2) if has_other else []
    label = lambda name: name + ":other" * (name in tagged)  # noqa: E731
    text = "; ".join(f"({label(tail)})-[{label(name)}]->({label(head)})" for tail, name, head in edges)
    one, other = random.sample(vertices, 2)
    some_id = random.choice(ids[:3])
    tests = random.sample(
        [
            compared(one, random.choice([*OPERATORS]), other),
            F(f"{one}.id <> {some_id!r}", lambda m: getattr(m, one).id != some_id),
            F(f"{one}.x <= {other}.x", lambda m: not less(getattr(m, other).x, getattr(m, one).x)),
            F(f"{other}.x > 1", lambda m: getattr(m, other).x > 1),
            F("e.w > 0", lambda m: m.e.w > 0),
            F("e.w <= f.w", lambda m: m.e.w <= m.f.w),
            F(f"e.w + {one}.x > 2", lambda m: plus(m.e.w, getattr(m, one).x) > 2),
        ],
        random.choice([0, 1, 1, 2, 3]),
    )
    if len(edges) < len(vertices):
        tests.append(compared("a", random.choice(["<>", "<"]), "c"))
    pattern, where = Pattern(text, edges, other=tagged), all_of(tests)
    if not has_other and random.random() < 0.5:
        return "subgraph", [pattern, random.choice([*vertices, "e", "f"]), where]
    totals = random.choice([None, None, {"n": F("count(*)")}, {"n": F("sum(f.w)", lambda m: m.f.w)}])
    return "create_edges", [pattern, *random.choices(vertices, k=2), where, totals, *["other"] * has_other]


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(n, marks=pytest.mark.sweep) for n in range(12, 60))])
def test_random_cyclic_patterns(seed):
    random = Random(seed)
    ids, directed = random.choice([*INTEGER_IDS, TEXT_IDS])[:4], random.random() < 0.6
    keys = random.choice([None, None, [1, 2, 3]])
    weight = F(
        "CASE WHEN src < dst THEN 1 WHEN src = dst THEN 0 ELSE 2 END", lambda r: (r.src < r.dst) + 2 * (r.src > r.dst)
    )

    def graphs():
        """Unions, since one random graph seldom has a cycle."""
        drawn = [load(*random_tables(random, ids, directed, 0, 4, keys), directed) for _ in range(3)]
        bare = ([each.select_vertices().select_edges() for each in side] for side in zip(*drawn, strict=True))
        return [one.union(two).union(three).degree("x").map_edges(w=weight) for one, two, three in bare]

    (g, expected), (other, expected_other) = graphs(), graphs()
    name, arguments = random_call(random, ids)
    query = getattr(g, name)(*(other if each == "other" else each for each in arguments))
    expected = getattr(expected, name)(*(expected_other if each == "other" else each for each in arguments))
    for representation in ("VE", "RG"):
        assert_agrees(plan_with(query, multiway=True, representation=representation).execute(), expected)


@pytest.fixture(scope="module", params=[False, True], ids=["integers", "text"])
def events(request):
    random = np.random.default_rng(1)
    src, dst = (20 * random.random((2, 500)) ** 1.2).astype(int)
    if request.param:
        src, dst = ([f"v{each}" for each in side] for side in (src, dst))
    return eg.read_edges({"src": src, "dst": dst, "time": random.integers(0, 50, 500)}, duration=3)


@pytest.mark.parametrize("shape", LARGE_SHAPES)
def test_larger_patterns_agree_with_binary_joins(events, shape):
    """With edges of either direction, which the reference's patterns lack."""
    random = Random(f"{shape} {events.vertex_schema}")
    pairs = LARGE_SHAPES[shape].split()
    arrows = [random.choice(["-[{}]->", "<-[{}]-", "-[{}]-", "-[{}]-"]).format(f"e{at}") for at in range(len(pairs))]
    pattern = "; ".join(f"({tail}){arrow}({head})" for (tail, head), arrow in zip(pairs, arrows, strict=True))
    for query in (
        events.subgraph(pattern, random.choice(["a", "d", "e1"]), "a.id <> c.id AND b.id < d.id"),
        events.create_edges(pattern, "b", "d"),
        events.create_edges(pattern, "a", "c", "a.id > b.id", {"n": "count(*)"}),
    ):
        expected = plan_with(query, multiway=False).execute()
        assert expected.edges.num_rows
        assert_same_rows(
            plan_with(query, multiway=True, representation=random.choice(["VE", "RG"])).execute(), expected
        )


def test_a_vertex_with_more_periods_than_are_kept_track_of():
    ticks = 2 * np.random.default_rng(0).permutation(3 * generic_join._MOST_SHIFTED)
    leaf = 1 + ticks % 7
    edges = {"src": [0] * 2 * len(ticks) + [*leaf], "dst": [*leaf, *leaf + 1, *leaf + 1], "time": np.tile(ticks, 3)}
    found = plan_with(eg.read_edges(edges).subgraph(TRIANGLE, "a"), multiway=True).execute().vertices.to_pandas()
    assert sorted(found[found.id == 0].valid_from) == sorted(ticks)
    assert len(found) == 3 * len(ticks)


@pytest.mark.parametrize(
    ("pattern", "blocks"),
    [
        ("(a)-->(b)-->(c); (b)-->(a); (c)-->(c)", []),
        ("(a)-->(b)-->(c)-->(a)-->(d)", [("a", "b", "c")]),
        ("(a)--(b)--(c)--(a)--(d)--(e)--(f)--(d)", [("a", "b", "c"), ("d", "e", "f")]),
        ("(a)--(b)--(c)--(d)--(a)--(c); (e)", [("a", "b", "c", "d")]),
    ],
)
def test_cyclic_blocks(pattern, blocks):
    assert cyclic_blocks(parse_pattern(pattern), ()) == blocks


def test_a_triangle_on_a_star_lists_no_pairs_of_leaves():
    """There are 2.5 billion, which no binary join could hold."""
    leaves = np.arange(1, 50_001)
    g = eg.read_edges({"src": [*leaves * 0, 1], "dst": [*leaves, 2], "time": [*leaves % 9, 5]}, duration="forever")
    plan = g.subgraph(TRIANGLE, "a").explain(only="vertices", memory="500MB")
    assert "multiway(a, b, c)" in str(plan)
    assert rows(plan.execute().vertices) == [(0, 5, 9), (1, 5, 9), (2, 5, 9)]


@pytest.mark.spark
@pytest.mark.parametrize(("events", "representation"), [(False, "VE"), (True, "RG")], indirect=["events"])
def test_on_spark(spark, events, representation):
    g = events.map_edges(w="CASE WHEN src < dst THEN 1 ELSE 2 END")
    query = g.subgraph(TRIANGLE, "x", "x.w < y.w AND a.id <> c.id")
    expected = plan_with(query, multiway=False).execute()
    assert 0 < expected.edges.num_rows < g.execute().edges.num_rows
    found = plan_with(query, multiway=True, representation=representation, engine=spark).execute()
    assert_same_rows(found, expected)
