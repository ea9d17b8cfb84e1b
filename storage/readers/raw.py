"""Rows as a file or a table holds them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.storage.readers.periods import Length
from evograph.storage.record import Remark

# Numbers that rise in the order of the files and their rows. On Spark they have gaps.
ROW = "row_number"
TABLE = "a table"
# What a JSON list or a sheet is called that holds the relation.
RELATION_NAMES = {"edges": ("edges", "links"), "vertices": ("vertices", "nodes")}


@dataclass(frozen=True)
class FileOptions:
    """What the caller says, or knows, of the files."""

    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    decimal: str | None = None
    skip_bad_rows: bool = False
    # Column names that the caller uses, which give a header away; and those of a file without one.
    mentioned: Sequence[str] = ()
    columns: Sequence[str | None] | None = None
    sheet: str | int | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Member:
    """One of several files that were opened as one table, with the number of the source that named it."""

    source: int
    label: str
    first_row: int
    has_columns: bool
    folders: Sequence[str] = ()


@dataclass(frozen=True)
class Traits:
    """What a source tells of a column, beyond its type."""

    # Its text spells values whose type is still to be found, as in a text file.
    is_spelled: bool = False
    # They were Python's times, of more than one type or zone.
    holds_times: bool = False
    # They were numbers that fit no type together: too large, or with words among them.
    holds_numbers: bool = False
    is_partition: bool = False
    # It was the index of a pandas frame.
    is_index: bool = False
    # Its values are the starts of periods.
    period: Length | None = None
    # Why its values cannot be read, as in "holds sets". It is then all NULL.
    fault: str | None = None


PLAIN = Traits()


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
    format: str = TABLE
    # Values are text whose types are still to be found.
    untyped: bool = False
    delimiter: str | None = None
    # The words of a first line that begins with %, in which KONECT says what kind of graph follows.
    konect: tuple[str, ...] | None = None
    traits: Mapping[int, Traits] = field(default_factory=dict)
    # For one file's rows, the folders that may say something of them.
    folders: Sequence[str] = ()
    remarks: Sequence[Remark] = ()
    spark: OnSpark | None = None

    @property
    def session(self) -> Any | None:
        return self.spark and self.spark.session

    @property
    def numbered_rows(self) -> Any:
        return self.spark.numbered if self.spark else self.rows.append_column(ROW, [np.arange(self.rows.num_rows)])

    @property
    def own_columns(self) -> list[int]:
        """Those that the file itself holds."""
        return [at for at in range(len(self.names)) if not self.traits_of(at).is_partition]

    @property
    def has_header(self) -> bool:
        return any(self.names[at] for at in self.own_columns)

    def traits_of(self, position: int) -> Traits:
        return self.traits.get(position, PLAIN)

    def is_spelled(self, position: int) -> bool:
        is_text = types.kind(self.schema.types[position]) == "text"
        return is_text and (self.untyped or self.traits_of(position).is_spelled)

    def without_names(self, positions: Iterable[int]) -> "Raw":
        """A column with no name is no property."""
        dropped = set(positions)
        return replace(self, names=[None if at in dropped else name for at, name in enumerate(self.names)])

    def head(self, count: int) -> pa.Table:
        return self.spark.head(count) if self.spark else self.rows.slice(0, count)

    def describe(self, position: int) -> str:
        return f"column {self.names[position]!r}" if self.names[position] else f"column {position}"


def passed_over(label: str, kind: str, others: Sequence[str], relation: str, advice: str) -> list[Remark]:
    """Of a file's other sheets or lists. One that is named for the other relation is no cause to warn."""
    is_clear = all(any(name.lower() in names for names in RELATION_NAMES.values()) for name in others)
    text = f": passed over the {kind}(s) {', '.join(map(repr, others))}" + f". {advice}" * (not is_clear)
    return [Remark(label, text, warns=not is_clear and relation == "edges")] if others else []


def numbered(count: int) -> list[str]:
    return [f"c{position}" for position in range(count)]
