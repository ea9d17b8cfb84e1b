"""track."""

import datetime as dt
import math
from decimal import Decimal
from random import Random

import pyarrow as pa
import pytest

import evograph as eg
from tests.random_queries import load
from tests.support import assert_agrees, graph, rows, table

LONG = 10**12


def grouped(members, type_=None):
    """From rows of (id, start, end, key)."""
    return graph([], members, vertex_types={"k": type_ or pa.int64()})


def tracks(query, engine="local"):
    return rows(query.select_vertices("track").execute(engine).vertices)


def drifting(random, keys, type_):
    """Groups that members leave and join, and whose keys are now and then dealt anew."""
    own, members = {vertex: random.choice(keys) for vertex in range(12)}, []
    for tick in range(15):
        renamed = dict(zip(keys, random.sample(keys, len(keys)) if random.random() < 0.3 else keys, strict=True))
        own = {v: random.choice(keys) if random.random() < 0.2 else renamed[key] for v, key in own.items()}
        members += [(v, tick, tick + 1, key) for v, key in own.items() if random.random() < 0.9 and tick != 9]
    return load(table("vertices", members, k=type_), table("edges", []), True)


KEYS = [
    ([None, -(2**62), -1, 0, 2**62], pa.int64()),
    ([None, "", "B", "a", "Zoë", "𝄞"], pa.string()),
    ([None, -2.5, -1.0, 0.0, 1.5, math.inf], pa.float64()),
    ([None, True, False], pa.bool_()),
    ([dt.date(1960, 1, 1), dt.date(2020, 1, 1), dt.date(1999, 1, 1)], pa.date32()),
    ([Decimal("1.5"), Decimal("-3.0"), Decimal("10.0")], pa.decimal128(5, 1)),
]


@pytest.mark.parametrize("seed", range(len(KEYS)))
def test_random_groups(seed, small_tasks, monkeypatch):
    monkeypatch.setattr("evograph.physical_ops.kernels.tracks._GROUPS_PER_CALL", 2)
    query, expected = drifting(Random(seed), *KEYS[seed])
    for name, threshold in [("track", 0.01), ("track", 1 / 3), ("k", 0.5), ("track", 1)]:
        assert_agrees(query.track("k", name, threshold).execute("local"), expected.track("k", name, threshold))


def test_a_track_outlasts_its_key_but_not_a_gap():
    members = [(1, 0, LONG, 7), (1, LONG, 2 * LONG, 3), (1, 2 * LONG + 1, 3 * LONG, 3)]
    assert tracks(grouped(members).track("k")) == [(1, 0, 2 * LONG, 0), (1, 2 * LONG + 1, 3 * LONG, 1)]


def test_ties_go_to_the_smaller_track_and_then_the_smaller_key():
    merging = [(1, 0, 1, 9), (2, 0, 1, 4), (1, 1, 2, 9), (2, 1, 2, 9)]
    assert tracks(grouped(merging).track("k")) == [(1, 0, 1, 1), (1, 1, 2, 0), (2, 0, 2, 0)]
    splitting = [(1, 0, 2, 9), (2, 0, 1, 9), (2, 1, 2, 4)]
    assert tracks(grouped(splitting).track("k")) == [(1, 0, 1, 0), (1, 1, 2, 1), (2, 0, 2, 0)]


def test_a_similarity_that_equals_the_threshold_is_enough():
    shrinking = grouped([(vertex, 0, 2 if vertex < 3 else 1, 0) for vertex in range(10)])
    assert tracks(shrinking.track("k", threshold=0.3))[0] == (0, 0, 2, 0)
    assert tracks(shrinking.track("k", threshold=0.31))[:2] == [(0, 0, 1, 0), (0, 1, 2, 1)]


def test_zeros_are_one_key_and_so_are_nans():
    members = [(vertex, 0, 1, key) for vertex, key in enumerate([math.nan, 0.0, -0.0, -math.nan, -1.0])]
    assert [row[3] for row in tracks(grouped(members, pa.float64()).track("k"))] == [2, 1, 1, 2, 0]


def test_slices_and_filters_stay_above():
    query = grouped([(1, 0, 1, 5), (2, 3, 4, 5), (3, 3, 4, 6)]).track("k")
    assert tracks(query.slice(3, 4).filter_vertices("id = 3")) == [(3, 3, 4, 2)]


def test_no_groups():
    assert tracks(grouped([(1, 0, 1, None)]).track("k")) == [(1, 0, 1, None)]
    assert tracks(grouped([(1, 0, 1, "a")], pa.string()).slice(5, 6).track("k")) == []


@pytest.mark.parametrize(
    ("key", "threshold", "message"),
    [("kk", 0.3, "Unknown vertex property"), ("all", 0.3, "holds lists")]
    + [("k", threshold, "above 0") for threshold in (0, 1.1, math.nan, "0.3", True)],
)
def test_bad_arguments(key, threshold, message):
    with pytest.raises(eg.QueryError, match=message):
        grouped([(1, 0, 1, 5)]).window(1, vertices={"all": "set(k)", "k": "min(k)"}).track(key, threshold=threshold)


@pytest.mark.spark
def test_on_spark(spark):
    query, expected = drifting(Random(0), *KEYS[2])
    assert_agrees(query.track("k").execute(spark, only="vertices"), expected.track("k"), "vertices")
