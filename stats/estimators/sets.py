"""Union, intersection and difference."""

from dataclasses import replace

from evograph.algebra.logical import topological
from evograph.algebra.operators.sets import Difference, Merge, Subtraction, Union
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation
from evograph.stats import histories
from evograph.stats.ends import returning, surviving
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import constrained, estimate, merged_timeline, on_own_timeline, on_timeline
from evograph.stats.sample import Sample

# What an edge's two ends count for. Neighbours tend to be missing from the right graph at the same times.
_ENDS = 1.75


@estimate.register
def _combined(node: Merge | Subtraction, left: Estimate, right: Estimate) -> Estimate:
    timeline, relations = merged_timeline([left, right]), []
    for relation in RELATIONS:
        ours, theirs = _comparable(node, relation, left, right)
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
        kept = ends**_ENDS * on_timeline(timeline, left).edges.cells / max(1.0, result.edges.cells)
        result = constrained(result, sample, kept, returning(left.vertices.sample, sample))
    return result if isinstance(node, Union) else on_own_timeline(result)


def _comparable(
    node: Merge | Subtraction, relation: Relation, left: Estimate, right: Estimate
) -> tuple[Sample, Sample]:
    """A created edge is heavy because it stands for many new keys, which says nothing of the other side's."""
    ours, theirs = histories.aligned(left.of(relation).sample, right.of(relation).sample)
    is_new = [relation == EDGES and any(each.makes_edges for each in topological(side)) for side in node.inputs]
    if not is_new[0]:
        theirs = histories.as_heavy(theirs, ours)
    if isinstance(node, Union) and not is_new[1]:
        ours = histories.as_heavy(ours, theirs)
    return ours, theirs
