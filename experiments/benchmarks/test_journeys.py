"""Journeys beside Reticula, on real event graphs: the same answers, and the time on a loaded graph."""

import functools
import random

import numpy as np
import pytest

import evograph as eg
from experiments import datasets

ret = pytest.importorskip("reticula")
# Each graph's columns of src, dst and time.
COLUMNS = {"collegemsg": (0, 1, 2), "email-eu-core": (0, 1, 2), "sx-mathoverflow": (0, 1, 2), "sp-workplace": (1, 2, 0)}
DAY, SAMPLED_SOURCES = 86_400, 12
# Reticula's time for one source grows about as the square of the events, so answers are compared on the earliest.
COMPARED_EVENTS = 15_000


@functools.lru_cache(maxsize=1)
def loaded(name, events=None):
    """The graph by the second, in evograph and in Reticula."""
    if not datasets.real_file(name):
        pytest.skip(f"{name} is not below ${datasets.FOLDER_VARIABLE}")
    rows = np.loadtxt(datasets.real_file(name), np.int64, usecols=COLUMNS[name])
    src, dst, time = rows[np.argsort(rows[:, 2], kind="stable")[:events]].T.copy()
    directed = name != "sp-workplace"
    arcs = list(zip(src.tolist(), dst.tolist(), time.tolist(), strict=True))
    # Reticula's undirected event also renews the wait of the end that it leaves, which is no step of a walk.
    arcs += [] if directed else [(head, tail, tick) for tail, head, tick in arcs]
    network = ret.directed_temporal_network[ret.int64, ret.int64](arcs)
    return eg.read_edges({"src": src, "dst": dst, "time": time}, directed=directed), network


def adjacency(network, max_wait=None):
    if max_wait is None:
        return ret.temporal_adjacency.simple[network.edge_type()]()
    return ret.temporal_adjacency.limited_waiting_time[network.edge_type()](max_wait)


def rows_of(query):
    return query.execute("local", only="vertices").vertices


def by_id(rows, name):
    found = dict(zip(rows["id"].to_pylist(), rows[name].to_pylist(), strict=True))
    return {vertex: value for vertex, value in found.items() if value is not None}


def arrivals(cluster):
    return {vertex: next(iter(stretches))[0] for vertex, stretches in cluster.interval_sets().items()}


@pytest.mark.parametrize("name", COLUMNS)
def test_the_answers_agree(name):
    graph, network = loaded(name, COMPARED_EVENTS)
    counts, before = by_id(rows_of(graph.reach_counts()), "reach"), ret.time_window(network)[0] - 1
    for event in random.Random(0).sample(network.edges(), SAMPLED_SOURCES):
        source, start = event.tail(), event.cause_time()
        assert counts[source] == ret.out_cluster(network, adjacency(network), source, before).volume() - 1
        for wait in (None, DAY // 24, 3 * DAY):
            # Reticula's journeys leave after their start, so its first wait ends a tick before ours.
            theirs = arrivals(ret.out_cluster(network, adjacency(network, wait), source, start - 1))
            ours = by_id(rows_of(graph.reach(source, start, max_wait=wait)), "reached")
            assert ours == theirs | {source: start}


def test_the_recipe_for_contact_tracing_agrees_on_slots():
    _, network = loaded("sp-workplace", COMPARED_EVENTS)
    contacts = eg.read_edges(datasets.real_file("sp-workplace"), 1, 2, 0, resolution="20 seconds", directed=False)
    contacts = contacts.slice(end=np.datetime64(ret.time_window(network)[1], "s"))
    for event in random.Random(0).sample(network.edges(), SAMPLED_SOURCES):
        source, start = event.tail(), event.cause_time()
        theirs = arrivals(ret.out_cluster(network, adjacency(network), source, start - 1))
        ours = by_id(rows_of(contacts.reach(source, np.datetime64(start, "s"))), "reached")
        # The last slot is only partly among the compared events.
        complete = {vertex: tick for vertex, tick in theirs.items() if tick < ret.time_window(network)[1]}
        assert {vertex: when.timestamp() for vertex, when in ours.items()} == complete | {source: start}


@pytest.mark.parametrize("tool", ["degree", "reach", "reach with max_wait", "reach_counts", "reticula, one source"])
def test_time(timed, tool):
    """Reticula 0.10's `out_cluster_sizes` runs out of memory here, so exact sizes take a call for each source."""
    graph, network = loaded("sx-mathoverflow")
    first = network.edges()[0]
    source, start = first.tail(), first.cause_time()
    queries = {
        "degree": graph.degree(),
        "reach": graph.reach(source),
        "reach with max_wait": graph.reach(source, max_wait=30 * DAY),
        "reach_counts": graph.reach_counts(),
    }
    job = "sx-mathoverflow by the second"
    if tool in queries:
        expected = len(rows_of(queries[tool]))
        assert len(timed(job, tool, lambda: rows_of(queries[tool]))) == expected
        return
    cluster = timed(job, tool, lambda: ret.out_cluster(network, adjacency(network), source, start - 1), quick=False)
    assert by_id(rows_of(queries["reach"]), "reached") == arrivals(cluster) | {source: start}
    assert by_id(rows_of(queries["reach_counts"]), "reach")[source] == cluster.volume() - 1
