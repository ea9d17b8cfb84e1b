"""What VE and RG share of window-based node creation: aggregating pieces that lie within one window."""

from collections.abc import Sequence

import pyarrow as pa

from evograph.algebra.logical import Window
from evograph.algebra.schema import KEYS, Relation
from evograph.algebra.time import Ints
from evograph.algebra.windows import EXISTS, Quantifier, Tiling
from evograph.engines.arrays import table_of, to_arrow
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.periods import NEEDED, WINDOW_START, split_by_window
from evograph.physical_ops.names import T0, T1
from evograph.physical_ops.relational.layout import measure_inputs
from evograph.physical_ops.relational.rowwise import identity
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.grouping import TICKS, PerTick, group


def with_arguments(engine: Engine, node: Window, relation: Relation, table: Table) -> Table:
    inputs, _ = measure_inputs(node.aggregates(relation), order=T0)
    return evaluate(engine, table, {**identity(table, relation), **inputs})


def pieces(tiling: Tiling, every_window: bool, keep: Quantifier, table: pa.Table) -> pa.Table:
    """Rows split by window, each with the number of ticks that its key needs there."""
    split, lengths = split_by_window(tiling, every_window, table)
    return split if keep == EXISTS else split.append_column(NEEDED, to_arrow(keep.ticks_needed(lengths)))


def snapshot_periods(bounds: Ints) -> pa.Table:
    return table_of({T0: bounds[:-1], T1: bounds[1:]})


def aggregate_pieces(engine: Engine, node: Window, relation: Relation, table: Table, window: Sequence[str]) -> Table:
    _, measures = measure_inputs(node.aggregates(relation), order=T0)
    having = None if node.quantifier(relation) == EXISTS else f"sum({TICKS}) >= min({NEEDED})"
    per_tick = PerTick(WINDOW_START, node.schema.resolution)
    return group(engine, table, [*KEYS[relation], *window], measures, per_tick, having)
