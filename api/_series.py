"""From periods to series: a row for each step at whose first tick a key lives."""

from collections.abc import Sequence

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types
from evograph.algebra.errors import LimitError, QueryError
from evograph.algebra.schema import PERIOD, RELATIONS, Relation, Schema
from evograph.algebra.steps import Steps
from evograph.algebra.time import Resolution
from evograph.algebra.windows import WindowSize
from evograph.algebra.zones import UTC
from evograph.engines import machine
from evograph.engines.arrays import Numbers, encode, numbers, take
from evograph.physical_ops.kernels.periods import expand, periods
from evograph.physical_ops.kernels.sorting import gather, order_by, permute
from evograph.physical_ops.names import key_slots
from evograph.physical_ops.values import for_users

TIME = "time"
# For each row of a series, beside its key and properties: its period, step and time, and their copies in the sort.
_WORKING_BYTES = 64


def columns(schema: Schema, relation: Relation) -> pa.Schema:
    """A property named `time` becomes `time_`. One that had that name gets another underscore, and so on."""
    properties, renamed, name = schema.properties(relation), {}, TIME
    while name in properties:
        renamed[name] = name + "_"
        name += "_"
    values = [(renamed.get(name, name), type_) for name, type_ in properties.items()]
    return pa.schema([*schema.key_columns(relation).items(), (TIME, schema.time_type), *values])


def step_size(every: object, resolution: Resolution, zone: str = UTC) -> WindowSize:
    if isinstance(every, str) and every in RELATIONS:
        raise QueryError(f'The first argument of series is every=, the size of a step. Did you mean of="{every}"?')
    try:
        return WindowSize.parse(every, None, resolution, zone)
    except QueryError as error:
        raise QueryError(f"every={every!r} is not a step, which is given as a window's size. {error}") from None


def steps_over(size: WindowSize, tables: Sequence[pa.Table], resolution: Resolution) -> Steps:
    """The windows that `window(size)` would make of a graph with these rows."""
    bounds = np.concatenate([bound for table in tables for bound in periods(table)])
    if size.kind != "changes" and len(bounds):
        bounds = np.array([bounds.min(), bounds.max()])
    return Steps.of_size(size, np.unique(bounds), resolution)


def series(schema: Schema, relation: Relation, rows: pa.Table, steps: Steps, memory: int) -> pa.Table:
    """Linear in `rows`, which are as engines hold them, and in the result."""
    if not rows.num_rows:
        return columns(schema, relation).empty_table()
    start, end = periods(rows)
    index = steps.over(int(start.min()), int(end.max()))
    low, high = index.rank(start), index.rank(end)
    values = for_users(schema, relation, rows).drop_columns(list(PERIOD))
    _check_size(relation, values, (high - low).astype(np.float64), memory)

    # Periods in order of key, and then a stable sort by step alone, give the order of time and key.
    kept = np.flatnonzero(high > low)
    keys = [encode(rows[key]).arrays[0] for key in key_slots(schema, relation)]
    kept = gather(kept, order_by(permute(keys, kept)))
    picked, ranks = expand(low[kept], high[kept])
    picked = gather(kept, picked)
    picked, ranks = permute([picked, ranks], order_by([ranks]))

    arrays = list(take(values, picked).values())
    arrays.insert(len(keys), time.to_times(index.start(ranks), schema.resolution, schema.zone))
    return pa.Table.from_arrays(arrays, schema=columns(schema, relation))


def _check_size(relation: Relation, values: pa.Table, copies: Numbers, memory: int) -> None:
    size, done = _WORKING_BYTES * copies.sum(), 0
    for batch in values.to_batches():
        size += sum(_bytes(column, copies[done : done + len(batch)]) for column in batch.columns)
        done += len(batch)
    if size > (limit := min(memory, psutil.virtual_memory().available)):
        raise LimitError(
            f"The series of the {relation} would have {copies.sum():,.0f} rows and need about "
            f"{machine.show_bytes(size)}; the limit is {machine.show_bytes(limit)}. "
            "Take longer steps with every= (--every on the command line), or take a slice."
        )


def _bytes(array: pa.Array, copies: Numbers) -> float:
    """The size of an array that has so many copies of each value."""
    count = float(copies.sum())
    match types.kind(array.type):
        case "null":
            return 0.0
        case "text" | "binary":
            return 4 * count + float(numbers(pc.binary_length(array), null=0) @ copies)
        case "list":
            lengths = numbers(pc.list_value_length(array), null=0)
            return 4 * count + _bytes(array.flatten(), np.repeat(copies, lengths))
        case "struct":
            return sum(_bytes(field, copies) for field in array.flatten())
    return count * int(array.type.bit_width) / 8
