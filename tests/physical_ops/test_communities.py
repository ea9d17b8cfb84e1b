"""Communities: good, connected, and decided by the snapshot and the seed alone."""

import itertools
from collections import defaultdict
from random import Random

import igraph
import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph.physical_ops.analytics import communities
from evograph.physical_ops.drivers.algorithm import NONE
from tests.support import cells, graph, rows, run_python, shared, vertices

WEIGHTED = {"w": pa.float64()}
TRIANGLES = [(1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (5, 6), (6, 4)]


def labels(edges, listed=None, directed=True, **options):
    """For one snapshot. An edge is a pair, with a weight or without."""
    weighted = any(len(edge) > 2 for edge in edges)
    links = [(a, b, 0, 1, *weight) for a, b, *weight in edges]
    source = graph(links, listed and [(vertex, 0, 1) for vertex in listed], directed, WEIGHTED if weighted else None)
    return {row[0]: row[-1] for row in vertices(source.communities(weight="w" if weighted else None, **options))}


def parts(found):
    members = defaultdict(set)
    for vertex, label in found.items():
        members[label].add(vertex)
    return members


def changing(name, directed=True):
    """Random edges, which have many partitions that are about as good, so any dependence on order shows."""
    random = Random(1)
    pairs = {(random.randrange(150), random.randrange(150)) for _ in range(600)}
    pairs = sorted(pairs if directed else {tuple(sorted(pair)) for pair in pairs})
    weights = [None, 0.0, 0.1, 0.2, 0.3, 0.7]
    edges = [
        (name(a), name(b), start, start + random.randint(1, 5), random.choice(weights))
        for a, b in pairs
        for start in [random.randrange(6)]
    ]
    random.shuffle(edges)
    return graph(edges, directed=directed, edge_types=WEIGHTED)


def test_a_ring_of_cliques_falls_into_them():
    assert labels(list(nx.ring_of_cliques(8, 5).edges)) == {vertex: vertex // 5 * 5 for vertex in range(40)}


def test_the_karate_club_gets_its_best_partition():
    club = nx.karate_club_graph()
    found = [parts(labels(list(club.edges), seed=seed)).values() for seed in range(5)]
    assert max(nx.community.modularity(club, each, weight=None) for each in found) == pytest.approx(0.4198, abs=1e-4)


def test_gamma_runs_from_components_to_single_vertices():
    edges = [*TRIANGLES, (8, 9)]
    assert sorted(parts(labels(edges, gamma=0))) == [1, 8]
    assert sorted(parts(labels(edges, gamma=2))) == [1, 4, 8]
    assert len(parts(labels(edges, gamma=1e308))) == 8


def test_the_two_edges_of_a_pair_add_up():
    square = [(1, 2), (2, 3), (3, 4), (4, 1)]
    assert labels([*square, (2, 1), (4, 3)]) == {1: 1, 2: 1, 3: 3, 4: 3}
    assert labels([*square, (3, 2), (1, 4)]) == {1: 1, 2: 2, 3: 2, 4: 1}
    heavier_together = [(1, 2, 2.0), (2, 1, 2.0), (3, 4, 2.0), (4, 3, 2.0), (2, 3, 3.0), (4, 1, 3.0)]
    assert labels(heavier_together) == {1: 1, 2: 1, 3: 3, 4: 3}


@pytest.mark.parametrize("directed", [True, False])
def test_a_self_loop_counts_at_both_its_ends(directed):
    """Two vertices with loops of weight w stay apart if 2 w exceeds the weight between them."""
    assert labels([(1, 2, 1.0), (1, 1, 0.6), (2, 2, 0.6)], directed=directed) == {1: 1, 2: 2}
    assert labels([(1, 2, 1.0), (1, 1, 0.4), (2, 2, 0.4)], directed=directed) == {1: 1, 2: 1}


def test_vertices_without_a_weighty_edge_are_alone():
    assert labels([(1, 2, 1.0), (2, 3, 0.0), (2, 4, None), (5, 5, 1.0)], range(1, 7)) == {2: 1} | {
        vertex: vertex for vertex in (1, 3, 4, 5, 6)
    }
    assert labels([(1, 2, 0.0)]) == labels([(1, 2, None)]) == labels([], [1, 2]) == {1: 1, 2: 2}
    assert vertices(graph([]).communities()) == []


@pytest.mark.parametrize("weight", [5e-324, 0.1, 1.7e308])
def test_only_the_proportions_of_weights_matter(weight):
    edges = list(nx.gnm_random_graph(60, 150, seed=1).edges)
    assert labels([(*edge, weight) for edge in edges]) == labels(edges)


@pytest.mark.parametrize("weight", [-1.0, float("nan"), float("inf")])
def test_a_weight_that_is_no_amount_is_an_error(weight):
    with pytest.raises(eg.DataError, match=f"communities needs finite, non-negative weights, and one is {weight}"):
        labels([(1, 2, 1.0), (2, 3, weight)])


@pytest.mark.parametrize(
    "options", [{"gamma": -1}, {"gamma": float("nan")}, {"gamma": "1"}, {"seed": 0.5}, {"weight": "'heavy'"}]
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(eg.QueryError, match=next(iter(options))):
        graph([(1, 2, 0, 1)]).communities(**options)


@pytest.mark.parametrize(("weight", "directed"), [(None, True), ("w", True), ("w", False)])
def test_the_snapshot_alone_decides(weight, directed, small_tasks):
    """Not the plan, the other snapshots, nor how ids with the same order are spelled."""
    source = changing(int, directed)
    expected = cells(source.communities(weight=weight).execute("local", "RG").vertices, "vertices")
    for representation in ("OG", "HG"):
        found = source.communities(weight=weight).execute("local", representation)
        assert cells(found.vertices, "vertices") == expected
    alone = source.slice(4, 5).execute().graph.communities(weight=weight).execute()
    assert cells(alone.vertices, "vertices") == {at: value for at, value in expected.items() if at[0] == 4}
    for name, representation in zip(["{:03}".format, lambda v: v * 2**55 - 2**62], ["RG", "HG"], strict=True):
        found = changing(name, directed).communities(weight=weight).execute("local", representation)
        renamed = {(tick, name(v)): {"community": name(own["community"])} for (tick, v), own in expected.items()}
        assert cells(found.vertices, "vertices") == renamed


@pytest.mark.spark
def test_spark_finds_the_same(spark):
    query = changing("v{}".format).communities(weight="w", seed=3)
    assert rows(query.execute(spark, "RG", only="vertices").vertices) == vertices(query)


def test_another_seed_gives_another_partition():
    edges = list(nx.gnm_random_graph(100, 300, seed=1).edges)
    assert all(a != b for a, b in itertools.combinations([labels(edges, seed=seed) for seed in (0, 1, 2**70)], 2))


def test_on_a_real_graph_they_are_connected_and_as_good_as_igraphs():
    mail = eg.read_edges(next(shared("data/collegemsg").glob("CollegeMsg*")), resolution="week")
    result = mail.communities().execute()
    found, snapshots = result.series().to_pylist(), defaultdict(list)
    for edge in result.series(of="edges").to_pylist():
        snapshots[edge["time"]].append((edge["src"], edge["dst"]))
    igraph.set_random_number_generator(Random(0))
    ours = theirs = 0.0
    for week, edges in snapshots.items():
        members = parts({row["id"]: row["community"] for row in found if row["time"] == week})
        snapshot = nx.MultiGraph(edges)
        assert all(label == min(part) and nx.is_connected(snapshot.subgraph(part)) for label, part in members.items())
        ours += nx.community.modularity(snapshot, members.values())
        theirs += igraph.Graph(edges).community_leiden("modularity").modularity
    assert ours >= 0.99 * theirs > 0


def test_a_cancelled_run_leaves_labels_that_can_be_decoded():
    src, dst = np.array(TRIANGLES, np.uint32).T.copy() - np.uint32(1)
    ids, out = np.arange(6), np.full(6, -9)
    communities._solve((1.0, 1, np.ones(1, np.int64)), ids, src, dst, NONE, out)
    assert out.tolist() == ids.tolist()


def test_the_kernels_give_the_same_as_plain_python(capsys):
    code = """
import numpy as np
from evograph.physical_ops.analytics import betweenness, communities
random, stop = np.random.default_rng(0), np.zeros(1, np.int64)
src, dst = np.array(np.divmod(random.choice(80 * 80, 250, replace=False), 80), np.uint32)
ids, weight, out = random.permutation(999)[:80], random.random(250).view(np.int64), np.empty(80, np.int64)
turns = random.permutation(999)
for module, settings in [(communities, (1.0, 2**31 - 2, stop)), (betweenness, (True, 9, turns, stop))]:
    module._solve(settings, ids, src, dst, weight, out)
    print(out.tolist())
"""
    exec(code, {})
    plain = run_python(code, NUMBA_DISABLE_JIT="1", PYTHONWARNINGS="error::RuntimeWarning")
    assert plain == capsys.readouterr().out.splitlines()
