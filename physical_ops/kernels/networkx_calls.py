"""Calling a user's function with each snapshot as a NetworkX graph, and checking what it returns."""

import itertools
import reprlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import QueryError
from evograph.algebra.operators.snapshot_functions import SnapshotFunction
from evograph.algebra.schema import EDGES, VERTICES, Relation, Schema
from evograph.engines.arrays import plain, table_of
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.names import T0, T1, VALUE, key_slots, slot
from evograph.physical_ops.values import from_working, to_working

_CONVERSION_ERRORS = (pa.ArrowException, TypeError, ValueError, OverflowError)
# Each small array has a cost of its own, so the results of this many snapshots are joined.
_LOOSE_RESULTS = 1024


def empty_graph(schema: Schema) -> Any:
    """Of the NetworkX class that holds a snapshot."""
    import networkx

    if schema.has_keys:
        return networkx.MultiDiGraph() if schema.directed else networkx.MultiGraph()
    return networkx.DiGraph() if schema.directed else networkx.Graph()


@dataclass(frozen=True)
class Calls:
    """A kernel. It travels to the tasks, so it holds no node. `schema` is that of the function's input."""

    function: SnapshotFunction
    returns: pa.DataType
    schema: Schema

    def __call__(self, vertices: pa.Table, edges: pa.Table) -> pa.Table:
        """(id, period, `VALUE`) from coalesced rows, by one call for each stretch between their bounds with a vertex.

        Vertices and edges are added in order of their keys, so a snapshot is the same graph in every plan.
        """

        bounds = np.unique(np.concatenate([*periods(vertices), *periods(edges)])).tolist()
        nodes, links = self._live(VERTICES, vertices, bounds), self._live(EDGES, edges, bounds)
        found, loose = [self._rows(0, 0, {}, set())], []
        for (start, end), alive, linked in zip(itertools.pairwise(bounds), nodes, links, strict=False):
            if alive:
                graph = empty_graph(self.schema)
                graph.add_nodes_from(alive)
                graph.add_edges_from(linked)
                ids = set(graph)
                loose.append(self._rows(start, end, self._returned(start, graph), ids))
            if len(loose) == _LOOSE_RESULTS:
                found, loose = [*found, pa.concat_tables(loose).combine_chunks()], []
        return pa.concat_tables(found + loose).combine_chunks()

    def _live(self, relation: Relation, table: pa.Table, bounds: list[int]) -> Iterator[list[tuple[Any, ...]]]:
        """From each bound, the rows that live as NetworkX takes them, without the properties that are NULL."""
        names = key_slots(self.schema, relation)
        table = plain(table).sort_by([(key, "ascending") for key in names])
        keys = zip(*(table[key].to_pylist() for key in names), strict=True)
        rows: list[tuple[Any, ...]] = [(*key, {}) for key in keys]
        for name, type_ in self.schema.properties(relation).items():
            for row, value in zip(rows, from_working(table[slot(name)], type_).to_pylist(), strict=True):
                if value is not None:
                    row[-1][name] = value
        toggled, live = defaultdict(list), set[int]()
        for ticks in periods(table):
            for position, tick in enumerate(ticks.tolist()):
                toggled[tick].append(position)
        for tick in bounds:
            live.symmetric_difference_update(toggled.get(tick, ()))
            yield [rows[position] for position in sorted(live)]

    def _returned(self, tick: int, graph: Any) -> dict[Any, Any]:
        try:
            returned: Any = self.function.call(graph)
        except Exception as error:
            raise self._error(tick, f"raised {type(error).__name__}", str(error)) from error
        if not hasattr(returned, "items"):
            shown = f"{reprlib.repr(returned)}, of type {type(returned).__name__}"
            raise self._error(tick, f"returned {shown},", "it must return a dict from vertex ids to values.")
        return dict(returned.items())

    def _rows(self, start: int, end: int, values: dict[Any, Any], ids: set[Any]) -> pa.Table:
        if not ids.issuperset(values):
            stranger = reprlib.repr(next(key for key in values if key not in ids))
            raise self._error(start, f"returned the key {stranger}", "that is not the id of one of its vertices.")
        own = [key for key in ids if key in values]
        listed = [values[key] for key in own]
        try:
            column = to_working(_converted(listed, self.returns))
        except _CONVERSION_ERRORS as error:
            advice = f"returns= is {self.returns}. Give the Arrow type of its values, such as pa.string()."
            raise self._error(start, f"returned {_culprit(own, listed, self.returns)}", advice) from error
        period = {T0: np.full(len(own), start), T1: np.full(len(own), end)}
        return table_of({"id": pa.array(own, self.schema.id_type), **period, VALUE: column})

    def _error(self, tick: int, deed: str, reason: str) -> QueryError:
        when = self.schema.show_tick(tick)
        return QueryError(f"The function {self.function.title} {deed} for the snapshot at {when}: {reason}")


def _converted(values: list[Any], type_: pa.DataType) -> pa.Array:
    """Told the type, Arrow would cut 1.5 to 1, take 5 for a date and split text into a list of letters."""
    try:
        found = pa.array(values)
    except _CONVERSION_ERRORS:
        # Mixed kinds, or integers that only an unsigned type holds.
        for value in values if len(values) > 1 else ():
            _converted([value], type_)
    else:
        _require_lossless(found, type_)
        if types.kind(found.type) in types.NUMERIC:
            return found.cast(type_, safe=types.kind(type_) != "float")
    return pa.array(values, type_)


def _require_lossless(found: pa.Array, type_: pa.DataType) -> None:
    kinds = types.kind(found.type), types.kind(type_)
    if kinds == ("list", "list"):
        _require_lossless(found.flatten(), type_.value_type)
    elif kinds == ("struct", "struct") and set(found.type.names) <= set(type_.names):
        for name, child in zip(found.type.names, found.flatten(), strict=True):
            _require_lossless(child, type_.field(name).type)
    elif set(kinds) <= set(types.NUMERIC):
        found.cast(type_, safe=kinds[1] != "float")
    elif kinds[0] not in ("null", kinds[1]) or kinds[0] == "struct":
        raise TypeError(f"{found.type} is not {type_}")


def _culprit(ids: list[Any], values: list[Any], type_: pa.DataType) -> str:
    for key, value in zip(ids, values, strict=True):
        with suppress(*_CONVERSION_ERRORS):
            to_working(_converted([value], type_))
            continue
        return f"{reprlib.repr(value)} at the vertex {key!r}"
    return "values of several types"
