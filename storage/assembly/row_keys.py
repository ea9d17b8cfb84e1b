"""The keys of `key=True`: a hash of all that a row says, and of its rank among equal rows.

Archives hold these keys, and a row that is delivered again must get the same. So the hash never changes.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types
from evograph.algebra.schema import ENDS, KEY
from evograph.engines.arrays import encode, numbers, table_of, take, to_arrow, whole
from evograph.physical_ops.kernels.id_hashes import Words, id_hashes, mixed, seed_word
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.physical_ops.names import slot

_KEY = slot(KEY)


def with_hashes(own: Sequence[str], properties: Sequence[str], table: pa.Table) -> pa.Table:
    """A kernel. `own` are the columns of the ends and the times."""
    return table.append_column(_KEY, to_arrow(row_hashes(own, properties, table).view(np.int64)))


def row_hashes(own: Sequence[str], properties: Sequence[str], table: pa.Table) -> Words:
    """Terms add up, so the columns' order plays no part."""
    total = np.zeros(table.num_rows, np.uint64)
    for label, column in [*((f"role {name}", name) for name in own), *((f"value {n}", slot(n)) for n in properties)]:
        total += _terms(whole(table[column]), int.from_bytes(label.encode()))
    hashes: Words = mixed(total)
    return hashes


def _terms(values: pa.Array, seed: int) -> Words:
    """0 for NULL, so that a column without values is as good as none."""
    terms = np.zeros(len(values), np.uint64)
    if values.null_count < len(values):
        terms[numbers(values.is_valid())] = mixed(_hashes(values.drop_null()) ^ np.uint64(seed_word(seed)))
    return terms


def _hashes(values: pa.Array) -> Words:
    """Of values that are not NULL. A number's does not depend on its type, nor does a midnight's."""
    match types.kind(values.type):
        case "text" | "binary":
            return id_hashes(values.view(types.TEXT) if values.type == pa.binary() else values, 0)
        case "float" | "decimal":
            return _number_hashes(values)
        case "date":
            return id_hashes(to_arrow(numbers(values.view(pa.int32())).astype(np.int64) * time.DAY), 0)
        case "struct":
            return mixed(np.add.reduce([_terms(field, at) for at, field in enumerate(values.flatten())]))
        case "list":
            lengths = numbers(values.value_lengths()).astype(np.int64)
            ends = np.cumsum(lengths)
            places = np.arange(lengths.sum()) - np.repeat(ends - lengths, lengths)
            sums = np.append(np.uint64(0), np.cumsum(mixed(_terms(values.flatten(), 0) + 1 + places.view(np.uint64))))
            return mixed(sums[ends] - sums[ends - lengths])
    return id_hashes(values.cast(types.INT), 0)


def _number_hashes(values: pa.Array) -> Words:
    """A whole number is hashed as an integer, and any other as the nearest float."""
    is_decimal = types.kind(values.type) == "decimal"
    # Arrow's own cast of a decimal may miss the nearest float.
    floats = numbers(values.cast(types.TEXT).cast(types.FLOAT) if is_decimal else values)
    is_whole = (np.floor(floats) == floats) & (np.abs(floats) < 2.0**63)
    hashes = id_hashes(to_arrow(np.where(np.isnan(floats), np.nan, floats).view(np.int64)), 1)
    hashes[is_whole] = id_hashes(pc.cast(values.filter(to_arrow(is_whole)), types.INT, safe=False), 0)
    return hashes


def ranked(table: pa.Table) -> pa.Table:
    """A kernel that gives each further one of equal rows another key, and puts the rows in key order."""
    columns = [*(encode(table[end]).arrays[0] for end in ENDS), numbers(table[_KEY])]
    order = order_by(columns)
    columns, table = permute(columns, order), table_of(take(table, order))
    if (is_first := starts(columns)).all():
        return table
    places = np.arange(len(is_first))
    ranks = places - np.maximum.accumulate(places * is_first)
    keys = np.where(
        ranks, mixed(columns[-1].view(np.uint64) + mixed(ranks.view(np.uint64))).view(np.int64), columns[-1]
    )
    return table_of(take(table_of({**take(table, None), _KEY: keys}), order_by([*columns[:-1], keys])))
