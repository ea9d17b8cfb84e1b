"""Estimates for sources, from their profiles."""

from dataclasses import replace
from typing import Protocol, cast

from evograph.algebra.logical import ALL_TIME
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES
from evograph.physical_ops.dataset import UNIQUE
from evograph.physical_ops.names import slots
from evograph.physical_ops.source import store_of
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.estimators.common import estimate, with_relation
from evograph.stats.estimators.periods import sliced
from evograph.stats.profile import Profile


class Profiled(Protocol):
    @property
    def profile(self) -> Profile: ...


@estimate.register
def _scan(node: Scan) -> Estimate:
    return scanned(node, cast(Profiled, node.source).profile)


def scanned(node: Scan, profile: Profile) -> Estimate:
    graph = of_profile(profile)
    for relation in RELATIONS:
        overlaps = not store_of(node).form(relation) & UNIQUE
        graph = with_relation(graph, relation, replace(graph.of(relation), overlaps=overlaps))
        if node.kept.properties(relation) != node.source.schema.properties(relation):
            whole = graph.of(relation)
            kept = {name: whole.sample.values[name] for name in slots(node.kept.columns(relation))}
            graph = with_relation(graph, relation, replace(whole, sample=replace(whole.sample, values=kept).merged()))
    return graph if node.span == ALL_TIME else sliced(graph, node.span)


def of_profile(profile: Profile) -> Estimate:
    timeline = Timeline(profile.ticks, max(0.0, profile.tick_count - 1))
    vertices = RelationEstimate(profile.vertices, timeline, emitted=profile.stored_rows[VERTICES])
    return Estimate(
        vertices, RelationEstimate(profile.edges, timeline, emitted=profile.stored_rows[EDGES]), profile.skew
    )
