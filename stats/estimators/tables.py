"""Tables. Their rows are known from their inputs' alone."""

from dataclasses import replace

import numpy as np

from evograph.algebra.operators.as_of import AsOf
from evograph.algebra.tables import ROWS, Count, Limit, ReadTable
from evograph.algebra.together import Together
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.estimators.common import estimate
from evograph.stats.sample import Sample


def table_of_rows(rows: float) -> Estimate:
    """The estimate of a table: one sampled row that stands for all."""
    timeline, zero = Timeline(np.arange(2), 1.0), np.zeros(1, np.int64)
    sample = Sample(zero, zero, zero + 1, np.full(1, float(rows)), np.zeros(1), {})
    return Estimate(RelationEstimate(sample, timeline), RelationEstimate(sample.take(zero[:0]), timeline), 1.0)


@estimate.register
def _read(node: ReadTable) -> Estimate:
    """The user's table, as two rows: one for its distinct ids, which a semi-join may need, and one for the rest."""
    table, ids, ticks = table_of_rows(node.source.row_count), node.source.id_count, np.arange(2)
    weights = np.array([ids, node.source.row_count - ids], float)
    sample = Sample(np.zeros(2, np.int64), ticks, ticks + 1, weights, np.zeros(2), {})
    return replace(table, vertices=RelationEstimate(sample, table.timeline))


@estimate.register
def _count(node: Count, table: Estimate) -> Estimate:
    return table_of_rows(1)


@estimate.register
def _limit(node: Limit, table: Estimate) -> Estimate:
    return table_of_rows(min(node.count, table.of(ROWS).rows))


@estimate.register
def _as_of(node: AsOf, graph: Estimate, table: Estimate) -> Estimate:
    return table


@estimate.register
def _together(node: Together, *queries: Estimate) -> Estimate:
    return table_of_rows(0)
