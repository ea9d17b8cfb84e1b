"""The paths that a search found."""

from dataclasses import replace

from evograph.algebra.operators.paths import Paths, TreePaths
from evograph.physical_ops.methods.paths import USUAL_PATH_LENGTH
from evograph.physical_ops.names import slot
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.common import estimate


@estimate.register
def _paths(node: Paths, graph: Estimate, search: Estimate) -> Estimate:
    """A journey holds for all time. A shortest path changes whenever the predecessor of one of its vertices does.

    By default, each of those changes once in a row of the graph, unless the whole tree changes less often.
    """
    vertices, tree, churn = graph.vertices, search.vertices, graph.vertices.churn
    if isinstance(node, TreePaths):
        changes_per_cell = min(1.0, USUAL_PATH_LENGTH * max(0.0, tree.rows - tree.runs) / max(1.0, tree.cells))
        changes = changes_per_cell * max(0.0, vertices.cells - vertices.rows)
        churn *= 1 + min(USUAL_PATH_LENGTH, changes / max(1.0, vertices.rows))
    known = {name: column for name, column in vertices.sample.values.items() if name != slot(node.name)}
    return replace(graph, vertices=replace(vertices, sample=vertices.sample.with_values(known), churn=churn))
