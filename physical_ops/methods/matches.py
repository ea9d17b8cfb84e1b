"""A pattern's matches at one tick as a table, by the joins that `subgraph` uses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.expressions import Call, Column, Expr, conjuncts
from evograph.algebra.functions import literal
from evograph.algebra.operators.matches import Match
from evograph.algebra.patterns import JoinTree, Pattern
from evograph.algebra.schema import EDGES, ENDS, PERIOD, VERTICES
from evograph.algebra.tables import COUNT
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import encode, numbers, one_row, table_of, take
from evograph.engines.base import Engine, Table
from evograph.engines.budget import OverBudgetError
from evograph.engines.local import SERIAL_ROWS, LocalEngine
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.events.gathering import free_bytes, suggesting
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.kernels.sorting import distinct
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import timing
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Step, TableMethod
from evograph.physical_ops.methods.patterns import MatchingMethod, Multiway
from evograph.physical_ops.names import SNAP, T0, T1, same, slot, slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.values import to_working
from evograph.physical_ops.work import Sizes, Terms

# A guess at what a row of a join takes, with its copies, and the share of the memory that a part is meant to take.
_BYTES_PER_ROW, _PART_SHARE = 400, 0.25
# After a part that fits, the next is so many times as large; after one that does not, it is that much smaller.
_GROWTH = 4


@dataclass(eq=False)
class _SizedStep(Step[Match]):
    # The step as its joins need it, and the rows that they are expected to make.
    joining: Step[Match] = field(kw_only=True)
    joined_rows: float = field(kw_only=True)


class _Match(TableMethod[Match], MatchingMethod[Match]):
    # The joins' own pieces would cut a match's period apart.
    runs_in_pieces = False

    def settled(self, step: Step[Match], sizes: Sizes) -> Step[Match]:
        joining, rows = super().settled(step, sizes), self.estimated(sizes).joined(self.representation)
        own = {each.name: getattr(joining, each.name) for each in fields(Step)}
        return _SizedStep(**own, joining=joining, joined_rows=rows)

    def rows(self, step: Step[Match], engine: Engine, data: Dataset) -> Table:
        assert isinstance(step, _SizedStep)
        with suggesting(node := step.node):
            if isinstance(engine, LocalEngine) and (node.only_counts or node.limit is not None):
                return engine.concat(list(self._in_parts(step, engine, data)))
            return self._listed(step.joining, engine, data)

    def _listed(self, step: Step[Match], engine: Engine, data: Dataset) -> Table:
        node, keys = step.node, [slot_of(column) for column in step.node.binding]
        values: dict[str, Expr | str] = {slot(name): value for name, value in node.formulas}
        # A column that only repeats the binding need not be sorted and compared.
        repeated = {name: slot_of(v) for name, v in values.items() if isinstance(v, Column) and v in node.binding}
        computed = {name: value for name, value in values.items() if name not in repeated}
        found = self.matches(step, layout_of(self.representation, engine, data), [data])
        found = evaluate(engine, found, {**same(keys), **timing(found), **computed}, node.last_test)
        if self.representation == "RG":
            found = engine.map(partial(_as_periods, data.bounds), found)
        found = Periods(engine).compact(found, keys)
        return engine.map(_counted if node.only_counts else partial(_shown, node.schema.resolution, repeated), found)

    def _in_parts(self, step: _SizedStep, engine: LocalEngine, data: Dataset) -> Iterator[pa.Table]:
        """The matches for one range of a vertex's ids after another, so that few are held and a limit ends it."""
        node, vertex = step.node, _dividing_vertex(step.node.pattern, step.order)
        holders = (
            [data.rows[EDGES][end] for end in ENDS] if node.pattern.is_bound(vertex) else [data.rows[VERTICES]["id"]]
        )
        codes = encode(*holders)
        ids, wanted = (
            codes.decode(distinct(np.concatenate(codes.arrays))),
            math.inf if node.limit is None else node.limit,
        )
        most = max(
            1, int(len(ids) * min(1.0, _PART_SHARE * free_bytes() / _BYTES_PER_ROW / max(1.0, step.joined_rows)))
        )
        done, size = (
            0,
            most if node.limit is None else min(most, max(1, int(len(ids) * SERIAL_ROWS / max(1.0, step.joined_rows)))),
        )
        while True:
            part = _between(node, Column("id", node.schema.id_type, vertex), ids, done, done + size)
            try:
                found = self._listed(replace(step.joining, node=part), engine, data)
            except OverBudgetError:
                if size == 1:
                    raise
                found = None
            if found is None:
                engine.recover()
                most = size = max(1, size // _GROWTH)
                continue
            yield found
            done, size, wanted = (
                done + size,
                min(most, size * _GROWTH),
                wanted - found.num_rows * (not node.only_counts),
            )
            if done >= len(ids) or wanted <= 0:
                return

    def work(self, step: Step[Match], sizes: Sizes) -> Terms:
        merged = self.estimated(sizes).last(self.representation) * len(step.node.binding)
        return super().work(step, sizes) | {"counted_rows": merged}


class _MultiwayMatch(_Match, Multiway[Match]):
    pass


def _dividing_vertex(pattern: Pattern, order: JoinTree | None) -> str:
    """An end of an edge that is joined first. Of the two, the one with fewer edges is less likely a hub."""
    while isinstance(order, tuple):
        order = next((side for side in order if isinstance(side, tuple)), order[0])
    ends = [end for edge in pattern.edges for end in (edge.tail, edge.head)]
    own = [end for edge in pattern.edges if edge.name == order for end in (edge.tail, edge.head)]
    return min(own, key=ends.count, default=pattern.vertices[0].name)


def _between(node: Match, vertex: Column, ids: pa.Array, first: int, stop: int) -> Match:
    """The question, where the vertex is one of these sorted ids."""
    places = {">=": first if first else len(ids), "<": stop}
    tests = [Call(f, (vertex, literal(ids[at].as_py())), types.BOOL) for f, at in places.items() if at < len(ids)]
    if not tests:
        return node
    return replace(node, where=Call("and", (*tests, *(conjuncts(node.where) if node.where else ())), types.BOOL))


def _as_periods(bounds: Ints, matches: pa.Table) -> pa.Table:
    snapshots = numbers(matches[SNAP])
    return table_of({**take(matches.drop_columns([SNAP]), None), T0: bounds[snapshots], T1: bounds[snapshots + 1]})


def _counted(matches: pa.Table) -> pa.Table:
    return one_row({slot(COUNT): matches.num_rows})


def _shown(resolution: Resolution, repeated: dict[str, str], matches: pa.Table) -> pa.Table:
    times = (to_working(time.to_times(ticks, resolution)) for ticks in periods(matches))
    found = take(matches, None) | {name: matches[key] for name, key in repeated.items()}
    return table_of(found | dict(zip(map(slot, PERIOD), times, strict=True)))


METHODS = [*_MultiwayMatch.each(Match, "match_multiway", ["VE", "RG"]), *_Match.each(Match, "match", ["VE", "RG"])]
