"""Settling how every column is read. Edges and vertices are surveyed together, since they share ids and times."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.schema import EDGES, KEY
from evograph.physical_ops.names import slot
from evograph.storage.columns import ids, properties
from evograph.storage.columns.properties import PropertyReader
from evograph.storage.columns.roles import PROBED_ROWS
from evograph.storage.columns.rows import ID_ROLES, TIME_ROLES, Part, RowReader
from evograph.storage.columns.survey import Look, Survey, survey
from evograph.storage.columns.times import TimeColumn, TimeReader
from evograph.storage.readers.raw import Raw
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, given


@dataclass(frozen=True)
class Reading:
    """What the caller says of the columns' meaning."""

    times: TimeReader
    decimal: str | None = None
    is_bipartite: bool = False
    # False where the times are those of snapshots, which the loader made itself.
    describes_times: bool = True
    # Whether a typed table's text was exported from somewhere, and may hide numbers.
    doubts_text: bool = False
    # None leaves it to the ids.
    id_type: pa.DataType | None = None


@dataclass(frozen=True)
class Settled:
    readers: Sequence[RowReader]
    surveys: Sequence[Survey]
    # Some ids have a spelling that another may share in all but looks.
    has_suspect_ids: bool


def settle(context: EngineContext, parts: Sequence[Part], reading: Reading, record: Record) -> Settled:
    zoned = reading.times.in_zone_of(
        [part.type_of(role) for part in parts for role in TIME_ROLES if role in part.roles]
    )
    surveys = [_survey(context, part, zoned, record) for part in parts]
    timed = [
        TimeColumn(role, part.type_of(role), part.period_of(role), found.of(role))
        for part, found in zip(parts, surveys, strict=True)
        for role in TIME_ROLES
        if role in part.roles
    ]
    times = zoned.settled(timed, parts[0].raw.label, record)
    if reading.describes_times:
        record.note("times", times.describe(timed))
    keys = [
        _id_column(part, role, found)
        for part, found in zip(parts, surveys, strict=True)
        for role in ID_ROLES
        # The list of a bipartite graph spells its ids with their sides.
        if role in part.roles and not (reading.is_bipartite and role == "id")
    ]
    id_type = ids.settled_type(keys, reading.id_type, record)
    readers = []
    for part, found in zip(parts, surveys, strict=True):
        columns = _property_readers(part, found, replace(reading, times=times), record)
        has_order = bool(columns) or "action" in part.roles or part.is_keyed_by_row
        is_ranked = part.relation == EDGES and times.resolution is not None and has_order
        key_type = ids.key_type(_id_column(part, KEY, found), reading.id_type) if KEY in part.roles else None
        label, is_bipartite = part.raw.label, reading.is_bipartite
        readers.append(RowReader(part.roles, id_type, times, columns, label, is_bipartite, is_ranked, key_type))
    return Settled(readers, surveys, id_type == types.TEXT and any(key.first("suspect") for key in keys))


def _id_column(part: Part, role: str, found: Survey) -> ids.IdColumn:
    return ids.IdColumn(part.describe(role), part.type_of(role), part.raw.is_spelled(part.roles[role]), found.of(role))


def _is_untyped(raw: Raw, at: int) -> bool:
    """Whether a property's values are still to decide its type."""
    return raw.is_spelled(at) or (raw.traits_of(at).holds_numbers and raw.schema.types[at] == types.TEXT)


def _fault(raw: Raw, at: int) -> str | None:
    type_ = raw.schema.types[at]
    return raw.traits_of(at).fault or (None if types.supported(type_) else f"has the type {type_}")


def _survey(context: EngineContext, part: Part, times: TimeReader, record: Record) -> Survey:
    """Of each column whose type does not speak for itself."""
    raw, looks = part.raw, dict[str, tuple[int, Look]]()
    for role, at in part.roles.items():
        if fault := raw.traits_of(at).fault:
            raise DataError(f"{part.describe(role)} {fault}, so it cannot be the {role}.")
        if role in (*ID_ROLES, KEY) and ids.needs_survey(part.type_of(role)):
            looks[role] = at, partial(ids.survey, raw.is_spelled(at))
        elif role in TIME_ROLES and times.needs_survey(part.type_of(role), part.describe(role)):
            looks[role] = at, times.survey
    for name, at in part.property_columns.items():
        if fault := _fault(raw, at):
            advice = "It is left out; to use it, convert it to numbers, text, dates, lists or structs."
            record.doubt("left out", f"{raw.label}: {name!r} {fault}, which a property cannot hold. {advice}")
        elif _is_untyped(raw, at):
            looks[slot(name)] = at, properties.survey_text
    return survey(context, raw.numbered_rows if "action" in part.roles else raw.rows, looks)


def _property_readers(
    part: Part, found: Survey, reading: Reading, record: Record
) -> dict[str, tuple[int, PropertyReader]]:
    raw, readers = part.raw, {}
    usable = {name: at for name, at in part.property_columns.items() if not _fault(raw, at)}
    texts = [at for at in usable.values() if types.kind(raw.schema.types[at]) == "text" and not _is_untyped(raw, at)]
    head = raw.head(PROBED_ROWS) if texts and reading.doubts_text else None
    for name, at in usable.items():
        what, facts = f"{raw.label}: {name!r}", found.of(slot(name))
        if raw.traits_of(at).holds_times:
            reader = PropertyReader.of_times(facts)
        elif _is_untyped(raw, at):
            reader = PropertyReader.of_text(facts, raw.delimiter, reading.decimal, what, record)
        else:
            reader = PropertyReader(types.declared(raw.schema.types[at]))
            if head is not None and at in texts:
                facts = [properties.survey_short_text(head[at])]
                properties.doubt_dressed_numbers(facts, what, record)
                reader = replace(reader, why_text=properties.why_text(facts))
        readers[name] = at, reader.in_zones(reading.times.zone, reading.times.graph_zone)
    return readers


def without_copies(context: EngineContext, raw: Raw) -> Raw:
    """An index that was kept as a column too, or the key of a join, is written twice under one name."""
    places = defaultdict(list)
    for at, name in enumerate(raw.names):
        places[name].append(at)
    pairs = [(own[0], at) for name, own in places.items() if name for at in own[1:]]
    found = context.gather(given(raw.rows), partial(_are_equal, pairs)) if pairs else []
    return raw.without_names(copy for _, copy in pairs if all(batch[f"c{copy}"] for batch in found))


def _are_equal(pairs: Sequence[tuple[int, int]], table: pa.Table) -> pa.Table:
    return pa.table({f"c{copy}": [table[first].equals(table[copy])] for first, copy in pairs})
