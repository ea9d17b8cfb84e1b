"""What users would do without evograph: a SciPy loop, and Raphtory with a new graph per window.

Both return a result for each window's first tick: the loop its (ids, values), and Raphtory its own
object, whose reading out is not timed. Neither merges its results into periods.
"""

import os

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet
from scipy import sparse
from scipy.sparse import csgraph

from experiments.benchmarks.jobs import STEPS, EdgeFile

DAMPING = 0.85
os.environ.setdefault("RAPHTORY_PROGRESS_BARS_ENABLED", "0")


def _read(file: EdgeFile):
    """The table in time order, and each window's first tick with the rows that begin before its end."""
    table = parquet.read_table(file.path)
    time = table["t"].to_numpy()
    if (time[1:] < time[:-1]).any():
        table = table.take(np.argsort(time, kind="stable"))
        time = table["t"].to_numpy()
    end = table["until"].to_numpy().max() if file.life == "until" else time[-1] + 1
    starts = np.arange(time[0], end, file.window)
    return table, starts, np.searchsorted(time, np.append(starts, starts[-1] + file.window))


def _rows(file: EdgeFile, until, start, low, high):
    if file.life == "until":
        return np.flatnonzero(until[:high] > start)
    return slice(0 if file.life == "forever" else low, high)


def run_scipy(file: EdgeFile, algorithm: str):
    table, starts, cuts = _read(file)
    names, until = None, table["until"].to_numpy() if file.life == "until" else None
    if pa.types.is_integer(table["src"].type):
        src, dst = table["src"].to_numpy(), table["dst"].to_numpy()
    else:
        encoded = pa.chunked_array([*table["src"].chunks, *table["dst"].chunks]).combine_chunks().dictionary_encode()
        order = compute.sort_indices(encoded.dictionary).to_numpy()
        names = encoded.dictionary.take(order)
        src, dst = np.split(np.argsort(order)[encoded.indices.to_numpy()], 2)
    size = max(src.max(), dst.max()) + 1
    number, results = np.empty(size, np.int32), {}
    for start, low, high in zip(starts, cuts, cuts[1:], strict=False):
        rows = _rows(file, until, start, low, high)
        tails, heads = src[rows], dst[rows]
        if not len(tails):
            continue
        # Numbering through a mask is several times faster than np.unique.
        present = np.zeros(size, bool)
        present[tails] = present[heads] = True
        ids = np.flatnonzero(present)
        number[ids] = np.arange(len(ids))
        matrix = sparse.csr_array((np.ones(len(tails), bool), (number[tails], number[heads])), shape=(len(ids),) * 2)
        values = SCIPY[algorithm](matrix, ids)
        if names is not None:
            ids, values = names.take(ids), names.take(values) if algorithm == "components" else values
        results[int(start)] = ids, values
    return results


def _components(matrix, ids):
    count, labels = csgraph.connected_components(matrix, connection="weak")
    smallest = np.empty(count, np.int64)
    smallest[labels[::-1]] = ids[::-1]
    return smallest[labels]


def _pagerank(matrix, ids):
    fanout, n = np.diff(matrix.indptr), len(ids)
    dangling, spread = fanout == 0, 1 / np.maximum(fanout, 1)
    incoming, rank = matrix.T.astype(np.float64), np.full(n, 1 / n)
    for _ in range(STEPS):
        rank = DAMPING * (incoming @ (rank * spread)) + (1 - DAMPING + DAMPING * (rank @ dangling)) / n
    return rank


SCIPY = {
    "degree": lambda matrix, ids: np.bincount(matrix.indices, minlength=len(ids)),
    "components": _components,
    "pagerank": _pagerank,
}


def run_raphtory(file: EdgeFile, algorithm: str):
    """Views of one temporal graph are far slower than this. A graph that only grows is appended to."""
    import raphtory
    from raphtory import algorithms

    table, starts, cuts = _read(file)
    until = table["until"].to_numpy() if file.life == "until" else None
    graph, results = raphtory.Graph(), {}
    for start, low, high in zip(starts, cuts, cuts[1:], strict=False):
        if file.life == "forever":
            rows = table.slice(low, high - low)
        else:
            graph = raphtory.Graph()
            rows = (
                table.take(_rows(file, until, start, low, high)) if until is not None else table.slice(low, high - low)
            )
        if rows.num_rows:
            graph.load_edges(rows.select(["src", "dst", "t"]), time="t", src="src", dst="dst")
        if not graph.count_nodes():
            continue
        if algorithm == "degree":
            values = graph.nodes.in_degree().compute()
        elif algorithm == "components":
            values = algorithms.weakly_connected_components(graph)
        else:
            values = algorithms.pagerank(graph, iter_count=STEPS, max_diff=0.0, damping_factor=DAMPING)
        results[int(start)] = values
    return results
