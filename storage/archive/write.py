"""Writing an archive so that a failure at any point leaves the old one whole.

New files are written aside, under names that no earlier write used, and moved in. The manifest is
replaced last, in one step; only then are the old files deleted.
"""

import contextlib
import os
import re
import uuid

from evograph.algebra.errors import DataError
from evograph.algebra.schema import RELATIONS
from evograph.storage.archive.folders import Files, files_for
from evograph.storage.archive.manifest import MANIFEST, Manifest, digest, statistics_to_bytes
from evograph.storage.archive.parts import write_parts
from evograph.storage.stores import ProfiledStore, engine_context

_OURS = re.compile(r"part-[0-9a-f]{12}-\d{5,}\.parquet|_statistics-[0-9a-f]{12}\.json|\.writing-[0-9a-f]{12}")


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
    with engine_context(store.session or files.session) as context:
        for relation in RELATIONS:
            folder, scratch = f"{aside}/{relation}", f"{aside}/.{relation}"
            files.make_folder(folder)
            rows = store.read(context.engine, relation, store.whole())
            parts = write_parts(context.engine, store.schema, relation, rows, files, scratch)
            for number, part in enumerate(parts):
                files.move(f"{scratch}/{part}", f"{folder}/part-{token}-{number:05}.parquet")
            files.delete(scratch)
            written[relation] = dict(sorted((files.listing(folder) or {}).items()))
    statistics = statistics_to_bytes(store.statistics, store.profile)
    manifest = Manifest(store.schema, written, f"_statistics-{token}.json", digest(statistics))
    for name, content in ((manifest.statistics_file, statistics), (MANIFEST, manifest.to_bytes())):
        files.write(f"{aside}/.{name}", content)
        files.move(f"{aside}/.{name}", f"{aside}/{name}")
    return manifest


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
