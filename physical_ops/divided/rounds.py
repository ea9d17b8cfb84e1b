"""Iterating over a divided snapshot, by gathering and scattering as PowerGraph does (Gonzalez et al. 2012).

Owners send their vertices' values to the blocks that have them as tails. A block combines what its arcs bring to each
head, and sends that to the head's owner. The two agree once on an order of the vertices, so no id travels again, and
the arcs stay where they are. In one dimension an owner's tails are all in its own block, so a round is one superstep.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.divided.blocks import ARCS, LISTED, RESULTS, Arcs, numbered_together
from evograph.physical_ops.divided.grid import Grid
from evograph.physical_ops.divided.parcels import Block, Mail, Parcel, delivered, in_turn, of_kinds, superstep, to_all
from evograph.physical_ops.drivers.algorithm import Vertices

_WIRES, _WOKEN, _TAILS, _HEADS = "wires", "woken", "tails", "heads"
_STATE, _VALUES, _OFFERS = "state", "values", "offers"
# The supersteps that run before the driver looks whether all is done. A look takes about as long as one.
_SUPERSTEPS_AT_ONCE = 6


class Wires(NamedTuple):
    """What a block keeps for all rounds: its arcs, without the ids."""

    tails: Vertices
    heads: Vertices
    weights: Numbers
    head_offsets: Ints


class VertexProgram:
    """An iterative algorithm. Its `state` is an owner's, with something for each of its vertices."""

    # Vertices without edges bear on the others' results.
    needs_all_vertices = False

    def prepared(self, arcs: Arcs) -> tuple[Numbers, Numbers]:
        """The weights that a block keeps, and a row for each tail that its owner learns."""
        return arcs.weights, np.empty((len(arcs.tails.ids), 0))

    def first_state(self, ids: pa.Array, tails: Sequence[tuple[Vertices, Numbers]]) -> Any:
        """`tails` has, for each block with some, their positions among the `ids` and their rows from `prepared`."""
        raise NotImplementedError

    def values(self, state: Any, tails: Sequence[Vertices]) -> tuple[list[Numbers], Numbers]:
        """A value for each of those tails, and some numbers of which all owners learn the sums."""
        raise NotImplementedError

    def offers(self, wires: Wires, values: Numbers) -> Numbers:
        """What a block's arcs bring to each of its heads."""
        raise NotImplementedError

    def next_state(self, state: Any, offers: Sequence[tuple[Vertices, Numbers]], sums: Numbers) -> Any | None:
        """None if the state is final. That must follow from what all owners know."""
        raise NotImplementedError

    def results(self, state: Any, sums: Numbers) -> pa.Array:
        raise NotImplementedError


@dataclass
class _Owner:
    ids: pa.Array
    # For each block that has some of its vertices as tails or heads: their positions among the ids.
    tails: dict[int, Vertices]
    heads: dict[int, Vertices]
    state: Any


def iterate(
    engine: Engine, grid: Grid, program: VertexProgram, arcs: Table, listed: Table | None, id_type: pa.DataType
) -> Table:
    """Each owner's `RESULTS`."""
    sent = engine.hold(superstep(engine, grid, partial(_wired, program), arcs))
    wires = engine.hold(delivered(engine, grid, of_kinds(engine, sent, _WIRES)))
    # An owner takes part in the sums, even if the blocks of its row and its column are all empty.
    woken = to_all(engine, grid, _WOKEN, pa.array([], id_type))
    introductions = [
        woken,
        of_kinds(engine, sent, _TAILS, _HEADS),
        *([listed] if listed and program.needs_all_vertices else []),
    ]
    gather, scatter = partial(_gathered, program), partial(_scattered, program)
    sent = engine.concat(introductions)
    while True:
        for _ in range(_SUPERSTEPS_AT_ONCE if grid.is_one_dimensional else _SUPERSTEPS_AT_ONCE // 2):
            if grid.is_one_dimensional:
                sent = superstep(engine, grid, partial(in_turn, gather, scatter), wires, sent)
            else:
                values = superstep(engine, grid, gather, delivered(engine, grid, sent))
                sent = superstep(engine, grid, scatter, wires, values)
        # An owner that is not done has its state in one parcel, and gets others.
        if engine.count(engine.hold(sent)) == grid.owners:
            return sent


def _wired(program: VertexProgram, block: Block, mail: Mail) -> Iterator[Parcel]:
    [(_, arcs)], shape = mail[ARCS], block.shape
    weights, facts = program.prepared(arcs)
    tails, heads = arcs.tails, arcs.heads
    yield Parcel(block.number, _WIRES, Wires(tails.numbers, heads.numbers, weights, heads.offsets))
    for at, owner in enumerate(shape.tail_owners(block.number)):
        yield Parcel(owner, _TAILS, (tails.of_owner(at), facts[tails.offsets[at] : tails.offsets[at + 1]]))
    for at, owner in enumerate(shape.head_owners(block.number)):
        yield Parcel(owner, _HEADS, heads.of_owner(at))


def _first_owner(program: VertexProgram, mail: Mail) -> _Owner:
    tails, heads = dict(mail[_TAILS]), dict(mail[_HEADS])
    listed = [whole(pa.concat_tables(rows for _, rows in mail[LISTED])["id"]).sort()] if mail[LISTED] else []
    lists = [*(own for own, _ in tails.values()), *heads.values(), *listed, mail[_WOKEN][0][1]]
    ids, positions = numbered_together(lists)
    state = program.first_state(ids, [(own, facts) for own, (_, facts) in zip(positions, tails.values(), strict=False)])
    return _Owner(
        ids, dict(zip(tails, positions, strict=False)), dict(zip(heads, positions[len(tails) :], strict=False)), state
    )


def _total(parcels: Sequence[tuple[int, Any]]) -> Numbers:
    total: Numbers = np.sum([sums for _, (_, sums) in parcels], axis=0)
    return total


def _gathered(program: VertexProgram, block: Block, mail: Mail) -> Iterator[Parcel]:
    """An owner's turn. Every block of its row hears from it, and it from every block of its column."""
    shape, own = block.shape, block.number
    if mail[RESULTS]:
        yield Parcel(own, RESULTS, mail[RESULTS][0][1])
        return
    if not mail[_STATE]:
        owner = _first_owner(program, mail)
    else:
        [(_, owner)], sums = mail[_STATE], _total(mail[_OFFERS])
        offers = [(owner.heads[sender], values) for sender, (values, _) in mail[_OFFERS] if sender in owner.heads]
        if (state := program.next_state(owner.state, offers, sums)) is None:
            yield Parcel(own, RESULTS, (owner.ids, program.results(owner.state, sums)))
            return
        owner.state = state
    values, sums = program.values(owner.state, list(owner.tails.values()))
    for_block = dict(zip(owner.tails, values, strict=True))
    for column in range(shape.columns):
        to = own % shape.rows * shape.columns + column
        yield Parcel(to, _VALUES, (for_block.get(to), sums))
    yield Parcel(own, _STATE, owner)


def _scattered(program: VertexProgram, block: Block, mail: Mail) -> Iterator[Parcel]:
    """A block's turn. It passes on what it holds as an owner, and adds up the sums of its row."""
    if mail[RESULTS]:
        yield Parcel(block.number, RESULTS, mail[RESULTS][0][1])
        return
    yield Parcel(block.number, _STATE, mail[_STATE][0][1])
    owners, sums = block.shape.head_owners(block.number), _total(mail[_VALUES])
    offers: Sequence[Numbers | None] = [None] * len(owners)
    for _, wires in mail[_WIRES]:
        found = program.offers(wires, np.concatenate([values for _, (values, _) in mail[_VALUES]]))
        offers = np.split(found, wires.head_offsets[1:-1])
    for owner, values in zip(owners, offers, strict=True):
        yield Parcel(owner, _OFFERS, (values, sums))
