"""RG: a row per key and snapshot. Its primitives are plain joins and grouping, with the snapshot as one more key."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from evograph.algebra.time import Ints
from evograph.engines.base import Table
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels import snapshots
from evograph.physical_ops.kernels.overlay import How
from evograph.physical_ops.layouts.base import Layout
from evograph.physical_ops.names import SNAP
from evograph.physical_ops.sql.grouping import group

_JOINS = {"inner": "JOIN", "left": "LEFT JOIN", "anti": "ANTI JOIN"}


class Snapshots(Layout):
    def attach(self, left: Table, on: Sequence[str], right: Table, keys: Sequence[str], how: How = "inner") -> Table:
        added = [f"r.{name}" for name in right.schema.names if name not in (*keys, SNAP)]
        condition = " AND ".join(f"l.{a} = r.{b}" for a, b in zip([SNAP, *on], [SNAP, *keys], strict=True))
        # Without the alias, Spark's ANSI keywords would take ANTI for one.
        sides = "r JOIN l" if how == "inner" and self.engine.is_smaller(left, right) else f"l AS l {_JOINS[how]} r"
        return self.engine.sql(f"SELECT {', '.join(['l.*', *added])} FROM {sides} ON {condition}", l=left, r=right)

    def distinct(self, table: Table, keys: Sequence[str]) -> Table:
        return self.resolve(table, keys, [])

    def resolve(self, table: Table, keys: Sequence[str], measures: Sequence[Measure]) -> Table:
        return group(self.engine, table, [SNAP, *keys], measures)

    def concurrent(self, left: str, right: str) -> tuple[str, dict[str, str]]:
        return f"{left}.{SNAP} = {right}.{SNAP}", {SNAP: f"{left}.{SNAP}"}

    def aligned(self, inputs: Sequence[Dataset]) -> list[Dataset]:
        bounds = reduce(np.union1d, (data.bounds for data in inputs))
        return [self.renumbered(data, data.bounds, bounds) for data in inputs]

    def renumbered(self, data: Dataset, old: Ints, new: Ints) -> Dataset:
        """The graph, whose timeline is taken to be `old`, on the timeline `new`."""
        if np.array_equal(old, new):
            return Dataset(data.rows, timeline=new)
        kernel = partial(snapshots.renumber, np.searchsorted(new, old))
        return Dataset({r: self.engine.map(kernel, table) for r, table in data.rows.items()}, timeline=new)
