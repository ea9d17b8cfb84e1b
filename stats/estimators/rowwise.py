"""Filters and maps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from evograph.algebra.expressions import Expr, columns
from evograph.algebra.operators.rowwise import Filter, Project
from evograph.algebra.schema import EDGES, KEYS
from evograph.physical_ops.names import slot
from evograph.stats import histories
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, subset, with_ends, with_relation
from evograph.stats.hashing import as_integers, key_hashes
from evograph.stats.predicates import passing, values_of

# A guess: an edge that is cut into n pieces passes a test of its ends in this power of n separate stretches.
_FLIPS = 0.15
# Hubs change most, and the sample has few, so this share of the changes is expected to pass any map.
_UNSEEN_CHANGES = 0.05


@estimate.register
def _filtered(node: Filter, graph: Estimate) -> Estimate:
    sample = graph.of(node.relation).sample
    keep, share = passing(sample, node.predicate)
    result = subset(graph, node.relation, sample.where(keep).scaled(share))
    if not node.joins_ends:
        return result
    found, edges = with_ends(graph, _ends_read(node.predicate)), result.edges
    cut = found.rows / max(1.0, graph.edges.rows)
    edges = replace(edges, churn=edges.churn * cut**_FLIPS, emitted=edges.rows * cut, overlaps=False)
    return replace(result, edges=edges, matches=found)


def _ends_read(*exprs: Expr) -> list[int]:
    read = {column.variable for column in columns(*exprs) if column.name != "id"}
    return [end for end, name in enumerate(KEYS[EDGES]) if name in read]


@estimate.register
def _projected(node: Project, graph: Estimate) -> Estimate:
    before = graph.of(node.relation)
    computed = {slot(name): values_of(before.sample, formula) for name, formula in node.formulas}
    known = {name: values for name, values in computed.items() if values is not None}
    sample = replace(before.sample, values={**histories.keys_of(before.sample), **known})
    sample = sample.merged() if len(known) == len(computed) else sample
    reads = [name for _, relation, name in node.reads() if relation == node.relation and name not in KEYS[relation]]
    churn = before.churn if reads else 1.0
    if churn > 1 and node.computed and len(known) == len(computed):
        # A map may give many of its inputs the same value, and a change between those is none.
        inputs = (before.sample.values[slot(name)] for name in reads)
        churn = 1 + (churn - 1) * min(1.0, _differing(known.values()) / _differing(inputs))
    after = RelationEstimate(sample, before.timeline, churn, before.unmerged_rows)
    after = replace(after, hub_share=before.hub_share, overlaps=before.overlaps, merged_share=before.merged_share)
    if node.joins_ends:
        found = with_ends(graph, _ends_read(*(formula for _, formula in node.formulas)))
        graph, after = replace(graph, matches=found), replace(after, churn=found.rows / max(1.0, sample.rows))
    equal = graph.equal_across_edges.intersection(node.schema.vertices)
    return replace(with_relation(graph, node.relation, after), equal_across_edges=equal)


def _differing(values: Iterable[pa.Array]) -> float:
    """About the chance that two rows differ in these columns."""
    counts = np.unique(key_hashes([as_integers(column) for column in values]), return_counts=True)[1]
    return _UNSEEN_CHANGES + 1 - float(counts @ counts) / max(1, int(counts.sum())) ** 2
