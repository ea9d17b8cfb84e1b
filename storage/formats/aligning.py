"""Several files as one table. Named columns are matched by name, and a file may lack some."""

import bisect
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.storage.formats.raw import Raw, numbered
from evograph.storage.roles import normalised

# A column's name or position, and how many before it in its file have the same.
_Key = tuple[str | int, int]


@dataclass(frozen=True)
class Columns:
    """The columns that the files have between them."""

    keys: Sequence[_Key]
    names: Sequence[str | None]
    schema: pa.Schema
    first_label: str

    @staticmethod
    def of(parts: Sequence[Raw]) -> "Columns":
        first, names, found = parts[0], dict[_Key, str | None](), dict[_Key, pa.DataType]()
        for part in parts:
            if any(part.names) != any(first.names) or part.untyped != first.untyped:
                raise DataError(
                    f"{first.label} and {part.label} differ in format, or only one has a header; load them apart."
                )
            for key, name, type_ in zip(_keys(part), part.names, part.schema.types, strict=True):
                known, name = found.get(key, types.NULL), names.setdefault(key, name)
                merged = types.common(known, type_)
                if merged is None and {types.kind(known), types.kind(type_)} != {"integer", "text"}:
                    raise _disagreement(first.label, name, f"{known} and {type_}.")
                found[key] = types.TEXT if merged is None else merged
        schema = pa.schema(zip(numbered(len(found)), found.values(), strict=True))
        return Columns(list(names), list(names.values()), schema, first.label)

    def rows_of(self, part: Raw) -> pa.Table:
        own, columns = dict(zip(_keys(part), part.rows.columns, strict=True)), []
        for key, name, type_ in zip(self.keys, self.names, self.schema.types, strict=True):
            try:
                columns.append(own[key].cast(type_) if key in own else pa.nulls(part.rows.num_rows, type_))
            except pa.ArrowInvalid as error:
                raise _disagreement(self.first_label, name, str(error)) from None
        return pa.table(columns, self.schema.names)


def _keys(part: Raw) -> list[_Key]:
    keys, seen = [], Counter[str | int]()
    for at, name in enumerate(part.names):
        key = normalised(name) if name else at
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys


def _disagreement(label: str, name: str | None, detail: str) -> DataError:
    return DataError(f"{label} and the files beside it disagree on the type of {name!r}: {detail}")


def with_columns(parts: Sequence[Raw]) -> Sequence[Raw]:
    """Less the files that hold nothing at all, unless that is all of them."""
    if not parts:
        raise DataError("The archive holds no data file.")
    return [part for part in parts if part.names] or parts


def label_of(labels: Sequence[str]) -> str:
    return f"{labels[0]} and {len(labels) - 1} more" if len(labels) > 1 else labels[0]


def concatenated(parts: Sequence[Raw]) -> Raw:
    parts = with_columns(parts)
    if len(parts) == 1:
        return parts[0]
    columns, ends = Columns.of(parts), list(itertools.accumulate(part.rows.num_rows for part in parts))

    def place(row: int) -> str:
        at = bisect.bisect_right(ends, row)
        return parts[at].place(row - (ends[at - 1] if at else 0))

    rows, label = pa.concat_tables(map(columns.rows_of, parts)), label_of([part.label for part in parts])
    return replace(parts[0], rows=rows, schema=columns.schema, names=columns.names, label=label, place=place)
