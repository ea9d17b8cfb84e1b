"""Awkward shapes, each at one size and at ten times that; and queries that just miss their budget."""

import time
from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv

import evograph as eg
from evograph._calibration.measure import peak_growth
from experiments import datasets

# Allocators take memory in blocks, so less than this cannot be told from none.
_LEAST_BYTES = 8e6
_TRIANGLE = "(a)-[x]->(b)-[y]->(c); (a)-[z]->(c)"
_SWEPT = {
    "first": "first({w})",
    "set": "set({kind})",
    "text": "max({name})",
    "median": "median({w})",
    "distinct": "count(DISTINCT {w})",
    "best": "arg_max({name}, {w})",
}


def _swept(prefix=""):
    return {name: each.format(**{c: prefix + c for c in ("w", "kind", "name")}) for name, each in _SWEPT.items()}


def _events(src, dst, time):
    random, count = np.random.default_rng(0), len(time)
    names = pa.array(random.integers(0, count, count)).cast(pa.string())
    properties = {"w": random.random(count), "kind": random.integers(0, 4, count), "name": names}
    return pa.table(
        {"src": np.broadcast_to(src, count), "dst": np.broadcast_to(dst, count), "time": time, **properties}
    )


def _scattered(count, ticks=50):
    src, dst = np.random.default_rng(0).integers(0, max(30, count // 10), (2, count))
    return pa.table({"src": src, "dst": dst, "time": np.arange(count) * ticks // count})


# Each gives a function that loads a graph of that size, and one that makes a query of the graph.
def busy_pair(size, _):
    table = _events(1, 2, np.arange(size))
    return partial(eg.read_edges, table, duration="forever", edges=_swept()), lambda g: g.degree()


def parallel_edges(size, _):
    table = _events(1, 2, np.arange(size))
    return partial(eg.read_edges, table, duration="forever", key=True), lambda g: g.merge_edges(edges=_swept())


def growing_hub(size, _):
    def query(graph):
        for name, value in _swept("edge.").items():
            graph = graph.aggregate(f"of_{name}", value, "out")
        return graph

    return partial(
        eg.read_edges, _events(0, np.arange(size) + 1, np.arange(size)), duration="forever", others="max"
    ), query


def grouped_hub(size, _):
    table = _events(0, np.arange(size) + 1, np.arange(size))
    return partial(eg.read_edges, table, duration="forever", others="max"), lambda g: g.group_by(edges=_swept())


def star(size, _):
    table = pa.table({"src": np.zeros(size, int), "dst": np.arange(size) + 1, "time": np.arange(size) % 10})
    return partial(eg.read_edges, table, directed=False), lambda g: g.triangles().connected_components()


def many_columns(size, folder):
    values = np.random.default_rng(0).random((size, 200))
    table = pa.table({**_scattered(200).to_pydict(), **{f"c{at}": column for at, column in enumerate(values)}})
    csv.write_csv(table, folder / "wide.csv")
    return partial(eg.read_edges, folder / "wide.csv", others="max"), lambda g: g.window(10, others="max")


def many_files(size, folder):
    table = _scattered(100 * size)
    for number in range(size):
        csv.write_csv(table.slice(100 * number, 100), folder / f"{number}.csv")
    return partial(eg.read_edges, str(folder / "*.csv")), lambda g: g.degree()


def _chain(step, size, _):
    def query(source):
        graph = source
        for number in range(size):
            graph = step(graph, source, number)
        return graph

    return partial(eg.read_edges, _scattered(200)), query


SHAPES = {
    "a busy pair": (busy_pair, 20_000),
    "parallel edges of one pair": (parallel_edges, 20_000),
    "a growing hub": (growing_hub, 20_000),
    "a growing hub, grouped": (grouped_hub, 20_000),
    "a star": (star, 50_000),
    "many columns": (many_columns, 30),
    "many files": (many_files, 100),
    "a chain of unions": (partial(_chain, lambda graph, source, at: graph.union(source.shift(at))), 10),
    "a chain of degrees": (partial(_chain, lambda graph, *_: graph.degree().filter_vertices("degree > 0")), 10),
}


def measured(action, rounds):
    """The result, the least seconds, and the least that the process grew by."""
    results, seconds, added = [], [], []

    def timed():
        started = time.perf_counter()
        results[:] = [action()]
        seconds.append(time.perf_counter() - started)

    for _ in range(rounds):
        results.clear()
        added.append(peak_growth(timed))
    return results[0], min(seconds), min(added)


def stages(load, ask, rounds):
    """Seconds and bytes by stage. Planning is that of a first query, and running is net of the result."""
    graphs = []
    _, *loading = measured(lambda: graphs.append(load()), rounds)
    plan, *planning = measured(lambda: ask(graphs.pop()).explain(engine="local"), rounds)
    result, seconds, added = measured(plan.execute, rounds)
    assert result.vertices.num_rows > 0
    return {"load": loading, "plan": planning, "run": [seconds, added - result.vertices.nbytes - result.edges.nbytes]}


def growth(small, large):
    (before, held), (seconds, added) = small, large
    memory = max(added, _LEAST_BYTES) / max(held, _LEAST_BYTES)
    return f"{seconds:.2f} s ({seconds / before:.1f}x), {max(0, added) / 1e6:.0f} MB ({memory:.1f}x)"


@pytest.mark.parametrize("name", SHAPES)
def test_ten_times_the_size(note, tmp_path_factory, pytestconfig, name):
    (make, size), rounds = SHAPES[name], pytestconfig.getoption("rounds")
    # The first leaves nothing to be compiled.
    sizes = (size, 1), (size, rounds), (10 * size, rounds)
    _, small, large = (stages(*make(each, tmp_path_factory.mktemp("shape")), times) for each, times in sizes)
    note(f"{name}, {10 * size:,}: " + "; ".join(f"{stage} {growth(small[stage], large[stage])}" for stage in small))


def test_planning_a_triangle_on_a_star(note, pytestconfig):
    """It is not run, since a join of two edges lists all pairs of the leaves."""

    def planned(load):
        try:
            return load().subgraph(_TRIANGLE, "a").explain(engine="local", memory="300MB")
        except eg.LimitError as error:
            return error

    loads = (star(size, None)[0] for size in (50_000, 50_000, 500_000))
    _, small, large = (measured(partial(planned, load), pytestconfig.getoption("rounds")) for load in loads)
    note(f"a triangle on a star, 500,000: load and plan {growth(small[1:], large[1:])}")
    assert "Planning needs" not in str(large[0])


def _lasting():
    if not (path := datasets.real_file("sx-mathoverflow")):
        pytest.skip(f"sx-mathoverflow is not below ${datasets.FOLDER_VARIABLE}")
    return eg.read_edges(path, resolution="month", duration="forever")


JUST_TOO_LARGE = {
    "neighbours' degrees": lambda: _lasting().degree().aggregate("a", "max(neighbor.degree)", "both"),
    "lists in windows": lambda: (
        eg.read_edges(_scattered(450_000, 1000), duration=20).degree().window(13, vertices={"l": "list(degree)"})
    ),
    "PageRank": lambda: eg.read_edges(eg.datasets.growth(0.3), duration="forever").pagerank(iterations=10),
}


@pytest.mark.parametrize("name", JUST_TOO_LARGE)
def test_a_query_that_just_misses_its_budget(note, name):
    """The budget is what the query takes without one, and a fifth of any budget is a reserve."""
    run = partial(JUST_TOO_LARGE[name]().execute, "local", only="vertices")
    run()
    free, free_seconds, needed = measured(run, 1)
    bound, seconds, added = measured(partial(run, memory=int(needed)), 1)
    note(
        f"{name}: adds {needed / 1e6:,.0f} MB in {free_seconds:.1f} s; "
        f"with that as its budget, {added / 1e6:,.0f} MB and {seconds / free_seconds:.2f}x the time"
    )
    assert bound.vertices.num_rows == pytest.approx(free.vertices.num_rows, rel=0.01)
