"""The methods that an analytic gets from its algorithm."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.analytics import Analytic
from evograph.algebra.schema import EDGES, ENDS, ID, ONLY_VERTICES, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, table_of, take, to_arrow
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import BY_SNAPSHOT, INDEXED, MERGED, RAW, SORTED_BY_TIME, UNIQUE, Dataset, Forms
from evograph.physical_ops.drivers.algorithm import WEIGHT, Algorithm
from evograph.physical_ops.drivers.maintenance import Churn, Maintained, maintain
from evograph.physical_ops.drivers.per_snapshot import per_snapshot
from evograph.physical_ops.drivers.reductions import reduced, reduced_in_task, steps_of
from evograph.physical_ops.drivers.timeline_walk import Incremental, timeline_walk
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.layouts.base import Layout, identity
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.layouts.rg import Snapshots
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.methods.messages import Annotating
from evograph.physical_ops.names import PART, SNAP, T0, T1, VALUE, same, slot, slots
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.work import (
    MISSED_LISTS,
    MISSED_VISITS,
    TASK_BYTES_PER_ROW,
    TIME_ONLY,
    SizedGraph,
    Sizes,
    Terms,
    full_snapshots,
)

_VISITS = frozenset(["edge_visits", "vertex_visits", "weighted_visits", "rebuilt_cells"])
_SEAM = "seam"


def kernel_methods(node_type: type[Analytic], name: str, algorithm: type[Algorithm]) -> list[Method[Analytic]]:
    """For RG, OG and HG, under the keys `RG.name` and so on; if it is `Maintained`, `OG.name_incremental` too."""
    methods: list[Method[Analytic]] = [PerSnapshot(node_type, "RG", name, algorithm)]
    methods += [_AlongTimeline(node_type, each, name, algorithm) for each in INDEXED]
    if issubclass(algorithm, Maintained):
        methods += [_ByChanges(node_type, each, f"{name}_incremental", algorithm) for each in INDEXED]
    return methods


@dataclass(frozen=True, eq=False)
class _Analytic(Annotating[Analytic]):
    algorithm: type[Algorithm]

    def requires(self, task: Task[Analytic]) -> Mapping[Relation, int]:
        return {VERTICES: UNIQUE, EDGES: UNIQUE if self.algorithm.counts_repeats else RAW}

    def run(self, step: Step[Analytic], engine: Engine, data: Dataset) -> Dataset:
        algorithm = self.algorithm.of(step.node)
        if step.node.then:
            rest = replace(data, index={r: table for r, table in data.index.items() if r != VERTICES})
            return rest.with_subset(VERTICES, self._reduced(step, algorithm, engine, data))
        vertices = self._vertices(step, algorithm, engine, data)
        return data.with_rows(VERTICES, algorithm.checked(engine, step.node.name, vertices))

    def _reduced(self, step: Step[Analytic], algorithm: Algorithm, engine: Engine, data: Dataset) -> Table:
        """The vertices after the operators that the node has taken in. RG holds every snapshot's edges anyway."""
        vertices = self._vertices(replace(step, node=replace(step.node, then=())), algorithm, engine, data)
        return reduced(engine, steps_of(step.node.then, "RG"), data.only(ONLY_VERTICES).with_rows(VERTICES, vertices))

    def _vertices(self, step: Step[Analytic], algorithm: Algorithm, engine: Engine, data: Dataset) -> Table:
        raise NotImplementedError

    def work(self, step: Step[Analytic], sizes: Sizes) -> Terms:
        algorithm, graph = self.algorithm.of(step.node), sizes.inputs[0]
        rounds = algorithm.rounds(graph, 1)
        seen, edges = self._seen_share(step.node, graph), graph.edges
        solved = min(seen, self._solved_share(graph))
        passes = rounds * solved
        visits = edges.cells * (passes * algorithm.visits_per_edge)
        terms = super().work(step, sizes) | {"edge_visits": visits, "vertex_visits": graph.vertices.cells * passes}
        terms[MISSED_VISITS] = graph.vertex_misses * visits
        listed = edges.cells * solved * algorithm.visits_per_edge * algorithm.lists_neighbours
        terms[MISSED_LISTS] = graph.vertex_misses * listed
        terms["weighted_visits"] = edges.cells * (step.node.edge_weight is not None)
        terms["reduced_rows"] = sizes.output.size.matches.last(self.representation) * bool(step.node.then)
        own = {name: seen * amount for name, amount in algorithm.own_work(graph).items()}
        return terms | self._driver_work(graph, rounds, seen) | own

    def _seen_share(self, node: Analytic, graph: SizedGraph) -> float:
        """The share of all cells that lie in snapshots which the driver stops at."""
        return 1.0

    def _solved_share(self, graph: SizedGraph) -> float:
        """The share of all cells that lie in snapshots which are solved from nothing."""
        return 1.0

    def _driver_work(self, graph: SizedGraph, rounds: float, seen: float) -> Terms:
        return {}

    @property
    def time_only(self) -> frozenset[str]:
        return TIME_ONLY.union(_VISITS, self.algorithm.time_only, ["reduced_rows"] * (self.representation != "RG"))


class PerSnapshot(_Analytic):
    """One task runs the kernel on whole snapshots."""

    def requires(self, task: Task[Analytic]) -> Mapping[Relation, int]:
        """The driver drops repeated edges itself, unless they have weights, or may be parallel."""
        drops_repeats = task.node.edge_weight is None and not task.node.schema.has_keys
        return {VERTICES: UNIQUE} if drops_repeats else super().requires(task)

    def wants(self, task: Task[Analytic]) -> Mapping[Relation, int]:
        """Weights are worked out first, and shuffled with their edges."""
        return {EDGES: BY_SNAPSHOT} if self.representation == "RG" and task.node.edge_weight is None else {}

    def provides(self, task: Task[Analytic]) -> Forms:
        return {VERTICES: UNIQUE if task.node.then else UNIQUE | SORTED_BY_TIME}

    def _vertices(self, step: Step[Analytic], algorithm: Algorithm, engine: Engine, data: Dataset) -> Table:
        found, node = self._found(step, algorithm, engine, data), step.node
        return engine.project(found, {**same([SNAP, "id", *slots(node.schema.vertices)]), slot(node.name): VALUE})

    def _found(self, step: Step[Analytic], algorithm: Algorithm, engine: Engine, data: Dataset) -> Table:
        """The vertex rows, with the result in `VALUE`."""
        tables = [followed_edges(Snapshots(engine), step.node, data), *data.only(ONLY_VERTICES).rows.values()]
        return self._solved(step, algorithm, engine, tables)

    def _solved(self, step: Step[Analytic], algorithm: Algorithm, engine: Engine, tables: Sequence[Table]) -> Table:
        repeats = algorithm.counts_repeats and not step.inputs[0].has(EDGES, UNIQUE)
        return engine.apply(partial(per_snapshot, algorithm, repeats), *((t, [SNAP]) for t in tables), numbered=True)

    def tasks(self, sizes: Sizes) -> float:
        return max(1.0, full_snapshots(sizes.inputs[0].edges))

    def task_bytes(self, sizes: Sizes) -> float:
        graph = sizes.inputs[0]
        return (graph.edges.largest_snapshot + graph.vertices.largest_snapshot) * TASK_BYTES_PER_ROW


class _AlongTimeline(PerSnapshot):
    """One task walks a whole group's timeline."""

    _driver: ClassVar[Callable[..., pa.Table]] = staticmethod(timeline_walk)

    def requires(self, task: Task[Analytic]) -> Mapping[Relation, int]:
        return _Analytic.requires(self, task)

    def provides(self, task: Task[Analytic]) -> Forms:
        """One walk emits only changes, so its rows need no merging until they meet other properties."""
        return {VERTICES: UNIQUE | (MERGED if len(task.node.schema.vertices) == 1 and not task.node.then else 0)}

    def _vertices(self, step: Step[Analytic], algorithm: Algorithm, engine: Engine, data: Dataset) -> Table:
        node, layout = step.node, Indexed(engine, data)
        found = _walked(layout, node, data, partial(self._driver, algorithm))
        found = engine.project(found, {**same(["id", T0, T1]), slot(node.name): VALUE})
        if len(data.groups) > 2:
            found = _stitched(layout, found, data.bounds[data.groups[1:-1]])
        return _with_other_properties(layout, node, data, found)

    def _reduced(self, step: Step[Analytic], algorithm: Algorithm, engine: Engine, data: Dataset) -> Table:
        node, layout = step.node, Indexed(engine, data)
        reduce = partial(reduced_in_task, steps_of(node.then, "VE"), slot(node.name))
        found = _walked(layout, node, data, partial(timeline_walk, algorithm, reduce=reduce))
        return _with_other_properties(layout, node, data, found)

    def _seen_share(self, node: Analytic, graph: SizedGraph) -> float:
        return graph.size.changed_fraction if node.edge_weight is None else 1.0

    def _solved_share(self, graph: SizedGraph) -> float:
        if issubclass(self.algorithm, Incremental):
            return 0.0
        return graph.size.after_death_fraction if self.algorithm.extend else 1.0

    def _driver_work(self, graph: SizedGraph, rounds: float, seen: float) -> Terms:
        rebuilt = 0.0 if issubclass(self.algorithm, Incremental) else graph.size.after_death_fraction
        if issubclass(self.algorithm, Maintained) and not self.algorithm.extend:
            # These build their neighbour lists anew in every snapshot, even where nothing dies.
            rebuilt = seen
        return graph.missed_runs(graph.edges.runs) | {"rebuilt_cells": graph.edges.cells * rebuilt}

    def tasks(self, sizes: Sizes) -> float:
        return min(super().tasks(sizes), sizes.inputs[0].state.groups)

    def task_bytes(self, sizes: Sizes) -> float:
        graph = sizes.inputs[0]
        rows = max(graph.rows(EDGES), graph.edges.runs) + sizes.output.vertices.rows
        return max(super().task_bytes(sizes), rows / graph.state.groups * TASK_BYTES_PER_ROW)


class _ByChanges(_AlongTimeline):
    """One task follows the births and deaths of a whole group, each of which starts from no edges."""

    _driver = staticmethod(maintain)

    def offer(self, task: Task[Analytic]) -> Step[Analytic] | None:
        step = super().offer(task)
        return step and replace(step, note="incremental")

    def work(self, step: Step[Analytic], sizes: Sizes) -> Terms:
        algorithm, graph = cast(Maintained, self.algorithm.of(step.node)), sizes.inputs[0]
        churn = Churn.of(graph, sizes.output)
        terms = Method.work(self, step, sizes) | graph.missed_runs(churn.events)
        return terms | {"swept_rows": churn.events + churn.changes} | algorithm.upkeep(churn)


class WarmStart(_AlongTimeline):
    """For an algorithm that `resumes`. Its name is that of the method which does not, with `_warm`."""

    def offer(self, task: Task[Analytic]) -> Step[Analytic] | None:
        step = super().offer(task) if self.algorithm.of(task.node).resumes else None
        return step and replace(step, note="warm start")


def followed_edges(layout: Layout, node: Analytic, data: Dataset) -> Table:
    """The edges, with a weight if the analytic takes one. Those whose weight is NULL are left out."""
    engine, edges = layout.engine, layout.edges(data, with_properties=True)
    if node.edge_weight is None:
        return engine.project(edges, identity(edges, ENDS))
    edges = layout.with_ends(data, edges, node.edge_weight)
    edges = evaluate(engine, edges, {**identity(edges, ENDS), WEIGHT: node.edge_weight})
    return engine.map(partial(_with_weights, VERTICES not in data.relations), edges)


def _with_weights(implies_vertices: bool, edges: pa.Table) -> pa.Table:
    """Where edges imply the vertices, one that is left out leaves a loop of no weight at each end, to keep it alive."""
    if not edges[WEIGHT].null_count:
        return edges
    weighed = numbers(edges[WEIGHT].is_valid())
    kept, unused = (take(edges, np.flatnonzero(rows)) for rows in (weighed, ~weighed))
    loops = [{**unused, "src": unused[end], "dst": unused[end], WEIGHT: unused[WEIGHT].fill_null(0)} for end in ENDS]
    return pa.concat_tables(map(table_of, [kept, *loops * implies_vertices]))


def _walked(layout: Indexed, node: Analytic, data: Dataset, driver: Callable[..., pa.Table]) -> Table:
    """What the driver makes of each group."""
    if node.edge_weight is None:
        edges = layout.index(data, node.input.schema, EDGES)
    else:
        edges = layout.pack(followed_edges(layout, node, data), ENDS, [WEIGHT])
    tables = [edges, *([layout.index(data, node.input.schema, VERTICES)] if VERTICES in data.relations else [])]
    walk = partial(driver, data.bounds, data.groups)
    return layout.engine.apply(walk, *((table, [PART]) for table in tables), numbered=True, long_running=True)


def _with_other_properties(layout: Indexed, node: Analytic, data: Dataset, found: Table) -> Table:
    """The rows with those of the result's properties that they lack, from the input's."""
    lacking = [name for name in slots(node.schema.vertices) if name not in found.schema.names]
    if not lacking:
        return found
    return layout.attach(found, ID, layout.engine.project(data.rows[VERTICES], identity(found, [*ID, *lacking])), ID)


def _stitched(layout: Indexed, rows: Table, seams: Ints) -> Table:
    """Each group's rows are merged already, so only those that touch the tick between two groups can merge further."""
    engine = layout.engine
    marked = engine.hold(engine.map(partial(_marked, seams), rows))
    inner, outer = (engine.map(partial(_with_mark, wanted), marked) for wanted in (False, True))
    return engine.concat([inner, layout.compact(outer, ID)])


def _marked(seams: Ints, rows: pa.Table) -> pa.Table:
    start, end = periods(rows)
    return rows.append_column(_SEAM, to_arrow(np.isin(start, seams) | np.isin(end, seams)))


def _with_mark(wanted: bool, rows: pa.Table) -> pa.Table:
    return table_of(take(rows.drop_columns([_SEAM]), np.flatnonzero(numbers(rows[_SEAM]) == wanted)))
