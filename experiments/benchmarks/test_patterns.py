"""Cyclic patterns: a triangle beside `triangles()`, and multiway joins beside binary ones."""

import time

import numpy as np
import pytest

import evograph as eg
from evograph._calibration.measure import peak_growth
from experiments import datasets

TRIANGLE = "(a)-[x]-(b)-[y]-(c)-[z]-(a)"


def star(leaves):
    ends = np.arange(1, leaves + 1)
    return eg.read_edges({"src": ends * 0, "dst": ends, "time": ends * 100 // leaves}, duration="forever")


def by_day(name, life):
    if not datasets.real_file(name):
        pytest.skip(f"{name} is not below ${datasets.FOLDER_VARIABLE}")
    return datasets.events(name, "day", life)


GRAPHS = {
    "sx-mathoverflow, forever": lambda: by_day("sx-mathoverflow", "forever"),
    "sx-mathoverflow, 30 days": lambda: by_day("sx-mathoverflow", "30 days"),
    "sx-mathoverflow, a day": lambda: by_day("sx-mathoverflow", "1 tick"),
    "email-eu-core, 30 days": lambda: by_day("email-eu-core", "30 days"),
    "a tenth of talk": lambda: datasets.GENERATED["talk"](0.1),
    "a fifth of growth": lambda: datasets.GENERATED["growth"](0.2),
    "a fifth of churn": lambda: datasets.GENERATED["churn"](0.2),
    "a star of 50,000": lambda: star(50_000),
    "a star of 500,000": lambda: star(500_000),
}


def fastest(query, rounds):
    """Seconds with planning, and the vertices."""
    seconds = []
    for _ in range(rounds):
        started = time.perf_counter()
        vertices = query.execute("local").vertices
        seconds.append(time.perf_counter() - started)
    return min(seconds), vertices.sort_by([("id", "ascending"), ("valid_from", "ascending")])


@pytest.mark.parametrize("name", GRAPHS)
def test_triangle(pytestconfig, compared, note, name):
    graph, rounds = GRAPHS[name]().filter_edges("src <> dst"), pytestconfig.getoption("rounds")
    pattern = graph.subgraph(TRIANGLE, "a")
    expert, expected = fastest(graph.triangles("t").filter_vertices("t > 0").select_vertices(), rounds)
    plain, found = fastest(pattern, rounds)
    assert found == expected
    compared(f"{name}: vertices in a triangle", {"triangles()": expert, "the pattern": plain})
    plan = pattern.explain()
    added, is_multiway = peak_growth(plan.execute), "multiway(" in str(plan)
    note(f"{name}: the pattern adds {added / 1e6:.0f} MB, with {'multiway' if is_multiway else 'binary'} joins")
