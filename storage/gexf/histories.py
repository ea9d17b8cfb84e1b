"""From elements to rows: each element's life, cut wherever one of its values changes."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, table_of, take
from evograph.physical_ops.kernels.overlay import overlay
from evograph.physical_ops.kernels.periods import coalesce, periods
from evograph.physical_ops.names import T0, T1
from evograph.storage.columns.stamps import OPEN_END, OPEN_START, is_time
from evograph.storage.gexf import overlaps
from evograph.storage.gexf.bounds import Timeline
from evograph.storage.gexf.document import Document
from evograph.storage.gexf.properties import Property
from evograph.storage.record import Record

OWNER = "owner"


def stated_spells(spells: pa.Table) -> pa.Table:
    """Where an element has spells, the bounds in its own tag do not count."""
    owner, is_in_tag = numbers(spells[OWNER]), numbers(spells["is_in_tag"])
    return spells.filter(~(is_in_tag & np.isin(owner, owner[~is_in_tag])))


def lives(spells: pa.Table, timeless: Ints, timeline: Timeline) -> pa.Table:
    """A row for each spell and each timeless element, with its ticks and which of them the file states."""
    start = np.append(numbers(spells["start"]), np.full(len(timeless), OPEN_START))
    end = np.append(numbers(spells["end"]), np.full(len(timeless), OPEN_END))
    owner, (first, stop) = np.append(numbers(spells[OWNER]), timeless), timeline.ticks(start, end)
    return table_of({OWNER: owner, T0: first, T1: stop, "begins": is_time(start), "ends": is_time(end)})


def within_open_bounds(edges: pa.Table, ends: Sequence[Ints], vertices: pa.Table) -> pa.Table:
    """An edge with an open bound lives while its ends do, which loses nothing that the file states.

    One that would lose a stated bound, or its whole life, stays as it is: it is cut and counted with the others.
    `ends` are those of each element, as the numbers that `vertices` has in `id`.
    """
    begins, stops, (start, end) = numbers(edges["begins"]), numbers(edges["ends"]), periods(edges)
    if not len(rows := np.flatnonzero(~(begins & stops))):
        return edges
    owner, alive = numbers(edges[OWNER])[rows], coalesce(["id"], vertices)
    cut = table_of({"row": rows, "src": ends[0][owner], "dst": ends[1][owner], T0: start[rows], T1: end[rows]})
    for key in ("src", "dst"):
        cut = overlay([key], ["id"], "inner", cut, alive)
    rows, (opens, closes) = numbers(cut["row"]), periods(cut)
    is_whole = np.zeros(edges.num_rows, np.bool_)
    is_whole[rows[(~begins[rows] | (opens == start[rows])) & (~stops[rows] | (closes == end[rows]))]] = True
    pieces = table_of({**take(edges, rows), T0: opens, T1: closes})
    return pa.concat_tables([edges.filter(~is_whole), pieces.filter(is_whole[rows])])


def with_values(
    document: Document, alive: pa.Table, properties: Sequence[Property], timeline: Timeline, record: Record
) -> tuple[pa.Table, list[Ints]]:
    """Rows with an owner and a period, and each property's code in each."""
    rows = coalesce([OWNER], alive.select([OWNER, T0, T1]))
    changing = {}
    for at, each in enumerate(properties):
        if _changes(each.stated):
            changing[at] = _pieces(document, each, f"p{at}", timeline, record)
            rows = overlay([OWNER], [OWNER], "left", rows, changing[at])
    owner, found = numbers(rows[OWNER]), []
    for at, each in enumerate(properties):
        if at in changing:
            used = numbers(rows[f"p{at}"], null=-1)
            offered = numbers(changing[at][f"p{at}"])
            unused = offered[~np.isin(offered, used)]
            is_timed = is_time(numbers(each.stated["start"])) | is_time(numbers(each.stated["end"]))
            _doubt(document, each, unused[is_timed[unused]], "lie outside their elements' lives", record)
            found.append(np.where(used < 0, each.otherwise[owner], each.codes[used]))
        else:
            codes = each.otherwise.copy()
            codes[numbers(each.stated[OWNER])] = each.codes
            found.append(codes[owner])
    return rows.select([OWNER, T0, T1]), found


def _changes(stated: pa.Table) -> bool:
    is_timed = any(is_time(numbers(stated[side])).any() for side in ("start", "end"))
    return is_timed or bool((np.bincount(numbers(stated[OWNER])) > 1).any())


def _pieces(document: Document, each: Property, column: str, timeline: Timeline, record: Record) -> pa.Table:
    """Which row of the stated values holds for each owner at each tick."""
    owner, start, end = (numbers(each.stated[name]) for name in (OWNER, "start", "end"))
    exact = overlaps.latest(owner, start, end, numbers(each.stated["last"]), each.codes)
    _doubt(document, each, exact.losers, "overlap with a later one, which was taken", record)
    found = overlaps.earliest(owner, exact, *timeline.ticks(exact.start, exact.end), each.codes)
    _doubt(document, each, found.losers, "share a tick with an earlier one, which was taken", record)
    return table_of({OWNER: owner[found.rows], T0: found.start, T1: found.end, column: found.rows})


def _doubt(document: Document, each: Property, rows: Ints, fault: str, record: Record) -> None:
    if len(rows):
        where = document.place(numbers(each.stated["position"])[rows].min())
        record.doubt("left out", f"{where}: {len(np.unique(rows)):,} value(s) of {each.name!r} {fault}.")
