"""VE: a row per key and period. Its primitives are kernels that sweep each key's periods."""

from collections.abc import Sequence
from functools import partial

import pyarrow as pa

from evograph.algebra.schema import ID, Relation
from evograph.engines.base import Grouped, Kernel, Table
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels import sweep
from evograph.physical_ops.kernels.overlay import How, overlay
from evograph.physical_ops.kernels.periods import coalesce
from evograph.physical_ops.layouts.base import Layout
from evograph.physical_ops.names import T0, T1, same


class Periods(Layout):
    def attach(self, left: Table, on: Sequence[str], right: Table, keys: Sequence[str], how: How = "inner") -> Table:
        return self._joined(partial(overlay, on, keys, how), (left, on), (right, keys))

    def attach_vertex(self, table: Table, on: str, vertices: Table) -> Table:
        """A row is cut only where these columns change, and not at each bound that the vertex's rows happen to have."""
        return self._joined(partial(_with_merged, on), (table, [on]), (vertices, ID))

    def _joined(self, kernel: Kernel, left: Grouped, right: Grouped) -> Table:
        return self.engine.apply(kernel, left, right)

    def distinct(self, table: Table, keys: Sequence[str]) -> Table:
        return self.compact(self.engine.project(table, same([*keys, T0, T1])), keys)

    def thinned(self, data: Dataset, relation: Relation, table: Table) -> Dataset:
        """The timeline is forgotten, since the true one may now be far shorter."""
        return Dataset({**data.rows, relation: table})

    def compact(self, table: Table, keys: Sequence[str]) -> Table:
        """The paper's coalesce."""
        return self.engine.apply(partial(coalesce, keys), (table, keys))

    def resolve(self, table: Table, keys: Sequence[str], measures: Sequence[Measure]) -> Table:
        return self.engine.apply(partial(sweep.sweep, keys, measures), (table, keys))

    def concurrent(self, left: str, right: str) -> tuple[str, dict[str, str]]:
        overlap = f"{left}.{T0} < {right}.{T1} AND {right}.{T0} < {left}.{T1}"
        return overlap, {T0: f"greatest({left}.{T0}, {right}.{T0})", T1: f"least({left}.{T1}, {right}.{T1})"}


def _with_merged(on: str, table: pa.Table, vertices: pa.Table) -> pa.Table:
    return overlay([on], ID, "inner", table, coalesce(ID, vertices))
