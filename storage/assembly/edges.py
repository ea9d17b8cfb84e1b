"""From edge rows with periods to edges: what becomes of the rows that share an edge, and what is fixed."""

import uuid
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from evograph.algebra import types
from evograph.algebra.aggregates import aggregates
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Aggregate, Aggregates, columns
from evograph.algebra.lineage import Lineage
from evograph.algebra.operators.common import output_types, own_scope
from evograph.algebra.schema import EDGES, ENDS, PERIOD, Property, Schema, example_aggregate
from evograph.physical_ops.dataset import COALESCED, RAW
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.names import T0, T1, same, slots
from evograph.storage.assembly import duplicates, row_keys, soundness
from evograph.storage.assembly.agreement import Agreement, agreement
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, LazyTable


@dataclass(frozen=True)
class Merging:
    """What the caller says of edge rows that share an edge and a tick."""

    named: Mapping[str, str] | None = None
    others: str | None = None
    # How to keep a property that is left out, for a loader that lacks key= and edges=.
    advice: str | None = None


def requested(schema: Schema, merging: Merging | None) -> Aggregates:
    """The aggregates, where each property that nothing is said of is handed on until its rows are seen."""
    asked = merging or Merging()
    outputs = aggregates(asked.named, asked.others, own_scope(schema, EDGES), EDGES, "operator", agree=lambda _: True)
    if any(column.name in PERIOD for column in columns(*(value for _, value in outputs))):
        raise QueryError("A loader's aggregates read the file's columns; periods can be read once the graph is loaded.")
    return outputs


def sound_edges(
    context: EngineContext,
    rows: LazyTable,
    schema: Schema,
    merging: Merging | None,
    label: str,
    record: Record,
    *,
    is_keyed_by_row: bool,
) -> tuple[Schema, LazyTable, int]:
    """The graph's schema, its edges, and their form. Without `merging`, rows that conflict are refused."""
    outputs, keys = requested(schema, merging), slots(schema.keys(EDGES))
    if is_keyed_by_row:
        rows, found = context.then(rows, lambda e, table: e.apply(row_keys.ranked, (table, ENDS))), Agreement(Counter())
    elif outputs:
        picked = list(dict.fromkeys(filter(None, (_picked(schema, value) for _, value in outputs))))
        counted = any(value.is_implied for _, value in outputs)
        found = agreement(context.engine, schema, EDGES, rows(context.engine), picked, counted=counted)
    else:
        # Left as they come: many plans need no coalescing here, and the planner decides.
        return replace(schema, edges={}), context.then(rows, lambda e, t: e.project(t, same([*keys, T0, T1]))), RAW
    clashing = [name for name, value in outputs if merging and value.is_implied and found.clashes(name)]
    outputs = tuple(output for output in outputs if output[0] not in clashing)
    if merging is None:
        rows = soundness.without_conflicts(context, rows, schema, EDGES, label)
    elif all(value.is_implied for _, value in outputs):
        rows = context.then(rows, lambda e, table: e.project(table, same([*keys, T0, T1, *slots(dict(outputs))])))
        if outputs and not is_keyed_by_row:
            rows = context.then(rows, lambda engine, table: Periods(engine).compact(table, keys))
    else:
        rows = duplicates.resolved(context, rows, keys, list(schema.edges), outputs)
    left_out: dict[Property, str] = {(EDGES, name): _why_left_out(schema, name, found, merging) for name in clashing}
    if clashing:
        more = f" So {'was' if len(clashing) == 2 else 'were'} {', '.join(map(repr, clashing[1:]))}." * (
            len(clashing) > 1
        )
        record.doubt("left out", f"{label}: {left_out[EDGES, clashing[0]]}{more}")
    load = uuid.uuid4().hex
    fixed = {
        # Where the key is a hash of the value, any two loads agree on it.
        name: Lineage(f"{'row' if is_keyed_by_row and value.is_implied else load} {name}")
        for name, value in outputs
        if _is_fixed(schema, value, found)
    }
    schema = replace(schema, left_out=left_out, edges_live_once=found.has_one_period)
    return (
        schema.with_properties(EDGES, output_types(outputs), fixed),
        rows,
        COALESCED if outputs or is_keyed_by_row else RAW,
    )


def _picked(schema: Schema, value: Aggregate) -> str | None:
    """The property of which the aggregate is one of the values."""
    return value.picked_column if value.picked_column in schema.edges else None


def _is_fixed(schema: Schema, value: Aggregate, found: Agreement) -> bool:
    name = _picked(schema, value)
    return (name is not None and not found.varies(name)) or (found.has_one_period and not value.is_implied)


def _why_left_out(schema: Schema, name: str, found: Agreement, merging: Merging | None) -> str:
    type_ = schema.edges[name]
    is_number = types.kind(type_) in types.NUMERIC
    by_value = "" if is_number or schema.has_keys else f", or with key={name!r} for an edge for each value"
    advice = (merging and merging.advice) or (
        f"Load with key=True to keep each row as an edge of its own{by_value}; or say how to combine them, as with "
        f"{example_aggregate(EDGES, name, type_)} or others=."
    )
    return (
        f"The edge property {name!r} was left out, since {found.clashes(name):,} row(s) share "
        f"{'an edge' if schema.has_keys else 'a pair'} and a tick with another row, and bring "
        f"{'a number of their own' if is_number else 'another value'}. {advice}"
    )
