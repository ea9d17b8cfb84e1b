"""The options that `read_edges` and `read_snapshots` share, checked in one place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from evograph.algebra.amounts import check_resolution, parse_amount
from evograph.algebra.errors import QueryError, one_of
from evograph.storage.assembly.edges import Merging
from evograph.storage.formats.raw import TextOptions
from evograph.storage.interpret.times import TimeReader

ColumnRef = str | int | None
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
    time_unit: str = "s"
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

    def __post_init__(self) -> None:
        """Before any file is read."""
        object.__setattr__(self, "resolution", check_resolution(self.resolution))
        _ = self.text, self.times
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
        reader = TimeReader.checked(self.resolution, self.time_unit, self.time_format, self.timezone, self.ticks_in)
        return replace(reader, last_day_is_open=True)

    @property
    def merging(self) -> Merging:
        return Merging(self.edges, self.others)

    @property
    def text(self) -> TextOptions:
        delimiter = {"\\t": "\t", "tab": "\t", "whitespace": " "}.get(str(self.delimiter), self.delimiter)
        if delimiter is not None and (
            not isinstance(delimiter, str) or len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0'
        ):
            raise QueryError(f"delimiter is one ASCII character, or 'whitespace', not {delimiter!r}.")
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, (".", ","))
        skip = one_of("on_error", self.on_error, ("raise", "skip")) == "skip"
        mentioned = [column for column in self.roles.values() if isinstance(column, str)]
        return TextOptions(delimiter, self.encoding, self.header, self.decimal, skip, mentioned, self.columns)

    @property
    def vertex_text(self) -> TextOptions:
        mentioned = [self.vertex_id] if isinstance(self.vertex_id, str) else ["id"]
        return replace(self.text, delimiter=None, header=None, mentioned=mentioned, columns=self.vertex_columns)
