"""Filters and maps."""

from dataclasses import replace

from evograph.algebra.operators.rowwise import Filter, Project
from evograph.physical_ops.names import slot
from evograph.stats import histories
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, subset, with_relation
from evograph.stats.predicates import passing, values_of


@estimate.register
def _filtered(node: Filter, graph: Estimate) -> Estimate:
    sample = graph.of(node.relation).sample
    keep, share = passing(sample, node.predicate)
    return subset(graph, node.relation, sample.where(keep).scaled(share))


@estimate.register
def _projected(node: Project, graph: Estimate) -> Estimate:
    before = graph.of(node.relation)
    computed = {slot(name): values_of(before.sample, formula) for name, formula in node.formulas}
    known = {name: values for name, values in computed.items() if values is not None}
    sample = replace(before.sample, values={**histories.keys_of(before.sample), **known})
    sample = sample.merged() if len(known) == len(computed) else sample
    reads_rows = any(
        relation == node.relation for _, relation, name in node.reads() if name not in ("id", "src", "dst")
    )
    after = RelationEstimate(sample, before.timeline, before.churn if reads_rows else 1.0, before.unmerged_rows)
    equal = graph.equal_across_edges.intersection(node.schema.vertices)
    return replace(with_relation(graph, node.relation, after), equal_across_edges=equal)
