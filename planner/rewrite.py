"""The logical rewrites, run in order to a fixed point."""

from collections.abc import Callable, Collection
from functools import partial

from evograph.algebra.logical import Node
from evograph.algebra.schema import Relations
from evograph.planner import ideas
from evograph.planner.rules.bound_analytics import bound_analytics
from evograph.planner.rules.bound_searches import bound_searches
from evograph.planner.rules.delay_paths import delay_paths
from evograph.planner.rules.fuse import fuse
from evograph.planner.rules.pin_extents import pin_extents
from evograph.planner.rules.prune import prune
from evograph.planner.rules.push_filters import push_filters
from evograph.planner.rules.push_limits import push_limits
from evograph.planner.rules.push_slices import push_slices
from evograph.planner.rules.share import share

_MOST_PASSES = 6
_BOUND_ANALYTICS = "reduce each snapshot as it is solved"
IDEA_OF_RULE = {
    _BOUND_ANALYTICS: ideas.BOUNDS,
    "push slices down": ideas.TICKS_IN_DEMAND,
    "stop searches at a filter's bound": ideas.BOUNDS,
}


def rewrite(root: Node, wanted: Relations, without: Collection[str] = ()) -> tuple[Node, list[str]]:
    """The rewritten query, and the names of the rules that changed it."""
    rules: dict[str, Callable[[Node], Node]] = {
        "share sub-plans": share,
        "push counts and limits down": push_limits,
        "pin extents": pin_extents,
        "prune unread properties and operators": partial(prune, wanted=wanted),
        "push slices down": push_slices,
        "push filters down": push_filters,
        "stop searches at a filter's bound": bound_searches,
        "make paths only for the rows that are left": delay_paths,
        "fuse neighbours": fuse,
    }
    rules = {name: rule for name, rule in rules.items() if IDEA_OF_RULE.get(name) not in without}
    fired: dict[str, None] = {}
    for _ in range(_MOST_PASSES):
        start = root
        for name, rule in rules.items():
            before, root = root, rule(root)
            if root is not before:
                fired[name] = None
        if root is start:
            break
    else:
        # The later steps count on there being no operator that nobody reads.
        root = prune(root, wanted)
    # No other rule sees through an analytic that has taken in its users, so this one comes last.
    bounded = root if ideas.BOUNDS in without else bound_analytics(root, wanted)
    return bounded, [*fired, *[_BOUND_ANALYTICS] * (bounded is not root)]
