"""Conversions between representations. VE is the hub; OG and HG also convert directly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from evograph.algebra.logical import Node
from evograph.algebra.schema import Relations
from evograph.engines.base import Engine
from evograph.physical_ops import timeline
from evograph.physical_ops.dataset import ACROSS_GROUPS, BY_KEY, COALESCED, INDEXED, MERGED, Dataset, Forms, State
from evograph.physical_ops.kernels import snapshots
from evograph.physical_ops.layouts import hg
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.method import Demands, Enforcer, Move, Step
from evograph.physical_ops.names import key_slots
from evograph.physical_ops.work import Sizes, Terms

CONVERT = "Convert"


@dataclass(frozen=True, eq=False)
class _Conversion(Enforcer):
    target: str

    phase: ClassVar[str]

    def moves(self, state: State, demands: Demands) -> Iterator[Move]:
        held = state.relations
        # Only a timeline that is made from coalesced periods is exact.
        exact = demands.reads_changes and state.shows_changes and self.target != "VE"
        for representation, groups in demands.layouts:
            if representation == self.target:
                after = State(self.target, state.vertices, state.edges, groups, exact_timeline=exact)
                after = after.with_forms(self._forms(state, held & demands.bare))
                note = f"{self.representation} to {self.target}" + f", {groups} groups" * (self.target == "HG")
                yield Move(self, state, after, held, held, CONVERT, note, self.phase)

    def _forms(self, state: State, bare: Relations) -> Forms:
        """Those that change. `bare` are the relations without properties."""
        return {}


class _FromPeriods(_Conversion):
    phase = "enter"

    def holds_inputs(self, step: Step[Node], data: Dataset) -> bool:
        return _lacks_timeline(data, step.state)


class _ToSnapshots(_FromPeriods):
    transfer = "narrow"

    def _forms(self, state: State, bare: Relations) -> Forms:
        return state.forms(state.relations, without=MERGED)

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        data = _with_timeline(engine, data, step.state)
        kernel = partial(snapshots.to_snapshots, data.bounds)
        return replace(data, rows={r: engine.map(kernel, table) for r, table in data.rows.items()}, cuts=None)


class _FromSnapshots(_Conversion):
    """Consecutive equal snapshots become one period, so the result is coalesced."""

    phase = "leave"

    def leaves(self, before: int) -> int:
        return BY_KEY

    def _forms(self, state: State, bare: Relations) -> Forms:
        return dict.fromkeys(state.relations, COALESCED)

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        kernel, keys = (
            partial(snapshots.to_periods, data.bounds),
            {r: key_slots(step.node.schema, r) for r in data.rows},
        )
        return Dataset({r: engine.apply(partial(kernel, keys[r]), (table, keys[r])) for r, table in data.rows.items()})


class _ToIndex(_FromPeriods):
    def _forms(self, state: State, bare: Relations) -> Forms:
        return dict.fromkeys(bare, COALESCED)

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        data = _with_timeline(engine, data, step.state)
        layout, schema = Indexed(engine, data), step.node.schema
        index = {relation: layout.pack(table, key_slots(schema, relation)) for relation, table in data.rows.items()}
        return replace(data, rows={r: table for r, table in data.rows.items() if schema.properties(r)}, index=index)


class _FromIndex(_Conversion):
    phase, transfer = "leave", "narrow"

    def _forms(self, state: State, bare: Relations) -> Forms:
        """A run that crosses from one group into the next comes back as two rows."""
        return state.forms(bare, without=ACROSS_GROUPS) if self.representation == "HG" else {}

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        return Dataset({relation: Indexed(engine, data).rows(data, relation) for relation in data.relations})

    def work(self, step: Step[Node], sizes: Sizes) -> Terms:
        """A relation with properties has its rows beside the index already."""
        bare = [relation for relation in step.writes if not step.node.schema.properties(relation)]
        return {"unpacked_rows": sum(sizes.inputs[0].rows(r) + sizes.output.size.of(r).runs for r in bare)}


class _Regroup(_Conversion):
    """Between OG and HG. The rows beside the index stay as they are."""

    phase = "regroup"

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        layout, cuts = Indexed(engine, data), hg.one_group(data.bounds)
        if step.state.groups > 1:
            for table in (*data.rows.values(), *data.index.values()):
                engine.hold(table)
            bounds, sizes = timeline.changes(engine, [layout.rows(data, relation) for relation in data.relations])
            at = bounds.searchsorted(data.bounds[:-1], "right") - 1
            cuts = hg.balanced(sizes[at], step.state.groups) if len(bounds) else cuts
        index = {
            r: layout.moved(table, key_slots(step.node.schema, r), data.bounds, cuts) for r, table in data.index.items()
        }
        return replace(data, index=index, cuts=cuts)


def _lacks_timeline(data: Dataset, wanted: State) -> bool:
    return data.timeline is None or wanted.exact_timeline or wanted.groups > 1


def _with_timeline(engine: Engine, data: Dataset, wanted: State) -> Dataset:
    if not _lacks_timeline(data, wanted):
        return replace(data, cuts=hg.one_group(data.bounds))
    bounds, sizes = timeline.changes(engine, [engine.hold(table) for table in data.rows.values()])
    return replace(data, timeline=bounds, exact_extent=True, cuts=hg.balanced(sizes[:-1], wanted.groups))


METHODS = [
    _ToSnapshots(Node, "VE", "to_RG", "RG"),
    _FromSnapshots(Node, "RG", "to_VE", "VE"),
    *(_ToIndex(Node, "VE", f"to_{index}", index) for index in INDEXED),
    *(_FromIndex(Node, index, "to_VE", "VE") for index in INDEXED),
    _Regroup(Node, "OG", "to_HG", "HG"),
    _Regroup(Node, "HG", "to_OG", "OG"),
]
