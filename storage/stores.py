"""Loaded graphs: rows in this process, or the steps by which Spark gets them."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.logical import Extent, Span, overlap
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import EDGES, ENDS, RELATIONS, VERTICES, Relation, Schema
from evograph.algebra.time import Ints
from evograph.engines import forking
from evograph.engines.arrays import table_of
from evograph.engines.base import Engine, Table
from evograph.engines.opening import open_engine
from evograph.engines.pickling import on_spark, packed, unpacked
from evograph.physical_ops.dataset import RAW, SORTED_BY_TIME
from evograph.physical_ops.names import T0, T1
from evograph.physical_ops.source import Store
from evograph.stats import summary
from evograph.stats.profile import Profile, profile
from evograph.storage.record import Record
from evograph.storage.text_ids import with_numbered_ids

# Rows that an engine computes when they are asked for.
LazyTable = Callable[[Engine], Table]
_QUICK_ROWS = 500_000


class EngineContext:
    """Where a load runs: here, where each stage is computed once, or on Spark, where stages stay lazy."""

    def __init__(self, engine: Engine, session: Any | None) -> None:
        self.engine, self.session = engine, session

    def stage(self, lazy: LazyTable) -> LazyTable:
        return lazy if self.session is not None else given(lazy(self.engine))

    def then(self, lazy: LazyTable, step: Callable[[Engine, Table], Table]) -> LazyTable:
        return self.stage(lambda engine: step(engine, lazy(engine)))

    def mapped(self, lazy: LazyTable, kernel: Callable[[pa.Table], pa.Table]) -> LazyTable:
        return self.then(lazy, lambda engine, table: engine.map(kernel, table))

    def gather(self, lazy: LazyTable, kernel: Callable[[pa.Table], pa.Table]) -> list[dict[str, Any]]:
        """The few rows by which `kernel` sums up each batch."""
        rows: list[dict[str, Any]] = self.engine.collect(self.engine.map(kernel, lazy(self.engine))).to_pylist()
        return rows


@contextmanager
def engine_context(session: Any | None) -> Iterator[EngineContext]:
    with open_engine("local" if session is None else "spark", session) as engine:
        yield EngineContext(engine, session)


def given(rows: Any) -> LazyTable:
    return lambda engine: engine.adopt(rows)


class ProfiledStore(Store):
    """A store that gathers its statistics on first use, and keeps them."""

    # How vertices follow from the edges, if they are not stored.
    vertex_life: str | None = None
    # What its loader decided.
    record: Record | None = None

    def __init__(self) -> None:
        self._lock = forking.Lock()
        self._profile: Profile | None = None
        self._statistics: summary.Statistics | None = None

    def __getstate__(self) -> dict[str, Any]:
        if self.session is not None:
            raise on_spark("graph")
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=forking.Lock())

    def read(self, engine: Engine, relation: Relation, scan: Scan) -> Table:
        if self.session is None or engine.name != "local":
            return self._read(engine, relation, scan)
        with engine_context(self.session) as context:
            return context.engine.collect(self._read(context.engine, relation, scan))

    @abstractmethod
    def _read(self, engine: Engine, relation: Relation, scan: Scan) -> Table:
        """As `read`, on an engine that can reach the rows."""

    @property
    def timeline(self) -> Ints | None:
        return self.profile.timeline

    @property
    def extent(self) -> Extent | None:
        ticks = self.profile.ticks
        return (int(ticks[0]), int(ticks[-1])) if len(ticks) else None

    def extent_within(self, span: Span) -> Extent | None:
        """A bound of the span is one of the extent if a sampled row lives there."""
        if self.extent is None:
            return None
        low, high = overlap(span, self.extent)
        assert low is not None and high is not None
        samples = self.profile.vertices, self.profile.edges
        inner = [tick for tick, own in ((low, self.extent[0]), (high - 1, self.extent[1] - 1)) if tick != own]
        is_proven = all(any(((s.start <= tick) & (tick < s.end)).any() for s in samples) for tick in inner)
        return (low, high) if low < high and is_proven else None

    def stored_rows(self, relation: Relation) -> float:
        return self.profile.stored_rows[relation]

    @property
    def profile(self) -> Profile:
        with self._lock:
            if self._profile is None:
                with engine_context(self.session) as context:
                    edges = self.read(context.engine, EDGES, self.whole())
                    vertices = None if self.vertex_life else self.read(context.engine, VERTICES, self.whole())
                    self._profile = profile(context.engine, self.schema, edges, vertices, self.vertex_life or "active")
            return self._profile

    @property
    def has_cheap_statistics(self) -> bool:
        """Whether the exact statistics are known, or so quick to get that `explain` may as well show them."""
        return self._statistics is not None or (self.session is None and self.profile.stored_rows[EDGES] <= _QUICK_ROWS)

    @property
    def statistics(self) -> summary.Statistics:
        if self._statistics is None:
            with engine_context(self.session) as context:
                tables = {relation: self.read(context.engine, relation, self.whole()) for relation in RELATIONS}
                self._statistics = summary.exact(context.engine, self.schema, tables)
        return self._statistics


class RowsStore(ProfiledStore):
    """Without rows for the vertices, they follow from the edges by `vertex_life` within `span`."""

    def __init__(
        self,
        name: str,
        schema: Schema,
        relations: Mapping[Relation, tuple[LazyTable, int]],
        session: Any | None = None,
        vertex_life: str = "active",
        span: tuple[int, int] = (0, 0),
        record: Record | None = None,
    ) -> None:
        super().__init__()
        self.record = record
        self.name, self.schema, self.session = name, schema, session
        self._relations, self._span = relations, span
        self.medium = "memory" if session is None else "spark"
        if VERTICES not in relations:
            self.vertex_life, self.implied_vertices = vertex_life, vertex_life == "active"

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        with engine_context(None) as context:
            relations = self._relations.items()
            return state | {"_relations": {r: (packed(rows(context.engine)), form) for r, (rows, form) in relations}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        tables, forms = zip(*((unpacked(rows), form) for rows, form in state["_relations"].values()), strict=True)
        if self.schema.id_type == types.TEXT:
            with engine_context(None) as context:
                tables = tuple(with_numbered_ids(context.engine, list(zip(state["_relations"], tables, strict=True))))
        self._relations = dict(zip(state["_relations"], zip(map(given, tables), forms, strict=True), strict=True))

    def form(self, relation: Relation) -> int:
        form = self._relations[relation][1] if relation in self._relations else RAW
        return SORTED_BY_TIME if form == RAW and relation == EDGES and self.profile.edges_in_time_order else form

    @functools.cached_property
    def resident_bytes(self) -> int:
        if self.session is not None:
            return 0
        with engine_context(None) as context:
            return sum(lazy(context.engine).get_total_buffer_size() for lazy, _ in self._relations.values())

    def _read(self, engine: Engine, relation: Relation, scan: Scan) -> Table:
        if relation in self._relations:
            return self._relations[relation][0](engine)
        return engine.map(functools.partial(lives, self.vertex_life, self._span), self._relations[EDGES][0](engine))


def lives(life: str | None, span: tuple[int, int], edges: pa.Table) -> pa.Table:
    """A vertex row for each end of each edge."""
    start = np.full(edges.num_rows, span[0]) if life == "always" else edges[T0]
    end = edges[T1] if life == "active" else np.full(edges.num_rows, span[1])
    return pa.concat_tables(table_of({"id": edges[key], T0: start, T1: end}) for key in ENDS)
