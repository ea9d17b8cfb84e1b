"""Whether ids are integers or text, and whether two of them are one id spelled in two ways."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.engines.arrays import Column, nulled, numbers, to_arrow, whole
from evograph.storage.columns.integers import parse_integers, text_buffers
from evograph.storage.readers.comments import CELL_ERROR
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, LazyTable

Facts = dict[str, Any]
SIDES = ("src:", "dst:")
_EXACT_BITS = {pa.float16(): 11, pa.float32(): 24, pa.float64(): 53}
_FLOAT_SPELLING = r"^-?((0|[1-9]\d*)[.,]0+|\d([.,]\d+)?[eE]\+\d{1,3}|\d\.\d+E\d{1,3})$"
# As a spreadsheet shows a long number, and as a float that is too large to be exact is written.
_ROUNDED_SPELLING = r"^-?(\d[.,]\d+E\+\d+|\d(\.\d+)?e\+(1[6-9]|[2-9]\d)|9\.\d+e\+15|\d{16,}\.0|\d\.\d+E(1[6-9]|2\d))$"
# What R, NumPy, databases and spreadsheets write for a missing value.
_GAP = rf"^(NA|N/A|<NA>|NaN|nan|NULL|null|None|\\N|{CELL_ERROR})$"
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


@dataclass(frozen=True)
class IdColumn:
    what: str
    type: pa.DataType
    is_spelled: bool
    surveys: Sequence[Facts]

    def first(self, fact: str) -> Any:
        return next(filter(None, (survey.get(fact) for survey in self.surveys)), None)


def needs_survey(type_: pa.DataType) -> bool:
    return types.kind(type_) in ("text", "float", "decimal") or types.declared(type_) == pa.uint64()


def survey(is_spelled: bool, column: Column) -> tuple[Facts, pa.Array | None]:
    """An id that is no integer, if there is one, and what else is odd. Otherwise the integers."""
    if types.kind(column.type) != "text":
        return _survey_numbers(_numeric(column)), None
    array = whole(column)
    text = (array.dictionary if pa.types.is_dictionary(array.type) and not is_spelled else array).cast(types.TEXT)
    values, is_integer = parse_integers(text, as_floats_too=is_spelled)
    present = len(text) - text.null_count
    if is_spelled and np.count_nonzero(is_integer) == present:
        has_floats = present and text_buffers(text)[1].size and _has_floats(text)
        facts: Facts = {"suspect": bool(has_floats), "values": present, "integers": present}
        return facts, to_arrow(values, is_integer if text.null_count else None)
    others = np.flatnonzero(~is_integer & numbers(text.is_valid()))[:1]
    suspects = _suspects(text)
    rounded = suspects.filter(pc.match_substring_regex(suspects, _ROUNDED_SPELLING))[:1].to_pylist()
    word = repr(text[int(others[0])].as_py()[:40]) if len(others) else ""
    facts = {"text": word, "suspect": len(suspects) > 0, "rounded text": "".join(rounded)}
    if is_spelled and len(others) and re.match(_GAP, text[int(others[0])].as_py()):
        gaps = pc.sum(pc.match_substring_regex(text.filter(to_arrow(~is_integer)), _GAP)).as_py()
        facts |= {"integers": int(np.count_nonzero(is_integer)), "gaps": gaps}
    return facts | {"values": present}, None


def _has_floats(integers: pa.Array) -> bool:
    offsets, data = text_buffers(integers)
    spelled = data[offsets[0] : offsets[-1]].tobytes()
    return b"." in spelled or b"e" in spelled


def _numeric(column: Column) -> pa.Array:
    """pandas turns integers into floats as soon as one is missing."""
    array = whole(column.cast(types.declared(column.type)))
    return nulled(array, pc.is_nan(array.cast(types.FLOAT))) if pa.types.is_floating(array.type) else array


def _survey_numbers(array: pa.Array) -> Facts:
    if not (array := array.drop_null()):
        return {}
    if pa.types.is_floating(array.type):
        values = numbers(array.cast(types.FLOAT))
        odd = {"rounded": np.abs(values) >= 2.0 ** _EXACT_BITS[array.type], "fraction": values != np.floor(values)}
        return {fact: str(values[rows.argmax()]) for fact, rows in odd.items() if rows.any()}
    try:
        integers = array.cast(pa.decimal128(38, 0))
    except pa.ArrowInvalid:
        return {"fraction": str(next(value for value in array.to_pylist() if value != int(value)))}
    beyond = [bound for bound in pc.min_max(integers).as_py().values() if not -(2**63) <= bound < 2**63]
    return {"text": str(beyond[0])} if beyond else {}


def settled_type(columns: Sequence[IdColumn], asked: pa.DataType | None, record: Record) -> pa.DataType:
    """The type that was `asked` for, or else the one that all the ids allow."""
    for column in columns:
        kind = types.kind(column.type)
        if rounded := column.first("rounded"):
            raise DataError(
                f"{column.what} holds floats such as {rounded}, and ids past "
                f"2^{_EXACT_BITS[types.declared(column.type)]} were already rounded. "
                "Read them from their source as text, or as integers that may be missing (pandas' Int64)."
            )
        if kind not in ("text", "null", *types.NUMERIC) or column.first("fraction"):
            example = f", such as {column.first('fraction')}" if column.first("fraction") else ""
            raise DataError(f"Ids are integers or text, but {column.what} holds {kind} values{example}.")
        if asked is None and (rounded := column.first("rounded text")):
            raise DataError(
                f"{column.what} has ids such as {rounded!r}, which look like long numbers that were rounded, so that "
                "several became one. Export them as text; or to take them as they are, give id_type='text'."
            )
        if asked == types.INT and kind != "text" and (large := column.first("text")):
            raise DataError(f"{column.what} has the id {large}, which is no 64-bit integer; give id_type='text'.")
    if asked is not None:
        record.note("ids", "integers" if asked == types.INT else "text")
        return asked
    if any(types.kind(column.type) == "text" and not column.is_spelled for column in columns):
        record.note("ids", "text")
    elif word := next(filter(None, (column.first("text") for column in columns)), None):
        record.note("ids", f"text, since {word} is no 64-bit integer")
        _doubt_gaps(columns, word, record)
    else:
        has_floats = any(column.first("suspect") or types.kind(column.type) == "float" for column in columns)
        record.note("ids", "integers" + ", some written as floats" * has_floats)
        return types.INT
    return types.TEXT


def key_type(column: IdColumn, id_type: pa.DataType | None) -> pa.DataType:
    """That of the keys of parallel edges, which are read as ids are. `id_type` only settles those that look rounded."""
    return settled_type([column], id_type if id_type == types.TEXT and column.first("rounded text") else None, Record())


def _doubt_gaps(columns: Sequence[IdColumn], word: str, record: Record) -> None:
    surveys = [survey for column in columns for survey in column.surveys]
    values, integers, gaps = (sum(each.get(fact, 0) for each in surveys) for fact in ("values", "integers", "gaps"))
    if 0 < gaps < integers and gaps + integers == values:
        record.doubt(
            "ids",
            f"All ids are integers but for {gaps:,}, such as {word}, so all are text and that is a vertex. "
            "Give id_type='text' to have it so, or id_type='integer' and on_error='skip' to leave those rows out.",
        )


def read_ids(column: Column, id_type: pa.DataType) -> pa.Array:
    kind = types.kind(column.type)
    if kind == "text" and id_type == types.INT:
        values, valid = parse_integers(column, as_floats_too=True)
        return to_arrow(values, None if valid.all() else valid)
    if kind == "float":
        return _numeric(column).cast(types.FLOAT).cast(types.INT).cast(id_type)
    return whole(_numeric(column).cast(pa.decimal128(38, 0)) if kind == "decimal" else column).cast(id_type)


def as_text(column: Column) -> pa.Array:
    """Values of any type, spelled as they would be if they were ids. Those that cannot be ids are NULL."""
    kind = types.kind(column.type)
    if kind not in ("text", *types.NUMERIC):
        return pa.nulls(len(column), types.TEXT)
    if kind in ("float", "decimal"):
        values = numbers(column.cast(types.FLOAT), null=np.nan)
        is_whole = (np.abs(values) < 2**53) & (values == np.floor(values))
        return to_arrow(np.where(is_whole, values, 0).astype(np.int64), is_whole).cast(types.TEXT)
    text = whole(column.cast(types.TEXT))
    values, is_integer = parse_integers(text, as_floats_too=True)
    return pc.coalesce(to_arrow(values, is_integer).cast(types.TEXT), text)


def _suspects(text: pa.Array) -> pa.Array:
    """The distinct ids that `_plainest` changes. Their first and last bytes rule most ids out."""
    if len(text) == text.null_count or not (data := text_buffers(text)[1]).size:
        return text[:0]
    offsets = text_buffers(text)[0]
    first, last = data.take(offsets[:-1], mode="clip"), data.take(offsets[1:] - 1, mode="clip")
    odd = (first <= ord(" ")) | (last <= ord(" "))
    if data[offsets[0] : offsets[-1]].max(initial=0) > 127:
        odd |= ~numbers(pc.string_is_ascii(text), null=True)
    numeric = text.filter(to_arrow((first <= ord("9")) & (last <= ord("9")) & ~odd))
    numeric = numeric.filter(to_arrow(~parse_integers(numeric)[1]))
    floats = numeric.filter(pc.match_substring_regex(numeric, _FLOAT_SPELLING)).unique()
    changed = [each for each in text.filter(to_arrow(odd)).drop_null().unique().to_pylist() if _plainest(each) != each]
    return pa.concat_arrays([floats, pa.array(changed, types.TEXT)])


def _plainest(id_: str) -> str:
    """The one spelling of all that look alike, or are the same whole number."""
    plain = unicodedata.normalize("NFKC", _INVISIBLE.sub("", id_)).replace("\u00a0", " ").strip()
    if re.match(_FLOAT_SPELLING, plain) and (number := Decimal(plain.replace(",", "."))) == int(number):
        return str(int(number))
    return plain


def doubt_twins(
    context: EngineContext, columns: Sequence[tuple[LazyTable, str]], is_bipartite: bool, record: Record
) -> None:
    """Warn of text ids that are kept apart, though their writer most likely had one thing in mind."""
    engine = context.engine
    spellings = [engine.map(partial(_spellings, name, is_bipartite), rows(engine)) for rows, name in columns]
    found = engine.collect(engine.apply(_twins, (engine.concat(spellings), ["plainest"]))).to_pylist()
    if found:
        pair = min(found, key=lambda row: row["plainest"])["pair"]
        shown = " and ".join(repr(id_) if id_.isascii() else f"{id_!r} ({id_!a})" for id_ in pair)
        record.doubt(
            "ids",
            f"{sum(row['count'] for row in found):,} id(s) are spelled in more than one way, such as {shown}. "
            "Each spelling is a vertex of its own; to join them, respell them before loading.",
        )


def _spellings(name: str, is_bipartite: bool, table: pa.Table) -> pa.Table:
    ids = whole(table[name]).cast(types.TEXT).unique()
    side, own = (pc.utf8_slice_codeunits(ids, *span) for span in ((0, 4 * is_bipartite), (4 * is_bipartite,)))
    suspects = _suspects(own)
    respelled = pa.array(list(map(_plainest, suspects.to_pylist())), types.TEXT).take(pc.index_in(own, suspects))
    return pa.table({"plainest": pc.binary_join_element_wise(side, pc.coalesce(respelled, own), ""), "id": ids})


def _twins(table: pa.Table) -> pa.Table:
    table = table.filter(pc.is_in(table["plainest"], table.filter(pc.field("plainest") != pc.field("id"))["plainest"]))
    groups = table.group_by("plainest", use_threads=False).aggregate([("id", "distinct")])
    groups = groups.filter(pc.greater(pc.list_value_length(groups["id_distinct"]), 1)).sort_by("plainest")
    rows = [
        {"plainest": row["plainest"], "pair": sorted(row["id_distinct"])[:2], "count": groups.num_rows}
        for row in groups[:1].to_pylist()
    ]
    fields = [("plainest", types.TEXT), ("pair", pa.list_(types.TEXT)), ("count", types.INT)]
    return pa.Table.from_pylist(rows, pa.schema(fields))
