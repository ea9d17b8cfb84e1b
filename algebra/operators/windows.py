"""Window-based node creation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evograph.algebra import limits, time
from evograph.algebra.aggregates import aggregates
from evograph.algebra.logical import Node, Span
from evograph.algebra.operators.common import Named, Resolving, own_scope
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation, Relations
from evograph.algebra.windows import EXISTS, Quantifier, WindowSize


@dataclass(frozen=True, eq=False)
class Window(Resolving):
    size: WindowSize
    keep_vertices: Quantifier
    keep_edges: Quantifier

    def quantifier(self, relation: Relation) -> Quantifier:
        return self.keep_vertices if relation == VERTICES else self.keep_edges

    def only_widens(self, relation: Relation) -> bool:
        """Whether each row just grows to the windows that it touches."""
        return self.quantifier(relation) == EXISTS and not self.aggregates(relation)

    def _arguments(self) -> Sequence[str]:
        keep = [f"{r} {self.quantifier(r)}" for r in RELATIONS if self.quantifier(r) != EXISTS]
        origin = "" if self.size.origin is None else f"from {time.show_tick(self.size.origin, self.schema.resolution)}"
        return [str(self.size), origin, *keep, *super()._arguments()]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted,)

    def input_span(self, span: Span) -> Span | None:
        """Whole windows, if those are the same whatever the input."""
        given = np.array([tick for tick in span if tick is not None])
        if self.reads_extent or np.abs(given).max() > limits.TICK:
            return None
        tiling = self.size.tiling(given, self.schema.resolution)
        return (
            None if span[0] is None else int(tiling.floor(given[:1])[0]),
            None if span[1] is None else int(tiling.ceil(given[-1:])[0]),
        )

    @property
    def reads_extent(self) -> bool:
        return self.size.origin is None

    @property
    def reads_changes(self) -> bool:
        return self.size.kind == "changes"

    @property
    def may_dangle(self) -> bool:
        return not self.keep_edges.implies(self.keep_vertices)

    @property
    def keeps_implied_vertices(self) -> bool:
        return self.keep_vertices == self.keep_edges == EXISTS


def window(
    node: Node, size: object, keep: tuple[object, object], vertices: Named, edges: Named, others: str, origin: object
) -> Node:
    schema = node.schema
    return Window(
        (node,),
        aggregates(vertices, others, own_scope(schema, VERTICES), VERTICES, "window"),
        aggregates(edges, others, own_scope(schema, EDGES), EDGES, "window"),
        WindowSize.parse(size, origin, schema.resolution),
        Quantifier.parse(keep[0]),
        Quantifier.parse(keep[1]),
    )
