"""Sources."""

from dataclasses import replace
from typing import Protocol, cast

from evograph.algebra.logical import ALL_TIME
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import RELATIONS
from evograph.physical_ops.names import slots
from evograph.stats.estimate import Estimate, RelationEstimate, Timeline
from evograph.stats.estimators.common import estimate
from evograph.stats.estimators.periods import sliced
from evograph.stats.profile import Profile


class Profiled(Protocol):
    @property
    def profile(self) -> Profile: ...


@estimate.register
def _scan(node: Scan) -> Estimate:
    profile = cast(Profiled, node.source).profile
    timeline = Timeline(profile.ticks, max(0.0, profile.tick_count - 1))
    relations = []
    for relation, sample in zip(RELATIONS, (profile.vertices, profile.edges), strict=True):
        if node.kept.properties(relation) != node.source.schema.properties(relation):
            kept = {name: sample.values[name] for name in slots(node.kept.columns(relation))}
            sample = replace(sample, values=kept).merged()
        relations.append(RelationEstimate(sample, timeline, emitted=profile.stored_rows[relation]))
    graph = Estimate(relations[0], relations[1], profile.skew)
    return graph if node.span == ALL_TIME else sliced(graph, node.span)
