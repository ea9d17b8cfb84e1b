"""Which column of a list of vertices holds their ids, where the first may only number the rows."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.storage.column_names import is_made_up
from evograph.storage.columns import ids
from evograph.storage.columns.roles import PROBED_ROWS, Roles, obvious, position
from evograph.storage.columns.rows import Part
from evograph.storage.readers.raw import Raw
from evograph.storage.stores import EngineContext

_ENDS = -1


def vertex_roles(context: EngineContext, raw: Raw, given: object, edges: Part | None, *, is_bipartite: bool) -> Roles:
    found = obvious(raw, "id", {}) if given is None else position(raw, "vertex_id", given)
    roles = {} if found is None else {"id": found}
    for role in ("start", "end", *["side"] * is_bipartite):
        roles |= {} if (at := obvious(raw, role, roles, tiers=1)) is None else {role: at}
    return roles if "id" in roles else {"id": _unnamed_id(context, raw, roles, edges), **roles}


def _unnamed_id(context: EngineContext, raw: Raw, roles: Roles, edges: Part | None) -> int:
    free = [at for at in range(len(raw.names)) if at not in roles.values()] or [0]
    # A named index comes first in its frame, though Arrow and Parquet store it last.
    free.sort(key=lambda at: not (raw.names[at] and raw.traits_of(at).is_index))
    index = next((at for at in free if raw.traits_of(at).is_index and not raw.names[at]), None)
    rows = free[0] if is_made_up(raw.names[free[0]]) else index
    named = [at for at in free if not is_made_up(raw.names[at])]
    if rows is None or not named:
        return free[0]
    if edges is None:
        raise DataError(
            f"In {raw.label}, the id could be {raw.describe(rows)} or {raw.names[named[0]]!r}; say which with id=."
        )
    counts = _overlaps(context, raw, [rows, *named], edges)
    matched, distinct = ({at: counts[at, fact] for at in (rows, *named)} for fact in ("matched", "distinct"))
    may_repeat = bool(roles.keys() & {"start", "end", "side"})
    keys = [at for at in named if matched[at] and (may_repeat or distinct[at] == counts[at, "values"])]
    # A column fits if no other meets more ends, or if it is a key that holds nothing else, or all of them.
    fitting = [
        at
        for at in named
        if 0 < matched[at] == max(matched.values())
        or (at in keys and not may_repeat and matched[at] == min(distinct[at], counts[_ENDS, "distinct"]))
    ]
    if len(fitting) > 1:
        options = " or ".join(repr(raw.names[at]) for at in fitting)
        raise DataError(f"In {raw.label}, the id could be {options}; say which with vertex_id=.")
    is_counter = _counts_rows(raw, rows)
    chosen = fitting[0] if fitting else free[0] if free[0] in keys or not matched[rows] else rows
    rivals = [at for at in keys if at != chosen] if is_counter and chosen == rows else []
    if chosen != rows and not is_counter and not raw.traits_of(rows).is_index and matched[rows] >= matched[chosen] > 0:
        head = raw.head(PROBED_ROWS)
        rivals = [] if ids.as_text(head[rows]) == ids.as_text(head[chosen]) else [rows]
    if rivals:
        options = f"{raw.describe(chosen)} or {raw.describe(rivals[0])}"
        raise DataError(f"In {raw.label}, the id could be {options}; say which with vertex_id=.")
    return chosen


def _counts_rows(raw: Raw, at: int) -> bool:
    values = ids.as_text(raw.head(PROBED_ROWS)[at]).to_pylist()
    return any(values == [str(first + row) for row in range(len(values))] for first in (0, 1))


def _overlaps(context: EngineContext, raw: Raw, columns: Sequence[int], edges: Part) -> Counter[tuple[int, str]]:
    """For each column and for the ends: how many values it has, how many distinct ones, and how many are ends."""
    engine = context.engine
    ends = engine.map(partial(_distinct_ends, [edges.roles["src"], edges.roles["dst"]]), engine.adopt(edges.raw.rows))
    listed = engine.map(partial(_values, columns), engine.adopt(raw.rows))
    counted = engine.apply(partial(_counts, [_ENDS, *columns]), (engine.concat([ends, listed]), ["spelling"]))
    totals = Counter[tuple[int, str]]()
    for row in engine.collect(counted).to_pylist():
        totals.update({(row["place"], fact): row[fact] for fact in ("values", "distinct", "matched")})
    return totals


def _spellings(place: int, column: pa.Array) -> pa.Table:
    text = pc.replace_substring_regex(ids.as_text(column).drop_null(), f"^({'|'.join(ids.SIDES)})", "")
    return pa.table({"spelling": text, "place": np.full(len(text), place)})


def _distinct_ends(columns: Sequence[int], table: pa.Table) -> pa.Table:
    return pa.concat_tables(
        _spellings(_ENDS, table[at].cast(types.declared(table[at].type)).unique()) for at in columns
    )


def _values(columns: Sequence[int], table: pa.Table) -> pa.Table:
    return pa.concat_tables(_spellings(at, table[at]) for at in columns)


def _counts(places: Sequence[int], table: pa.Table) -> pa.Table:
    values = {place: table["spelling"].filter(pc.equal(table["place"], place)) for place in places}
    distinct = {place: own.unique() for place, own in values.items()}
    matched = [pc.sum(pc.is_in(own, distinct[_ENDS])).as_py() or 0 for own in distinct.values()]
    sizes = {"values": list(map(len, values.values())), "distinct": list(map(len, distinct.values()))}
    return pa.table({"place": places, **sizes, "matched": matched})
