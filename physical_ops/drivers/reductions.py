"""Running the operators that an analytic has taken in, on the vertex rows of some whole snapshots."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from evograph.algebra.logical import Node
from evograph.algebra.schema import ONLY_VERTICES, VERTICES
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops.dataset import UNIQUE, Dataset, State
from evograph.physical_ops.method import Step, Task
from evograph.physical_ops.names import T0, T1, VALUE, same


def steps_of(nodes: Sequence[Node], representation: str) -> list[Step[Any]]:
    # The catalog lists this package's methods too.
    from evograph.physical_ops import catalog

    return [catalog.offers(Task(node, ONLY_VERTICES, (State(representation, UNIQUE, None),)))[0] for node in nodes]


def reduced(engine: Engine, steps: Sequence[Step[Any]], data: Dataset) -> Table:
    """The vertices after these steps."""
    for step in steps:
        data = step.method.run(step, engine, data)
    return data.rows[VERTICES]


def reduced_in_task(steps: Sequence[Step[Any]], name: str, rows: pa.Table) -> pa.Table:
    """As a kernel, for a driver's rows, whose `VALUE` is the column `name`."""
    with LocalEngine(threads=1) as engine:
        named = engine.project(rows, {**same(["id", T0, T1]), name: VALUE})
        result: pa.Table = reduced(engine, steps, Dataset({VERTICES: named}))
        return result
