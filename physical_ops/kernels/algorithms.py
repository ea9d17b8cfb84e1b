"""Graph algorithms on one snapshot, whose n vertices are numbered from 0.

Every result is a 64-bit word per vertex (floats by their bits), so that the callers that walk the
timeline need not know which algorithm they run.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evograph.algebra.time import Ints
from evograph.engines.jit import jit

Vertices = NDArray[np.uint32]
DEGREE, COMPONENTS, PAGERANK, HOPS, INTEGER_PATHS, FLOAT_PATHS, TRIANGLES, CLUSTERING = range(8)
UNREACHED = -1
TOO_FAR = np.iinfo(np.int64).max


class Job(NamedTuple):
    """An algorithm and its settings. Edges are followed from src to dst if `forward`, and back if `backward`."""

    algorithm: int
    forward: bool = True
    backward: bool = False
    source: int = -1
    damping: float = 0.0
    steps: int = 0
    # PageRank stops once a step changes less than this; never, if it is negative.
    settled: float = -1.0


@jit
def solve(job: Job, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """`ids` are the vertices' codes; components are labelled with the smallest."""
    if job.algorithm == DEGREE:
        _degree(job, src, dst, out)
    elif job.algorithm == COMPONENTS:
        _components(ids, src, dst, out)
    elif job.algorithm == PAGERANK:
        _pagerank(job, src, dst, out.view(np.float64))
    elif job.algorithm in (TRIANGLES, CLUSTERING):
        _triangles(job.algorithm == CLUSTERING, src, dst, out)
    else:
        _paths(job, ids, src, dst, weight, out)


@jit
def _degree(job: Job, src: Vertices, dst: Vertices, out: Ints) -> None:
    for vertex in range(len(out)):
        out[vertex] = 0
    for edge in range(len(src) if job.forward else 0):
        out[dst[edge]] += 1
    for edge in range(len(src) if job.backward else 0):
        out[src[edge]] += 1


@jit
def _components(ids: Ints, src: Vertices, dst: Vertices, out: Ints) -> None:
    """Rem's union-find, in which a parent never has a higher number than its child."""
    parent = np.empty(len(ids), np.uint32)
    for vertex in range(len(ids)):
        parent[vertex], out[vertex] = vertex, ids[vertex]
    for edge in range(len(src)):
        a, b = src[edge], dst[edge]
        while parent[a] != parent[b]:
            if parent[a] < parent[b]:
                a, b = b, a
            above, parent[a] = parent[a], parent[b]
            if above == a:
                break
            a = above
    for vertex in range(len(ids)):
        root = parent[vertex] = parent[parent[vertex]]
        out[root] = min(out[root], ids[vertex])
    for vertex in range(len(ids)):
        out[vertex] = out[parent[vertex]]


@jit
def _pagerank(job: Job, src: Vertices, dst: Vertices, rank: NDArray[Any]) -> None:
    n = len(rank)
    spread, share, inflow = np.zeros(n), np.empty(n), np.zeros(n)
    for edge in range(len(src)):
        spread[src[edge]] += 1
        if job.backward and src[edge] != dst[edge]:
            spread[dst[edge]] += 1
    dangling = 0.0
    for vertex in range(n):
        spread[vertex] = 1 / spread[vertex] if spread[vertex] else 0.0
        rank[vertex], share[vertex] = 1 / n, spread[vertex] / n
        dangling += 0.0 if spread[vertex] else 1 / n
    for _ in range(job.steps):
        for edge in range(len(src)):
            inflow[dst[edge]] += share[src[edge]]
        for edge in range(len(src) if job.backward else 0):
            inflow[src[edge]] += share[dst[edge]] * (src[edge] != dst[edge])
        base = (1 - job.damping + job.damping * dangling) / n
        change = dangling = 0.0
        for vertex in range(n):
            value = base + job.damping * inflow[vertex]
            change += abs(value - rank[vertex])
            dangling += value * (spread[vertex] == 0)
            rank[vertex], share[vertex], inflow[vertex] = value, value * spread[vertex], 0.0
        if change <= job.settled:
            break


@jit
def _adjacency(n: int, src: Vertices, dst: Vertices, forward: bool, backward: bool) -> tuple[Ints, Ints, Ints]:
    """Offsets by vertex, into the lists of neighbours and of the edges that lead to them."""
    offsets = np.zeros(n + 2, np.int64)
    for edge in range(len(src)):
        offsets[src[edge] + 2] += forward
        offsets[dst[edge] + 2] += backward
    for vertex in range(n):
        offsets[vertex + 2] += offsets[vertex + 1]
    neighbours, edges = np.empty(offsets[n + 1], np.int64), np.empty(offsets[n + 1], np.int64)
    for side in range(0 if forward else 1, 2 if backward else 1):
        tails, heads = (dst, src) if side else (src, dst)
        for edge in range(len(src)):
            at = offsets[tails[edge] + 1]
            neighbours[at], edges[at] = heads[edge], edge
            offsets[tails[edge] + 1] += 1
    return offsets, neighbours, edges


@jit
def _paths(job: Job, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    origin = -1
    for vertex in range(len(ids)):
        out[vertex] = UNREACHED
        origin = vertex if ids[vertex] == job.source else origin
    if origin < 0:
        return
    offsets, neighbours, edges = _adjacency(len(ids), src, dst, job.forward, job.backward)
    out[origin] = 0
    if job.algorithm == HOPS:
        queue, head, tail = np.empty(len(ids), np.int64), 0, 1
        queue[0] = origin
        while head < tail:
            for at in range(offsets[queue[head]], offsets[queue[head] + 1]):
                if out[neighbours[at]] == UNREACHED:
                    out[neighbours[at]], queue[tail] = out[queue[head]] + 1, neighbours[at]
                    tail += 1
            head += 1
        return
    # Dijkstra. The bits of non-negative floats have the floats' order, so one heap serves both types.
    heap = [(0, origin)]
    while heap:
        distance, vertex = heapq.heappop(heap)
        for at in range(offsets[vertex], offsets[vertex + 1] if distance == out[vertex] else 0):
            step = weight[edges[at]]
            total: Any
            if job.algorithm == FLOAT_PATHS:
                total = np.float64(np.int64(distance).view(np.float64) + np.int64(step).view(np.float64)).view(np.int64)
            else:
                total = distance + min(step, TOO_FAR - distance)
            if out[neighbours[at]] == UNREACHED or total < out[neighbours[at]]:
                out[neighbours[at]] = total
                heapq.heappush(heap, (total, neighbours[at]))


@jit
def _triangles(as_clustering: bool, src: Vertices, dst: Vertices, out: Ints) -> None:
    """Each triangle is found once, from its corner of least degree, so hubs stay cheap."""
    n = len(out)
    offsets, neighbours, _ = _adjacency(n, src, dst, True, True)
    degree, ends, mark = np.zeros(n, np.int64), np.empty(n, np.int64), np.full(n, -1)
    for vertex in range(n):
        out[vertex], mark[vertex] = 0, vertex
        for at in range(offsets[vertex], offsets[vertex + 1]):
            if mark[neighbours[at]] != vertex:
                mark[neighbours[at]] = vertex
                neighbours[offsets[vertex] + degree[vertex]] = neighbours[at]
                degree[vertex] += 1
    for vertex in range(n):
        ends[vertex], mark[vertex] = offsets[vertex], -1
        for at in range(offsets[vertex], offsets[vertex] + degree[vertex]):
            other = neighbours[at]
            if degree[other] > degree[vertex] or (degree[other] == degree[vertex] and other > vertex):
                neighbours[ends[vertex]] = other
                ends[vertex] += 1
    for a in range(n):
        for at in range(offsets[a], ends[a]):
            mark[neighbours[at]] = a
        for at in range(offsets[a], ends[a]):
            b = neighbours[at]
            for beyond in range(offsets[b], ends[b]):
                if mark[neighbours[beyond]] == a:
                    out[a] += 1
                    out[b] += 1
                    out[neighbours[beyond]] += 1
    shares = out.view(np.float64)
    for vertex in range(n if as_clustering else 0):
        shares[vertex] = 2 * out[vertex] / (degree[vertex] * (degree[vertex] - 1)) if out[vertex] else 0.0
