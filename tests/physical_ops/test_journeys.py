"""reach and reach_counts."""

import datetime as dt
import itertools
import math
from collections import Counter
from random import Random

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph.algebra import time
from evograph.algebra.logical import topological
from evograph.algebra.operators.journeys import Journeys
from evograph.algebra.schema import BOTH
from evograph.planner.rewrite import rewrite
from tests.manual.test_manual import examples
from tests.random_queries import INTEGER_IDS, TEXT_IDS, load, random_tables
from tests.support import assert_agrees, graph, shared, table

LONG = 10**12
absent_sources = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")


def values(query, name="reached", engine="local"):
    rows = query.execute(engine, only="vertices").vertices.to_pylist()
    found = {row["id"]: row[name] for row in rows}
    assert all(found[row["id"]] == row[name] for row in rows)
    return found


def sparse(random, ids, count, ticks, directed=True):
    """Long chains, with edges that last for one tick or for many."""
    pairs = {tuple(random.choices(ids, k=2)) for _ in range(count)}
    rows = []
    for pair in sorted(pairs if directed else {tuple(sorted(pair)) for pair in pairs}):
        start = random.randrange(ticks)
        rows.append((*pair, start, min(ticks, start + random.choice([1, 1, 2, 5, ticks]))))
    return load(None, table("edges", rows), directed)


@pytest.fixture
def short_calls(monkeypatch):
    """Make the kernels stop and go on after every few steps."""
    for module in ("arrivals", "reach_counts"):
        monkeypatch.setattr(f"evograph.physical_ops.kernels.{module}.STEPS_PER_CALL", 3)


@absent_sources
@pytest.mark.parametrize("seed", range(8))
def test_random_graphs(seed, short_calls, small_tasks, monkeypatch):
    random = Random(seed)
    ids, directed = random.choice([*INTEGER_IDS, TEXT_IDS]), seed % 4 > 0
    if seed % 3:
        ids = list(range(14))
        query, expected = sparse(random, ids, 40, 25, directed)
    else:
        query, expected = load(*random_tables(random, ids, directed, -3, 14), directed)
    for strict, wait in itertools.product([True, False], [None, 0, 1, 2, 4]):
        sources, start = random.sample(ids, random.randint(1, 3)), random.choice([None, random.randint(-5, 12)])
        arguments = sources, start, "x", wait, strict, random.choice(["out", "in", "both"])
        cuts = sorted(random.sample(range(-3, 25), random.choice([0, 1, 8])))
        later = lambda _engine, _edges, first, cuts=cuts: [cut for cut in cuts if cut > first]  # noqa: E731
        monkeypatch.setattr("evograph.physical_ops.methods.journeys._cuts", later)
        assert_agrees(query.reach(*arguments).execute("local"), expected.reach(*arguments))
        if wait in (None, 0):
            counting = "x", *arguments[-2:]
            assert_agrees(query.reach_counts(*counting).execute("local"), expected.reach_counts(*counting))


@pytest.mark.parametrize("strict", [True, False])
def test_several_words_of_sources(strict):
    query, expected = sparse(Random(1), range(150), 330, 6)
    assert_agrees(query.reach_counts(strict=strict).execute("local"), expected.reach_counts(strict=strict))


def test_long_edges_are_single_rows():
    g = graph([(1, 2, 0, LONG), (2, 3, 0, LONG), (3, 2, 0, LONG), (3, 4, LONG, LONG + 1), (4, 5, 0, LONG)])
    assert values(g.reach(1)) == {1: 0, 2: 0, 3: 1, 4: LONG, 5: None}
    assert values(g.reach(1, strict=False)) == {1: 0, 2: 0, 3: 0, 4: LONG, 5: None}
    assert values(g.reach(1, max_wait=1))[4] == LONG
    assert values(g.reach_counts(), "reach") == {1: 3, 2: 2, 3: 2, 4: 1, 5: 0}


def test_a_later_arrival_or_a_loop_renews_the_wait():
    edges = [(1, 2, 0, 1), (2, 3, 6, 7)]
    assert values(graph(edges).reach(1, max_wait=3))[3] is None
    assert values(graph([*edges, (1, 2, 3, 4)]).reach(1, max_wait=3)) == {1: 0, 2: 0, 3: 6}
    assert values(graph([*edges, (2, 2, 3, 4)]).reach(1, max_wait=3)) == {1: 0, 2: 0, 3: 6}


def test_the_farthest_ticks():
    far = 2**61
    g = graph([(1, 2, -far, 1 - far), (2, 3, -1, 0), (3, 4, far - 1, far)])
    assert values(g.reach(1, max_wait=far)) == {1: -far, 2: -far, 3: -1, 4: far - 1}
    assert values(g.reach(1, max_wait=far - 1))[4] is None


@pytest.mark.parametrize("resolution", time.UNITS)
def test_the_result_is_in_the_graphs_type_of_time(resolution):
    times = [dt.datetime(1960, 5, 4, 3, 2, 1), dt.datetime(2020, 2, 29, 23, 59, 59)]
    g = eg.read_edges({"src": ["a", "b"], "dst": ["b", "c"], "time": times}, resolution=resolution)
    found = g.reach("a").filter_vertices("reached > DATE '2000-01-01' AND id = 'c'").execute().vertices
    assert found.num_rows == 1
    assert found["reached"] == found["valid_from"]


def test_start_and_max_wait_as_text():
    g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": ["2020-01-10", "2020-01-24"]})
    day = lambda number: dt.date(2020, 1, number)  # noqa: E731
    assert values(g.reach(1, "2020-01", max_wait="2 weeks")) == {1: day(1), 2: day(10), 3: day(24)}
    assert values(g.reach(1, "2020-01", max_wait="13 days")) == {1: day(1), 2: day(10), 3: None}


def test_the_default_start_is_the_first_tick_of_a_vertex():
    g = graph([(1, 2, 5, 6)], [(1, 5, 6), (2, 5, 6), (3, 0, 1)])
    assert values(g.reach(1, max_wait=4)) == {1: 0, 2: None, 3: None}
    assert values(g.filter_vertices("id < 3").reach(1, max_wait=4)) == {1: 5, 2: 5}


def test_sources_that_never_live():
    g = graph([(1, 2, 0, 1)])
    with pytest.warns(eg.DataWarning, match="The source 7 is never alive, so 'reached' is all NULL"):
        assert values(g.reach(7)) == {1: None, 2: None}
    with pytest.warns(eg.DataWarning, match=r"The source 7 is never alive \(nor are 1 more"):
        assert values(g.reach([7, 1, 8])) == {1: 0, 2: 0}


@pytest.mark.parametrize("ids", [(1, 2), ("a", "b")])
def test_graphs_without_edges_or_vertices(ids):
    g = graph([(*ids, 0, 1)])
    assert values(g.slice(5, 9).reach(ids[0])) == values(g.slice(5, 9).reach_counts()) == {}
    assert values(g.filter_edges("src = dst").reach(ids[0])) == {ids[0]: 0, ids[1]: None}
    assert values(g.filter_edges("src = dst").reach_counts(), "reach") == dict.fromkeys(ids, 0)


@pytest.mark.parametrize("sources", [np.array([1, 3]), pa.chunked_array([[1, 3]]), {1, 3}, range(1, 4, 2)])
def test_sources_in_any_collection(sources):
    assert values(graph([(1, 2, 1, 2), (3, 4, 2, 3)]).reach(sources)) == {1: 1, 2: 1, 3: 1, 4: 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sources": []}, "at least one source"),
        ({"sources": "1"}, "integer ids"),
        ({"sources": [1, None]}, "None cannot be a source"),
        ({"sources": True}, "True cannot be a source"),
        ({"start": "2020"}, "plain integers"),
        ({"start": 2**70}, "distance of start"),
        ({"max_wait": -1}, "negative"),
        ({"max_wait": 1.5}, "max_wait is a whole number"),
        ({"max_wait": "2 days"}, "plain integers"),
        ({"strict": "no"}, "True or False"),
        ({"direction": "up"}, "direction"),
        ({"name": "id"}, "fixed column"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(eg.EvographError, match=message):
        graph([(1, 2, 0, 1)]).reach(**{"sources": 1, **arguments})


@pytest.mark.parametrize("operator", [lambda g: g.reach(1), eg.TGraph.reach_counts])
def test_nothing_moves_below_a_journey(operator):
    g = graph([(1, 2, 0, 1), (2, 3, 5, 6)])
    query = operator(g).slice(5, 6).filter_vertices("id > 1").filter_edges("src > 1")
    [kept] = (node for node in topological(rewrite(query._node, BOTH)[0]) if isinstance(node, Journeys))
    assert kept.input.signature() == g._node.signature()


def exposures(contacts, case, since, max_wait=math.inf):
    """When each person is first exposed, by a loop over the slots of 20 s, in each of which news goes one hop."""
    first, last = {case: since}, {case: since}
    for slot, pairs in itertools.groupby(contacts, lambda contact: contact[0]):
        arcs = [arc for _, one, other in pairs for arc in ((one, other), (other, one))]
        for head in [head for tail, head in arcs if tail in last and since <= slot <= last[tail] + max_wait]:
            first.setdefault(head, slot)
            last[head] = slot
    return first


def test_the_recipe_for_contact_tracing_in_a_workplace():
    path = shared("data/sp-workplace-2015/workplace_InVS15_tij.dat.gz")
    contacts, since = sorted(np.loadtxt(path, np.int64).tolist()), 10 * 86_400
    since, case, _ = next(contact for contact in contacts if contact[0] > since)
    recipe = {"eg": eg, "source": path, "case": case, "since": np.datetime64(since, "s")}
    exec("\n".join(examples("docs/journeys.md")[2:]), recipe)

    def seconds(rows):
        return {row["id"]: int(row["reached"].timestamp()) for row in rows.to_pylist()}

    expected = exposures(contacts, case, since)
    assert seconds(recipe["first_exposures"]) == expected
    per_day = sorted(Counter(tick // 86_400 for tick in expected.values()).items())
    assert recipe["curve"]["people"].to_pylist() == list(itertools.accumulate(count for _, count in per_day))
    assert seconds(recipe["within_hours"]) == exposures(contacts, case, since, 8 * 3600) != expected
    slots = {(slot, *sorted(pair)) for slot, *pair in contacts}
    long = sorted(c for c in slots if (c[0] - 20, *c[1:]) in slots or (c[0] + 20, *c[1:]) in slots)
    assert seconds(recipe["by_long_contacts"]) == exposures(long, case, since) != expected
    assert recipe["spreaders"]["reach"].to_pylist() == [216] * 10


@pytest.mark.spark
def test_on_spark_in_ranges_of_time_and_parts_of_the_sources(spark, monkeypatch):
    monkeypatch.setattr("evograph.physical_ops.methods.journeys.RANGE_ROWS", 200)
    query, expected = sparse(Random(2), [f"v{number}" for number in range(140)], 330, 8)
    both = lambda g: g.reach(["v1", "v2", "v3"], 1, max_wait=2, direction="both").reach_counts()  # noqa: E731
    assert_agrees(both(query).execute(spark, only="vertices"), both(expected), "vertices")
