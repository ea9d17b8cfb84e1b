"""Logical operators whose result is a table, and the two that apply to any table.

A table travels through the planner in the place of a graph's vertices: its columns are that relation's properties, it
has neither keys nor periods, and there are no edges. So pruning, estimates, the search and a run treat both alike.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final, Protocol

from evograph.algebra import types
from evograph.algebra.logical import Node, Read
from evograph.algebra.schema import ONLY_VERTICES, VERTICES, Properties, Relation, Relations, Schema
from evograph.algebra.time import Ints

# The relation that holds a table's rows.
ROWS: Final = VERTICES
ONLY_ROWS = ONLY_VERTICES
COUNT = "count"


class GivenTable(Protocol):
    """A table of the user's. The layers above know how to read it."""

    name: str
    row_count: int
    # That of the graph whose ids and times it holds.
    schema: Schema

    @property
    def id_count(self) -> int:
        """The number of distinct ids in its rows, or a bound on it."""

    @property
    def spans(self) -> tuple[Ints, Ints]:
        """The first and the last ticks of some stretches of time that hold all its rows' ticks."""

    def head(self, count: int) -> "GivenTable | None":
        """Its first rows, if they are at hand."""


@dataclass(frozen=True, eq=False)
class TableNode(Node):
    """A subclass gives its `_columns`. The traits of `Node` say what it needs of the graphs that are its inputs."""

    may_dangle = False

    def _schema(self) -> Schema:
        graph = self._graph_schema()
        return Schema(graph.resolution, graph.directed, graph.id_type, self._columns(), zone=graph.zone)

    def _graph_schema(self) -> Schema:
        return self.input.schema

    def _columns(self) -> Properties:
        raise NotImplementedError

    @property
    def columns(self) -> Properties:
        """Those that it computes, with the names and types that users see."""
        return self.schema.properties(ROWS)

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return False

    @property
    def extends(self) -> GivenTable | None:
        """The table whose rows these are. Users get them in its order, with its columns before the `columns`."""
        return None

    @property
    def checks_own_size(self) -> bool:
        """Whether its methods find out early that the rows cannot fit. No estimate then refuses the query."""
        return False

    def counted(self) -> "TableNode | None":
        """A node whose column `count` adds up to the number of this one's rows, if that is less work than the rows."""
        return None

    def limited(self, count: int) -> "TableNode | None":
        """A node that may stop once it has `count` of this one's rows. It may give more; never fewer, if there are."""
        return None


@dataclass(frozen=True, eq=False)
class ReadTable(TableNode):
    source: GivenTable

    reads_changes = reads_extent = False

    def _graph_schema(self) -> Schema:
        return self.source.schema

    def _columns(self) -> Properties:
        return {}

    def _arguments(self) -> Sequence[str]:
        return [self.source.name]


@dataclass(frozen=True, eq=False)
class _OfTable(TableNode):
    reads_changes = reads_extent = False

    def reads(self) -> Iterable[Read]:
        return ()

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (ONLY_ROWS,)


@dataclass(frozen=True, eq=False)
class Count(_OfTable):
    """One row, with the number of the input's rows; or with `adds_up`, the sum of its column `count`."""

    adds_up: bool = False

    def _columns(self) -> Properties:
        return {COUNT: types.INT}

    def _arguments(self) -> Sequence[str]:
        return ["adds up counts" * self.adds_up]

    def reads(self) -> Iterable[Read]:
        return [(0, ROWS, COUNT)] * self.adds_up


@dataclass(frozen=True, eq=False)
class Limit(_OfTable):
    """Any `count` of the input's rows."""

    count: int
    # The input has been told of the limit.
    is_pushed: bool = False

    def _columns(self) -> Properties:
        return self.input.schema.properties(ROWS)

    def _arguments(self) -> Sequence[str]:
        return [f"{self.count:,}"]

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        return True

    @property
    def extends(self) -> GivenTable | None:
        return as_table(self.input).extends

    @property
    def checks_own_size(self) -> bool:
        return as_table(self.input).checks_own_size


def as_table(node: Node) -> TableNode:
    assert isinstance(node, TableNode)
    return node


def limit(node: Node, count: int) -> Limit:
    return Limit(node.inputs, min(count, node.count)) if isinstance(node, Limit) else Limit((node,), count)
