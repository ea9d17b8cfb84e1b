"""The leaves of a query."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from evograph.algebra.describe import show, show_span
from evograph.algebra.expressions import Expr
from evograph.algebra.logical import ALL_TIME, Demand, Extent, Node, Span
from evograph.algebra.operators.common import demanded
from evograph.algebra.schema import RELATIONS, VERTICES, Relation, Schema, quoted_name


class Source(Protocol):
    """Stored data. The layers above know how to read it."""

    name: str
    schema: Schema
    # The vertices are exactly the ends of the live edges, and have no properties.
    implied_vertices: bool
    # The reader gains from `Scan.hints`.
    can_skip_rows: bool

    def extent_within(self, span: Span) -> Extent | None:
        """The extent of its rows within the span, if its statistics prove one."""


@dataclass(frozen=True, eq=False)
class Scan(Node):
    """A source, cut to `span` and to the properties of `kept`.

    `hints` are comparisons by which the reader may skip rows; a filter above applies them exactly.
    """

    source: Source
    kept: Schema
    span: Span = ALL_TIME
    hints: tuple[tuple[Relation, Expr], ...] = ()

    snapshot_reducible = keeps_edges_unbroken = True
    may_dangle = False

    def _schema(self) -> Schema:
        return self.kept

    def _arguments(self) -> Sequence[str]:
        span = "" if self.span == ALL_TIME else show_span(self.span, self.schema)
        kept = ", ".join(map(quoted_name, [*self.kept.vertices, *self.kept.edges])) or "no properties"
        hints = [f"skip unless {show(hint)}" for _, hint in self.hints]
        return [self.source.name, span, "" if self.kept == self.source.schema else kept, *hints]

    @property
    def omits(self) -> str:
        return f"the ticks outside {show_span(self.span, self.schema)}, since no other tick is asked for" * (
            self.span != ALL_TIME
        )

    def narrowed(self, demand: Demand) -> Node:
        vertices, edges = (dict(demanded(demand, r, self.kept.properties(r).items())) for r in RELATIONS)
        return self._changed(kept=replace(self.kept, vertices=vertices, edges=edges))

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        skips_vertices = any(relation == VERTICES for relation, _ in self.hints)
        return None if skips_vertices else self.source.extent_within(self.span)

    @property
    def keeps_implied_vertices(self) -> bool:
        return self.source.implied_vertices
