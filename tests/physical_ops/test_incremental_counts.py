"""Counts of the whole graph along a timeline, against NetworkX."""

import networkx as nx
import numpy as np
import pytest

from evograph.physical_ops.kernels.connectivity import component_counts
from evograph.physical_ops.kernels.triangles import triangle_counts


def random_runs(seed):
    """With self-loops, both directions and runs of one pair that overlap."""
    random = np.random.default_rng(seed)
    size, snapshots, edges = (int(random.integers(1, most)) for most in (25, 40, 200))
    first = random.integers(snapshots, size=edges)
    stop = np.minimum(snapshots, first + random.integers(1, random.integers(2, 40), edges))
    return size, snapshots, first, stop, *random.integers(size, size=(2, edges))


def simple_graphs(size, snapshots, *columns):
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    return [nx.Graph((a, b) for first, stop, a, b in rows if first <= at < stop and a != b) for at in range(snapshots)]


@pytest.mark.parametrize("seed", range(40))
def test_counts_agree_with_networkx(seed):
    runs = random_runs(seed)
    graphs = simple_graphs(*runs)
    sizes = [[len(component) for component in nx.connected_components(each)] for each in graphs]
    merges, largest = component_counts(*runs)
    assert merges.tolist() == [sum(each) - len(each) for each in sizes]
    assert largest.tolist() == [max(each, default=0) for each in sizes]
    triangles, wedges = triangle_counts(*runs)
    assert triangles.tolist() == [sum(nx.triangles(each).values()) // 3 for each in graphs]
    assert wedges.tolist() == [sum(d * (d - 1) // 2 for _, d in each.degree) for each in graphs]


@pytest.mark.parametrize("counts", [component_counts, triangle_counts])
@pytest.mark.parametrize(("size", "snapshots"), [(0, 0), (0, 3), (2, 1)])
def test_no_edges_count_nothing(counts, size, snapshots):
    found = counts(size, snapshots, *[np.empty(0, np.int64)] * 4)
    assert [each.tolist() for each in found] == [[0] * snapshots] * 2
