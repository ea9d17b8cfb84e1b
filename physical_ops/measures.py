"""The measures of a summary. Each is a formula over a few totals, which measures share."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pyarrow as pa

from evograph.algebra.operators.summaries import Summarize
from evograph.algebra.schema import EDGES, VERTICES
from evograph.algebra.time import Ints
from evograph.engines.arrays import Numbers, numbers, to_arrow
from evograph.physical_ops.kernels.sorting import distinct
from evograph.physical_ops.names import TICK

STRUCTURE, PAIRS = "structure", "pairs"
# The measures that need the changes of each relation's count, and of the structure.
COUNTING = {
    VERTICES: frozenset(["vertex_count", "components", "density"]),
    EDGES: frozenset(["edge_count", "added_edges", "removed_edges", "density", "reciprocity"]),
}
# Those that count parallel edges as one.
OF_PAIRS = frozenset(["density", "reciprocity"])
STRUCTURAL = frozenset(["components", "largest_component", "reciprocity", "transitivity"])


class Measures:
    """Each measure is an attribute, with a value from each of `bounds` but the last."""

    def __init__(self, node: Summarize, extent: Ints, changes: Mapping[str, pa.Table]) -> None:
        self._directed, self._changes = node.schema.directed, changes
        # What came or went at one tick is no longer news at the next.
        after = [numbers(changes[EDGES][TICK]) + 1] if node.compares_ticks else []
        ticks = distinct(np.concatenate([extent, *(numbers(table[TICK]) for table in changes.values()), *after]))
        self.bounds = ticks[(ticks >= extent[0]) & (ticks <= extent[-1])] if len(extent) else extent

    def _running(self, source: str, name: str, *, ticks_ago: int = 0) -> Ints:
        table = self._changes[source]
        passed = np.searchsorted(numbers(table[TICK]), self.bounds[:-1] - ticks_ago, "right")
        return np.append(0, np.cumsum(numbers(table[name])))[passed]

    def _alive(self, relation: str) -> Ints:
        return self._running(relation, "born") - self._running(relation, "died")

    @cached_property
    def vertex_count(self) -> Ints:
        return self._alive(VERTICES)

    @cached_property
    def edge_count(self) -> Ints:
        return self._alive(EDGES)

    @property
    def _pair_count(self) -> Ints:
        return self._alive(PAIRS) if PAIRS in self._changes else self.edge_count

    @property
    def added_edges(self) -> Ints:
        return self._running(EDGES, "born") - self._running(EDGES, "born", ticks_ago=1)

    @property
    def removed_edges(self) -> Ints:
        return self._running(EDGES, "died") - self._running(EDGES, "died", ticks_ago=1)

    @property
    def components(self) -> Ints:
        return self.vertex_count - self._running(STRUCTURE, "merges")

    @property
    def largest_component(self) -> Ints:
        """A vertex without neighbours is a component too. Where edges imply the vertices, it has a self-loop."""
        anything = self.vertex_count if VERTICES in self._changes else self.edge_count
        return np.maximum(self._running(STRUCTURE, "largest"), anything > 0)

    @property
    def density(self) -> pa.Array:
        return _share(self._pair_count * (1 if self._directed else 2), self.vertex_count * (self.vertex_count - 1.0))

    @property
    def reciprocity(self) -> pa.Array:
        return _share(2 * self._running(STRUCTURE, "answers"), self._pair_count)

    @property
    def transitivity(self) -> pa.Array:
        return _share(3 * self._running(STRUCTURE, "triangles"), self._running(STRUCTURE, "wedges"))


def _share(part: Numbers, whole: Numbers) -> pa.Array:
    return to_arrow(part / np.maximum(whole, 1), whole > 0)
