"""Graphs given as one GEXF file per snapshot."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES, PERIOD, RELATIONS
from evograph.engines.arrays import whole
from evograph.storage.assembly.open_periods import LAST_SNAPSHOT
from evograph.storage.gexf.read import Opened, assembled
from evograph.storage.gexf.spelling import spelled
from evograph.storage.gexf.text_in import local_path
from evograph.storage.loaders.options import Options
from evograph.storage.loaders.snapshot_names import dating
from evograph.storage.loaders.snapshots import snapshot_bounds
from evograph.storage.readers.raw import Member
from evograph.storage.record import Record
from evograph.storage.stores import RowsStore


def are_gexf(files: Any) -> bool:
    """Whether all are paths or globs that end in .gexf or .gexf.gz."""
    paths = _listed(files)
    names = [os.fspath(path).lower() for path in paths if isinstance(path, str | os.PathLike)]
    return 0 < len(paths) == sum(name.endswith((".gexf", ".gexf.gz")) for name in names)


def _listed(files: Any) -> Sequence[Any]:
    return list(files.values()) if isinstance(files, Mapping) else files if isinstance(files, list | tuple) else [files]


def load_gexf_snapshots(files: Any, options: Options) -> RowsStore:
    """The graph has keys if any of the files has."""
    for option in fields(options):
        value = getattr(options, option.name)
        if option.name != "resolution" and not (type(value) is type(option.default) and value == option.default):
            raise QueryError(f"{option.name}= does not apply to GEXF files.")
    record, paths = Record(), [str(local_path(path)) for path in _listed(files)]
    if not isinstance(files, Mapping):
        paths = [match for path in paths for match in sorted(glob.glob(path, recursive=True)) or [path]]  # noqa: PTH207
    opened = [Opened.of(path, record) for path in paths]
    members = [Member(at, path, 0, True) for at, path in enumerate(paths)]
    whens = list(files) if isinstance(files, Mapping) else dating(members, options.resolution, record).times
    times, bounds = snapshot_bounds(whens, options.resolution, record)
    if other := next((each for each in opened if each.directed != opened[0].directed), None):
        raise DataError(
            f"Of {paths[0]} and {other.document.label}, only one is directed; give both one defaultedgetype."
        )
    has_keys, snapshots = any(each.needs_keys for each in opened), []
    for each, period in zip(opened, bounds, strict=True):
        tables = each.tables(None, has_keys, own := Record())[1]
        record.decisions += [decision for decision in own.decisions if decision.is_doubtful]
        if any(len({time for t in tables.values() for time in t[name].unique().to_pylist()}) > 1 for name in PERIOD):
            raise DataError(f"{each.document.label} changes over time, so it is no snapshot; load it with read_gexf.")
        snapshots.append({relation: _during(period, table) for relation, table in tables.items()})
    if any("weight" in each[EDGES].column_names for each in snapshots):
        # Gephi leaves out GEXF's default weight.
        for tables in snapshots:
            if "weight" not in (edges := tables[EDGES]).column_names:
                tables[EDGES] = edges.append_column("weight", [np.ones(edges.num_rows, np.int64)])
    tables = {relation: _concatenated([each[relation] for each in snapshots]) for relation in RELATIONS}
    record.note("format", "GEXF")
    has_text_ids = any(each.ids.type == types.TEXT for each in opened)
    return assembled(tables, paths[0], times, opened[0].directed, has_text_ids, (None, LAST_SNAPSHOT), record)


def _during(period: tuple[int, int], table: pa.Table) -> pa.Table:
    for name, bound in zip(PERIOD, period, strict=True):
        table = table.set_column(table.column_names.index(name), name, [np.full(table.num_rows, bound)])
    return table


def _concatenated(tables: Sequence[pa.Table]) -> pa.Table:
    """A column that has no common type in the files becomes text."""
    common: dict[str, pa.DataType] = {}
    for field in (field for table in tables for field in table.schema):
        both = types.common(common.get(field.name, field.type), field.type)
        common[field.name] = types.TEXT if both is None else both
    return pa.concat_tables(pa.table({name: _cast(t, name, type_) for name, type_ in common.items()}) for t in tables)


def _cast(table: pa.Table, name: str, type_: pa.DataType) -> pa.Array:
    if name not in table.column_names:
        return pa.nulls(table.num_rows, type_)
    return (spelled(whole(table[name])) if type_ == types.TEXT else table[name]).cast(type_, safe=False)
