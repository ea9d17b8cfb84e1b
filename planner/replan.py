"""Planning the rest of a query again, from a result that is far from its estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from evograph.algebra.errors import LimitError
from evograph.algebra.schema import Relation
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import COALESCED, Dataset
from evograph.planner.physical import PlanNode
from evograph.planner.search import cheapest
from evograph.planner.space import Space
from evograph.stats.observed import observed
from evograph.stats.propagate import estimates

# An estimate is far off by this factor, and by enough rows to matter.
FAR_OFF, _FEW_ROWS = 3.0, 5000
# About what a profile and a search take. What is left of a query must be longer, or could be.
_REPLANNING_SECONDS = {"local": 0.05, "spark": 2.0}
# And as long again for each so many rows that are profiled, since a new plan saves only a part of what is left.
_PROFILED_ROWS = {"local": 100_000, "spark": 1_000_000}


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

    def __str__(self) -> str:
        return f"{self.actual:,} rows of {self.relation}, where {round(self.estimated):,} were estimated"


def counts(engine: Engine, space: Space, node: PlanNode, data: Dataset) -> list[Count]:
    """Of the relations whose rows are counted already."""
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
    return max(far, key=lambda each: max(each.factor, 1 / each.factor), default=None)


def is_worth_it(space: Space, rest: list[PlanNode], found: Sequence[Count], far: Count) -> bool:
    """The rest is expected to grow as the `far` relation did, but to shrink only as all rows together did.

    Enforcers alone leave nothing to choose.
    """
    engine, rows = space.target.engine, sum(each.actual for each in found)
    factor = max(far.factor, (rows + 1) / (sum(each.estimated for each in found) + 1))
    seconds = factor * sum(node.priced.seconds for node in rest)
    least = _REPLANNING_SECONDS[engine] * (1 + rows / _PROFILED_ROWS[engine])
    return seconds > least and any(not node.priced.step.phase for node in rest)


def replanned(
    engine: Engine, space: Space, node: PlanNode, results: Mapping[PlanNode, Dataset]
) -> tuple[Space, PlanNode] | None:
    """The best way on from the results that are held. None if nothing is predicted to fit; the old plan may still."""
    step = node.priced.step
    known = {held.priced.step.node: space.estimates[held.priced.step.node] for held in results}
    try:
        known[step.node] = observed(engine, results[node], step.state, space.estimates[step.node])
        return cheapest(
            space.changed(estimates={**space.estimates, **estimates(space.root, known)}, held=list(results))
        )
    except LimitError:
        return None
