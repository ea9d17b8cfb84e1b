"""Delimited text as columns of text, by Arrow's reader."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from evograph.algebra.errors import DataError
from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, Flags, nulled, numbers, table_of, take, to_arrow
from evograph.engines.partition import text_bytes
from evograph.storage import diagnose
from evograph.storage.readers.layout import QUOTED, WHITESPACE, Layout, layout_of
from evograph.storage.readers.raw import FileOptions, Raw, numbered
from evograph.storage.record import Remark

_BLOCK_BYTES, _LARGEST_BLOCK = 1 << 23, 1 << 28
_SPACES = " \t\u00a0"
_IN_SPACES = np.isin(np.arange(256), list(_SPACES.encode()))
_QUOTED = b"(?P<quoted>%b)" % QUOTED.encode()
_ESCAPED, _FIELD_END = rb'(?s)(?<![^\n \t,;|])"[^"\\]*(?:\\.[^"\\]*)*"', rb"(?![^\n \t,;|])"
_ABOVE = ": {count} line(s) above the rows"
_COMMENTS = ": {count} comment(s) among the rows"
_LIKE_ROWS = ": skipped {count} comment(s) that look like rows, the first on line {line}. To keep one, quote its id."
_LONG = ": skipped {count} row(s) with too many fields, the first on line {line}."
_SHORT = ": {count} row(s) lack their last fields, the first on line {line}."


def read_delimited(name: str, data: bytes, options: FileOptions) -> Raw:
    """`data` is UTF-8, with newlines only."""
    data = with_doubled_quotes(data)
    return read_lines(name, data, layout_of(data, options), options)


def read_lines(name: str, data: bytes, layout: Layout, options: FileOptions, lines_before: int = 0) -> Raw:
    """The rows of some whole lines of a file."""
    start, above = 0, 0
    while lines_before + above < layout.skip and start < len(data):
        start, above = data.find(b"\n", start) + 1 or len(data), above + 1
    body, remarks = _without_comments(name, data[start:], layout, first_line := lines_before + above + 1)
    remarks += [Remark(name, _ABOVE, 1, above, warns=False)] if above and layout.skip > bool(layout.names) else []
    records = _records(name, _without_padding(body, layout.delimiter), layout, first_line)
    if records.is_long.any() and not options.skip_bad_rows:
        line = records.line(at := int(records.is_long.argmax()))
        text = body.split(b"\n", line - first_line + 1)[line - first_line]
        raise diagnose.long_row(name, line, text, int(records.fields[at]), layout.width)
    is_short = records.is_filled & (records.fields < layout.width) & (layout.delimiter != WHITESPACE)
    for text_, flags in ((_LONG, records.is_long), (_SHORT, is_short)):
        remarks += [Remark(name, text_, records.line(int(flags.argmax())), int(flags.sum()))] if flags.any() else []
    kept = records.is_filled & ~records.is_long
    rows = records.table if kept.all() else records.table.filter(to_arrow(kept))
    names = [field or None for field in layout.names] or [None] * layout.width

    def place(row: int) -> str:
        return f"{name}, line {records.line(int(np.flatnonzero(kept)[row]))}"

    return Raw(
        rows, rows.schema, names, name, place, str(layout), True, layout.delimiter, layout.konect, remarks=remarks
    )


def with_doubled_quotes(data: bytes) -> bytes:
    """Spark, R and MySQL escape a quote with a backslash. That reading is taken only where the usual one fails."""
    if b"\\" not in data or b'\\"' not in data:
        return data
    if b'"' not in re.sub(_QUOTED + _FIELD_END, b"", data) or b'"' in re.sub(_ESCAPED + _FIELD_END, b"", data):
        return data
    unescaped = {b"\\\\": b"\\", b'\\"': b'""'}
    return re.sub(_ESCAPED + _FIELD_END, lambda field: re.sub(rb'\\[\\"]', lambda m: unescaped[m[0]], field[0]), data)


def _outside_quotes(pattern: bytes, replacement: Callable[[re.Match[bytes]], bytes], body: bytes) -> bytes:
    if b'"' not in body:
        return re.sub(pattern, replacement, body, flags=re.MULTILINE)
    return re.sub(pattern + b"|" + _QUOTED, lambda m: m["quoted"] or replacement(m), body, flags=re.MULTILINE)


def _without_comments(name: str, body: bytes, layout: Layout, first_line: int) -> tuple[bytes, list[Remark]]:
    """Each leaves an empty line, so that the others keep their numbers."""
    places = defaultdict[bool, list[int]](list)

    def counted(comment: re.Match[bytes]) -> bytes:
        places[layout.comments.doubts(comment[0].decode())].append(comment.start())
        return b""

    pattern = layout.comments.pattern.encode()
    # A search that begins with a newline skips from line to line.
    if not ((b"#" in body or b"%" in body) and re.search(b"(?m)\n" + pattern, b"\n" + body)):
        return body, []
    rest = _outside_quotes(pattern, counted, body)
    return rest, [
        Remark(name, _LIKE_ROWS if warns else _COMMENTS, first_line + body.count(b"\n", 0, own[0]), len(own), warns)
        for warns, own in places.items()
    ]


def _without_padding(body: bytes, delimiter: str) -> bytes:
    """With one space for each run of them, where spaces are the delimiter, as in SNAP's and KONECT's files."""
    if delimiter != WHITESPACE:
        return body
    if b'"' in body:
        body = _outside_quotes(rb"[ \t]{2,}|\t", lambda _: b" ", body)
        return _outside_quotes(rb"^ | $", lambda _: b"", body)
    body = body.replace(b"\t", b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    return body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


@dataclass(frozen=True)
class _Records:
    """A row for each record of the text, the empty ones too."""

    table: pa.Table
    fields: Ints
    is_filled: Flags
    # It has a value past the table's last column.
    is_long: Flags
    first_line: int

    def line(self, record: int) -> int:
        above = self.table[:record].columns
        return self.first_line + record + sum(pc.sum(pc.count_substring(c, "\n")).as_py() or 0 for c in above)


def _records(name: str, body: bytes, layout: Layout, first_line: int) -> _Records:
    delimiter, is_quoted = layout.delimiter, b'"' in body
    spaces = [space.encode() for space in _SPACES if space != delimiter]
    try:
        tables, order = _by_width(body, delimiter, layout.usual_fields)
        chunks = (chunk for table in tables for column in table.columns for chunk in column.chunks)
        trims = any(space[-1:] in body for space in spaces) and any(map(_is_padded, chunks))
        if trims and is_quoted and any(space + b'"' in body or b'"' + space in body for space in spaces):
            body, trims = _trimmed_outside_quotes(body, delimiter, spaces), False
            tables, order = _by_width(body, delimiter, layout.usual_fields)
    except pa.ArrowInvalid as error:
        raise diagnose.open_quote(name, body, delimiter, first_line) or DataError(f"{name}: {error}") from None
    if is_quoted:
        # Arrow lets a quote that is not closed swallow the rows below it.
        lines, last = body.count(b"\n") + (not body.endswith(b"\n")), body[body.rfind(b"\n", 0, -1) + 1 :]
        is_suspect = sum(map(len, tables)) < lines or last.count(b'"') % 2
        if is_suspect and (fault := diagnose.open_quote(name, body, delimiter, first_line)):
            raise fault
    fitted, is_filled, is_long = [], [], []
    for table in tables:
        columns = list(map(_trimmed, table.columns)) if trims else table.columns
        is_filled.append(_any_value(columns, len(table)))
        is_long.append(_any_value(columns[layout.width :], len(table)))
        columns += [pa.nulls(len(table), pa.string()) for _ in range(len(columns), layout.width)]
        fitted.append(pa.table(columns[: layout.width], numbered(layout.width)))
    table = pa.concat_tables(fitted)
    if order is None:
        fields = np.broadcast_to(np.int64(tables[0].num_columns), len(is_filled[0]))
        return _Records(table, fields, is_filled[0], is_long[0], first_line)
    fields = np.repeat([each.num_columns for each in tables], list(map(len, tables)))[order]
    filled, long = np.concatenate(is_filled)[order], np.concatenate(is_long)[order]
    return _Records(table_of(take(table, order)), fields, filled, long, first_line)


def _trimmed_outside_quotes(body: bytes, delimiter: str, spaces: list[bytes]) -> bytes:
    """Spaces count only inside quotes, and Arrow sees a quote only at the very start of a field."""
    space, inner = b"(?:%b)" % b"|".join(spaces), rb"[^\n%b]" % re.escape(delimiter.encode())
    field = rb'(?<!%b)%b*("[^"]*(?:""[^"]*)*")%b*(?!%b)' % (inner, space, space, inner)
    padding = rb"(?<!%b)%b+|%b+(?!%b)" % (inner, space, space, inner)
    return re.sub(field + b"|" + padding, lambda match: match[1] or b"", body)


def _by_width(body: bytes, delimiter: str, usual: int) -> tuple[list[pa.Table], Ints | None]:
    """A table for each number of fields that records have; if there are several, also the order of their rows."""
    if not body or not usual:
        return [pa.schema([(name, pa.string()) for name in numbered(usual)]).empty_table()], None
    try:
        return [_split(body, delimiter, usual)], None
    except pa.ArrowInvalid:
        texts, places = defaultdict(list), defaultdict(list)

    def set_aside(row: Any) -> str:
        texts[row.actual_columns].append(row.text)
        places[row.actual_columns].append(row.number - 1)
        return "skip"

    tables = [_split(body, delimiter, usual, set_aside)]
    tables += [_split("\n".join([*own, ""]).encode(), delimiter, width, set_aside) for width, own in texts.items()]
    odd = np.concatenate([np.zeros(0, np.int64), *places.values()])
    return tables, np.argsort(
        np.concatenate([np.delete(np.arange(len(tables[0]) + len(odd)), odd), odd]), kind="stable"
    )


def _split(body: bytes, delimiter: str, width: int, set_aside: Callable[[Any], str] | None = None) -> pa.Table:
    """Arrow numbers the rows that it sets aside only if it reads on one thread."""
    names, block = numbered(width), min(len(body) + 1, _LARGEST_BLOCK) if set_aside else _BLOCK_BYTES
    return csv.read_csv(
        pa.BufferReader(body),
        csv.ReadOptions(column_names=names, block_size=block, use_threads=not set_aside),
        csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=b'"' in body,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True, check_utf8=False
        ),
    )


def _any_value(columns: list[Column], rows: int) -> Flags:
    if not all(column.null_count for column in columns):
        return np.ones(rows, np.bool_)
    found: Flags = np.logical_or.reduce([np.zeros(rows, np.bool_), *(numbers(c.is_valid()) for c in columns)])
    return found


def _trimmed(column: pa.ChunkedArray) -> Column:
    if not any(map(_is_padded, column.chunks)):
        return column
    text = pc.utf8_trim(column, _SPACES)
    return nulled(text, pc.equal(pc.binary_length(text), 0))


def _is_padded(text: pa.Array) -> bool:
    """Whether a value may begin or end with a space. One byte of each end is looked at."""
    if len(text) == text.null_count:
        return False
    offsets, data = text_bytes(text)
    ends = data.take(offsets[:-1], mode="clip"), data.take(offsets[1:] - 1, mode="clip")
    return any(_IN_SPACES.take(end).any() for end in ends)
