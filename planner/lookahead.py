"""Whether a query looks ahead: whether its result in some step depends on what its sources hold after that step.

Going up from the sources, each node gets a `_Horizon`: its steps, and by how many ticks at most its result in a step
reaches past that step's end. A node's trait `lookahead` adds to that, so a later shift can take it back. Steps that do
not end where the node's own do add their length, less a tick.

    window(7)                      0    It sees its own step.
    window(7).window(1)            6    Monday would show all of the week.
    window(7).shift(6).window(1)   0
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from evograph.algebra.logical import Extent, Node, topological
from evograph.algebra.schema import PERIOD
from evograph.algebra.steps import Steps
from evograph.physical_ops.source import stores_of


@dataclass(frozen=True)
class _Horizon:
    steps: Steps
    # The node that made the steps, or read them from its source.
    maker: Node
    # Every row begins where a step does.
    is_aligned: bool
    ticks: float = 0
    # Why `ticks` is above 0, if it is.
    reason: str = ""

    def further(self, ticks: float, reason: str) -> "_Horizon":
        return replace(self, ticks=self.ticks + ticks, reason=self.reason if self.ticks > 0 else reason)


def why_it_looks_ahead(root: Node) -> str | None:
    """The reason why the query's result at a step depends on later ticks, or None if it does not."""
    horizon = _horizons(root)[root]
    return horizon.reason if horizon.ticks > 0 else None


def known_steps(root: Node) -> Steps | None:
    """The query's steps as no slice clipped them, if their bounds are known before it runs."""
    return _known(_horizons(root)[root])


def _horizons(root: Node) -> dict[Node, _Horizon]:
    found: dict[Node, _Horizon] = {}
    for node in topological(root):
        steps, inputs = replace(node.schema.steps, cuts=(), lone_cuts=()), [found[child] for child in node.inputs]
        if not inputs:
            reason = node.schema.looks_ahead or ("" if _is_timed(steps) else f"its source has steps of {steps.size}")
            found[node] = _Horizon(steps, node, False, math.inf if reason else 0, reason)
            continue
        # A shift moves its input's steps along with the rows.
        own = _Horizon(steps, node, True) if node.makes_steps else inputs[0]
        seen = inputs if node.makes_steps and _begins_on(inputs[0], steps) else [_seen_in(own, each) for each in inputs]
        furthest = max(seen, key=lambda each: each.ticks)
        is_aligned = node.makes_steps or (
            node.snapshot_reducible
            and not node.schema.steps.cuts
            and all(each.is_aligned and _are_same(each, own) for each in inputs)
        )
        found[node] = _Horizon(steps, own.maker, is_aligned, furthest.ticks, furthest.reason).further(*_added_by(node))
    return found


def _added_by(node: Node) -> tuple[float, str]:
    name = f"{node.title} ({node.detail})" if node.detail else node.title
    if any(column == PERIOD[1] for _, _, column in node.reads()):
        return math.inf, f"{name} reads when a row ends, as valid_to and duration() do"
    if node.lookahead is None:
        return math.inf, f"what {name} gives at a tick depends on later ones"
    return node.lookahead, f"{name} shows what comes later"


def _seen_in(outer: _Horizon, inner: _Horizon) -> _Horizon:
    """The inner horizon, measured from the ends of the outer steps."""
    if inner.ticks == math.inf or _nests(inner, outer):
        return inner
    sizes = inner.steps.size, "single ticks" if outer.steps.are_ticks else f"steps of {outer.steps.size}"
    reason = "steps of {} may straddle the ends of the {} that follow them".format(*sizes)
    return inner.further(inner.steps.longest - 1, reason)


def _is_timed(steps: Steps) -> bool:
    return steps.size is None or steps.size.kind == "time"


def _are_same(one: _Horizon, other: _Horizon) -> bool:
    return one.maker is other.maker and one.steps.offset == other.steps.offset


def _begins_on(inner: _Horizon, steps: Steps) -> bool:
    """Whether windows over this input are made of its steps, wherever it begins.

    A default origin is the input's first tick, rounded down to the unit.
    """
    small, large, resolution = inner.steps.size, steps.size, steps.resolution
    if not (inner.is_aligned and small and large and small.kind == large.kind == "time" and large.origin is None):
        return False
    is_unrounded = large.unit in (None, resolution) and None not in (small.ticks(resolution), large.ticks(resolution))
    is_round = large.unit == small.unit and small.origin is None and not inner.steps.offset
    return (is_unrounded or is_round) and large.is_multiple_of(small, resolution)


def _nests(inner: _Horizon, outer: _Horizon) -> bool:
    """Whether each outer step is certain to end where an inner one does."""
    small, large, resolution = inner.steps.size, outer.steps.size, inner.steps.resolution
    if small is None or inner.steps.are_ticks or _are_same(inner, outer):
        return True
    if large is None or not small.kind == large.kind == "time" or not large.is_multiple_of(small, resolution):
        return False
    width = small.ticks(resolution)
    if inner.maker is outer.maker:
        return width is not None and (inner.steps.offset - outer.steps.offset) % width == 0
    ours, theirs = _known(inner), _known(outer)
    return ours is not None and theirs is not None and theirs.are_made_of(ours)


def _known(horizon: _Horizon) -> Steps | None:
    """The horizon's steps, with a tick from which they can be worked out."""
    steps, maker = horizon.steps, horizon.maker
    if steps.size is None or steps.are_ticks or not _is_timed(steps):
        return steps if steps.are_ticks else None
    if not maker.inputs and len(maker.schema.steps.changes):
        return replace(steps, changes=maker.schema.steps.changes)
    extent = _known_extent(maker.input) if maker.inputs else None
    if extent is None and (steps.size.origin is not None or steps.size.count == 1):
        extent = next((store.extent for store in stores_of(maker) if store.extent), (0, 1))
    return None if extent is None else replace(steps, changes=np.array(extent))


def _known_extent(root: Node) -> Extent | None:
    extents: dict[Node, Extent | None] = {}
    for node in topological(root):
        known = [extents[child] for child in node.inputs]
        extents[node] = (node.pinned(known[0]) if known and known[0] else node).known_extent(*known)
    return extents[root]
