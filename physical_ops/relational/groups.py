"""Attribute-based node creation."""

import datetime as dt
import json
from collections.abc import Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.expressions import Aggregate, Column, Expr, columns
from evograph.algebra.logical import GroupBy
from evograph.algebra.schema import EDGES, KEYS, VERTICES, Relation, Schema
from evograph.engines.base import Table
from evograph.physical_ops.dataset import Dataset, Relations
from evograph.physical_ops.names import same, slot, slots
from evograph.physical_ops.relational.layout import Layout, timing
from evograph.physical_ops.values import from_working

_GROUP = "grp"


def oriented(schema: Schema, src: str, dst: str) -> dict[str, Expr | str]:
    """An edge's keys; an undirected edge is stored with its smaller end first."""
    if schema.directed:
        return {"src": src, "dst": dst}
    return {"src": f"least({src}, {dst})", "dst": f"greatest({src}, {dst})"}


def group_rows(layout: Layout, node: GroupBy, wanted: Relations, data: Dataset) -> dict[Relation, Table]:
    """The new relations. One without properties may hold a key more than once per tick."""
    engine = layout.engine
    result: dict[Relation, Table] = {}
    members = _with_group(layout, node, layout.as_rows(layout.vertices(data)))
    if EDGES in wanted:
        engine.hold(members)
        edges = layout.edges(data, with_properties=bool(columns(*(value for _, value in node.edges))))
        for end in KEYS[EDGES]:
            groups = engine.project(members, {"id": "id", **timing(members), f"{end}_{_GROUP}": _GROUP})
            edges = layout.attach(edges, [end], groups, KEYS[VERTICES])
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
