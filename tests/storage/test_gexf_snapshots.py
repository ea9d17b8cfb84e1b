"""One GEXF file for each snapshot."""

import datetime as dt

import networkx as nx
import pytest

import evograph as eg
from evograph._graph import graph_of
from evograph.storage.gexf.snapshots import are_gexf, load_gexf_snapshots
from evograph.storage.loaders.options import Options
from tests.support import rows


def loaded(files, **options):
    return graph_of(load_gexf_snapshots(files, Options(**options))).execute()


@pytest.fixture
def saved(tmp_path):
    def paths(*graphs):
        found = {2020 + 2 * at: tmp_path / f"net-{2020 + 2 * at}.gexf" for at in range(len(graphs))}
        for graph, path in zip(graphs, found.values(), strict=True):
            nx.write_gexf(graph, path)
        return found

    return paths


def test_which_files_are_gexf(tmp_path):
    assert all(map(are_gexf, ["*.gexf", [tmp_path / "a.GEXF.gz"], {1: "a.gexf"}]))
    assert not any(map(are_gexf, ["*.csv", [], {}, {1: "a.gexf", 2: "b.csv"}, {1: {"src": [1]}}]))


def test_a_snapshot_holds_until_the_next(saved, tmp_path):
    first = nx.Graph([(1, 2)])
    first.add_node(9, team="red")
    files = saved(first, nx.Graph([(2, 1, {"weight": 2.5})]))
    result = loaded(files)
    assert rows(result.vertices) == [(1, 2020, 2023, None), (2, 2020, 2023, None), (9, 2020, 2022, "red")]
    assert rows(result.edges) == [(1, 2, 2020, 2022, 1.0), (1, 2, 2022, 2023, 2.5)]
    by_name = loaded(tmp_path / "net-*.gexf", resolution="year")
    assert rows(by_name.edges)[0] == (1, 2, dt.date(2020, 1, 1), dt.date(2022, 1, 1), 1.0)


def test_the_files_share_their_types_and_keys(saved):
    one = nx.MultiDiGraph([(1, 2, "eur", {"n": 2})])
    two = nx.MultiDiGraph([(1, 2, "eur", {"n": "2"}), (1, 2, "usd", {"n": "two"}), (1, "x", "eur", {})])
    assert rows(loaded(saved(one, nx.MultiDiGraph(), two)).edges) == [
        ("1", "2", "eur", 2020, 2022, "2"),
        ("1", "2", "eur", 2024, 2025, "2"),
        ("1", "2", "usd", 2024, 2025, "two"),
        ("1", "x", "eur", 2024, 2025, None),
    ]


def test_what_is_refused(saved, tmp_path):
    with pytest.raises(eg.DataError, match="only one is directed"):
        loaded(saved(nx.Graph([(1, 2)]), nx.DiGraph([(1, 2)])))
    with pytest.raises(eg.DataError, match=r"net-2020\.gexf changes over time"):
        loaded(saved(nx.Graph([(1, 2, {"start": 0, "end": 1}), (2, 3, {"start": 1, "end": 1})])))
    with pytest.raises(eg.QueryError, match="src= does not apply"):
        loaded(tmp_path / "*.gexf", src=0)
    with pytest.raises(eg.DataError, match="No such file"):
        loaded(tmp_path / "other-*.gexf")
