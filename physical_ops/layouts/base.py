"""The primitives that every representation offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

from evograph.algebra.expressions import Aggregate, Aggregates, Column, Expr, columns, of_own_row, tests_by_variable
from evograph.algebra.schema import EDGES, ENDS, ID, VERTICES, Relation, Schema
from evograph.engines.base import Engine, Table
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.kernels.overlay import How
from evograph.physical_ops.names import PART, PRESENCE, SNAP, T0, T1, same, slot, slot_of
from evograph.physical_ops.sql.evaluate import evaluate


def timing(table: Table) -> dict[str, str]:
    """A projection that keeps the columns that say when a row holds."""
    return same(name for name in (T0, T1, SNAP, PART, PRESENCE) if name in table.schema.names)


def identity(table: Table, keys: Sequence[str]) -> dict[str, str]:
    """A projection that drops all but the `keys` and the time."""
    return {**same(keys), **timing(table)}


class Layout(ABC):
    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    @abstractmethod
    def attach(self, left: Table, on: Sequence[str], right: Table, keys: Sequence[str], how: How = "inner") -> Table:
        """Join at each tick with a table that holds each key once, adding its other columns."""

    def attach_vertex(self, table: Table, on: str, vertices: Table) -> Table:
        """Add the columns of the vertex whose id is in `on`."""
        return self.attach(table, [on], vertices, ID)

    @abstractmethod
    def distinct(self, table: Table, keys: Sequence[str]) -> Table:
        """When each key occurs, once."""

    @abstractmethod
    def resolve(self, table: Table, keys: Sequence[str], measures: Sequence[Measure]) -> Table:
        """The paper's resolve: at each tick, one row per key with its rows aggregated."""

    @abstractmethod
    def concurrent(self, left: str, right: str) -> tuple[str, dict[str, str]]:
        """SQL for two aliased tables: that their rows hold together, and the time columns for when."""

    def aligned(self, inputs: Sequence[Dataset]) -> list[Dataset]:
        """The graphs, such that the rows of one can meet those of another. Periods need no timeline for that."""
        return [Dataset(data.rows) for data in inputs]

    def thinned(self, data: Dataset, relation: Relation, table: Table) -> Dataset:
        """The graph with only some rows of one relation."""
        return data.with_subset(relation, table)

    def constrain(self, data: Dataset, schema: Schema) -> Dataset:
        """The paper's constrain: cut edges to the lives of their ends."""
        alive, edges = self.engine.hold(self.distinct(data.rows[VERTICES], ID)), data.rows[EDGES]
        for end in reversed(ENDS):
            edges = self.attach(edges, [end], alive, ID)
        return data.with_subset(EDGES, edges)

    def compact(self, table: Table, keys: Sequence[str]) -> Table:
        """The same rows at each tick, in as few as the layout allows."""
        return table

    def as_rows(self, table: Table) -> Table:
        """The table in a form that `resolve` takes."""
        return table

    def edges(self, data: Dataset, *, with_properties: bool) -> Table:
        return data.rows[EDGES]

    def vertices(self, data: Dataset) -> Table:
        """The vertices, derived from the edges if those imply them."""
        if VERTICES in data.rows:
            return data.rows[VERTICES]
        return self.distinct(self.ends(self.edges(data, with_properties=False)), ID)

    def ends(self, edges: Table) -> Table:
        self.engine.hold(edges)
        return self.engine.concat([self.engine.project(edges, {"id": end, **timing(edges)}) for end in ENDS])

    def bind_vertex(
        self, table: Table, on: str, variable: str, vertices: Table | None, read: Iterable[Column]
    ) -> Table:
        """Add those of the columns `read` that belong to `variable`, the vertex whose id is in `on`."""
        wanted = [column for column in read if column.variable == variable]
        properties = {slot_of(column): slot(column.name) for column in wanted if column.name != "id"}
        if len(properties) < len(wanted):
            table = self.engine.project(table, {**same(table.schema.names), slot("id", variable): on})
        if not properties:
            return table
        assert vertices is not None
        vertices = self.engine.project(vertices, {"id": "id", **timing(vertices), **properties})
        return self.engine.tallied(self.attach_vertex(table, on, vertices))

    def prefiltered(
        self, table: Table, ends: Mapping[str, str], vertices: Table, predicate: Expr | None
    ) -> tuple[Table, Expr | None]:
        """The rows that pass the predicate's tests of a single variable, and its other tests.

        `ends` has the column that holds each vertex variable's id. A test of a vertex is a semi-join, so that it cuts a
        row only where its outcome changes, and not at each change of what it reads.
        """
        own, rest = tests_by_variable(predicate)
        for variable, test in sorted(own.items(), key=lambda each: each[0] in ends):
            if variable not in ends:
                table = evaluate(self.engine, table, same(table.schema.names), test)
            else:
                passing = self.distinct(evaluate(self.engine, vertices, identity(vertices, ID), of_own_row(test)), ID)
                table = self.attach(table, [ends[variable]], passing, ID)
        return table, rest

    def with_ends(self, data: Dataset, table: Table, *exprs: Expr | None) -> Table:
        """Add the properties of an edge's ends that the expressions read."""
        for end in ENDS:
            table = self.bind_vertex(table, end, end, data.rows.get(VERTICES), columns(*exprs))
        return table

    def aggregate(
        self, table: Table, keys: dict[str, Expr | str], outputs: Aggregates, where: Expr | None = None
    ) -> Table:
        """Resolve by computed keys, or with no aggregates just keep the keys, maybe more than once per tick."""
        inputs, measures = measure_inputs(outputs)
        table = self.as_rows(table) if measures else table
        rows = evaluate(self.engine, table, {**keys, **timing(table), **inputs}, where)
        return self.resolve(rows, list(keys), measures) if measures else rows


def measure_inputs(outputs: Aggregates, order: str | None = None) -> tuple[dict[str, Expr], list[Measure]]:
    """The columns that aggregates read, and the aggregates over them.

    `order` ranks a group's rows without ties, for the aggregates that have no ranking of their own.
    """
    inputs: dict[Expr, str] = {}

    def column(expr: Expr | None) -> str | None:
        return None if expr is None else inputs.setdefault(expr, f"a{len(inputs)}")

    def measure(name: str, value: Aggregate) -> Measure:
        ranking = column(value.order) or order
        return Measure(slot(name), value.function, column(value.argument), value.type, ranking, value.order is None)

    measures = [measure(name, value) for name, value in outputs]
    return {name: expr for expr, name in inputs.items()}, measures
