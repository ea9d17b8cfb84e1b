"""From an analytic's logical node to what its kernels take."""

import math

from evograph.algebra import logical as op
from evograph.algebra import types
from evograph.algebra.schema import EDGES
from evograph.engines.base import Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels import algorithms as alg
from evograph.physical_ops.kernels.algorithms import Job
from evograph.physical_ops.kernels.per_snapshot import WEIGHT
from evograph.physical_ops.names import same
from evograph.physical_ops.relational.layout import Layout
from evograph.physical_ops.relational.rowwise import identity, with_ends
from evograph.physical_ops.sql.evaluate import evaluate


def job(node: op.Annotate) -> tuple[Job, int | str | None]:
    """The job, and the id of its source vertex if it has one."""
    match node:
        case op.Neighborhood(messages=op.Messages(direction=direction)):
            return Job(alg.DEGREE, direction != "out", direction != "in"), None
        case op.PageRank():
            steps, settled = pagerank_stop(node)
            return Job(alg.PAGERANK, True, not node.schema.directed, -1, node.damping, steps, settled), None
        case op.ShortestPaths():
            floats = node.schema.vertices[node.name] == types.FLOAT
            algorithm = alg.HOPS if node.weight is None else alg.FLOAT_PATHS if floats else alg.INTEGER_PATHS
            return Job(algorithm, node.direction != "in", node.direction != "out"), node.source
    plain: dict[type, int] = {
        op.Components: alg.COMPONENTS,
        op.Triangles: alg.TRIANGLES,
        op.Clustering: alg.CLUSTERING,
    }
    return Job(plain[type(node)]), None


def pagerank_stop(node: op.PageRank) -> tuple[int, float]:
    """The most steps, and the L1 change of a step at which to stop early.

    Each step shrinks the error by the damping d. So the error is at most 2 d^k after k steps, and
    at most d / (1 - d) times the last step's change.
    """
    if node.iterations is not None:
        return node.iterations, -1.0
    if node.damping == 0:
        return 0, -1.0
    steps = math.ceil(math.log(min(node.tolerance / 2, 1)) / math.log(node.damping))
    return steps, node.tolerance * (1 - node.damping) / node.damping


def weighted_edges(layout: Layout, node: op.Annotate, data: Dataset) -> Table:
    """The edges that the analytic follows, with a weight if it takes one."""
    edges = layout.edges(data, with_properties=True)
    if not isinstance(node, op.ShortestPaths) or node.weight is None:
        return layout.engine.project(edges, identity(edges, EDGES))
    edges = with_ends(layout, data, edges, node.weight)
    edges = evaluate(layout.engine, edges, {**identity(edges, EDGES), WEIGHT: node.weight})
    return layout.engine.project(edges, same(edges.schema.names), f"{WEIGHT} IS NOT NULL")
