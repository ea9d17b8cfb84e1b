"""`evograph compile`: store the machine code of all kernels, by running every method on small graphs.

Numba compiles a kernel for the types that it is called with, so running them is the only way to learn those.
"""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from tqdm import tqdm

import evograph as eg
from evograph._calibration import measure
from evograph._calibration.questions import plans_by_method, questions
from evograph._calibration.workload import Graphs, Shape
from evograph.algebra.logical import topological
from evograph.algebra.steps import Steps
from evograph.engines import jit
from evograph.engines.arrays import table_of, to_arrow
from evograph.engines.blocks import Bucketing
from evograph.physical_ops.divided.pagerank import Ranking
from evograph.physical_ops.divided.paths import Relaxing
from evograph.physical_ops.divided.rounds import Wires
from evograph.physical_ops.events.index import Events, Reading
from evograph.physical_ops.names import T0, T1

_SMALL = Shape(300, 70, 5.0, 3, 1, recurrence=2)
# Enough for the engine to divide a table among its threads, and for statistics to take a sample.
_MANY_ROWS = 300_000
_OF_ANY_TYPE = "count({})", "count(DISTINCT {})", "min({})", "first({})", "set({})", "list({})", "arg_max({0}, {0})"
_OF_NUMBERS = "sum({})", "avg({})", "stddev({})", "median({})"


def precompile() -> str:
    from evograph.engines import compiler

    if compiler.folder() is None:
        raise eg.EngineError(
            "Machine code cannot be stored. Set NUMBA_CACHE_DIR to a folder that can be written, "
            "and unset NUMBA_DISABLE_JIT."
        )
    jit.compile_from_now_on()
    with compiler.unannounced(), warnings.catch_warnings(action="ignore", category=eg.DataWarning):
        layout = "{percentage:3.0f}% |{bar:24}| Compiling [{elapsed}]"
        for job in tqdm(list(_jobs()), bar_format=layout, disable=None, leave=False):
            job()
    if failure := compiler.failure_to_store():
        raise eg.EngineError(f"Machine code could not be stored: {failure}. Set NUMBA_CACHE_DIR to another folder.")
    return f"The machine code of all kernels is stored, in {compiler.folder()} and the folders like it."


def _jobs() -> Iterator[Callable[[], object]]:
    random, graphs, seen = np.random.default_rng(0), Graphs.load(_SMALL), set[object]()
    yield from (partial(_run_methods, graphs, query, random, seen) for query in graphs.queries(random))
    yield from (partial(_run_question, question) for question in questions(_SMALL, random))
    yield from (_run_index_of_pairs, _run_a_block)
    yield from (partial(_run_aggregates, column) for column in ("w", "amount", "note"))
    yield from (partial(_run_large, text_ids=text_ids) for text_ids in (False, True))


def _run_methods(_: Graphs, query: eg.TGraph, random: np.random.Generator, seen: set[object]) -> None:
    """Each plan that has a step of a new kind. The graphs are passed so that their archive outlives the job."""
    for plan in measure.candidates(query, "local", random, np.inf):
        steps = {(node.priced.step.method, node.priced.step.node.detail) for node in topological(plan._root)}
        if not steps <= seen:
            seen |= steps
            plan.execute().series()


def _run_question(question: eg.Rows) -> None:
    for plan in plans_by_method(question):
        plan.execute()


def _run_index_of_pairs() -> None:
    """Only a search that has scanned much builds one."""
    Events(table_of({name: np.arange(2) + (name == T1) for name in ("src", "dst", T0, T1)}), Reading(Steps())).index(
        "out", "pair"
    )


def _run_a_block() -> None:
    """Only Spark divides a snapshot, and it may not be installed here."""
    ends, distances = np.zeros(1, np.uint32), np.zeros(1, np.int64)
    wires = Wires(ends, ends, distances, np.arange(2))
    Relaxing(source=0, floats=False, farthest=1, column=to_arrow).offers(wires, distances)
    Ranking(damping=0.85, steps=1, settled=0.0).offers(wires._replace(weights=np.ones(1)), np.ones(1))


def _with_each_type(table: pa.Table) -> pa.Table:
    """With a property of floats and one of text, beside the integers of `w`."""
    note = pc.utf8_lpad(table["w"].cast(pa.string()), 4, "n")
    return table.append_column("amount", pc.divide(table["w"], 8.0)).append_column("note", note)


def _run_aggregates(column: str) -> None:
    calls = _OF_ANY_TYPE if column == "note" else _OF_ANY_TYPE + _OF_NUMBERS
    edges = {f"a{number}": call.format(column) for number, call in enumerate(calls)}
    table = _with_each_type(_SMALL.table())
    graph = eg.read_edges(table, others="max")
    # A sliding window gathers no lists.
    sliding = {name: call for name, call in edges.items() if not call.startswith("list")}
    merged = eg.read_edges(table, edges=edges), eg.read_edges(table, key=True).merge_edges(edges=edges)
    for query in (*merged, graph.window(5, edges=edges), graph.rolling(5, edges=sliding)):
        query.execute("local", "VE")


def _run_large(*, text_ids: bool) -> None:
    from pyarrow import csv

    table = _with_each_type(Shape(_MANY_ROWS, 50, 2.0, 10, 2, text_ids=text_ids).table())
    # Spark's workers exchange rows with these.
    list(Bucketing(["src", "dst"], 0, range(2), round_robin=False)(table))
    if text_ids:
        # Or they would be read as integers.
        table = table.set_column(0, "src", pc.utf8_lpad(table["src"], 8, "v"))
    with tempfile.TemporaryDirectory() as folder:
        csv.write_csv(table, path := Path(folder, "edges.csv"))
        graph = eg.read_edges(path, directed=not text_ids, others="max")
        graph.statistics()
        graph.window(10, edges={"w": "sum(w)"}).degree().execute("local").write_parquet(Path(folder, "archive"))
