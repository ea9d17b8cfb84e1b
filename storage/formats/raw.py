"""Rows as a file or a table holds them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import warn
from evograph.engines.arrays import in_chunks

# Numbers that rise in the order of the files and their rows. On Spark they have gaps.
ROW = "row_number"


@dataclass(frozen=True)
class TextOptions:
    """What the caller says, or knows, of a delimited file."""

    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    decimal: str | None = None
    skip_bad_rows: bool = False
    # Column names that the caller uses, which give a header away; and those of a file without one.
    mentioned: Sequence[str] = ()
    columns: Sequence[str | None] | None = None


@dataclass(frozen=True)
class Oddity:
    """Something that a file's reader warns of. `text` may name the `{count}` of such lines and the first `{line}`."""

    label: str
    text: str
    line: int
    count: int = 1


def warn_of(oddities: Iterable[Oddity]) -> None:
    """Once for each file and kind, though a large file is read in blocks."""
    merged: dict[tuple[str, str], Oddity] = {}
    for each in oddities:
        known = merged.setdefault((each.label, each.text), replace(each, count=0))
        merged[each.label, each.text] = replace(known, count=known.count + each.count)
    for each in sorted(merged.values(), key=lambda each: each.line):
        warn(each.label + each.text.format(count=f"{each.count:,}", line=each.line))


@dataclass(frozen=True)
class Member:
    """One of several files that were opened as one table, with the number of the source that named it."""

    source: int
    label: str
    first_row: int
    has_columns: bool


@dataclass(frozen=True)
class OnSpark:
    """What takes a Spark job, for rows that live there."""

    session: Any
    # The rows, with `ROW` as their last column.
    numbered: Any
    head: Callable[[int], pa.Table]


@dataclass(frozen=True)
class Raw:
    """`rows` is what an engine adopts, with the columns c0, c1 and so on, and maybe `ROW` after them."""

    rows: Any
    schema: pa.Schema
    names: Sequence[str | None]
    label: str
    # The file and line of a `ROW`, for messages.
    place: Callable[[int], str]
    # Values are text whose types are still to be found.
    untyped: bool = False
    delimiter: str | None = None
    konect: bool = False
    oddities: Sequence[Oddity] = ()
    spark: OnSpark | None = None

    @property
    def session(self) -> Any | None:
        return self.spark and self.spark.session

    @property
    def numbered_rows(self) -> Any:
        return self.spark.numbered if self.spark else self.rows.append_column(ROW, [np.arange(self.rows.num_rows)])

    def head(self, count: int) -> pa.Table:
        return self.spark.head(count) if self.spark else self.rows.slice(0, count)

    def describe(self, position: int) -> str:
        return f"column {self.names[position]!r}" if self.names[position] else f"column {position}"


def numbered(count: int) -> list[str]:
    return [f"c{position}" for position in range(count)]


def typed(table: pa.Table, label: str, unit: str = "row") -> Raw:
    rows = in_chunks(table.rename_columns(numbered(table.num_columns)).replace_schema_metadata(None))
    return Raw(rows, rows.schema, table.column_names, label, lambda row: f"{label}, {unit} {row + 1}")
