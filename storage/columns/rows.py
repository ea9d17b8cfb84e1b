"""From raw rows to typed keys, instants and properties, once it is settled how each column is read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.schema import EDGES, ENDS, ID, KEY, PERIOD, Properties, Relation
from evograph.engines.arrays import Column, Flags, nulled, numbers, table_of, whole
from evograph.physical_ops.names import slot
from evograph.storage.columns import ids
from evograph.storage.columns.properties import PropertyReader
from evograph.storage.columns.roles import Roles
from evograph.storage.columns.stamps import EMPTY, INVALID, OPEN_END, OPEN_START, SKIPPED, are_all_times, is_time
from evograph.storage.columns.times import TimeReader
from evograph.storage.readers.periods import Length
from evograph.storage.readers.raw import ROW, Raw

ADDS, BAD, NANOS = "adds", "bad", "nanos"
ID_ROLES, TIME_ROLES = ("id", "src", "dst"), ("time", "start", "end")
_ADD, _DELETE = ("1", "+1", "1.0", "+", "add", "insert"), ("-1", "-1.0", "-", "delete", "del", "remove")
# The rows that have it, the role of the column at fault, and what to say of its `{value}`.
_Fault = tuple[Flags, str, str]


@dataclass(frozen=True)
class Part:
    """A relation's raw rows and what their columns are for."""

    relation: Relation
    raw: Raw
    roles: Roles
    # Each row is an edge of its own.
    is_keyed_by_row: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        return (*ENDS, *[KEY] * (self.is_keyed_by_row or KEY in self.roles)) if self.relation == EDGES else ID

    @property
    def property_columns(self) -> dict[str, int]:
        """Named columns that have no role. One named like a fixed column gets an underscore."""
        found: dict[str, int] = {}
        for at, name in enumerate(self.raw.names):
            if name and at not in self.roles.values():
                free = f"{name}_" if name in (*self.keys, *PERIOD) else name
                if free in found:
                    raise DataError(f"{self.raw.label} has two columns named {name!r}; rename one with columns=.")
                found[free] = at
        return found

    def type_of(self, role: str) -> pa.DataType:
        return self.raw.schema.types[self.roles[role]]

    def period_of(self, role: str) -> Length | None:
        return self.raw.traits_of(self.roles[role]).period if role in self.roles else None

    def describe(self, role: str) -> str:
        return f"{self.raw.describe(self.roles[role])} of {self.raw.label}"


@dataclass(frozen=True)
class RowReader:
    """A kernel that types raw rows. Times become the columns `time`, `start` and `end`, still unrounded."""

    roles: Roles
    id_type: pa.DataType
    times: TimeReader
    properties: Mapping[str, tuple[int, PropertyReader]]
    label: str
    is_bipartite: bool = False
    # Whether the order of rows that share a microsecond can matter.
    keeps_nanos: bool = False
    key_type: pa.DataType | None = None

    @property
    def property_types(self) -> Properties:
        return {name: reader.type for name, (_, reader) in self.properties.items()}

    def __call__(self, table: pa.Table, parsed: Mapping[str, Any] = {}) -> pa.Table:
        """All rows; `BAD` marks those that cannot be used. `parsed` is what the survey kept of them."""
        columns, faults = self._read_roles(table, parsed)
        bad = np.logical_or.reduce([np.zeros(table.num_rows, np.bool_), *(rows for rows, _, _ in faults)])
        for name, (at, reader) in self.properties.items():
            columns[slot(name)] = reader.read(table[at], f"{self.label}: {name!r}", parsed.get(slot(name)))
        return table_of({**columns, **({ROW: table[ROW]} if "action" in self.roles else {}), BAD: bad})

    def first_fault(self, table: pa.Table) -> tuple[int, str] | None:
        faults = [(int(rows.argmax()), role, text) for rows, role, text in self._read_roles(table, {})[1] if rows.any()]
        if not faults:
            return None
        row, role, text = min(faults, key=lambda fault: fault[0])
        values = [_shown(table[name][row]) for name in table.column_names if name != ROW]
        shown = ", ".join("" if value is None else str(value) for value in values)
        return row, f"{text.format(value=repr(values[self.roles[role]]))} (the row is {shown[:120]!r})"

    def _read_roles(self, table: pa.Table, parsed: Mapping[str, Any]) -> tuple[dict[str, Any], list[_Fault]]:
        columns: dict[str, Any] = {NANOS: np.zeros(table.num_rows, np.int16)} if self.keeps_nanos else {}
        faults: list[_Fault] = []
        for role, at in self.roles.items():
            if role in ID_ROLES:
                columns[role] = self._read_ids(table, role, parsed.get(role), faults)
            elif role == KEY:
                is_parsed = parsed.get(role) is not None and self.key_type == types.INT
                keys = columns[slot(KEY)] = parsed[role] if is_parsed else ids.read_ids(table[at], self.key_type)
                faults += [(numbers(keys.is_null()), role, "no value for key")] if keys.null_count else []
            elif role in TIME_ROLES:
                values, nanos = self.times.read(table[at], role, parsed.get(role))
                columns[role] = values if are_all_times(values) else self._opened(values, role, faults)
                columns |= {NANOS: nanos} if self.keeps_nanos and nanos is not None and role != "end" else {}
            elif role == "action":
                text = pc.utf8_lower(whole(table[at]).cast(types.TEXT))
                columns[ADDS], deletes = (numbers(pc.is_in(text, pa.array(words))) for words in (_ADD, _DELETE))
                faults.append(
                    (~columns[ADDS] & ~deletes, role, "the action {value} is neither add (+1) nor delete (-1)")
                )
        if "start" in columns and "end" in columns:
            start, end = columns["start"], columns["end"]
            if (is_reversed := end < start).any():
                faults.append(
                    (is_reversed & is_time(start) & is_time(end), "end", "the end {value} is before the start")
                )
        return columns, faults

    def _read_ids(self, table: pa.Table, role: str, parsed: pa.Array | None, faults: list[_Fault]) -> pa.Array:
        column = table[self.roles[role]]
        if self.is_bipartite and role == "id":
            found = ids.as_text(column) if self.id_type == types.INT else whole(column.cast(types.TEXT))
        else:
            found = parsed if parsed is not None and self.id_type == types.INT else ids.read_ids(column, self.id_type)
        if found.null_count:
            is_text = numbers(found.is_null()) & numbers(column.is_valid()) & (types.kind(column.type) == "text")
            faults.append((is_text, role, f"the {role} {{value}} is no integer, which id_type= asks for"))
            faults.append((numbers(found.is_null()), role, f"no value for {role}"))
        if not self.is_bipartite:
            return found
        if role != "id":
            return pc.binary_join_element_wise(role, found.cast(types.TEXT), ":")
        found = _with_sides(found, table[self.roles["side"]]) if "side" in self.roles else found
        is_sided = pc.is_in(pc.utf8_slice_codeunits(found, 0, len(ids.SIDES[0])), pa.array(ids.SIDES))
        advice = "Write it as src:1 or dst:1, or give the list a column 'side' of src and dst"
        faults.append((~numbers(is_sided), role, f"the graph is bipartite, and the id {{value}} has no side. {advice}"))
        return found

    def _opened(self, values: np.ndarray, role: str, faults: list[_Fault]) -> np.ndarray:
        """An empty bound is an infinite one. An event needs a time."""
        faults.append((values == INVALID, role, f"the {role} {{value}} {self.times.advice()}"))
        faults.append(
            (values == SKIPPED, role, f"the clocks of timezone={self.times.zone!r} skipped the {role} {{value}}")
        )
        if role == "time":
            faults.append((values == EMPTY, role, "no value for time"))
            faults.append((np.abs(values) == OPEN_END, role, "the time {value} is infinite"))
        return np.where(values > OPEN_END, OPEN_END if role == "end" else OPEN_START, values)


def _with_sides(listed: pa.Array, sides: Column) -> pa.Array:
    """An id that already begins with its side stays as it is."""
    prefixes = pc.binary_join_element_wise(whole(sides.cast(types.TEXT)).fill_null(""), "", ":")
    has_prefix = pc.equal(pc.utf8_slice_codeunits(listed, 0, len(ids.SIDES[0])), prefixes)
    return pc.binary_join_element_wise(nulled(prefixes, has_prefix).fill_null(""), listed, "")


def _shown(value: pa.Scalar) -> object:
    try:
        return str(value) if value.is_valid and types.kind(value.type) in types.TEMPORAL else value.as_py()
    except (OverflowError, ValueError):
        return str(value.value)
