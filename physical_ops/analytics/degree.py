"""Degree."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.messages import Degree
from evograph.algebra.schema import EDGES, ENDS, ID, VERTICES
from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes, Numbers, table_of, to_arrow
from evograph.engines.base import Engine
from evograph.engines.jit import in_numpy, jit
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.dataset import COALESCED, SORTED_BY_KEY, UNIQUE, Dataset, Forms
from evograph.physical_ops.drivers.algorithm import Settings, Vertices
from evograph.physical_ops.drivers.methods import kernel_methods
from evograph.physical_ops.drivers.timeline_walk import ALONE, FIRST, STOP, VERTEX, WORD, Incremental
from evograph.physical_ops.kernels.changes import with_room
from evograph.physical_ops.kernels.sorting import sort_rows
from evograph.physical_ops.kernels.sweep import sweep
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import identity
from evograph.physical_ops.method import Step, Task
from evograph.physical_ops.methods.messages import Annotating, aggregate_neighbors, message_terms
from evograph.physical_ops.names import T0, T1, slot
from evograph.physical_ops.work import Sizes, Terms

_COUNTS = "counts"


@jit
def _solve(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    """Count the edges' ends. O(n + m)."""
    incoming, outgoing = settings
    for vertex in range(len(out)):
        out[vertex] = 0
    for edge in range(len(src) if incoming else 0):
        out[dst[edge]] += 1
    for edge in range(len(src) if outgoing else 0):
        out[src[edge]] += 1


@in_numpy(_solve)
def _solve_in_numpy(settings: Settings, ids: Ints, src: Vertices, dst: Vertices, weight: Ints, out: Ints) -> None:
    incoming, outgoing = settings
    out[:] = incoming * np.bincount(dst, minlength=len(out)) + outgoing * np.bincount(src, minlength=len(out))


@jit
def _follow_degrees(
    settings: Settings, size: int, first: Ints, src: Ints, dst: Ints, stop: Ints, dead_src: Ints, dead_dst: Ints
) -> Ints:
    """Merge the births and the deaths by snapshot, and log the ends that they touch. Linear in the runs."""
    incoming, outgoing = settings
    # Per vertex, side by side for one cache miss: live items, degree, 1 + its open log row, and when last touched.
    state = np.zeros((size, 4), np.int32)
    touched, log = np.empty(size, np.int64), np.empty((2 * len(first), 4), np.int64)
    born = died = used = 0
    while died < len(stop):
        snapshot = min(first[born], stop[died]) if born < len(first) else stop[died]
        count = 0
        for step in (1, -1):
            ticks, tails, heads, at = (first, src, dst, born) if step > 0 else (stop, dead_src, dead_dst, died)
            while at < len(ticks) and ticks[at] == snapshot:
                for side in range(1 if heads[at] == ALONE else 2):
                    vertex = heads[at] if side else tails[at]
                    state[vertex, 0] += step
                    state[vertex, 1] += step * (incoming if side else outgoing and heads[at] != ALONE)
                    if state[vertex, 3] != snapshot + 1:
                        state[vertex, 3], touched[count] = snapshot + 1, vertex
                        count += 1
                at += 1
            born, died = (at, died) if step > 0 else (born, at)
        log = with_room(log, used, count)
        used = _log_degrees(state, touched[:count], snapshot, log, used)
    return log[:used]


@jit
def _log_degrees(state: Numbers, touched: Ints, snapshot: int, log: Ints, used: int) -> int:
    """Each live vertex has one open row of the log, which closes when it dies or its degree differs."""
    for vertex in touched:
        alive, degree, row = state[vertex, 0], state[vertex, 1], state[vertex, 2] - 1
        if row >= 0:
            if alive and log[row, WORD] == degree:
                continue
            log[row, STOP], state[vertex, 2] = snapshot, 0
        if alive:
            log[used, VERTEX], log[used, FIRST], log[used, WORD] = vertex, snapshot, degree
            used += 1
            state[vertex, 2] = used
    return used


@dataclass(frozen=True)
class _Degree(Incremental):
    direction: str

    solve = _solve
    lists_neighbours = False

    @classmethod
    def of(cls, node: Degree) -> Self:
        return cls(node.direction)

    def settings(self, codes: Codes) -> Settings:
        return self.direction != "out", self.direction != "in"

    def follow(self, codes: Codes, first: Ints, src: Ints, dst: Ints, stop: Ints) -> Ints:
        return _follow_degrees(self.settings(codes), codes.size, first, src, dst, *sort_rows([stop, src, dst], by=1))


class _ByMessages(Annotating[Degree]):
    distributed = True

    def run(self, step: Step[Degree], engine: Engine, data: Dataset) -> Dataset:
        return aggregate_neighbors(layout_of(self.representation, engine, data), step.node.as_neighborhood, data)

    def work(self, step: Step[Degree], sizes: Sizes) -> Terms:
        return super().work(step, sizes) | message_terms(step.node.as_neighborhood, sizes)


class _BySweep(_ByMessages):
    """One sweep over the edges' ends. Where those imply the vertices, an end that does not count still exists."""

    distributed = False

    def provides(self, task: Task[Degree]) -> Forms:
        listed = task.inputs[0].vertices
        return {VERTICES: COALESCED if listed is None else UNIQUE | (listed & SORTED_BY_KEY)}

    def run(self, step: Step[Degree], engine: Engine, data: Dataset) -> Dataset:
        if VERTICES in data.rows:
            return super().run(step, engine, data)
        edges = engine.project(data.rows[EDGES], identity(data.rows[EDGES], ENDS))
        ends = engine.map(partial(_ends, step.node.direction), edges)
        counted = partial(sweep, ID, [Measure(slot(step.node.name), "count", _COUNTS)])
        return data.with_rows(VERTICES, engine.apply(counted, (ends, ID)))


def _ends(direction: str, edges: pa.Table) -> pa.Table:
    marks = np.zeros(edges.num_rows, np.int8)
    sides = [
        table_of(
            {"id": edges[end], T0: edges[T0], T1: edges[T1], _COUNTS: to_arrow(marks, marks + (direction != skips) > 0)}
        )
        for end, skips in (("src", "in"), ("dst", "out"))
    ]
    return pa.concat_tables(sides)


METHODS = [
    _BySweep(Degree, "VE", "degree"),
    *kernel_methods(Degree, "degree", _Degree),
    _ByMessages(Degree, "RG", "degree_by_joins"),
]
