"""How often a source's edges close cycles. Degrees cannot tell: a lattice is full of triangles, and a tree has none."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.schema import EDGES, ENDS
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, numbers, table_of, to_arrow
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.stats.hashing import HASH_RANGE, as_integers, key_hashes
from evograph.stats.profile import Profile

# About the most rows that are collected, and the sampled edges whose neighbourhoods they are.
_COLLECTED_ROWS, _PROBED_KEYS = 1e6, 512


@dataclass(frozen=True)
class Closure:
    """Means over the source's `keys`, at whatever times they live.

    `mutual` counts the reverse of a key, and `triangles` the paths of two edges between its ends.
    """

    keys: float
    mutual: float = 0.0
    triangles: float = 0.0


def closure(engine: Engine, edges: Table, known: Profile) -> Closure:
    """One pass, which collects the edges that touch a few sampled ones."""
    probed = known.edges.take(np.flatnonzero(starts([known.edges.key]))[:_PROBED_KEYS])
    if not len(probed):
        return Closure(0.0)
    src, dst = (as_integers(probed.values[end]) for end in ENDS)
    share = min(1.0, _COLLECTED_ROWS / known.stored_rows[EDGES])
    found = engine.collect(engine.map(partial(_touching, src, dst, share), edges))
    mutual, triangles = _closing(src, dst, numbers(found["src"]), numbers(found["dst"]), share)
    return Closure(known.edges.keys, mutual / len(probed), triangles / len(probed) / share)


def _closing(tails: Ints, heads: Ints, src: Ints, dst: Ints, share: float) -> tuple[int, int]:
    """How many of the probed edges have a reverse, and how many paths of two edges join their ends.

    Each intersects two sorted lists of neighbours, from the shorter one. So a hub's open paths are never listed.
    """
    out_of, into, mutual, paths = _Neighbors(src, dst), _Neighbors(dst, src), 0, 0
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        mutual += len(_common(np.array([tail]), out_of[head]))
        middles = _common(*sorted((out_of[tail], into[head]), key=len))
        paths += int(_sampled(middles, share).sum()) if len(middles) else 0
    return mutual, paths


class _Neighbors:
    """For each vertex, the distinct other ends of its edges, in order."""

    def __init__(self, own: Ints, other: Ints) -> None:
        ordered = permute([own, other], order_by([own, other]))
        self._own, self._other = permute(ordered, np.flatnonzero(starts(ordered)))

    def __getitem__(self, vertex: int) -> Ints:
        return self._other[self._own.searchsorted(vertex) : self._own.searchsorted(vertex, "right")]


def _common(few: Ints, many: Ints) -> Ints:
    return few[many.take(many.searchsorted(few), mode="clip") == few] if len(many) else many


def _touching(tails: Ints, heads: Ints, share: float, edges: pa.Table) -> pa.Table:
    """The reverses of the given edges, and the paths between their ends by way of a `share` of the vertices."""
    src, dst = (as_integers(edges[end], {}) for end in ENDS)
    keep = (_among(src, tails) & _sampled(dst, share)) | (_among(dst, heads) & _sampled(src, share))
    keep |= _among(key_hashes([dst, src]), key_hashes([tails, heads]))
    return table_of({"src": src[keep], "dst": dst[keep]})


def _among(values: Ints, wanted: Ints) -> Flags:
    return numbers(pc.is_in(to_arrow(values), to_arrow(wanted)))


def _sampled(ids: Ints, share: float) -> Flags:
    return key_hashes([ids]) < share * HASH_RANGE
