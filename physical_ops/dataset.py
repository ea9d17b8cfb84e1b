"""A graph while a plan runs, and what the planner knows of it beforehand."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation, Relations
from evograph.algebra.steps import Steps
from evograph.algebra.time import Ints
from evograph.engines.base import Table

REPRESENTATIONS = ("VE", "RG", "OG", "HG")
INDEXED = ("OG", "HG")

# A relation's form is a set of these bits. Only a relation without properties can lack UNIQUE.
UNIQUE = 1  # a key occurs once per tick
ACROSS_GROUPS = 16  # the part of MERGED that rows from HG's index lack
MERGED = 2 | ACROSS_GROUPS  # equal neighbouring rows are one row
# Kernels check the order of their rows, so these two only affect cost.
SORTED_BY_KEY = 4  # rows are in key order
SORTED_BY_TIME = 8  # rows are in order of time
SORTED = SORTED_BY_KEY | SORTED_BY_TIME
# How rows are distributed among Spark's tasks. The engine knows where they are, so these too only affect cost.
BY_KEY = 32
BY_SNAPSHOT = 64
# RG's edges have blocks beside them: by source (1D), by source and target (E2D), or by the colours of their ends.
BY_SOURCE, BY_GRID, BY_COLOURS = 128, 256, 512
DISTRIBUTED = BY_KEY | BY_SNAPSHOT | BY_SOURCE | BY_GRID | BY_COLOURS
RAW, COALESCED = 0, UNIQUE | MERGED | SORTED_BY_KEY
# The form of each of some relations. One that is absent has none.
Forms = Mapping[Relation, int | None]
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
    exact_timeline: bool = False

    def form(self, relation: Relation) -> int | None:
        return self.vertices if relation == VERTICES else self.edges

    def has(self, relation: Relation, bits: int) -> bool:
        """Whether the relation has this form, or is absent."""
        form = self.form(relation)
        return form is None or form & bits == bits

    @property
    def guarantees(self) -> int:
        """Both forms and `exact_timeline`, as one set of bits."""
        return (self.vertices or 0) << 16 | (self.edges or 0) << 1 | self.exact_timeline

    @property
    def shows_changes(self) -> bool:
        """Whether the ticks at which the graph changes can be read off it."""
        return all(self.has(r, MERGED) for r in RELATIONS) if self.representation == "VE" else self.exact_timeline

    def forms(self, relations: Iterable[Relation], without: int = 0) -> dict[Relation, int | None]:
        return {relation: (self.form(relation) or 0) & ~without for relation in relations}

    @property
    def relations(self) -> Relations:
        return _PRESENT[self.vertices is not None, self.edges is not None]

    def with_forms(self, forms: Forms) -> "State":
        return State(self[0], forms.get(VERTICES, self.vertices), forms.get(EDGES, self.edges), *self[3:])

    def only(self, relations: Relations) -> "State":
        if (self.vertices is None or VERTICES in relations) and (self.edges is None or EDGES in relations):
            return self
        return self.with_forms({relation: None for relation in RELATIONS if relation not in relations})


# A table's one state, which no enforcer can improve on.
TABLE = State("VE", COALESCED, None)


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
    exact_extent: bool = False
    # OG and HG: the snapshot at which each group begins, and then their number.
    cuts: Ints | None = None
    # Those of the last window below, along the first inputs.
    steps: Steps = field(default_factory=Steps)
    # At the root of a plan for several queries: the result of each.
    parts: tuple["Dataset", ...] = ()
    # RG: the edges' `Blocks`, by distribution.
    blocks: Mapping[int, Any] = field(default_factory=dict)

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

    @property
    def nbytes(self) -> int:
        """Of Arrow tables, with what they share with others."""
        return sum(table.get_total_buffer_size() for table in (*self.rows.values(), *self.index.values()))

    def with_rows(self, relation: Relation, table: Table) -> "Dataset":
        """Replace a relation by one with the same topology."""
        return replace(self, rows={**self.rows, relation: table})

    def with_subset(self, relation: Relation, table: Table) -> "Dataset":
        return replace(self, rows={**self.rows, relation: table}, exact_extent=False)

    def only(self, relations: Relations) -> "Dataset":
        rows, index = ({r: t for r, t in tables.items() if r in relations} for tables in (self.rows, self.index))
        return replace(self, rows=rows, index=index)
