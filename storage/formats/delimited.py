"""Delimited text to columns of text. Only a file that is irregular and has quotes needs Python's csv."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from evograph.algebra.errors import DataError
from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, nulled, numbers, to_arrow
from evograph.engines.partition import text_bytes
from evograph.storage.formats.raw import Oddity, Raw, TextOptions, numbered
from evograph.storage.formats.sniff import CELL_ERROR, WHITESPACE, Shape, sniff

_SNIFFED_BYTES, _SNIFFED_LINES = 1 << 20, 300
_BLOCK_BYTES = 1 << 23
_SPACES = " \t\u00a0"
_IN_SPACES = np.isin(np.arange(256), list(_SPACES.encode()))
_QUOTED = rb'(?P<quoted>(?<![^\n \t,;|])"[^"]*(?:""[^"]*)*")'
_ESCAPED, _FIELD_END = rb'(?s)(?<![^\n \t,;|])"[^"\\]*(?:\\.[^"\\]*)*"', rb"(?![^\n \t,;|])"


def read_delimited(name: str, data: bytes, options: TextOptions) -> Raw:
    """`data` is UTF-8, with newlines only."""
    shape = shape_of(data := _with_doubled_quotes(data), options)
    return read_body(name, after_header(data, shape), shape, options)


def shape_of(data: bytes, options: TextOptions) -> Shape:
    head = data[:_SNIFFED_BYTES].decode(errors="ignore").split("\n")
    head = head if len(data) <= _SNIFFED_BYTES else head[:-1] or head
    return sniff(head[: _SNIFFED_LINES + _leading_comments(head)], options)


def after_header(data: bytes, shape: Shape) -> bytes:
    start = 0
    for _ in range(shape.skip):
        start = data.find(b"\n", start) + 1 or len(data)
    return data[start:] if start else data


def read_body(name: str, body: bytes, shape: Shape, options: TextOptions, text_ids: bool | None = None) -> Raw:
    """The lines that follow `shape.skip` others. Where they are not the whole file, `text_ids` is given for that."""
    body = _without_comments(_with_doubled_quotes(body), shape, text_ids)
    if shape.delimiter == WHITESPACE:
        body = _single_spaced(body)
    table = _read_regular(body, shape)
    table, oddities = _read_irregular(name, body, shape, options) if table is None else (table, [])
    names: list[str | None] = [field or None for field in shape.names] if shape.names else [None] * shape.width
    place = partial(_place, name, body, shape)
    if shape.doubt:
        oddities = [Oddity(name, shape.doubt, shape.skip), *oddities]
    return Raw(
        table, table.schema, names, name, place, str(shape), True, shape.delimiter, shape.konect, oddities=oddities
    )


def has_text_ids(body: bytes) -> bool:
    return bool(re.search(rb'^[ \t]*"?[^\d\s#%+"-]', body, re.MULTILINE))


def _with_doubled_quotes(data: bytes) -> bytes:
    """Spark, R and MySQL escape a quote with a backslash. That reading is taken only where the usual one fails."""
    if b'"' not in data or b'\\"' not in data:
        return data
    if b'"' not in re.sub(_QUOTED + _FIELD_END, b"", data) or b'"' in re.sub(_ESCAPED + _FIELD_END, b"", data):
        return data
    unescaped = {b"\\\\": b"\\", b'\\"': b'""'}
    return re.sub(_ESCAPED + _FIELD_END, lambda field: re.sub(rb'\\[\\"]', lambda m: unescaped[m[0]], field[0]), data)


def _leading_comments(lines: list[str]) -> int:
    return sum(1 for _ in itertools.takewhile(lambda line: line[:1] in "#%", lines))


def _outside_quotes(pattern: bytes, replacement: bytes, body: bytes) -> bytes:
    if b'"' not in body:
        return re.sub(pattern, replacement, body, flags=re.MULTILINE)
    return re.sub(pattern + b"|" + _QUOTED, lambda match: match["quoted"] or replacement, body, flags=re.MULTILINE)


def _without_comments(body: bytes, shape: Shape, text_ids: bool | None) -> bytes:
    """Blank out comments, keeping the line numbers. `#topic,a,1` is a row, unless the other ids are numbers."""
    if b"#" not in body and b"%" not in body:
        return body
    delimiter = rb"[ \t]" if shape.delimiter == WHITESPACE else re.escape(shape.delimiter.encode())
    numeric = not (has_text_ids(body) if text_ids is None else text_ids)
    looks_like_row = rb"(?![^\s#%%](?:[^\n]*?%b){%d})" % (delimiter, max(1, shape.width - 1))
    mark = rb"^[ \t]*(?!%b)[#%%]" % CELL_ERROR.encode()
    return _outside_quotes(mark + (b"" if numeric else looks_like_row) + rb"[^\n]*", b"", body)


def _single_spaced(body: bytes) -> bytes:
    if b'"' in body:
        return _outside_quotes(rb"^[ \t]+|[ \t]+$", b"", _outside_quotes(rb"[ \t]{2,}|\t", b" ", body))
    body = body.replace(b"\t", b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    return body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _read_regular(body: bytes, shape: Shape) -> pa.Table | None:
    """None if some row has another number of fields, or quotes that Arrow would pass over in silence."""
    names, quoted = numbered(shape.width), b'"' in body
    if not names or not body or body.isspace():
        return pa.schema([(name, pa.string()) for name in names]).empty_table()
    if quoted and (
        body.count(b'"') % 2 or (shape.delimiter != WHITESPACE and shape.delimiter.encode() + b' "' in body)
    ):
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
            arrow_csv.ParseOptions(delimiter=shape.delimiter, newlines_in_values=quoted),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if any(space.encode()[-1:] in body for space in _SPACES if space != shape.delimiter):
        if quoted and re.search(
            rb'(?:^|%b)"[ \t]|[ \t]"(?:$|%b)' % ((re.escape(shape.delimiter.encode()),) * 2), body, re.M
        ):
            return None
        table = pa.table([_trimmed(c) if any(map(_is_padded, c.chunks)) else c for c in table.columns], names)
    if all(column.null_count for column in table.columns):
        filled = table[0].is_valid()
        for column in table.columns[1:]:
            filled = pc.or_(filled, column.is_valid())
        table = table.filter(filled)
    return table


def _is_padded(text: pa.Array) -> bool:
    """Whether a value may begin or end with a space. One byte of each end is looked at."""
    if len(text) == text.null_count:
        return False
    offsets, data = text_bytes(text)
    ends = data.take(offsets[:-1], mode="clip"), data.take(offsets[1:] - 1, mode="clip")
    return any(_IN_SPACES.take(end).any() for end in ends)


def _trimmed(column: Column) -> Column:
    text = pc.utf8_trim(column, _SPACES)
    return nulled(text, pc.equal(pc.binary_length(text), 0))


def _records(name: str, body: bytes, shape: Shape) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the line on which it begins. Spaces count only inside quotes."""
    text, delimiter = body.decode(), re.escape(shape.delimiter)
    spaces = f"(?:(?!{delimiter})[{_SPACES}])"
    quoted = rf'(?<![^\n{delimiter}]){spaces}*("[^"]*(?:""[^"]*)*"){spaces}*(?![^\n{delimiter}])'
    edges = rf"(?<![^\n{delimiter}]){spaces}+|{spaces}+(?![^\n{delimiter}])"
    text = re.sub(f"{quoted}|{edges}", lambda match: match[1] or "", text)
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    reader, line = csv.reader(io.StringIO(text, newline="\n"), delimiter=shape.delimiter, strict=True), 1
    try:
        for fields in reader:
            if any(fields):
                yield shape.skip + line, fields
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{name}, line {shape.skip + line}: a quote is not closed where it should be ({error})."
        ) from None


def _fields(name: str, body: bytes, shape: Shape) -> tuple[Ints, Ints, pa.Array]:
    """Each row's line, and its offsets into all the fields. Empty fields are NULL."""
    if b'"' in body:
        records = list(_records(name, body, shape))
        rows = pa.array(
            [[field or None for field in fields] for _, fields in records], pa.large_list(pa.large_string())
        )
        return np.array([line for line, _ in records], np.int64), numbers(rows.offsets), rows.values
    lines = pc.split_pattern(pa.array([body], pa.large_binary()).view(pa.large_string()), "\n").values
    rows = pc.split_pattern(lines, shape.delimiter)
    return np.arange(len(rows)) + shape.skip + 1, numbers(rows.offsets), _trimmed(rows.values)


def _read_irregular(name: str, body: bytes, shape: Shape, options: TextOptions) -> tuple[pa.Table, list[Oddity]]:
    """Arrow refused `body` as a whole. Only the blocks that hold an odd row take the slower way."""
    tables, long, short = [], [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for block in _blocks(body):
        table = _read_regular(block, shape) if len(block) < len(body) else None
        if table is None:
            table, too_long, too_short = _read_padded(name, block, shape, options)
            long.append(too_long)
            short.append(too_short)
        tables.append(table)
        shape = replace(shape, skip=shape.skip + block.count(b"\n"))
    found = {": skipped {count} row(s) with too many fields, the first on line {line}.": np.concatenate(long)}
    if shape.delimiter != WHITESPACE:
        found[": {count} row(s) lack their last fields, the first on line {line}."] = np.concatenate(short)
    oddities = [Oddity(name, text, int(lines[0]), len(lines)) for text, lines in found.items() if len(lines)]
    return pa.concat_tables(tables), oddities


def _blocks(body: bytes) -> Iterator[bytes]:
    """Whole lines. A text with quotes stays in one piece, since a newline there may not end a row."""
    start, size = 0, len(body) if b'"' in body else _BLOCK_BYTES
    while start < len(body):
        end = body.find(b"\n", start + size) + 1 or len(body)
        yield body[start:end]
        start = end


def _read_padded(name: str, body: bytes, shape: Shape, options: TextOptions) -> tuple[pa.Table, Ints, Ints]:
    """The rows, with the lines of those skipped as too long and of those filled up with NULL."""
    lines, offsets, fields = _fields(name, body, shape)
    first, widths = offsets[:-1], np.diff(offsets)
    # Each row's width without the empty fields at its end.
    used = np.maximum.reduceat(numbers(fields.is_valid()) * np.arange(1, len(fields) + 1), first) - first
    long, kept = np.flatnonzero(used > shape.width), np.flatnonzero((used > 0) & (used <= shape.width))
    if len(long) and not options.skip_bad_rows:
        shown = [field or "" for field in fields.slice(first[long[0]], widths[long[0]]).to_pylist()]
        raise DataError(
            f"{name}, line {lines[long[0]]}: {len(shown)} fields where {shape.width} are expected: "
            f"{shape.delimiter.join(shown)[:80]!r}. Quote the value, set delimiter=, or use on_error='skip'."
        )
    first, widths = first[kept], widths[kept]
    columns = [fields.take(to_arrow(first + at, widths > at)).cast(pa.string()) for at in range(shape.width)]
    return pa.table(columns, numbered(shape.width)), lines[long], lines[kept[widths < shape.width]]


def _place(name: str, body: bytes, shape: Shape, row: int) -> str:
    kept = (line for line, fields in _records(name, body, shape) if not any(fields[shape.width :]))
    return f"{name}, line {next(itertools.islice(kept, row, None), '?')}"
