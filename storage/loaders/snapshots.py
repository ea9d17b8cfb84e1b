"""Graphs given as one edge list per snapshot."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types, zones
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers
from evograph.storage.column_names import normalised
from evograph.storage.columns.rows import Part
from evograph.storage.columns.settling import Reading
from evograph.storage.columns.times import TimeReader
from evograph.storage.loaders.edge_lists import load_list
from evograph.storage.loaders.options import Options
from evograph.storage.loaders.snapshot_names import Dating, dating
from evograph.storage.paths import is_path, paths_in
from evograph.storage.readers import opening
from evograph.storage.readers.aligning import concatenated
from evograph.storage.readers.python_values import column_of
from evograph.storage.readers.raw import ROW, FileOptions, Raw, numbered
from evograph.storage.record import Record
from evograph.storage.stores import RowsStore


def load_snapshots(files: Any, options: Options) -> RowsStore:
    record = Record()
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


def first_rows(sizes: Sequence[int]) -> list[int]:
    return list(itertools.accumulate(sizes, initial=0))[:-1]


def snapshot_bounds(
    whens: Sequence[object], resolution: time.Resolution, record: Record
) -> tuple[TimeReader, list[tuple[int, int]]]:
    """Each snapshot's start and end as the reader takes them: it holds until the next, and the last for one tick."""
    period, zone = column_of(whens)[1].period, None
    unit = resolution or (period.resolution if period else None)
    if unit is not None or not all(isinstance(when, int | np.integer) for when in whens):
        # A time that names its zone has its date there.
        moments = list(map(time.parse_time, whens))
        clocks = [moment.replace(tzinfo=None) for moment in moments]
        micros = list(map(time.instant_micros, clocks))
        unit = unit or next(
            (u for u in ("day", "second") if not any(m % time.MICROS[u] for m in micros)), "millisecond"
        )
        zone = next((str(each.tzinfo) for each in moments if each.tzinfo and zones.is_known(str(each.tzinfo))), None)
        whens = moments if time.has_clock(unit) else clocks
    zone = zones.checked(zone) if zone and time.has_clock(unit) else zones.UTC
    ticks = [time.to_tick(when, unit, zone) for when in whens]
    order = sorted(set(ticks))
    if len(order) < len(ticks):
        twice = next(tick for tick in ticks if ticks.count(tick) > 1)
        raise DataError(f"Two snapshots fall on the tick {time.show_tick(twice, unit, zone)}; use a finer resolution.")
    if order:
        shown = (time.show_tick(tick, unit, zone) for tick in (order[0], order[-1]))
        record.note("times", f"{len(order):,} snapshot(s), from {next(shown)} to {next(shown)}")
        if missing := order[-1] - order[0] + 1 - len(order):
            record.note("times", f"{missing:,} tick(s) between them have no snapshot, and keep the one before")
    ends = dict(zip(order, [*order[1:], *(tick + 1 for tick in order[-1:])], strict=True))
    if period and unit and order:
        last = period.ends(np.array([max(map(time.instant_micros, whens))]))
        ends[order[-1]] = int(time.ceil_ticks(last, unit)[0])
    bounds = np.array([(tick, ends[tick]) for tick in ticks], np.int64).reshape(-1, 2)
    reader = TimeReader(unit, "s" if unit is None else "us", ticks_in=zone)
    return reader, (bounds if unit is None else time.tick_micros(bounds, unit)).tolist()


def with_bounds(starts: Sequence[int], bounds: Sequence[tuple[int, int]], part: Part) -> Part:
    """Give each snapshot's rows its period, as two unnamed columns. `starts` has each one's first `ROW`."""
    raw, dated = part.raw, partial(_dated, np.array(starts), np.array(bounds, np.int64).reshape(-1, 2))
    width = len(raw.names)
    schema = pa.schema(zip(numbered(width + 2), [*raw.schema.types, types.INT, types.INT], strict=True))
    if raw.spark is None:
        raw = replace(raw, rows=dated(raw.numbered_rows).drop_columns([ROW]))
    else:
        rows = raw.rows.then(dated)
        raw = replace(raw, rows=rows, spark=replace(raw.spark, numbered=rows))
    raw = replace(raw, schema=schema, names=[*raw.names, None, None])
    return replace(part, raw=raw, roles={**part.roles, "start": width, "end": width + 1})


def _dated(starts: Ints, bounds: Ints, table: pa.Table) -> pa.Table:
    snapshot = np.searchsorted(starts, numbers(table[ROW]), "right") - 1
    columns = [*table.columns[:-1], bounds[:, 0][snapshot], bounds[:, 1][snapshot]]
    return pa.table([*columns, table[ROW]], [*numbered(len(columns)), ROW])
