"""Calibration queries for the steps that only a rewrite makes: those that compute what is asked, and no more."""

import numpy as np

from evograph._graph import TGraph
from evograph.algebra.expressions import Column
from evograph.algebra.functions import call, literal
from evograph.algebra.operators.demand import Restrict, Spans
from evograph.algebra.regions import NOTHING, Region

_REGIONS = (Region(0, NOTHING), Region(0, 0), Region(0, 0.5), Region(1, 1), Region(1, 1.5))


def narrowed_queries(graph: TGraph, vertex: int | str, ticks: int, random: np.random.Generator) -> list[TGraph]:
    """Around one `vertex` of a graph that lives for so many `ticks` from 0."""
    named = call("=", [Column("id", graph._node.schema.id_type), literal(vertex)])
    spans = tuple((at * ticks // 4, at * ticks // 4 + 1 + ticks // 20) for at in range(0, 4, 1 + (ticks < 8) * 3))
    return [
        TGraph(Restrict((graph._node,), _REGIONS[random.integers(len(_REGIONS))], named)),
        TGraph(Spans((graph._node,), spans)).degree(),
        graph.pagerank("r", iterations=int(random.choice([3, 10]))).top_vertices(10, "r"),
        graph.window(1 + ticks // 30).communities("c").group_by("c", vertices={"n": "count(*)"}).select_edges(),
    ]
