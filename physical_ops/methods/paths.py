"""Making the lists of vertices of the paths that a search found, for the rows that ask for one."""

from collections.abc import Mapping
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from evograph.algebra import time
from evograph.algebra.operators.paths import PREDECESSOR, REVERSED, JourneyPaths, Paths, TreePaths
from evograph.algebra.schema import EDGES, ENDS, ID, ONLY_VERTICES, VERTICES, Relation, Relations
from evograph.engines.arrays import numbers, table_of
from evograph.engines.base import Engine, Kernel, Table
from evograph.physical_ops.dataset import UNIQUE, Dataset, Forms
from evograph.physical_ops.kernels.arcs import mirrored
from evograph.physical_ops.kernels.arrivals import FOREVER
from evograph.physical_ops.kernels.paths import journey_paths, tree_paths
from evograph.physical_ops.layouts.base import identity
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.methods.journeys import first_frontier, for_all_time
from evograph.physical_ops.methods.whole_graph import in_one_call
from evograph.physical_ops.names import T0, T1, VALUE, same, slot
from evograph.physical_ops.work import TIME_ONLY, Sizes, Terms

P = TypeVar("P", bound=Paths)
# A default: the vertices on a path, as in a small world.
USUAL_PATH_LENGTH = 5
_TASK_BYTES_PER_LINK, _BYTES_PER_ITEM = 200, 8
# The vertex on whose path a link lies.
_OWNER = "owner"


class _Paths(Method[P]):
    time_only = TIME_ONLY | {"vertex_visits"}

    def requires(self, task: Task[P]) -> Mapping[Relation, int]:
        return {VERTICES: UNIQUE}

    def provides(self, task: Task[P]) -> Forms:
        return {VERTICES: UNIQUE}

    def run(self, step: Step[P], engine: Engine, graph: Dataset, search: Dataset) -> Dataset:
        name, vertices = slot(step.node.name), engine.hold(graph.rows[VERTICES])
        kept = same(column for column in vertices.schema.names if column != name)
        found = self._paths(step.node, engine, engine.project(vertices, identity(vertices, ID)), search)
        rows = Periods(engine).attach(engine.project(vertices, kept), ID, found, ID, "left")
        return Dataset({**graph.rows, VERTICES: engine.project(rows, {**kept, name: VALUE})})

    def _paths(self, node: P, engine: Engine, wanted: Table, search: Dataset) -> Table:
        """Rows of (id, period, `VALUE`), at least where the `wanted` (id, period) have a path."""
        raise NotImplementedError

    def _links(self, sizes: Sizes) -> float:
        """The rows in which the walk looks for the way back."""
        return sizes.inputs[1].rows(VERTICES)

    def work(self, step: Step[P], sizes: Sizes) -> Terms:
        """The work of its one task counts as if all cores did it."""
        rows, terms = sizes.output.rows(VERTICES), super().work(step, sizes)
        items = USUAL_PATH_LENGTH * rows
        own = {"swept_rows": self._links(sizes) * sizes.cores, "vertex_visits": items * sizes.cores}
        return terms | own | {"joined_rows": rows, "values": terms["values"] + items}

    def task_bytes(self, sizes: Sizes) -> float:
        items = USUAL_PATH_LENGTH * sizes.output.rows(VERTICES)
        return self._links(sizes) * _TASK_BYTES_PER_LINK + items * _BYTES_PER_ITEM


class _InTree(_Paths[TreePaths]):
    def reads(self, task: Task[TreePaths]) -> Relations:
        return ONLY_VERTICES

    def _paths(self, node: TreePaths, engine: Engine, wanted: Table, search: Dataset) -> Table:
        vertices, before = search.rows[VERTICES], slot(PREDECESSOR)
        tree = engine.project(vertices, {**identity(vertices, ID), VALUE: before}, f"{before} IS NOT NULL")
        return self._walked(engine, partial(tree_paths, node.source), wanted, tree)

    def _walked(self, engine: Engine, kernel: Kernel, wanted: Table, tree: Table) -> Table:
        return in_one_call(engine, kernel, wanted, tree)


class _InTreeByJoins(_InTree):
    """A join for each step back gathers the links of each path, so that no task holds the whole tree."""

    distributed = True

    def _walked(self, engine: Engine, kernel: Kernel, wanted: Table, tree: Table) -> Table:
        layout, tree, period = Periods(engine), engine.hold(tree), same([T0, T1])
        links = [engine.hold(layout.attach(engine.project(wanted, {_OWNER: "id", "id": "id", **period}), ID, tree, ID))]
        while engine.count(links[-1]):
            before = engine.project(links[-1], {_OWNER: _OWNER, "id": VALUE, **period})
            links.append(engine.hold(layout.attach(before, ID, tree, ID)))
        return engine.apply(kernel, (wanted, ID), (engine.concat(links), [_OWNER]))

    def work(self, step: Step[TreePaths], sizes: Sizes) -> Terms:
        joined = USUAL_PATH_LENGTH * (sizes.output.rows(VERTICES) + self._links(sizes))
        return super().work(step, sizes) | {"rounds": USUAL_PATH_LENGTH + 1.0, "joined_rows": joined, "swept_rows": 0.0}

    def task_bytes(self, sizes: Sizes) -> float:
        return 0.0


class _OfJourneys(_Paths[JourneyPaths]):
    """An edge matters from the tick at which its head is reached, and with no limit on waiting, only at that tick."""

    def _paths(self, node: JourneyPaths, engine: Engine, wanted: Table, search: Dataset) -> Table:
        layout, max_wait, arrival = Periods(engine), node.max_wait or None, slot(node.arrival)
        reached = engine.project(search.rows[VERTICES], {"id": "id", VALUE: arrival}, f"{arrival} IS NOT NULL")
        as_periods = partial(_from_arrival, node.schema.resolution, node.backward, max_wait is not None)
        arrivals = engine.hold(layout.compact(engine.map(as_periods, reached), ID))
        arcs = layout.attach(_arcs(node, engine, search.rows[EDGES]), ["dst"], arrivals, ID)
        sources = engine.map(partial(first_frontier, node.sources, 0, 0), arrivals)
        kernel = partial(journey_paths, node.strict, max_wait, not node.backward)
        return engine.map(for_all_time, in_one_call(engine, kernel, arcs, arrivals, sources, wanted))

    def _links(self, sizes: Sizes) -> float:
        return sizes.inputs[1].size.grouped_keys(VERTICES, 1)

    def work(self, step: Step[JourneyPaths], sizes: Sizes) -> Terms:
        terms = super().work(step, sizes)
        arcs = sizes.inputs[1].rows(EDGES) * (2 if step.node.direction == "both" else 1)
        terms["joined_rows"] += arcs
        terms["swept_rows"] += arcs * sizes.cores * bool(step.node.max_wait)
        return terms


def _arcs(node: JourneyPaths, engine: Engine, edges: Table) -> Table:
    """The edges as the search took them: from src to dst, and forwards in time."""
    edges, direction = engine.project(edges, identity(edges, ENDS)), node.direction
    if node.backward:
        edges, direction = engine.map(mirrored, edges), REVERSED[direction]
    turned = engine.project(edges, {**same(edges.schema.names), "src": "dst", "dst": "src"})
    return engine.concat([edges] * (direction != "in") + [turned] * (direction != "out"))


def _from_arrival(resolution: time.Resolution, backward: bool, onwards: bool, reached: pa.Table) -> pa.Table:
    """Rows of (id, period), for the tick of the time in `VALUE`, and `onwards` for all later ones too."""
    times = reached[VALUE]
    micros = numbers(times.cast(pa.int64() if resolution is None else pa.timestamp("us")).cast(pa.int64()))
    ticks = (micros if resolution is None else time.floor_ticks(micros, resolution)) * (-1 if backward else 1)
    return table_of({"id": reached["id"], T0: ticks, T1: np.full(len(ticks), FOREVER) if onwards else ticks + 1})


METHODS = [
    _InTree(TreePaths, "VE", "tree_paths"),
    _InTreeByJoins(TreePaths, "VE", "tree_paths_by_joins"),
    _OfJourneys(JourneyPaths, "VE", "journey_paths"),
]
