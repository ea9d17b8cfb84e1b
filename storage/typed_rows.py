"""Running a row reader over a source: its bad rows are refused or skipped, and the extent of the rest is found."""

from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.errors import DataError, warn
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, value_range
from evograph.engines.base import Engine, Table
from evograph.engines.partition import slices
from evograph.physical_ops.names import same
from evograph.storage.formats.raw import ROW, Raw
from evograph.storage.reading import BAD, OPEN_END, OPEN_START, Part, RowReader
from evograph.storage.stores import Recipe, Site, given

_LOCATING_ROWS = 1 << 18


@dataclass(frozen=True)
class TypedRows:
    recipe: Recipe
    # The earliest instant, the latest at which something begins, and the latest end; None if there is none.
    first: int | None
    last_start: int | None
    last_end: int | None
    has_open_bounds: bool
    instantaneous: int


def typed_rows(site: Site, part: Part, reader: RowReader, *, skip_bad_rows: bool) -> TypedRows:
    raw = part.raw
    rows = raw.numbered_rows if "action" in part.roles else raw.rows
    marked = site.mapped(given(rows), reader)
    batches = site.gather(marked, _extent)
    bad = sum(batch["bad"] for batch in batches)
    if bad:
        fault = _locate(site, raw, reader)
        if not skip_bad_rows:
            raise DataError(f"{fault}. {bad:,} row(s) cannot be read; on_error='skip' leaves them out.")
        warn(f"Skipped {bad:,} bad row(s). The first is {fault}.")

    def known(name: str) -> list[int]:
        return [batch[name] for batch in batches if batch["has_" + name]]

    def usable(engine: Engine, table: Table) -> Table:
        kept = same(name for name in table.schema.names if name != BAD)
        good = engine.map(_usable, table) if bad else engine.project(table, kept)
        return engine.sized(good, sum(batch["rows"] for batch in batches))

    return TypedRows(
        site.then(marked, usable),
        min(known("first"), default=None),
        max(known("last_start"), default=None),
        max(known("last_end"), default=None),
        any(batch["open"] for batch in batches),
        sum(batch["instantaneous"] for batch in batches),
    )


def _usable(table: pa.Table) -> pa.Table:
    bad = table[BAD]
    return table.drop_columns([BAD]).filter(pc.invert(bad))


def _extent(table: pa.Table) -> pa.Table:
    bad = pc.sum(table[BAD]).as_py() or 0
    table = _usable(table) if bad else table
    start, end = (
        next((numbers(table[n]) for n in names if n in table.column_names), None)
        for names in (("time", "start"), ("end",))
    )
    (starts, first_start, last_start), (ends, first_end, last_end) = _closed(start), _closed(end)
    firsts = [first for count, first in ((starts, first_start), (ends, first_end - 1)) if count]
    row = {
        "bad": bad,
        "rows": table.num_rows,
        "open": "time" not in table.column_names and min(starts, ends) < table.num_rows,
        "instantaneous": 0 if start is None or end is None else int((start == end).sum()),
    }
    found = {"first": min(firsts, default=0), "last_start": last_start, "last_end": last_end}
    present = {"has_first": bool(firsts), "has_last_start": starts > 0, "has_last_end": ends > 0}
    return pa.Table.from_pylist([{**row, **found, **present}])


def _closed(instants: Ints | None) -> tuple[int, int, int]:
    """How many bounds are not left open, and the earliest and the latest of those."""
    if instants is None or not len(instants):
        return 0, 0, 0
    low, high = value_range(instants)
    if low > OPEN_START and high < OPEN_END:
        return len(instants), low, high
    return _closed(instants[(instants > OPEN_START) & (instants < OPEN_END)])


def _locate(site: Site, raw: Raw, reader: RowReader) -> str:
    if raw.session is not None:
        first = min(site.gather(given(raw.numbered_rows), partial(_first_fault, reader)), key=lambda row: row[ROW])
        return f"{raw.place(first[ROW])}: {first['fault']}"
    offset = 0
    for piece in slices(raw.rows, _LOCATING_ROWS):
        if fault := reader.first_fault(piece):
            return f"{raw.place(offset + fault[0])}: {fault[1]}"
        offset += piece.num_rows
    raise AssertionError("A row was marked bad and has no fault.")


def _first_fault(reader: RowReader, table: pa.Table) -> pa.Table:
    table = table.sort_by(ROW)
    found = [{ROW: table[ROW][row].as_py(), "fault": text} for row, text in filter(None, [reader.first_fault(table)])]
    return pa.Table.from_pylist(found, pa.schema([(ROW, pa.int64()), ("fault", pa.string())]))
