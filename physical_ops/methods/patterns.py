"""The operators over a pattern's matches: subgraph and edge creation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from evograph.algebra.cycles import edges_among
from evograph.algebra.operators.patterns import CreateEdges, Matching, Subgraph
from evograph.algebra.patterns import JoinTree, is_named
from evograph.algebra.schema import EDGES, ONLY_EDGES, VERTICES, Relations
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import UNIQUE, Dataset, Forms
from evograph.physical_ops.kernels.generic_join import BYTES_PER_ARC
from evograph.physical_ops.layouts import layout_of
from evograph.physical_ops.layouts.base import Layout, timing
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.methods.groups import oriented
from evograph.physical_ops.methods.matcher import Matcher
from evograph.physical_ops.names import key_slots, slot, slot_of
from evograph.physical_ops.work import (
    NEIGHBOUR_VISITS,
    TIME_ONLY,
    Matches,
    Sizes,
    Terms,
    full_snapshots,
    resolve_terms,
    summed,
)

M = TypeVar("M", bound=Matching)
_STREAMED = "streamed_rows"


class MatchingMethod(Method[M]):
    """A method that finds a pattern's matches, by binary joins."""

    time_only = TIME_ONLY | {"compared"}
    runs_in_pieces = True

    def matches(self, step: Step[M], layout: Layout, inputs: Sequence[Dataset]) -> Table:
        return Matcher(layout, step.node, inputs).matches(step.order)

    def estimated(self, sizes: Sizes) -> Matches:
        return sizes.output.size.matches

    def settled(self, step: Step[M], sizes: Sizes) -> Step[M]:
        order = self.estimated(sizes).order
        assert order is not None
        shown = len(step.node.pattern.edges) > 2
        return replace(step, order=order, note=f"joins {_shown(order, {})[1:-1]}" if shown else "")

    def holds_inputs(self, step: Step[M], data: Dataset) -> bool:
        return True

    def work(self, step: Step[M], sizes: Sizes) -> Terms:
        found, terms = self.estimated(sizes), super().work(step, sizes)
        terms["queries"] = float(len(step.node.pattern.edges))
        terms |= {"matches": found.last(self.representation), "joined_rows": found.joined(self.representation)}
        terms["hashed_rows"] = found.hashed(self.representation)
        return terms if self.representation == "RG" else terms | {"compared": found.compared}


@dataclass(eq=False)
class _MultiwayStep(Step[M]):
    # For each multiway join, the order in which it binds its variables.
    variable_orders: tuple[tuple[str, ...], ...] = ()


class Multiway(MatchingMethod[M]):
    """Matches each cyclic block of the pattern by a multiway join, and joins the rest to those two at a time."""

    time_only = MatchingMethod.time_only | {NEIGHBOUR_VISITS, _STREAMED}
    runs_in_pieces = False
    idea = "multiway joins"
    omits = "the open paths of a cyclic pattern, since each vertex is found by intersecting neighbour lists"

    def offer(self, task: Task[M]) -> Step[M] | None:
        return super().offer(task) if task.node.cyclic_blocks else None

    def matches(self, step: Step[M], layout: Layout, inputs: Sequence[Dataset]) -> Table:
        assert isinstance(step, _MultiwayStep)
        return Matcher(layout, step.node, inputs).matches(step.order, step.variable_orders)

    def estimated(self, sizes: Sizes) -> Matches:
        found = sizes.output.size.matches.multiway
        assert found is not None
        return found

    def settled(self, step: Step[M], sizes: Sizes) -> Step[M]:
        found = self.estimated(sizes)
        assert found.order is not None
        pattern, orders = step.node.pattern, found.multiway_work.orders
        names = {edges_among(pattern, order)[0].name: f"multiway({_shown_variables(order)})" for order in orders}
        shown = _shown(found.order, names)
        note = shown if isinstance(found.order, str) else f"joins {shown[1:-1]}"
        return _MultiwayStep(**{**vars(step), "order": found.order, "note": note, "variable_orders": orders})

    def work(self, step: Step[M], sizes: Sizes) -> Terms:
        own, terms = self.estimated(sizes).multiway_work, super().work(step, sizes)
        terms["queries"] += own.queries
        # As if spread over all cores, which VE's one sort of the whole graph is not.
        arcs = own.indexed.cells if self.representation == "RG" else own.indexed.rows * sizes.cores
        visits, streamed = own.intersected.of(self.representation), own.streamed.of(self.representation)
        return terms | {"swept_rows": arcs, NEIGHBOUR_VISITS: visits, _STREAMED: streamed}

    def task_bytes(self, sizes: Sizes) -> float:
        """A task has the neighbour lists of the whole graph, or in RG those of a snapshot."""
        arcs = self.estimated(sizes).multiway_work.indexed.of(self.representation)
        snapshots = full_snapshots(sizes.inputs[-1].edges) if self.representation == "RG" else 1.0
        return BYTES_PER_ARC * arcs / max(1.0, snapshots)


def _shown(order: JoinTree, names: Mapping[str, str]) -> str:
    if isinstance(order, str):
        return names.get(order, order)
    return f"({_shown(order[0], names)} ⋈ {_shown(order[1], names)})"


def _shown_variables(order: Sequence[str]) -> str:
    return ", ".join(name if is_named(name) else "()" for name in order)


class _Subgraph(MatchingMethod[Subgraph]):
    ends_by_key = True

    def provides(self, task: Task[Subgraph]) -> Forms:
        return {task.node.relation: UNIQUE}

    def run(self, step: Step[Subgraph], engine: Engine, data: Dataset) -> Dataset:
        node, layout, keys = (
            step.node,
            layout_of(self.representation, engine, data),
            key_slots(step.node.schema, step.node.relation),
        )
        matches = self.matches(step, layout, [data])
        found = engine.project(matches, {**{slot(key.name): slot_of(key) for key in node.outputs}, **timing(matches)})
        kept = layout.attach(data.rows[node.relation], keys, layout.distinct(found, keys), keys)
        return layout.thinned(data, node.relation, kept)


class _CreateEdges(MatchingMethod[CreateEdges]):
    """New edges without properties may hold a pair more than once per tick."""

    def provides(self, task: Task[CreateEdges]) -> Forms:
        vertices = UNIQUE if self.representation == "RG" else task.inputs[-1].vertices
        return {**super().provides(task), VERTICES: vertices}

    def work(self, step: Step[CreateEdges], sizes: Sizes) -> Terms:
        found = self.estimated(sizes)
        rows = found.last(self.representation)
        return summed(
            [super().work(step, sizes), resolve_terms(self.representation, step.node.edges, rows, found.cells)]
        )

    def writes(self, forms: Forms) -> Relations:
        return ONLY_EDGES

    def run(self, step: Step[CreateEdges], engine: Engine, *inputs: Dataset) -> Dataset:
        node, layout = step.node, layout_of(self.representation, engine, inputs[0])
        aligned = layout.aligned(inputs)
        matches = self.matches(step, layout, aligned)
        edges = layout.aggregate(matches, oriented(node.schema, slot("id", node.src), slot("id", node.dst)), node.edges)
        return aligned[-1].with_rows(EDGES, edges)


class _MultiwaySubgraph(_Subgraph, Multiway[Subgraph]):
    pass


class _MultiwayCreateEdges(_CreateEdges, Multiway[CreateEdges]):
    pass


METHODS = [
    *_MultiwaySubgraph.each(Subgraph, "subgraph_multiway", ["VE", "RG"]),
    *_MultiwayCreateEdges.each(CreateEdges, "create_edges_multiway", ["VE", "RG"]),
    *_Subgraph.each(Subgraph, "subgraph", ["VE", "RG"]),
    *_CreateEdges.each(CreateEdges, "create_edges", ["VE", "RG"]),
]
