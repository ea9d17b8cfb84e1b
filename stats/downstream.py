"""How many vertices lie downstream of a few. Degrees cannot tell a source in a backwater from one in the mainstream."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.schema import ENDS
from evograph.engines.arrays import encode_dense, numbers

# Each hop is a pass over all edges.
_MOST_HOPS = 24


def downstream(edges: pa.Table, sources: Sequence[int | str], direction: str, most: float) -> int | None:
    """The vertices on paths from the sources, whenever their edges live. None if there may be more than `most`."""
    codes = encode_dense(*(edges[end] for end in ENDS))
    (src, dst), known = codes.arrays, numbers(pc.is_in(codes.decode(np.arange(codes.size)), pa.array(sources))).copy()
    arcs = {"out": [(src, dst)], "in": [(dst, src)], "both": [(src, dst), (dst, src)]}[direction]
    count = 0
    for _ in range(_MOST_HOPS):
        for tails, heads in arcs:
            known[heads[np.flatnonzero(known.take(tails))]] = True
        before, count = count, int(np.count_nonzero(known))
        if count > most:
            return None
        if count == before:
            return count
    return None
