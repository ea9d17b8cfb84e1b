"""The time of each snapshot, from the names of its files and folders."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath

from evograph.algebra import time
from evograph.algebra.errors import DataError, QueryError
from evograph.storage.column_names import TIERS, normalised
from evograph.storage.readers.partitions import partitions
from evograph.storage.readers.raw import Member
from evograph.storage.record import Record

_DATE = re.compile(
    r"(?<!\d)((?:1[5-9]|2\d)\d\d)(?:[-_.]?(\d\d)(?:[-_.]?(\d\d)(?:[T_ "
    r"-]?(\d\d)[-_:]?(\d\d)(?:[-_:]?(\d\d))?)?)?)?(?!\d)"
)
# How Spark, Hive, Arrow, Dask, DuckDB and Polars name the parts of one table.
_PART = re.compile(
    r"(part[-._](r-)?\d+|data_\d+|[0-9a-f]{32}-\d+|[0-9a-f]{8}(-[0-9a-f]{4}){3}-|0\d{5}_\d|0\d{7})(?!\d)"
)
_CALENDAR = ("year", "month", "day", "hour", "minute")
_OR_BY_HAND = "give the files as {time: path}."


@dataclass(frozen=True)
class Dating:
    """Each file's time. Where they come from folders, files that have the same one are parts of one snapshot."""

    times: Sequence[object]
    are_parts: bool = False
    # The partition columns that the times came from.
    columns: Sequence[str] = ()


def dating(members: Sequence[Member], resolution: time.Resolution, record: Record) -> Dating:
    names, stated = [PurePath(member.label).name for member in members], [partitions(m.folders) for m in members]
    are_parts = all(map(_PART.match, names))
    are_dated = not are_parts and all(map(_DATE.search, names))
    shared = [key for key in stated[0] if all(key in own for own in stated)]
    columns = _time_columns(shared, stated)
    # In year=2024/2024-01.csv the name says more.
    if are_dated and {normalised(key) for key in columns} <= {"year", "month"}:
        columns = []
    elif not columns and len(shared) == 1:
        columns = shared if are_parts or not all(re.search(r"\d", name.removesuffix(".bz2")) for name in names) else []
    if columns:
        record.note("times", f"a snapshot for each partition by {', '.join(map(repr, columns))}")
        return Dating(_times([_joined(columns, own) for own in stated], resolution), True, columns)
    if shared and are_parts:
        raise DataError(f"None of the partitions {', '.join(map(repr, shared))} is plainly the time; {_OR_BY_HAND}")
    folders = ["-".join(folder.zfill(2) for folder in member.folders) for member in members]
    if all(re.search(r"\d", name) for name in folders) and (
        are_parts or not (are_dated or len(set(names)) == len(names) > 1)
    ):
        record.note("times", "a snapshot for each folder")
        return Dating(_times(folders, resolution), True)
    if are_parts and not names[0].startswith("data"):
        raise DataError(
            f"Files such as {names[0]!r} are the parts of one table. If its rows have times, use read_edges; "
            f"if each part is a snapshot, {_OR_BY_HAND}"
        )
    record.note("times", "a snapshot for each file")
    return Dating(_times(names, resolution))


def _time_columns(keys: Sequence[str], stated: Sequence[dict[str, str | None]]) -> list[str]:
    by_name = {normalised(key): key for key in keys}
    dated = [key for key in keys if all((m := _DATE.fullmatch((own[key] or "")[:19])) and m[2] for own in stated)]
    obvious = [key for key in keys if any(normalised(key) in tier for tier in TIERS["time"])]
    if first := [key for key in obvious if key in dated] or dated[: len(dated) == 1]:
        return [first[0], *[by_name[unit] for unit in _CALENDAR[3:] if unit in by_name]]
    return [by_name[unit] for unit in _CALENDAR if unit in by_name] if "year" in by_name else obvious[:1]


def _joined(columns: Sequence[str], stated: dict[str, str | None]) -> str:
    values = [stated[key] for key in columns]
    if None in values:
        raise DataError(f"A partition has no value for {columns[values.index(None)]!r}, and so no time.")
    has_only_hours = len(columns) > 1 and normalised(columns[-1]) == "hour"
    return "-".join([str(values[0]), *(str(value).zfill(2) for value in values[1:]), *["00"] * has_only_hours])


def _times(names: Sequence[str], resolution: time.Resolution) -> list[object]:
    as_dates = resolution is not None or all((match := _DATE.search(name)) and match[2] for name in names)
    return [_date_in(name) if as_dates else _number_in(name) for name in names]


def _date_in(name: str) -> dt.datetime:
    if ":" in name:
        with suppress(QueryError):
            return time.parse_instant(name)
    if match := _DATE.search(name):
        parts = [int(part or default) for part, default in zip(match.groups(), (0, 1, 1, 0, 0, 0), strict=True)]
        with suppress(ValueError):
            return dt.datetime(parts[0], parts[1], parts[2], parts[3], parts[4], parts[5])
    raise DataError(f"The name {name!r} holds no date such as 2010-05 or 20100516; {_OR_BY_HAND}")


def _number_in(name: str) -> int:
    found = [name] if re.fullmatch(r"-\d+", name) else re.findall(r"\d+", name.removesuffix(".bz2"))
    if len(found) != 1:
        raise DataError(f"The name {name!r} does not hold one number or a date; {_OR_BY_HAND}")
    return int(found[0])
