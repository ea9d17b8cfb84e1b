"""The ways to choose a plan that the optimizer is compared with."""

import contextlib
from dataclasses import replace

import numpy as np

import evograph as eg
from evograph.algebra.logical import topological
from evograph.algebra.operators.analytics import Analytic
from evograph.algebra.operators.groups import GroupBy
from evograph.algebra.operators.messages import Degree, Neighborhood, Pregel
from evograph.algebra.operators.scans import Scan
from evograph.algebra.operators.sets import Difference, Merge
from evograph.algebra.operators.windows import Window
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import REPRESENTATIONS
from evograph.planner.search import search
from evograph.planner.space import Space
from evograph.stats.propagate import estimates

CHOSEN, RULES, BLIND = "chosen", "paper's rules", "no evolution statistics"
POLICIES = (CHOSEN, *(f"always {name}" for name in REPRESENTATIONS), RULES, BLIND)
_GROWTH_ONLY = 0.01


class _Directed(Space):
    """A search in which `pick` names each operator's representation."""

    def __init__(self, like: Space, pick, known=None) -> None:
        self._pick = pick
        super().__init__(like.root, like.wanted, known or like.estimates, like.target, None, prune=True)

    def representations(self, node):
        offered, picked = catalog.representations(node), self._pick(node, self.estimates)
        return (picked,) if picked in offered else offered


def _rule_of_thumb(node, known):
    """Section 6 of the paper."""
    match node:
        case Degree() | Neighborhood() | Merge() | Difference() | GroupBy():
            return "OG"
        case Analytic() | Pregel():
            edges = known[node.input].edges
            return "OG" if edges.deaths[:-1].sum() <= _GROWTH_ONLY * edges.runs else "HG"
        case Window():
            return "VE" if node.keep_vertices == node.keep_edges else "OG"
    return "VE"


@contextlib.contextmanager
def _without_evolution(root):
    """Sources keep their sizes and timelines, but each row becomes a key of its own that lasts two snapshots."""
    stores = {node.source: node.source.profile for node in topological(root) if isinstance(node, Scan)}
    for store, known in stores.items():

        def blinded(sample, ticks=known.ticks):
            first = np.random.default_rng(0).integers(0, max(1, len(ticks) - 2), len(sample))
            return replace(
                sample, key=np.arange(len(sample)), start=ticks[first], end=ticks[np.minimum(first + 2, len(ticks) - 1)]
            )

        store._profile = replace(known, vertices=blinded(known.vertices), edges=blinded(known.edges))
    try:
        yield
    finally:
        for store, known in stores.items():
            store._profile = known


def directed(chosen: eg.Plan, pick, known=None) -> eg.Plan:
    return eg.Plan(chosen._planning, search(_Directed(chosen._planning.space, pick, known))[0])


def choices(chosen: eg.Plan) -> dict[str, eg.Plan]:
    """Each policy's plan. A policy that has none within the memory budget is left out."""
    root = chosen._planning.space.root
    with _without_evolution(root):
        blind = estimates(root)
    picks = {f"always {name}": (lambda *_, name=name: name, None) for name in REPRESENTATIONS}
    found = {CHOSEN: chosen}
    for policy, (pick, known) in {**picks, RULES: (_rule_of_thumb, None), BLIND: (lambda *_: None, blind)}.items():
        with contextlib.suppress(eg.LimitError):
            found[policy] = directed(chosen, pick, known)
    return found


def switching(chosen: eg.Plan) -> dict[str, eg.Plan]:
    """A window in one representation and then an analytic in another, for every pair."""
    return {
        f"{first} then {second}": directed(
            chosen, lambda node, _, a=first, b=second: a if isinstance(node, Window) else b
        )
        for first in REPRESENTATIONS
        for second in REPRESENTATIONS[1:]
    }
