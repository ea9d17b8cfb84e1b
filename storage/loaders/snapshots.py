"""Graphs given as one edge list or GEXF file per snapshot."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from evograph.algebra.errors import QueryError
from evograph.algebra.schema import EDGES
from evograph.storage.column_names import normalised
from evograph.storage.formats import opening
from evograph.storage.formats.aligning import concatenated
from evograph.storage.formats.paths import is_path, paths_in, scheme_of
from evograph.storage.formats.raw import FileOptions, Member, Raw
from evograph.storage.interpret.readers import Reading
from evograph.storage.loaders.edge_lists import load_list
from evograph.storage.loaders.options import Options
from evograph.storage.loaders.snapshot_bounds import first_rows, snapshot_bounds, with_bounds
from evograph.storage.loaders.snapshot_names import Dating, dating
from evograph.storage.record import Record
from evograph.storage.sources import list_files
from evograph.storage.stores import RowsStore

_GEXF = re.compile(r"\.gexf(\.\w+)?$", re.IGNORECASE)


def load_snapshots(files: Any, options: Options) -> RowsStore:
    record = Record()
    if _are_gexf(files):
        return _load_gexf(files, options, record)
    if isinstance(files, Mapping):
        (raw, starts), dated = (
            _open_each(list(files.values()), replace(options.files, columns=None)),
            Dating(list(files)),
        )
    elif paths := paths_in(files):
        raw, members = opening.open_paths(paths, options.files, EDGES)
        starts, dated = [member.first_row for member in members], dating(members, options.resolution, record)
    else:
        raise QueryError(f"read_snapshots takes a path, a glob or {{time: path}}, not {type(files).__name__}.")
    whens = list(dict.fromkeys(dated.times)) if dated.are_parts else dated.times
    times, bounds = snapshot_bounds(whens, options.resolution, record)
    if dated.are_parts:
        bounds = list(map(dict(zip(whens, bounds, strict=True)).__getitem__, dated.times))
    raw, used = opening.named(raw, options.files), set(map(normalised, dated.columns))
    raw = raw.without_names(at for at, name in enumerate(raw.names) if name and normalised(name) in used)
    return load_list(raw, options, Reading(times, describes_times=False), record, partial(with_bounds, starts, bounds))


def _are_gexf(files: Any) -> bool:
    """Whether it names GEXF files on this machine, as their suffix says."""
    paths = paths_in(list(files.values()) if isinstance(files, Mapping) else files)
    listed = (file for path in paths for file in list_files(path, None).files)
    return bool(paths) and not any(map(scheme_of, paths)) and all(_GEXF.search(file.path) for file in listed)


def _load_gexf(files: Any, options: Options, record: Record) -> RowsStore:
    from evograph.storage.loaders.gexf_snapshots import load_gexf_snapshots

    if isinstance(files, Mapping):
        paths, whens = paths_in(list(files.values())), list(files)
    else:
        listings = [list_files(path, None) for path in paths_in(files)]
        record.report(remark for listing in listings for remark in listing.remarks)
        members = [Member(0, file.path, 0, True, file.folders) for listing in listings for file in listing.files]
        paths, whens = [member.label for member in members], list(dating(members, options.resolution, record).times)
    return load_gexf_snapshots(paths, *snapshot_bounds(whens, options.resolution, record), options, record)


def _open_each(sources: Sequence[Any], options: FileOptions) -> tuple[Raw, list[int]]:
    """All the rows, and the `ROW` at which those of each source begin."""
    if sources and all(map(is_path, sources)):
        raw, members = opening.open_paths(paths_in(sources), options, EDGES, related=False)
        firsts = {member.source: member.first_row for member in reversed(members)}
        return raw, sorted(firsts.values())
    raws = [opening.open_rows(source, options) for source in sources]
    if any(raw.spark for raw in raws):
        raise QueryError("read_snapshots takes no Spark tables; give them to read_edges as one, with a time column.")
    return concatenated(raws), first_rows([raw.rows.num_rows for raw in raws])
