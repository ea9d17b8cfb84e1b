"""The values that expressions read of partial matches."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from evograph.algebra import time
from evograph.algebra.expressions import Column, Expr, columns
from evograph.algebra.schema import ENDS, Schema
from evograph.algebra.time import Ints
from evograph.algebra.time_bounds import TIME
from evograph.engines import arrays
from evograph.engines.arrays import Flags, numbers, table_of, take
from evograph.engines.base import Engine
from evograph.physical_ops.events.index import Events
from evograph.physical_ops.kernels.extension import FIRST, ROW, SLOT
from evograph.physical_ops.names import T0, T1, slot, slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.values import to_working

# The columns of a partial match that hold each variable: an edge's `ROW`, or a vertex at each of its edges.
Places = Mapping[str, Sequence[int]]
_PASSES = "passes"


class Values:
    """`table` is the one that the events come from. It has the properties of an edge's ends under `src` and `dst`.

    With `has_times`, an edge's column `time` is that of its event.
    """

    def __init__(self, schema: Schema, events: Events, table: pa.Table, *, has_times: bool = True) -> None:
        self.events, self._schema, self._has_times = events, schema, has_times
        self._count, self._edges = table.num_rows, table.drop_columns([*ENDS, T0, T1]).combine_chunks()
        both_ends = {
            name: pa.chunked_array([chunk for end in ENDS for chunk in table[slot(name, end)].chunks], column.type)
            for name in schema.vertices
            if slot(name, "src") in table.column_names and (column := table[slot(name, "src")]) is not None
        }
        self._vertices = table_of(both_ends).combine_chunks()

    def times(self, ticks: Ints) -> arrays.Column:
        return to_working(time.to_times(ticks, self._schema.resolution))

    def of_event(self, name: str, rows: Ints, ticks: Ints) -> arrays.Column:
        if name == TIME and self._has_times:
            return self.times(ticks)
        if name in ENDS:
            return self.events.ids((self.events.src if name == "src" else self.events.dst)[rows])
        return take(self._edges.select([slot(name)]), self.events.origin[rows])[slot(name)]

    def _of_vertex(self, name: str, partials: Ints, places: Sequence[int]) -> arrays.Column:
        """A property is as it was at the earliest of the vertex's events that are bound."""
        vertices = partials[:, places[0]]
        if name == "id":
            return self.events.ids(vertices)
        slots = np.array([place - place % SLOT for place in places if place < partials.shape[1]])
        rows = partials[np.arange(len(partials)), slots[partials[:, slots + FIRST].argmin(axis=1)] + ROW]
        places_in_table = self.events.origin[rows] + self._count * (self.events.src[rows] != vertices)
        return take(self._vertices.select([name]), places_in_table)[name]

    def table(self, read: Iterable[Column], partials: Ints, places: Places) -> pa.Table:
        """The columns, and one more, since a table without any has no rows."""
        found: dict[str, arrays.Column | Flags] = {_PASSES: np.ones(len(partials), np.bool_)}
        for column in read:
            own = places[column.variable]
            if own[0] % SLOT == ROW:
                found[slot_of(column)] = self.of_event(column.name, partials[:, own[0]], partials[:, own[0] + FIRST])
            else:
                found[slot_of(column)] = self._of_vertex(column.name, partials, own)
        return table_of(found)

    def passing(self, engine: Engine, predicate: Expr, partials: Ints, places: Places) -> Flags:
        table = self.table(columns(predicate), partials, places)
        return numbers(evaluate(engine, table, {_PASSES: predicate})[_PASSES], null=False)
