"""Keeping the vertices that rank highest."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from evograph.algebra import limits
from evograph.algebra.binder import formula
from evograph.algebra.describe import show
from evograph.algebra.errors import whole_number
from evograph.algebra.expressions import Expr
from evograph.algebra.logical import Node, Read
from evograph.algebra.numbers_in_text import refuse_as_numbers
from evograph.algebra.operators.common import columns_read, row_origins, row_scope
from evograph.algebra.schema import EDGES, VERTICES, Relation, Relations


@dataclass(frozen=True, eq=False)
class TopVertices(Node):
    k: int
    by: Expr

    snapshot_reducible = True

    def _arguments(self) -> Sequence[str]:
        return [f"{self.k} by {show(self.by)}"]

    def reads(self) -> Iterable[Read]:
        return columns_read(row_origins(VERTICES), self.by)

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted | {VERTICES},)

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        return [0] if relation == EDGES else []


def top_vertices(node: Node, k: object, by: object) -> Node:
    count = min(whole_number("k", k, 0), limits.TICK)
    rank = formula(by, row_scope(node.schema, VERTICES))
    refuse_as_numbers([rank])
    return TopVertices((node,), count, rank)
