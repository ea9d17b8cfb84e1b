"""Rows as a file or a table holds them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from evograph.engines.base import is_spark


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
class Raw:
    """`rows` is an Arrow table or a Spark DataFrame, with its columns renamed c0, c1, and so on."""

    rows: Any
    schema: pa.Schema
    names: Sequence[str | None]
    label: str
    # The file and line of a row, for messages.
    place: Callable[[int], str]
    # Values are text whose types are still to be found.
    untyped: bool = False
    delimiter: str | None = None
    konect: bool = False

    @property
    def session(self) -> Any | None:
        return self.rows.sparkSession if is_spark(self.rows) else None

    def describe(self, position: int) -> str:
        return f"column {self.names[position]!r}" if self.names[position] else f"column {position}"


def numbered(count: int) -> list[str]:
    return [f"c{position}" for position in range(count)]


def typed(table: pa.Table, label: str, unit: str = "row") -> Raw:
    rows = table.rename_columns(numbered(table.num_columns)).replace_schema_metadata(None)
    return Raw(rows, rows.schema, table.column_names, label, lambda row: f"{label}, {unit} {row + 1}")
