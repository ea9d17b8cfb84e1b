"""Graphs given as one edge list, or one NetworkX graph, per snapshot."""

import datetime as dt
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES, KEYS, RELATIONS, Relation
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers
from evograph.storage.formats import opening
from evograph.storage.formats.aligning import concatenated
from evograph.storage.formats.json_rows import column_of
from evograph.storage.formats.paths import is_path, paths_in
from evograph.storage.formats.raw import ROW, Raw, TextOptions, numbered, typed
from evograph.storage.reading import Part
from evograph.storage.roles import Roles
from evograph.storage.times import TimeReader

_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:1[5-9]|2\d)\d\d)(?:[-_.]?(\d\d)(?:[-_.]?(\d\d)(?:[T_ "
    r"-]?(\d\d)[-_:]?(\d\d)(?:[-_:]?(\d\d))?)?)?)?(?!\d)"
)


def open_snapshots(
    files: Any, options: TextOptions, resolution: time.Resolution
) -> tuple[Raw, list[object], list[int]]:
    """All the rows; and each snapshot's time, and the `ROW` at which it begins."""
    if not isinstance(files, Mapping):
        if not (paths := paths_in(files)):
            raise QueryError(f"read_snapshots takes a path, a glob or {{time: path}}, not {type(files).__name__}.")
        raw, members = opening.open_paths(paths, options, EDGES)
        names = [PurePath(member.label).name for member in members]
        dated = [_DATE_IN_NAME.search(name) for name in names]
        as_dates = resolution is not None or all(match and match[2] for match in dated)
        return raw, [_date_in(n) if as_dates else _number_in(n) for n in names], [m.first_row for m in members]
    options, sources = replace(options, columns=None), list(files.values())
    if sources and all(map(is_path, sources)):
        raw, members = opening.open_paths(paths_in(sources), options, EDGES)
        firsts = {member.source: member.first_row for member in reversed(members)}
        if len(firsts) < len(sources):
            raise DataError("The archive holds no data file.")
        return raw, list(files), sorted(firsts.values())
    raws = [opening.open_rows(source, options) for source in sources]
    if any(raw.spark for raw in raws):
        raise QueryError("read_snapshots takes no Spark tables; give them to read_edges as one, with a time column.")
    return concatenated(raws), list(files), _starts([raw.rows.num_rows for raw in raws])


def _starts(sizes: Sequence[int]) -> list[int]:
    return list(itertools.accumulate(sizes, initial=0))[:-1]


def _date_in(name: str) -> dt.datetime:
    match = _DATE_IN_NAME.search(name)
    try:
        if match:
            year, month, day, *clock = (
                int(part or default) for part, default in zip(match.groups(), (0, 1, 1, 0, 0, 0), strict=True)
            )
            return dt.datetime(year, month, day, clock[0], clock[1], clock[2])
    except ValueError:
        pass
    raise DataError(f"The name {name!r} holds no date such as 2010-05 or 20100516; give the files as {{time: path}}.")


def _number_in(name: str) -> int:
    found = re.findall(r"\d+", name.removesuffix(".bz2"))
    if len(found) != 1:
        raise DataError(f"The name {name!r} does not hold one number or a date; give the files as {{time: path}}.")
    return int(found[0])


def snapshot_bounds(whens: Sequence[object], resolution: object) -> tuple[TimeReader, list[tuple[int, int]]]:
    """Each snapshot's start and end as the reader takes them: it holds until the next, and the last for one tick."""
    unit = time.check_resolution(resolution)
    if unit is None and not all(isinstance(when, int | np.integer) for when in whens):
        micros = [time.instant_micros(when) for when in whens]
        unit = next((u for u in ("day", "second") if not any(m % time.MICROS[u] for m in micros)), "millisecond")
    ticks = [time.to_tick(when, unit) for when in whens]
    order = sorted(set(ticks))
    if len(order) < len(ticks):
        twice = next(tick for tick in ticks if ticks.count(tick) > 1)
        raise DataError(f"Two snapshots fall on the tick {time.show_tick(twice, unit)}; use a finer resolution.")
    ends = dict(zip(order, [*order[1:], *(tick + 1 for tick in order[-1:])], strict=True))
    bounds = np.array([(tick, ends[tick]) for tick in ticks], np.int64).reshape(-1, 2)
    return TimeReader(unit, "s" if unit is None else "us"), (
        bounds if unit is None else time.tick_micros(bounds, unit)
    ).tolist()


def with_bounds(
    relation: Relation, raw: Raw, roles: Roles, starts: Sequence[int], bounds: Sequence[tuple[int, int]]
) -> Part:
    """Give each snapshot's rows its period, as two unnamed columns."""
    width, dated = len(raw.names), partial(_dated, np.array(starts), np.array(bounds, np.int64).reshape(-1, 2))
    schema = pa.schema(zip(numbered(width + 2), [*raw.schema.types, types.INT, types.INT], strict=True))
    if raw.spark is None:
        raw = replace(raw, rows=dated(raw.numbered_rows).drop_columns([ROW]))
    else:
        rows = raw.rows.then(dated)
        raw = replace(raw, rows=rows, spark=replace(raw.spark, numbered=rows))
    raw = replace(raw, schema=schema, names=[*raw.names, None, None])
    return Part(relation, raw, {**roles, "start": width, "end": width + 1})


def _dated(starts: Ints, bounds: Ints, table: pa.Table) -> pa.Table:
    snapshot = np.searchsorted(starts, numbers(table[ROW]), "right") - 1
    columns = [*table.columns[:-1], bounds[:, 0][snapshot], bounds[:, 1][snapshot]]
    return pa.table([*columns, table[ROW]], [*numbered(len(columns)), ROW])


def networkx_parts(graphs: Sequence[Any], bounds: Sequence[tuple[int, int]]) -> tuple[Part, Part]:
    """The edges and the vertices."""
    parts = []
    for relation in reversed(RELATIONS):
        views = [(graph.edges if relation == EDGES else graph.nodes)(data=True) for graph in graphs]
        label, keys = f"the NetworkX {relation}", KEYS[relation]
        items = [item for view in views for item in view]
        names = list(dict.fromkeys(name for item in items for name in item[-1]))
        ids = [[_id(item[at]) for item in items] for at in range(len(keys))]
        values = [[item[-1].get(name) for item in items] for name in names]
        labels = [*keys, *map(str, names)]
        table = pa.table(
            [column_of(label, name, column) for name, column in zip(labels, ids + values, strict=True)], labels
        )
        roles = {key: at for at, key in enumerate(keys)}
        parts.append(with_bounds(relation, typed(table, label), roles, _starts(list(map(len, views))), bounds))
    nodes = {_id(node) for graph in graphs for node in graph}
    if len({str(node) for node in nodes}) < len(nodes):
        raise DataError("The graphs have an integer and a text node that are spelled alike; relabel one.")
    return parts[0], parts[1]


def _id(node: object) -> int | str:
    if isinstance(node, bool) or not isinstance(node, int | str | np.integer):
        raise DataError(f"Ids are integers or text, and the node {node!r} is neither; relabel the nodes.")
    return node if isinstance(node, str) else int(node)
