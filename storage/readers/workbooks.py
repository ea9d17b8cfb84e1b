"""A sheet of an xlsx workbook, by the library openpyxl. It means what its cells would as CSV, at full precision."""

import csv
import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from evograph.algebra.errors import DataError, QueryError, unknown
from evograph.storage import diagnose
from evograph.storage.readers.delimited import read_lines
from evograph.storage.readers.layout import layout_of
from evograph.storage.readers.raw import RELATION_NAMES, FileOptions, Raw, passed_over
from evograph.storage.record import Remark

# Past this, a workbook's numbers have lost their last digits.
_EXACT = 10**15
_UNSAVED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(name: str, data: bytes, options: FileOptions, relation: str) -> Raw:
    openpyxl = diagnose.imported("openpyxl", f"the workbook {name}", "excel")
    with diagnose.reading(name, "is no xlsx workbook", "Save it as xlsx or CSV."), warnings.catch_warnings():
        # Of styles and other features that it does not know.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
            for sheet in book.worksheets:
                # Some programs state a size that leaves rows out.
                sheet.reset_dimensions()
            sheet, remarks = _chosen(name, book.worksheets, options.sheet, relation)
            columns = list(map(_spelled, itertools.zip_longest(*sheet.values)))
        remarks += _unsaved_formulas(name, data)
    # In quotes, no cell is taken for a comment.
    csv.writer(text := io.StringIO(), lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(
        zip(*columns, strict=True)
    )
    lines, options = text.getvalue().encode(), replace(options, delimiter=",")
    raw = read_lines(name, lines, layout_of(lines, options), options)
    return replace(raw, format=f"the sheet {sheet.title!r} of a workbook", remarks=[*remarks, *raw.remarks])


def _chosen(name: str, sheets: Sequence[Any], wanted: str | int | None, relation: str) -> tuple[Any, list[Remark]]:
    """The sheet that is asked for, or named for the relation, or the only one that shows anything."""
    titles = [sheet.title for sheet in sheets]
    if isinstance(wanted, str) and wanted not in titles:
        raise unknown("sheet", wanted, titles)
    if isinstance(wanted, int) and not 0 <= wanted < len(titles):
        raise QueryError(f"sheet={wanted}, but {name} has {len(titles)} sheet(s), numbered from 0.")
    if wanted is not None:
        return sheets[titles.index(wanted) if isinstance(wanted, str) else wanted], []
    filled = [sheet for sheet in sheets if any(cell is not None for row in sheet.values for cell in row)] or sheets[:1]
    shown = [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled
    named = [sheet for sheet in shown if sheet.title.lower() in RELATION_NAMES[relation]] or shown
    if len(named) > 1:
        advice = "say which with sheet=" if relation == "edges" else "name one 'vertices'"
        raise DataError(f"{name} has the sheets {', '.join(repr(sheet.title) for sheet in named)}; {advice}.")
    others = [sheet.title for sheet in filled if sheet is not named[0]]
    return named[0], passed_over(name, "sheet", others, relation, "Choose with sheet=.")


def _unsaved_formulas(name: str, data: bytes) -> list[Remark]:
    """A program other than a spreadsheet saves them without their values, and openpyxl then sees empty cells."""
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        count = sum(len(_UNSAVED.findall(book.read(part))) for part in book.namelist() if "/worksheets/" in part)
    text = ": {count} formula(s) have no saved value, and were left empty. Save it once from a spreadsheet."
    return [Remark(name, text, count=count)] if count else []


def _spelled(cells: Sequence[Any]) -> list[Any]:
    """A workbook keeps a date as its midnight, and an integer as a float."""
    are_dates = all(cell.time() == dt.time() for cell in cells if isinstance(cell, dt.datetime))

    def spelled(cell: Any) -> Any:
        if isinstance(cell, dt.datetime) and are_dates:
            return cell.date()
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT:
            return int(cell)
        return cell.strip().replace("\r\n", "\n").replace("\r", "\n") if isinstance(cell, str) else cell

    return list(map(spelled, cells))
