"""Values of any type as integers with the same order."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.time import Ints
from evograph.engines.arrays import encode, numbers, table_of
from evograph.engines.local import LocalEngine
from evograph.physical_ops.kernels.sorting import order_by


def ranks(values: pa.Array) -> Ints:
    """For values that are not NULL, in SQL's order: NaN is the greatest float. Linear for numbers, or else a sort."""
    if values.type == pa.float64():
        floats = numbers(values)
        return flip_negatives(np.where(np.isnan(floats), np.nan, floats + 0.0).view(np.int64))
    if values.type in (pa.int64(), pa.string()) or pa.types.is_dictionary(values.type):
        return encode(values).arrays[0]
    if not pa.types.is_nested(values.type):
        return numbers(pc.rank(values, tiebreaker="dense")).astype(np.int64)
    with LocalEngine(threads=1) as engine:
        table = table_of({"place": np.arange(len(values)), "item": values})
        return numbers(engine.sql("SELECT dense_rank() OVER (ORDER BY item) FROM input ORDER BY place", input=table)[0])


def preferences(function: str, values: pa.Array, order: pa.Array | None, *, has_ties: bool = True) -> Ints:
    """For an aggregate that picks a row: a number for each row, of which it picks the greatest. None is NULL.

    `min` and `max` go by the values, and the others by `order`, where ties go to the smallest value.
    """
    rank = ranks(values if order is None else order)
    rank = rank if function in ("max", "last", "arg_max") else ~rank
    if order is None or not has_ties:
        return rank
    places = np.arange(len(rank))
    if (rising := order_by([rank, ~ranks(values)])) is not None:
        places[rising] = places.copy()
    return places


def flip_negatives(bits: Ints) -> Ints:
    """Between a float's bits and an integer with the same order."""
    return bits ^ ((bits >> 63) & np.iinfo(np.int64).max)
