"""From raw rows to typed keys, instants and properties, on either engine.

Types are settled by a survey of all rows before any is converted, so a batch's content never
decides alone. Edges and vertices are surveyed together, since they share ids and times.
"""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.schema import KEYS, PERIOD, Properties, Relation
from evograph.engines.arrays import Flags, numbers, table_of, whole
from evograph.physical_ops.names import slot
from evograph.storage.formats.raw import ROW, Raw
from evograph.storage.properties import PropertyReader, read_ids, survey_ids, survey_text
from evograph.storage.roles import Roles
from evograph.storage.stores import Site, given
from evograph.storage.times import TimeReader

OPEN_START, OPEN_END = -(2**62), 2**62
ADDS, BAD = "adds", "bad"
_ID_ROLES, _TIME_ROLES = ("id", "src", "dst"), ("time", "start", "end")
_ADD, _DELETE = ("1", "+1", "1.0", "+", "add", "insert"), ("-1", "-1.0", "-", "delete", "del", "remove")


@dataclass(frozen=True)
class Part:
    """A relation's raw rows and what their columns are for."""

    relation: Relation
    raw: Raw
    roles: Roles

    @property
    def property_columns(self) -> dict[str, int]:
        """Named columns that have no role. One named like a fixed column gets an underscore."""
        found: dict[str, int] = {}
        for at, name in enumerate(self.raw.names):
            if name and at not in self.roles.values():
                free = f"{name}_" if name in (*KEYS[self.relation], *PERIOD) else name
                if free in found:
                    raise DataError(f"{self.raw.label} has two columns named {name!r}; rename one with columns=.")
                found[free] = at
        return found

    def type_of(self, role: str) -> pa.DataType:
        return self.raw.schema.types[self.roles[role]]


@dataclass(frozen=True)
class RowReader:
    """A kernel that types raw rows. Times become the columns `time`, `start` and `end`, still unrounded."""

    roles: Roles
    id_type: pa.DataType
    times: TimeReader
    properties: Mapping[str, tuple[int, PropertyReader]]
    label: str

    @property
    def property_types(self) -> Properties:
        return {name: reader.type for name, (_, reader) in self.properties.items()}

    def __call__(self, table: pa.Table) -> pa.Table:
        """All rows; `BAD` marks those that cannot be used."""
        columns, faults = self._read_roles(table)
        bad = np.logical_or.reduce([np.zeros(table.num_rows, np.bool_), *(rows for rows, _, _ in faults)])
        for name, (at, reader) in self.properties.items():
            columns[slot(name)] = reader.read(table[at], f"{self.label}: {name!r}")
        return table_of({**columns, **({ROW: table[ROW]} if "action" in self.roles else {}), BAD: bad})

    def first_fault(self, table: pa.Table) -> tuple[int, str] | None:
        faults = [(int(rows.argmax()), role, text) for rows, role, text in self._read_roles(table)[1] if rows.any()]
        if not faults:
            return None
        row, role, text = min(faults, key=lambda fault: fault[0])
        values = [
            column[row].as_py() if types.kind(column.type) not in types.TEMPORAL else str(column[row])
            for column in table.columns
        ]
        shown = ", ".join(
            "" if value is None else str(value) for value in values[: table.num_columns - (ROW in table.column_names)]
        )
        return row, f"{text.format(value=repr(values[self.roles[role]]))} (the row is {shown[:120]!r})"

    def _read_roles(self, table: pa.Table) -> tuple[dict[str, Any], list[tuple[Flags, str, str]]]:
        columns: dict[str, Any] = {}
        faults = []
        for role, at in self.roles.items():
            if role in _ID_ROLES:
                columns[role] = ids = read_ids(table[at], self.id_type)
                faults += [(numbers(ids.is_null()), role, f"no value for {role}")] if ids.null_count else []
            elif role in _TIME_ROLES:
                found = self.times.read(table[at])
                columns[role] = found.values
                if not found.valid.all():
                    faults.append((~found.valid & ~found.empty, role, f"the {role} {{value}} {self.times.advice()}"))
                    faults += [(found.empty, role, "no value for time")] if role == "time" else []
                    columns[role] = np.where(found.valid, found.values, OPEN_END if role == "end" else OPEN_START)
            else:
                text = pc.utf8_lower(whole(table[at]).cast(types.TEXT))
                columns[ADDS], deletes = (numbers(pc.is_in(text, pa.array(words))) for words in (_ADD, _DELETE))
                faults.append(
                    (~columns[ADDS] & ~deletes, role, "the action {value} is neither add (+1) nor delete (-1)")
                )
        if "start" in columns and "end" in columns:
            faults.append((columns["end"] < columns["start"], "end", "the end {value} is before the start"))
        return columns, faults


def readers(site: Site, parts: Sequence[Part], times: TimeReader, decimal: str | None) -> list[RowReader]:
    surveys = [_survey(site, part, times) for part in parts]
    timed = [
        (part, facts, role)
        for part, facts in zip(parts, surveys, strict=True)
        for role in _TIME_ROLES
        if role in part.roles
    ]
    times = times.settled(
        [batch[role] for _, facts, role in timed for batch in facts if role in batch],
        [part.type_of(role) for part, _, role in timed],
        timed[0][0].raw.label if timed else "",
    )
    id_type = types.INT
    for part, facts in zip(parts, surveys, strict=True):
        for role in part.roles.keys() & _ID_ROLES:
            kind = types.kind(part.type_of(role))
            integers = all(batch[role]["integers"] for batch in facts if role in batch)
            if kind not in ("integer", "text", "null") and not (kind in types.NUMERIC and integers):
                what = part.raw.describe(part.roles[role])
                raise DataError(f"Ids are integers or text, but {what} of {part.raw.label} holds {kind} values.")
            if not integers or (kind == "text" and not part.raw.untyped):
                id_type = types.TEXT
    result = []
    for part, facts in zip(parts, surveys, strict=True):
        properties = {}
        for name, at in part.property_columns.items():
            what = f"{part.raw.label}: {name!r}"
            if part.raw.untyped:
                reader = PropertyReader.of_text([batch[f"c{at}"] for batch in facts], part.raw.delimiter, decimal, what)
            else:
                reader = PropertyReader.of_type(part.raw.schema.types[at], what)
            properties[name] = at, reader
        result.append(RowReader(part.roles, id_type, times, properties, part.raw.label))
    return result


def _survey(site: Site, part: Part, times: TimeReader) -> list[dict[str, Any]]:
    """For each batch, the facts about each column whose type does not speak for itself."""
    jobs: dict[str, tuple[int, Any]] = {}
    for role, at in part.roles.items():
        type_ = part.type_of(role)
        if role in _ID_ROLES and (
            part.raw.untyped or type_ == pa.uint64() or types.kind(type_) in ("float", "decimal")
        ):
            jobs[role] = at, survey_ids
        elif role in _TIME_ROLES and times.needs_survey(type_):
            jobs[role] = at, times.survey
    if part.raw.untyped:
        jobs |= {f"c{at}": (at, survey_text) for at in part.property_columns.values()}
    rows = site.gather(given(part.raw.rows), partial(_facts, jobs)) if jobs else []
    # Messages quote the first example, and Spark reads files in an order of its own.
    return [json.loads(row["facts"]) for row in sorted(rows, key=lambda row: row[ROW])]


def _facts(jobs: Mapping[str, tuple[int, Any]], table: pa.Table) -> pa.Table:
    """A row for each run of consecutive rows, which Spark may have joined from several files."""
    numbering = numbers(table[ROW]) if ROW in table.column_names and table.num_rows else np.zeros(1, np.int64)
    heads = [0, *(np.flatnonzero(np.diff(numbering) != 1) + 1).tolist()]
    runs = (table[start:end] for start, end in itertools.pairwise([*heads, table.num_rows]))
    facts = [json.dumps({name: survey(run[at]) for name, (at, survey) in jobs.items()}) for run in runs]
    return pa.table({"facts": facts, ROW: numbering[heads]})
