"""Analytics that the planner tries on a few snapshots."""

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._cli.query import apply_query
from evograph.stats.pilots import Pilot


def blocks(inside, duration=200, ids=None):
    """Twelve groups of fifty, which have this share of the edges among themselves."""
    rng = np.random.default_rng(0)
    src, anyone, fellow = (rng.integers(high, size=15_000) for high in (600, 600, 50))
    dst = np.where(rng.random(len(src)) < inside, src % 12 + 12 * fellow, anyone)
    ends = {name: pa.array(end).cast(ids or pa.int64()) for name, end in (("src", src), ("dst", dst))}
    return eg.read_edges({**ends, "time": rng.integers(1000, size=len(src))}, duration=duration)


def estimated_over_true(query):
    return query.statistics().vertex_rows / query.execute(only="vertices").vertices.num_rows


@pytest.mark.parametrize("ids", [pa.int64(), pa.string()])
@pytest.mark.parametrize("inside", [0.0, 0.85])
def test_labels_stay_put_only_in_distinct_communities(inside, ids):
    assert 0.25 < estimated_over_true(blocks(inside, ids=ids).communities()) < 4


@pytest.mark.parametrize("text", ["rolling(200, 1)", 'rolling(400, 1).filter_edges("(src + 7 * dst) % 100 < 50")'])
def test_communities_are_seen_in_events_that_a_window_gathers(text):
    assert 0.25 < estimated_over_true(apply_query(blocks(0.85, duration=1), text).communities()) < 4


@pytest.mark.parametrize("senders", [600, 3000])
def test_betweenness_changes_only_if_its_samples_lead_anywhere(senders):
    rng = np.random.default_rng(0)
    src, dst = rng.integers(senders, size=12_000), rng.integers(3000, size=12_000)
    g = eg.read_edges({"src": src, "dst": dst, "time": rng.integers(800, size=len(src))}, duration="forever")
    assert 0.25 < estimated_over_true(g.betweenness(samples=2)) < 4


def test_one_edge_moves_fewer_labels_than_another_seed():
    rng = np.random.default_rng(0)
    src, anyone, fellow = (rng.integers(high, size=3000) for high in (160, 160, 20))
    dst = np.where(rng.random(len(src)) < 0.35, src % 8 + 8 * fellow, anyone)
    g = eg.read_edges({"src": src, "dst": dst, "time": rng.integers(10**6, size=len(src))}, duration=400_000)
    assert 0.5 < estimated_over_true(g.slice(400_000, 10**6).communities()) < 2


def test_planning_never_searches_from_many_sources(monkeypatch):
    g, searched = blocks(0.0), []
    monkeypatch.setattr(Pilot, "solved", lambda _, algorithm: searched.append(algorithm.samples) or np.ones(1))
    for samples in (4, 500):
        g.betweenness(samples=samples).explain()
    assert set(searched) == {4}
