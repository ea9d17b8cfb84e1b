"""Which changes of its inputs a map lets through. It may give many of them the same value."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyarrow as pa

from evograph.engines.arrays import Flags, numbers, to_arrow
from evograph.stats.estimate import Changes
from evograph.stats.hashing import as_integers
from evograph.stats.sample import Floats, Sample

# This share of the changes is expected to pass even where the sample shows none.
_UNSEEN = 0.003


def stepped(sample: Sample, names: Collection[str]) -> Sample:
    """After a likely change of these columns: an integer is one more, and any other value that of a like vertex."""
    order, like = np.argsort(sample.load, kind="stable"), np.empty(len(sample), np.int64)
    like[order] = np.concatenate([order[1:2], order[:-1]]) if len(order) > 1 else order
    moved = {}
    for name in names:
        column = sample.values[name]
        if column.type == pa.int64():
            moved[name] = to_arrow(numbers(column, null=0) + 1, numbers(column.is_valid()))
        else:
            moved[name] = column.take(to_arrow(like))
    return replace(sample, values={**sample.values, **moved})


def unequal(old: pa.Array, new: pa.Array | None) -> Flags:
    """The rows that differ: all, if the new values are not known."""
    if new is None or new.type != old.type:
        return np.ones(len(old), np.bool_)
    codes = as_integers(pa.concat_arrays([old, new]))
    differ: Flags = codes[: len(old)] != codes[len(old) :]
    return differ


def passed(changes: Changes, sample: Sample, ends: Floats, changed: Flags, seen: Flags) -> Changes:
    """What is left, if the inputs of the `changed` rows change and that shows in those that are `seen`.

    `ends` has each row's share of the edges' ends.
    """

    def share(weight: Floats) -> float:
        whole = float(weight @ changed)
        return min(1.0, _UNSEEN + float(weight @ seen) / whole) if whole else 1.0

    amount = changes.at_hubs * share(ends) + (1 - changes.at_hubs) * share(sample.ticks)
    # A vertex cuts edges by the square of its load, since it has that share of both the changes and the edges.
    at_hubs = changes.at_hubs * min(1.0, share(ends * sample.load) / amount)
    return Changes(changes.amount * amount, at_hubs, changes.end)
