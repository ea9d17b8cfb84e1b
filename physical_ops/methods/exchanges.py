"""Exchanges, which move rows between Spark's tasks so that they have the distribution that a later step needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from evograph.algebra.logical import Node
from evograph.algebra.schema import EDGES
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import (
    BY_COLOURS,
    BY_GRID,
    BY_KEY,
    BY_SNAPSHOT,
    BY_SOURCE,
    MERGED,
    RAW,
    UNIQUE,
    Dataset,
    State,
)
from evograph.physical_ops.divided.blocks import blocks_of
from evograph.physical_ops.divided.sizes import division
from evograph.physical_ops.method import Demands, Enforcer, Move, Step
from evograph.physical_ops.names import SNAP, key_slots
from evograph.physical_ops.work import Sizes, Terms

EXCHANGE = "Exchange"
_SHOWN = {
    BY_KEY: "by key",
    BY_SNAPSHOT: "by snapshot",
    BY_SOURCE: "in one dimension",
    BY_GRID: "in two dimensions",
    BY_COLOURS: "in two dimensions, with each block's neighbours",
}


@dataclass(frozen=True, eq=False)
class _Exchange(Enforcer):
    """Before a relation is coalesced, or for the node's users."""

    distribution: int

    def moves(self, state: State, demands: Demands) -> Iterator[Move]:
        for relation in sorted(state.relations) if demands.distributions is not None else ():
            is_wanted = relation == EDGES and self.distribution in (demands.distributions or ())
            phases = [f"{self.representation} {relation} exchanged"] * (not state.has(relation, self._ensured))
            for phase in [*phases, *["exchange"] * is_wanted] if not state.has(relation, self.distribution) else ():
                only, note = frozenset([relation]), f"{relation} {_SHOWN[self.distribution]}"
                yield Move(self, state, state, only, only, EXCHANGE, note, phase)

    @property
    def _ensured(self) -> int:
        """The form that coalescing gives, if it follows this exchange."""
        return {BY_KEY: MERGED, BY_SNAPSHOT: UNIQUE}.get(self.distribution, RAW)

    def leaves(self, before: int) -> int:
        return self.distribution

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        [relation] = step.writes
        by = key_slots(step.node.schema, relation) if self.distribution == BY_KEY else [SNAP]
        return data.with_rows(relation, engine.exchange(data.rows[relation], by, numbered=by == [SNAP]))

    def work(self, step: Step[Node], sizes: Sizes) -> Terms:
        return {"clipped_rows": sizes.rows_read(step.writes)}


class _IntoBlocks(_Exchange):
    """The edges stay as they are, and the blocks come beside them."""

    distributed = True

    def leaves(self, before: int) -> int:
        return before | self.distribution

    def settled(self, step: Step[Node], sizes: Sizes) -> Step[Node]:
        found = division(sizes, self.distribution)
        shape = found.shape
        count = f"{shape.rows} x {shape.columns}" if self.distribution == BY_GRID else f"{shape.blocks:,}"
        return replace(step, block_edges=found.block_edges, note=f"{step.note}, {count} blocks")

    def run(self, step: Step[Node], engine: Engine, data: Dataset) -> Dataset:
        blocks = blocks_of(engine, step.node.schema, data, self.distribution, step.block_edges)
        return replace(data, blocks={**data.blocks, self.distribution: blocks})

    def work(self, step: Step[Node], sizes: Sizes) -> Terms:
        return {"edge_rows": division(sizes, self.distribution).edges, "rounds": 2.0}

    def task_bytes(self, sizes: Sizes) -> float:
        return division(sizes, self.distribution).hub_bytes


METHODS = [
    _Exchange(Node, "VE", "exchange", BY_KEY),
    _Exchange(Node, "RG", "exchange", BY_SNAPSHOT),
    _IntoBlocks(Node, "RG", "exchange_1d", BY_SOURCE),
    _IntoBlocks(Node, "RG", "exchange_2d", BY_GRID),
    _IntoBlocks(Node, "RG", "exchange_colours", BY_COLOURS),
]
