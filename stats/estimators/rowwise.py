"""Estimates for filters and maps, which are run on the sample where it knows the values that they read."""

import math
from dataclasses import replace

from evograph.algebra.expressions import Expr, columns, conjuncts, of_own_row, tests_by_variable
from evograph.algebra.operators.rowwise import Filter, Project
from evograph.algebra.schema import ENDS
from evograph.physical_ops.names import slot
from evograph.stats import histories
from evograph.stats.changes import changes_of
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, reading_ends, subset, with_relation
from evograph.stats.selectivity import passing, selectivity_at_ends, values_of

_ENDS = {end: end for end in ENDS}


@estimate.register
def _filtered(node: Filter, graph: Estimate) -> Estimate:
    sample, tests = graph.of(node.relation).sample, conjuncts(node.predicate)
    of_an_end = [test for test in tests if {column.variable for column in columns(test)} in ({"src"}, {"dst"})]
    keep, fraction = passing(sample, *(test for test in tests if test not in of_an_end))
    fraction *= math.prod(selectivity_at_ends(graph.vertices.sample, of_own_row(test)) for test in of_an_end)
    result = subset(graph, node.relation, sample.where(keep).scaled(fraction))
    if not node.joins_ends:
        return result
    found, edges = reading_ends(graph, _ENDS, tests_by_variable(node.predicate)[1]), result.edges
    emitted = edges.rows * found.rows / max(1.0, graph.edges.rows)
    return replace(result, edges=replace(edges, emitted=emitted, overlaps=False), matches=found)


@estimate.register
def _projected(node: Project, graph: Estimate) -> Estimate:
    before = graph.of(node.relation)
    computed = {slot(name): values_of(before.sample, formula) for name, formula in node.formulas}
    known = {name: values for name, values in computed.items() if values is not None}
    sample = before.sample.with_values({**histories.keys_of(before.sample), **known})
    sample = sample.merged() if len(known) == len(computed) else sample
    after = replace(before, sample=sample, churn=1.0, emitted=before.unmerged_rows, changes={})
    if before.churn > 1:
        after = _with_changes(node, before, after)
    if node.joins_ends:
        found = reading_ends(graph, _ENDS, *(formula for _, formula in node.formulas))
        graph, after = replace(graph, matches=found), replace(after, churn=found.rows / max(1.0, sample.rows))
    return with_relation(graph, node.relation, after)


def _with_changes(node: Project, before: RelationEstimate, after: RelationEstimate) -> RelationEstimate:
    """`after`, with the changes that the sample lacks. A formula changes whenever a property that it reads does."""
    reads = {name: _own_properties(node, formula) for name, formula in node.formulas}
    every = changes_of(before, set().union(*reads.values())).amount
    own = {name: changes_of(before, names) for name, names in reads.items()}
    return replace(
        after,
        churn=1 + (before.churn - 1) * every / max(1.0, before.rows - before.runs),
        changes={name: each._replace(amount=each.amount / max(1.0, every)) for name, each in own.items()},
    )


def _own_properties(node: Project, formula: Expr) -> set[str]:
    return {c.name for c in columns(formula) if not c.variable and c.name not in node.schema.keys(node.relation)}
