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
from evograph.engines.local import LocalEngine
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.hashing import HASH_RANGE, as_integers, key_hashes
from evograph.stats.profile import Profile

# About the most rows that are collected, and the sampled edges whose neighbourhoods they are.
_COLLECTED_ROWS, _PROBED_KEYS = 1e6, 512
_COUNTS = """
    WITH near AS (SELECT DISTINCT src, dst FROM found)
    SELECT
        (SELECT count(*) FROM probed AS e JOIN near AS back ON back.src = e.dst AND back.dst = e.src) AS mutual,
        count(*) AS triangles
    FROM probed AS e
    JOIN near AS one ON one.src = e.src AND one.dst IN (SELECT id FROM middles)
    JOIN near AS two ON two.src = one.dst AND two.dst = e.dst
"""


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
    heads = numbers(found["dst"].unique())
    tables = {"probed": table_of({"src": src, "dst": dst}), "middles": table_of({"id": heads[_sampled(heads, share)]})}
    with LocalEngine() as local:
        mutual, triangles = (column[0].as_py() for column in local.sql(_COUNTS, found=found, **tables).columns)
    return Closure(known.edges.keys, mutual / len(probed), triangles / len(probed) / share)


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
