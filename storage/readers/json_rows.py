"""JSON and JSON Lines to typed columns. Every record counts towards a column's type, the last as the first."""

import itertools
import json
import re
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyarrow import json as arrow_json

from evograph.algebra.errors import DataError
from evograph.storage.readers.arrow_tables import typed
from evograph.storage.readers.digits import loses_digits
from evograph.storage.readers.python_values import column_of, raw_of
from evograph.storage.readers.raw import RELATION_NAMES, FileOptions, Raw, passed_over
from evograph.storage.record import Remark

_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')
_COMMENTS = re.compile(rb"(?:\s*(?:#|%|//)[^\n]*+)+")
_JSON = "JSON"
# Arrow would round the one to a float, and keep the other as a value.
_MISREAD = re.compile(rb"\d[\d.]{16}|\d{16}|NaN")
_LONG_FRACTION = re.compile(rb"(?<=[\s:,\[])(?=[-\d.]{17})-?\d+\.\d+(?=\s*[,\]}])")
_CHECKED = 2000


def is_json(data: bytes) -> bool:
    return bool(_OPENING.match(data, _comments_end(data)))


def _comments_end(data: bytes) -> int:
    comments = _COMMENTS.match(data)
    return comments.end() if comments else 0


def without_leading_comments(data: bytes) -> bytes:
    start = _comments_end(data)
    return b"\n" * data.count(b"\n", 0, start) + data[start:] if start else data


def is_json_lines(data: bytes) -> bool:
    data = without_leading_comments(data).strip()
    first_line = data[: 1 << 20].partition(b"\n")[0].rstrip()
    return b"\n" in data and first_line.endswith((b"}", b"]")) and _parses(first_line)


def read_json(name: str, data: bytes, options: FileOptions, relation: str) -> Raw:
    data = without_leading_comments(data)
    if is_json_lines(data):
        return read_lines(name, data, options)
    try:
        document = _loaded(data)
    except (json.JSONDecodeError, RecursionError, ValueError) as error:
        raise DataError(
            f"{name}, line {getattr(error, 'lineno', 1)}: not valid JSON ({getattr(error, 'msg', error)})."
        ) from None
    records, lists = document, {}
    if isinstance(document, dict):
        lists = {k: v for k, v in document.items() if isinstance(v, list) and all(isinstance(row, dict) for row in v)}
        records = _records_in(name, document, lists, relation)
    others = [key for key, rows in lists.items() if rows and rows is not records]
    passed = passed_over(name, "list", others, relation, "To load one, give the loader its records.")
    return replace(_from_records(name, records), remarks=[*passed, *_rounding(name, data)])


def _records_in(name: str, document: dict[str, Any], lists: dict[str, list[Any]], relation: str) -> list[Any]:
    """An object that holds a list of records, or that is a table in one of pandas' layouts, or is one record."""
    values = list(document.values())
    if document.keys() - {"index"} == {"columns", "data"} and all(isinstance(value, list) for value in values):
        return [dict(zip(map(str, document["columns"]), row, strict=False)) for row in _lists(document["data"])]
    chosen = [key for key in lists if key.lower() in RELATION_NAMES[relation]] or list(lists)
    if len(chosen) > 1:
        raise DataError(f"{name} holds several lists of records ({', '.join(chosen)}); name one {relation!r}.")
    if chosen:
        return lists[chosen[0]]
    if values and all(isinstance(value, list) for value in values):
        return [dict(zip(document, row, strict=True)) for row in itertools.zip_longest(*values)]
    if values and all(isinstance(value, dict) for value in values):
        if all(map(str.isdecimal, document)):
            return values
        rows = dict.fromkeys(itertools.chain.from_iterable(values))
        if all(map(str.isdecimal, rows)):
            return [{column: cells.get(row) for column, cells in document.items()} for row in rows]
    return [document]


def _lists(rows: list[Any]) -> list[list[Any]]:
    return [row if isinstance(row, list) else [row] for row in rows]


def _loaded(text: bytes) -> Any:
    """Python writes a missing number as NaN."""
    return json.loads(text, parse_constant=lambda word: None if word == "NaN" else float(word))


def _parses(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def read_lines(name: str, data: bytes, options: FileOptions, lines_before: int = 0) -> Raw:
    skipped: set[int] = set()

    def place(row: int) -> str:
        lines = (
            at for at, line in enumerate(data.split(b"\n"), 1 + lines_before) if line.strip() and at not in skipped
        )
        return f"{name}, line {next(itertools.islice(lines, row, None), '?')}"

    table = _read_uniform(data)
    if table is not None:
        return replace(typed(table, name, _JSON), place=place)
    records = []
    for at, line in enumerate(data.split(b"\n"), 1 + lines_before):
        try:
            records += [_loaded(line)] if line.strip() else []
        except (ValueError, RecursionError):
            if not options.skip_bad_rows:
                raise DataError(f"{name}, line {at}: not valid JSON: {line[:80].decode(errors='replace')!r}.") from None
            skipped.add(at)
    text = ": skipped {count} line(s) that are not JSON, the first being line {line}."
    remarks = [Remark(name, text, min(skipped), len(skipped))] if skipped else []
    return replace(_from_records(name, records), place=place, remarks=[*remarks, *_rounding(name, data, lines_before)])


def _read_uniform(data: bytes) -> pa.Table | None:
    """Arrow's reader, for lines whose fields keep one type. Text stays text, where Arrow would guess at dates."""
    try:
        table = arrow_json.read_json(pa.BufferReader(data))
        if any(pa.types.is_floating(field.type) for field in table.schema) and _MISREAD.search(data):
            return None
        if any(pa.types.is_nested(field.type) and "timestamp" in str(field.type) for field in table.schema):
            return None
        dates = [(field.name, pa.string()) for field in table.schema if pa.types.is_timestamp(field.type)]
        if dates:
            parsing = arrow_json.ParseOptions(explicit_schema=pa.schema(dates))
            table = arrow_json.read_json(pa.BufferReader(data), parse_options=parsing).select(table.column_names)
    except pa.ArrowException:
        return None
    return table


def _from_records(name: str, records: list[Any]) -> Raw:
    positional = bool(records) and all(isinstance(record, list) for record in records)
    if positional:
        records = [{str(at): value for at, value in enumerate(record)} for record in records]
    for at, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise DataError(f"{name}, record {at}: expected an object with the columns, found {str(record)[:40]!r}.")
    fields = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    columns = ((field, column_of([record.get(field) for record in records])) for field in fields)
    raw = raw_of(columns, name, _JSON, "record")
    return replace(raw, names=[None] * len(fields)) if positional else raw


def _rounding(name: str, data: bytes, lines_before: int = 0) -> list[Remark]:
    long = {match[0].decode(): match.start() for match in itertools.islice(_LONG_FRACTION.finditer(data), _CHECKED)}
    text = ", line {line}: a number has more digits than a float holds, and was rounded."
    lost = next(filter(loses_digits, long), None)
    return [] if lost is None else [Remark(name, text, lines_before + 1 + data.count(b"\n", 0, long[lost]))]
