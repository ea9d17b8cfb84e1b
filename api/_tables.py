"""Arrow tables for people and for other tools: previews, pandas and CSV."""

import datetime as dt
import json
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError, EngineError, warn

_WIDEST_CELL = 40
# Spreadsheets run a cell that begins with one of these signs.
_FORMULA_START = r"^('*[=+\-@\t\r])"


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or begin a new line."""
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char for char in text
    )


def preview(title: str, head: pa.Table, total: int) -> str:
    columns = []
    for name, column in zip(head.column_names, head.columns, strict=True):
        cells = [shortened(text) for text in (name, *(_cell(value) for value in column))]
        width = max(map(len, cells))
        align = str.rjust if types.kind(column.type) in types.NUMERIC else str.ljust
        columns.append([align(cells[0], width), "─" * width, *(align(cell, width) for cell in cells[1:])])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    more = [f"… {total - head.num_rows:,} more"] if total > head.num_rows else []
    return "\n".join([f"{title}: {total:,} row{'s' * (total != 1)}", *lines, *more])


def shortened(text: str) -> str:
    text = printable(text[: 2 * _WIDEST_CELL])
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 1] + "…"


def _cell(scalar: pa.Scalar) -> str:
    try:
        value = scalar.as_py()
    except (OverflowError, ValueError):
        return str(scalar.cast(pa.string()))
    if isinstance(value, dt.datetime):
        return value.replace(tzinfo=None).isoformat(" ")
    if isinstance(value, list | dict):
        return _as_json(value)
    return "NULL" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _as_json(value: object) -> str:
    return json.dumps(value, default=str, ensure_ascii=False)


@contextmanager
def python_times() -> Iterator[None]:
    """An archive or a table may hold dates that Arrow can, and Python cannot."""
    try:
        yield
    except (OverflowError, ValueError) as error:
        raise DataError(f"A value does not fit Python's types ({error}). Take a slice, or leave it out.") from None


def to_pandas(table: pa.Table) -> Any:
    try:
        import pandas
    except ImportError:
        raise EngineError(
            "to_pandas needs pandas, which was not found. Install it with `pip install pandas`."
        ) from None
    with python_times():
        frame = table.to_pandas()
    # pandas would turn integers with NULLs into floats, which rounds large ones.
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count:
            frame[name] = column.cast(types.INT).to_pandas(types_mapper={types.INT: pandas.Int64Dtype()}.get)
    return frame


def write_csv(table: pa.Table, file: IO[bytes]) -> None:
    """Lists and structs are written as JSON. Text that a spreadsheet would run gets an apostrophe in front.

    So does text that looks as if it had got one, so that no two texts are written alike.
    """
    from pyarrow import csv

    columns, escaped = [], dict[str, int]()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            column = pa.array([None if value is None else _as_json(value) for value in column.to_pylist()], pa.string())
        elif types.kind(column.type) == "text":
            column, escaped[repr(name)] = _escaped(column.cast(types.TEXT))
        columns.append(column)
    names, escaped["the header"] = _escaped(pa.array(table.column_names))
    csv.write_csv(pa.table(columns, names.to_pylist()), file)
    if places := [f"{count:,} in {place}" for place, count in escaped.items() if count]:
        warn(
            f"Text that a spreadsheet would run as a formula got an apostrophe in front: {', '.join(places)}. To undo "
            "that, remove the first of the apostrophes before a leading =, +, -, @, tab or carriage return. "
            "A .parquet file keeps text as it is."
        )


def _escaped(text: Any) -> tuple[Any, int]:
    """With the number of texts that changed."""
    count = pc.sum(pc.match_substring_regex(text, _FORMULA_START), min_count=0).as_py()
    return pc.replace_substring_regex(text, _FORMULA_START, r"'\1") if count else text, count
