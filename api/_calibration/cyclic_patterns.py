"""The calibration's queries with cyclic patterns, which binary joins and multiway joins can both match."""

from evograph._graph import TGraph

_TRIANGLE = "(a)-[e]-(b)-[f]-(c)-[h]-(a)"
_FEED_FORWARD = "(a)-[e]->(b)-[f]->(c); (a)-[h]->(c)"
_SQUARE = "(a)-[e]->(b)-[f]->(c)-[h]->(d)-[k]->(a)"


def cyclic_queries(bare: TGraph, full: TGraph) -> list[TGraph]:
    """`full` has `w` on its edges and `x` on its vertices."""
    return [
        bare.subgraph(_TRIANGLE, "a", "a.id <> b.id AND b.id <> c.id AND a.id <> c.id"),
        bare.subgraph(_FEED_FORWARD, "h"),
        bare.subgraph(_SQUARE, "a", "a.id <> c.id"),
        bare.subgraph(f"{_FEED_FORWARD}; (c)-->(d)", "d"),
        full.subgraph(_FEED_FORWARD, "c", "a.x = 3"),
        full.subgraph(_FEED_FORWARD, "b", "e.w < f.w"),
        bare.create_edges(_FEED_FORWARD, "a", "c", edges={"n": "count(*)"}),
        bare.create_edges(_SQUARE, "a", "c"),
        full.create_edges(_TRIANGLE, "a", "b", "e.w < 20 AND b.id < c.id", {"most": "max(f.w)"}),
        full.create_edges(_FEED_FORWARD, "a", "b", "e.w + f.w < h.w"),
    ]
