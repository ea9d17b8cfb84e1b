"""Planning the rest of a query again, from a result that is far from its estimate."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from evograph.algebra.errors import LimitError
from evograph.algebra.logical import topological
from evograph.algebra.schema import Relation
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import COALESCED, Dataset
from evograph.planner.estimates import estimates
from evograph.planner.physical import PlanNode
from evograph.planner.search import cheapest
from evograph.planner.space import Space
from evograph.stats.estimate import Estimate
from evograph.stats.observed import observed, rescaled

# An estimate is far off by this factor, and by enough rows to matter.
FAR_OFF, _FEW_ROWS = 3.0, 5000
# A new plan saves only a part of what is left, so that must take many times as long as the planning: a search,
_REPLANNING_SECONDS = {"local": 0.05, "spark": 2.0}
# or a search and a profile, which takes as long again for each so many rows.
_PROFILING_SECONDS, _PROFILED_ROWS = {"local": 0.3, "spark": 10.0}, 1_000_000
# Those are the times for up to so many operators. A search is linear in their number.
_FEW_OPERATORS = 4
# A smaller error than this factor seldom changes the best plan, so the rest must be that much longer.
_DECISIVE = {"local": 20.0, "spark": FAR_OFF}


@dataclass(frozen=True)
class Replan:
    """Where a run changed course, and why. `cause` is "rows" or "memory"."""

    node: PlanNode
    cause: str
    reason: str


@dataclass(frozen=True)
class Count:
    relation: Relation
    estimated: float
    actual: int

    @property
    def factor(self) -> float:
        return (self.actual + 1) / (self.estimated + 1)

    @property
    def error(self) -> float:
        return max(self.factor, 1 / self.factor)

    def __str__(self) -> str:
        return f"{self.actual:,} rows of {self.relation}, where {round(self.estimated):,} were estimated"


def counts(engine: Engine, space: Space, node: PlanNode, data: Dataset) -> list[Count]:
    """The estimated and the true rows of each relation whose rows are counted already."""
    step, found = node.priced.step, []
    graph = space.sized(step.node, step.state)
    for relation in data.relations:
        rows = [engine.known_rows(tables[relation]) for tables in (data.rows, data.index) if relation in tables]
        if None not in rows:
            # How far rows are merged already depends on the steps before, so any number between these is as expected.
            actual = sum(filter(None, rows))
            merged = space.sized(step.node, step.state.with_forms({relation: COALESCED}))
            found.append(Count(relation, min(max(actual, merged.rows(relation)), graph.rows(relation)), actual))
    return found


def surprise(found: Sequence[Count]) -> Count | None:
    """The relation that is farthest from its estimate, if any is far."""
    far = [c for c in found if max(c.estimated, c.actual) > max(_FEW_ROWS, FAR_OFF * min(c.estimated, c.actual))]
    return max(far, key=lambda each: each.error, default=None)


def is_worth_it(space: Space, rest: list[PlanNode], found: Sequence[Count], far: Count) -> bool:
    """Whether the rest of the query is long enough to repay planning it again.

    The rest is expected to grow as the `far` relation did, but to shrink only as all rows together did.

    Enforcers alone leave nothing to choose. A long query takes longer to plan, so its rest must be longer too.
    """
    factor = max(far.factor, (sum(each.actual for each in found) + 1) / (sum(each.estimated for each in found) + 1))
    seconds = factor * sum(node.priced.seconds for node in rest)
    gain = seconds * min(1.0, far.error / _DECISIVE[space.target.engine])
    operators = sum(not node.priced.step.phase for node in rest)
    return operators > 0 and gain > _REPLANNING_SECONDS[space.target.engine] * max(1.0, operators / _FEW_OPERATORS)


def replanned(
    engine: Engine, space: Space, node: PlanNode, results: Mapping[PlanNode, Dataset]
) -> tuple[Space, PlanNode] | None:
    """The best way on from the results that are held. None if nothing is predicted to fit; the old plan may still.

    The counts alone correct the estimate, unless they cannot, or the rest then seems long enough to repay a profile.
    """
    step, data = node.priced.step, results[node]
    expected, found = space.estimates[step.node], counts(engine, space, node, data)
    known = {held.priced.step.node: space.estimates[held.priced.step.node] for held in results}

    def planned(graph: Estimate) -> tuple[Space, PlanNode]:
        later = estimates(space.root, {**known, step.node: graph})
        return cheapest(space.changed(estimates={**space.estimates, **later}, held=list(results)))

    with suppress(LimitError):
        scaled, root = planned(rescaled(expected, {each.relation: each.factor for each in found}))
        rest = topological(root, lambda each: () if each in results else each.inputs)
        seconds = sum(each.priced.seconds for each in rest if each not in results)
        rows = sum(each.actual for each in found)
        is_short = seconds < _PROFILING_SECONDS[space.target.engine] * (1 + rows / _PROFILED_ROWS)
        # Fewer rows than the scaled estimate has can only make the rest shorter still.
        if is_short and not surprise([each for each in counts(engine, scaled, node, data) if each.factor > 1]):
            return scaled, root
    with suppress(LimitError):
        return planned(observed(engine, data, step.node.schema, step.state, expected))
    return None
