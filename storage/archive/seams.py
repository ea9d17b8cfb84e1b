"""Where a result meets an archive's rows: which of them it touches, and what the two become together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.logical import Extent
from evograph.algebra.operators.sets import Merge
from evograph.algebra.schema import EDGES, Relation, Schema, example_aggregate, noun
from evograph.engines.arrays import numbers, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.methods.sets import combined_rows
from evograph.physical_ops.names import T0, T1, key_slots, same, slot
from evograph.physical_ops.values import from_working
from evograph.storage.archive.part_rows import FILE, ROW, pack_removed

_THEIRS = "_theirs"


def touched(engine: Engine, keys: Sequence[str], old: Table, new: Table, extent: Extent) -> Table:
    """The old rows that have a new row's key, and that overlap or meet the new rows' extent. No other can change."""
    on = " AND ".join(f"o.{key} = n.{key}" for key in keys)
    query = f"SELECT o.* FROM o AS o SEMI JOIN n ON {on} WHERE o.{T0} <= {extent[1]} AND o.{T1} >= {extent[0]}"
    return engine.hold(engine.sql(query, o=old, n=engine.project(new, same(keys))))


def removals(engine: Engine, rows: Table, known: Mapping[int, tuple[int, bytes]]) -> dict[int, tuple[int, bytes]]:
    """For each file that has some of the rows: how many, and its new bits. `known` has each file's size and bits."""
    places = engine.project(rows, same([FILE, ROW]))
    found = engine.collect(engine.apply(partial(_as_bits, known), (places, [FILE]), numbered=True))
    return {file: (count, bits) for file, count, bits in zip(*found.to_pydict().values(), strict=True)}


def _as_bits(known: Mapping[int, tuple[int, bytes]], places: pa.Table) -> pa.Table:
    order = np.argsort(numbers(places[FILE]), kind="stable")
    files, counts = np.unique(numbers(places[FILE]), return_counts=True)
    rows = np.split(numbers(places[ROW])[order], np.cumsum(counts)[:-1])
    bits = [pack_removed(known[file][0], own, known[file][1]) for file, own in zip(files.tolist(), rows, strict=False)]
    return pa.table({FILE: files, "row_count": counts, "bits": pa.array(bits, pa.binary())})


def united(engine: Engine, union: Merge, relation: Relation, old: Table, new: Table) -> Table:
    """The coalesced union. Raises where the two differ in a property for which no aggregate was given."""
    layout, keys = Periods(engine), key_slots(union.schema, relation)
    ours, theirs = (operand.schema.properties(relation) for operand in union.inputs)
    shared = [
        name for name, value in union.aggregates(relation) if value.is_implied and name in ours and name in theirs
    ]
    if shared and engine.known_rows(old) != 0:
        old, identity = engine.hold(old), same([*keys, T0, T1])
        left = engine.project(old, identity | same(map(slot, shared)))
        right = engine.project(new, identity | {slot(name) + _THEIRS: slot(name) for name in shared})
        check = partial(_refuse_conflicts, union.schema, relation, shared, ours, theirs)
        engine.count(engine.map(check, layout.attach(left, keys, right, keys)))
    agreed = {relation: tuple((name, replace(value, is_implied=False)) for name, value in union.aggregates(relation))}
    return layout.compact(combined_rows(layout, union.over(*union.inputs, **agreed), relation, old, new, None), keys)


def _refuse_conflicts(
    schema: Schema,
    relation: Relation,
    names: Sequence[str],
    ours: Mapping[str, pa.DataType],
    theirs: Mapping[str, pa.DataType],
    table: pa.Table,
) -> pa.Table:
    """A kernel on the periods in which both have a key. Two payments of 9,900 are not one, unless they have one key."""
    for name in (name for name in names if types.NULL not in (ours[name], theirs[name])):
        type_ = schema.properties(relation)[name]
        old, new = (whole(table[slot(name) + side]).cast(types.working(type_), safe=False) for side in ("", _THEIRS))
        is_amount = relation == EDGES and not schema.has_keys and types.kind(type_) in types.NUMERIC
        conflicts = numbers(old.is_valid()) & numbers(new.is_valid()) & (is_amount or ~same_values(old, new))
        for row in np.flatnonzero(conflicts)[:1].tolist():
            key = ", ".join(repr(table[column][row].as_py()) for column in key_slots(schema, relation))
            has, brings = (from_working(side.slice(row, 1), type_)[0].as_py() for side in (old, new))
            by_keys = " With key=True in the loader, each row is an edge of its own, and both stay."
            raise DataError(
                f"The archive has {has!r} as {name!r} of the {noun(relation)} {key} at "
                f"{schema.show_tick(table[T0][row].as_py())}, and the result brings "
                f"{'a second number, ' * is_amount}{brings!r}. Nothing was appended. Tell append_to how to combine "
                f"them, as with {example_aggregate(relation, name, type_)}."
                f"{by_keys * (relation == EDGES and not schema.has_keys)}"
            )
    return table.select([T0]).slice(0, 0)
