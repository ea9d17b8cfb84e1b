"""Constraining edges to their ends, and coalescing."""

from collections.abc import Iterator

from evograph.algebra.logical import Node
from evograph.algebra.schema import BOTH, EDGES, ONLY_EDGES
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import (
    BY_KEY,
    BY_SNAPSHOT,
    COALESCED,
    INDEXED,
    MERGED,
    SORTED,
    SORTED_BY_TIME,
    UNIQUE,
    Dataset,
    State,
)
from evograph.physical_ops.kernels.snapshots import deduplicate
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Demands, Enforcer, Move, Step
from evograph.physical_ops.names import SNAP, key_slots
from evograph.physical_ops.work import TASK_BYTES_PER_ROW, Sizes


class _Constrain(Enforcer):
    repairs = True

    def moves(self, state: State, demands: Demands) -> Iterator[Move]:
        rebuilt = self.representation in INDEXED and EDGES not in demands.bare
        after = state._replace(edges=UNIQUE if rebuilt else (state.edges or 0) & ~SORTED, dangling=False)
        after, note = after.only(demands.relations), "edges to their ends"
        yield Move(self, state, after, BOTH, ONLY_EDGES, "Constrain", note, "constrain")

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        return layout_of(self.representation, engine, data).constrain(data, step.node.schema)


class _Coalesce(Enforcer):
    """Merge equal rows of one relation that meet or overlap."""

    ensures, gives, distribution = MERGED, COALESCED, BY_KEY

    def leaves(self, before: int) -> int:
        return self.distribution

    def moves(self, state: State, demands: Demands) -> Iterator[Move]:
        for relation in sorted(state.relations):
            is_in_place = demands.distributions is None or state.has(relation, self.distribution)
            if is_in_place and not state.has(relation, self.ensures):
                only, after = frozenset([relation]), state.with_forms({relation: self.gives})
                phase = f"{self.representation} {relation}"
                yield Move(self, state, after, only, only, "Coalesce", relation, phase)

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        [relation] = step.writes
        return data.with_rows(
            relation, Periods(engine).compact(data.rows[relation], key_slots(step.node.schema, relation))
        )


class _Deduplicate(_Coalesce):
    """Coalescing, within each snapshot."""

    ensures, gives, distribution = UNIQUE, UNIQUE | SORTED_BY_TIME, BY_SNAPSHOT

    def task_bytes(self, sizes: Sizes) -> float:
        return (
            max(sizes.inputs[0].size.of(r).largest_snapshot for r in sizes.inputs[0].state.relations)
            * TASK_BYTES_PER_ROW
        )

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        [relation] = step.writes
        return data.with_rows(relation, engine.apply(deduplicate, (data.rows[relation], [SNAP]), numbered=True))


METHODS = [*_Constrain.each(Node, "constrain"), _Coalesce(Node, "VE", "coalesce"), _Deduplicate(Node, "RG", "coalesce")]
