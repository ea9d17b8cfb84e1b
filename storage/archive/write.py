"""Writing a graph as all that an archive holds."""

import os
from collections.abc import Callable, Mapping
from functools import partial

from evograph.algebra.errors import DataError
from evograph.algebra.schema import RELATIONS, Relation, Schema
from evograph.engines.base import Engine, Table
from evograph.stats.profile import profile_of
from evograph.storage.archive import fingerprints
from evograph.storage.archive.commit import Draft, commit
from evograph.storage.archive.folders import StorageOptions, files_for
from evograph.storage.archive.manifest import Manifest
from evograph.storage.archive.parts import PartWriter, Written
from evograph.storage.stores import ProfiledStore, engine_context


def write_archive(
    store: ProfiledStore, target: str | os.PathLike[str], options: StorageOptions, *, overwrite: bool
) -> None:
    files, path = files_for(target, options)
    with engine_context(store.session) as context:

        def change(old: Manifest | None) -> Callable[[Draft], Manifest]:
            if old is not None and not overwrite:
                raise DataError(f"{path} already holds an archive; pass overwrite=True to replace it.")
            rows = {relation: store.read(context.engine, relation, store.whole()) for relation in RELATIONS}
            return partial(write_whole, context.engine, store.schema, rows)

        commit(files, path, change, appends=False)


def write_whole(engine: Engine, schema: Schema, rows: Mapping[Relation, Table], draft: Draft) -> Manifest:
    written = write_rows(engine, draft, schema, rows, "part")
    parts = {r: own.parts or (PartWriter(draft, schema, r, "part").write_empty(),) for r, own in written.items()}
    fingerprint = fingerprints.spelled(written[relation].checksum for relation in RELATIONS)
    manifest = Manifest(schema, parts, results=(fingerprint,))
    return draft.with_statistics(manifest, profile_of(schema, {r: own.sketches for r, own in written.items()}))


def write_rows(
    engine: Engine, draft: Draft, schema: Schema, rows: Mapping[Relation, Table], kind: str
) -> dict[Relation, Written]:
    def write(relation: Relation) -> Written:
        return PartWriter(draft, schema, relation, kind).write(engine, rows[relation])

    return {relation: write(relation) for relation in RELATIONS}
