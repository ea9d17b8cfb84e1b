"""Appending a result to an archive.

The old rows that the result touches are united with it and written to new files, and marked as removed in their old
ones. So the archive stays coalesced, and a query pays nothing for the seams. Small files are rewritten along with them.
"""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from evograph.algebra import types
from evograph.algebra.logical import Extent, Span
from evograph.algebra.operators.common import Named
from evograph.algebra.operators.sets import Merge
from evograph.algebra.schema import RELATIONS, VERTICES, Relation, Schema
from evograph.engines.base import Engine, Table
from evograph.physical_ops import timeline
from evograph.physical_ops.names import T0, T1, key_slots, same
from evograph.stats.growth import grown
from evograph.stats.profile import Profile, profile_of
from evograph.stats.sample import Sample
from evograph.storage.archive import fitting, seams
from evograph.storage.archive.commit import Draft, commit
from evograph.storage.archive.fingerprints import fingerprint
from evograph.storage.archive.fitting import Operand
from evograph.storage.archive.folders import StorageOptions, files_for
from evograph.storage.archive.manifest import Manifest, Part, open_ticks
from evograph.storage.archive.part_rows import extended
from evograph.storage.archive.parts import ROW_GROUP_ROWS
from evograph.storage.archive.read import ArchiveStore
from evograph.storage.archive.write import write_rows, write_whole
from evograph.storage.stores import ProfiledStore, engine_context

# A file with fewer rows is small.
_FULL_ROWS = 4 * ROW_GROUP_ROWS
# How long a replaced file stays for the graphs that were opened before: a week, as in Delta Lake.
KEPT_SECONDS = 7 * 24 * 3600


def append_archive(
    store: ProfiledStore, target: str | os.PathLike[str], options: StorageOptions, named: Mapping[Relation, Named]
) -> bool:
    """False if the archive has had this result before, or it has no rows."""
    fitting.require_whole(store.schema, "The result")
    files, path = files_for(target, options)
    with engine_context(store.session or files.session) as context:
        engine, schema = context.engine, store.schema
        rows = {relation: store.read(engine, relation, store.whole()) for relation in RELATIONS}
        extent, mark = timeline.extent(engine, rows[VERTICES], T0, T1).tolist(), fingerprint(engine, schema, rows)

        def change(old: Manifest | None) -> Callable[[Draft], Manifest] | None:
            if old is not None and (not extent or mark in old.results):
                return None
            return partial(_appended, engine, old, schema, rows, extent, mark, named)

        return commit(files, path, change, appends=True)


def _appended(
    engine: Engine,
    old: Manifest | None,
    schema: Schema,
    rows: Mapping[Relation, Table],
    extent: Sequence[int],
    mark: str,
    named: Mapping[Relation, Named],
    draft: Draft,
) -> Manifest:
    archive = None if old is None else ArchiveStore(draft.files, draft.path, old)
    if archive is None or archive.extent is None:
        if extent:
            # A mistake in the aggregates shows on the first night.
            fitting.union_of(schema, schema, named)
        return _retiring(old, write_whole(engine, schema, rows, draft))
    fitting.require_whole(archive.schema, "The archive")
    fitting.require_known_bounds(archive.manifest.version, schema)
    union = fitting.union_of(archive.schema, schema, named)
    result = Operand("the result", schema, (extent[0], extent[1]))
    united = fitting.united_schema(union, Operand("the archive", archive.schema, archive.extent), result)
    manifest = _Append(engine, draft, archive, result, union, united).write(rows)
    return _retiring(old, replace(manifest, results=(*archive.manifest.results, mark)))


def _retiring(old: Manifest | None, new: Manifest) -> Manifest:
    """With the files that only earlier manifests name, for as long as they are kept."""
    if old is None:
        return new
    now = int(time.time())
    retired = {path: when for path, when in old.retired.items() if now - when < KEPT_SECONDS}
    return replace(new, retired=retired | dict.fromkeys(sorted(old.row_files - new.row_files), now))


@dataclass(frozen=True)
class _Append:
    engine: Engine
    draft: Draft
    archive: ArchiveStore
    result: Operand
    union: Merge
    # That of the archive afterwards.
    schema: Schema

    def write(self, rows: Mapping[Relation, Table]) -> Manifest:
        kept, united = dict[Relation, list[Part]](), dict[Relation, Table]()
        for relation in RELATIONS:
            kept[relation], united[relation] = self._united(relation, rows[relation])
        written = write_rows(self.engine, self.draft, self.schema, united, "appended")
        parts = {relation: (*kept[relation], *written[relation].parts) for relation in RELATIONS}
        profile = profile_of(self.schema, {relation: own.sketches for relation, own in written.items()})
        if not self._rewrites_all:
            profile = grown(self._old_profile(), profile, {r: sum(part.live_rows for part in parts[r]) for r in parts})
        return self.draft.with_statistics(Manifest(self.schema, parts), profile)

    @property
    def _rewrites_all(self) -> bool:
        """All files have a property in one type, if they have it. Those of version 1 say too little of themselves."""
        return self.archive.manifest.version == 1 or any(
            type_ not in (types.NULL, self.schema.properties(relation)[name])
            for relation in RELATIONS
            for name, type_ in self.archive.schema.properties(relation).items()
        )

    def _united(self, relation: Relation, new: Table) -> tuple[list[Part], Table]:
        """The files that stay, and the rows to write."""
        engine, archive, until = self.engine, self.archive, open_ticks(self.schema, relation)
        parts, was_open = archive.manifest.parts[relation], open_ticks(self.result.schema, relation)
        count, extent = engine.count(new), _widened(self.result.extent, was_open, until)
        merged = set(parts) if self._rewrites_all else _worth_merging(parts, count)
        new = engine.map(partial(extended, was_open, until), new)
        old = archive.read_parts(engine, relation, archive.whole(), merged, until)
        others, around = set(parts) - merged, replace(archive.whole(), span=(extent[0] - 1, extent[1] + 1))
        near = archive.read_parts(engine, relation, around, others if count else (), until, placed=True)
        staying = {number: part for number, part in enumerate(parts) if part in others}
        if engine.known_rows(near) != 0:
            met = seams.touched(engine, key_slots(self.schema, relation), near, new, extent)
            old = engine.concat([old, engine.project(met, same(old.schema.names))])
            staying |= self._with_removed(relation, staying, met)
        kept = [part for part in staying.values() if part.live_rows or not count]
        return kept, seams.united(engine, self.union, relation, old, new)

    def _with_removed(self, relation: Relation, parts: Mapping[int, Part], rows: Table) -> dict[int, Part]:
        known = {number: (part.rows, self.archive.removed(relation, part)) for number, part in parts.items()}
        changed = {}
        for number, (count, bits) in seams.removals(self.engine, rows, known).items():
            name = self.draft.name("removed", ".bits")
            with self.draft.writing(relation, name) as file:
                file.write(bits)
            changed[number] = replace(parts[number], removed=name, removed_rows=parts[number].removed_rows + count)
        return changed

    def _old_profile(self) -> Profile:
        """With its open periods extended."""
        profile = self.archive.profile
        spans = [(open_ticks(self.archive.schema, r), open_ticks(self.schema, r)) for r in RELATIONS]
        vertices, edges = (
            Sample.from_table(extended(*moved, sample.to_table()))
            for moved, sample in zip(spans, (profile.vertices, profile.edges), strict=True)
        )
        # An edge lives within its ends, so the vertices say how far the graph now reaches.
        first, last = _widened((int(profile.ticks[0]), int(profile.ticks[-1])), *spans[0])
        ticks = np.union1d(profile.ticks, [first, last])
        count = profile.tick_count + len(ticks) - len(profile.ticks)
        return replace(profile, vertices=vertices, edges=edges, ticks=ticks, tick_count=count)


def _widened(extent: Extent, old: Span, new: Span) -> Extent:
    """The extent of rows whose bounds at the `old` start and end have moved to the `new`."""
    start, end = (
        after if after is not None and tick == before else tick
        for tick, before, after in zip(extent, old, new, strict=True)
    )
    return start, end


def _worth_merging(parts: Sequence[Part], new_rows: int) -> set[Part]:
    """The files that are mostly removed, and each small one that is at most twice all that is written with it.

    So a row's file grows by half each time that it is rewritten, and the small files are only logarithmically many.
    """
    merged = set[Part]()
    for part in sorted(parts, key=lambda part: part.live_rows) if new_rows else ():
        if 2 * part.removed_rows > part.rows or (part.live_rows < _FULL_ROWS and part.live_rows <= 2 * new_rows):
            merged.add(part)
            new_rows += part.live_rows
    return merged
