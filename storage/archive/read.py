"""Reading an archive lazily, so that a slice skips row groups and a projection skips columns."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.errors import DataError
from evograph.algebra.expressions import Call, Column, Literal
from evograph.algebra.lineage import Lineage
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import PERIOD, RELATIONS, Relation, Schema
from evograph.engines import spark_session
from evograph.engines.arrays import numbers, table_of
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops.dataset import MERGED, UNIQUE
from evograph.physical_ops.names import T0, T1, key_slots, slot
from evograph.physical_ops.values import to_working
from evograph.storage.archive.folders import Files
from evograph.storage.archive.manifest import MANIFEST, Manifest, digest, statistics_from_bytes
from evograph.storage.archive.row_groups import Test, refusing_damage, row_group_readers
from evograph.storage.assembly.agreement import agreement
from evograph.storage.stores import ProfiledStore, engine_context

# Where the statistics are lost, the size of the files must do to size the tasks.
_BYTES_PER_ROW = 4


class ArchiveStore(ProfiledStore):
    can_skip_rows = True
    medium = "files"

    def __init__(self, files: Files, path: str) -> None:
        super().__init__()
        self._files, self._path, self.session = files, path, files.session
        self.name = PurePath(path).name
        self._manifest = Manifest.from_bytes(files.read(f"{path}/{MANIFEST}"), path)
        self.schema = self._manifest.schema
        for relation in RELATIONS:
            self._paths(relation)
        try:
            saved = files.read(f"{path}/{self._manifest.statistics_file}")
        except OSError:
            saved = b""
        self._statistics, self._profile = statistics_from_bytes(saved, self._manifest.statistics_digest) or (None, None)
        if self._manifest.version == 1:
            for relation in RELATIONS:
                self.schema = self._with_fixed(relation)

    def _with_fixed(self, relation: Relation) -> Schema:
        """Version 1 does not say what is fixed. Its rows were merged, so an edge's number must live for one tick."""
        if not (properties := self.schema.properties(relation)):
            return self.schema
        with engine_context(self.session) as context:
            rows = self.read(context.engine, relation, self.whole())
            found = agreement(context.engine, self.schema, relation, rows, list(properties))
        archive = digest(self._manifest.to_bytes())
        fixed = {
            name: Lineage(f"{archive} {name}") for name in properties if not (found.varies(name) or found.lasts(name))
        }
        return self.schema.with_properties(relation, properties, fixed)

    def form(self, relation: Relation) -> int:
        return UNIQUE | MERGED

    def _paths(self, relation: Relation) -> list[str]:
        present = self._files.listing(f"{self._path}/{relation}") or {}
        for name, size in self._manifest.files[relation].items():
            if present.get(name) != size:
                fault = "is missing" if name not in present else f"has {present[name]:,} bytes, not {size:,}"
                raise DataError(
                    f"{self._path} is damaged, or was overwritten since it was opened: {relation}/{name} {fault}."
                )
        return [f"{self._path}/{relation}/{name}" for name in self._manifest.files[relation]]

    def _read(self, engine: Engine, relation: Relation, scan: Scan) -> Table:
        wanted, tests = scan.kept.arrow(relation), list(_tests(scan, relation))
        convert, paths = partial(_for_engines, scan.kept, relation), self._paths(relation)
        damage = f"{self._path} is damaged: its {relation} cannot be read"
        # The executors of a cluster may not see this machine's disk.
        if paths and engine.session and (self.session or spark_session.is_on_this_machine(engine.session)):
            from evograph.storage.archive.spark_read import scan_with_spark

            sizes = dict(zip(map(self._files.url, paths), self._manifest.files[relation].values(), strict=True))
            rows = scan_with_spark(engine.session, sizes, self.schema.arrow(relation), wanted, tests, damage)
            stored = self._profile.stored_rows[relation] if self._profile else sum(sizes.values()) / _BYTES_PER_ROW
            return engine.sized(engine.map(convert, rows), stored)
        here = nullcontext(engine) if isinstance(engine, LocalEngine) else LocalEngine()
        with refusing_damage(damage), here as local:
            readers = [read for path in paths for read in row_group_readers(path, wanted.names, tests)]
            tables = local.each(lambda read: local.stored(convert(read())), readers or [wanted.empty_table])
        return engine.adopt(pa.concat_tables(tables))


def _tests(scan: Scan, relation: Relation) -> Iterator[Test]:
    resolution = scan.kept.resolution
    for tick, name, comparison in ((scan.span[0], PERIOD[1], ">"), (scan.span[1], PERIOD[0], "<")):
        if tick is not None and resolution is None:
            yield name, comparison, tick
        elif tick is not None and (held := time.python_ticks(str(resolution)))[0] < tick <= held[1]:
            yield name, comparison, time.to_times(np.array([tick]), resolution)[0].as_py()
    for hinted, hint in scan.hints:
        match hint:
            # Floats are left out, since Parquet's statistics leave out NaN.
            case Call(comparison, (Column(name), Literal(int() | str() as value, type_))) if (
                hinted == relation and type_ in (types.INT, types.TEXT)
            ):
                yield name, comparison, value


def _for_engines(schema: Schema, relation: Relation, table: pa.Table) -> pa.Table:
    names = [*key_slots(schema, relation), T0, T1, *map(slot, schema.properties(relation))]
    columns = dict(zip(names, map(to_working, table.columns), strict=True))
    for name in (T0, T1) if schema.resolution else ():
        micros = numbers(columns[name].cast(pa.timestamp("us")).cast(types.INT))
        columns[name] = time.floor_ticks(micros, str(schema.resolution))
    return table_of(columns)
