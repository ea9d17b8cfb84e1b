"""Journeys. A vertex has one value on all its rows."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time
from evograph.algebra.errors import DataError
from evograph.algebra.operators.journeys import Reach, ReachCounts
from evograph.engines.arrays import to_arrow
from evograph.physical_ops.values import to_working
from evograph.stats import stand_ins
from evograph.stats.downstream import downstream
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.analytics import with_property
from evograph.stats.estimators.common import estimate
from evograph.stats.estimators.periods import sliced
from evograph.stats.joins import source_of_edges

# A search that finds this share of the vertices that were expected is not likely to end soon.
_SEARCHED = 0.2


@estimate.register
def _reach_counts(node: ReachCounts, graph: Estimate) -> Estimate:
    return with_property(node, graph, 0.0, ends=0.0)


@estimate.register
def _reach(node: Reach, graph: Estimate) -> Estimate:
    """The sources are taken to be as well linked as the ends of most edges, unless a search from them soon ends."""
    onward = graph if node.start is None else sliced(graph, (node.start, None))
    reached = onward.spread(both_ways=node.direction == "both", max_wait=node.max_wait).reached * onward.vertices.keys
    source = source_of_edges(node)
    edges = None if source is None else source.edges_at_hand()
    found = None if edges is None else downstream(edges, node.sources, node.direction, _SEARCHED * reached)
    reached = reached if found is None else found
    ticks, is_reached = stand_ins.arrivals(graph, node.start, reached + len(node.sources))
    times: pa.Array | None = None
    # Whether a time can be stored is for the run to say.
    with suppress(DataError):
        times = to_working(time.to_times(ticks, node.schema.resolution))
        times = pc.if_else(to_arrow(is_reached), times, None)
    return with_property(node, graph, 0.0, times, ends=0.0)
