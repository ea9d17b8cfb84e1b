"""Semi-joins with a set of vertex ids, whatever the time."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.engines.arrays import Column, Flags, numbers, shared_dictionary, table_of, take, whole
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine


def distinct_ids(engine: Engine, columns: Sequence[tuple[Table, str]]) -> Table:
    """A table of `id`, with each value of these tables' columns once."""
    ids = engine.concat([engine.map(partial(_unique, name), table) for table, name in columns])
    if isinstance(engine, LocalEngine):
        return _unique("id", ids)
    return engine.hold(engine.sql("SELECT DISTINCT id FROM input", input=ids))


def _unique(name: str, table: pa.Table) -> pa.Table:
    found = whole(table[name]).unique()
    return table_of({"id": found.dictionary_decode() if pa.types.is_dictionary(found.type) else found})


def semi_join(engine: Engine, table: Table, columns: Sequence[str], ids: Table, *, needs_all: bool) -> Table:
    """The rows in which all of these columns, or else any, hold one of the `ids`. Locally they keep their order."""
    if isinstance(engine, LocalEngine):
        is_listed = _membership([table[name] for name in columns], whole(ids["id"]))
        return engine.map(partial(_matching, columns, is_listed, needs_all), table)

    def joined(rows: Table, kind: str, name: str) -> Table:
        return engine.sql(f"SELECT l.* FROM l AS l {kind} JOIN r ON l.{name} = r.id", l=rows, r=ids)

    found = []
    for name in columns:
        found.append(joined(table, "SEMI", name))
        table = found[-1] if needs_all else joined(table, "ANTI", name)
    return table if needs_all else engine.concat(found)


def _membership(columns: Sequence[Column], ids: pa.Array) -> Callable[[Column], Flags]:
    """Ids that are numbered by one dictionary are looked up once, and not once for each row."""
    if (dictionary := shared_dictionary(*columns)) is None:
        return lambda column: numbers(pc.is_in(column, ids))
    listed = numbers(pc.is_in(dictionary, ids))
    return lambda column: listed.take(numbers(whole(column).indices))


def _matching(
    columns: Sequence[str], is_listed: Callable[[Column], Flags], needs_all: bool, table: pa.Table
) -> pa.Table:
    flags = [is_listed(table[name]) for name in columns]
    return table_of(take(table, np.flatnonzero(np.all(flags, 0) if needs_all else np.any(flags, 0))))
