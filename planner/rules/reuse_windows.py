"""Build a coarser window from a finer one over the same input.

    Window(6 months, g), Window(3 months, g)  ->  Window(6 months, Window(3 months, g)), Window(3 months, g)

The rows are the same if each coarse window is made of whole fine ones, both have the same quantifiers and those are
"exists" or "all", and the fine one has each of the coarse one's aggregates, which can be combined from parts. It loses
where the fine window has more rows than its input, or a worse form, so it is a costed choice.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from evograph.algebra import types
from evograph.algebra.expressions import Aggregate, Aggregates, Column
from evograph.algebra.logical import Node, topological
from evograph.algebra.operators.windows import Window
from evograph.algebra.steps import Steps
from evograph.algebra.windows import EXISTS, Quantifier
from evograph.planner.estimates import estimate
from evograph.stats.estimate import Estimate

# The aggregate that gives each of these from its values on the parts.
_COMBINED_BY = {"count": "sum", "sum": "sum", "min": "min", "max": "max", "first": "first", "last": "last"}


def reuse_windows(root: Node, known: Mapping[Node, Estimate]) -> tuple[Node, dict[Node, Estimate]]:
    """The query, and its estimates. Each window is built from the coarsest that will do."""
    nodes, siblings = topological(root), defaultdict[Node, list[Window]](list)
    for node in nodes:
        if isinstance(node, Window) and node.step.kind == "time":
            siblings[node.input].append(node)
    finer: dict[Node, tuple[Window, Window]] = {}
    for source, windows in siblings.items():
        windows.sort(key=lambda window: window.step.most_ticks(window.schema.resolution))
        for at, coarse in enumerate(windows):
            ways = ((fine, _built_from(fine, coarse, known[source])) for fine in reversed(windows[:at]))
            if way := next(((fine, built) for fine, built in ways if built is not None), None):
                finer[coarse] = way
    rebuilt, estimates = dict[Node, Node](), dict(known)
    for node in topological(root, lambda node: finer[node][:1] if node in finer else node.inputs):
        own = finer[node][1] if node in finer else node
        rebuilt[node] = own.over(*map(rebuilt.__getitem__, own.inputs))
        estimates[rebuilt[node]] = estimate(own, known[own.input]) if node in finer else known[node]
    return rebuilt[root], estimates


def _built_from(fine: Window, coarse: Window, source: Estimate) -> Window | None:
    keep = coarse.keep_vertices, coarse.keep_edges
    if keep != (fine.keep_vertices, fine.keep_edges) or not set(keep) <= {EXISTS, Quantifier(1.0)}:
        return None
    vertices, edges = _combined(coarse.vertices, fine.vertices), _combined(coarse.edges, fine.edges)
    if vertices is None or edges is None or not _tiles(fine, coarse, source):
        return None
    return coarse.over(fine, vertices=vertices, edges=edges, input_steps=fine.schema.steps)


def _combined(coarse: Aggregates, fine: Aggregates) -> Aggregates | None:
    """A sum of floats depends on the order of its terms, so it is not made from parts."""
    names, found = {value: name for name, value in fine}, []
    for name, value in coarse:
        is_inexact = value.function == "sum" and types.kind(value.type) == "float"
        if value not in names or value.function not in _COMBINED_BY or value.order is not None or is_inexact:
            return None
        part = Column(names[value], value.type)
        found.append((name, Aggregate(_COMBINED_BY[value.function], part, value.type, is_implied=value.is_implied)))
    return tuple(found)


def _tiles(fine: Window, coarse: Window, source: Estimate) -> bool:
    """Whether each coarse window is made of whole fine ones, and begins where it does over the source."""
    resolution, ticks = coarse.schema.resolution, source.timeline.ticks
    if not len(ticks) or not coarse.step.is_multiple_of(fine.step, resolution):
        return False
    if any(window.reads_extent and window.step.count > 1 for window in (fine, coarse)):
        # Both begin at the source's first tick, rounded down to one unit, and the fine one lives from there.
        are_alike = fine.reads_extent and coarse.reads_extent and fine.step.unit == coarse.step.unit
        return are_alike and fine.keep_vertices == EXISTS and resolution != "week"
    small, large = (Steps(w.step, resolution, np.array(w.extent or ticks[[0, -1]])) for w in (fine, coarse))
    return large.are_made_of(small)
