"""Created edges.

Each end of a new edge is an end of one of the pattern's edges, so it is taken from the sampled edges that pass the
tests of that vertex. Later steps then see at which vertices the new edges crowd.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evograph.algebra import types
from evograph.algebra.expressions import Call, Column, Expr, columns, conjuncts, substitute
from evograph.algebra.operators.patterns import CreateEdges
from evograph.algebra.patterns import EdgeVariable
from evograph.algebra.schema import EDGES, ENDS, VERTICES
from evograph.algebra.time import Ints
from evograph.engines.arrays import to_arrow
from evograph.physical_ops.kernels.sorting import starts
from evograph.stats.estimate import Estimate, RelationEstimate
from evograph.stats.estimators.common import estimate, merged_timeline, on_timeline, once_each
from evograph.stats.joins import matches_of
from evograph.stats.neighbors import DST, SRC
from evograph.stats.predicates import passing
from evograph.stats.sample import Floats, Sample
from evograph.stats.shares import share_of_ends

# A guess, for the created edges whose ends were linked already.
_ONE_OLD_EDGE_IN = 32
_TINY = 1e-9


@dataclass(frozen=True)
class _End:
    """One end of the new edges, which is that `column` of the pattern's `edge`."""

    edge: EdgeVariable
    column: str
    runs: Sample
    # The runs that pass the tests of its id, and for each the share of the new edges that its vertex has.
    rows: Ints
    odds: Floats
    # For each sampled vertex, how much likelier than before the tests make it.
    favour: Floats
    # The share of the edges that pass its tests.
    share: float


@estimate.register
def _created(node: CreateEdges, *inputs: Estimate) -> Estimate:
    found, graph = matches_of(node, inputs), on_timeline(merged_timeline(list(inputs)), once_each(inputs[-1]))
    tail, head = (_end(node, inputs, name) for name in (node.src, node.dst))
    snapshots = max(1.0, inputs[0].meetings.snapshots)
    if tail and head:
        sample, merges = _paired(tail, head, found.cells / snapshots)
        vertices = graph.vertices.sample
        vertices = replace(vertices, load=np.minimum(0.5, vertices.load * (tail.favour + head.favour) / 2))
        graph = replace(graph, vertices=replace(graph.vertices, sample=vertices))
    else:
        sample = inputs[0].of(EDGES if node.pattern.edges else VERTICES).sample.presence
        merges = np.ones(len(sample))
    room = max(1.0, graph.vertices.cells * graph.vertices.largest_snapshot)
    scale = room * -math.expm1(-found.cells / room) / max(_TINY, RelationEstimate(sample, graph.timeline).cells)
    sample = replace(sample, weight=sample.weight * scale / merges)
    if not any((edge.tail, edge.head) == (node.src, node.dst) for edge in node.pattern.edges):
        # Or a set operator would take the new edges for the old ones. Adding 1 keeps the hashes in order.
        sample = replace(sample, key=sample.key + (sample.key % _ONE_OLD_EDGE_IN > 0))
    churn = max(1.0, found.rows / max(1.0, sample.rows)) if node.edges else 1.0
    edges = RelationEstimate(sample, graph.timeline, churn, found.rows, overlaps=not node.edges)
    if tail and head and tail.edge is not head.edge:
        live, most = max(1.0, edges.cells / snapshots), max(1.0, graph.vertices.largest_snapshot)
        fans = (_fan(node, inputs, *ends, found.cells / snapshots) for ends in ((tail, head), (head, tail)))
        src, dst = (min(1.0, most * -math.expm1(-fan / most) / live) for fan in fans)
        edges = replace(edges, crowding=(src, dst))
    return Estimate(graph.vertices, edges, graph.skew, matches=found)


def _end(node: CreateEdges, inputs: Sequence[Estimate], name: str) -> _End | None:
    """None if the vertex is at no edge, or the sample does not know the edges' ends."""
    if not (edges := [edge for edge in node.pattern.edges if name in (edge.tail, edge.head)]):
        return None
    edge = max(edges, key=lambda each: {each.tail, each.head} == {node.src, node.dst})
    graph, role = inputs[node.origins[edge.name][0]], SRC if edge.tail == name else DST
    meetings, column, vertices = graph.meetings, ENDS[role], inputs[-1].vertices.sample
    if not meetings.runs.rows or column not in meetings.runs.values:
        return None
    tests = [] if node.where is None else conjuncts(node.where)
    tests = [test for test in tests if {each.variable for each in columns(test)} == {name}]
    rows, favour, share = np.arange(len(meetings.runs)), np.ones(len(vertices)), 1.0
    if of_id := [test for test in tests if all(each.name == "id" for each in columns(test))]:
        keep = passing(meetings.runs, _of_row(of_id, column))[0]
        rows = rows[keep] if keep.any() else rows
    if tests:
        share = max(_TINY, share_of_ends(vertices, _of_row(tests), 1))
        favour = np.multiply(*passing(vertices, _of_row(tests))) / share
    if len(of_id) == len(tests) and len(rows) < len(meetings.runs):
        share = max(_TINY, float(meetings.runs.weight[rows].sum()) / meetings.runs.rows)
    loads, live = meetings.loads(role)[rows], max(1.0, graph.edges.cells / meetings.snapshots)
    odds = loads / max(_TINY**2, float(loads.mean())) * (meetings.fanout(role, role) - 1) / live / share
    return _End(edge, column, meetings.runs, rows, odds, favour, share)


def _fan(node: CreateEdges, inputs: Sequence[Estimate], end: _End, other: _End, matches: float) -> float:
    """Those of a snapshot's `matches` that have the same vertex at this end as a given one has."""
    beyond = end.edge.head if end.column == ENDS[SRC] else end.edge.tail
    onward = [
        inputs[node.origins[edge.name][0]].meetings.fanout(role, role)
        for edge in node.pattern.edges
        for role, name in ((SRC, edge.tail), (DST, edge.head))
        if name == beyond and edge is not end.edge
    ]
    by_one_edge = max(onward, default=1.0) * min(1.0, other.share)
    # Much of the mean is due to a few hubs, which a test seldom picks.
    return by_one_edge + matches * float(end.odds.mean()) / math.sqrt(max(1.0, inputs[0].skew))


def _of_row(tests: Sequence[Expr], name: str | None = None) -> Expr:
    """All the tests, as one of a row's own columns, or of its column of this name."""
    test = tests[0] if len(tests) == 1 else Call("and", tuple(tests), types.BOOL)
    return substitute(test, lambda column: Column(name or column.name, column.type))


def _paired(tail: _End, head: _End, matches: float) -> tuple[Sample, Floats]:
    """The new edges' runs, and how many of a snapshot's `matches` merge into each.

    They live as the runs at the choosier end do, and each key of those meets one at the other end.
    """
    ends, lead = dict(zip(ENDS, (tail, head), strict=True)), min(tail, head, key=lambda end: len(end.rows))
    if tail.edge is head.edge:
        rows = np.intersect1d(tail.rows, head.rows)
        sample = lead.runs.take(rows if len(rows) else lead.rows)
        values = {name: sample.values[end.column] for name, end in ends.items()}
        return replace(sample, values=values), np.ones(len(sample))
    sample, values = lead.runs.take(lead.rows), {}
    owner, repeats = np.cumsum(starts([sample.key])) - 1, np.full(len(sample), matches)
    for name, end in ends.items():
        picks = np.arange(len(sample)) if end is lead else np.random.default_rng(0).permutation(len(end.rows))[owner]
        values[name] = end.runs.values[end.column].take(to_arrow(end.rows[picks]))
        repeats *= end.odds[picks]
    repeats = np.maximum(repeats, _TINY)
    return replace(sample, values=values), repeats / -np.expm1(-repeats)
