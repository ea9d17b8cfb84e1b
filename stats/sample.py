"""The whole histories of a few keys, which stand for a relation while a query is planned."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, numbers, table_of, take, whole
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.periods import merge
from evograph.physical_ops.kernels.sorting import order_by, starts
from evograph.physical_ops.names import T0, T1

Floats = NDArray[np.float64]
# Archives store their samples under these names.
KEY, WEIGHT, DEGREE_SHARE = "key_hash", "weight", "load"
_OWN = (KEY, T0, T1, WEIGHT, DEGREE_SHARE)


@dataclass(frozen=True, eq=False)
class Sample:
    """A sample of a relation's rows, in key and time order. Each stands for `weight` rows.

    `degree_share` is the share of all edge ends that a vertex has. `values` are the key and property
    columns whose values are known.
    """

    key: Ints
    start: Ints
    end: Ints
    weight: Floats
    degree_share: Floats
    values: dict[str, pa.Array]

    @staticmethod
    def from_table(table: pa.Table) -> "Sample":
        values = {name: whole(table[name]) for name in table.column_names if name not in _OWN}
        key, start, end, weight, degree_share = (numbers(table[name]) for name in _OWN)
        return Sample(key, start, end, weight, degree_share, values)

    def to_table(self) -> pa.Table:
        return table_of({**dict(zip(_OWN, self._arrays, strict=True)), **self.values})

    @property
    def _arrays(self) -> tuple[NDArray[Any], ...]:
        return self.key, self.start, self.end, self.weight, self.degree_share

    def __len__(self) -> int:
        return len(self.key)

    def take(self, rows: Ints | None) -> "Sample":
        if rows is None:
            return self
        values = take(table_of(self.values), rows) if self.values else {}
        key, start, end, weight, degree_share = (array[rows] for array in self._arrays)
        return Sample(key, start, end, weight, degree_share, values)

    def where(self, keep: Flags) -> "Sample":
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def scaled(self, factor: float) -> "Sample":
        return replace(self, weight=self.weight * factor)

    def with_values(self, values: dict[str, pa.Array]) -> "Sample":
        """The same rows with other values. They share their `presence`."""
        changed = replace(self, values=values)
        if "presence" in vars(self):
            vars(changed)["presence"] = self.presence
        return changed

    def bare(self) -> "Sample":
        return replace(self, values={})

    def merged(self) -> "Sample":
        """The rows coalesced, as far as the known values tell."""
        ordered = self.take(order_by([self.key, self.start]))
        apart = starts([ordered.key])
        for name, column in ordered.values.items():
            if len(column) and name not in ("id", "src", "dst"):
                apart[1:] |= ~same_values(column[1:], column[:-1])
        first, end = merge(apart, ordered.start, ordered.end)
        return replace(ordered.take(None if len(first) == len(ordered) else first), end=end)

    @cached_property
    def presence(self) -> "Sample":
        """The runs: each key's unbroken stretches of life, whatever its values."""
        return self.bare().merged()

    @property
    def lengths(self) -> Floats:
        lengths: Floats = np.maximum(1.0, self.end.astype(float) - self.start)
        return lengths

    @cached_property
    def ticks(self) -> Floats:
        """The length of each row, times its weight."""
        return self.lengths * self.weight

    @cached_property
    def edge_ends(self) -> Floats:
        """For each vertex row, the share of all edge ends that it stands for. A vertex's are even over its life."""
        owner = np.cumsum(starts([self.key])) - 1
        shares = self.degree_share if self.degree_share.any() else np.full(len(self), 1 / max(1.0, self.keys))
        ends: Floats = shares * self.ticks / np.bincount(owner, self.lengths)[owner]
        return ends

    @cached_property
    def rows(self) -> float:
        return float(self.weight.sum())

    @cached_property
    def keys(self) -> float:
        return float(self.weight[starts([self.key])].sum())

    @property
    def complete(self) -> bool:
        """Whether the sample is the whole relation."""
        return bool((self.weight == 1).all())
