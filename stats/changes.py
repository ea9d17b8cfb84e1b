"""How often computed properties change, and into how many pieces that cuts the edges that read them."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from evograph.algebra.expressions import Column
from evograph.stats.estimate import Changes, Estimate, RelationEstimate
from evograph.stats.sample import Floats


def occupied(places: Floats | float, events: Floats | float) -> Floats:
    """How many of the places get at least one of the events, which fall at random (Cardenas 1975)."""
    found: Floats = places * -np.expm1(-np.asarray(events) / np.maximum(1.0, places))
    return found


def edge_events(graph: Estimate) -> float:
    """The number of births and deaths of edges."""
    return float(graph.edges.events.sum())


def possible_changes(vertices: RelationEstimate) -> float:
    """The changes of a property that differs in every snapshot."""
    return max(0.0, vertices.cells - vertices.runs)


def local_changes(graph: Estimate, events: float) -> Changes:
    """The changes that so many events make, if they fall on the vertices as the edges do.

    A vertex changes at most once in a snapshot, and a hub soon gets there, so the sum goes vertex by vertex.
    """
    cells, runs, degree_share, weight = graph.vertices.per_key
    # The event that begins a run changes nothing within it.
    amount = float(occupied(cells - runs, np.maximum(0.0, events * degree_share - runs)) @ weight)
    return Changes(amount, events / max(1.0, graph.timeline.snapshots))


def changes_of(vertices: RelationEstimate, names: Collection[str]) -> Changes:
    """How often any of these properties changes. One whose own changes are not known is taken to make them all."""
    own = [vertices.changes.get(name, Changes(1.0, 0.0)) for name in names]
    fraction = sum(each.amount for each in own)
    return Changes(min(1.0, fraction) * max(0.0, vertices.rows - vertices.runs), sum(each.hub_rate for each in own))


def read_at_ends(ends: Sequence[tuple[str, int]], columns: Iterable[Column]) -> tuple[list[int], set[str]]:
    """The ends whose properties are among the columns, and those properties. Each end comes with its variable."""
    read = [column for column in columns if column.name != "id" and any(column.variable == name for name, _ in ends)]
    variables = {column.variable for column in read}
    return [end for name, end in ends if name in variables], {column.name for column in read}


def pieces(graph: Estimate, ends: Sequence[int], names: Collection[str]) -> list[float]:
    """The edges' rows after they are cut where these properties change at the first of the ends, then at the next.

    Hubs have both the most edges and the most changes, so the sum goes edge by edge.
    """
    edges, (changes, hub_rate) = graph.edges, changes_of(graph.vertices, names)
    if changes < 1 or not edges.runs:
        return [edges.rows] * len(ends)
    mean_rate, places = changes / max(1.0, possible_changes(graph.vertices)), edges.run_cells - 1
    unchanged, found = np.ones(len(places)), []
    for end in ends:
        unchanged *= np.minimum(max(0.0, 1 - mean_rate), np.exp(-hub_rate * graph.fanouts.degree_shares(end)))
        cuts = float((places * (1 - unchanged)) @ edges.sample.presence.weight)
        found.append(max(edges.rows, min(edges.cells, edges.rows + cuts)))
    return found
