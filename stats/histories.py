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
from evograph.stats.hashing import key_hashes
from evograph.stats.sample import KEY, Sample
from evograph.stats.selectivity import values_of

_KEYS = ("id", "src", "dst")
# A default: down to this ratio, a key's weights in two samples may differ by the luck of aligning them.
_SAME_WEIGHT = 0.8


def clipped(sample: Sample, span: Span) -> Sample:
    """The histories within the span."""
    start = sample.start if span[0] is None else np.maximum(sample.start, span[0])
    end = sample.end if span[1] is None else np.minimum(sample.end, span[1])
    return replace(sample, start=start, end=end).where(start < end)


def keys_of(sample: Sample) -> dict[str, pa.Array]:
    return {name: column for name, column in sample.values.items() if name in _KEYS}


def picked_values(sample: Sample, outputs: Aggregates) -> dict[str, pa.Array]:
    """Values for the aggregates that stay near their inputs: that of one of the rows."""
    return {
        slot(name): sample.values[slot_of(value.argument)]
        for name, value in outputs
        if value.function in (*PICKING, "avg")
        and isinstance(value.argument, Column)
        and slot_of(value.argument) in sample.values
        if value.function != "avg" or sample.values[slot_of(value.argument)].type == value.type
    }


def widened(sample: Sample, tiling: Tiling) -> Sample:
    """The histories under a window that keeps all keys and no values."""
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
            values["unknown"] = to_arrow(key_hashes([cut.first_rows, cut.covered]))
    result = replace(result, start=cut.opens, end=cut.closes, values=values)
    return result.merged(), result.rows


def seen_from(sample: Sample, frames: Sequence[Frames]) -> Sample:
    """The histories under a sliding window that keeps all keys and no values."""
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
                values["unknown"] = to_arrow(key_hashes([runs.low, runs.high]))
        if weighing:
            varies = np.logical_or.reduce([inputs.varies(function, framed) for function, inputs in weighing])
            extra += float(((runs.stop - runs.first - 1) * varies) @ result.weight)
        start, end = each.steps.start_of(runs.first), each.steps.start_of(runs.stop)
        pieces.append(replace(result, start=start, end=end, values=values).to_table())
    result = Sample.from_table(pa.concat_tables(pieces)).merged()
    return result, 1 + extra / max(1.0, result.rows)


def _frame_inputs(sample: Sample, argument: Expr | None) -> FrameInputs:
    """An aggregate's inputs. Values that are not known are taken to differ from row to row."""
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


def thinned_like(side: Sample, other: Sample) -> Sample:
    """The sample, with its keys at the weights that they have in `other`.

    A selectivity lowers all weights and removes no key. Before two samples are overlaid, lots must decide which stay.
    """
    if not (len(side) and len(other)):
        return side
    place = np.minimum(other.key.searchsorted(side.key), len(other) - 1)
    theirs = other.weight[place] * (other.key[place] == side.key)
    weight = np.where(side.weight < _SAME_WEIGHT * theirs, theirs, side.weight)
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
