"""Components of a divided snapshot, by a union-find in each block (after Kim, Lee and Park's UniCon, 2022).

A block replaces its edges by links that connect the same vertices, at most one for each: to the smallest vertex of its
component that has the same owner, and from that to the smallest of all. So no vertex has many links to other owners.
A link then goes to the owners of both its ends, which do the same, until no link changes. Each round about doubles how
far a label has spread. A vertex with no link to another owner's is set aside, so later rounds are small.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, encode_dense, to_arrow
from evograph.engines.base import Engine, Table
from evograph.physical_ops.divided.blocks import ARCS, RESULTS
from evograph.physical_ops.divided.grid import Grid
from evograph.physical_ops.divided.parcels import Block, Mail, Parcel, delivered, groups, of_kinds, superstep
from evograph.physical_ops.drivers.algorithm import NONE
from evograph.physical_ops.kernels.sorting import distinct, order_by, permute, starts

_LINKS, _SET_ASIDE, _CHANGED = "links", "set aside", "changed"
# A kernel of the shape of `algorithm.solve`, which labels each vertex with the smallest of its component.
Solver = Callable[..., None]


def components(engine: Engine, grid: Grid, solve: Solver, arcs: Table) -> Table:
    """Each owner's `RESULTS`."""
    sent, set_aside = superstep(engine, grid, partial(_contracted, solve), arcs), list[Table]()
    while True:
        links = delivered(engine, grid, of_kinds(engine, sent, _LINKS))
        sent = engine.hold(superstep(engine, grid, partial(_relinked, solve), links))
        set_aside.append(of_kinds(engine, sent, _SET_ASIDE))
        if not engine.count(of_kinds(engine, sent, _CHANGED)):
            last = delivered(engine, grid, of_kinds(engine, sent, _LINKS), *set_aside)
            return superstep(engine, grid, partial(_labelled, solve), last)


class _Forest:
    """The components of some links. Vertices are numbered in order of id."""

    def __init__(self, solve: Solver, links: list[tuple[pa.Array, pa.Array]]) -> None:
        codes = encode_dense(*(pa.chunked_array(ends) for ends in zip(*links, strict=True)))
        present = distinct(np.concatenate(codes.arrays))
        number = np.empty(codes.size, np.uint32)
        number[present] = np.arange(len(present))
        self.ids, self.ends = codes.decode(present), [number[ends] for ends in codes.arrays]
        self.label = np.empty(len(present), np.int64)
        solve((), np.arange(len(present)), *self.ends, NONE, self.label)

    def parents(self, owner: Ints) -> Ints:
        """Where each vertex is linked to. A component's smallest is its own parent."""
        vertices, label, owner = permute([np.arange(len(owner)), self.label, owner], order_by([self.label, owner]))
        is_first, parent = starts([label, owner]), np.empty(len(owner), np.int64)
        parent[vertices] = np.where(is_first, label, vertices[is_first][np.cumsum(is_first) - 1])
        return parent

    def is_alone(self) -> Flags:
        return np.asarray(np.bincount(self.label, minlength=len(self.label)) == 1)

    def links(self, children: Ints, parent: Ints) -> tuple[pa.Array, pa.Array]:
        return self.ids.take(to_arrow(children)), self.ids.take(to_arrow(parent[children]))

    def sent(self, children: Ints, parent: Ints, owner: Ints) -> Iterator[Parcel]:
        crossing = children[owner[children] != owner[parent[children]]]
        both = np.append(children, crossing)
        for to, rows in groups(np.append(owner[children], owner[parent[crossing]])):
            yield Parcel(to, _LINKS, self.links(both[rows], parent))


def _contracted(solve: Solver, block: Block, mail: Mail) -> Iterator[Parcel]:
    """A vertex that has only a self-loop is linked to itself."""
    [(_, arcs)] = mail[ARCS]
    tails, heads = (ends.ids.take(to_arrow(ends.numbers)) for ends in (arcs.tails, arcs.heads))
    forest = _Forest(solve, [(tails, heads)])
    parent = forest.parents(owner := block.shape.owner_of(forest.ids))
    return forest.sent(np.flatnonzero((parent != np.arange(len(parent))) | forest.is_alone()), parent, owner)


def _relinked(solve: Solver, block: Block, mail: Mail) -> Iterator[Parcel]:
    forest = _Forest(solve, [links for _, links in mail[_LINKS]])
    parent, (child, old) = forest.parents(owner := block.shape.owner_of(forest.ids)), forest.ends
    is_child, crosses = parent != np.arange(len(parent)), owner[child] != owner[old]
    is_inner = owner[parent] == owner
    is_inner[child[crosses]] = is_inner[old[crosses]] = False
    yield Parcel(
        block.number, _SET_ASIDE, forest.links(np.flatnonzero(is_inner & (is_child | forest.is_alone())), parent)
    )
    yield from forest.sent(np.flatnonzero(is_child & ~is_inner), parent, owner)
    # Links run from the larger id to the smaller, and a forest has one for each child. So these were all.
    if (parent[child] != old).any():
        yield Parcel(block.number, _CHANGED, None)


def _labelled(solve: Solver, block: Block, mail: Mail) -> Iterator[Parcel]:
    forest = _Forest(solve, [links for kind in (_LINKS, _SET_ASIDE) for _, links in mail[kind]])
    own = np.flatnonzero(block.shape.owner_of(forest.ids) == block.number)
    yield Parcel(block.number, RESULTS, forest.links(own, forest.label))
