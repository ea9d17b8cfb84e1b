"""Following groups of vertices through time."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from evograph.algebra import types
from evograph.algebra.errors import QueryError
from evograph.algebra.logical import Node, Read, Span
from evograph.algebra.operators.common import Annotate
from evograph.algebra.schema import VERTICES, Relations, quoted_name


@dataclass(frozen=True, eq=False)
class Track(Annotate):
    """A group's number depends on all groups at all earlier ticks."""

    key: str
    threshold: float

    result_type = types.INT
    lookahead = 0
    sensitivity = "constant"
    extends_periods = reads_changes = reads_extent = False

    def _arguments(self) -> Sequence[str]:
        return [f"{quoted_name(self.name)} of {quoted_name(self.key)}", f"similarity at least {self.threshold:g}"]

    def reads(self) -> Iterable[Read]:
        return [(0, VERTICES, self.key)]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted | {VERTICES},)

    def input_span(self, span: Span) -> Span | None:
        return None if span[1] is None else (None, span[1])


def track(node: Node, key: object, name: str, threshold: object) -> Node:
    column = node.schema.checked_property(VERTICES, key)
    if (kind := types.kind(node.schema.vertices[column])) in ("list", "struct"):
        raise QueryError(f"track needs a key of single values, and {column!r} holds {kind}s. Map it to text first.")
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real) or not 0 < float(threshold) <= 1:
        raise QueryError(f"threshold is a number above 0 and at most 1, not {threshold!r}.")
    return Track((node,), name, column, float(threshold))
