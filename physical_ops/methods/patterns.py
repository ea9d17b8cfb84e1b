"""The operators over a pattern's matches: subgraph and edge creation."""

from typing import TypeVar

from evograph.algebra.expressions import Column, columns
from evograph.algebra.operators.patterns import CreateEdges, Matching, Subgraph
from evograph.algebra.schema import EDGES, KEYS, ONLY_EDGES, VERTICES, Relations
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import UNIQUE, Dataset, Forms
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import timing
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.methods.groups import oriented
from evograph.physical_ops.methods.matcher import Matcher
from evograph.physical_ops.names import slot, slot_of
from evograph.physical_ops.work import TIME_ONLY, Sizes, Terms

M = TypeVar("M", bound=Matching)


class _Matching(Method[M]):
    time_only = TIME_ONLY | {"compared"}

    def work(self, step: Step[M], sizes: Sizes) -> Terms:
        found, terms = sizes.output.size.matches, super().work(step, sizes)
        terms["queries"] = float(len(step.node.pattern.edges))
        if self.representation == "RG":
            return terms | {"matches": found.cells, "joined_rows": found.joined_cells}
        return terms | {"matches": found.rows, "joined_rows": found.joined_rows, "compared": found.compared}


class _Subgraph(_Matching[Subgraph]):
    def provides(self, task: Task[Subgraph]) -> Forms:
        return {task.node.relation: UNIQUE}

    def run(self, step: Step[Subgraph], engine: Engine, data: Dataset) -> Dataset:
        node, layout, keys = step.node, layout_of(self.representation, engine, data), KEYS[step.node.relation]
        matches = Matcher(layout, node, [data], [Column(key, node.schema.id_type, node.keep) for key in keys]).matches()
        found = engine.project(matches, {**{key: slot(key, node.keep) for key in keys}, **timing(matches)})
        kept = layout.attach(data.rows[node.relation], keys, layout.distinct(found, keys), keys)
        return layout.thinned(data, node.relation, kept)


class _CreateEdges(_Matching[CreateEdges]):
    """New edges without properties may hold a pair more than once per tick."""

    def provides(self, task: Task[CreateEdges]) -> Forms:
        vertices = UNIQUE if self.representation == "RG" else task.inputs[-1].vertices
        return {**super().provides(task), VERTICES: vertices}

    def writes(self, forms: Forms) -> Relations:
        return ONLY_EDGES

    def run(self, step: Step[CreateEdges], engine: Engine, *inputs: Dataset) -> Dataset:
        node, layout = step.node, layout_of(self.representation, engine, inputs[0])
        aligned, ends = layout.aligned(inputs), [Column("id", node.schema.id_type, end) for end in (node.src, node.dst)]
        matches = Matcher(layout, node, aligned, [*ends, *columns(*(value for _, value in node.edges))]).matches()
        edges = layout.aggregate(matches, oriented(node.schema, *map(slot_of, ends)), node.edges)
        return aligned[-1].with_rows(EDGES, edges)


METHODS = [
    *_Subgraph.each(Subgraph, "subgraph", ["VE", "RG"]),
    *_CreateEdges.each(CreateEdges, "create_edges", ["VE", "RG"]),
]
