"""The search space of one query: the steps open to each operator, priced, less those that do not fit."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from evograph.algebra.errors import LimitError
from evograph.algebra.logical import Node
from evograph.algebra.schema import RELATIONS, Relations
from evograph.cost_model.features import work_terms
from evograph.cost_model.model import CostModel
from evograph.engines.machine import show_bytes
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import MERGED, State
from evograph.physical_ops.method import Demands, Step, Task
from evograph.physical_ops.source import is_whole_source, stores_of
from evograph.physical_ops.work import SizedGraph, Sizes
from evograph.planner.needs import needs
from evograph.planner.physical import Priced
from evograph.stats.estimate import Estimate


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
        root: Node,
        wanted: Relations,
        estimates: dict[Node, Estimate],
        target: Target,
        forced: str | None,
        *,
        prune: bool,
    ) -> None:
        self.root, self.wanted, self.estimates, self.target, self._forced = root, wanted, estimates, target, forced
        self.needs = needs(root, wanted, prune=prune)
        self._sources_bytes = sum(store.resident_bytes for store in stores_of(root)) if target.engine == "local" else 0
        self._users: dict[Node, list[Node]] = defaultdict(list)
        self._own_bytes_known: dict[tuple[Node, State], float] = {}
        for node in self.needs:
            for child in node.inputs:
                self._users[child].append(node)
        self._demands = {node: self._demands_on(node) for node in self.needs}
        self._offers: dict[tuple[Node, tuple[State, ...]], list[Step[Any]]] = {}
        self._steps: dict[tuple[Node, tuple[State, ...]], list[Priced]] = {}
        self._enforcers: dict[tuple[Node, State], dict[str, list[Priced]]] = {}
        self._refused: dict[Node, tuple[float, float, str]] = {}

    def representations(self, node: Node) -> Sequence[str]:
        offered = catalog.representations(node)
        return (self._forced,) if self._forced and self._forced in offered else offered

    def is_final(self, state: State) -> bool:
        return state.representation == "VE" and not state.dangling and all(state.has(r, MERGED) for r in self.wanted)

    def offers(self, node: Node, states: tuple[State, ...]) -> list[Step[Any]]:
        """The steps that run the node on inputs in these states, which are in one of its representations."""
        if (node, states) not in self._offers:
            _, computes, takes = self.needs[node]
            task = Task(node, computes, tuple(map(State.only, states, takes)))
            # Joins exist to spread a snapshot over machines; one machine gains nothing by them.
            self._offers[node, states] = [
                step for step in catalog.offers(task) if not step.method.distributed or self.target.engine == "spark"
            ]
        return self._offers[node, states]

    def steps(self, node: Node, states: tuple[State, ...]) -> list[Priced]:
        """The offers that fit, with their prices."""
        if (node, states) not in self._steps:
            self._steps[node, states] = self._priced(self.offers(node, states), node.inputs)
        return self._steps[node, states]

    def enforcers(self, node: Node, state: State, phase: str) -> list[Priced]:
        if (node, state) not in self._enforcers:
            by_phase = self._enforcers[node, state] = defaultdict(list)
            for priced in self._priced(catalog.enforcers(node, state, self._demands[node]), [node]):
                by_phase[priced.step.phase].append(priced)
        return self._enforcers[node, state].get(phase, [])

    def _demands_on(self, node: Node) -> Demands:
        """One group a core is the least repetition; more even out the load and shrink each task."""
        users, cores = self._users[node], max(2, self.target.cores)
        useful = {"VE", *(each for user in users for each in self.representations(user))}
        finer = any(method.fine_groups for user in users for method in catalog.methods(user))
        counts = {"HG": (cores, 4 * cores, 16 * cores) if finer else (cores,)}
        groups = {representation: counts.get(representation, (1,)) for representation in useful}
        return Demands(self.needs[node].wanted, groups, any(user.reads_changes for user in users))

    def _sized(self, node: Node, state: State) -> SizedGraph:
        graph = self.estimates[node]
        return SizedGraph(node.schema, graph.unconstrained if state.dangling else graph, state)

    def _priced(self, steps: Iterable[Step[Any]], producers: Sequence[Node]) -> list[Priced]:
        target, model, result = self.target, self.target.model, []
        for step in steps:
            node, method = step.node, step.method
            sizes = Sizes(list(map(self._sized, producers, step.inputs)), self._sized(node, step.state), target.cores)
            terms = work_terms(step, sizes, self.estimates[node].timeline.snapshots)
            resident = sum(map(self._own_bytes, producers, sizes.inputs))
            working = model.predict_bytes(method.key, terms, method.fallback)
            peak = self._sources_bytes + resident + max(working, self._own_bytes(node, sizes.output) - resident)
            task = method.task_bytes(sizes)
            if peak > target.memory or task > target.task_memory:
                refusal = (peak, target.memory) if peak > target.memory else (task, target.task_memory)
                self._refused[node] = min(self._refused.get(node, (math.inf, 0.0, "")), (*refusal, step.operator))
                continue
            seconds = model.predict_seconds(method.key, terms, method.fallback)
            result.append(Priced(step, terms, sum(map(sizes.output.rows, RELATIONS)), seconds, peak))
        return result

    def _own_bytes(self, node: Node, graph: SizedGraph) -> float:
        """What a graph takes beyond the sources, whose rows a scan hands on uncopied."""
        key = node, graph.state
        if key not in self._own_bytes_known:
            uncopied = is_whole_source(node) and graph.state.representation == "VE"
            self._own_bytes_known[key] = max(0.0, graph.bytes - uncopied * self._sources_bytes)
        return self._own_bytes_known[key]

    def too_large(self, node: Node) -> LimitError:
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
