"""Journeys. `reach` is split by ranges of time, which run in turn, and `reach_counts` by sources, which run at once."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time
from evograph.algebra.errors import warn
from evograph.algebra.operators.journeys import Journeys, Reach, ReachCounts
from evograph.algebra.operators.paths import REVERSED
from evograph.algebra.schema import EDGES, ENDS, ID, VERTICES, Relation
from evograph.engines.arrays import encode, numbers, table_of
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import UNIQUE, Dataset
from evograph.physical_ops.kernels.arcs import mirrored
from evograph.physical_ops.kernels.arrivals import ARRIVAL, DEADLINE, advance
from evograph.physical_ops.kernels.periods import clip
from evograph.physical_ops.kernels.reach_counts import BLOCK, Sources
from evograph.physical_ops.kernels.sorting import distinct
from evograph.physical_ops.layouts.base import identity
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Step, Task
from evograph.physical_ops.methods.messages import Annotating
from evograph.physical_ops.methods.whole_graph import cores_of, in_one_call
from evograph.physical_ops.names import PART, T0, T1, VALUE, same, slot
from evograph.physical_ops.values import to_working
from evograph.physical_ops.work import NEIGHBOUR_VISITS, TIME_ONLY, SizedGraph, Sizes, Terms

J = TypeVar("J", bound=Journeys)
# On Spark, the edges that begin in one range of time, and how many of those are sampled to find its bounds.
RANGE_ROWS, _SAMPLES_PER_RANGE = 2_000_000, 256
_TASK_BYTES_PER_EDGE, _TASK_BYTES_PER_VERTEX = 200, 100
_EVER = np.iinfo(np.int64)


class _Journeying(Annotating[J]):
    fine_groups = False
    time_only = TIME_ONLY | {"edge_visits", "vertex_visits", NEIGHBOUR_VISITS}

    def requires(self, task: Task[J]) -> Mapping[Relation, int]:
        """An edge that is listed twice leads nowhere new."""
        return {VERTICES: UNIQUE}

    def run(self, step: Step[J], engine: Engine, data: Dataset) -> Dataset:
        layout, name = Periods(engine), slot(step.node.name)
        edges = engine.hold(engine.project(data.rows[EDGES], identity(data.rows[EDGES], ENDS)))
        held = Dataset({**data.rows, EDGES: edges})
        vertices = engine.hold(layout.vertices(held))
        found = engine.map(for_all_time, self._values(step.node, engine, held.with_rows(VERTICES, vertices)))
        kept = same(column for column in vertices.schema.names if column != name)
        rows = layout.attach(engine.project(vertices, kept), ID, found, ID, "left")
        return data.with_rows(VERTICES, engine.project(engine.map(self._completed, rows), {**kept, name: VALUE}))

    def _values(self, node: J, engine: Engine, data: Dataset) -> Table:
        """(id, `VALUE`) for some of the vertices."""
        raise NotImplementedError

    @staticmethod
    def _completed(rows: pa.Table) -> pa.Table:
        """With a value for the others."""
        return rows

    def work(self, step: Step[J], sizes: Sizes) -> Terms:
        graph = sizes.inputs[0]
        # The vertices that edges imply take a sort of the edges' ends.
        derived = 2 * graph.rows(EDGES) * (VERTICES not in step.reads)
        return super().work(step, sizes) | {"counted_rows": derived, "joined_rows": sizes.output.rows(VERTICES)}


class _Reach(_Journeying[Reach]):
    def _values(self, node: Reach, engine: Engine, data: Dataset) -> Table:
        """It sweeps forwards, if need be through the mirror image of time."""
        edges, direction = data.rows[EDGES], node.direction
        if node.backward:
            edges, direction = engine.map(mirrored, edges), REVERSED[direction]
        start = node.sign * _start(node, engine, data)
        at_sources = partial(first_frontier, node.sources, start, node.max_wait or 0)
        frontier = engine.hold(engine.map(at_sources, data.rows[VERTICES]))
        _warn_of_absent_sources(engine, node, frontier, data.rows[VERTICES])
        # With no wait at all, a journey never gets past its first tick.
        last = start if node.max_wait == 0 else node.horizon
        stop = None if last is None else max(start, int(last)) + 1
        cuts = [] if stop == start + 1 else [cut for cut in _cuts(engine, edges, start) if stop is None or cut < stop]
        kernel = partial(advance, node.strict, direction, node.max_wait or None)
        for low, high in itertools.pairwise([start, *cuts, stop]):
            frontier = engine.hold(in_one_call(engine, kernel, engine.map(partial(clip, low, high), edges), frontier))
        return in_one_call(engine, partial(_arrival_times, node.schema.resolution, node.sign), frontier)

    def work(self, step: Step[Reach], sizes: Sizes) -> Terms:
        graph = sizes.inputs[0]
        # As if spread over all cores, which a sweep is not. A wait adds an event for each arc's end and its head's.
        arcs = _arcs(step.node, graph) * sizes.cores
        swept = {"swept_rows": arcs * (1 if step.node.max_wait is None else 3)}
        return super().work(step, sizes) | swept | {"rounds": 1.0 + math.ceil(graph.rows(EDGES) / RANGE_ROWS)}

    def task_bytes(self, sizes: Sizes) -> float:
        graph = sizes.inputs[0]
        return _task_bytes(graph, min(graph.rows(EDGES), RANGE_ROWS + graph.edges.largest_snapshot))


class _ReachCounts(_Journeying[ReachCounts]):
    def _values(self, node: ReachCounts, engine: Engine, data: Dataset) -> Table:
        edges, parts = data.rows[EDGES], cores_of(engine)
        if not isinstance(engine, LocalEngine):
            copies = engine.map(partial(_copies, parts), edges)
            kernel = partial(_count_parts, node.strict, node.direction, parts)
            return engine.apply(kernel, (copies, [PART]), numbered=True, long_running=True)
        # Threads share one copy of the arcs.
        sources = Sources(node.strict, node.direction, edges)
        return engine.concat(engine.each(sources.counts, [range(part, sources.blocks, parts) for part in range(parts)]))

    @staticmethod
    def _completed(rows: pa.Table) -> pa.Table:
        return rows.drop_columns([VALUE]).append_column(VALUE, rows[VALUE].fill_null(0))

    def work(self, step: Step[ReachCounts], sizes: Sizes) -> Terms:
        graph = sizes.inputs[0]
        arcs, vertices = _arcs(step.node, graph), _vertex_count(graph)
        blocks = math.ceil(min(vertices, arcs) / BLOCK)
        # An arc that lasts hands on news after its first tick too: by default, once for each block of sources.
        waves = 1 - graph.edges.runs / max(1.0, graph.edges.cells)
        visits = {"edge_visits": blocks * arcs, "vertex_visits": blocks * vertices * (1 + waves)}
        visits[NEIGHBOUR_VISITS] = blocks * arcs * waves
        return super().work(step, sizes) | visits | {"swept_rows": arcs * sizes.cores}

    def task_bytes(self, sizes: Sizes) -> float:
        return _task_bytes(sizes.inputs[0], sizes.inputs[0].rows(EDGES))


def _arcs(node: Journeys, graph: SizedGraph) -> float:
    return graph.rows(EDGES) * (2 if node.direction == "both" else 1)


def _vertex_count(graph: SizedGraph) -> float:
    return graph.size.grouped_keys(VERTICES, 1)


def _task_bytes(graph: SizedGraph, edges: float) -> float:
    return edges * _TASK_BYTES_PER_EDGE + _vertex_count(graph) * _TASK_BYTES_PER_VERTEX


def for_all_time(values: pa.Table) -> pa.Table:
    period = {T0: np.full(values.num_rows, _EVER.min // 2), T1: np.full(values.num_rows, _EVER.max // 2)}
    return table_of({"id": values["id"], **period, VALUE: values[VALUE]})


def _start(node: Reach, engine: Engine, data: Dataset) -> int:
    """By default the graph's first tick, or backward its last."""
    if node.start is not None:
        return node.start
    extent = timeline.extent_of(engine, node, data)
    return 0 if not len(extent) else int(extent[1]) - 1 if node.backward else int(extent[0])


def first_frontier(sources: Sequence[int | str], start: int, wait: int, vertices: pa.Table) -> pa.Table:
    """The sources that are among the vertices. One comes once for each batch that has it."""
    ids = vertices["id"]
    codes = encode(ids.filter(pc.is_in(ids, pa.array(sources))))
    ids = codes.decode(distinct(codes.arrays[0]))
    return table_of({"id": ids, ARRIVAL: np.full(len(ids), start), DEADLINE: np.full(len(ids), start + wait)})


def _warn_of_absent_sources(engine: Engine, node: Reach, frontier: Table, vertices: Table) -> None:
    alive = set(engine.collect(frontier)["id"].to_pylist())
    absent = [source for source in node.sources if source not in alive]
    if absent and engine.count(vertices):
        others = f" (nor are {len(absent) - 1:,} more of them)" * (len(absent) > 1)
        role, verb = ("target", "arrives at") if node.backward else ("source", "leaves")
        outcome = f"no journey {verb} it" if alive else f"{node.name!r} is all NULL"
        warn(f"The {role} {absent[0]!r} is never alive{others}, so {outcome}.")


def _cuts(engine: Engine, edges: Table, start: int) -> list[int]:
    """The ticks after `start` at which a new range begins. One machine holds all edges anyway."""
    if isinstance(engine, LocalEngine) or engine.count(edges) <= RANGE_ROWS:
        return []
    stride = max(1, RANGE_ROWS // _SAMPLES_PER_RANGE)
    ticks = np.sort(numbers(engine.collect(engine.map(partial(_sampled_starts, stride), edges))[T0]))
    step = RANGE_ROWS // stride
    return [int(tick) for tick in np.unique(ticks[ticks > start][step::step])]


def _sampled_starts(stride: int, edges: pa.Table) -> pa.Table:
    return table_of({T0: np.sort(numbers(edges[T0]))[::stride]})


def _arrival_times(resolution: time.Resolution, sign: int, frontier: pa.Table) -> pa.Table:
    """Each vertex once, though a frontier that met no edge may repeat a source."""
    _, rows = np.unique(encode(frontier["id"]).arrays[0], return_index=True)
    times = time.to_times(sign * numbers(frontier[ARRIVAL])[rows], resolution)
    return table_of({"id": frontier["id"].take(rows), VALUE: to_working(times)})


def _copies(parts: int, edges: pa.Table) -> pa.Table:
    return pa.concat_tables(edges.append_column(PART, [np.full(edges.num_rows, part)]) for part in range(parts))


def _count_parts(strict: bool, direction: str, parts: int, copies: pa.Table) -> pa.Table:
    """A call may get the copies of several parts, of which one will do."""
    part = numbers(copies[PART])
    own = distinct(part).tolist()
    sources = Sources(strict, direction, copies.filter(part == own[0]) if len(own) > 1 else copies)
    return sources.counts(block for first in own for block in range(first, sources.blocks, parts))


METHODS = [_Reach(Reach, "VE", "reach"), _ReachCounts(ReachCounts, "VE", "reach_counts")]
