"""A graph while a plan runs, and what the planner knows of it beforehand."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.engines.base import Table

REPRESENTATIONS = ("VE", "RG", "OG", "HG")
Relations = frozenset[Relation]

# A relation's form is a set of these bits. Only a relation without properties can lack UNIQUE.
UNIQUE = 1  # a key occurs once per tick
ACROSS_GROUPS = 16  # the part of MERGED that rows from HG's index lack
MERGED = 2 | ACROSS_GROUPS  # equal neighbouring rows are one row
# Kernels check the order of their rows, so these two only affect cost.
ORDERED = 4  # rows are in key order
TIMELY = 8  # rows are in order of time
ANY_ORDER = ORDERED | TIMELY
RAW, COALESCED = 0, UNIQUE | MERGED | ORDERED
_PRESENT: dict[tuple[bool, ...], Relations] = {
    has: frozenset(itertools.compress(RELATIONS, has)) for has in itertools.product((False, True), repeat=2)
}


class State(NamedTuple):
    """The physical properties of an intermediate graph. A relation that nobody reads has no form."""

    representation: str
    vertices: int | None
    edges: int | None
    groups: int = 1
    # Some edges may outlive their ends.
    dangling: bool = False
    # The timeline is exactly the graph's changes.
    exact: bool = False

    def form(self, relation: Relation) -> int | None:
        return self.vertices if relation == VERTICES else self.edges

    def has(self, relation: Relation, bits: int) -> bool:
        """Whether the relation has this form, or is absent."""
        form = self.form(relation)
        return form is None or form & bits == bits

    @property
    def relations(self) -> Relations:
        return _PRESENT[self.vertices is not None, self.edges is not None]

    def with_forms(self, forms: Mapping[Relation, int | None]) -> "State":
        return State(self[0], forms.get(VERTICES, self.vertices), forms.get(EDGES, self.edges), *self[3:])

    def only(self, relations: Relations) -> "State":
        if (self.vertices is None or VERTICES in relations) and (self.edges is None or EDGES in relations):
            return self
        return self.with_forms({relation: None for relation in RELATIONS if relation not in relations})


@dataclass(frozen=True)
class Dataset:
    """The tables of a graph in one representation.

    VE and RG have `rows`. OG and HG have an `index` of presence, and VE `rows` beside it for a
    relation with properties; an operator that computes only properties leaves the index to be
    built by whoever needs it.
    """

    rows: Mapping[Relation, Table]
    index: Mapping[Relation, Table] = field(default_factory=dict)
    # Ascending ticks among which is every period bound. Snapshot i spans timeline[i] to timeline[i + 1].
    # VE needs none, but keeps one that is already known.
    timeline: Ints | None = None
    # The timeline begins and ends where the graph does.
    tight: bool = False
    # OG and HG: the snapshot at which each group begins, and then their number.
    cuts: Ints | None = None

    @property
    def bounds(self) -> Ints:
        assert self.timeline is not None
        return self.timeline

    @property
    def groups(self) -> Ints:
        assert self.cuts is not None
        return self.cuts

    @property
    def relations(self) -> list[Relation]:
        return [relation for relation in RELATIONS if relation in self.rows or relation in self.index]

    def with_rows(self, relation: Relation, table: Table) -> "Dataset":
        """Replace a relation by one with the same topology."""
        return replace(self, rows={**self.rows, relation: table})

    def with_subset(self, relation: Relation, table: Table) -> "Dataset":
        return replace(self, rows={**self.rows, relation: table}, tight=False)

    def only(self, relations: Relations) -> "Dataset":
        rows, index = ({r: t for r, t in tables.items() if r in relations} for tables in (self.rows, self.index))
        return replace(self, rows=rows, index=index)


@dataclass(frozen=True)
class Step:
    """One physical operator, ready to run as `run(engine, *inputs)`.

    `method` names the implementation for the cost model. Of its inputs' relations the step works on
    `reads`, and hands on the others untouched; it computes `writes`.
    """

    operator: str
    method: str
    state: State
    run: Callable[..., Dataset]
    reads: Relations
    writes: Relations
    note: str = ""
