"""Temporal motifs: three events on two or three vertices (Paranjape, Benson and Leskovec 2017)."""

import functools
import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from evograph.algebra import types
from evograph.algebra.logical import Node
from evograph.algebra.operators.events import OfEvents, checked_flag, checked_gap, events_of, show_gap
from evograph.algebra.schema import Properties
from evograph.algebra.tables import COUNT

MOTIF = "motif"


@dataclass(frozen=True, eq=False)
class Motifs(OfEvents):
    within: int
    per_vertex: bool

    def _columns(self) -> Properties:
        vertex = {"id": self.input.schema.id_type} if self.per_vertex else {}
        return {**vertex, MOTIF: types.TEXT, COUNT: types.INT}

    def _arguments(self) -> Sequence[str]:
        return [show_gap("within", self.within, self.schema) or "at any times", "per vertex" * self.per_vertex]


def motifs(node: Node, within: object, per_vertex: object) -> Node:
    node = events_of(node, "motifs")
    ticks = checked_gap(within, node.schema, "within")
    return Motifs((node,), ticks, checked_flag("per_vertex", per_vertex), steps=node.schema.steps)


def spelling(events: Sequence[Sequence[Hashable]], *, directed: bool) -> str:
    """The name of the motif whose events have these ends, with the vertices lettered as they first appear."""
    if not directed:
        turned = itertools.product(*((ends, ends[::-1]) for ends in events))
        return min(spelling(each, directed=True) for each in turned)
    letters = dict(zip(dict.fromkeys(itertools.chain(*events)), "abc", strict=False))
    return " ".join(letters[tail] + letters[head] for tail, head in events)


@functools.cache
def motif_names(*, directed: bool) -> tuple[str, ...]:
    """All of them, in order."""
    triples = itertools.product(itertools.permutations("abc", 2), repeat=3)
    return tuple(sorted({spelling(events, directed=directed) for events in triples}))
