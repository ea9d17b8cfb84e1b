"""Filters and maps."""

from dataclasses import replace

from evograph.algebra.expressions import Expr, columns
from evograph.algebra.logical import Filter, Project
from evograph.algebra.schema import EDGES, KEYS, VERTICES, Relation
from evograph.engines.base import Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.names import T0, same, slot
from evograph.physical_ops.relational.layout import Layout, timing
from evograph.physical_ops.sql.evaluate import evaluate


def with_ends(layout: Layout, data: Dataset, table: Table, *exprs: Expr | None) -> Table:
    """Add the properties of an edge's ends that the expressions read."""
    for end in KEYS[EDGES]:
        table = layout.bind_vertex(table, end, end, data.rows.get(VERTICES), columns(*exprs))
    return table


def filter_rows(layout: Layout, node: Filter, data: Dataset) -> Dataset:
    rows = data.rows[node.relation]
    kept = evaluate(
        layout.engine, with_ends(layout, data, rows, node.predicate), same(rows.schema.names), node.predicate
    )
    return without_hint(data.with_subset(node.relation, kept))


def project(layout: Layout, node: Project, data: Dataset) -> Dataset:
    rows = with_ends(layout, data, data.rows[node.relation], *(formula for _, formula in node.formulas))
    formulas = {slot(name): formula for name, formula in node.formulas}
    return data.with_rows(node.relation, evaluate(layout.engine, rows, {**identity(rows, node.relation), **formulas}))


def identity(table: Table, relation: Relation) -> dict[str, str]:
    return {**same(KEYS[relation]), **timing(table)}


def without_hint(data: Dataset) -> Dataset:
    """VE forgets its timeline once rows are removed, since the true one may now be far shorter."""
    in_periods = data.cuts is None and any(T0 in table.schema.names for table in data.rows.values())
    return replace(data, timeline=None) if in_periods else data


def constrain(layout: Layout, data: Dataset) -> Dataset:
    """The paper's constrain: cut edges to the lives of their ends."""
    alive = layout.engine.hold(layout.distinct(data.rows[VERTICES], KEYS[VERTICES]))
    edges = data.rows[EDGES]
    for end in reversed(KEYS[EDGES]):
        edges = layout.attach(edges, [end], alive, KEYS[VERTICES])
    return data.with_subset(EDGES, edges)
