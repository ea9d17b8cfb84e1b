"""Matches, listed journeys and motifs. A search is sized on a sample of its events, where a source has them at hand."""

import functools
from dataclasses import dataclass, field

import numpy as np

from evograph.algebra.expressions import Expr, columns, of_own_row
from evograph.algebra.logical import ALL_TIME, Node
from evograph.algebra.operators.events import OfEvents
from evograph.algebra.operators.listed_journeys import ListJourneys
from evograph.algebra.operators.matches import Match, MatchEvents
from evograph.algebra.operators.motifs import Motifs, motif_names
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import EDGES, ENDS
from evograph.engines.arrays import table_of
from evograph.physical_ops.dataset import UNIQUE
from evograph.physical_ops.events.cardinalities import Cardinalities
from evograph.physical_ops.events.choices import Choices
from evograph.physical_ops.events.dividing import events_in, reading_of
from evograph.physical_ops.events.index import Events
from evograph.physical_ops.names import T0, T1
from evograph.physical_ops.source import store_of
from evograph.physical_ops.work import Matches
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.common import estimate
from evograph.stats.estimators.patterns import estimate_matching
from evograph.stats.estimators.tables import table_of_rows
from evograph.stats.fanout import DST, EITHER, SRC
from evograph.stats.selectivity import default_selectivity, selectivity, selectivity_at_ends

# Defaults: planning indexes a source of up to so many rows, if the question is about at least this share of them.
_INDEXED_ROWS, _LEAST_SHARE = 2_000_000, 0.25
_ENDS = {"out": SRC, "in": DST, "both": EITHER}


@dataclass(frozen=True, eq=False)
class _SearchEstimate(Estimate):
    choices: Choices = field(kw_only=True)


@estimate.register
def _search(node: MatchEvents | ListJourneys, graph: Estimate) -> Estimate:
    return _of_search(Choices(node, _cardinalities(node, graph)), None, Matches())


@estimate_matching.register
def _match(node: Match, matches: Matches, graph: Estimate) -> Estimate:
    can_expand = node.ends_with_edge_rows
    return _of_search(
        Choices(node, _cardinalities(node, graph, can_expand)), None if can_expand else matches.rows, matches
    )


@estimate.register
def _motifs(node: Motifs, graph: Estimate) -> Estimate:
    kinds = len(motif_names(directed=node.schema.directed))
    return table_of_rows(min(kinds * graph.vertices.keys, graph.edges.rows) if node.per_vertex else kinds)


def _of_search(choices: Choices, known_rows: float | None, matches: Matches) -> Estimate:
    node, rows = choices.node, choices.rows if known_rows is None else known_rows
    table = table_of_rows(1 if node.only_counts else rows if node.limit is None else min(rows, node.limit))
    return _SearchEstimate(table.vertices, table.edges, table.skew, matches, choices=choices)


def _cardinalities(node: Node, graph: Estimate, samples: bool = True) -> Cardinalities:
    edges, ticks = graph.edges, graph.timeline.ticks

    @functools.cache
    def passing(test: Expr, of_vertex: bool) -> float:
        if len({column.variable for column in columns(test)}) != 1:
            return default_selectivity(test)
        own = of_own_row(test)
        return selectivity_at_ends(graph.vertices.sample, own) if of_vertex else selectivity(edges.sample, own)

    step = node.steps.longest if isinstance(node, OfEvents) else 1
    return Cardinalities(
        max(1.0, edges.rows),
        float(np.ceil(edges.sample.lengths / step) @ edges.sample.weight),
        max(1.0, graph.vertices.keys),
        max(1.0, float(ticks[-1]) - float(ticks[0])) if len(ticks) else 1.0,
        lambda ours, theirs: graph.fanouts.collision(_ENDS[ours], _ENDS[theirs]),
        passing,
        *(_events_at_hand(node, graph) if samples else ()),
    )


def _events_at_hand(node: Node, graph: Estimate) -> tuple[Events | None, bool]:
    """The events to sample: the source's, if the operators between only drop some; or else the estimate's own."""
    below, sample = node.input, graph.edges.sample
    while len(below.inputs) == 1 and below.snapshot_reducible and not below.makes_edges:
        below = below.input
    if isinstance(below, Scan) and (store := store_of(below)).medium == "memory":
        stored, is_part = store.stored_rows(EDGES), below is not node.input or below.span != ALL_TIME
        if _LEAST_SHARE * stored <= graph.edges.unmerged_rows and stored <= _INDEXED_ROWS:
            return events_in(store, node), is_part
    if sample.complete and all(end in sample.values for end in ENDS):
        table = table_of({**{end: sample.values[end] for end in ENDS}, T0: sample.start, T1: sample.end})
        reading = reading_of(node, node.input.schema.steps, UNIQUE)
        return Events(table, reading) if reading.steps.are_ticks else None, False
    return None, False
