"""Reading an archive lazily, so that a slice skips files and row groups, and a projection skips columns."""

import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.errors import DataError
from evograph.algebra.expressions import Call, Column, Literal
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import Span, is_empty, overlap
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import PERIOD, RELATIONS, Relation, Schema
from evograph.engines import spark_session
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops.dataset import MERGED, UNIQUE
from evograph.storage.archive import statistics
from evograph.storage.archive.folders import Files
from evograph.storage.archive.manifest import MANIFEST, Manifest, Part, open_ticks
from evograph.storage.archive.part_rows import PartReader
from evograph.storage.archive.row_groups import Test
from evograph.storage.assembly.agreement import agreement
from evograph.storage.stores import ProfiledStore, engine_context

# Version 1 does not count a file's rows, so its size must do to size the tasks.
_BYTES_PER_ROW = 4


def open_archive(files: Files, path: str) -> "ArchiveStore":
    """A writer deletes what only the manifest before its own named, so one that came in between means looking again."""
    content = files.read(f"{path}/{MANIFEST}")
    while True:
        with suppress(DataError):
            if (store := ArchiveStore(files, path, Manifest.from_bytes(content, path))).has_profile:
                return store
        if content == (content := files.read(f"{path}/{MANIFEST}")):
            return ArchiveStore(files, path, Manifest.from_bytes(content, path))


class ArchiveStore(ProfiledStore):
    """The archive as one manifest describes it."""

    can_skip_rows = True
    medium = "files"

    def __init__(self, files: Files, path: str, manifest: Manifest) -> None:
        super().__init__()
        self._files, self._path, self.session = files, path, files.session
        self.name, self.manifest, self.schema = PurePath(path).name, manifest, manifest.schema
        for relation in RELATIONS:
            self._check(relation, manifest.parts[relation])
        with suppress(OSError):
            saved = files.read(f"{path}/{manifest.statistics_file}")
            self._profile = statistics.from_bytes(saved, manifest.statistics_digest)
        if manifest.version == 1:
            for relation in RELATIONS:
                self.schema = self._with_fixed(relation)

    @property
    def has_profile(self) -> bool:
        return self._profile is not None

    @property
    def has_cheap_statistics(self) -> bool:
        """Planning reads no rows."""
        return self._statistics is not None

    def _with_fixed(self, relation: Relation) -> Schema:
        """Version 1 does not say what is fixed. Its rows were merged, so an edge's number must live for one tick."""
        if not (properties := self.schema.properties(relation)):
            return self.schema
        with engine_context(self.session) as context:
            rows = self.read(context.engine, relation, self.whole())
            found = agreement(context.engine, self.schema, relation, rows, list(properties))
        archive = statistics.digest(self.manifest.to_bytes())
        fixed = {
            name: Lineage(f"{archive} {name}") for name in properties if not (found.varies(name) or found.lasts(name))
        }
        return self.schema.with_properties(relation, properties, fixed)

    def form(self, relation: Relation) -> int:
        return UNIQUE | MERGED

    def _damaged(self, fault: str) -> DataError:
        return DataError(
            f"{self._path} is damaged, or was overwritten since it was opened, or was opened more than a week before "
            f"an append: {fault}."
        )

    def _check(self, relation: Relation, parts: Sequence[Part]) -> None:
        try:
            present = self._files.sizes(f"{self._path}/{relation}", [part.name for part in parts])
        except OSError as error:
            raise DataError(f"{self._path} cannot be read: {error.strerror}.") from None
        for name, size in ((part.name, part.size) for part in parts):
            if present.get(name) != size:
                fault = "is missing" if name not in present else f"has {present[name]:,} bytes, not {size:,}"
                raise self._damaged(f"{relation}/{name} {fault}")

    def removed(self, relation: Relation, part: Part) -> bytes:
        """The bits of the rows that later files have replaced, if there are any."""
        if part.removed is None:
            return b""
        try:
            content = self._files.read(f"{self._path}/{relation}/{part.removed}")
            if len(zlib.decompress(content)) != -(-part.rows // 8):
                raise zlib.error
        except (OSError, zlib.error):
            raise self._damaged(f"{relation}/{part.removed} cannot be read") from None
        return content

    def _read(self, engine: Engine, relation: Relation, scan: Scan) -> Table:
        return self.read_parts(engine, relation, scan, self.manifest.parts[relation], open_ticks(self.schema, relation))

    def read_parts(
        self,
        engine: Engine,
        relation: Relation,
        scan: Scan,
        parts: Collection[Part],
        open_until: Span,
        *,
        placed: bool = False,
    ) -> Table:
        """The rows of these files, with open periods extended so far. With `placed`, they say where they are."""
        damage = f"{self._path} is damaged: its {relation} cannot be read"
        blank = PartReader(
            scan.kept,
            relation,
            self.schema.arrow(relation),
            Part("", 0),
            [],
            b"",
            open_until,
            damage,
            0 if placed else None,
        )
        readers = [
            replace(
                blank,
                part=part,
                tests=list(_tests(scan, relation, part, open_until)),
                removed=self.removed(relation, part),
                number=number if placed else None,
            )
            for number, part in enumerate(self.manifest.parts[relation])
            if part in parts and not is_empty(overlap(scan.span, part.reach(open_until)))
        ]
        self._check(relation, [reader.part for reader in readers])
        files, folder = self._files, f"{self._path}/{relation}"
        # The executors of a cluster may not see this machine's disk.
        if (
            readers
            and engine.session
            and (self.session or files.is_remote or spark_session.is_on_this_machine(engine.session))
        ):
            from evograph.storage.archive.spark_read import scan_with_spark

            stored = sum(reader.part.rows or reader.part.size / _BYTES_PER_ROW for reader in readers)
            return engine.sized(scan_with_spark(engine.session, files, folder, readers), stored)
        with nullcontext(engine) if isinstance(engine, LocalEngine) else LocalEngine() as local:
            sources = (partial(files.source, f"{folder}/{each.part.name}", each.part.size) for each in readers)
            groups = [read for each, source in zip(readers, sources, strict=True) for read in each.row_groups(source)]
            tables = local.each(lambda read: local.stored(read()), groups or [blank.empty])
        return engine.adopt(pa.concat_tables(tables))


def _tests(scan: Scan, relation: Relation, part: Part, open_until: Span) -> Iterator[Test]:
    resolution = scan.kept.resolution
    for side, (name, comparison) in enumerate([(PERIOD[1], ">"), (PERIOD[0], "<")]):
        tick = scan.span[side]
        if tick is None:
            continue
        # The file has an open period's bound where it was when the file was written.
        if (written := part.open_at[1 - side]) is not None and written != open_until[1 - side]:
            tick = max(tick, written + 1) if side else min(tick, written - 1)
        if resolution is None:
            yield name, comparison, tick
        elif (held := time.python_ticks(str(resolution)))[0] < tick <= held[1]:
            yield name, comparison, time.to_times(np.array([tick]), resolution)[0].as_py()
    for hinted, hint in scan.hints:
        match hint:
            # Floats are left out, since Parquet's statistics leave out NaN.
            case Call(comparison, (Column(name), Literal(int() | str() as value, type_))) if (
                hinted == relation and type_ in (types.INT, types.TEXT)
            ):
                yield name, comparison, value
