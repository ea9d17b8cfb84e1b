"""How often vertices change, and into how many pieces that cuts the edges that read them.

Hubs have both the most edges and the most changes, so the products are summed vertex by vertex. Nothing changes more
than once in a snapshot.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from evograph.algebra.expressions import Column
from evograph.stats.estimate import Changes, Estimate, RelationEstimate
from evograph.stats.neighbors import EITHER
from evograph.stats.sample import Floats

_MOST_EVENTS = 1e15


def edge_events(graph: Estimate) -> float:
    return float(graph.edges.events.sum())


def changes_by(events: float, keys: Sequence[Floats]) -> float:
    """The changes that so many events make, which fall on the vertices as their edges do. `keys` are `per_key`."""
    cells, runs, load, weight = keys
    # A run's own first and last events change nothing within it.
    return float(_hit(cells - runs, np.maximum(0.0, events * load - runs)) @ weight)


def _hit(places: Floats, events: Floats) -> Floats:
    """How many of the places get at least one of the events."""
    hit: Floats = places * -np.expm1(-events / np.maximum(1.0, places))
    return hit


def _events_behind(changes: float, keys: Sequence[Floats]) -> float:
    low, high = math.log(changes), math.log(_MOST_EVENTS)
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if changes_by(math.exp(middle), keys) < changes else (low, middle)
    return math.exp(high)


def changes_of(vertices: RelationEstimate, names: Collection[str]) -> Changes:
    """How often any of these properties changes. One whose own changes are not known is taken to make them all."""
    every, own = vertices.rows - vertices.runs, [vertices.changing.get(name) for name in names]
    known = [each for each in own if each is not None]
    share = sum(each.amount for each in known)
    ends = {each.end for each in known if each.amount * each.at_hubs}
    end = ends.pop() if len(ends) == 1 and len(known) == len(own) else EITHER
    if len(known) < len(own) or share >= 1:
        return Changes(every, vertices.changes_at_hubs, end)
    return Changes(every * share, sum(each.amount * each.at_hubs for each in known) / (share or 1.0), end)


def as_shares(changes: Mapping[str, Changes], every: float) -> dict[str, Changes]:
    return {name: own._replace(amount=own.amount / max(1.0, every)) for name, own in changes.items()}


def read_at_ends(ends: Sequence[tuple[str, int]], columns: Iterable[Column]) -> tuple[list[int], set[str]]:
    """The ends whose properties are among the columns, and those properties. Each end comes with its variable."""
    read = [column for column in columns if column.name != "id" and any(column.variable == name for name, _ in ends)]
    variables = {column.variable for column in read}
    return [end for name, end in ends if name in variables], {column.name for column in read}


def pieces(graph: Estimate, ends: Sequence[int], names: Collection[str]) -> list[float]:
    """The edges' rows after they are cut where these properties change at the first of the ends, then at the next."""
    edges, vertices = graph.edges, graph.vertices
    (changes, share, cause), cells = changes_of(vertices, names), edges.run_cells
    if changes < 1 or not (edges.runs and ends):
        return [edges.rows] * len(ends)
    room = max(1.0, vertices.cells - vertices.runs)
    evenly = -math.log1p(-min(0.999, (1 - share) * changes / room)) * (cells - 1)
    events = _events_behind(share * changes, vertices.per_key) if share * changes >= 1 else 0.0
    flow = np.cumsum(edges.births + edges.deaths) - edges.births[0]
    places = np.arange(len(flow)) * edges.timeline.stride
    first, stop = edges.places
    during = np.interp(np.maximum(first, stop - 1), places, flow) - np.interp(first, places, flow)
    during *= events / max(1e-9, float(flow[-2] if len(flow) > 1 else flow[-1]))
    cuts, found = np.zeros(len(cells)), []
    for end in ends:
        by_load = during * graph.meetings.loads(end, cause) * graph.meetings.burstiness(end, cause) if events else 0.0
        cuts += evenly + np.maximum(by_load, share * changes / room * (cells - 1))
        found.append(min(edges.cells, edges.rows + float(_hit(cells - 1, cuts) @ edges.sample.presence.weight)))
    return [max(edges.rows, rows) for rows in found]
