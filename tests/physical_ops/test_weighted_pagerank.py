"""PageRank with weights, in each of its forms."""

from random import Random

import networkx as nx
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.measure import divided, other_form
from tests.support import cells, divided_locally, graph

FORMS = ["RG", "OG", "HG", "OG warm", "HG warm", "joins"]
WEIGHTED = {"w": pa.float64()}


def starts_warm(plan):
    return any("warm start" in node["detail"] for node in plan.to_dict()["nodes"])


def ranks(query, form):
    if form == "joins":
        result = divided_locally(query)
    else:
        plan = query.explain(False, "local", form[:2])
        [plan] = (each for each in (plan, *other_form(plan)) if starts_warm(each) == form.endswith("warm"))
        result = plan.execute()
    return {at: own["pagerank"] for at, own in cells(result.vertices, "vertices").items()}


def changing(directed):
    """Edges whose weights change, and NetworkX's ranks at each tick."""
    random, weights = Random(0), [None, 0.0, 0.5, 1.0, 7.0]
    pairs = [(a, b) for a in range(12) for b in range(0 if directed else a, 12) if random.random() < 0.25]
    edges = [(*pair, t, t + 1, random.choice(weights)) for pair in pairs for t in range(8) if random.random() < 0.8]
    expected = {}
    for tick in range(8):
        snapshot = nx.DiGraph() if directed else nx.Graph()
        snapshot.add_weighted_edges_from((a, b, w or 0) for a, b, start, _, w in edges if start == tick)
        expected |= {(tick, vertex): rank for vertex, rank in nx.pagerank(snapshot, 0.3, tol=1e-14).items()}
    return graph(edges, None, directed, WEIGHTED).pagerank(damping=0.3, tolerance=1e-9, weight="w"), expected


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_it_equals_networkx(form, directed):
    query, expected = changing(directed)
    assert ranks(query, form) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("form", ["RG", "OG", "joins"])
@pytest.mark.parametrize("weight", ["w", "9223372036854775807"])
def test_only_the_proportions_at_a_vertex_matter(form, weight):
    edges = [(1, 2, 0, 1, 1.7e308), (1, 3, 0, 1, 1.7e308), (2, 3, 0, 1, 5e-324)]
    source = graph(edges, edge_types=WEIGHTED)
    expected = ranks(source.pagerank(iterations=3), "RG")
    assert ranks(source.pagerank(iterations=3, weight=weight), form) == pytest.approx(expected)


@pytest.mark.parametrize("form", ["RG", "OG", "joins"])
def test_without_any_weight_the_ranks_are_even(form):
    query = graph([(1, 2, 0, 1, None)], edge_types=WEIGHTED).pagerank(iterations=2, weight="w")
    assert ranks(query, form) == pytest.approx({(0, 1): 0.5, (0, 2): 0.5})


@pytest.mark.parametrize("form", ["RG", "OG", "joins"])
@pytest.mark.parametrize("weight", [-1.0, float("nan"), float("inf")])
def test_a_weight_that_is_no_amount_is_an_error(form, weight):
    with pytest.raises(eg.DataError, match=f"pagerank needs finite, non-negative weights, and one is {weight}"):
        ranks(graph([(1, 2, 0, 1, weight)], edge_types=WEIGHTED).pagerank(iterations=1, weight="w"), form)


@pytest.mark.spark
def test_divided_on_spark(spark):
    edges = [(1, 2, 0, 1, 1), (1, 3, 0, 1, 3), (2, 3, 0, 1, 0), (3, 3, 0, 1, 2), (3, 4, 0, 1, None)]
    query = graph(edges, None, False, {"w": pa.int64()}).pagerank(iterations=1, weight="w")
    plan = divided(query, spark)[-1]
    found = {at: own["pagerank"] for at, own in cells(plan.execute().vertices, "vertices").items()}
    assert found == pytest.approx(ranks(query, "RG"))
