"""Attribute-based node creation."""

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.expressions import Aggregate, Column, Expr, columns
from evograph.algebra.operators.groups import GroupBy
from evograph.algebra.schema import EDGES, ENDS, ONLY_VERTICES, VERTICES, Relation, Relations, Schema
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import RAW, UNIQUE, Dataset
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import Layout, timing
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import key_slots, same, slot, slots
from evograph.physical_ops.values import from_working
from evograph.physical_ops.work import Sizes, Terms, aggregating_terms, resolve_terms, summed

_GROUP = "grp"


class _GroupBy(Method[GroupBy]):
    as_in_ve = True

    def requires(self, task: Task[GroupBy]) -> Mapping[Relation, int]:
        return {VERTICES: UNIQUE, EDGES: UNIQUE if task.node.edges else RAW}

    def run(self, step: Step[GroupBy], engine: Engine, data: Dataset) -> Dataset:
        layout = layout_of(self.representation, engine, data)
        grouped = _group_rows(layout, step.node, step.computes, data)
        if not isinstance(layout, Indexed):
            return Dataset(grouped, timeline=layout.aligned([data])[0].timeline)
        # A new key without properties is present whenever one of the old keys behind it is.
        rows = {relation: table for relation, table in grouped.items() if step.node.schema.properties(relation)}
        index = {r: layout.pack(table, key_slots(step.node.schema, r)) for r, table in grouped.items() if r not in rows}
        return Dataset(rows, index, data.bounds, cuts=data.cuts)

    def work(self, step: Step[GroupBy], sizes: Sizes) -> Terms:
        found, layout = sizes.output.size.matches, self.representation
        parts = [aggregating_terms(sizes, step.writes & ONLY_VERTICES, step.node.aggregates)]
        if EDGES in step.writes:
            rows = found.last(layout)
            parts += [{"joined_rows": found.joined(layout)}, resolve_terms(layout, step.node.edges, rows, found.cells)]
        return super().work(step, sizes) | summed(parts)


def oriented(schema: Schema, src: str, dst: str) -> dict[str, Expr | str]:
    """An edge's keys; an undirected edge is stored with its smaller end first."""
    if schema.directed:
        return {"src": src, "dst": dst}
    return {"src": f"least({src}, {dst})", "dst": f"greatest({src}, {dst})"}


def _group_rows(layout: Layout, node: GroupBy, wanted: Relations, data: Dataset) -> dict[Relation, Table]:
    """The new relations. One without properties may hold a key more than once per tick."""
    engine = layout.engine
    result: dict[Relation, Table] = {}
    members = _with_group(layout, node, layout.as_rows(layout.vertices(data)))
    if EDGES in wanted:
        engine.hold(members)
        edges = layout.edges(data, with_properties=bool(columns(*(value for _, value in node.edges))))
        for end in ENDS:
            groups = engine.project(members, {"id": "id", **timing(members), f"{end}_{_GROUP}": _GROUP})
            edges = engine.tallied(layout.attach_vertex(edges, end, groups))
        result[EDGES] = layout.aggregate(edges, oriented(node.schema, f"src_{_GROUP}", f"dst_{_GROUP}"), node.edges)
    if VERTICES in wanted:
        if len(node.keys) == 1 and node.schema.vertices[node.keys[0]] == node.schema.id_type and node.vertices:
            grouped = layout.aggregate(members, {"id": _GROUP}, node.vertices)
            result[VERTICES] = engine.project(grouped, {**same(grouped.schema.names), slot(node.keys[0]): "id"})
        else:
            # A key has one value in its group, so any aggregate that picks a value keeps it.
            keys = ((key, Column(key, node.schema.vertices[key])) for key in node.keys)
            kept = tuple((key, Aggregate("min", column, column.type)) for key, column in keys)
            result[VERTICES] = layout.aggregate(members, {"id": _GROUP}, kept + node.vertices)
    return result


def _with_group(layout: Layout, node: GroupBy, vertices: Table) -> Table:
    """The vertices that have all the keys, each with its group's id."""
    keys, kept = slots(node.keys), same(vertices.schema.names)
    if not keys:
        return layout.engine.project(vertices, {**kept, _GROUP: "CAST(0 AS BIGINT)"})
    complete = " AND ".join(f"{key} IS NOT NULL" for key in keys)
    declared = [node.schema.vertices[key] for key in node.keys]
    if [types.kind(type_) for type_ in declared] in (["integer"], ["text"]):
        return layout.engine.project(vertices, {**kept, _GROUP: keys[0]}, complete)
    return layout.engine.map(partial(_json_ids, keys, declared), layout.engine.project(vertices, kept, complete))


def _json_ids(keys: Sequence[str], declared: Sequence[pa.DataType], table: pa.Table) -> pa.Table:
    """Written here and not in SQL, since the engines print floats and dates differently."""
    encoder = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, default=_json_value)
    parts = []
    for key, type_ in zip(keys, declared, strict=True):
        column, indices = table[key].combine_chunks(), None
        if not pa.types.is_nested(column.type):
            encoded = column.dictionary_encode()
            column, indices = encoded.dictionary, encoded.indices
        values = (v + 0.0 if isinstance(v, float) else v for v in from_working(column, type_).to_pylist())
        texts = pa.array([encoder.encode(value) for value in values], pa.string())
        parts.append(texts if indices is None else texts.take(indices))
    joined = pc.binary_join_element_wise(*parts, ",")
    return table.append_column(_GROUP, pc.binary_join_element_wise("[", joined, "]", ""))


def _json_value(value: object) -> str:
    if isinstance(value, dt.date):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)


METHODS = _GroupBy.each(GroupBy, "group_by")
