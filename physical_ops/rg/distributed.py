"""Analytics by repeated joins over all snapshots at once, so that no task holds a whole snapshot.

Each round is held, which cuts its lineage.
"""

from evograph.algebra import logical as op
from evograph.algebra import types
from evograph.algebra.expressions import Literal
from evograph.algebra.functions import literal
from evograph.algebra.schema import KEYS, VERTICES
from evograph.engines.base import Engine, Table
from evograph.physical_ops import jobs
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels.per_snapshot import WEIGHT, weights
from evograph.physical_ops.names import SNAP, VALUE, same, slot
from evograph.physical_ops.rg.layout import Snapshots
from evograph.physical_ops.sql.dialects import checked_integer, constant

# Kiveris et al., "Connected Components in MapReduce and Beyond". A link runs from a larger id to a smaller.
_LARGE_STAR = """
    WITH both_ways AS (
        SELECT snap, high AS here, low AS there FROM links UNION ALL SELECT snap, low, high FROM links
    ), lowest AS (
        SELECT snap, here, least(here, min(there)) AS low FROM both_ways GROUP BY snap, here
    )
    SELECT DISTINCT l.snap, l.high, m.low FROM links l JOIN lowest m ON l.snap = m.snap AND l.low = m.here
"""
_SMALL_STAR = """
    WITH lowest AS (SELECT snap, high, min(low) AS low FROM links GROUP BY snap, high)
    SELECT DISTINCT l.snap, CASE WHEN l.low = m.low THEN l.high ELSE l.low END AS high, m.low
    FROM links l JOIN lowest m ON l.snap = m.snap AND l.high = m.high
"""
_NOT_YET_STARS = """
    SELECT snap FROM (
        SELECT snap, high AS id, 1 AS up, 0 AS down FROM links UNION ALL SELECT snap, low, 0, 1 FROM links
    ) AS ends GROUP BY snap, id HAVING sum(up) + max(down) > 1
"""
_FIRST_RANKS = """
    WITH sizes AS (SELECT snap, count(*) AS n FROM vertices GROUP BY snap),
    fanouts AS (SELECT snap, src, count(*) AS fanout FROM arcs GROUP BY snap, src)
    SELECT v.snap, v.id, n, fanout, 1e0 / n AS val, 1e0 AS moved
    FROM vertices v JOIN sizes s ON v.snap = s.snap LEFT JOIN fanouts f ON v.snap = f.snap AND v.id = f.src
"""
_NEXT_RANKS = """
    WITH inflows AS (
        SELECT a.snap, a.dst, sum(r.val / r.fanout) AS inflow
        FROM arcs a JOIN ranks r ON a.snap = r.snap AND a.src = r.id GROUP BY a.snap, a.dst
    ), danglers AS (
        SELECT snap, sum(CASE WHEN fanout IS NULL THEN val ELSE 0e0 END) AS dangling FROM ranks GROUP BY snap
    ), stepped AS (
        SELECT r.snap, r.id, n, fanout, val AS old, (1 - {d} + {d} * dangling) / n + {d} * coalesce(inflow, 0) AS val
        FROM ranks r JOIN danglers d ON r.snap = d.snap LEFT JOIN inflows i ON r.snap = i.snap AND r.id = i.dst
    )
    SELECT snap, id, n, fanout, val, abs(val - old) AS moved FROM stepped
"""
_RELAX = """
    SELECT snap, id, min(val) AS val, min(known) IS NULL OR min(val) < min(known) AS fresh FROM (
        SELECT snap, id, val, val AS known FROM reached
        UNION ALL
        SELECT a.snap, a.dst, {distance}, NULL
        FROM arcs a JOIN reached r ON a.snap = r.snap AND a.src = r.id WHERE r.fresh
    ) AS offers GROUP BY snap, id
"""


def analytic(node: op.Annotate, engine: Engine, data: Dataset) -> Dataset:
    layout = Snapshots(engine)
    vertices, edges = engine.hold(layout.vertices(data)), jobs.weighted_edges(layout, node, data)
    value = VALUE
    if isinstance(node, op.PageRank):
        found = _pagerank(engine, node, vertices, edges)
    elif isinstance(node, op.ShortestPaths):
        found = _shortest_paths(engine, node, vertices, edges)
    else:
        found, value = _components(engine, edges), f"coalesce({VALUE}, id)"
    found = engine.project(found, same([SNAP, "id", VALUE]))
    joined = layout.attach(vertices, KEYS[VERTICES], found, KEYS[VERTICES], "left")
    return data.with_rows(VERTICES, engine.project(joined, {**same(vertices.schema.names), slot(node.name): value}))


def _arcs(engine: Engine, edges: Table, *, forward: bool, backward: bool) -> Table:
    kept = same(edges.schema.names)
    reverse = engine.project(edges, {**kept, "src": "dst", "dst": "src"}, "src <> dst")
    return engine.hold(engine.concat([engine.project(edges, kept)] * forward + [reverse] * backward))


def _components(engine: Engine, edges: Table) -> Table:
    """Large and small stars, which take a logarithmic number of rounds even on a long path."""
    links = engine.project(edges, {SNAP: SNAP, "high": "greatest(src, dst)", "low": "least(src, dst)"}, "src <> dst")
    engine.hold(links)
    while engine.count(engine.sql(_NOT_YET_STARS, links=links)):
        for star in (_LARGE_STAR, _SMALL_STAR):
            links = engine.hold(engine.sql(star, links=links))
    return engine.project(links, {SNAP: SNAP, "id": "high", VALUE: "low"})


def _pagerank(engine: Engine, node: op.PageRank, vertices: Table, edges: Table) -> Table:
    arcs = _arcs(engine, edges, forward=True, backward=not node.schema.directed)
    ranks = engine.hold(engine.sql(_FIRST_RANKS, vertices=vertices, arcs=arcs))
    steps, settled = jobs.pagerank_stop(node)
    step = _NEXT_RANKS.format(d=constant(literal(node.damping), engine.dialect))
    unsettled = f"SELECT snap FROM ranks GROUP BY snap HAVING sum(moved) > {constant(literal(settled), engine.dialect)}"
    for _ in range(steps):
        ranks = engine.hold(engine.sql(step, ranks=ranks, arcs=arcs))
        if settled >= 0 and not engine.count(engine.sql(unsettled, ranks=ranks)):
            break
    return ranks


def _shortest_paths(engine: Engine, node: op.ShortestPaths, vertices: Table, edges: Table) -> Table:
    """Bellman-Ford, from the vertices whose distance fell in the round before."""
    if node.weight is not None:
        edges = engine.map(_checked, edges)
    arcs = _arcs(engine, edges, forward=node.direction != "in", backward=node.direction != "out")
    zero = constant(Literal(0, node.schema.vertices[node.name]), engine.dialect)
    at_source = f"id = {constant(literal(node.source), engine.dialect)}"
    reached = engine.hold(engine.project(vertices, {SNAP: SNAP, "id": "id", VALUE: zero, "fresh": "TRUE"}, at_source))
    distance = "r.val + 1" if node.weight is None else f"r.val + a.{WEIGHT}"
    if node.weight is not None and node.schema.vertices[node.name] == types.INT:
        distance = checked_integer(f"CAST(r.val AS DECIMAL(19, 0)) + a.{WEIGHT}", engine.dialect, "TRUE")
    relax = _RELAX.format(distance=distance)
    while engine.count(engine.project(reached, {"id": "id"}, "fresh")):
        reached = engine.hold(engine.sql(relax, reached=reached, arcs=arcs))
    return reached


def _checked(edges: Table) -> Table:
    weights(edges)
    return edges
