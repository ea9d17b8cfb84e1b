"""Estimates for the operators that compute a vertex property: how often it changes, by its declared `sensitivity`."""

from dataclasses import replace

from evograph.algebra.operators.analytics import Analytic
from evograph.algebra.operators.common import Annotate
from evograph.physical_ops.names import slot
from evograph.physical_ops.work import Matches
from evograph.stats.changes import changes_of, edge_events, local_changes, possible_changes
from evograph.stats.estimate import Changes, Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate


@estimate.register
def _analysed(node: Analytic, graph: Estimate) -> Estimate:
    """The analytic's result, after any steps that it has taken in. The rows that it solves are then its `matches`."""
    if not node.then:
        return _annotated(node, graph)
    result = solved = _annotated(replace(node, then=()), graph)
    for step in node.then:
        result = estimate(step, result)
    return replace(result, matches=Matches(solved.vertices.rows, solved.vertices.cells))


@estimate.register
def _annotated(node: Annotate, graph: Estimate) -> Estimate:
    if node.sensitivity == "constant":
        return with_property(node, graph, Changes(0.0, 0.0), 0.0)
    local = local_changes(graph, 2 * edge_events(graph))
    if node.sensitivity != "global":
        own = local if node.sensitivity == "local" else Changes(local.amount, 0.0)
        return with_property(node, graph, own, local.amount)
    reads_only_topology = isinstance(node, Analytic) and node.edge_weight is None
    changes = possible_changes(graph.vertices) * (graph.changed_fraction if reads_only_topology else 1.0)
    return with_property(node, graph, Changes(changes, 0.0), local.amount)


def with_property(node: Annotate, graph: Estimate, own: Changes, cuts: float) -> Estimate:
    """The graph with a property whose values are not known. The operator emits a row at each of so many `cuts`."""
    vertices, sample = graph.vertices, graph.vertices.sample
    values = {name: column for name, column in sample.values.items() if name != slot(node.name)}
    kept = [name for name in node.schema.vertices if name != node.name]
    others = changes_of(vertices, kept).amount
    # Changes in one snapshot make one row.
    every = others + own.amount * max(0.0, 1 - others / max(1.0, possible_changes(vertices)))
    changes = {**{name: changes_of(vertices, [name]) for name in kept}, node.name: own}
    result = RelationEstimate(
        sample.with_values(values),
        vertices.timeline,
        churn=(vertices.runs + every) / max(1.0, sample.rows),
        emitted=vertices.runs + others + cuts,
        changes={name: each._replace(amount=each.amount / max(1.0, every)) for name, each in changes.items()},
    )
    return Estimate(result, graph.edges, graph.skew)
