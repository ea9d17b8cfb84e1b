"""Changing an archive so that a failure at any point, or another writer, loses nothing.

A writer adds files under new names, and then replaces the manifest only if it is still the one that it began from.
If it is not, the writer begins again. Manifests are numbered, and each file has in its name the number of the manifest
that it was written for. So once that manifest is there, a file that it does not name will never be used, and anyone
may delete it.
"""

import re
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import IO

from evograph.algebra.errors import DataError, EvographError
from evograph.algebra.schema import RELATIONS, Relation
from evograph.stats.profile import Profile
from evograph.storage.archive import statistics
from evograph.storage.archive.folders import Files
from evograph.storage.archive.local_files import LOCK
from evograph.storage.archive.manifest import MANIFEST, Manifest

_MARKER = ".writing"
_OURS = re.compile(
    r"\.?(?:part|appended|removed|_statistics|writing)-(?P<number>\d+)-(?P<attempt>[0-9a-f]{8})-[0-9a-f]{8}(\.[a-z]+)?"
    # Those of version 1, which have no number.
    r"|part-[0-9a-f]{12}-\d{5,}\.parquet|_statistics-[0-9a-f]{12}\.json|\.writing-[0-9a-f]{12}"
)
_FOLDERS = ("", *(f"{relation}/" for relation in RELATIONS))


@dataclass(frozen=True)
class Draft:
    """One attempt at the archive's next manifest. It travels to the tasks that write the files."""

    files: Files
    path: str
    number: int
    attempt: str
    # For each relation, and under "" for the other files: an old file whose permissions the new ones get.
    models: dict[str, str]

    def name(self, kind: str, suffix: str = "") -> str:
        """A name that no other file has, even that of a task that runs twice."""
        return f"{kind}-{self.number:06}-{self.attempt}-{uuid.uuid4().hex[:8]}{suffix}"

    def scratch(self) -> str:
        """A hidden path, which is deleted when the attempt ends."""
        return f"{self.path}/{self.name(_MARKER)}"

    def writing(self, relation: Relation | None, name: str) -> AbstractContextManager[IO[bytes]]:
        path = "/".join(filter(None, [self.path, relation, name]))
        return self.files.writing(path, self.models.get(relation or ""))

    def with_statistics(self, manifest: Manifest, profile: Profile) -> Manifest:
        name, content = self.name("_statistics", ".json"), statistics.to_bytes(profile)
        with self.writing(None, name) as file:
            file.write(content)
        return replace(manifest, statistics_file=name, statistics_digest=statistics.digest(content))


# Given the present manifest, if there is one: the work that writes the next, or None if there is nothing to do.
Change = Callable[[Manifest | None], Callable[[Draft], Manifest] | None]


def commit(files: Files, path: str, change: Change, *, appends: bool) -> bool:
    """Whether there was something to do. An attempt fails only because another succeeded, so writers cannot stall."""
    try:
        with _without_empty_folders(files, path):
            while True:
                content = _present_manifest(files, path)
                old = None if content is None else Manifest.from_bytes(content, path)
                if (work := change(old)) is None:
                    return False
                if _attempt(_draft(files, path, old), content, work, appends=appends):
                    return True
    except OSError as error:
        raise DataError(f"{path} could not be written, and is as it was: {error.strerror or error}.") from None


def _draft(files: Files, path: str, old: Manifest | None) -> Draft:
    if old is None:
        return Draft(files, path, 1, uuid.uuid4().hex[:8], {})
    models = dict.fromkeys(("", *RELATIONS), f"{path}/{MANIFEST}")
    for relation, parts in old.parts.items():
        if parts and parts[0].name in files.sizes(f"{path}/{relation}", [parts[0].name]):
            models[relation] = f"{path}/{relation}/{parts[0].name}"
    return Draft(files, path, old.number + 1, uuid.uuid4().hex[:8], models)


def _attempt(draft: Draft, old: bytes | None, work: Callable[[Draft], Manifest], *, appends: bool) -> bool:
    files, path, new = draft.files, draft.path, None
    try:
        files.begin(draft.scratch(), appends=appends)
        for relation in RELATIONS:
            files.make_folder(f"{path}/{relation}")
        new = replace(work(draft), number=draft.number).to_bytes()
        is_committed = files.swap(f"{path}/{MANIFEST}", old, new, draft.scratch())
    except BaseException as error:
        # A swap that raised may have taken place. And whoever came first has deleted this attempt's files.
        found = _manifest_after(error, files, path, old)
        # A request to a remote store may yet arrive.
        _sweep(files, path, found, None if new and files.is_remote else draft.attempt)
        if found == old or not isinstance(error, OSError | EvographError):
            raise
        return found == new
    _sweep(files, path, new if is_committed else _manifest_in(files, path), draft.attempt)
    return is_committed


def _manifest_in(files: Files, path: str) -> bytes | None:
    return files.read(f"{path}/{MANIFEST}") if MANIFEST in files.sizes(path, [MANIFEST]) else None


def _manifest_after(failure: BaseException, files: Files, path: str, old: bytes | None) -> bytes | None:
    try:
        found = _manifest_in(files, path)
    except OSError:
        raise DataError(f"Writing {path} failed ({failure}), and what it now holds could not be read.") from None
    if found is None and old is not None:
        raise DataError(
            f"{path} could not be written, and has lost its manifest ({failure}). "
            f"If it holds {MANIFEST}.old, rename that to {MANIFEST} to have the old archive back."
        ) from None
    return found


def _present_manifest(files: Files, path: str) -> bytes | None:
    """Raises if the path holds something else, which must be left alone."""
    present = files.listing(path) or {}
    is_free = not present or (MANIFEST not in present and _is_unfinished(files, path, present))
    # After the listing, since a first write may just have ended.
    if (content := _manifest_in(files, path)) is None and not is_free:
        raise DataError(f"{path} exists and is not an evograph archive, so it is left alone; choose another path.")
    return content


def _is_unfinished(files: Files, path: str, present: Collection[str]) -> bool:
    """Whether the folder holds only what a first write puts there before its manifest."""
    inner = [name for relation in RELATIONS for name in files.listing(f"{path}/{relation}") or ()]
    names = [*inner, *(name for name in present if name not in (*RELATIONS, LOCK))]
    return not names or (any(name.startswith(_MARKER) for name in present) and all(map(_OURS.fullmatch, names)))


def _sweep(files: Files, path: str, content: bytes | None, attempt: str | None) -> None:
    """Delete what will never be used: the files of this manifest's time or before, and of the `attempt`, unless named.

    Anything else in the folder is the user's. Markers go last, since they tell that a first write is unfinished.
    """
    with suppress(OSError, DataError):
        manifest = None if content is None else Manifest.from_bytes(content, path)
        kept, number = (manifest.paths, manifest.number) if manifest else (set(), -1)
        names = [folder + name for folder in _FOLDERS for name in files.listing(f"{path}/{folder}".rstrip("/")) or ()]
        for name in sorted(set(names) - kept, key=lambda name: name.startswith(_MARKER)):
            ours = _OURS.fullmatch(name.rpartition("/")[2])
            if ours and (int(ours["number"] or 0) <= number or (attempt and ours["attempt"] == attempt)):
                files.delete(f"{path}/{name}")


@contextmanager
def _without_empty_folders(files: Files, path: str) -> Iterator[None]:
    """After a failure, each folder that was made and has stayed empty is gone."""
    new: list[str] = []
    if not files.is_remote and MANIFEST not in files.sizes(path, [MANIFEST]):
        new = [folder for relation in RELATIONS if files.listing(folder := f"{path}/{relation}") is None]
        while not path.endswith(("/", ":")) and path and files.listing(path) is None:
            new.append(path)
            path = path.rpartition("/")[0]
    try:
        yield
    except BaseException:
        with suppress(OSError):
            for folder in new:
                files.drop_if_empty(folder)
        raise
