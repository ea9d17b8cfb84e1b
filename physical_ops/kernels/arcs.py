"""Edges as journeys take them: in one direction each, and in order of their first ticks."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import Codes
from evograph.physical_ops.kernels.periods import periods, with_periods
from evograph.physical_ops.kernels.sorting import order_by, permute

# The arcs and events that a kernel handles before it returns to Python, which can then see Ctrl-C.
STEPS_PER_CALL = 1 << 21


class Arcs(NamedTuple):
    tail: Ints
    head: Ints
    start: Ints
    end: Ints
    # A list of each vertex's own arcs fits from its offset to the next one.
    offsets: Ints


def arcs_in_time_order(edges: pa.Table, codes: Codes, direction: str) -> Arcs:
    """`codes` are dense, and begin with those of src and dst. One sort."""
    start, end = periods(edges)
    src, dst, start, end = permute([*codes.arrays[:2], start, end], order_by([start]))
    tail, head = (dst, src) if direction == "in" else (src, dst)
    if direction == "both":
        tail, head = np.column_stack([src, dst]).ravel(), np.column_stack([dst, src]).ravel()
        start, end = np.repeat(start, 2), np.repeat(end, 2)
    offsets = np.zeros(codes.size + 1, np.int64)
    np.cumsum(np.bincount(tail, minlength=codes.size), out=offsets[1:])
    return Arcs(tail, head, start, end, offsets)


def mirrored(rows: pa.Table) -> pa.Table:
    """The rows with tick -t for tick t."""
    start, end = periods(rows)
    return with_periods(rows, None, 1 - end, 1 - start)
