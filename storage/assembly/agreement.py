"""Which properties the rows of one key agree on: where they share a tick, and over all time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.schema import EDGES, Relation, Schema
from evograph.engines.arrays import encode, numbers, one_row, take, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.periods import merge, periods
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.names import key_slots, slot, slots


@dataclass(frozen=True)
class Agreement:
    """Two rows disagree on an edge's number even where it is equal, since two payments of 9,900 are not one."""

    counts: Counter[str]

    def clashes(self, name: str) -> int:
        """The rows that share a tick with an earlier row of their key, and disagree with it."""
        return self.counts[f"clashes_{slot(name)}"]

    def varies(self, name: str) -> bool:
        """Whether two rows of one key disagree."""
        return bool(self.counts[f"varies_{slot(name)}"])

    def lasts(self, name: str) -> bool:
        """Whether it is an edge's number that lives for more than one tick."""
        return bool(self.counts[f"lasts_{slot(name)}"])

    @property
    def has_one_period(self) -> bool:
        """Whether all rows of each key have the same period."""
        return not self.counts["periods"]


def agreement(
    engine: Engine, schema: Schema, relation: Relation, rows: Table, names: Sequence[str], *, counted: bool = True
) -> Agreement:
    """Of the properties `names`, from one sort of the rows. Unless `counted`, only what varies is known."""
    keys, properties = key_slots(schema, relation), schema.properties(relation)
    amounts = [name for name in names if relation == EDGES and types.kind(properties[name]) in types.NUMERIC]
    found = engine.apply(
        partial(_compared if counted else _witnessed, keys, slots(names), slots(amounts)), (rows, keys)
    )
    totals = engine.collect(found)
    return Agreement(Counter({name: int(numbers(totals[name]).sum()) for name in totals.column_names}))


def _witnessed(keys: Sequence[str], columns: Sequence[str], amounts: Sequence[str], table: pa.Table) -> pa.Table:
    """What varies among the first rows varies among all, which mostly spares the sort."""
    found = _compared(keys, columns, amounts, table.slice(0, len(table) // 16))
    is_settled = all(found[name][0].as_py() for name in ("periods", *(f"varies_{column}" for column in columns)))
    return found if is_settled else _compared(keys, columns, amounts, table)


def _compared(keys: Sequence[str], columns: Sequence[str], amounts: Sequence[str], table: pa.Table) -> pa.Table:
    """Each row against the one before it in order of key and time. If all neighbours agree, all do."""
    codes, (start, end) = [encode(table[key]).arrays[0] for key in keys], periods(table)
    is_long, order = end - start > 1, order_by([*codes, start])
    *codes, start, end = permute([*codes, start, end], order)
    overlaps, later = np.ones(len(start), np.bool_), np.flatnonzero(~(is_first := starts(codes)))
    overlaps[merge(is_first, start, end - 1)[0]] = False
    counts = {"periods": np.count_nonzero((start[later] != start[later - 1]) | (end[later] != end[later - 1]))}
    pairs = (later, later - 1) if order is None else (order[later], order[later - 1])
    for name in columns:
        ours, theirs = (whole(take(table.select([name]), rows)[name]) for rows in pairs)
        disagrees = ~same_values(ours, theirs)
        if name in amounts:
            disagrees |= numbers(ours.is_valid())
            counts[f"lasts_{name}"] = np.count_nonzero(is_long & numbers(table[name].is_valid()))
        counts[f"clashes_{name}"] = np.count_nonzero(disagrees & overlaps[later])
        counts[f"varies_{name}"] = np.count_nonzero(disagrees)
    return one_row({name: int(count) for name, count in counts.items()})
