"""The routes among which the planner chooses for a question, and what each is expected to take."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from evograph.algebra.operators.listed_journeys import ListJourneys
from evograph.algebra.operators.matches import Match, MatchEvents
from evograph.algebra.time_bounds import UNBOUNDED
from evograph.physical_ops.events.cardinalities import Cardinalities, Level
from evograph.physical_ops.events.journey_route import JourneyRoute, Start
from evograph.physical_ops.events.match_route import MatchRoute
from evograph.physical_ops.events.routes import Route

# So many of a pattern's edges are tried as the first. Those with an anchor come first, and then the rarest.
_TRIED_STARTS = 4


@dataclass(frozen=True, eq=False)
class Choices:
    node: Match | MatchEvents | ListJourneys
    cardinalities: Cardinalities

    @cached_property
    def match_route(self) -> MatchRoute:
        """From each first edge, the order is greedy: the edge that leaves the fewest partial matches comes next.

        Orders are compared by the formula, unless an anchor's own edges can be looked at.
        """
        node, sampled = self.node, self.cardinalities
        assert not isinstance(node, ListJourneys)
        guessed = replace(sampled, sample=None)
        ends = {edge.name: {edge.tail, edge.head} for edge in node.pattern.edges}

        def left_by(order: list[str]) -> float:
            levels = guessed.levels(MatchRoute(node, order))
            return levels[-1].kept if len(levels) == len(order) else 0.0

        def completed(order: list[str]) -> MatchRoute:
            while rest := [name for name in ends if name not in order]:
                linked = [name for name in rest if any(ends[name] & ends[bound] for bound in order)] or rest
                longer = [[*order, name] for name in linked]
                order = longer[0] if len(longer) == 1 else min(longer, key=left_by)
            return MatchRoute(node, order)

        anchors = node.conditions.anchors.keys()
        starts = sorted(ends, key=lambda name: (anchors.isdisjoint(ends[name]), left_by([name])))
        judge = sampled if len(anchors) > 1 else guessed
        return min((completed([name]) for name in starts[:_TRIED_STARTS]), key=lambda r: _effort(judge.levels(r)))

    @cached_property
    def journey_routes(self) -> dict[Start, JourneyRoute]:
        assert isinstance(self.node, ListJourneys)
        return {start: JourneyRoute(self.node, start) for start in journey_starts(self.node)}

    @cached_property
    def flood_route(self) -> JourneyRoute:
        """What the search back from the targets covers, which knows no bound on time and no test."""
        node = self.node
        assert isinstance(node, ListJourneys)
        goals = node.sources if node.targets is None else node.targets
        loose = replace(node, targets=goals, within=UNBOUNDED, max_wait=UNBOUNDED, step=None, closed=False, min_hops=1)
        return JourneyRoute(loose, "targets")

    @cached_property
    def rows(self) -> float:
        """Of the whole answer. A search that starts from an anchor sees best how many there are."""
        routes: list[Route] = [self.match_route] if not isinstance(self.node, ListJourneys) else []
        routes = routes or [route for start, route in self.journey_routes.items() if start != "both"]
        return self.cardinalities.rows_found(
            min(routes, key=lambda route: (route.anchors is None, len(route.anchors or ())))
        )


class HasChoices(Protocol):
    """The estimate of a question that is answered by a search."""

    @property
    def choices(self) -> Choices: ...


def journey_starts(node: ListJourneys) -> list[Start]:
    """A closed journey has one end."""
    if node.closed:
        return ["sources"] if node.sources is None and node.targets is None else ["sources", "both"]
    return ["sources"] if node.targets is None else ["sources", "targets", "both"]


def _effort(levels: list[Level]) -> float:
    return sum(level.probes + level.found for level in levels)
