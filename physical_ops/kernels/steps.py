"""Cutting rows at the steps of an earlier window, of which each is one input to the aggregates of the next."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from evograph.algebra.steps import StepIndex
from evograph.engines.arrays import nulled, table_of, take, to_arrow
from evograph.physical_ops.kernels.periods import expand, periods, with_periods
from evograph.physical_ops.kernels.sorting import permute


def cut_at_steps(steps: StepIndex, table: pa.Table) -> pa.Table:
    """A piece of each row for each step that it lives in. Linear in the pieces."""
    start, end = periods(table)
    rows, step = expand(steps.rank(start + 1) - 1, steps.rank(end))
    start, end = permute([start, end], rows)
    return with_periods(table, rows, np.maximum(start, steps.start(step)), np.minimum(end, steps.start(step + 1)))


def at_first_ticks(steps: StepIndex, copies: Mapping[str, str | None], table: pa.Table) -> pa.Table:
    """The rows in pieces, with `copies` of some columns that are NULL except at the first tick of a step.

    The copy of None is any value. Linear in the steps that the rows live in.
    """
    table = cut_at_steps(steps, table)
    start, end = periods(table)
    begins = steps.count(start, start + 1)
    # Piece 0 is the first tick, and piece 1 the rest.
    rows, piece = expand(1 - begins, 1 + (end - start > begins))
    start, end, begins = permute([start, end, begins], rows)
    pieces = with_periods(table, rows, start + piece * begins, np.where(piece, end, start + 1))
    sources = {name: to_arrow(piece) if source is None else pieces[source] for name, source in copies.items()}
    return table_of({**take(pieces, None), **{name: nulled(own, to_arrow(piece > 0)) for name, own in sources.items()}})
