"""Estimates for the operators that follow edges, which a sample of single keys cannot run.

They rest on each sampled vertex's share of the edges, the mean degree of a snapshot, and the skew.
"""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa

from evograph.algebra import logical as op
from evograph.algebra.expressions import conjuncts
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.names import slot, slots
from evograph.stats.estimate import Estimate, Matches, RelationEstimate
from evograph.stats.hashing import as_integers, key_hashes
from evograph.stats.histories import picked_values
from evograph.stats.predicates import guessed_share
from evograph.stats.sample import Floats, Sample


def _per_key(estimate: RelationEstimate) -> tuple[Floats, Floats, Floats, Floats]:
    """Each sampled key's cells, runs, share of the edge ends, and weight."""
    presence = estimate.sample.presence
    heads = np.flatnonzero(starts([presence.key]))
    cells, runs = np.add.reduceat(estimate.run_cells, heads), np.diff(heads, append=len(presence)).astype(float)
    return cells, runs, presence.load[heads], presence.weight[heads]


def changes_with_edges(graph: Estimate, ends: float) -> float:
    """The vertex rows of a property that changes whenever one of `ends` ends of an edge is born or dies."""
    cells, runs, load, weight = _per_key(graph.vertices)
    events = ends * load * (graph.edges.runs + float(graph.edges.deaths[:-1].sum()))
    # A run's own first and last events change nothing within it.
    inner = np.maximum(0.0, events - runs)
    return float((runs + (cells - runs) * -np.expm1(-inner / np.maximum(1.0, cells - runs))) @ weight)


def mean_degree(graph: Estimate) -> float:
    return 2 * graph.edges.cells / max(1.0, graph.vertices.cells)


def annotated(node: op.Annotate, graph: Estimate) -> Estimate:
    vertices, sample = graph.vertices, graph.vertices.sample
    ends = 1.0 if isinstance(node, op.Neighborhood) and node.messages.direction != "both" else 2.0
    local = changes_with_edges(graph, ends) - vertices.runs
    spare = max(0.0, vertices.cells - vertices.runs)
    values = {name: column for name, column in sample.values.items() if name != slot(node.name)}
    random, closed = np.random.default_rng(0), graph.closed - {node.name}
    match node:
        case op.PageRank():
            changes = spare
        case op.Components():
            # A label changes when the vertex that gave it dies, or when an edge of a sparse graph comes or goes.
            dying = float(vertices.deaths[:-1].sum()) / max(1.0, vertices.cells)
            changes = min(spare, spare * dying + local * math.exp(-mean_degree(graph) / 2) + 0.2 * vertices.runs)
            closed |= {node.name}
            if node.schema.id_type == pa.int64():
                values[slot(node.name)] = pa.array(_component_labels(sample, mean_degree(graph), random))
        case op.Triangles() | op.Clustering():
            changes = local * min(1.0, 0.02 * mean_degree(graph) ** 2)
        case op.Neighborhood() if node.messages.value.function == "count":
            changes = local
            cells = _per_key(vertices)[0][np.cumsum(starts([sample.key])) - 1]
            mean = np.minimum(1e9, ends * sample.load * graph.edges.cells / cells)
            # Most vertices live only while they have an edge.
            least = (mean > 0.5) & (ends == 2)
            values[slot(node.name)] = pa.array(least + random.poisson(np.maximum(0.0, mean - least)))
        case _:
            changes = local if isinstance(node, op.Neighborhood) else 0.5 * local
    others = vertices.rows if len(node.schema.vertices) > 1 else vertices.runs
    rows = others + max(0.0, changes) * (1 - (others - vertices.runs) / max(1.0, spare))
    estimate = RelationEstimate(
        replace(sample, values=values), vertices.timeline, rows / max(1.0, sample.rows), others + max(0.0, local)
    )
    return Estimate(estimate, graph.edges, graph.skew, closed)


def _component_labels(sample: Sample, degree: float, random: np.random.Generator) -> np.ndarray:
    """One giant component, and as many others as a random graph of this density has."""
    others = max(1 - degree / 2, 0.5 * math.exp(-degree))
    return np.where(random.random(len(sample)) < others, sample.key + 1, 0)


def grouped(node: op.GroupBy, graph: Estimate) -> Estimate:
    sample, timeline = graph.vertices.sample, graph.timeline
    if all(name in sample.values for name in slots(node.keys)):
        known = [sample.values[name] for name in slots(node.keys)]
        sample = sample.where(
            np.logical_and.reduce([np.ones(len(sample), bool), *(np.asarray(c.is_valid()) for c in known)])
        )
        group = key_hashes(
            [np.zeros(len(sample), np.int64), *(as_integers(sample.values[n]) for n in slots(node.keys))]
        )
    else:
        group = key_hashes([sample.key % max(1, int(math.sqrt(graph.vertices.keys)))])
    # A group met through one sampled vertex stands for many like it; one met through several is just itself.
    _, member_of, members = np.unique(group, return_inverse=True, return_counts=True)
    owners = np.bincount(member_of[starts([sample.key, group])], minlength=len(members))
    weight = np.where(owners[member_of] > 1, 1.0, sample.weight)
    keys = {name: sample.values[name] for name in slots(node.keys) if name in sample.values}
    groups = replace(sample, key=group, weight=weight, values=keys).merged()
    groups = replace(groups, load=np.full(len(groups), 1 / max(1.0, groups.keys)))
    bare = RelationEstimate(groups, timeline, emitted=graph.vertices.rows)
    vertices = (
        _with_aggregates(bare, graph.vertices.rows) if node.vertices else replace(bare, emitted=graph.vertices.rows)
    )

    live_groups = bare.cells / max(1.0, timeline.snapshots)
    pairs = bare.cells * (1.0 if graph.closed & set(node.keys) else max(1.0, live_groups))
    emitted = graph.edges.rows * graph.vertices.rows / max(1.0, graph.vertices.runs)
    if pairs < graph.edges.cells:
        edges = RelationEstimate(groups.bare().scaled(pairs / max(1.0, bare.cells)), timeline, emitted=emitted)
    else:
        links = graph.edges.sample
        links = replace(links, values=picked_values(links, node.edges))
        edges = RelationEstimate(links, timeline, emitted / max(1.0, links.rows), emitted)
    return Estimate(vertices, _with_aggregates(edges, emitted) if node.edges else edges, 1.0)


def _with_aggregates(estimate: RelationEstimate, input_rows: float) -> RelationEstimate:
    rows = min(estimate.cells, estimate.runs + input_rows)
    return RelationEstimate(estimate.sample, estimate.timeline, max(1.0, rows / max(1.0, estimate.sample.rows)))


def matches(node: op.Matching, inputs: list[Estimate]) -> Matches:
    """Follows the pattern's joins, one part at a time."""
    cells = rows = compared = joined_rows = joined_cells = 0.0
    bound: set[str] = set()
    lasting = math.inf
    edges = [(edge.name, {edge.tail, edge.head}) for edge in node.pattern.in_join_order()]
    lone = [(v.name, {v.name}) for v in node.pattern.vertices if not node.pattern.is_bound(v.name)]
    for earlier, (variable, ends) in enumerate(edges + lone):
        position, relation = node.origins[variable]
        graph = inputs[position]
        part, snapshots = graph.of(relation), max(1.0, graph.timeline.snapshots)
        size = part.cells * (1 if node.schema.directed or len(ends) == 1 else 2)
        life = max(1.0, part.cells / max(1.0, part.rows))
        # Hubs dominate a join, though less than the skew says: their in- and out-degrees differ.
        fanout = size / max(1.0, graph.vertices.cells) * math.sqrt(graph.skew)
        live = max(1.0, graph.vertices.cells / snapshots)
        factor = (size / snapshots, fanout, min(1.0, fanout / live))[len(ends & bound)]
        # VE joins on the ends alone, so a row meets those of all times.
        compared += rows * factor * snapshots / life
        joined_rows, joined_cells = joined_rows + rows + size / life, joined_cells + cells + size
        cells, lasting, bound = cells * factor if earlier else size, min(lasting, life), bound | ends
        rows = min(cells, cells * (earlier + 1) / lasting)
    share = math.prod(map(guessed_share, () if node.where is None else conjuncts(node.where)))
    return Matches(rows * share, cells * share, joined_rows, joined_cells, compared)
