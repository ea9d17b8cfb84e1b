"""The plans that the optimizer's choice is compared with."""

import contextlib

import evograph as eg
from evograph.algebra.operators.windows import Window
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import REPRESENTATIONS
from evograph.planner.search import search
from evograph.planner.space import Space
from experiments.harness import baseline

# The chosen plan runs under two names. How far their times differ is the noise of the measurement.
CHOSEN, AGAIN, BASELINE = "chosen", "chosen, again", "no statistics"
POLICIES = (CHOSEN, AGAIN, BASELINE)


def choices(chosen: eg.Plan) -> dict[str, eg.Plan]:
    """Each policy's plan. The baseline has none for a query that fits in memory only by a costed rewrite."""
    found = {CHOSEN: chosen, AGAIN: chosen}
    with contextlib.suppress(eg.LimitError):
        found[BASELINE] = baseline.plan(chosen)
    return found


class _Switching(Space):
    """A search with windows in the `first` representation, and all else that it has in the `second`."""

    def __init__(self, like: Space, first: str, second: str) -> None:
        self._first, self._second = first, second
        super().__init__(like.root, like.wanted, like.estimates, like.target, None, prune=True)

    def representations(self, node):
        offered, picked = catalog.representations(node), self._first if isinstance(node, Window) else self._second
        return (picked,) if picked in offered else offered


def switching(chosen: eg.Plan) -> dict[str, eg.Plan]:
    """A window in one representation and then an analytic in another, for every pair."""
    planning = chosen._planning
    return {
        f"{first} then {second}": eg.Plan(planning, search(_Switching(planning.space, first, second))[0])
        for first in REPRESENTATIONS
        for second in REPRESENTATIONS[1:]
    }
