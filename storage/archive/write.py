"""Writing an archive so that a failure at any point leaves the old one whole.

New files are written aside, under names that no earlier write used, and moved in. The manifest is
replaced last, in one step; only then are the old files deleted.
"""

import contextlib
import os
import re
import uuid
from collections.abc import Mapping
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from evograph.algebra import types
from evograph.algebra.errors import DataError, EngineError
from evograph.algebra.schema import RELATIONS, Relation, Schema
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.sorting import order_by
from evograph.physical_ops.names import T0, T1
from evograph.physical_ops.values import for_users
from evograph.storage.archive.folders import Files, files_for
from evograph.storage.archive.manifest import MANIFEST, Manifest, digest, statistics_to_bytes
from evograph.storage.stores import ProfiledStore, site

ROW_GROUP_ROWS = 1 << 17
_OURS = re.compile(r"part-[0-9a-f]{12}-\d{5}\.parquet|_statistics-[0-9a-f]{12}\.json|\.writing-[0-9a-f]{12}")


def write_archive(store: ProfiledStore, target: str | os.PathLike[str], *, overwrite: bool) -> None:
    files, path = files_for(target)
    token = uuid.uuid4().hex[:12]
    try:
        replacing = _check_target(files, path, overwrite=overwrite)
        parent, _, name = path.rpartition("/")
        aside = f"{path}/.writing-{token}" if replacing else f"{parent}/.{name}.writing-{token}"
        try:
            manifest = _write_aside(store, files, aside, token)
            if replacing:
                _replace(files, aside, path, manifest)
            else:
                files.move(aside, path)
        finally:
            with contextlib.suppress(OSError):
                files.delete(aside)
    except OSError as error:
        raise DataError(f"{path} could not be written, and is as it was: {error.strerror or error}.") from None


def _check_target(files: Files, path: str, *, overwrite: bool) -> bool:
    """Whether an archive is there to be replaced."""
    present = files.listing(path)
    if not present:
        return False
    if MANIFEST not in present:
        raise DataError(f"{path} exists and is not an evograph archive, so it is left alone; choose another path.")
    if not overwrite:
        raise DataError(f"{path} already holds an archive; pass overwrite=True to replace it.")
    Manifest.from_bytes(files.read(f"{path}/{MANIFEST}"), path)
    return True


def _write_aside(store: ProfiledStore, files: Files, aside: str, token: str) -> Manifest:
    written = {}
    with site(store.session or files.session) as here:
        for relation in RELATIONS:
            folder, rows = f"{aside}/{relation}", store.read(here.engine, relation, store.whole())
            files.make_folder(folder)
            if here.session is None:
                _write_locally(store.schema, relation, rows, f"{aside}/.{relation}")
            else:
                _write_with_spark(here.engine, store.schema, relation, rows, files.url(f"{aside}/.{relation}"))
            parts = sorted(name for name in files.listing(f"{aside}/.{relation}") or () if name.endswith(".parquet"))
            if not parts:
                raise EngineError(
                    f"Spark's executors wrote where the driver cannot see; give a path that all share, not {aside}."
                )
            for number, part in enumerate(parts):
                files.move(f"{aside}/.{relation}/{part}", f"{folder}/part-{token}-{number:05}.parquet")
            files.delete(f"{aside}/.{relation}")
            written[relation] = dict(sorted((files.listing(folder) or {}).items()))
    statistics = statistics_to_bytes(store.statistics, store.profile)
    manifest = Manifest(store.schema, written, f"_statistics-{token}.json", digest(statistics))
    for name, content in ((manifest.statistics_file, statistics), (MANIFEST, manifest.to_bytes())):
        files.write(f"{aside}/.{name}", content)
        files.move(f"{aside}/.{name}", f"{aside}/{name}")
    return manifest


def _write_locally(schema: Schema, relation: Relation, rows: pa.Table, folder: str) -> None:
    """In order of time, so that each row group covers a short stretch of it."""
    os.makedirs(folder)  # noqa: PTH103
    rows = table_of(take(rows, order_by([numbers(rows[T0]), numbers(rows[T1])])))
    with parquet.ParquetWriter(
        f"{folder}/rows.parquet", schema.arrow(relation), compression="zstd", write_page_checksum=True
    ) as writer:
        for start in range(0, rows.num_rows, ROW_GROUP_ROWS):
            writer.write_table(for_users(schema, relation, rows.slice(start, ROW_GROUP_ROWS)))


def _write_with_spark(engine: Engine, schema: Schema, relation: Relation, rows: Table, url: str) -> None:
    from evograph.engines.spark_tasks import translated_errors

    frame = spark_frame(engine, schema, relation, rows)
    with translated_errors():
        ordered = frame.orderBy("valid_from", "valid_to")
        ordered.write.option("parquet.block.row.count.limit", ROW_GROUP_ROWS).parquet(url, compression="zstd")


def spark_frame(engine: Any, schema: Schema, relation: Relation, rows: Table) -> Any:
    """A VE table as a DataFrame with the names and types that users see, as far as Spark has those types."""
    return engine.frame(engine.map(partial(_for_spark, schema, relation), rows))


def _for_spark(schema: Schema, relation: Relation, table: pa.Table) -> pa.Table:
    properties: Mapping[str, pa.DataType] = {
        name: _spark_type(type_) for name, type_ in schema.properties(relation).items()
    }
    return for_users(schema.with_properties(relation, properties), relation, table)


def _spark_type(type_: pa.DataType) -> pa.DataType:
    match types.kind(type_):
        case "list":
            return pa.list_(_spark_type(type_.value_type))
        case "struct":
            return pa.struct([(field.name, _spark_type(field.type)) for field in type_])
    lacking = pa.types.is_unsigned_integer(type_) or type_ in (types.NULL, pa.float16())
    return types.working(type_) if lacking else type_


def _replace(files: Files, aside: str, path: str, manifest: Manifest) -> None:
    for relation in RELATIONS:
        files.make_folder(f"{path}/{relation}")
    moved = [f"{relation}/{name}" for relation in RELATIONS for name in manifest.files[relation]] + [
        manifest.statistics_file
    ]
    try:
        for name in (*moved, MANIFEST):
            files.move(f"{aside}/{name}", f"{path}/{name}")
    except OSError:
        for name in moved:
            files.delete(f"{path}/{name}")
        raise
    # The old files, and whatever a killed write left; anything else in the folder is the user's.
    with contextlib.suppress(OSError):
        for folder in ("", *(f"{relation}/" for relation in RELATIONS)):
            for name in files.listing(f"{path}/{folder}") or ():
                if _OURS.fullmatch(name) and folder + name not in moved:
                    files.delete(f"{path}/{folder}{name}")
