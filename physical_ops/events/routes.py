"""What a search for matches or journeys is made of: a tree of stages, each of which binds one more edge."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.expressions import Call, Expr, can_fail
from evograph.algebra.operators.events import Listing
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags
from evograph.engines.base import Engine
from evograph.physical_ops.events.index import Events, Way
from evograph.physical_ops.events.values import Places, Values
from evograph.physical_ops.kernels.extension import FAR, SLOT

NEW = -1


@dataclass(frozen=True, eq=False)
class Test:
    predicate: Expr
    places: Places
    # It depends on which of a row's events is taken.
    is_timed: bool


@dataclass(frozen=True, eq=False)
class Ending:
    """What makes whole rows of the partial matches of a stage."""

    # Gives the most by which the event of each slot follows that of each other, which only rows that last need.
    # None if they stay whole, with their periods.
    most: Callable[[], Ints] | None
    # Those of all stages up to here.
    tests: Sequence[Test]
    # The pairs of slots that must not hold one event.
    rivals: Sequence[tuple[int, int]] = ()


@dataclass(frozen=True, eq=False)
class Stage:
    """Binds the edge of `slot`. `near`, `far`, `apart` and `gaps` are as `extend` takes them."""

    slot: int
    way: Way
    near: int
    far: int
    apart: Ints
    gaps: Ints
    tests: Sequence[Test] = ()
    ending: Ending | None = None
    # For an edge with two new ends: whether each of some pairs of columns is equal.
    equalities: tuple[tuple[int, int, bool], ...] = ()
    # The route has its own say on which partial matches go on, or which are whole.
    is_checked: bool = False
    # No stage follows it.
    is_last: bool = False

    @property
    def is_countable(self) -> bool:
        """Whether all that it finds are whole matches, so that a count need not write them."""
        is_filtered = self.tests or self.equalities or self.is_checked
        return self.is_last and self.ending is not None and not (is_filtered or self.ending.rivals)


class Route(ABC):
    """A question as a search. It names no events, so it can be sized on some and run on others."""

    node: Listing
    # The ids from which it starts, if not from all.
    anchors: Sequence[int | str] | None

    @abstractmethod
    def following(self, stage: Stage | None) -> Sequence[Stage]:
        """The stages that extend the partial matches of this one, or for None the `origins`."""

    def origins(self, events: Events) -> Ints:
        vertices = np.zeros(1, np.int64) if self.anchors is None else events.vertices(self.anchors)
        return origins_at(vertices)

    def goes_on(self, events: Events, stage: Stage, partials: Ints) -> Flags | None:
        """Which partial matches of a stage that `is_checked` can still become whole. None for all."""
        return None

    def is_whole(self, events: Events, stage: Stage, partials: Ints) -> Flags | None:
        """Likewise, which of them its ending takes."""
        return None

    def share_taken(self, vertices: float) -> float:
        """A guess at the share that `is_whole` passes."""
        return 1.0

    @abstractmethod
    def table(self, engine: Engine, values: Values, matches: Ints | None) -> pa.Table:
        """The node's columns for some whole matches, or for none."""


def origins_at(vertices: Ints) -> Ints:
    origins = np.zeros((len(vertices), SLOT), np.int64)
    origins[:, FAR] = vertices
    return origins


def tests_of(timed: Mapping[Expr, bool], places: Places) -> list[Test]:
    """The predicates, with those that cannot fail first and joined."""

    def joined(parts: Iterable[Expr]) -> list[Expr]:
        found = tuple(parts)
        return [Call("and", found, types.BOOL)] if len(found) > 1 else list(found)

    safe = [
        Test(predicate, places, is_timed)
        for is_timed in (False, True)
        for predicate in joined(each for each in timed if timed[each] == is_timed and not can_fail(each))
    ]
    return safe + [Test(predicate, places, timed[predicate]) for predicate in timed if can_fail(predicate)]
