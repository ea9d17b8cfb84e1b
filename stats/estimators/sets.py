"""Estimates for union, intersection and difference, which are run on the two samples."""

from dataclasses import replace

from evograph.algebra.operators.sets import Difference, Merge, Subtraction, Union
from evograph.algebra.schema import RELATIONS, VERTICES
from evograph.stats import histories
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import (
    constrained,
    estimate,
    merged_timeline,
    on_own_timeline,
    on_timeline,
    surviving,
)
from evograph.stats.sample import Sample


@estimate.register
def _combined(node: Merge | Subtraction, left: Estimate, right: Estimate) -> Estimate:
    timeline, relations = merged_timeline([left, right]), []
    for relation in RELATIONS:
        ours, theirs = _comparable(node, left.of(relation).sample, right.of(relation).sample)
        emitted = 0.0
        if isinstance(node, Subtraction):
            stays = relation == VERTICES and not isinstance(node, Difference)
            sample = left.vertices.sample if stays else histories.overlaid(ours, theirs, "anti")
            emitted = stays * left.vertices.emitted
        else:
            outputs = node.aggregates(relation)
            ours, theirs = (
                replace(s, values={**histories.keys_of(s), **histories.picked_values(s, outputs)})
                for s in (ours, theirs)
            )
            if isinstance(node, Union):
                sides = left.of(relation), right.of(relation)
                sample, emitted = (
                    histories.united(ours, theirs),
                    sum(s.rows if outputs else s.unmerged_rows for s in sides),
                )
            else:
                sample = histories.overlaid(ours, theirs, "inner").merged()
        churn = max(side.of(relation).churn for side in (left, right)) if node.schema.properties(relation) else 1.0
        relations.append(
            RelationEstimate(sample, timeline, churn, emitted, overlaps=not node.schema.properties(relation))
        )
    result = Estimate(relations[0], relations[1], max(left.skew, right.skew))
    if isinstance(node, Difference):
        # Edges that the right graph has are gone with their ends already; of the rest, only some keep both.
        sample, ends = surviving(left.vertices.sample, result.vertices.sample)
        kept = ends**2 * on_timeline(timeline, left).edges.cells / max(1.0, result.edges.cells)
        result = constrained(result, sample, kept)
    return result if isinstance(node, Union) else on_own_timeline(result)


def _comparable(node: Merge | Subtraction, left: Sample, right: Sample) -> tuple[Sample, Sample]:
    """The two samples, such that a key which is missing from one is missing from its graph."""
    ours, theirs = histories.aligned(left, right)
    theirs = histories.thinned_like(theirs, ours)
    return histories.thinned_like(ours, theirs) if isinstance(node, Union) else ours, theirs
