"""Several files as one table. Named columns are matched by name, and a file may lack some."""

import bisect
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.storage.column_names import normalised
from evograph.storage.readers.raw import PLAIN, Raw, Traits, numbered

# A column's name or position, and how many before it in its file have the same.
_Key = tuple[str | int, int]
_KONECT_KINDS = {"sym", "bip"}


@dataclass(frozen=True)
class Columns:
    """The columns that the files have between them."""

    keys: Sequence[_Key]
    names: Sequence[str | None]
    schema: pa.Schema
    first_label: str
    traits: Mapping[int, Traits]

    @staticmethod
    def of(parts: Sequence[Raw]) -> "Columns":
        first, names, found = parts[0], dict[_Key, str | None](), dict[_Key, pa.DataType]()
        traits = dict[_Key, Traits]()
        for part in parts:
            if part.konect and first.konect and _KONECT_KINDS & ({part.konect[0]} ^ {first.konect[0]}):
                raise DataError(f"{first.label} and {part.label} state different kinds of graph; load them apart.")
            if part.has_header != first.has_header or part.untyped != first.untyped:
                raise DataError(
                    f"{first.label} and {part.label} differ in format, or only one has a header; load them apart."
                )
            for at, (key, name, type_) in enumerate(zip(_keys(part), part.names, part.schema.types, strict=True)):
                if (own := part.traits_of(at)) != PLAIN and traits.setdefault(key, own).period != own.period:
                    raise _disagreement(first.label, name, "periods of different lengths.")
                known, name = found.get(key, types.NULL), names.setdefault(key, name)
                merged = _common(known, type_)
                if merged is None and {types.kind(known), types.kind(type_)} != {"integer", "text"}:
                    raise _disagreement(first.label, name, f"{known} and {type_}.")
                if merged is None:
                    traits[key] = replace(traits.get(key, PLAIN), holds_numbers=True)
                found[key] = types.TEXT if merged is None else merged
        schema = pa.schema(zip(numbered(len(found)), found.values(), strict=True))
        placed = {at: traits[key] for at, key in enumerate(names) if key in traits}
        return Columns(list(names), list(names.values()), schema, first.label, placed)

    def describing(self, parts: Sequence[Raw], label: str) -> Raw:
        """All the parts as one, but for their rows."""
        remarks = [remark for part in parts for remark in part.remarks]
        first = with_columns(parts)[0]
        return replace(first, schema=self.schema, names=self.names, label=label, traits=self.traits, remarks=remarks)

    def rows_of(self, part: Raw) -> pa.Table:
        own, columns = dict(zip(_keys(part), part.rows.columns, strict=True)), []
        for key, name, type_ in zip(self.keys, self.names, self.schema.types, strict=True):
            try:
                columns.append(own[key].cast(type_) if key in own else pa.nulls(part.rows.num_rows, type_))
            except pa.ArrowInvalid as error:
                raise _disagreement(self.first_label, name, str(error)) from None
        return pa.table(columns, self.schema.names)


def _common(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    """Decimals stay exact."""
    if pa.types.is_decimal128(one) and pa.types.is_decimal128(other):
        scale = max(one.scale, other.scale)
        return pa.decimal128(min(38, scale + max(each.precision - each.scale for each in (one, other))), scale)
    return types.common(one, other)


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
    return [part for part in parts if part.names] or parts


def label_of(labels: Sequence[str]) -> str:
    return f"{labels[0]} and {len(labels) - 1} more" if len(labels) > 1 else labels[0]


def concatenated(files: Sequence[Raw]) -> Raw:
    if len(files) == 1:
        return files[0]
    parts = with_columns(files)
    columns, ends = Columns.of(parts), list(itertools.accumulate(part.rows.num_rows for part in parts))

    def place(row: int) -> str:
        at = bisect.bisect_right(ends, row)
        return parts[at].place(row - (ends[at - 1] if at else 0))

    rows, label = pa.concat_tables(map(columns.rows_of, parts)), label_of([part.label for part in parts])
    return replace(columns.describing(files, label), rows=rows, place=place)
