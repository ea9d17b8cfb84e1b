"""RG's way to run an algorithm where a snapshot is too large for a task. The others are solved whole, as ever."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.operators.analytics import Analytic
from evograph.algebra.schema import EDGES, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, plain, table_of, take, to_arrow, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import BY_GRID, BY_SOURCE, UNIQUE, Dataset, Forms
from evograph.physical_ops.divided.blocks import LISTED, RESULTS, Blocks, blocks_of, to_owners
from evograph.physical_ops.divided.grid import Grid
from evograph.physical_ops.divided.parcels import Block, Mail, posted, received
from evograph.physical_ops.divided.sizes import division
from evograph.physical_ops.drivers.algorithm import Algorithm
from evograph.physical_ops.drivers.methods import PerSnapshot, followed_edges
from evograph.physical_ops.drivers.per_snapshot import per_snapshot
from evograph.physical_ops.layouts.rg import Snapshots
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import SNAP, VALUE
from evograph.physical_ops.work import USUAL_ROUNDS, Sizes, Terms


@dataclass(frozen=True)
class Divisible(Algorithm):
    """An algorithm that can run on the blocks of a snapshot."""

    # The distributions that it can take, under the endings of their methods' names.
    distributions: ClassVar[Mapping[str, int]] = {"1d": BY_SOURCE, "2d": BY_GRID}

    def in_blocks(self, engine: Engine, grid: Grid, parcels: Table, edges: Table, listed: Table | None) -> Table:
        """Each owner's `RESULTS`, at least for the vertices that have an edge.

        `parcels` are the blocks. They have no weights, so with weights it makes its own, from `edges`.
        """
        raise NotImplementedError

    def supersteps(self, rounds: float, distribution: int) -> float:
        return 2 + rounds * (1 if distribution == BY_SOURCE else 2)

    @property
    def takes_blocks_as_they_are(self) -> bool:
        return True


def block_methods(node_type: type[Analytic], name: str, algorithm: type[Divisible]) -> list[Method[Analytic]]:
    return [
        _InBlocks(node_type, "RG", f"{name}_{end}", algorithm, each) for end, each in algorithm.distributions.items()
    ]


@dataclass(frozen=True, eq=False)
class _InBlocks(PerSnapshot):
    distribution: int

    distributed = True

    def wants(self, task: Task[Analytic]) -> Mapping[Relation, int]:
        return {EDGES: self.distribution}

    def provides(self, task: Task[Analytic]) -> Forms:
        return {VERTICES: UNIQUE}

    def settled(self, step: Step[Analytic], sizes: Sizes) -> Step[Analytic]:
        return replace(step, block_edges=division(sizes, self.distribution).block_edges)

    def _found(self, step: Step[Analytic], algorithm: Algorithm, engine: Engine, data: Dataset) -> Table:
        assert isinstance(algorithm, Divisible)
        blocks = self._blocks(step, engine, data)
        if not (grid := blocks.grid).shapes:
            return super()._found(step, algorithm, engine, data)
        edges, vertices = followed_edges(Snapshots(engine), step.node, data), data.rows.get(VERTICES)
        listed = None if vertices is None else posted(engine, grid, to_owners, engine.hold(vertices))
        if EDGES in step.state.relations and algorithm.takes_blocks_as_they_are:
            # A later analytic may use them too.
            engine.hold(blocks.parcels)
        results = algorithm.in_blocks(engine, grid, blocks.parcels, edges, listed)
        inputs = [table for table in (edges, vertices) if table is not None]
        rows = partial(_rows, algorithm, [plain(table.schema.empty_table()) for table in inputs])
        large = received(engine, grid, rows, results, listed)
        if len(grid.shapes) == len(data.bounds) - 1:
            return large
        small = [engine.map(partial(_outside, grid.snapshots), table) for table in inputs]
        return engine.concat([large, self._solved(step, algorithm, engine, small)])

    def _blocks(self, step: Step[Analytic], engine: Engine, data: Dataset) -> Blocks:
        known = data.blocks.get(self.distribution)
        if known is not None and known.edges is data.rows[EDGES]:
            return cast(Blocks, known)
        return blocks_of(engine, step.node.input.schema, data, self.distribution, step.block_edges)

    def work(self, step: Step[Analytic], sizes: Sizes) -> Terms:
        algorithm, found = cast(Divisible, self.algorithm.of(step.node)), division(sizes, self.distribution)
        rounds = algorithm.rounds(sizes.inputs[0], USUAL_ROUNDS)
        own = {"rounds": algorithm.supersteps(rounds, self.distribution), "mirrors": rounds * found.mirrors}
        return super().work(step, sizes) | own

    def tasks(self, sizes: Sizes) -> float:
        return max(super().tasks(sizes), division(sizes, self.distribution).shape.blocks)

    def task_bytes(self, sizes: Sizes) -> float:
        return 0.0


def _outside(snapshots: Ints, rows: pa.Table) -> pa.Table:
    return table_of(take(rows, np.flatnonzero(~np.isin(numbers(rows[SNAP]), snapshots))))


def _rows(algorithm: Algorithm, blanks: Sequence[pa.Table], block: Block | None, mail: Mail) -> pa.Table:
    """An owner's vertex rows, as `per_snapshot` gives them. `blanks` are that kernel's inputs, without rows."""
    nothing = per_snapshot(algorithm, False, *blanks)
    if block is None:
        return nothing
    ids, values = mail[RESULTS][0][1] if mail[RESULTS] else (whole(nothing["id"]), whole(nothing[VALUE]))
    if len(blanks) == 1:
        return table_of({SNAP: np.full(len(ids), block.snapshot), "id": ids, VALUE: values})
    if not mail[LISTED]:
        return nothing
    listed = pa.concat_tables(rows for _, rows in mail[LISTED])
    listed = listed.append_column(SNAP, to_arrow(np.full(len(listed), block.snapshot))).select(blanks[1].column_names)
    places = pc.index_in(listed["id"], ids)
    solved = listed.append_column(VALUE, values.take(places)).filter(places.is_valid())
    # The others have no edge.
    return pa.concat_tables([solved, per_snapshot(algorithm, False, blanks[0], listed.filter(places.is_null()))])
