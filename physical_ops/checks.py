"""Looks at computed rows, for answers that are right and still should not pass in silence."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types
from evograph.algebra.errors import DataError
from evograph.algebra.expressions import Call, PythonCall, walk
from evograph.algebra.logical import Node, topological
from evograph.algebra.schema import Relation
from evograph.algebra.tables import TableNode
from evograph.engines.arrays import texts, whole
from evograph.engines.base import Engine
from evograph.physical_ops.names import T0, T1, slot


def require_python_times(query: Node, engine: Engine, rows: Mapping[Relation, Any]) -> None:
    """Refuse a result with a time that the query made, and that Python cannot hold. Stored times pass as they are."""
    nodes, schema = list(topological(query)), query.schema
    is_table = isinstance(query, TableNode)
    widens = schema.resolution is not None and any(node.extends_periods for node in nodes)
    computes = widens or any(_holds_times(call.type) for node in nodes for call in _calls(node))
    for relation, table in rows.items():
        timed = [name for name, type_ in schema.properties(relation).items() if computes and _holds_times(type_)]
        has_periods = widens and not is_table
        if has_periods or timed:
            beyond = partial(_beyond_python, schema.resolution if has_periods else None, timed)
            for what in sorted(engine.collect(engine.map(beyond, engine.adopt(table)))[0].to_pylist()):
                raise DataError(
                    f"{what} of the {'table' if is_table else relation} reaches outside the years 1 to 9999, which "
                    "Python's dates cannot hold. Use a shorter window or interval, or take a slice first."
                )


def _calls(value: object) -> Iterator[Call | PythonCall]:
    """In a node's own expressions."""
    if isinstance(value, Call | PythonCall):
        yield from (each for each in walk(value) if isinstance(each, Call | PythonCall))
    elif isinstance(value, tuple):
        yield from (call for item in value for call in _calls(item))
    elif is_dataclass(value):
        yield from _calls(tuple(getattr(value, field.name) for field in fields(value) if field.name != "inputs"))


def _holds_times(type_: pa.DataType) -> bool:
    return types.kind(type_) in types.TEMPORAL or any(
        _holds_times(type_.field(i).type) for i in range(type_.num_fields)
    )


def _beyond_python(resolution: time.Resolution, properties: Sequence[str], table: pa.Table) -> pa.Table:
    found = [f"The property {name!r}" for name in properties if _is_beyond(whole(table[slot(name)]))]
    if resolution is not None and table.num_rows:
        first, last = time.python_ticks(resolution)
        found += ["A period"] * (pc.min(table[T0]).as_py() < first or pc.max(table[T1]).as_py() > last)
    return pa.table({"what": texts(found)})


def _is_beyond(values: pa.Array) -> bool:
    if pa.types.is_nested(values.type):
        return any(map(_is_beyond, values.flatten() if pa.types.is_struct(values.type) else [values.flatten()]))
    if types.kind(values.type) not in types.TEMPORAL or values.null_count == len(values):
        return False
    low, high = (bound.value * (time.DAY if values.type == types.DATE else 1) for bound in pc.min_max(values).values())
    return bool(low < time.FIRST_MICROS or high >= time.LAST_MICROS)
