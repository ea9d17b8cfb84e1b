"""Matches and journeys as tables, by expansion along each vertex's events or by hash joins on buckets of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np
import pyarrow as pa

from evograph.algebra.expressions import Call, Expr, columns
from evograph.algebra.operators.events import Listing
from evograph.algebra.operators.listed_journeys import ListJourneys
from evograph.algebra.operators.matches import Match, MatchEvents
from evograph.algebra.patterns import is_named
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation
from evograph.algebra.tables import ROWS
from evograph.algebra.time_bounds import UNBOUNDED
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import MERGED, UNIQUE, Dataset
from evograph.physical_ops.events.buckets import BucketJoin, can_join
from evograph.physical_ops.events.cardinalities import Level
from evograph.physical_ops.events.choices import Choices, HasChoices, journey_starts
from evograph.physical_ops.events.dividing import RANGE_ROWS, Share, answered, has_events, vertex_properties
from evograph.physical_ops.events.gathering import gathered, suggesting
from evograph.physical_ops.events.index import BYTES_PER_ROW
from evograph.physical_ops.events.journey_route import JourneyRoute, Start
from evograph.physical_ops.events.match_route import MatchRoute
from evograph.physical_ops.events.routes import NEW, Route
from evograph.physical_ops.events.search import VISITS_PER_ARC, Search
from evograph.physical_ops.events.values import Values
from evograph.physical_ops.method import Step, TableMethod, Task
from evograph.physical_ops.work import NEIGHBOUR_VISITS, TIME_ONLY, Sizes, Terms, summed

L = TypeVar("L", bound=Listing)
M = TypeVar("M", Match, MatchEvents)
# Partial matches that are extended, that are written, and that a predicate is run on.
_PROBES, _PARTIALS, _TESTED = "probes", "partials", "tested_rows"


@dataclass(eq=False)
class _OrderedStep(Step[L]):
    edge_order: tuple[str, ...] = ()


class _Searching(TableMethod[L]):
    time_only = TIME_ONLY | {NEIGHBOUR_VISITS, _PROBES, _PARTIALS, _TESTED, "compared"}

    def requires(self, task: Task[L]) -> Mapping[Relation, int]:
        """Events merges the repeats of an edge itself, so that a source can keep the outcome."""
        return dict.fromkeys(RELATIONS, UNIQUE) if vertex_properties(task.node) else {}

    def _reading(self, step: Step[L], sizes: Sizes, indexes: int) -> Terms:
        """The work of building the indexes, unless a source keeps them, and of writing the result."""
        node, graph, rows = step.node, sizes.inputs[0], sizes.output.rows(ROWS)
        edges = 0.0 if has_events(node) else graph.rows(EDGES)
        terms = {"edge_rows": edges, "swept_rows": edges * indexes, "output_rows": rows}
        if vertex_properties(node):
            terms |= {"vertex_rows": graph.rows(VERTICES), "joined_rows": 2 * edges}
        return terms | {"values": rows * _values_per_row(node)}

    def _expanding(self, step: Step[L], sizes: Sizes, levels: Sequence[Level]) -> Terms:
        share, arcs = _share_needed(sizes), sizes.inputs[0].rows(EDGES)
        indexes = {(level.stage.way, level.stage.near == NEW) for level in levels}
        visits = [each.visits if each.stage.far == NEW else min(each.visits, VISITS_PER_ARC * arcs) for each in levels]
        written = [level for level in levels if not (step.node.only_counts and level.stage.is_countable)]
        return self._reading(step, sizes, len(indexes)) | {
            _PROBES: share * sum(level.probes for level in levels),
            NEIGHBOUR_VISITS: share * sum(visits),
            _PARTIALS: share * sum(level.found * level.stage.slot for level in written),
            _TESTED: share * sum(level.found * len(level.stage.tests) for level in levels),
            "queries": float(sum(len(level.stage.tests) for level in levels)),
        }

    def task_bytes(self, sizes: Sizes) -> float:
        return 3 * BYTES_PER_ROW * min(RANGE_ROWS, sizes.inputs[0].rows(EDGES))


class _Matching(_Searching[M]):
    """By expansion, in an order of the edges that is settled with the plan."""

    def settled(self, step: Step[M], sizes: Sizes) -> Step[M]:
        route = _choices(sizes).match_route
        return _OrderedStep(**{**vars(step), "note": self._shown(route), "edge_order": tuple(route.order)})

    def _shown(self, route: MatchRoute) -> str:
        start = "" if route.start is None else f"from {route.start} "
        return f"expands {start}along {_shown_edges(route.order)}"

    def rows(self, step: Step[M], engine: Engine, data: Dataset) -> Table:
        assert isinstance(step, _OrderedStep)
        most = MatchRoute(step.node, step.edge_order).most
        reach = max(0, int(most[1:, 1].max())), max(0, int(most[1, 1:].max()))
        with suggesting(step.node):
            return answered(
                engine, step.node, data, step.inputs[0].edges or 0, partial(self._answer, step.edge_order), reach
            )

    @staticmethod
    def _answer(order: Sequence[str], node: M, share: Share) -> pa.Table:
        return _searched(MatchRoute(node, order, share.owned), share)

    def work(self, step: Step[M], sizes: Sizes) -> Terms:
        choices = _choices(sizes)
        return self._expanding(step, sizes, choices.cardinalities.levels(choices.match_route))


class _MatchingPeriods(_Matching[Match]):
    """Without `within`, where the rows that overlap make a match whose period is already the longest."""

    def requires(self, task: Task[Match]) -> Mapping[Relation, int]:
        return {VERTICES: UNIQUE, EDGES: UNIQUE | MERGED}

    def offer(self, task: Task[Match]) -> Step[Match] | None:
        return super().offer(task) if task.node.ends_with_edge_rows else None


class _MatchingByBuckets(_Matching[MatchEvents]):
    def offer(self, task: Task[MatchEvents]) -> Step[MatchEvents] | None:
        return super().offer(task) if len(task.node.pattern.edges) > 1 and can_join(task.node) else None

    def _shown(self, route: MatchRoute) -> str:
        return f"joins {_shown_edges(route.order)} in buckets of time"

    @staticmethod
    def _answer(order: Sequence[str], node: MatchEvents, share: Share) -> pa.Table:
        """A join would need each event of an edge that lasts, so those are expanded whatever the plan."""
        route = MatchRoute(node, order, share.owned)
        if not share.events.are_points:
            return _searched(route, share)
        return BucketJoin(share.engine, route, Values(node.input.schema, share.events, share.table)).table()

    def work(self, step: Step[MatchEvents], sizes: Sizes) -> Terms:
        choices, share, arcs = _choices(sizes), _share_needed(sizes), sizes.inputs[0].rows(EDGES)
        known, route = choices.cardinalities, choices.match_route
        levels, sides = known.levels(route), [arcs * (1 + (stage.way == "both")) for stage in route.stages]
        copies = [
            side * known.passing(s, partial(_reads_slot, route, s.slot))
            for side, s in zip(sides, route.stages, strict=True)
        ]
        # An equality drives the join as the vertices do. A bucket's events are about twice those within the bounds.
        compared = [
            2 * e.found * known.passing(e.stage, partial(_drives_join, route, e.stage.slot)) for e in levels[1:]
        ]
        return self._reading(step, sizes, 0) | {
            "queries": 1.0 + len(step.node.conditions.tests),
            "clipped_rows": sum(sides),
            _TESTED: sum(side * bool(stage.tests) for side, stage in zip(sides, route.stages, strict=True)),
            "hashed_rows": 2 * sum(copies[1:]),
            _PROBES: share * sum(level.probes for level in levels[1:]),
            "compared": share * sum(compared),
        }


@dataclass(frozen=True, eq=False)
class _Journeying(_Searching[ListJourneys]):
    start: Start = "sources"

    def offer(self, task: Task[ListJourneys]) -> Step[ListJourneys] | None:
        step = super().offer(task) if self.start in journey_starts(task.node) else None
        notes = {"sources": "expands from the sources", "targets": "expands back from the targets"}
        return step and replace(step, note=notes.get(self.start, "expands from the sources, towards the targets"))

    def rows(self, step: Step[ListJourneys], engine: Engine, data: Dataset) -> Table:
        node = step.node
        span = min(UNBOUNDED, node.within, node.max_wait * (node.max_hops - 1))
        reach = (span, 0) if self.start == "targets" else (0, span)
        with suggesting(node):
            return answered(engine, node, data, step.inputs[0].edges or 0, partial(_journeys, self.start), reach)

    def work(self, step: Step[ListJourneys], sizes: Sizes) -> Terms:
        choices = _choices(sizes)
        known, routes = choices.cardinalities, choices.journey_routes
        if self.start != "both":
            return self._expanding(step, sizes, known.levels(routes[self.start]))
        # The share of the events from which the targets are within so many hops. Only those are extended.
        reached = np.minimum(
            1.0, np.cumsum([0.0, *(level.found for level in known.levels(choices.flood_route))]) / known.rows
        )
        levels = []
        for level in known.levels(routes["sources"]):
            hops = min(routes["both"].max_hops - level.stage.slot + 2, len(reached) - 1)
            left = float(reached[hops]) if level.stage.slot > 1 else 1.0
            levels.append(
                level._replace(probes=level.probes * left, visits=level.visits * left, found=level.found * left)
            )
        terms = self._expanding(step, sizes, levels)
        flooded = float(reached[:-1].sum()) * known.rows + known.vertices * len(reached)
        return summed([terms, {NEIGHBOUR_VISITS: flooded, "swept_rows": terms["edge_rows"]}])


def _journeys(start: Start, node: ListJourneys, share: Share) -> pa.Table:
    return _searched(JourneyRoute(node, start, share.owned).aimed(share.events), share)


def _searched(route: Route, share: Share) -> pa.Table:
    values = Values(route.node.input.schema, share.events, share.table, has_times=not isinstance(route.node, Match))
    return gathered(share.engine, Search(route, values), share.threads)


def _choices(sizes: Sizes) -> Choices:
    return cast(HasChoices, sizes.output.size).choices


def _share_needed(sizes: Sizes) -> float:
    """Of the whole search, before it has the rows of its limit."""
    choices = _choices(sizes)
    return 1.0 if choices.node.limit is None else min(1.0, choices.node.limit / max(1.0, choices.rows))


def _values_per_row(node: Listing) -> float:
    if isinstance(node, ListJourneys) and not node.only_counts:
        return len(node.columns) + min(node.max_hops, 8) * (2 + len(node.input.schema.columns(EDGES)))
    return len(node.columns)


def _reads_slot(route: MatchRoute, slot: int, test: Expr) -> bool:
    edge = next(edge for edge in route.node.pattern.edges if edge.name == route.order[slot - 1])
    return all(column.variable in (edge.name, edge.tail, edge.head) for column in columns(test))


def _drives_join(route: MatchRoute, slot: int, test: Expr) -> bool:
    return _reads_slot(route, slot, test) or (isinstance(test, Call) and test.function == "=")


def _shown_edges(order: Sequence[str]) -> str:
    return ", ".join(name if is_named(name) else "[]" for name in order)


METHODS = [
    _Matching(MatchEvents, "VE", "match_expanding"),
    _MatchingByBuckets(MatchEvents, "VE", "match_buckets"),
    _MatchingPeriods(Match, "VE", "match_periods_expanding"),
    _Journeying(ListJourneys, "VE", "journeys_forwards", "sources"),
    _Journeying(ListJourneys, "VE", "journeys_backwards", "targets"),
    _Journeying(ListJourneys, "VE", "journeys_both_ends", "both"),
]
