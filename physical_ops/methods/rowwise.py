"""Filters and maps."""

from collections.abc import Mapping, Sequence
from typing import TypeVar, cast

from evograph.algebra.expressions import Column, Expr, size
from evograph.algebra.operators.rowwise import Filter, Project, Rowwise
from evograph.algebra.schema import BOTH, EDGES, ENDS, VERTICES, Relation, Relations
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import MERGED, RAW, SORTED, UNIQUE, Dataset, Forms
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import identity
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import key_slots, same, slot
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.work import TIME_ONLY, Matches, SizedGraph, Sizes, Terms

R = TypeVar("R", bound=Rowwise)


class _Rowwise(Method[R]):
    transfer = "narrow"
    time_only = TIME_ONLY | {"formula"}

    def requires(self, task: Task[R]) -> Mapping[Relation, int]:
        return {VERTICES: UNIQUE} if task.node.joins_ends else {}

    def provides(self, task: Task[R]) -> Forms:
        return task.inputs[0].forms([task.node.relation], without=MERGED | SORTED if task.node.joins_ends else 0)

    def reads(self, task: Task[R]) -> Relations:
        return BOTH if task.node.joins_ends else frozenset([task.node.relation])

    def _computing(self, step: Step[R], sizes: Sizes, formulas: Sequence[Expr]) -> Terms:
        rows, found = sizes.rows_read(step.reads), sizes.output.size.matches if step.node.joins_ends else Matches()
        joined = found.joined(self.representation) * _repeats(sizes.inputs[0]) if step.node.joins_ends else 0.0
        own = {"formula": max(rows, joined) * sum(map(size, formulas)), "joined_rows": joined}
        # Each end's join reads all vertices.
        own["state_rows"] = sizes.inputs[0].rows(VERTICES) * found.joined_cells / max(1.0, found.cells)
        return super().work(step, sizes) | {"queries": float(bool(formulas)), **own}


def _repeats(graph: SizedGraph) -> float:
    """The rows that an edge has at a tick. Each of them is cut where an end changes."""
    if not graph.edges.overlaps or graph.state.has(EDGES, UNIQUE):
        return 1.0
    return max(1.0, graph.as_periods().rows(EDGES) / max(1.0, graph.edges.rows))


class _Filter(_Rowwise[Filter]):
    def run(self, step: Step[Filter], engine: Engine, data: Dataset) -> Dataset:
        node, layout, rows = step.node, layout_of(self.representation, engine, data), data.rows[step.node.relation]
        kept, rest = rows, cast(Expr | None, node.predicate)
        if node.joins_ends:
            kept, rest = layout.prefiltered(rows, same(ENDS), engine.hold(data.rows[VERTICES]), rest)
        kept = evaluate(engine, layout.with_ends(data, kept, rest), same(rows.schema.names), rest)
        return layout.thinned(data, node.relation, kept)

    def work(self, step: Step[Filter], sizes: Sizes) -> Terms:
        return self._computing(step, sizes, [step.node.predicate])


class _Project(_Rowwise[Project]):
    def requires(self, task: Task[Project]) -> Mapping[Relation, int]:
        return {**super().requires(task), task.node.relation: UNIQUE if task.node.formulas else RAW}

    def provides(self, task: Task[Project]) -> Forms:
        """Rows that differed only in a property that is dropped become equal."""
        node = task.node
        kept = {value.name for _, value in node.formulas if isinstance(value, Column) and not value.variable}
        lost = 0 if node.input.schema.tell_rows_apart(node.relation, kept) else MERGED
        return {node.relation: (super().provides(task)[node.relation] or 0) & ~lost}

    def run(self, step: Step[Project], engine: Engine, data: Dataset) -> Dataset:
        relation, formulas = step.node.relation, {slot(name): formula for name, formula in step.node.formulas}
        rows = layout_of(self.representation, engine, data).with_ends(data, data.rows[relation], *formulas.values())
        return data.with_rows(
            relation, evaluate(engine, rows, {**identity(rows, key_slots(step.node.schema, relation)), **formulas})
        )

    def work(self, step: Step[Project], sizes: Sizes) -> Terms:
        """Dropping columns touches no row."""
        formulas = [formula for _, formula in step.node.computed]
        return self._computing(step, sizes, formulas) if formulas else {}


METHODS = [*_Filter.each(Filter, "filter", ["VE", "RG"]), *_Project.each(Project, "project", ["VE", "RG"])]
