"""JSON and JSON Lines to typed columns. Every record counts towards a column's type, the last as the first."""

import itertools
import json
import re
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyarrow import json as arrow_json

from evograph.algebra.errors import DataError
from evograph.storage.formats.raw import Oddity, Raw, TextOptions, typed

_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')
_COMMENTS = re.compile(rb"(?:\s*(?:#|%|//)[^\n]*+)+")
_LIST_NAMES = {"edges": ("edges", "links"), "vertices": ("vertices", "nodes")}
# Arrow would round these to floats.
_HUGE_INTEGER = re.compile(rb"\d{16}")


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


def read_json(name: str, data: bytes, options: TextOptions, relation: str) -> Raw:
    data = without_leading_comments(data)
    if is_json_lines(data):
        return read_lines(name, data, options)
    try:
        document = json.loads(data)
    except (json.JSONDecodeError, RecursionError, ValueError) as error:
        raise DataError(
            f"{name}, line {getattr(error, 'lineno', 1)}: not valid JSON ({getattr(error, 'msg', error)})."
        ) from None
    if isinstance(document, dict):
        lists = {
            key: value
            for key, value in document.items()
            if isinstance(value, list) and all(isinstance(v, dict) for v in value)
        }
        chosen = [key for key in lists if key.lower() in _LIST_NAMES[relation]] or list(lists)
        if len(chosen) > 1:
            raise DataError(f"{name} holds several lists of records ({', '.join(chosen)}); name one {relation!r}.")
        if chosen:
            document = lists[chosen[0]]
        elif document and all(isinstance(value, list) for value in document.values()):
            document = [dict(zip(document, row, strict=True)) for row in itertools.zip_longest(*document.values())]
        else:
            document = [document]
    return _from_records(name, document)


def _parses(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def read_lines(name: str, data: bytes, options: TextOptions, lines_before: int = 0) -> Raw:
    skipped: set[int] = set()

    def place(row: int) -> str:
        lines = (
            at for at, line in enumerate(data.split(b"\n"), 1 + lines_before) if line.strip() and at not in skipped
        )
        return f"{name}, line {next(itertools.islice(lines, row, None), '?')}"

    table = _read_uniform(data)
    if table is not None:
        return replace(typed(table, name), place=place)
    records = []
    for at, line in enumerate(data.split(b"\n"), 1 + lines_before):
        try:
            records += [json.loads(line)] if line.strip() else []
        except (ValueError, RecursionError):
            if not options.skip_bad_rows:
                raise DataError(f"{name}, line {at}: not valid JSON: {line[:80].decode(errors='replace')!r}.") from None
            skipped.add(at)
    text = ": skipped {count} line(s) that are not JSON, the first being line {line}."
    oddities = [Oddity(name, text, min(skipped), len(skipped))] if skipped else []
    return replace(_from_records(name, records), place=place, oddities=oddities)


def _read_uniform(data: bytes) -> pa.Table | None:
    """Arrow's reader, for lines whose fields keep one type. Text stays text, where Arrow would guess at dates."""
    try:
        table = arrow_json.read_json(pa.BufferReader(data))
        if any(pa.types.is_floating(field.type) for field in table.schema) and _HUGE_INTEGER.search(data):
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
    columns = [column_of(name, field, [record.get(field) for record in records]) for field in fields]
    raw = typed(pa.table(columns, fields), name, "record")
    return replace(raw, names=[None] * len(fields)) if positional else raw


def column_of(label: str, name: str, values: list[Any]) -> pa.Array:
    """Python values as one column. Numbers beside text, and integers too large for it, become text."""
    kinds = {type(value) for value in values} - {type(None)}
    try:
        if not (bool in kinds and len(kinds) > 1):
            return pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    if kinds <= {bool, int, float, str}:
        texts = [value if value is None or isinstance(value, str) else json.dumps(value) for value in values]
        return pa.array([text and text.encode(errors="replace").decode() for text in texts], pa.string())
    found = ", ".join(sorted(kind.__name__ for kind in kinds))
    raise DataError(f"{label}: {name!r} holds values that do not fit one type ({found}).")
