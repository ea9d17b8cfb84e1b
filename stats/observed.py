"""The statistics of a step's result, once it is there to be looked at."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pyarrow as pa

from evograph.algebra.schema import EDGES, VERTICES, Relation, Schema
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import INDEXED, MERGED, UNIQUE, Dataset, State
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.names import SNAP, T0, T1, slot
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.common import on_own_timeline, with_relation
from evograph.stats.estimators.scans import of_profile
from evograph.stats.profile import profile


def rescaled(expected: Estimate, factors: Mapping[Relation, float]) -> Estimate:
    """The estimate with so many times the rows. The error is put down first to changes that the sample lacks."""
    graph = replace(expected, dangling_edges=None)
    for relation, factor in factors.items():
        own = expected.of(relation)
        most = max(own.churn, own.cells / max(1.0, own.sample.rows))
        by_changes = min(max(1.0, own.churn * factor), most) / own.churn if own.churn > 1 else 1.0
        sample, churn = own.sample.scaled(factor / by_changes), own.churn * by_changes
        graph = with_relation(graph, relation, replace(own, sample=sample, churn=churn, emitted=own.emitted * factor))
    return on_own_timeline(graph)


def observed(engine: Engine, data: Dataset, schema: Schema, state: State, expected: Estimate) -> Estimate:
    """The estimate of a result that is held, which is profiled as a source is. Its joins stay as `expected`."""
    tables = {relation: _periods(engine, data, state.representation, relation) for relation in data.relations}
    if EDGES not in tables:
        columns = [
            *((slot(key), type_) for key, type_ in schema.key_columns(EDGES).items()),
            (T0, pa.int64()),
            (T1, pa.int64()),
        ]
        tables[EDGES] = engine.adopt(pa.schema(columns).empty_table())
    found = of_profile(profile(engine, schema, tables[EDGES], tables.get(VERTICES)))
    for relation in data.relations:
        own = replace(found.of(relation), overlaps=not state.has(relation, UNIQUE))
        if state.representation == "RG":
            own = replace(own, emitted=0.0)
        elif own.sample.rows > own.runs and (state.has(relation, MERGED) or own.emitted < own.sample.rows):
            # The sample may miss the keys that change most, or have too many of them.
            own = replace(own, churn=max(own.runs, own.emitted) / own.sample.rows)
        found = with_relation(found, relation, own)
    return replace(found, matches=expected.matches)


def _periods(engine: Engine, data: Dataset, representation: str, relation: Relation) -> Table:
    if representation in INDEXED:
        return Indexed(engine, data).rows(data, relation)
    table = data.rows[relation]
    return engine.map(partial(_as_periods, data.bounds), table) if representation == "RG" else table


def _as_periods(bounds: Ints, table: pa.Table) -> pa.Table:
    snapshots = numbers(table[SNAP])
    return table_of({**take(table.drop_columns([SNAP]), None), T0: bounds[snapshots], T1: bounds[snapshots + 1]})
