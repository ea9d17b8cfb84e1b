"""Opening whatever a user gives as rows: a path, a glob, a folder, or a table."""

import itertools
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from evograph.algebra import versions
from evograph.algebra.errors import DataError, QueryError
from evograph.engines import spark_session
from evograph.engines.arrays import within_arrow_limits
from evograph.engines.base import is_spark
from evograph.storage.formats.aligning import concatenated
from evograph.storage.formats.files import read_file
from evograph.storage.formats.json_rows import column_of
from evograph.storage.formats.paths import find_files, only_spark_reads, paths_in
from evograph.storage.formats.raw import Member, Raw, TextOptions, numbered, typed, warn_of


def open_rows(source: Any, options: TextOptions, relation: str = "edges") -> Raw:
    paths = paths_in(source)
    return named(open_paths(paths, options, relation)[0] if paths else open_table(source, relation), options)


def open_paths(paths: Sequence[str], options: TextOptions, relation: str) -> tuple[Raw, list[Member]]:
    """All the files as one table, and where each begins in it."""
    if only_spark_reads(*paths):
        spark_session.check_session(spark_session.session())
        from evograph.storage.formats.spark_files import read_with_spark

        return read_with_spark(paths, options, relation)
    parts, members, rows = [], [], 0
    with within_arrow_limits():
        for source, file in [(at, file) for at, path in enumerate(paths) for file in find_files(path)]:
            for raw in read_file(file, options, relation):
                warn_of(raw.oddities)
                parts.append(raw)
                members.append(Member(source, raw.label, rows, bool(raw.names)))
                rows += raw.rows.num_rows
        return concatenated(parts), members


def named(raw: Raw, options: TextOptions) -> Raw:
    if options.columns is None:
        return raw
    if len(options.columns) > len(raw.names) > 0:
        raise DataError(f"columns= names {len(options.columns)} columns, but {raw.label} has {len(raw.names)}.")
    if not raw.names:
        empty = pa.schema([(name, pa.string()) for name in numbered(len(options.columns))])
        raw = replace(raw, rows=empty.empty_table(), schema=empty)
    return replace(
        raw, names=[*(name or None for name in options.columns), *[None] * (len(raw.names) - len(options.columns))]
    )


def open_table(source: Any, relation: str) -> Raw:
    label = f"the {relation} table"
    if is_spark(source):
        versions.require("pyspark", sys.modules["pyspark"].__version__)
        from evograph.storage.formats.spark_rows import from_frame

        return from_frame(source, label)
    try:
        if type(source).__module__.startswith("pandas"):
            if any(source.index.names):
                source = source.reset_index(allow_duplicates=True)
            return typed(_from_pandas(source, label), label)
        if isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
            fields = dict.fromkeys(itertools.chain.from_iterable(source))
            source = {name: column_of(label, name, [row.get(name) for row in source]) for name in fields}
        return typed(source if isinstance(source, pa.Table) else pa.table(source), label)
    except (pa.ArrowException, OverflowError) as error:
        raise DataError(f"{label.capitalize()} cannot be read as Arrow: {error}") from None
    except (TypeError, ValueError, AttributeError):
        raise QueryError(
            f"The {relation} must be a path or an Arrow, pandas, Polars or Spark table, not {type(source).__name__}."
        ) from None


def _from_pandas(frame: Any, label: str) -> pa.Table:
    columns = []
    for name, series in frame.items():
        try:
            columns.append(pa.array(series, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            columns.append(column_of(label, str(name), series.astype(object).where(series.notna(), None).tolist()))
    return pa.table(columns, [str(name) for name in frame.columns])
