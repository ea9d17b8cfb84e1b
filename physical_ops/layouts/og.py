"""OG: a row per key, with its presence over the timeline. Properties stay in VE beside this index.

Everything here works within groups of snapshots, of which OG has one; so it serves HG too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.schema import EDGES, ENDS, ID, VERTICES, Relation, Schema
from evograph.algebra.time import Ints
from evograph.engines.base import Engine, Grouped, Kernel, Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels import presence
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.names import PRESENCE, T0, T1, key_slots, same


class Indexed(Periods):
    """Edges travel as a row per key; their presence is walked only where it meets a property's periods."""

    def __init__(self, engine: Engine, data: Dataset) -> None:
        super().__init__(engine)
        self.bounds, self.cuts = data.bounds, data.groups

    def pack(self, table: Table, keys: Sequence[str], extra: Sequence[str] = ()) -> Table:
        rows = self.engine.project(self.as_rows(table), same([*keys, *extra, T0, T1]))
        return self.engine.apply(partial(presence.pack, self.bounds, self.cuts), (rows, keys))

    def index(self, data: Dataset, schema: Schema, relation: Relation) -> Table:
        if relation in data.index:
            return data.index[relation]
        return self.pack(data.rows[relation], key_slots(schema, relation))

    def rows(self, data: Dataset, relation: Relation) -> Table:
        return data.rows[relation] if relation in data.rows else self.as_rows(data.index[relation])

    def moved(self, index: Table, keys: Sequence[str], bounds: Ints, cuts: Ints, needed: Ints | None = None) -> Table:
        """An index on another timeline or in other groups. With one group, each row is done alone."""
        if needed is None and np.array_equal(bounds, self.bounds) and np.array_equal(cuts, self.cuts):
            return index
        needed = np.ones(len(bounds), np.int64) if needed is None else needed
        kernel = partial(presence.remap, (self.bounds, self.cuts), (bounds, cuts), needed)
        return self.engine.map(kernel, index) if len(self.cuts) == 2 else self.engine.apply(kernel, (index, keys))

    def combine(
        self, logic: presence.Logic, left: Table, on: Sequence[str], right: Table, keys: Sequence[str]
    ) -> Table:
        return self.engine.apply(partial(presence.combine, self.cuts, logic, on), (left, on), (right, keys))

    def constrain(self, data: Dataset, schema: Schema) -> Dataset:
        """An edge's presence AND that of both its ends."""
        vertices, edges = self.engine.hold(self.index(data, schema, VERTICES)), self.index(data, schema, EDGES)
        for end in reversed(ENDS):
            edges = self.combine("and", edges, [end], vertices, ID)
        data = replace(data, index={**data.index, EDGES: edges})
        if EDGES not in data.rows:
            return data
        alive, keys = self.as_rows(self.engine.hold(edges)), key_slots(schema, EDGES)
        return data.with_subset(EDGES, self.attach(data.rows[EDGES], keys, alive, keys))

    def as_rows(self, table: Table) -> Table:
        if PRESENCE not in table.schema.names:
            return table
        return self.engine.map(partial(presence.unpack, self.bounds, self.cuts), table)

    def _joined(self, kernel: Kernel, left: Grouped, right: Grouped) -> Table:
        is_index = PRESENCE in left[0].schema.names
        return super()._joined(partial(_unpacked, self.bounds, self.cuts, kernel) if is_index else kernel, left, right)

    def edges(self, data: Dataset, *, with_properties: bool) -> Table:
        return self.rows(data, EDGES) if with_properties or EDGES not in data.index else data.index[EDGES]

    def vertices(self, data: Dataset) -> Table:
        return self.rows(data, VERTICES)


def _unpacked(bounds: Ints, cuts: Ints, kernel: Kernel, index: pa.Table, rows: pa.Table) -> pa.Table:
    return kernel(presence.unpack(bounds, cuts, index), rows)
