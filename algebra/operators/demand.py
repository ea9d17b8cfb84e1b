"""The operators by which a plan computes only some vertices, or only some ticks. No user writes them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evograph.algebra.describe import show, show_span
from evograph.algebra.expressions import Expr
from evograph.algebra.logical import Node, Read, Span, overlap
from evograph.algebra.regions import Region
from evograph.algebra.schema import ONLY_EDGES, ONLY_VERTICES, Relation, Relations

# A default: spans beyond so many are joined across their shortest gaps, so that planning stays quick.
MOST_SPANS, _SHOWN_SPANS = 64, 2


@dataclass(frozen=True, eq=False)
class Restrict(Node):
    """A semi-join: the whole histories of the keys in a region of its input, with the ends of those edges.

    The seeds are the ids that pass `test`, or without one, the ids in a second input.
    """

    region: Region
    test: Expr | None = None
    # The input's edges imply its vertices, and the region has all edges of its vertices. So the same holds after it.
    is_implied: bool = False

    stand_in = 0
    keeps_edges_unbroken = True
    may_dangle = reads_extent = reads_changes = extends_periods = False

    def _arguments(self) -> Sequence[str]:
        return [self.region.around("the listed ids" if self.test is None else show(self.test))]

    @property
    def omits(self) -> str:
        return f"all that is not {self.detail}, since no other vertex is asked for"

    def reads(self) -> Iterable[Read]:
        return ()

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return position == 0

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        own = ONLY_EDGES if self.is_implied else wanted | ONLY_EDGES if self.region.edges > 0 else wanted
        return own, *[ONLY_VERTICES] * (self.test is None)

    @property
    def keeps_implied_vertices(self) -> bool:
        return self.is_implied


@dataclass(frozen=True, eq=False)
class Spans(Node):
    """Its input within some spans of time, which are apart and in order. Unlike a slice, it cuts no step."""

    spans: tuple[Span, ...]

    snapshot_reducible = keeps_implied_vertices = keywise = True
    may_dangle = False

    def _arguments(self) -> Sequence[str]:
        shown, more = self.spans[:_SHOWN_SPANS], len(self.spans) - _SHOWN_SPANS
        return [", ".join(show_span(span, self.schema) for span in shown) + f" and {more} more" * (more > 0)]

    @property
    def omits(self) -> str:
        return f"the ticks outside {self.detail}, since no other tick is asked for"

    @property
    def hull(self) -> Span:
        return self.spans[0][0], self.spans[-1][1]

    def reads(self) -> Iterable[Read]:
        return ()

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted,)

    def possible_span(self, *inputs: Span) -> Span:
        return overlap(self.hull, inputs[0])


def covering(spans: Iterable[Span]) -> tuple[Span, ...]:
    """A few spans, apart and in order, that hold all ticks of these. There must be one."""
    joined: list[list[int | None]] = []
    for start, end in sorted(spans, key=lambda span: (span[0] is not None, span[0])):
        if joined and ((last := joined[-1][1]) is None or start is None or start <= last):
            joined[-1][1] = None if last is None or end is None else max(last, end)
        else:
            joined.append([start, end])
    gaps = [(after[0] or 0) - (before[1] or 0) for before, after in pairwise(joined)]
    cuts = sorted(np.argsort(np.array(gaps, float), kind="stable")[::-1][: MOST_SPANS - 1].tolist())
    firsts, lasts = [0, *(cut + 1 for cut in cuts)], [*cuts, len(joined) - 1]
    return tuple((joined[first][0], joined[last][1]) for first, last in zip(firsts, lasts, strict=True))
