"""What a scan needs of stored data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from evograph.algebra.logical import ALL_TIME, Extent, Node, Span, topological
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import RELATIONS, Relation, Schema
from evograph.algebra.tables import GivenTable, ReadTable
from evograph.algebra.time import Ints
from evograph.engines.arrays import Column
from evograph.engines.base import Engine, Table
from evograph.engines.kept import Kept, Sized
from evograph.physical_ops.dataset import MERGED, State

T = TypeVar("T", bound=Sized)


class Store(ABC):
    """A graph's rows in VE, wherever they live."""

    name: str
    schema: Schema
    implied_vertices = False
    can_skip_rows = False
    # Where the rows are, for the cost model: "memory", "files" or "spark".
    medium = "memory"
    # The Spark session that the rows live in, if they do.
    session: Any | None = None

    @property
    def resident_bytes(self) -> int:
        """What the rows take of this process's memory for as long as the graph lives."""
        return 0

    @property
    @abstractmethod
    def timeline(self) -> Ints | None:
        """Every period bound, if there are few enough to keep."""

    @property
    @abstractmethod
    def extent(self) -> Extent | None:
        """None for an empty graph."""

    def extent_within(self, span: Span) -> Extent | None:
        """The extent of its rows within the span, if its statistics prove one."""
        return self.extent if span == ALL_TIME else None

    @abstractmethod
    def stored_rows(self, relation: Relation) -> float: ...

    @abstractmethod
    def form(self, relation: Relation) -> int: ...

    @abstractmethod
    def read(self, engine: Engine, relation: Relation, scan: Scan) -> Table:
        """At least the rows and the columns that the scan wants."""

    @cached_property
    def layouts(self) -> Kept:
        """What has been built from all its rows, for later queries."""
        return Kept()

    def kept(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` gives, now or for an earlier query. It has `nbytes`, which may grow."""
        return self.layouts.get(key, build)

    def has_kept(self, key: Hashable) -> bool:
        return key in self.layouts

    def whole(self) -> Scan:
        return Scan((), self, self.schema)


class TableStore(ABC):
    """A table of the user's, with a vertex and a time in each row."""

    # Its own columns, as users see them.
    columns: pa.Schema
    session: Any | None = None

    @abstractmethod
    def read(self, engine: Engine) -> Table:
        """`POSITION`, `id` and `TICK`, which is NULL in a row that names no vertex or no time; and what `own` needs."""

    @abstractmethod
    def own(self, rows: pa.Table) -> list[Column]:
        """Its own columns, for some of the rows that were read."""


def table_store_of(table: GivenTable) -> TableStore:
    assert isinstance(table, TableStore)
    return table


def session_of(root: Node) -> Any | None:
    """The Spark session that some of the query's rows live in, if any do."""
    tables = [table_store_of(node.source) for node in topological(root) if isinstance(node, ReadTable)]
    sessions = [store.session for store in stores_of(root)] + [table.session for table in tables]
    return next((session for session in sessions if session is not None), None)


def store_of(node: Scan) -> Store:
    assert isinstance(node.source, Store)
    return node.source


def stores_of(root: Node) -> list[Store]:
    return list(dict.fromkeys(store_of(node) for node in topological(root) if isinstance(node, Scan)))


def scanned_form(node: Scan, relation: Relation) -> int:
    store = store_of(node)
    return store.form(relation) & ~(
        0 if store.schema.tell_rows_apart(relation, node.kept.properties(relation)) else MERGED
    )


def stored_relations(node: Node, state: State) -> list[Relation]:
    """Those that are still a source's own rows in memory. Vertices that follow from the edges share their columns."""
    if not (isinstance(node, Scan) and node.span == ALL_TIME and store_of(node).medium == "memory"):
        return []
    return [each for each in RELATIONS if state.representation == "VE" and state.form(each) == scanned_form(node, each)]


def layout_key(node: Node, state: State) -> tuple[Store, Hashable] | None:
    """Where the node's result in this state may be kept: if it is all of a source that is in this process."""
    if not (isinstance(node, Scan) and node.span == ALL_TIME and not node.hints and store_of(node).medium == "memory"):
        return None
    columns = tuple(tuple(node.kept.properties(relation)) for relation in RELATIONS if relation in state.relations)
    return store_of(node), (state, columns)


def clip_timeline(bounds: Ints, span: tuple[int | None, int | None]) -> Ints:
    return bounds if span == ALL_TIME else np.clip(bounds, *span)
