"""The methods that follow changes, against those that solve each snapshot."""

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.measure import divided, other_form
from evograph._calibration.workload import Shape
from evograph.algebra.logical import topological
from tests.support import cells, divided_locally, graph, rows

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")
ANALYTICS = {
    "triangles": lambda g, _: g.triangles(),
    "clustering": lambda g, _: g.clustering(),
    "components": lambda g, _: g.connected_components(),
    "cores": lambda g, _: g.core_numbers(),
    "hops": lambda g, source: g.shortest_paths(source),
    "integer weights": lambda g, source: g.shortest_paths(source, weight="w", direction="both"),
    # Beside 1e17 the small weights add nothing.
    "float weights": lambda g, source: g.shortest_paths(
        source, weight="CASE WHEN w = 3 THEN 1e17 ELSE w / 10 END", direction="in"
    ),
}
each_analytic = pytest.mark.parametrize("analytic", ANALYTICS)


def notes(plan):
    return {node.priced.step.note for node in topological(plan._root)}


def forced(query, representation="OG", note="incremental", engine="local"):
    plan = query.explain(False, engine, representation, only="vertices")
    [found] = (each for each in (plan, *other_form(plan)) if note in notes(each))
    return found


def random_graph(seed):
    """And one of its ids. From a few edges in a snapshot to most pairs, with one or many changes at a step."""
    random = np.random.default_rng(seed)
    size, edges, ticks = int(random.choice([6, 25, 120])), int(random.choice([40, 1500])), int(random.choice([9, 900]))
    names = np.array([f"v{n}" for n in range(size)]) if seed % 4 == 1 else random.permutation(size) * 3 - 7
    start = random.integers(ticks, size=edges)
    end = start + random.geometric(1 / (1 + ticks * random.choice([0.02, 0.1, 0.5])), edges)
    src, dst = (names[(size * random.random(edges) ** power).astype(int)] for power in (1, 2))
    table = pa.table({"src": src, "dst": dst, "start": start, "end": end, "w": random.integers(4, size=edges)})
    life = ("active", "since_first", "active")[seed % 3]
    loaded = eg.read_edges(table, directed=seed % 5 > 0, others="min", vertex_life=life)
    # Vertices are left without edges, and come and go apart from them.
    return loaded.filter_edges("w <> 2") if seed % 3 == 2 else loaded, names[0].item()


def assert_as_recomputed(query):
    expected = rows(query.execute("local", "RG", only="vertices").vertices)
    for representation in ("OG", "HG"):
        assert rows(forced(query, representation).execute().vertices) == expected


@pytest.mark.parametrize("seed", range(12))
@each_analytic
@pytest.mark.thinned(5)
def test_random_graphs(analytic, seed):
    assert_as_recomputed(ANALYTICS[analytic](*random_graph(seed)))


def hard_shapes(size=60, ticks=12):
    path = [(at, at + 1, 0, ticks, at % 2) for at in range(1, size)]
    now_and_then = range(1, ticks, 2)
    middle = path[size // 2]
    return {
        "hub": [*path, (size, 1, 0, ticks, 0), *((0, at, t, t + 1, 1) for at in range(1, size) for t in now_and_then)],
        "flicker": [*(row for row in path if row != middle), *((*middle[:2], t, t + 1, 1) for t in now_and_then)],
        "smallest id": [*path, *((0, size // 3, t, t + 1, 0) for t in now_and_then)],
        "circle of no weight": [*((*row[:4], 0) for row in path[1:]), (size, 2, 0, ticks, 0), (1, 2, 3, 5, 0)],
        "no edges": [],
    }


@pytest.mark.parametrize("shape", hard_shapes())
@each_analytic
def test_hard_shapes(analytic, shape):
    edges = hard_shapes()[shape]
    shaped = graph(edges, None if edges else [(1, 0, 4), (2, 2, 9)], edge_types={"w": pa.int64()})
    assert_as_recomputed(ANALYTICS[analytic](shaped, 1))


@pytest.mark.parametrize(("weight", "message"), [(-1, "non-negative"), (2**62, "overflow")])
def test_bad_weights_stay_errors(weight, message):
    weighted = graph([(1, 2, 0, 9, 2**62), (2, 3, 4, 5, weight)], edge_types={"w": pa.int64()})
    with pytest.raises(eg.DataError, match=message):
        forced(weighted.shortest_paths(1, weight="w")).execute()


def test_a_path_that_overflows_only_between_two_snapshots_is_no_error():
    weighted = graph([(1, 2, 0, 4, 2**62), (1, 2, 5, 9, 1), (2, 3, 4, 9, 2**62)], edge_types={"w": pa.int64()})
    assert_as_recomputed(weighted.shortest_paths(1, weight="w"))


@pytest.mark.parametrize("representation", ["OG", "HG"])
@pytest.mark.parametrize("seed", range(6))
def test_a_warm_start_stays_within_the_tolerance(seed, representation):
    source, tolerance = random_graph(seed)[0].slice(0, 40), 1e-4
    exact = cells(source.pagerank(tolerance=1e-12).execute("local", "RG", only="vertices").vertices, "vertices")
    plan = forced(source.pagerank(tolerance=tolerance), representation, "warm start")
    found = cells(plan.execute().vertices, "vertices")
    assert found.keys() == exact.keys()
    errors = [abs(found[at]["pagerank"] - exact[at]["pagerank"]) for at in exact]
    assert np.bincount([tick for tick, _ in exact], errors).max() <= tolerance


@pytest.mark.parametrize("representation", ["OG", "HG"])
def test_a_warm_start_gives_equal_snapshots_one_row(representation):
    """Only a weight changes from tick 3 to 30, so every cut between groups there parts two equal snapshots."""
    edges = [(1, 2, 0, 33, 0), (3, 1, 1, 32, 0), (4, 3, 3, 30, 0), *((2, 3, t, t + 1, t) for t in range(2, 31))]
    ranked = graph(edges, edge_types={"w": pa.int64()}).map_vertices(x="id").pagerank()
    plan = ranked.explain(False, "local", representation)
    [warm] = (each for each in (plan, *other_form(plan)) if "warm start" in notes(each))
    assert [row[1:3] for row in rows(warm.execute().vertices) if row[0] == 4] == [(3, 30)]


def test_a_fixed_number_of_steps_has_no_warm_start():
    plan = random_graph(0)[0].pagerank(iterations=3).explain(False, "local", "OG")
    assert "warm start" not in notes(plan)
    assert other_form(plan) == []


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("analytic", ["triangles", "clustering"])
def test_triangles_divided(analytic, seed):
    query = ANALYTICS[analytic](random_graph(seed)[0].slice(0, 20), None)
    found = divided_locally(query)
    assert rows(found.vertices) == rows(query.execute("local", "RG", only="vertices").vertices)


@pytest.mark.spark
@pytest.mark.parametrize("analytic", ["clustering", "components"])
def test_on_spark_by_groups(spark, analytic):
    query = ANALYTICS[analytic](*random_graph(1))
    found = forced(query, "HG", engine=spark).execute().vertices
    assert rows(found) == rows(query.execute("local", "RG", only="vertices").vertices)


@pytest.mark.spark
@pytest.mark.parametrize(("analytic", "seed"), [("triangles", 0), ("clustering", 1)])
def test_triangles_divided_on_spark(spark, analytic, seed):
    query = ANALYTICS[analytic](random_graph(seed)[0].slice(0, 20), None)
    plan = divided(query, spark)[-1]
    assert rows(plan.execute().vertices) == rows(query.execute("local", "RG", only="vertices").vertices)


@each_analytic
@pytest.mark.parametrize(("ticks", "lifespan", "incremental"), [(20_000, 2000.0, True), (30, 1.0, False)])
def test_the_planner_follows_changes_where_they_are_few(analytic, ticks, lifespan, incremental):
    events = eg.read_edges(Shape(30_000, ticks, lifespan, 10, 2).table(), others="min")
    plan = ANALYTICS[analytic](events, 0).explain(engine="local", only="vertices")
    assert ("incremental" in notes(plan)) == incremental
