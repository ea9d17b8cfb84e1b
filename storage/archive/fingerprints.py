"""What tells a result that an archive has had before: a hash of its rows, whatever their order or their engine.

Archives hold these, so the hash never changes.
"""

from collections.abc import Iterable, Mapping
from functools import partial

import pyarrow as pa

from evograph.algebra.schema import RELATIONS, Relation, Schema
from evograph.engines.arrays import one_row, plain
from evograph.engines.base import Engine, Table
from evograph.physical_ops.names import T0, T1, key_slots
from evograph.storage.assembly.row_keys import row_hashes

_WORD = 1 << 64


def checksum(schema: Schema, relation: Relation, rows: pa.Table) -> int:
    """The sum of the rows' hashes. Those of several tables add up."""
    return int(row_hashes([*key_slots(schema, relation), T0, T1], list(schema.properties(relation)), plain(rows)).sum())


def spelled(checksums: Iterable[int]) -> str:
    return "".join(f"{total % _WORD:016x}" for total in checksums)


def fingerprint(engine: Engine, schema: Schema, rows: Mapping[Relation, Table]) -> str:
    found = (engine.collect(engine.map(partial(_summed, schema, r), rows[r]))[0].to_pylist() for r in RELATIONS)
    return spelled(sum(map(int.from_bytes, sums)) for sums in found)


def _summed(schema: Schema, relation: Relation, rows: pa.Table) -> pa.Table:
    return one_row({"total": checksum(schema, relation, rows).to_bytes(8)})
