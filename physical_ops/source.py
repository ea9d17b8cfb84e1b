"""What a scan needs of stored data."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from evograph.algebra.logical import ALL_TIME, Scan
from evograph.algebra.schema import KEYS, Relation, Schema
from evograph.algebra.time import Ints
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import Dataset, Relations
from evograph.physical_ops.kernels.periods import clip
from evograph.physical_ops.names import T0, T1, same, slots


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

    @abstractmethod
    def form(self, relation: Relation) -> int: ...

    @abstractmethod
    def read(self, engine: Engine, relation: Relation, scan: Scan) -> Table:
        """At least the rows and the columns that the scan wants."""

    def whole(self) -> Scan:
        return Scan((), self, self.schema)


def store_of(node: Scan) -> Store:
    assert isinstance(node.source, Store)
    return node.source


def scan(node: Scan, wanted: Relations, engine: Engine) -> Dataset:
    store, rows = store_of(node), {}
    for relation in wanted:
        columns = [*KEYS[relation], T0, T1, *slots(node.kept.properties(relation))]
        table = engine.project(store.read(engine, relation, node), same(columns))
        rows[relation] = table if node.span == ALL_TIME else engine.map(partial(clip, *node.span), table)
    if store.timeline is None or node.hints:
        return Dataset(rows)
    return Dataset(rows, timeline=np.unique(clip_timeline(store.timeline, node.span)), tight=node.span == ALL_TIME)


def clip_timeline(bounds: Ints, span: tuple[int | None, int | None]) -> Ints:
    return bounds if span == ALL_TIME else np.clip(bounds, *span)
