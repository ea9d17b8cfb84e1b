"""What the questions about events share. An event is an edge at one step, as in a result's series."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from evograph.algebra import types
from evograph.algebra.amounts import show_ticks, whole_ticks
from evograph.algebra.binder import Scope
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Column
from evograph.algebra.logical import Node, Read
from evograph.algebra.operators.rowwise import Project
from evograph.algebra.schema import EDGES, ONLY_EDGES, Properties, Relations, Schema
from evograph.algebra.steps import Steps
from evograph.algebra.tables import COUNT, TableNode
from evograph.algebra.time_bounds import TIME, UNBOUNDED

FOREVER = "forever"
Ids = tuple[int | str, ...]


@dataclass(frozen=True, eq=False)
class OfEvents(TableNode):
    # Those of the graph as the query was written, since rewrites move the slices that clip them.
    steps: Steps = field(kw_only=True)

    reads_changes = reads_extent = False

    def reads(self) -> Iterable[Read]:
        return ()

    def neighborhoods(self) -> Iterable[tuple[Ids, float]]:
        """Each has all the events of the answer: some ids, and the hops from them to the middle of the last edge."""
        return ()

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (ONLY_EDGES | {relation for _, relation, name in self.reads() if name != "id"},)


@dataclass(frozen=True, eq=False)
class Listing(TableNode):
    """A search for rows, of which there can be far more than the graph has."""

    # It gives only the column `count`, which adds up to the number of rows.
    only_counts: bool = field(default=False, kw_only=True)
    # It may stop once it has so many.
    limit: int | None = field(default=None, kw_only=True)

    way_out: ClassVar[str] = "Take count() or limit(n) of it, or narrow it with within= or a predicate."

    @property
    def checks_own_size(self) -> bool:
        return True

    def _columns(self) -> Properties:
        return {COUNT: types.INT} if self.only_counts else self._listed()

    def _listed(self) -> Properties:
        raise NotImplementedError

    @property
    def detail(self) -> str:
        shortcut = "counts only" if self.only_counts else "" if self.limit is None else f"stops at {self.limit:,}"
        return "; ".join(filter(None, [super().detail, shortcut]))

    def counted(self) -> TableNode | None:
        return replace(self, only_counts=True)

    def limited(self, count: int) -> TableNode | None:
        return replace(self, limit=count)


def events_of(node: Node, question: str) -> Node:
    """The graph with its edges' properties named as in a series: `time` becomes `time_`, which becomes `time__`."""
    if cause := node.schema.stretched_by:
        raise QueryError(
            f"{question} is about events, and would count each many times, since {cause} spread them over several "
            f"steps. Ask it of the graph without that, where key=True makes each row an edge, and bound the time with "
            "within=."
        )
    properties, renamed, name = node.schema.edges, {}, TIME
    while name in properties:
        renamed[name] = name + "_"
        name += "_"
    formulas = tuple((renamed.get(name, name), Column(name, type_)) for name, type_ in properties.items())
    return Project((node,), EDGES, formulas) if renamed else node


def with_times(scope: Scope, edges: Iterable[str]) -> Scope:
    """In which these variables are events, and have a `time`."""
    timed = {name: {**scope.variables[name], TIME: scope.schema.time_type} for name in edges}
    return replace(scope, variables={**scope.variables, **timed})


def event_columns(schema: Schema) -> Properties:
    """What a table shows of an event."""
    return {TIME: schema.time_type, **edge_columns(schema)}


def edge_columns(schema: Schema) -> Properties:
    return {name: type_ for name, type_ in schema.columns(EDGES).items() if name not in ("src", "dst")}


def checked_gap(value: object, schema: Schema, what: str) -> int:
    """A bound on the ticks between two events."""
    if isinstance(value, str) and value == FOREVER:
        return UNBOUNDED
    if (ticks := whole_ticks(value, schema.resolution, what)) < 0:
        raise QueryError(f"{what} cannot be negative, as {value!r} is.")
    return ticks


def show_gap(what: str, ticks: int, schema: Schema) -> str:
    return "" if ticks == UNBOUNDED else f"{what} {show_ticks(ticks, schema.resolution)}"


def checked_flag(what: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise QueryError(f"{what} is True or False, not {value!r}.")
    return bool(value)
