"""The algebra's effect on sampled histories, for the operators that treat each key by itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.expressions import PICKING, Aggregates, Column, Expr
from evograph.algebra.frames import Frames
from evograph.algebra.logical import Span
from evograph.algebra.windows import Quantifier, Tiling
from evograph.engines.arrays import table_of, to_arrow
from evograph.physical_ops.kernels.frame_aggregates import WEIGHS_TICKS, FrameInputs
from evograph.physical_ops.kernels.overlay import How, overlay
from evograph.physical_ops.kernels.sliding import passing_runs, slide
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.kernels.windowing import by_window
from evograph.physical_ops.names import T0, T1, slot, slot_of
from evograph.stats.predicates import values_of
from evograph.stats.sample import KEY, Sample

_KEYS = ("id", "src", "dst")
# The pieces for each row from which cutting a sample is worth its time; and the most that a row, and all rows, get.
_FEW_PIECES, _MOST_PIECES, _MOST_ROWS = 1.25, 64, 4096
# Down to this ratio, a key's two weights may differ by the luck of aligning the samples.
_AS_HEAVY = 0.8


def clipped(sample: Sample, span: Span) -> Sample:
    start = sample.start if span[0] is None else np.maximum(sample.start, span[0])
    end = sample.end if span[1] is None else np.minimum(sample.end, span[1])
    return replace(sample, start=start, end=end).where(start < end)


def interrupted(sample: Sample, share: float, returns: float) -> Sample:
    """Each row lives for a `share` of its time, in even pieces, of which so many begin at each tick after its first.

    Keys are left out at random where the pieces would be too many to plan with.
    """
    length = sample.lengths
    expected = np.minimum(share + returns * (length - 1), share * length)
    if expected @ sample.weight <= _FEW_PIECES * share * sample.rows:
        return sample.scaled(share)
    counts = np.clip(np.rint(expected), 1, _MOST_PIECES).astype(np.int64)
    last = sample.key[np.cumsum(counts)[:-1].searchsorted(max(len(sample), _MOST_ROWS))]
    rows = np.repeat(np.arange(len(sample)), counts * (sample.key <= last))
    period, result = (length / counts)[rows], sample.take(rows)
    lasts = np.clip(np.rint(share * length / expected)[rows], 1, np.maximum(1, period - (counts[rows] > 1)))
    # Or the pieces of all rows that begin together would live together.
    phase = np.random.default_rng(0).random(len(sample))[rows] * (period - lasts)
    start = result.start + ((np.arange(len(rows)) - rows.searchsorted(rows)) * period + phase).astype(np.int64)
    result = replace(result, start=start, end=start + lasts.astype(np.int64))
    result = replace(result, weight=result.weight * (expected / counts)[rows])
    return result.scaled(float(expected @ sample.weight) / result.rows)


def keys_of(sample: Sample) -> dict[str, pa.Array]:
    return {name: column for name, column in sample.values.items() if name in _KEYS}


def picked_values(sample: Sample, outputs: Aggregates) -> dict[str, pa.Array]:
    """Stand-ins for aggregates that stay near their inputs: the value of one of the rows."""
    return {
        slot(name): sample.values[slot_of(value.argument)]
        for name, value in outputs
        if value.function in (*PICKING, "avg")
        and isinstance(value.argument, Column)
        and slot_of(value.argument) in sample.values
        if value.function != "avg" or sample.values[slot_of(value.argument)].type == value.type
    }


def widened(sample: Sample, tiling: Tiling) -> Sample:
    return replace(
        sample, start=tiling.floor(sample.start), end=tiling.ceil(sample.end), values=keys_of(sample)
    ).merged()


def windowed(sample: Sample, tiling: Tiling, keep: Quantifier, outputs: Aggregates) -> tuple[Sample, float]:
    """The windowed histories, and the rows that they have before they are coalesced."""
    cut = by_window([sample.key], np.arange(len(sample)), sample.start, sample.end, tiling, False, keep)
    result = sample.take(cut.first_rows)
    values = {**keys_of(result), **picked_values(result, outputs)}
    for name, value in outputs:
        if value.function == "count":
            values[slot(name)] = to_arrow(cut.covered)
        elif slot(name) not in values:
            # Not the value, but something that changes when it does.
            values["unknown"] = to_arrow(cut.first_rows * 31 + cut.covered)
    result = replace(result, start=cut.opens, end=cut.closes, values=values)
    return result.merged(), result.rows


def seen_from(sample: Sample, frames: Sequence[Frames]) -> Sample:
    return Sample.from_table(slide(frames, replace(sample, values=keys_of(sample)).to_table())).merged()


def slid(sample: Sample, frames: Sequence[Frames], keep: Quantifier, outputs: Aggregates) -> tuple[Sample, float]:
    """The histories under a sliding window, and the rows for each of theirs, since values may change at each step."""
    rows, pieces, extra = FrameInputs(sample.start, sample.end, None, None), [], 0.0
    weighing = [(v.function, _frame_inputs(sample, v.argument)) for _, v in outputs if v.function in WEIGHS_TICKS]
    for each in frames:
        runs = passing_runs(each, keep, starts([sample.key]), rows)
        framed, result = runs.at(each, runs.first), sample.take(runs.low)
        values = {**keys_of(result), **picked_values(result, outputs)}
        for name, value in outputs:
            if value.function == "count":
                values[slot(name)] = to_arrow(rows.count(framed))
            elif slot(name) not in values:
                values["unknown"] = to_arrow(runs.low * 31 + runs.high)
        if weighing:
            varies = np.logical_or.reduce([inputs.varies(function, framed) for function, inputs in weighing])
            extra += float(((runs.stop - runs.first - 1) * varies) @ result.weight)
        start, end = each.steps.start_of(runs.first), each.steps.start_of(runs.stop)
        pieces.append(replace(result, start=start, end=end, values=values).to_table())
    result = Sample.from_table(pa.concat_tables(pieces)).merged()
    return result, 1 + extra / max(1.0, result.rows)


def _frame_inputs(sample: Sample, argument: Expr | None) -> FrameInputs:
    """Values that are not known are taken to differ from row to row."""
    known = None if argument is None else values_of(sample, argument)
    is_usable = argument is not None and known is not None and known.type == types.working(argument.type)
    return FrameInputs(sample.start, sample.end, known if is_usable else to_arrow(np.arange(len(sample)) + 1), None)


def aligned(left: Sample, right: Sample) -> tuple[Sample, Sample]:
    """Both samples at the rate of the sparser, so that a key in one is in the other if it exists there."""
    sparse = [side for side in (left, right) if len(side) and not side.complete]
    if not sparse:
        return left, right
    bound = min(int(side.key.max()) for side in sparse)

    def thinned(side: Sample) -> Sample:
        kept = side.where(side.key <= bound)
        return kept.scaled(side.rows / kept.rows) if kept.rows else side

    return thinned(left), thinned(right)


def as_heavy(side: Sample, other: Sample) -> Sample:
    """A row that weighs less than its key does in the `other` sample is there only by that chance. Draw lots."""
    if not (len(side) and len(other)):
        return side
    place = np.minimum(other.key.searchsorted(side.key), len(other) - 1)
    theirs = other.weight[place] * (other.key[place] == side.key)
    weight = np.where(side.weight < _AS_HEAVY * theirs, theirs, side.weight)
    lots = np.random.default_rng(0).random(len(side))[side.key.searchsorted(side.key)]
    return replace(side, weight=weight).where(lots * weight <= side.weight)


def united(left: Sample, right: Sample) -> Sample:
    added = overlaid(right, left, "anti")
    shared = [
        name for name, column in left.values.items() if name in right.values and right.values[name].type == column.type
    ]
    tables = [replace(side, values={name: side.values[name] for name in shared}).to_table() for side in (left, added)]
    return Sample.from_table(pa.concat_tables(tables)).merged()


def overlaid(left: Sample, right: Sample, how: How) -> Sample:
    presence = right.presence
    other = table_of({KEY: presence.key, T0: presence.start, T1: presence.end})
    return Sample.from_table(overlay([KEY], [KEY], how, left.to_table(), other))
