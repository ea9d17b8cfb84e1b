"""The layout of a table that people or programs wrote as text: its delimiter, title, header and comments.

The first lines tell. Splitting the text is Arrow's job, in `delimited`.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from evograph.storage.column_names import is_obvious, normalised
from evograph.storage.readers.comments import MARKED, TAG, Comments
from evograph.storage.readers.raw import FileOptions

WHITESPACE = " "
QUOTED = r'(?<![^\n \t,;|])"[^"]*(?:""[^"]*)*"'
_HEAD_BYTES, _HEAD_LINES, _TITLE_LINES = 1 << 20, 300, 20
# With fewer rows, a first column may count 1, 2, 3 by chance.
_COUNTED_ROWS = 10
_LINE = re.compile(rf"{MARKED}[^\n]*\n?|(?:{QUOTED}(?![^\n \t,;|])|[^\n])*+\n?")
_MARKED = re.compile(MARKED)
_DELIMITERS = ("\t", ";", "|", ",")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_DATE = re.compile(
    r"(\d{1,4}[-/.]W?\d{1,2}\b|\d{1,2}[- ][A-Za-z]{3,9}\.?[- ,]+\d{2}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}).*"
)
_SMALL_NUMBER = re.compile(r"[+-]?\d{0,8}([.,]\d*)?")
_GAPS = ("", "NA", "N/A", "NaN", "nan", "null", "NULL", "None", "\\N")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    comments: Comments
    # The lines before the first row: comments, a title, the header.
    skip: int
    names: Sequence[str]
    width: int
    # How many fields most lines have, which a delimiter at their end makes more than `width`.
    usual_fields: int
    konect: tuple[str, ...] | None = None

    def __str__(self) -> str:
        delimiter = {WHITESPACE: "spaces", "\t": "tabs"}.get(self.delimiter, repr(self.delimiter))
        return f"text split at {delimiter}, {'with' if self.names else 'without'} a header"


@dataclass(frozen=True)
class _Line:
    # How many lines lie before it, and before the next. A quoted value may span several.
    start: int
    end: int
    text: str
    fields: Sequence[str] = ()

    @property
    def is_marked(self) -> bool:
        return bool(_MARKED.match(self.text))

    @property
    def has_values(self) -> bool:
        return any(map(_is_value, self.fields))


def layout_of(data: bytes, options: FileOptions) -> Layout:
    """`data` is UTF-8, with newlines only."""
    lines = _first_lines(data)
    first = next((line for line in lines if not line.is_marked), None)
    stated = re.fullmatch(r'"?sep=(.)"?', first.text) if first else None
    lines = [line for line in lines if not (stated and line is first)]
    plain = [line.text for line in lines if not line.is_marked]
    marked = [line.text for line in lines if line.is_marked]
    tags = [text for text in marked if re.match(TAG, text)]
    delimiter = options.delimiter or (stated and stated[1]) or _delimiter(plain or tags or marked[-1:])
    lines = [replace(line, fields=fields) for line in lines if any(fields := _split(line.text, delimiter))]
    comments = _comments(lines, delimiter, tags)
    rows = [line for line in lines if not line.is_marked or comments.fits(line.text)]
    header = None if options.header is False else _header(lines, rows, delimiter, options)
    doubtful = set(filter(comments.doubts, tags if delimiter == WHITESPACE else marked))
    if rows and rows[0].is_marked:
        doubtful |= {text for text in tags if not re.match(comments.pattern, text)}
    if header is None:
        body = (line for line in lines if not line.is_marked or comments.fits(line.text) or line.text in doubtful)
        skip = next((line.start for line in body), max([0, *(line.end for line in lines), first.end if first else 0]))
    else:
        skip = header.end
    rows = [row for row in rows if row.start >= skip]
    usual = _usual_width([row.fields for row in rows])
    if header is None or not header.fields:
        names, width = [], max((len(row.fields) for row in rows), default=0) if delimiter == WHITESPACE else usual
    else:
        names = _names(header.fields, rows, delimiter, options)
        width = len(names)
    konect = tuple(lines[0].text[1:].lower().split()[:2]) if data.startswith(b"%") and skip and lines else None
    return Layout(delimiter, comments, skip, names, width, usual or width, konect)


def _first_lines(data: bytes) -> list[_Line]:
    """Those that are not empty. The comments at the top do not count towards their number."""
    head = data[:_HEAD_BYTES] if len(data) <= _HEAD_BYTES else data[: data.rfind(b"\n", 0, _HEAD_BYTES)]
    lines, start, left = list[_Line](), 0, _HEAD_LINES
    for match in _LINE.finditer(head.decode(errors="ignore")):
        text = match[0].removesuffix("\n")
        line = _Line(start, start := start + text.count("\n") + 1, text)
        if text.strip(' \t,;"'):
            lines.append(line)
            left -= left < _HEAD_LINES or not line.is_marked or len(lines) > 10 * _HEAD_LINES
        if not left:
            break
    return lines


def _split(line: str, delimiter: str) -> list[str]:
    text = re.sub(r"[ \t]+", " ", line.strip()) if delimiter == WHITESPACE else line
    try:
        return [field.strip() for field in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of fields; of equally common ones, the largest."""
    return max(Counter(map(len, rows)).items(), key=lambda item: (item[1], item[0]), default=(0, 0))[0]


def _delimiter(lines: list[str]) -> str:
    def fit(delimiter: str) -> tuple[bool, float, int]:
        rows = [_split(line, delimiter) for line in lines]
        width = _usual_width(rows)
        return width > 1, round(sum(len(row) == width for row in rows) / max(1, len(rows)), 1), width

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS if any(delimiter in line for line in lines)}
    best, (splits, share, width) = max(fits.items(), key=lambda item: item[1], default=(WHITESPACE, (False, 0, 0)))
    if not splits:
        return WHITESPACE
    if best == "\t":
        # Tabs mixed with spaces, or runs of tabs that line columns up.
        _, spaced_share, spaced_width = fit(WHITESPACE)
        numeric = all(_NUMBER.fullmatch(field) for line in lines[1:] or lines for field in line.split())
        never_filled = any(not any(column) for column in zip(*(_split(line, best) for line in lines), strict=False))
        if (spaced_share > share and spaced_width > 1) or (numeric and spaced_width > width):
            return WHITESPACE
        if never_filled and spaced_share == 1 and 1 < spaced_width < width:
            return WHITESPACE
    return best


def _is_value(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field) or _DATE.fullmatch(field))


def _comments(lines: Sequence[_Line], delimiter: str, tags: Sequence[str]) -> Comments:
    """The rows with no mark show what a row is like. Where there are none, those such as `#go,#rust,2` do."""
    plain, tagged = [line for line in lines if not line.is_marked], set(tags)
    marked = [line for line in lines if line.text in tagged]
    width = _usual_width([line.fields for line in plain or marked])
    rows = [line.fields for line in plain if line.has_values and len(line.fields) >= width]
    rows = rows or [line.fields for line in marked if line.has_values and len(line.fields) >= width]
    columns = enumerate(zip(*rows, strict=False))
    return Comments(delimiter, width, tuple(at for at, own in columns if 2 * sum(map(_is_value, own)) > len(own)))


def _header(lines: Sequence[_Line], rows: Sequence[_Line], delimiter: str, options: FileOptions) -> _Line | None:
    """It has no fields if it names nothing."""
    if options.header is None and delimiter != WHITESPACE and (positions := _positions(rows)):
        return positions
    width = _usual_width([row.fields for row in rows])
    top = [row for row in rows[:_TITLE_LINES] if sum(map(bool, row.fields)) >= min(2, width) or row.fields[:1] == [""]]
    top = [row for row in top if width <= 2 or sum(map(bool, row.fields)) > 1]
    titles = itertools.takewhile(
        lambda row: row.is_marked or len(row.fields) < width or not row.has_values or _names_one(row, options), top
    )
    found = [
        row
        for row in titles
        if not row.is_marked and _is_header(row, [each for each in rows if each.start > row.start], options)
    ]
    if wide := [row for row in found if len(row.fields) >= width]:
        return wide[0]
    # A header that is shorter than the rows stands right above them.
    if found and not any(row.start > found[-1].start for row in top if len(row.fields) < width and not row.has_values):
        return None if any(row.has_values and row.start < found[-1].start for row in rows) else found[-1]
    # SNAP and NumPy write the header as the last comment.
    comments = list(itertools.takewhile(lambda line: line.is_marked, lines))
    above = [line for line in comments if not rows or line.start <= rows[0].start]
    for line in [*comments[-1:], *reversed(above[-2:] if rows and rows[0].is_marked else [])]:
        # A spreadsheet heads its row numbers #.
        is_counter = line.fields[0] == "#" and len(line.fields) == width and delimiter != WHITESPACE
        line = replace(
            line, fields=["", *line.fields[1:]] if is_counter else _split(line.text.lstrip(" \t#%"), delimiter)
        )
        is_asked_for = options.header and not line.has_values and (not rows or rows[0].has_values)
        if 0 < len(line.fields) == (width or len(line.fields)) and (is_asked_for or _is_header(line, [], options)):
            return line
    wide = [row for row in top if len(row.fields) >= width]
    if options.header and wide:
        return ([row for row in top if row.start < wide[0].start and wide[0].has_values] or wide[:1])[-1]
    return None


def _positions(rows: Sequence[_Line]) -> _Line | None:
    """pandas heads columns that have no names 0, 1, 2. That is taken for a row, unless it is unlike the others."""
    first = list(rows[0].fields) if len(rows) > 1 else [""]
    counted = first[1:] if first[0] == "" else first
    if len(counted) < 2 or counted != list(map(str, range(len(counted)))):
        return None
    if first[0] == "":
        return rows[0]
    columns = zip(*(row.fields for row in rows[1:]), strict=False)
    return replace(rows[0], fields=()) if any(not any(map(_SMALL_NUMBER.fullmatch, c)) for c in columns) else None


def _known(options: FileOptions) -> set[str]:
    return {normalised(name) for name in (*options.mentioned, *(options.columns or ())) if name}


def _names_one(line: _Line, options: FileOptions) -> bool:
    """Whether it has a name that the caller uses, though it may have numbers too, as in `src,dst,2020`."""
    if options.columns is not None or _is_value(line.fields[0]):
        return False
    return any(normalised(field) in _known(options) for field in line.fields if field)


def _is_header(line: _Line, below: Sequence[_Line], options: FileOptions) -> bool:
    fields, enough = line.fields, min(2, len(line.fields))
    if line.has_values:
        return _names_one(line, options)
    if options.columns is not None:
        return sum(normalised(field) in _known(options) for field in fields) >= enough
    if _names_one(line, options) or sum(map(is_obvious, fields)) >= enough:
        return True
    if len(fields) > 1 and not fields[0] and all(fields[1:]):
        # Above an index that has no name.
        return True
    # Words above a column that holds only numbers or dates.
    columns = zip(fields, *(row.fields for row in below if len(row.fields) >= len(fields)), strict=False)
    return any(name not in _GAPS and any(own) and all(map(_is_value, filter(None, own))) for name, *own in columns)


def _names(header: Sequence[str], rows: Sequence[_Line], delimiter: str, options: FileOptions) -> list[str]:
    """A name for each column, which is empty for those that every row has beyond the header."""
    width = _usual_width([row.fields for row in rows])
    surplus = [field for row in rows if len(row.fields) == width for field in row.fields[len(header) :]]
    if not any(surplus) or any(len(row.fields) <= len(header) for row in rows):
        return list(header)
    if width == len(header) + 1:
        # R's `write.table` puts a name before each row, and nothing above those.
        first = [row.fields[0] for row in rows]
        are_distinct, are_numbers = len(set(first)) == len(rows), all(map(str.isdecimal, first))
        counts = first in ([str(start + at) for at in range(len(rows))] for start in (0, 1))
        are_quoted = rows[0].text.startswith('"') and are_distinct and (are_numbers or len(rows) > 1)
        if are_quoted or (counts and len(rows) >= _COUNTED_ROWS):
            return ["", *header]
        # Or else a comma that lacks its quotes has cut a value in two. Where either may be, the rows are too long.
        may_be_cut = delimiter == "," and not all("." in field and _is_value(field) for field in surplus)
        if (are_distinct or may_be_cut) and len(options.columns or ()) != width:
            return list(header)
    return [*header, *[""] * (width - len(header))]
