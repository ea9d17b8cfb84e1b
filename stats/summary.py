"""The statistics that users ask for: exact for a source, estimated for a query."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.schema import EDGES, ENDS, RELATIONS, VERTICES, Relation, Schema
from evograph.engines.arrays import numbers, table_of, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.periods import coalesce, periods
from evograph.physical_ops.kernels.sorting import distinct, starts
from evograph.physical_ops.names import T0, T1, key_slots, same, slot
from evograph.physical_ops.values import from_working
from evograph.stats.estimate import Estimate, mean_similarity

# A default: enough for a plot.
_SERIES_POINTS = 240


@dataclass(frozen=True)
class Statistics:
    """The size of a graph and how it changes. Fields can also be read as `statistics["name"]`.

    `series` follows the graph over at most 240 stretches of time: for each its `start`, and for
    vertices and edges the most that are `live` in it and the `births` and `deaths` in it.
    `properties` gives, for each relation's properties, `distinct` values, `min`, `max`, and the
    `change_rate`: how often a value changes, per row.
    """

    exact: bool
    vertex_count: int
    edge_count: int
    snapshot_count: int
    evolution_rate: float
    vertex_rows: int
    edge_rows: int
    mean_vertex_lifespan: float
    mean_edge_lifespan: float
    degree_skew: float
    start: str | None
    end: str | None
    series: Mapping[str, Sequence[Any]]
    properties: Mapping[str, Mapping[str, Mapping[str, Any]]]

    def __getitem__(self, name: str) -> Any:
        return self.to_dict()[name]

    def to_dict(self) -> dict[str, Any]:
        """All fields, as plain data.

        >>> eg.read_edges({"src": [1], "dst": [2], "time": [0]}).statistics().to_dict()["edge_count"]
        1
        """
        return asdict(self)

    def _scalars(self) -> Iterator[tuple[str, Any]]:
        for field in fields(self)[:-2]:
            value = getattr(self, field.name)
            yield field.name, round(value, 4) if isinstance(value, float) else value

    def __repr__(self) -> str:
        return f"Statistics({', '.join(f'{name}={value!r}' for name, value in self._scalars())})"

    def __str__(self) -> str:
        lines = [f"{name:22}{value}" for name, value in self._scalars()]
        for relation, described in self.properties.items():
            lines += [
                f"{relation}.{name}: {facts['distinct']} distinct, from {facts['min']!r} to {facts['max']!r}, "
                f"change rate {facts['change_rate']:.3g}"
                for name, facts in described.items()
            ]
        return "\n".join(lines)


def estimated(graph: Estimate, schema: Schema) -> Statistics:
    lifespans = [
        float((each.end - each.start) @ each.weight) / max(1.0, each.keys)
        for each in (graph.of(relation).sample.presence for relation in RELATIONS)
    ]
    flows = {relation: (graph.of(relation).births, graph.of(relation).deaths) for relation in RELATIONS}
    return Statistics(
        False,
        round(graph.vertices.keys),
        round(graph.edges.keys),
        round(graph.timeline.snapshots),
        graph.evolution_rate,
        round(graph.vertices.rows),
        round(graph.edges.rows),
        lifespans[0],
        lifespans[1],
        graph.skew,
        *_span(graph.timeline.ticks, schema),
        _series(graph.timeline.ticks, flows, schema),
        {},
    )


def exact(engine: Engine, schema: Schema, tables: Mapping[Relation, Table]) -> Statistics:
    """The exact statistics of VE tables in any form. The driver gets one row per change, and no row of the graph."""
    counted = {}
    for relation, table in tables.items():
        keys = key_slots(schema, relation)
        tallies = engine.apply(partial(_tally, keys), (engine.hold(table), keys))
        sums = ", ".join(f"CAST(sum({name}) AS DOUBLE) AS {name}" for name in tallies.schema.names if name != "tick")
        counted[relation] = engine.collect(engine.sql(f"SELECT tick, {sums} FROM input GROUP BY tick", input=tallies))
    ticks = np.union1d(*(numbers(table["tick"]) for table in counted.values()))

    def along(relation: Relation, name: str) -> np.ndarray:
        table = counted[relation]
        return np.bincount(np.searchsorted(ticks, numbers(table["tick"])), numbers(table[name]), len(ticks))

    def total(relation: Relation, name: str) -> float:
        return float(numbers(counted[relation][name]).sum())

    flows = {relation: (along(relation, "births"), along(relation, "deaths")) for relation in RELATIONS}
    births, deaths = flows[EDGES]
    described = {
        relation: {
            name: {
                **_describe(engine, tables[relation], slot(name), type_),
                "change_rate": total(relation, f"changes_{slot(name)}") / max(1.0, total(relation, "row_count")),
            }
            for name, type_ in schema.properties(relation).items()
        }
        for relation in RELATIONS
    }
    counts = [int(total(relation, "key_count")) for relation in RELATIONS]
    return Statistics(
        True,
        counts[0],
        counts[1],
        max(0, len(ticks) - 1),
        mean_similarity(np.cumsum(births - deaths)[:-1], deaths[1:-1]),
        int(total(VERTICES, "row_count")),
        int(total(EDGES, "row_count")),
        total(VERTICES, "lived") / max(1, counts[0]),
        total(EDGES, "lived") / max(1, counts[1]),
        _skew(engine, tables[EDGES], counts[0]),
        *_span(ticks, schema),
        _series(ticks, flows, schema),
        described,  # type: ignore[arg-type]
    )


def _tally(keys: Sequence[str], table: pa.Table) -> pa.Table:
    """Counts by tick, which add up across batches of whole keys."""
    table = coalesce(keys, table)
    start, end = periods(table)
    new_key = np.ones(len(start), np.bool_)
    if len(start):
        new_key[1:] = ~np.logical_and.reduce([same_values(whole(table[k])[1:], whole(table[k])[:-1]) for k in keys])
    born = new_key | (start != np.roll(end, 1))
    at_start = {"births": born, "row_count": np.ones(len(start)), "key_count": new_key, "lived": (end - start) * 1.0}
    for name in table.drop_columns([*keys, T0, T1]).column_names:
        column, changed = whole(table[name]), np.zeros(len(start), np.bool_)
        changed[1:] = ~same_values(column[1:], column[:-1]) if len(start) else False
        at_start[f"changes_{name}"] = changed & ~born
    ticks = distinct(np.concatenate([start, end]))
    first, last = np.searchsorted(ticks, start), np.searchsorted(ticks, end)
    sums = {name: np.bincount(first, values, len(ticks)).astype(float) for name, values in at_start.items()}
    return table_of({"tick": ticks, "deaths": np.bincount(last, np.roll(born, -1), len(ticks)).astype(float), **sums})


def _describe(engine: Engine, table: Table, column: str, type_: pa.DataType) -> dict[str, Any]:
    query = f"SELECT count(DISTINCT {column}) AS n, min({column}) AS low, max({column}) AS high FROM input"
    found = engine.collect(engine.sql(query, input=engine.project(table, same([column]))))
    bounds = [from_working(found[side], type_)[0].as_py() for side in ("low", "high")]
    if types.kind(type_) not in ("integer", "float", "text", "boolean"):
        bounds = [None if value is None or pa.types.is_nested(type_) else str(value) for value in bounds]
    return {"distinct": found["n"][0].as_py(), "min": bounds[0], "max": bounds[1]}


def _skew(engine: Engine, edges: Table, vertex_count: int) -> float:
    query = """
        WITH pairs AS (SELECT DISTINCT src, dst FROM input),
        degrees AS (
            SELECT CAST(count(*) AS DOUBLE) AS d FROM (SELECT src AS id FROM pairs UNION ALL SELECT dst FROM pairs) AS e
            GROUP BY id
        )
        SELECT sum(d * d) / (sum(d) * sum(d)) AS concentration FROM degrees
    """
    concentration = engine.collect(engine.sql(query, input=engine.project(edges, same(ENDS))))[0][0].as_py()
    return 1.0 if concentration is None else float(concentration * vertex_count)


def _span(ticks: time.Ints, schema: Schema) -> tuple[str | None, str | None]:
    if not len(ticks):
        return None, None
    return schema.show_tick(int(ticks[0])), schema.show_tick(int(ticks[-1]))


def _series(ticks: time.Ints, flows: Mapping[Relation, tuple[Any, Any]], schema: Schema) -> dict[str, list[Any]]:
    if len(ticks) < 2:
        return {}
    width = -(-int(ticks[-1] - ticks[0]) // _SERIES_POINTS)
    heads = np.flatnonzero(starts([(ticks[:-1] - ticks[0]) // width]))
    series: dict[str, list[Any]] = {
        "tick": ticks[heads].tolist(),
        "start": [schema.show_tick(int(tick)) for tick in ticks[heads]],
    }
    for relation, (births, deaths) in flows.items():
        reduced = {
            "live": np.maximum.reduceat(np.cumsum(births - deaths)[:-1], heads),
            "births": np.add.reduceat(births[:-1], heads),
            "deaths": np.add.reduceat(deaths[:-1], heads),
        }
        series |= {f"{relation}_{name}": np.rint(values).astype(int).tolist() for name, values in reduced.items()}
    return series
