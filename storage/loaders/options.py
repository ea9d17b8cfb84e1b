"""The options that `read_edges` and `read_snapshots` share, checked in one place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.amounts import check_resolution, parse_amount
from evograph.algebra.errors import QueryError, one_of
from evograph.storage.assembly.edges import Merging
from evograph.storage.columns.times import TimeReader
from evograph.storage.readers.raw import FileOptions

ColumnRef = str | int | None
_ID_TYPES = {"text": types.TEXT, "integer": types.INT}
_VERTEX_LIVES = ("active", "since_first", "always")


@dataclass(frozen=True)
class Options:
    """docs/loading.md describes each."""

    src: ColumnRef = None
    dst: ColumnRef = None
    time: ColumnRef = None
    key: ColumnRef | bool = None
    duration: object = 1
    start: ColumnRef = None
    end: ColumnRef = None
    inclusive_end: bool = False
    action: ColumnRef = None
    resolution: str | None = None
    time_unit: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    ticks_in: str | None = None
    directed: bool | None = None
    bipartite: bool | None = None
    columns: Sequence[str | None] | None = None
    edges: Mapping[str, str] | None = None
    others: str | None = None
    vertices: Any = None
    vertex_id: ColumnRef = None
    vertex_columns: Sequence[str | None] | None = None
    vertex_life: str = "active"
    on_error: str = "raise"
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    id_type: str | None = None
    repeated_hour: str | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        """Before any file is read."""
        object.__setattr__(self, "resolution", check_resolution(self.resolution))
        _ = self.files, self.times, self.ids
        if not isinstance(self.storage_options, Mapping | None):
            raise QueryError("storage_options= is a dict, such as {'endpoint_url': ..., 'key': ..., 'secret': ...}.")
        if isinstance(self.sheet, bool) or not isinstance(self.sheet, str | int | None):
            raise QueryError(f"sheet= is a sheet's name or its position from 0, not {self.sheet!r}.")
        if self.duration is None or (self.lifetime is not None and parse_amount(self.lifetime, ["forever"]) is None):
            raise QueryError(
                f"duration is a number of ticks, '3 days', a timedelta or 'forever', not {self.duration!r}."
            )
        if self.key is True and self.action is not None:
            raise QueryError("With key=True no deletion could name its edge; with action=, give a column as key=.")
        one_of("vertex_life", self.vertex_life, _VERTEX_LIVES)
        for option, names in (("columns", self.columns), ("vertex_columns", self.vertex_columns)):
            is_list = not isinstance(names, str) and hasattr(names, "__len__")
            if names is not None and not (is_list and all(isinstance(name, str | None) for name in names)):
                raise QueryError(f"{option}= is a list of names, with None for a column to ignore, not {names!r}.")
        if self.vertices is None and (self.vertex_id is not None or self.vertex_columns is not None):
            raise QueryError("vertex_id= and vertex_columns= describe vertices=, which is not given.")

    @property
    def roles(self) -> dict[str, ColumnRef]:
        roles = {role: getattr(self, role) for role in ("src", "dst", "time", "start", "end", "action")}
        return roles if isinstance(self.key, bool) else {**roles, "key": self.key}

    @property
    def lifetime(self) -> object:
        """How long an event lasts; None for ever."""
        return None if isinstance(self.duration, str) and self.duration == "forever" else self.duration

    @property
    def times(self) -> TimeReader:
        unit = "s" if self.time_unit is None else self.time_unit
        reader = TimeReader.checked(self.resolution, unit, self.time_format, self.timezone, self.ticks_in)
        hour = None if self.repeated_hour is None else one_of("repeated_hour", self.repeated_hour, ("earlier", "later"))
        return replace(reader, last_day_is_open=True, repeated_hour=hour, is_unit_given=self.time_unit is not None)

    @property
    def ids(self) -> pa.DataType | None:
        return None if self.id_type is None else _ID_TYPES[one_of("id_type", self.id_type, _ID_TYPES)]

    @property
    def merging(self) -> Merging:
        return Merging(self.edges, self.others)

    @property
    def files(self) -> FileOptions:
        delimiter = {"\\t": "\t", "tab": "\t", "whitespace": " "}.get(str(self.delimiter), self.delimiter)
        if delimiter is not None and (
            not isinstance(delimiter, str) or len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0'
        ):
            raise QueryError(f"delimiter is one ASCII character, or 'whitespace', not {delimiter!r}.")
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, (".", ","))
        skip = one_of("on_error", self.on_error, ("raise", "skip")) == "skip"
        mentioned = [column for column in self.roles.values() if isinstance(column, str)]
        return FileOptions(
            delimiter,
            self.encoding,
            self.header,
            self.decimal,
            skip,
            mentioned,
            self.columns,
            self.sheet,
            self.storage_options,
        )

    @property
    def vertex_files(self) -> FileOptions:
        mentioned = [self.vertex_id] if isinstance(self.vertex_id, str) else ["id"]
        return replace(
            self.files, delimiter=None, header=None, sheet=None, mentioned=mentioned, columns=self.vertex_columns
        )
