"""The operators over a pattern's matches: subgraph and edge creation."""

from dataclasses import replace
from typing import TypeVar

from evograph.algebra.operators.patterns import CreateEdges, Matching, Subgraph
from evograph.algebra.patterns import JoinTree
from evograph.algebra.schema import EDGES, ONLY_EDGES, VERTICES, Relations
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import UNIQUE, Dataset, Forms
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import timing
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.methods.groups import oriented
from evograph.physical_ops.methods.matcher import Matcher
from evograph.physical_ops.names import key_slots, slot, slot_of
from evograph.physical_ops.work import TIME_ONLY, Sizes, Terms, resolve_terms, summed

M = TypeVar("M", bound=Matching)


class _Matching(Method[M]):
    time_only = TIME_ONLY | {"compared"}
    runs_in_pieces = True

    def settled(self, step: Step[M], sizes: Sizes) -> Step[M]:
        order = sizes.output.size.matches.order
        assert order is not None
        shown = len(step.node.pattern.edges) > 2
        return replace(step, order=order, note=f"joins {_shown(order)[1:-1]}" if shown else "")

    def holds_inputs(self, step: Step[M], data: Dataset) -> bool:
        return True

    def work(self, step: Step[M], sizes: Sizes) -> Terms:
        found, terms = sizes.output.size.matches, super().work(step, sizes)
        terms["queries"] = float(len(step.node.pattern.edges))
        terms |= {"matches": found.last(self.representation), "joined_rows": found.joined(self.representation)}
        terms["hashed_rows"] = found.hashed(self.representation)
        return terms if self.representation == "RG" else terms | {"compared": found.compared}


def _shown(order: JoinTree) -> str:
    return order if isinstance(order, str) else f"({_shown(order[0])} ⋈ {_shown(order[1])})"


class _Subgraph(_Matching[Subgraph]):
    def provides(self, task: Task[Subgraph]) -> Forms:
        return {task.node.relation: UNIQUE}

    def run(self, step: Step[Subgraph], engine: Engine, data: Dataset) -> Dataset:
        node, layout, keys = (
            step.node,
            layout_of(self.representation, engine, data),
            key_slots(step.node.schema, step.node.relation),
        )
        matches = Matcher(layout, node, [data]).matches(step.order)
        found = engine.project(matches, {**{slot(key.name): slot_of(key) for key in node.outputs}, **timing(matches)})
        kept = layout.attach(data.rows[node.relation], keys, layout.distinct(found, keys), keys)
        return layout.thinned(data, node.relation, kept)


class _CreateEdges(_Matching[CreateEdges]):
    """New edges without properties may hold a pair more than once per tick."""

    def provides(self, task: Task[CreateEdges]) -> Forms:
        vertices = UNIQUE if self.representation == "RG" else task.inputs[-1].vertices
        return {**super().provides(task), VERTICES: vertices}

    def work(self, step: Step[CreateEdges], sizes: Sizes) -> Terms:
        found = sizes.output.size.matches
        rows = found.last(self.representation)
        return summed(
            [super().work(step, sizes), resolve_terms(self.representation, step.node.edges, rows, found.cells)]
        )

    def writes(self, forms: Forms) -> Relations:
        return ONLY_EDGES

    def run(self, step: Step[CreateEdges], engine: Engine, *inputs: Dataset) -> Dataset:
        node, layout = step.node, layout_of(self.representation, engine, inputs[0])
        aligned = layout.aligned(inputs)
        matches = Matcher(layout, node, aligned).matches(step.order)
        edges = layout.aggregate(matches, oriented(node.schema, slot("id", node.src), slot("id", node.dst)), node.edges)
        return aligned[-1].with_rows(EDGES, edges)


METHODS = [
    *_Subgraph.each(Subgraph, "subgraph", ["VE", "RG"]),
    *_CreateEdges.each(CreateEdges, "create_edges", ["VE", "RG"]),
]
