"""Finding a graph's timeline, and the windows over it."""

import numpy as np

from evograph.algebra import limits
from evograph.algebra.logical import Window
from evograph.algebra.schema import EDGES, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.algebra.windows import Tiling
from evograph.engines.arrays import numbers
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels.snapshots import add_changes, count_changes
from evograph.physical_ops.names import T0, T1, same

# Aggregates whose value over a full window does not depend on the window's length.
_LENGTH_BLIND = ("min", "max", "first", "last", "set", "avg")


def changes(engine: Engine, tables: list[Table]) -> tuple[Ints, Ints]:
    """The distinct period bounds of VE tables, and the number of rows alive from each."""
    periods = engine.concat([engine.project(table, same([T0, T1])) for table in tables])
    counted = add_changes(engine.summarize(count_changes, add_changes, periods, ["tick"]))
    return numbers(counted["tick"]), np.cumsum(numbers(counted["growth"]))


def spanning_relation(data: Dataset) -> Relation:
    """The relation that lasts as long as the graph. Vertices are absent only when the edges imply them."""
    return VERTICES if VERTICES in data.relations else EDGES


def extent(engine: Engine, table: Table, first: str, stop: str) -> Ints:
    """[min(first), max(stop)], or nothing for no rows."""
    found = engine.collect(engine.sql(f"SELECT min({first}) AS low, max({stop}) AS high FROM input", input=table))
    return np.array([value[0].as_py() for value in found.columns if not value.null_count], np.int64)


def tiling(node: Window, known: Ints) -> Tiling:
    result = node.size.tiling(known, node.schema.resolution)
    functions = {aggregate.function for _, aggregate in node.vertices + node.edges}
    if "list" in functions:
        advice = "list() takes a value per tick; history() takes one per change."
        limits.check("The number of ticks in a window", result.longest, limits.WINDOW_LIST_TICKS, advice)
    if "history" in functions and len(known) and result.even:
        advice = "history() gives a row for every window; use wider ones."
        limits.check("The number of windows", int(known[-1] - known[0]) // result.width, limits.WINDOW_COUNT, advice)
    return result


def windows_differ(node: Window, windows: Tiling) -> bool:
    """Whether one unchanging row can give different values in the windows that it fills."""
    functions = {aggregate.function for _, aggregate in node.vertices + node.edges}
    return "history" in functions or (not windows.even and not functions <= set(_LENGTH_BLIND))


def needs_extent(node: Window) -> bool:
    """Even windows from a given origin are known without a look at the data."""
    return not node.size.anchored or node.size.unit != node.schema.resolution or bool(node.vertices + node.edges)
