"""What a plot shows: which properties of which vertices."""

import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import QueryError, one_of, unknown
from evograph.algebra.schema import VERTICES, Schema
from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers, encode_dense, numbers
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.names import slot

_TOP = 10
# How many ids on each side of an unknown one are searched for a near miss.
_NEARBY = 5_000


@dataclass(frozen=True)
class History:
    """One vertex's periods, in order, and each property's values in them: NaN where there is nothing to draw."""

    id: int | str
    start: Ints
    end: Ints
    values: dict[str, Numbers]


def numeric_properties(schema: Schema, names: Sequence[object] = ()) -> list[str]:
    """Those named, or else all."""
    numeric = [name for name, type_ in schema.vertices.items() if types.kind(type_) in types.NUMERIC]
    if not (numeric or names):
        raise QueryError(
            "The vertices have no numeric property to plot. Compute one first, such as with degree() or summarize()."
        )
    for name in names:
        if not isinstance(name, str):
            raise QueryError(f"plot takes each property's name as an argument, such as plot('a', 'b'), not {name!r}.")
        if name in schema.left_out_of(VERTICES):
            raise QueryError(schema.left_out[VERTICES, name])
        if name in schema.vertices and name not in numeric:
            raise QueryError(f"{name!r} is not numeric, so it cannot be plotted: its type is {schema.vertices[name]}.")
    return list(dict.fromkeys(one_of("numeric vertex property", name, numeric) for name in names)) or numeric


def histories(rows: pa.Table, names: Sequence[str], ids: object) -> tuple[list[History], int]:
    """Of the vertices with these `ids`, or else of those with the highest peaks; and the number of all vertices."""
    codes = encode_dense(rows["id"])
    [vertices] = codes.arrays
    present = np.flatnonzero(np.bincount(vertices))
    values = {name: _floats(rows[slot(name)]) for name in names}
    chosen = _highest(vertices, values.values()) if ids is None else present[_places(ids, codes.decode(present))]

    start, end = periods(rows)
    kept = np.flatnonzero(np.isin(vertices, chosen))
    kept = kept[np.lexsort((start[kept], vertices[kept]))]
    lows, highs = (np.searchsorted(vertices[kept], chosen, side) for side in ("left", "right"))
    found = []
    for id_, low, high in zip(codes.decode(chosen).to_pylist(), lows, highs, strict=True):
        own = kept[low:high]
        found.append(History(id_, start[own], end[own], {name: column[own] for name, column in values.items()}))
    return found, len(present)


def _floats(column: pa.ChunkedArray) -> Numbers:
    values = numbers(column.cast(types.FLOAT, safe=False), null=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def _highest(vertices: Ints, columns: Iterable[Numbers]) -> Ints:
    """By the greatest value in any of the columns. Ties go to the smaller id."""
    peaks = np.full(vertices.max(initial=0) + 1, -np.inf)
    for column in columns:
        np.maximum.at(peaks, vertices, np.nan_to_num(column, nan=-np.inf))
    best = np.argsort(-peaks, kind="stable")[:_TOP]
    return best[np.isfinite(peaks[best])]


def _places(ids: Any, known: pa.Array) -> Ints:
    """Where each of the user's ids is among the `known` ones, which are sorted."""
    if isinstance(ids, pa.Array | pa.ChunkedArray):
        ids = ids.to_pylist()
    is_text, places = types.kind(known.type) == "text", []
    for id_ in ids if isinstance(ids, Iterable) and not isinstance(ids, str | bytes) else [ids]:
        if isinstance(id_, bool) or not isinstance(id_, str if is_text else int | np.integer):
            raise QueryError(f"This graph's ids are {'text' if is_text else 'integers'}, so {id_!r} is not one.")
        id_ = str(id_) if is_text else int(id_)
        places.append(place := bisect.bisect_left(known, id_, key=lambda each: each.as_py()))
        if known[place : place + 1].to_pylist() != [id_]:
            raise _unknown_id(id_, known, place)
    return np.array(list(dict.fromkeys(places)), np.int64)


def _unknown_id(id_: int | str, known: pa.Array, place: int) -> QueryError:
    if isinstance(id_, str):
        return unknown("vertex id", id_, known[max(0, place - _NEARBY) : place + _NEARBY].to_pylist())
    nearest = ", ".join(map(str, known[max(0, place - 2) : place + 2].to_pylist()))
    return QueryError(f"Unknown vertex id {id_}. The nearest in the result: {nearest or 'none'}.")
