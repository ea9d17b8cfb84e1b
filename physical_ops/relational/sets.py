"""Union, intersection and difference, on one relation of two graphs that share a timeline."""

from evograph.algebra.expressions import Column, Expr, Literal, substitute
from evograph.algebra.functions import coerce
from evograph.algebra.logical import Merge
from evograph.algebra.schema import KEYS, Relation
from evograph.engines.base import Table
from evograph.physical_ops.names import same
from evograph.physical_ops.relational.layout import Layout, measure_inputs
from evograph.physical_ops.relational.rowwise import identity
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.grouping import Measure

_OPERAND, _OPERANDS = "operand", "operands"


def merge_rows(layout: Layout, node: Merge, relation: Relation, left: Table, right: Table) -> Table:
    """A union without properties may hold a key twice per tick."""
    engine, keys = layout.engine, KEYS[relation]
    if not node.aggregates(relation):
        bare = [engine.project(side, identity(side, relation)) for side in (left, right)]
        return engine.concat(bare) if node.kind == "union" else layout.attach(bare[0], keys, bare[1], keys)
    inputs, measures = measure_inputs(node.aggregates(relation), order=_OPERAND)
    sides = []
    for position, (operand, table) in enumerate(zip(node.inputs, (left, right), strict=True)):
        own = operand.schema.columns(relation)

        def value_of(column: Column) -> Expr:
            if column.name not in own:  # noqa: B023
                return Literal(None, column.type)
            return coerce(Column(column.name, own[column.name]), column.type)  # noqa: B023

        values = {name: substitute(expr, value_of) for name, expr in inputs.items()}
        sides.append(evaluate(engine, table, {**identity(table, relation), _OPERAND: str(position), **values}))
    if node.kind == "union":
        return layout.resolve(engine.concat(sides), keys, measures)
    merged = layout.resolve(engine.concat(sides), keys, [*measures, Measure(_OPERANDS, "count", None, None)])
    return engine.project(merged, same(name for name in merged.schema.names if name != _OPERANDS), f"{_OPERANDS} = 2")


def subtract_rows(layout: Layout, relation: Relation, left: Table, right: Table) -> Table:
    keys = KEYS[relation]
    return layout.attach(left, keys, layout.engine.project(right, identity(right, relation)), keys, "anti")
