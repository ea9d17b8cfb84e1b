"""Finding the delimiter and the header of a text file from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from evograph.storage.column_names import is_obvious, normalised
from evograph.storage.formats.raw import TextOptions

WHITESPACE = " "
# A spreadsheet's error in the first cell does not make a row a comment.
CELL_ERROR = r"#(?:N/A|(?:DIV/0|NULL|NUM|REF|SPILL|VALUE)!|NAME\?)"
COMMENT = re.compile(rf"\s*(?!{CELL_ERROR})[#%]")
_DELIMITERS = ("\t", ";", "|", ",")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_DATE = re.compile(r"(\d{1,4}[-/.]\d{1,2}\b|\d{1,2}[- ][A-Za-z]{3,9}\.?[- ,]+\d{2}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}).*")
_SMALL_NUMBER = re.compile(r"[+-]?\d{0,8}([.,]\d*)?")
_TITLE_LINES = 20


@dataclass(frozen=True)
class Shape:
    delimiter: str
    # The lines before the first row: comments, a title, the header.
    skip: int
    names: list[str] | None
    width: int
    konect: tuple[str, ...] | None = None
    # What to warn of, after the file's name.
    doubt: str | None = None

    def __str__(self) -> str:
        delimiter = {WHITESPACE: "spaces", "\t": "tabs"}.get(self.delimiter, repr(self.delimiter))
        return f"text split at {delimiter}, {'with' if self.names else 'without'} a header"


def split(line: str, delimiter: str) -> list[str]:
    text = re.sub(r"[ \t]+", " ", line.strip()) if delimiter == WHITESPACE else line
    try:
        return [field.strip() for field in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def sniff(lines: Sequence[str], options: TextOptions) -> Shape:
    is_konect = bool(lines) and lines[0].startswith("%")
    return replace(_layout(lines, options), konect=tuple(lines[0][1:].lower().split()[:2]) if is_konect else None)


def _layout(lines: Sequence[str], options: TextOptions) -> Shape:
    content = [(at, line) for at, line in enumerate(lines) if line.strip(' \t,;"') and not COMMENT.match(line)]
    stated = re.fullmatch(r"sep=(.)", content[0][1].strip('"')) if content else None
    content = content[1:] if stated else content
    comments = [line for line in lines[: content[0][0] if content else None] if COMMENT.match(line)]
    delimiter = (
        options.delimiter or (stated and stated[1]) or _delimiter([line for _, line in content] or comments[-1:])
    )
    rows = [(at, fields) for at, line in content if any(fields := split(line, delimiter))]
    width = _usual_width([fields for _, fields in rows])
    if options.header is None and (counted := _under_positions(rows, delimiter)):
        return counted
    if options.header is not False:
        for place, (at, fields) in enumerate(rows[:_TITLE_LINES]):
            filled = sum(map(bool, fields))
            if (
                (filled >= min(2, width) or (width == 2 and not fields[0]))
                and (len(fields) >= width or not place)
                and _is_header(fields, rows[place + 1 :], options)
            ):
                if len(fields) >= width or not any(_is_header(f, [], options) for _, f in rows[1:_TITLE_LINES]):
                    shape = Shape(delimiter, at + 1, fields, len(fields))
                    return _with_row_names(shape, [row for _, row in rows[place + 1 :]], lines[at + 1 : at + 2])
            elif any(map(_is_value, fields)) and len(fields) >= width and filled > 1:
                break
        # SNAP and NumPy write the header as the last comment.
        fields = split(comments[-1].lstrip(" \t#%"), delimiter) if comments else []
        if fields and len(fields) == (width or len(fields)) and _is_header(fields, [], options):
            return Shape(delimiter, rows[0][0] if rows else len(lines), fields, len(fields))
    widest = max((len(fields) for _, fields in rows), default=0) if delimiter == WHITESPACE else width
    return Shape(delimiter, rows[0][0] if rows else len(lines), None, widest)


def _under_positions(rows: list[tuple[int, list[str]]], delimiter: str) -> Shape | None:
    """pandas heads columns that have no names 0, 1, 2. That is taken for a row, unless it is unlike the others."""
    if len(rows) < 2 or delimiter == WHITESPACE:
        return None
    (at, first), below = rows[0], [row for _, row in rows[1:]]
    counted = first[1:] if first[0] == "" else first
    if len(counted) < 2 or counted != list(map(str, range(len(counted)))):
        return None
    if first[0] == "":
        return Shape(delimiter, at + 1, first, len(first))
    if not any(all(not _SMALL_NUMBER.fullmatch(v) for v in column) for column in zip(*below, strict=False)):
        return None
    doubt = ", line {line}: 0, 1 and so on were taken for a header, as pandas writes it. header=False keeps that row."
    return Shape(delimiter, at + 1, None, len(first), doubt=doubt)


def _with_row_names(shape: Shape, rows: list[list[str]], next_line: Sequence[str]) -> Shape:
    """R's `write.table` puts a name before each row, and nothing above those."""
    first = [row[0] for row in rows]
    if {len(row) for row in rows} != {shape.width + 1} or len(set(first)) < len(rows) or not any(r[-1] for r in rows):
        return shape
    is_quoted, is_numbered = "".join(next_line).startswith('"'), all(map(str.isdecimal, first))
    counts = is_numbered and len(rows) > 2 and first[0] in "01" and int(first[-1]) - int(first[0]) == len(rows) - 1
    if not (counts or (is_quoted and (is_numbered or len(rows) > 1))):
        return shape
    doubt = ": each row has a field more than the header, so the first was taken for the row's name, as R writes it."
    names = ["", *(shape.names or ())]
    return replace(shape, names=names, width=len(names), doubt=None if is_quoted and is_numbered else doubt)


def _usual_width(rows: list[list[str]]) -> int:
    """The commonest number of fields; of equally common ones, the largest."""
    return max(Counter(map(len, rows)).items(), key=lambda item: (item[1], item[0]), default=(0, 0))[0]


def _delimiter(lines: list[str]) -> str:
    def fit(delimiter: str) -> tuple[bool, float, int]:
        rows = [split(line, delimiter) for line in lines]
        width = _usual_width(rows)
        return width > 1, round(sum(len(row) == width for row in rows) / max(1, len(rows)), 1), width

    best = max(_DELIMITERS, key=fit)
    splits, share, width = fit(best)
    if not splits:
        return WHITESPACE
    if best == "\t":
        # Tabs mixed with spaces, or runs of tabs that line columns up.
        _, spaced_share, spaced_width = fit(WHITESPACE)
        numeric = all(_NUMBER.fullmatch(field) for line in lines[1:] or lines for field in line.split())
        never_filled = any(not any(column) for column in zip(*(split(line, best) for line in lines), strict=False))
        if (spaced_share > share and spaced_width > 1) or (numeric and spaced_width > width):
            return WHITESPACE
        if never_filled and spaced_share == 1 and 1 < spaced_width < width:
            return WHITESPACE
    return best


def _is_value(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field) or _DATE.fullmatch(field))


def _is_header(fields: list[str], below: list[tuple[int, list[str]]], options: TextOptions) -> bool:
    if options.header:
        return True
    known = {normalised(name) for name in (*options.mentioned, *(options.columns or ())) if name}
    if any(map(_is_value, fields)):
        return options.columns is None and any(normalised(f) in known for f in fields if f) and not _is_value(fields[0])
    if options.columns is not None:
        return sum(normalised(field) in known for field in fields) >= min(2, len(fields))
    if any(normalised(field) in known for field in fields if field) or sum(map(is_obvious, fields)) >= min(
        2, len(fields)
    ):
        return True
    if len(fields) > 1 and not fields[0] and all(fields[1:]):
        # Above an index that has no name.
        return True
    # Words above a column that holds only numbers or dates.
    columns = zip(fields, *(row for _, row in below if len(row) >= len(fields)), strict=False)
    return any(name and any(values) and all(_is_value(v) for v in values if v) for name, *values in columns)
