"""Betweenness beside NetworkX, exact and sampled."""

from random import Random

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph.physical_ops.kernels.brandes import dependencies
from evograph.physical_ops.kernels.id_hashes import id_hashes
from tests.support import cells, graph, rows, vertices

NAMES = {"small": int, "offset": lambda v: v - 10**15, "sparse": lambda v: v * 2**55 - 2**62, "text": "é{}".format}


def shares(network, **options):
    edges, listed = [(*edge, 0, 1) for edge in network.edges], [(vertex, 0, 1) for vertex in network]
    return {row[0]: row[-1] for row in vertices(graph(edges, listed, network.is_directed()).betweenness(**options))}


def changing(name):
    random = Random(2)
    pairs = sorted({(random.randrange(60), random.randrange(60)) for _ in range(300)})
    return graph([(name(a), name(b), t, t + random.randint(1, 4)) for a, b in pairs for t in [random.randrange(6)]])


class Picking(Random):
    """Makes NetworkX sample the given sources."""

    def sample(self, population, k):
        return self.sources[:k]


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(("n", "m"), [(1, 0), (2, 1), (3, 2), (60, 50), (60, 80), (60, 300)])
def test_it_equals_networkx(n, m, directed):
    network = nx.gnm_random_graph(n, m, seed=m, directed=directed)
    network.add_edges_from((vertex, vertex) for vertex in range(0, n, 3))
    assert shares(network) == pytest.approx(nx.betweenness_centrality(network), rel=1e-12)


def layers(count):
    """Three vertices in each, with all edges to the next."""
    return nx.DiGraph((3 * at + a, 3 * at + 3 + b) for at in range(count - 1) for a in range(3) for b in range(3))


@pytest.mark.parametrize("count", [50, 700], ids=["int64", "float64"])
def test_more_paths_than_fit_in(count):
    """A vertex has a third of the paths from each vertex before its layer to each one after."""
    pairs = (3 * count - 1) * (3 * count - 2)
    expected = {vertex: 3 * (vertex // 3) * (count - 1 - vertex // 3) / pairs for vertex in range(3 * count)}
    assert shares(layers(count)) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("name", NAMES)
def test_a_sample_is_the_ids_of_least_hash_and_is_scaled_as_in_networkx(name, directed):
    network = nx.relabel_nodes(nx.gnm_random_graph(40, 70, seed=3, directed=directed), NAMES[name])
    ids, picking = list(network), Picking()
    picking.sources = [ids[at] for at in np.argsort(id_hashes(pa.array(ids), 5))]
    expected = nx.betweenness_centrality(network, k=7, seed=picking)
    # Up to 3.4 it divides by all the sources, though a vertex is never between itself and another.
    if tuple(map(int, nx.__version__.split(".")[:2])) < (3, 5):
        expected = {v: share * 39 / 40 * (7 / 6 if v in picking.sources[:7] else 1) for v, share in expected.items()}
    assert shares(network, samples=7, seed=5) == pytest.approx(expected, rel=1e-12)


def test_a_sample_that_covers_the_snapshot_is_exact():
    network = nx.gnm_random_graph(40, 90, seed=1)
    assert shares(network, samples=40) == shares(network, samples=10**30) == shares(network)
    assert shares(network, samples=39) != shares(network)
    assert shares(network, samples=5, seed=1) != shares(network, samples=5)


def test_the_only_source_has_no_share():
    assert sorted(shares(nx.cycle_graph(4, nx.DiGraph), samples=1).values()) == [0.0, 0.0, 0.5, 1.0]


def test_a_texts_hash_is_its_own():
    texts = pa.array(["ab", "", "ba", "a", "a\0", "𝄞"])
    hashes = id_hashes(texts, 0).tolist()
    assert [id_hashes(texts[at : at + 1], 0)[0] for at in range(6)] == hashes
    assert id_hashes(pa.array([""]), 0)[0] == hashes[1]
    assert len(set(hashes)) == 6


@pytest.mark.parametrize(("name", "samples"), [("small", None), ("sparse", 6), ("text", 6)])
def test_every_plan_gives_the_same_bits(name, samples, small_tasks):
    source = changing(NAMES[name])
    found = [source.betweenness(samples=samples).execute("local", each).vertices for each in ("RG", "OG", "HG")]
    assert rows(found[0]) == rows(found[1]) == rows(found[2])
    alone = source.slice(4, 5).execute().graph.betweenness(samples=samples).execute().vertices
    assert cells(alone, "vertices") == {at: own for at, own in cells(found[0], "vertices").items() if at[0] == 4}


@pytest.mark.spark
def test_spark_takes_the_same_sample(spark):
    query = changing(NAMES["text"]).betweenness(samples=6, seed=1)
    assert rows(query.execute(spark, "HG", only="vertices").vertices) == vertices(query)


@pytest.mark.parametrize("options", [{"samples": 0}, {"samples": 0.5}, {"samples": True}, {"seed": None}])
def test_bad_arguments_are_refused(options):
    with pytest.raises(eg.QueryError, match=next(iter(options))):
        graph([(1, 2, 0, 1)]).betweenness(**options)


def test_a_cancelled_run_searches_from_no_more_sources():
    path = np.array([0, 1, 2, 2]), np.array([1, 2], np.uint32), np.arange(3)
    assert [dependencies(*path, np.array([stop]))[1] for stop in (0, 1)] == [1, 0]


@pytest.mark.parametrize("representation", ["RG", "OG", "HG"])
def test_the_predicted_time_follows_sources_times_edges(representation):
    src, dst = np.random.default_rng(0).integers(0, 10_000, (2, 50_000))
    source = eg.read_edges({"src": src, "dst": dst, "time": np.zeros_like(src)})
    exact, tenth = (source.betweenness(samples=k).explain(False, "local", representation) for k in (None, 1000))
    assert exact.predicted_seconds / tenth.predicted_seconds == pytest.approx(10, rel=0.3)
