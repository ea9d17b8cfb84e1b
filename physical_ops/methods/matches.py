"""A pattern's matches at one tick as a table, by the joins that `subgraph` uses."""

from functools import partial

import pyarrow as pa

from evograph.algebra import time
from evograph.algebra.expressions import Column, Expr
from evograph.algebra.operators.matches import Match
from evograph.algebra.schema import PERIOD
from evograph.algebra.tables import COUNT
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import numbers, one_row, table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.events.gathering import suggesting
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import timing
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Step, TableMethod
from evograph.physical_ops.methods.matcher import Matcher
from evograph.physical_ops.methods.patterns import MatchingMethod
from evograph.physical_ops.names import SNAP, T0, T1, slot, slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.values import to_working
from evograph.physical_ops.work import Sizes, Terms


class _Match(TableMethod[Match], MatchingMethod[Match]):
    # Pieces drop what tells matches apart.
    runs_in_pieces = False

    def rows(self, step: Step[Match], engine: Engine, data: Dataset) -> Table:
        node, keys = step.node, [slot_of(column) for column in step.node.binding]
        values: dict[str, Expr | str] = {slot(name): value for name, value in node.formulas}
        # A column that only repeats the binding need not be sorted and compared.
        repeated = {name: slot_of(v) for name, v in values.items() if isinstance(v, Column) and v in node.binding}
        with suggesting(node):
            found = Matcher(layout_of(self.representation, engine, data), node, [data]).matches(step.order)
            computed = {name: value for name, value in values.items() if name not in repeated}
            found = evaluate(engine, found, {**{key: key for key in keys}, **timing(found), **computed}, node.last_test)
            if self.representation == "RG":
                found = engine.map(partial(_as_periods, data.bounds), found)
            found = Periods(engine).compact(found, keys)
            return engine.map(
                _counted if node.only_counts else partial(_shown, node.schema.resolution, repeated), found
            )

    def work(self, step: Step[Match], sizes: Sizes) -> Terms:
        rows = sizes.output.size.matches.last(self.representation)
        return super().work(step, sizes) | {"swept_rows": rows * len(step.node.binding)}


def _as_periods(bounds: Ints, matches: pa.Table) -> pa.Table:
    snapshots = numbers(matches[SNAP])
    return table_of({**take(matches.drop_columns([SNAP]), None), T0: bounds[snapshots], T1: bounds[snapshots + 1]})


def _counted(matches: pa.Table) -> pa.Table:
    return one_row({slot(COUNT): matches.num_rows})


def _shown(resolution: Resolution, repeated: dict[str, str], matches: pa.Table) -> pa.Table:
    times = (to_working(time.to_times(ticks, resolution)) for ticks in periods(matches))
    found = take(matches, None) | {name: matches[key] for name, key in repeated.items()}
    return table_of(found | dict(zip(map(slot, PERIOD), times, strict=True)))


METHODS = [*_Match.each(Match, "match", ["VE", "RG"])]
