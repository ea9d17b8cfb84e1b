"""Running a row reader over a source: its bad rows are refused or skipped, and the extent of the rest is found."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.errors import DataError
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, one_row, value_range
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine
from evograph.engines.partition import slices
from evograph.physical_ops.names import same
from evograph.storage.columns import lookalikes
from evograph.storage.columns.rows import BAD, Part, RowReader
from evograph.storage.columns.stamps import OPEN_END, OPEN_START, only_times
from evograph.storage.columns.survey import Survey
from evograph.storage.readers.raw import ROW, Raw
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, LazyTable, given

_LOCATING_ROWS = 1 << 18


@dataclass(frozen=True)
class TypedRows:
    lazy: LazyTable
    # Of the bounds that are not open; None if there is none. An event's time is its start.
    first_start: int | None
    last_start: int | None
    first_end: int | None
    last_end: int | None
    # Rows that are "open", "unstarted", "instantaneous", "never" alive or "swapped"; the "open_starts" and the
    # "open_ends"; and the facts of `lookalikes`.
    counts: Mapping[str, int]


@dataclass(frozen=True)
class Checks:
    """What to look for beside the extent."""

    skips_bad_rows: bool
    are_epochs: bool
    counts_swaps: bool


def typed_rows(
    context: EngineContext, part: Part, reader: RowReader, survey: Survey, checks: Checks, record: Record
) -> TypedRows:
    if survey.batches is not None and isinstance(context.engine, LocalEngine):
        marked = given(context.engine.concat(context.engine.each(lambda batch: reader(*batch), survey.batches)))
    else:
        marked = context.mapped(given(survey.rows), reader)
    batches, counts = context.gather(marked, partial(_extent, reader, checks)), Counter[str]()
    for batch in batches:
        counts.update(batch)
    if bad := counts["bad"]:
        fault = _locate(context, part.raw, reader)
        if not checks.skips_bad_rows:
            raise DataError(f"{fault}. {bad:,} row(s) cannot be read; on_error='skip' leaves them out.")
        record.doubt("left out", f"Skipped {bad:,} bad row(s). The first is {fault}.")

    def usable(engine: Engine, table: Table) -> Table:
        kept = same(name for name in table.schema.names if name != BAD)
        good = engine.map(_usable, table) if bad else engine.project(table, kept)
        return engine.sized(good, counts["rows"])

    extent = (
        pick((batch[f"{which}_{side}"] for batch in batches if batch[f"{side}s"]), default=None)
        for side in ("start", "end")
        for pick, which in ((min, "first"), (max, "last"))
    )
    return TypedRows(context.then(marked, usable), next(extent), next(extent), next(extent), next(extent), counts)


def _usable(table: pa.Table) -> pa.Table:
    bad = table[BAD]
    return table.drop_columns([BAD]).filter(pc.invert(bad))


def _extent(reader: RowReader, checks: Checks, table: pa.Table) -> pa.Table:
    bad = pc.sum(table[BAD]).as_py() or 0
    table, row = _usable(table) if bad else table, {"bad": bad, "never": 0, "instantaneous": 0}
    if "time" in table.column_names:
        start, end = numbers(table["time"]), np.zeros(0, np.int64)
    else:
        start, end = (_bounds(table, *side) for side in (("start", OPEN_START), ("end", OPEN_END)))
        if (is_never := (start == OPEN_END) | (end == OPEN_START)).any():
            start, end = start[~is_never], end[~is_never]
        row |= {"never": is_never.sum(), "instantaneous": (start == end).sum()}
        row["open"] = np.count_nonzero((start == OPEN_START) | (end == OPEN_END))
        row["open_starts"], row["open_ends"] = np.count_nonzero(start == OPEN_START), np.count_nonzero(end == OPEN_END)
        row["unstarted"] = np.count_nonzero((start == OPEN_START) & (end != OPEN_END))
        start, end = only_times(start), only_times(end)
    for side, instants in (("start", start), ("end", end)):
        first, last = value_range(instants) if len(instants) else (0, 0)
        row |= {f"{side}s": len(instants), f"first_{side}": first, f"last_{side}": last}
    if reader.times.resolution is not None:
        row |= lookalikes.count(reader.times, checks.are_epochs, start if len(start) else end)
    if checks.counts_swaps:
        row["swapped"] = pc.sum(pc.greater(table["src"], table["dst"])).as_py() or 0
    return one_row({name: int(value) for name, value in {**row, "rows": table.num_rows}.items()})


def _bounds(table: pa.Table, name: str, default: int) -> Ints:
    return numbers(table[name]) if name in table.column_names else np.full(table.num_rows, default)


def _locate(context: EngineContext, raw: Raw, reader: RowReader) -> str:
    if raw.session is not None:
        first = min(context.gather(given(raw.numbered_rows), partial(_first_fault, reader)), key=lambda row: row[ROW])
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
