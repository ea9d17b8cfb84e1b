"""Several queries in one plan, layouts that a source keeps, and features for a few times. Planning is included."""

import time

import numpy as np
import pytest
from pyarrow import parquet

import evograph as eg
from evograph.engines import kept

OPTIONS = {"engine": "local", "only": "vertices"}


@pytest.fixture
def fastest(pytestconfig):
    """The least seconds of each action, and its result. They take turns, after one round that loads the kernels."""

    def measure(*actions):
        results, times = [action() for action in actions], [[] for _ in actions]
        for _ in range(pytestconfig.getoption("rounds")):
            for action, own in zip(actions, times, strict=True):
                started = time.perf_counter()
                action()
                own.append(time.perf_counter() - started)
        return list(map(min, times)), results

    return measure


@pytest.fixture(scope="module")
def talk(edge_file):
    return eg.read_edges(parquet.read_table(edge_file("talk").path), time="t")


def communities(graph, months, keep):
    windows = graph.window(months, keep, keep)
    return windows.connected_components("c").group_by("c", vertices={"size": "count(*)"}).filter_vertices("size > 2")


@pytest.mark.parametrize("keep", ["always", "exists"])
def test_the_third_use_case_over_five_window_sizes(talk, keep, fastest, note):
    """The paper's quantifier is "always"."""
    queries = [communities(talk, months, keep) for months in (1, 2, 3, 6, 12)]
    (together, alone), results = fastest(
        lambda: eg.execute(*queries, **OPTIONS), lambda: [query.execute(**OPTIONS) for query in queries]
    )
    order = [("id", "ascending"), ("valid_from", "ascending")]
    for ours, theirs in zip(*results, strict=True):
        assert ours.vertices.sort_by(order) == theirs.vertices.sort_by(order)
    note(f"five windows, {keep}: together {together:.2f} s, one by one {alone:.2f} s ({alone / together:.2f}x)")


@pytest.mark.usefixtures("keeping_layouts")
def test_a_kept_layout(talk, fastest, note):
    query = communities(talk, 3, "always")
    (warm, cold), _ = fastest(lambda: query.execute(**OPTIONS), kept.switched_off()(lambda: query.execute(**OPTIONS)))
    assert "kept from an earlier query" in str(query.explain(**OPTIONS))
    note(f"a second query on a source: {warm:.2f} s, and cold {cold:.2f} s ({cold / warm:.2f}x)")


@pytest.mark.parametrize("life", [1, "forever"])
def test_as_of_on_three_days_of_ninety(edge_file, life, fastest, note):
    events = parquet.read_table(edge_file("sx-mathoverflow").path)
    stop = int(events["t"].to_numpy().max()) + 1
    ranks = eg.read_edges(events, time="t", duration=life).slice(stop - 90, stop).pagerank()
    days = stop - np.array([75, 45, 15])
    ids = np.unique(events["src"].to_numpy()[np.isin(events["t"].to_numpy(), days - 1)])
    table = {"id": np.tile(ids, len(days)), "time": np.repeat(days, len(ids))}
    (asked, whole), (features, _) = fastest(
        lambda: ranks.as_of(table).execute("local"), lambda: ranks.execute(**OPTIONS)
    )
    assert features["pagerank"].null_count < features.num_rows
    note(f"as_of, edges last {life}: {asked:.3f} s, and the whole query {whole:.3f} s ({whole / asked:.1f}x)")
