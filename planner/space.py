"""The search space of one query: the steps open to each operator, priced, less those that do not fit."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from evograph.algebra import logical as op
from evograph.algebra.errors import LimitError
from evograph.algebra.schema import EDGES, RELATIONS
from evograph.cost_model import features
from evograph.cost_model.model import CostModel
from evograph.engines.machine import show_bytes
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import MERGED, Relations, State, Step
from evograph.physical_ops.enforcers import CONVERT, enforcers
from evograph.physical_ops.source import store_of
from evograph.planner import needs
from evograph.planner.physical import Priced
from evograph.stats.estimate import Estimate

# Enforcers apply in this order, which makes their chains finite: a graph never returns to where it was.
# Nor do two plans differ only in which relation they coalesce first.
PHASES = ("constrain", "leave", "regroup", "VE edges", "VE vertices", "enter", "RG edges", "RG vertices")
# A kernel's arrays and results, for each row of the snapshots or the group that one task holds.
_TASK_BYTES_PER_ROW = 100


@dataclass(frozen=True)
class Target:
    """An engine, as the planner sees it."""

    engine: str
    model: CostModel
    cores: int
    # For all that a step holds at once, and for one task of it.
    memory: float
    task_memory: float = math.inf


class Space:
    def __init__(
        self,
        root: op.Node,
        wanted: Relations,
        estimates: dict[op.Node, Estimate],
        target: Target,
        forced: str | None,
        *,
        prune: bool,
    ) -> None:
        self.root, self.wanted, self.estimates, self.target, self._forced = root, wanted, estimates, target, forced
        self.tasks = needs.tasks(root, wanted, prune=prune)
        stores = {store_of(node) for node in self.tasks if isinstance(node, op.Scan)}
        self._sources_bytes = sum(store.resident_bytes for store in stores) if target.engine == "local" else 0
        self._useful: dict[op.Node, set[str]] = defaultdict(set)
        self._analysed = {node.input for node in self.tasks if isinstance(node, op.Annotate)}
        self._counted = {n.input for n in self.tasks if isinstance(n, op.Window) and n.size.kind == "changes"}
        self._own_bytes_known: dict[tuple[op.Node, State], float] = {}
        for node in self.tasks:
            for child in node.inputs:
                self._useful[child].update(self.representations(node))
        self._offers: dict[tuple[op.Node, tuple[State, ...]], list[Step]] = {}
        self._steps: dict[tuple[op.Node, tuple[State, ...]], list[Priced]] = {}
        self._enforcers: dict[tuple[op.Node, State], dict[str, list[Priced]]] = {}
        self._refused: dict[op.Node, tuple[float, float, str]] = {}

    def representations(self, node: op.Node) -> Sequence[str]:
        offered = catalog.representations(node)
        return (self._forced,) if self._forced and self._forced in offered else offered

    def is_final(self, state: State) -> bool:
        return state.representation == "VE" and not state.dangling and all(state.has(r, MERGED) for r in self.wanted)

    def offers(self, node: op.Node, states: tuple[State, ...]) -> list[Step]:
        """The steps that run the node on inputs in these states, which are in one of its representations."""
        if (node, states) not in self._offers:
            # Joins exist to spread a snapshot over machines; one machine gains nothing by them.
            self._offers[node, states] = [
                step
                for step in catalog.implementations(self.tasks[node][0], states)
                if step.note != catalog.DISTRIBUTED or self.target.engine == "spark"
            ]
        return self._offers[node, states]

    def steps(self, node: op.Node, states: tuple[State, ...]) -> list[Priced]:
        """The offers that fit, with their prices."""
        if (node, states) not in self._steps:
            takes = self.tasks[node][0].takes
            inputs = [
                self._held(child, state.only(taken))
                for child, state, taken in zip(node.inputs, states, takes, strict=True)
            ]
            self._steps[node, states] = self._priced(self.offers(node, states), node, inputs, takes, is_enforcer=False)
        return self._steps[node, states]

    def enforcers(self, node: op.Node, state: State, phase: str) -> list[Priced]:
        if (node, state) not in self._enforcers:
            useful = self._useful[node] | {"VE"}
            counts = self._group_counts(node) if "HG" in useful else ()
            indexes = [*[("OG", 1)] * ("OG" in useful), *(("HG", count) for count in counts)]
            offered = enforcers(node.schema, state, self.tasks[node][1], indexes, counts_changes=node in self._counted)
            kept = (s for s in offered if s.state.representation != "RG" or s.operator != CONVERT or "RG" in useful)
            by_phase = self._enforcers[node, state] = defaultdict(list)
            for priced in self._priced(kept, node, [self._held(node, state)], (state.relations,), is_enforcer=True):
                by_phase[_phase(state, priced.step)].append(priced)
        return self._enforcers[node, state].get(phase, [])

    def _held(self, node: op.Node, state: State) -> features.Held:
        graph = self.estimates[node]
        return node.schema, graph.unconstrained if state.dangling else graph, state

    def _group_counts(self, node: op.Node) -> tuple[int, ...]:
        """One group a core is the least repetition; more even out the load and shrink each task.

        Only an analytic has a task per group, so other operators gain nothing from more.
        """
        cores = max(2, self.target.cores)
        return (cores, 4 * cores, 16 * cores) if node in self._analysed else (cores,)

    def _priced(
        self,
        steps: Iterable[Step],
        node: op.Node,
        inputs: list[features.Held],
        takes: tuple[Relations, ...],
        *,
        is_enforcer: bool,
    ) -> list[Priced]:
        target, result = self.target, []
        producers = [node] if is_enforcer else node.inputs
        resident = sum(map(self._own_bytes, producers, inputs))
        for step in steps:
            output = self._held(node, step.state)
            terms = features.work_terms(step, None if is_enforcer else node, inputs, output, target.cores)
            working = max(target.model.predict_bytes(step.method, terms), self._own_bytes(node, output) - resident)
            peak = self._sources_bytes + resident + working
            task = self._task_bytes(step, inputs, output) if features.is_kernel_analytic(step) else 0.0
            if peak > target.memory or task > target.task_memory:
                refusal = (peak, target.memory) if peak > target.memory else (task, target.task_memory)
                self._refused[node] = min(self._refused.get(node, (math.inf, 0.0, "")), (*refusal, step.operator))
                continue
            rows = sum(features.stored_rows(output, relation) for relation in RELATIONS)
            seconds = target.model.predict_seconds(step.method, terms)
            result.append(Priced(step, node, is_enforcer, takes, terms, rows, seconds, peak))
        return result

    def _own_bytes(self, node: op.Node, held: features.Held) -> float:
        """What a graph takes beyond the sources, whose rows a scan hands on uncopied."""
        key = node, held[2]
        if key not in self._own_bytes_known:
            uncopied = isinstance(node, op.Scan) and node.span == op.ALL_TIME and held[2].representation == "VE"
            self._own_bytes_known[key] = max(0.0, features.stored_bytes(held) - uncopied * self._sources_bytes)
        return self._own_bytes_known[key]

    def _task_bytes(self, step: Step, inputs: list[features.Held], output: features.Held) -> float:
        _, graph, state = inputs[0]
        rows = graph.edges.largest_snapshot + graph.vertices.largest_snapshot
        if state.representation != "RG":
            total = max(features.stored_rows(inputs[0], EDGES), graph.edges.runs) + output[1].vertices.rows
            rows = max(rows, total / state.groups)
        return rows * _TASK_BYTES_PER_ROW

    def too_large(self, node: op.Node) -> LimitError:
        """Why no plan gets past `node`."""
        nearest = [each for each in (node, *node.inputs) if each in self._refused] or list(self._refused)
        size, limit, operator = self._refused[nearest[0]]
        graph = self.estimates[nearest[0]]
        forced = f" under representation={self._forced!r}" if self._forced else ""
        return LimitError(
            f"{operator} over {graph.timeline.snapshots:,.0f} snapshots would need about {show_bytes(size)}{forced}; "
            f"the limit for a plan on the {self.target.engine} engine is {show_bytes(limit)}. "
            "Load with a coarser resolution, add a window or a slice, or raise memory=."
        )


def _phase(before: State, step: Step) -> str:
    if step.operator == CONVERT:
        return "leave" if step.state.representation == "VE" else "enter" if before.representation == "VE" else "regroup"
    if step.operator == "Coalesce":
        [relation] = step.writes
        return f"{before.representation} {relation}"
    return "constrain"
