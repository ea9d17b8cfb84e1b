"""Running a physical plan."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from evograph.algebra.logical import topological
from evograph.algebra.schema import Relation, Relations
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import Dataset
from evograph.planner.physical import PlanNode

# Wraps each step as it runs: for a progress bar, or to watch memory.
Watcher = Callable[[PlanNode], AbstractContextManager[object]]


@dataclass(frozen=True)
class Measured:
    rows: int
    seconds: float


def run(
    root: PlanNode,
    engine: Engine,
    wanted: Relations,
    measured: dict[PlanNode, Measured] | None = None,
    watch: Watcher = nullcontext,
) -> dict[Relation, Any]:
    """The wanted relations, kept beyond the engine. Given `measured`, each step is finished and timed by itself."""
    nodes = topological(root)
    readers = Counter(child for node in nodes for child in node.inputs)
    results: dict[PlanNode, Dataset] = {}
    for node in nodes:
        with watch(node):
            started = time.perf_counter()
            results[node] = run_step(engine, node, [results[child] for child in node.inputs])
            if readers[node] > 1 or measured is not None:
                rows = sum(engine.count(engine.hold(table)) for table in tables_of(results[node]))
            if measured is not None:
                measured[node] = Measured(rows, time.perf_counter() - started)
        for child in node.inputs:
            readers[child] -= 1
            if not readers[child]:
                del results[child]
    return {relation: engine.keep(results[root].rows[relation]) for relation in wanted}


def run_step(engine: Engine, node: PlanNode, results: list[Dataset]) -> Dataset:
    priced, step = node.priced, node.priced.step
    inputs = [data.only(state.relations) for data, state in zip(results, step.inputs, strict=True)]
    engine.expect(max([priced.rows, *(child.priced.rows for child in node.inputs)]))
    # A relation that the step reads and also hands on has two readers.
    for data in inputs:
        for table in tables_of(data.only(step.reads & step.state.relations - step.writes)):
            engine.hold(table)
    return step.method.run(step, engine, *inputs).only(step.state.relations)


def tables_of(data: Dataset) -> list[Table]:
    return [*data.rows.values(), *data.index.values()]
