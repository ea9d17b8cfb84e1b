"""Union, intersection and difference."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import DataError
from evograph.algebra.expressions import Column, Expr, Literal, substitute
from evograph.algebra.functions import coerce
from evograph.algebra.logical import Node
from evograph.algebra.operators.sets import Difference, EdgeDifference, Intersection, Merge, Subtraction, Union
from evograph.algebra.schema import EDGES, ONLY_EDGES, Relation, Relations, Schema, example_aggregate, noun
from evograph.algebra.time import Ints
from evograph.engines.arrays import whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.dataset import BY_KEY, INDEXED, REPRESENTATIONS, SORTED, UNIQUE, Dataset, Forms
from evograph.physical_ops.kernels import presence
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.layouts import hg, layout_of
from evograph.physical_ops.layouts.base import Layout, identity, measure_inputs
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import SNAP, T0, key_slots, same, slot, slots
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.values import from_working
from evograph.physical_ops.work import Sizes, Terms, aggregating_terms, row_terms

_OPERAND, _OPERANDS = "operand", "operands"
# It ends the name of the column with the right operand's value.
_RIVAL = "_rival"
_LOGIC: dict[type[Node], presence.Logic] = {Union: "or", Intersection: "and"}
# Either kind of difference does the same work on a relation, and so they share their keys.
_NAMES = {Union: "union", Intersection: "intersection", Difference: "difference", EdgeDifference: "difference"}
_SetOperator = Merge | Subtraction


class _OnRows(Method[_SetOperator]):
    def requires(self, task: Task[_SetOperator]) -> Mapping[Relation, int]:
        """A union without properties only gathers the rows."""
        node = task.node
        return {r: UNIQUE for r in _combines(task) if node.schema.properties(r) or not isinstance(node, Union)}

    def leaves(self, before: int) -> int:
        return BY_KEY if self.representation == "VE" and issubclass(self.node_type, Subtraction) else 0

    def reads(self, task: Task[_SetOperator]) -> Relations:
        """In VE, what is not combined is handed on untouched."""
        return _combines(task) if self.representation == "VE" else super().reads(task)

    def provides(self, task: Task[_SetOperator]) -> Forms:
        forms = {**super().provides(task), **({} if self.representation in INDEXED else self.requires(task))}
        kept = task.inputs[0].forms(task.computes - _combines(task), without=SORTED)
        return {relation: kept.get(relation, form) for relation, form in forms.items() if relation in self.reads(task)}

    def run(self, step: Step[_SetOperator], engine: Engine, *operands: Dataset) -> Dataset:
        layout = layout_of(self.representation, engine, operands[0])
        left, right = layout.aligned(operands)
        rows = {
            r: combined_rows(layout, step.node, r, left.rows[r], right.rows[r], left.timeline) for r in _combines(step)
        }
        return Dataset({**left.rows, **rows}, timeline=left.timeline)

    def work(self, step: Step[_SetOperator], sizes: Sizes) -> Terms:
        own = aggregating_terms(sizes, step.writes, step.node.aggregates) if isinstance(step.node, Merge) else {}
        gathered = self._gathered(step)
        return row_terms(sizes, step.reads - gathered, step.writes - gathered) | own

    def _gathered(self, step: Step[_SetOperator]) -> Relations:
        """The relations whose tables are only put together, uncopied."""
        if self.representation != "VE" or not isinstance(step.node, Union):
            return frozenset()
        return frozenset(relation for relation in step.writes if not step.node.aggregates(relation))


class _OnIndexes(_OnRows):
    """Topology is combined word by word, and properties beside it."""

    def run(self, step: Step[_SetOperator], engine: Engine, *operands: Dataset) -> Dataset:
        schema = step.node.schema
        sides = [(Indexed(engine, data), data) for data in operands]
        bounds = np.union1d(operands[0].bounds, operands[1].bounds)
        cuts = hg.carried_over([(data.bounds, data.groups) for data in operands], bounds)
        result, index = Indexed(engine, Dataset({}, timeline=bounds, cuts=cuts)), {}
        rows = dict(operands[0].only(step.computes - _combines(step)).rows)
        for relation in step.computes:
            keys, (own, kept) = key_slots(schema, relation), sides[0]
            if relation not in _combines(step):
                index[relation] = own.moved(own.index(kept, schema, relation), keys, bounds, cuts)
                continue
            left, right = (own.moved(own.index(data, schema, relation), keys, bounds, cuts) for own, data in sides)
            index[relation] = result.combine(_LOGIC.get(self.node_type, "and not"), left, keys, right, keys)
            if schema.properties(relation):
                left, right = (layout.rows(data, relation) for layout, data in sides)
                rows[relation] = combined_rows(result, step.node, relation, left, right, None)
        return Dataset(rows, index, bounds, cuts=cuts)


def _combines(task: Task[_SetOperator]) -> Relations:
    return task.computes & ONLY_EDGES if isinstance(task.node, EdgeDifference) else task.computes


def combined_rows(
    layout: Layout, node: _SetOperator, relation: Relation, left: Table, right: Table, bounds: Ints | None
) -> Table:
    """A union without properties may hold a key twice per tick. `bounds` is the timeline of rows by snapshot."""
    engine, keys = layout.engine, key_slots(node.schema, relation)
    if isinstance(node, Subtraction):
        return layout.attach(left, keys, engine.project(right, identity(right, keys)), keys, "anti")
    if not node.aggregates(relation):
        bare = [engine.project(side, identity(side, keys)) for side in (left, right)]
        return engine.concat(bare) if isinstance(node, Union) else layout.attach(bare[0], keys, bare[1], keys)
    inputs, measures = measure_inputs(node.aggregates(relation), order=_OPERAND)
    sides = []
    for position, (operand, table) in enumerate(zip(node.inputs, (left, right), strict=True)):
        own = operand.schema.columns(relation)

        def value_of(column: Column) -> Expr:
            if column.name not in own:  # noqa: B023
                return Literal(None, column.type)
            return coerce(Column(column.name, own[column.name]), column.type)  # noqa: B023

        values = {name: substitute(expr, value_of) for name, expr in inputs.items()}
        sides.append(evaluate(engine, table, {**identity(table, keys), _OPERAND: str(position), **values}))
    checked = node.must_agree(relation)
    rivals = [replace(m, output=m.output + _RIVAL, function="last") for m in measures if m.output in slots(checked)]
    counted = [] if isinstance(node, Union) else [Measure(_OPERANDS, "count", None)]
    merged = layout.resolve(engine.concat(sides), keys, [*measures, *rivals, *counted])
    if checked:
        merged = engine.map(partial(_without_rivals, node.schema, relation, checked, bounds), merged)
    if not counted:
        return merged
    return engine.project(merged, same(name for name in merged.schema.names if name != _OPERANDS), f"{_OPERANDS} = 2")


def _without_rivals(
    schema: Schema, relation: Relation, names: Sequence[str], bounds: Ints | None, table: pa.Table
) -> pa.Table:
    """A kernel that refuses a row in which the right operand's value of one of these properties is another."""
    for name in names:
        sides, type_ = [whole(table[slot(name) + side]) for side in ("", _RIVAL)], schema.properties(relation)[name]
        for row in np.flatnonzero(~same_values(*sides))[:1].tolist():
            ours, theirs = (from_working(side.slice(row, 1), type_)[0].as_py() for side in sides)
            key = ", ".join(repr(table[column][row].as_py()) for column in key_slots(schema, relation))
            tick = table[T0][row].as_py() if bounds is None else int(bounds[table[SNAP][row].as_py()])
            by_keys = " With key=True in the loaders, each row is an edge of its own, and both stay."
            raise DataError(
                f"The two graphs give the {noun(relation)} {key} two values of {name!r} at {schema.show_tick(tick)}: "
                f"{ours!r} and {theirs!r}. Say how to combine them, with others= (such as 'first' for the left one's, "
                f"or 'last') or {example_aggregate(relation, name, type_)}."
                f"{by_keys * (relation == EDGES and not schema.has_keys)}"
            )
    return table.drop_columns([slot(name) + _RIVAL for name in names])


METHODS = [
    (_OnIndexes if representation in INDEXED else _OnRows)(kind, representation, name)
    for kind, name in _NAMES.items()
    for representation in REPRESENTATIONS
]
