"""Opening whatever a user gives as rows: a path, a glob, a folder, or a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from evograph.algebra.errors import DataError, QueryError
from evograph.engines import spark_session
from evograph.engines.arrays import within_arrow_limits
from evograph.storage.paths import below_common_folder, only_spark_reads, paths_in, scheme_of
from evograph.storage.readers.aligning import concatenated
from evograph.storage.readers.files import read_file
from evograph.storage.readers.raw import FileOptions, Member, Raw, numbered
from evograph.storage.readers.tables import open_table
from evograph.storage.sources import OBJECT_STORES, list_files


def open_rows(source: Any, options: FileOptions, relation: str = "edges") -> Raw:
    paths = paths_in(source)
    return named(open_paths(paths, options, relation)[0] if paths else open_table(source, relation), options)


def open_paths(
    paths: Sequence[str], options: FileOptions, relation: str, *, related: bool = True
) -> tuple[Raw, list[Member]]:
    """All the files as one table, and where each begins in it. The folders in which `related` paths differ count."""
    above = below_common_folder(paths) if related else [()] * len(paths)
    if only_spark_reads(*(path if _is_for_spark(path, options) else "" for path in paths)):
        spark_session.check_session(spark_session.session())
        from evograph.storage.readers.spark_files import read_with_spark

        return read_with_spark(paths, above, options, relation)
    parts, members, rows = [], [], 0
    with within_arrow_limits():
        listings = [list_files(path, options.storage_options) for path in paths]
        for source, file in [(at, file) for at, listing in enumerate(listings) for file in listing.files]:
            for raw in read_file(file.under(above[source]), options, relation):
                parts.append(raw)
                members.append(Member(source, raw.label, rows, bool(raw.names), raw.folders))
                rows += raw.rows.num_rows
        raw = concatenated(parts)
    return replace(
        raw, remarks=[*(remark for listing in listings for remark in listing.remarks), *raw.remarks]
    ), members


def _is_for_spark(path: str, options: FileOptions) -> bool:
    """An object store's URL is, where the program runs on a cluster and gives no options for the store."""
    scheme = scheme_of(path)
    if scheme in OBJECT_STORES:
        return options.storage_options is None and not spark_session.is_on_this_machine(spark_session.running_session())
    if scheme and options.storage_options is not None:
        raise QueryError(
            f"storage_options= is for URLs of {', '.join(OBJECT_STORES)}. Spark reads {path}, with its own settings."
        )
    return scheme is not None


def named(raw: Raw, options: FileOptions) -> Raw:
    """With the names of `columns=`. Partition columns keep theirs, unless the list reaches them."""
    if options.columns is None:
        return raw
    if len(options.columns) > len(raw.names) > 0:
        raise DataError(f"columns= names {len(options.columns)} columns, but {raw.label} has {len(raw.names)}.")
    if not raw.names:
        empty = pa.schema([(name, pa.string()) for name in numbered(len(options.columns))])
        raw = replace(raw, rows=empty.empty_table(), schema=empty, names=[None] * len(empty))
    own = raw.own_columns
    names = list(raw.without_names(own).names)
    for at, name in zip([*own, *(at for at in range(len(names)) if at not in own)], options.columns, strict=False):
        names[at] = name or None
    return replace(raw, names=names)
