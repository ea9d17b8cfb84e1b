"""Filters and maps."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa

from evograph.algebra.expressions import Column, Expr, columns, conjuncts
from evograph.algebra.logical import topological
from evograph.algebra.operators.analytics import Communities
from evograph.algebra.operators.journeys import Reach
from evograph.algebra.operators.rowwise import Filter, Project
from evograph.algebra.schema import ENDS, VERTICES
from evograph.physical_ops.names import slot, slots
from evograph.stats import histories
from evograph.stats.changes import as_shares, changes_of
from evograph.stats.ends import shares_of_ends
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, reading_ends, subset, with_relation
from evograph.stats.predicates import of_own_row, passing, values_of
from evograph.stats.shares import share_across, share_of_ends
from evograph.stats.visibility import passed, stepped, unequal

# A guess: an edge that is cut into n pieces passes a test of its ends in this power of n separate stretches.
_FLIPS = 0.15
# And the chance that the ends of an edge agree on what spreads along edges.
_SPREAD_TOGETHER = 0.8
_ENDS = {end: end for end in ENDS}


@estimate.register
def _filtered(node: Filter, graph: Estimate) -> Estimate:
    sample = graph.of(node.relation).sample
    tests = conjuncts(node.predicate)
    of_ends = [test for test in tests if columns(test) and all(_is_at_an_end(each) for each in columns(test))]
    keep, share = passing(sample, *(test for test in tests if test not in of_ends))
    share *= math.prod(_share_by_ends(graph, test) for test in of_ends)
    result = subset(graph, node.relation, sample.where(keep).scaled(share), together=_together(node, graph))
    if not node.joins_ends:
        return result
    found, edges = reading_ends(graph, _ENDS, node.predicate), result.edges
    cut = found.rows / max(1.0, graph.edges.rows)
    edges = replace(edges, churn=edges.churn * cut**_FLIPS, emitted=edges.rows * cut, overlaps=False)
    return replace(result, edges=edges, matches=found)


def _together(node: Filter, graph: Estimate) -> float:
    """The chance that the ends of an edge pass or fail as one."""
    read = {column.name for column in columns(node.predicate)}
    if read <= graph.equal_across_edges:
        return 1.0
    spreading = {each.name for each in topological(node) if isinstance(each, Reach | Communities)}
    return _SPREAD_TOGETHER if read <= spreading | graph.equal_across_edges else 0.0


def _is_at_an_end(column: Column) -> bool:
    return column.variable in _ENDS and column.name != "id"


def _share_by_ends(graph: Estimate, test: Expr) -> float:
    """Two ends that agree on all that is read are as one vertex."""
    vertices, read = graph.vertices.sample, columns(test)
    if len({each.variable for each in read}) == 1 or graph.equal_across_edges.issuperset(each.name for each in read):
        return share_of_ends(vertices, of_own_row(test), 1)
    return share_across(dict.fromkeys(_ENDS, vertices), test)


@estimate.register
def _projected(node: Project, graph: Estimate) -> Estimate:
    before = graph.of(node.relation)
    computed = {slot(name): values_of(before.sample, formula) for name, formula in node.formulas}
    known = {name: values for name, values in computed.items() if values is not None}
    sample = before.sample.with_values({**histories.keys_of(before.sample), **known})
    sample = sample.merged() if len(known) == len(computed) else sample
    after = RelationEstimate(sample, before.timeline, emitted=before.unmerged_rows, hub_share=before.hub_share)
    after = replace(after, overlaps=before.overlaps, merged_share=before.merged_share, crowding=before.crowding)
    if before.churn > 1:
        after = _with_changes(node, before, after, known)
    if node.joins_ends:
        found = reading_ends(graph, _ENDS, *(formula for _, formula in node.formulas))
        graph, after = replace(graph, matches=found), replace(after, churn=found.rows / max(1.0, sample.rows))
    equal = graph.equal_across_edges.intersection(node.schema.vertices)
    return replace(with_relation(graph, node.relation, after), equal_across_edges=equal)


def _with_changes(
    node: Project, before: RelationEstimate, after: RelationEstimate, known: Mapping[str, pa.Array]
) -> RelationEstimate:
    """The changes that the sample does not show. A property changes no more often than those that it reads."""
    reads = {name: _own_properties(node, formula) for name, formula in node.formulas}
    if not (inputs := list(dict.fromkeys(chain.from_iterable(reads.values())))):
        return after
    left = changes_of(before, inputs)
    own = {name: changes_of(before, names) for name, names in reads.items() if node.relation == VERTICES}
    if node.computed and len(known) == len(reads) and len(sample := before.sample):
        moved = stepped(sample, slots(inputs))
        changed = np.any([unequal(sample.values[name], moved.values[name]) for name in slots(inputs)], axis=0)
        seen = {name: unequal(known[slot(name)], values_of(moved, formula)) for name, formula in node.formulas}
        ends = shares_of_ends(sample)
        left = passed(left, sample, ends, changed, np.any(list(seen.values()), axis=0))
        own = {name: passed(each, sample, ends, changed, seen[name]) for name, each in own.items()}
    unseen = (before.churn - 1) * left.amount / max(1.0, before.rows - before.runs)
    return replace(after, churn=1 + unseen, hub_share=left.at_hubs, changing=as_shares(own, left.amount))


def _own_properties(node: Project, formula: Expr) -> list[str]:
    return [c.name for c in columns(formula) if not c.variable and c.name not in node.schema.keys(node.relation)]
