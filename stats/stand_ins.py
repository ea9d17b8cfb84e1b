"""Likely values of analytics for the sampled vertices, from each one's share of the edges.

No value is right, but their range and their order are about so. A filter, a ranking or a grouping of the property is
then run on the sample, and keeps the hubs or drops them as the real one will.
"""

import math

import numpy as np

from evograph.algebra.time import Ints
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.estimate import Estimate
from evograph.stats.hashing import as_integers
from evograph.stats.sample import Floats

# A guess: the share of the pairs of a vertex's neighbours that are linked.
_CLUSTERING = 0.1
# Below this mean degree, a search from one vertex finds next to nothing.
_CONNECTING_DEGREE = 1.5
_MOST = 1e9
_LOWEST_IDS = 4


def mean_degree(graph: Estimate) -> float:
    return 2 * graph.edges.cells / max(1.0, graph.vertices.cells)


def _own_degrees(graph: Estimate, ends: int = 2) -> Floats:
    """For each sampled row, its vertex's mean over its life."""
    sample = graph.vertices.sample
    cells = graph.vertices.per_key[0][np.cumsum(starts([sample.key])) - 1]
    degrees: Floats = np.minimum(_MOST, ends * sample.load * graph.edges.cells / cells)
    return degrees


def _around(means: Floats) -> Ints:
    return np.random.default_rng(0).poisson(np.clip(means, 0.0, _MOST))


def degrees(graph: Estimate, ends: int) -> Ints:
    mean = _own_degrees(graph, ends)
    # Most vertices live only while they have an edge.
    least = (mean > 0.5) & (ends == 2)
    return least + _around(mean - least)


def centralities(graph: Estimate) -> Floats:
    """Shares of a snapshot's whole, in proportion to the degrees."""
    ends = max(1.0, mean_degree(graph) * graph.vertices.largest_snapshot)
    return np.minimum(1.0, _own_degrees(graph) / ends)


def triangles(graph: Estimate) -> Ints:
    degree = _own_degrees(graph)
    return _around(_CLUSTERING * degree * (degree - 1) / 2)


def clustering(graph: Estimate) -> Floats:
    degree = _own_degrees(graph)
    return np.minimum(1.0, triangles(graph) / np.maximum(1.0, degree * (degree - 1) / 2))


def core_numbers(graph: Estimate) -> Ints:
    """About half of a vertex's neighbours are in its core, and hubs share the innermost."""
    cores: Ints = np.ceil(np.minimum(_own_degrees(graph) / 2, mean_degree(graph) ** 1.5)).astype(np.int64)
    return cores


def hops(graph: Estimate) -> tuple[Ints, np.ndarray]:
    """With whether each is reached at all. Distances grow as in a random graph."""
    degree, own = mean_degree(graph), _own_degrees(graph)
    far = math.log(2 + graph.vertices.largest_snapshot) / math.log(2 + degree)
    missed = np.exp(-own * max(0.0, 1 - _CONNECTING_DEGREE / max(degree, 1e-9)))
    return 1 + _around(far - np.log1p(own) / math.log(2 + degree)), np.random.default_rng(1).random(len(own)) >= missed


def arrivals(graph: Estimate, start: int | None, reached: float) -> tuple[Ints, np.ndarray]:
    """With whether each is among so many that are `reached`. Those have many edges, and are met as they appear."""
    sample = graph.vertices.sample
    heads = starts([sample.key])
    first, owner = np.flatnonzero(heads), np.cumsum(heads) - 1
    is_late = np.ones(len(first), np.bool_) if start is None else np.maximum.reduceat(sample.end, first) > start
    order = np.argsort(-sample.load[first] * is_late / np.random.default_rng(0).exponential(size=len(first)))
    weight, is_reached = sample.weight[first][order], np.zeros(len(first), np.bool_)
    is_reached[order] = np.cumsum(weight) - weight / 2 <= reached
    ticks = sample.start[first] if start is None else np.maximum(start, sample.start[first])
    return ticks[owner], is_reached[owner]


def components(graph: Estimate) -> Ints:
    """One giant component, and as many others as a random graph of this density has. Each has its smallest id."""
    degree, sample = mean_degree(graph), graph.vertices.sample
    ids = as_integers(sample.values["id"]) if "id" in sample.values else sample.key
    lowest = np.unique(ids)[:_LOWEST_IDS].astype(float)
    # If the lowest sampled ids lie as far from each other as from 0, the graph's begin there.
    from_zero = not len(lowest) or 0 <= lowest[0] <= lowest[-1] - lowest[0]
    others = max(1 - degree / 2, 0.5 * math.exp(-degree))
    # The giant's label is the smallest id that is there at the time.
    live = graph.vertices.live
    there = (1 - others) * float(live @ live) / max(1.0, float(live.sum()) * sample.keys)
    giant = int(1 / max(1e-6, min(1.0, there)) - 0.5) if from_zero else ids.min()
    return np.where(np.random.default_rng(0).random(len(sample)) < others, ids, giant)
