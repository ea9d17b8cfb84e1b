"""Writing an archive so that a failure at any point leaves the old one whole, or nothing.

New files are written to a draft folder inside the archive's own, under names that no earlier write used, and moved
out of it. The manifest is replaced last, in one step; only then are the old files deleted. The archive's folder is
never replaced, so it keeps its permissions and its identity.
"""

import os
import re
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from evograph.algebra.errors import DataError
from evograph.algebra.schema import RELATIONS
from evograph.storage.archive.folders import Files, files_for
from evograph.storage.archive.manifest import MANIFEST, Manifest, digest, statistics_to_bytes
from evograph.storage.archive.parts import write_parts
from evograph.storage.stores import ProfiledStore, engine_context

_DRAFT = ".writing-"
_OURS = re.compile(r"part-[0-9a-f]{12}-\d{5,}\.parquet|_statistics-[0-9a-f]{12}\.json|\.writing-[0-9a-f]{12}")


def write_archive(store: ProfiledStore, target: str | os.PathLike[str], *, overwrite: bool) -> None:
    files, path = files_for(target)
    token = uuid.uuid4().hex[:12]
    draft = f"{path}/{_DRAFT}{token}"
    try:
        _old_manifest(files, path, overwrite=overwrite)
        with _tidied(files, path, draft):
            files.make_folder(path)
            files.make_folder(draft, private=True)
            manifest = _write_draft(store, files, draft, token)
            # Another writer may have come first.
            _commit(files, draft, path, manifest, _old_manifest(files, path, overwrite=overwrite))
    except OSError as error:
        raise DataError(f"{path} could not be written, and is as it was: {error.strerror or error}.") from None


def _old_manifest(files: Files, path: str, *, overwrite: bool) -> bytes | None:
    """That of the archive which is there to be replaced, if one is. Raises if the path must be left alone."""
    present = files.listing(path)
    if not present or _is_unfinished(files, path, present):
        return None
    if MANIFEST not in present:
        raise DataError(f"{path} exists and is not an evograph archive, so it is left alone; choose another path.")
    if not overwrite:
        raise DataError(f"{path} already holds an archive; pass overwrite=True to replace it.")
    Manifest.from_bytes(content := files.read(f"{path}/{MANIFEST}"), path)
    return content


def _is_unfinished(files: Files, path: str, present: Collection[str]) -> bool:
    """Whether the folder holds only what a first write puts there before its manifest."""
    if MANIFEST in present or not any(name.startswith(_DRAFT) for name in present):
        return False
    inner = [name for relation in RELATIONS for name in files.listing(f"{path}/{relation}") or ()]
    return all(_OURS.fullmatch(name) for name in [*inner, *(name for name in present if name not in RELATIONS)])


@contextmanager
def _tidied(files: Files, path: str, draft: str) -> Iterator[None]:
    """Afterwards the draft is gone, and so is each folder that was made and has stayed empty."""
    new = [folder for relation in RELATIONS if files.listing(folder := f"{path}/{relation}") is None]
    while not path.endswith(("/", ":")) and path and files.listing(path) is None:
        new.append(path)
        path = path.rpartition("/")[0]
    try:
        yield
    finally:
        with suppress(OSError):
            files.delete(draft)
            for folder in new:
                if files.listing(folder) == {}:
                    files.delete(folder)


def _write_draft(store: ProfiledStore, files: Files, draft: str, token: str) -> Manifest:
    written = {}
    with engine_context(store.session or files.session) as context:
        for relation in RELATIONS:
            folder, scratch = f"{draft}/{relation}", f"{draft}/.{relation}"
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
        files.write(f"{draft}/.{name}", content)
        files.move(f"{draft}/.{name}", f"{draft}/{name}")
    return manifest


def _commit(files: Files, draft: str, path: str, manifest: Manifest, old: bytes | None) -> None:
    names = _files_of(manifest)
    if old is not None:
        _inherit_access(files, draft, path, names, _files_of(Manifest.from_bytes(old, path)))
    try:
        for relation in RELATIONS:
            files.make_folder(f"{path}/{relation}")
        for name in names:
            files.move(f"{draft}/{name}", f"{path}/{name}")
    except BaseException as error:
        # A move that raised may have taken place, or have deleted its target first.
        found = _manifest_after(error, files, path)
        if found == old:
            for name in names[:-1]:
                files.delete(f"{path}/{name}")
        elif found is None:
            raise DataError(
                f"{path} could not be written, and has lost its manifest ({error}). "
                f"Rename {MANIFEST}.old in it to {MANIFEST} to have the old archive back."
            ) from None
        if found != manifest.to_bytes() or not isinstance(error, OSError):
            raise
    # The old files, and whatever a killed write left; anything else in the folder is the user's.
    with suppress(OSError):
        for folder in ("", *(f"{relation}/" for relation in RELATIONS)):
            for name in files.listing(f"{path}/{folder}") or ():
                if _OURS.fullmatch(name) and folder + name not in names:
                    files.delete(f"{path}/{folder}{name}")


def _files_of(manifest: Manifest) -> list[str]:
    """Within the archive's folder. The manifest itself is the last."""
    parts = [f"{relation}/{name}" for relation in RELATIONS for name in manifest.files[relation]]
    return [*parts, manifest.statistics_file, MANIFEST]


def _inherit_access(files: Files, draft: str, path: str, names: list[str], old_names: list[str]) -> None:
    """Each new file gets the permissions of an old one of its kind, or else those of the manifest."""
    models = {name.partition("-")[0]: name for name in old_names if files.listing(f"{path}/{name}") is not None}
    for name in names:
        files.copy_access(f"{path}/{models.get(name.partition('-')[0], MANIFEST)}", f"{draft}/{name}")


def _manifest_after(failure: BaseException, files: Files, path: str) -> bytes | None:
    try:
        return files.read(f"{path}/{MANIFEST}") if MANIFEST in (files.listing(path) or ()) else None
    except OSError:
        raise DataError(f"Writing {path} failed ({failure}), and what it now holds could not be read.") from None
