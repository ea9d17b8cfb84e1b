"""Union, intersection and difference."""

from collections.abc import Mapping

import numpy as np

from evograph.algebra.expressions import Column, Expr, Literal, substitute
from evograph.algebra.functions import coerce
from evograph.algebra.logical import Node
from evograph.algebra.operators.sets import Difference, EdgeDifference, Intersection, Merge, Subtraction, Union
from evograph.algebra.schema import KEYS, ONLY_EDGES, Relation, Relations
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import INDEXED, REPRESENTATIONS, SORTED, UNIQUE, Dataset, Forms
from evograph.physical_ops.kernels import presence
from evograph.physical_ops.layouts import hg, layout_of
from evograph.physical_ops.layouts.base import Layout, identity, measure_inputs
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import same
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.sql.grouping import Measure
from evograph.physical_ops.work import Sizes, Terms, aggregating_terms, row_terms

_OPERAND, _OPERANDS = "operand", "operands"
_LOGIC: dict[type[Node], presence.Logic] = {Union: "or", Intersection: "and"}
# Either kind of difference does the same work on a relation, and so they share their keys.
_NAMES = {Union: "union", Intersection: "intersection", Difference: "difference", EdgeDifference: "difference"}
_SetOperator = Merge | Subtraction


class _OnRows(Method[_SetOperator]):
    def requires(self, task: Task[_SetOperator]) -> Mapping[Relation, int]:
        """A union without properties only gathers the rows."""
        node = task.node
        return {r: UNIQUE for r in _combines(task) if node.schema.properties(r) or not isinstance(node, Union)}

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
        rows = {r: _combined_rows(layout, step.node, r, left.rows[r], right.rows[r]) for r in _combines(step)}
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
        sides = [(Indexed(engine, data), data) for data in operands]
        bounds = np.union1d(operands[0].bounds, operands[1].bounds)
        cuts = hg.carried_over([(data.bounds, data.groups) for data in operands], bounds)
        result, index = Indexed(engine, Dataset({}, timeline=bounds, cuts=cuts)), {}
        rows = dict(operands[0].only(step.computes - _combines(step)).rows)
        for relation in step.computes:
            keys, (own, kept) = KEYS[relation], sides[0]
            if relation not in _combines(step):
                index[relation] = own.moved(own.index(kept, relation), keys, bounds, cuts)
                continue
            left, right = (layout.moved(layout.index(data, relation), keys, bounds, cuts) for layout, data in sides)
            index[relation] = result.combine(_LOGIC.get(self.node_type, "and not"), left, keys, right, keys)
            if step.node.schema.properties(relation):
                left, right = (layout.rows(data, relation) for layout, data in sides)
                rows[relation] = _combined_rows(result, step.node, relation, left, right)
        return Dataset(rows, index, bounds, cuts=cuts)


def _combines(task: Task[_SetOperator]) -> Relations:
    return task.computes & ONLY_EDGES if isinstance(task.node, EdgeDifference) else task.computes


def _combined_rows(layout: Layout, node: _SetOperator, relation: Relation, left: Table, right: Table) -> Table:
    """A union without properties may hold a key twice per tick."""
    engine, keys = layout.engine, KEYS[relation]
    if isinstance(node, Subtraction):
        return layout.attach(left, keys, engine.project(right, identity(right, relation)), keys, "anti")
    if not node.aggregates(relation):
        bare = [engine.project(side, identity(side, relation)) for side in (left, right)]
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
        sides.append(evaluate(engine, table, {**identity(table, relation), _OPERAND: str(position), **values}))
    if isinstance(node, Union):
        return layout.resolve(engine.concat(sides), keys, measures)
    merged = layout.resolve(engine.concat(sides), keys, [*measures, Measure(_OPERANDS, "count", None, None)])
    return engine.project(merged, same(name for name in merged.schema.names if name != _OPERANDS), f"{_OPERANDS} = 2")


METHODS = [
    (_OnIndexes if representation in INDEXED else _OnRows)(kind, representation, name)
    for kind, name in _NAMES.items()
    for representation in REPRESENTATIONS
]
