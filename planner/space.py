"""The search space of one query: the steps open to each operator, priced, less those that do not fit."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from evograph.algebra.errors import LimitError
from evograph.algebra.logical import Node
from evograph.algebra.schema import RELATIONS, Relations
from evograph.algebra.tables import TableNode
from evograph.cost_model.features import work_terms
from evograph.cost_model.model import CostModel
from evograph.engines.machine import show_bytes
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import BY_SNAPSHOT, MERGED, State
from evograph.physical_ops.method import Demands, Move, Step, Task
from evograph.physical_ops.source import layout_key, stored_relations, stores_of
from evograph.physical_ops.work import TASK_BYTES_PER_ROW, SizedGraph, Sizes, Terms
from evograph.planner.ideas import Overruled
from evograph.planner.needs import needs
from evograph.planner.physical import PlanNode, Priced
from evograph.stats.estimate import Estimate

WAYS_OUT = "Load with a coarser resolution, add a window or a slice, or raise memory=."
# The budget is enforced as a plan runs, so only what no error of an estimate would explain is refused beforehand.
DOUBT = 3.0
# The share of the budget that a range is meant to take.
_RANGE_SHARE = 0.6
# Ranges of time that would read this share of the rows again are not worth having, where pieces will do.
_REPEATED_SHARE = 0.25
# Guesses: how much longer a step takes by ranges and when it spills; and each range's own cost, and that of its rows.
_BY_RANGES, _SPILLING, RANGE_SECONDS, _CUT_ROW_SECONDS = 1.1, 1.5, 0.003, 3e-8


@dataclass(frozen=True)
class Target:
    """An engine, as the planner sees it."""

    engine: str
    model: CostModel
    cores: int
    # For all that a step holds at once, and for one task of it.
    memory: float
    task_memory: float = math.inf
    # What may be spilled. Without any, a step that is too large is not run in parts either.
    disk: float = 0.0
    overruled: Overruled = field(default_factory=Overruled)
    # The layouts that sources had when planning began, each as its `layout_key`.
    kept: frozenset[object] = frozenset()


@dataclass(eq=False, slots=True)
class Timed:
    """A step with its time, if it runs whole. One that loses by that alone needs no more of a price."""

    step: Step[Any]
    sizes: Sizes
    terms: Terms
    seconds: float


class Space:
    """The steps that can run each node of a query, with their prices.

    With `in_parts`, steps that are too large stay in, to run by ranges of time or to spill.

    The results of the steps that are `held` are there already, and cost nothing.
    """

    def __init__(
        self,
        root: Node,
        wanted: Relations,
        estimates: dict[Node, Estimate],
        target: Target,
        forced: str | None,
        *,
        prune: bool,
        in_parts: bool = False,
        held: Sequence[PlanNode] = (),
    ) -> None:
        self.root, self.wanted, self.estimates, self.target, self._forced = root, wanted, estimates, target, forced
        self.needs, self.prunes, self.in_parts = needs(root, wanted, prune=prune), prune, in_parts
        self.held: dict[Node, list[PlanNode]] = {}
        for plan in held:
            self.held.setdefault(plan.priced.step.node, []).append(plan)
        self._numbered_ids = target.engine == "local" and all(store.medium == "memory" for store in stores_of(root))
        self._users: dict[Node, list[Node]] = defaultdict(list)
        self._sized: dict[tuple[Node, State], SizedGraph] = {}
        self._own_bytes_known: dict[SizedGraph, float] = {}
        for node in self.needs:
            for child in node.inputs:
                self._users[child].append(node)
        self.demands = {node: self._demands_on(node) for node in self.needs}
        self._offers: dict[tuple[Node, tuple[State, ...]], list[Step[Any]]] = {}
        self._steps: dict[Step[Any], Timed] = {}
        self._enforcing: dict[tuple[Node, Move], Timed] = {}
        self._prices: dict[Timed, Priced | None] = {}
        self._refused: dict[Node, tuple[float, float, str]] = {}

    def changed(self, **changes: Any) -> "Space":
        own = {"estimates": self.estimates, "target": self.target, "forced": self._forced, "prune": self.prunes}
        held = [plan for plans in self.held.values() for plan in plans]
        return Space(self.root, self.wanted, **{**own, "in_parts": self.in_parts, "held": held, **changes})

    def inputs(self, node: Node) -> Sequence[Node]:
        return () if node in self.held else node.inputs

    def representations(self, node: Node) -> Sequence[str]:
        offered = catalog.representations(node)
        # Ranges of time begin and end in VE.
        only = self._forced or ("VE" if self.in_parts and not node.snapshot_reducible else None)
        return (only,) if only and only in offered else offered

    @property
    def has_refused(self) -> bool:
        return bool(self._refused)

    def result_fits(self, state: State) -> bool:
        size = self._own_bytes(self.root, self.sized(self.root, state))
        if self.in_parts and size > DOUBT * self.target.memory:
            self._refused = {self.root: (size, self.target.memory, f"The result of {self.root.title}")}
            return False
        return True

    def is_final(self, state: State) -> bool:
        return state.representation == "VE" and not state.dangling and all(state.has(r, MERGED) for r in self.wanted)

    def offers(self, node: Node, states: tuple[State, ...]) -> list[Step[Any]]:
        """The steps that run the node on inputs in these states, which are in one of its representations."""
        if (node, states) not in self._offers:
            _, computes, takes = self.needs[node]
            task = Task(node, computes, tuple(map(State.only, states, takes)))
            steps = [step for offered in catalog.offers(task) if (step := self._on_the_engine(offered))]
            without, insists = self.target.overruled.without, self.target.overruled.insists
            insisted = [step for step in steps if step.method.idea in insists]
            self._offers[node, states] = insisted or [step for step in steps if step.method.idea not in without]
        return self._offers[node, states]

    def _on_the_engine(self, step: Step[Any]) -> Step[Any] | None:
        """On Spark its input must be distributed as it wants. One machine gains nothing by spreading a snapshot."""
        if self.target.engine != "spark":
            return None if step.method.distributed else step
        if not step.inputs or isinstance(step.node, TableNode):
            return step
        if not all(step.inputs[0].has(*wanted) for wanted in step.method.wants(step).items()):
            return None
        return replace(step, state=step.method.distributing(step.inputs[0], step.state, step.writes))

    def timed(self, step: Step[Any]) -> Timed:
        """One of the offers, with its predicted time."""
        if step not in self._steps:
            self._steps[step] = self._timed(step)
        return self._steps[step]

    def enforcing(self, node: Node, move: Move) -> Timed:
        """The move as a step on the node's result."""
        if (key := (node, move)) not in self._enforcing:
            timed = self._enforcing[key] = self._timed(move.at(node))
            # Ranges of time are laid out one by one, and so gain nothing from a layout of the whole.
            if self.target.kept and not self.in_parts and layout_key(node, move.after) in self.target.kept:
                timed.seconds = 0.0
                rows = sum(map(timed.sizes.output.rows, RELATIONS))
                self._prices[timed] = Priced(timed.step, timed.terms, rows, 0.0, 0.0, is_kept=True)
        return self._enforcing[key]

    def priced(self, timed: Timed) -> Priced | None:
        """The step's time and memory, or None if it does not fit. It takes longer if it must run in parts."""
        if timed not in self._prices:
            self._prices[timed] = self._priced(timed)
        return self._prices[timed]

    def _demands_on(self, node: Node) -> Demands:
        """What the node's users may want of it. HG gets one group for each core, or more to even out the load."""
        users, cores = self._users[node], max(2, self.target.cores)
        useful = {"VE", *(each for user in users for each in self.representations(user))}
        finer = any(method.fine_groups for user in users for method in catalog.methods(user))
        counts = {"HG": (cores, 4 * cores, 16 * cores) if finer else (cores,)}
        layouts = tuple((each, groups) for each in sorted(useful) for groups in counts.get(each, (1,)))
        bare = frozenset(relation for relation in RELATIONS if not node.schema.properties(relation))
        demands = Demands(self.needs[node].wanted, layouts, any(user.reads_changes for user in users), bare)
        if self.target.engine != "spark":
            return demands
        wanted = (m.wants(Task(user, self.needs[user].computes, ())) for user in users for m in catalog.methods(user))
        distributions = {each for own in wanted for each in own.values()}
        return demands._replace(
            distributions=frozenset(distributions if self._divides(node) else distributions & {BY_SNAPSHOT})
        )

    def _divides(self, node: Node) -> bool:
        """Whether blocks are worth pricing for its result. They take many rounds where one task takes one."""
        largest = sum(self.estimates[node].of(relation).largest_snapshot for relation in RELATIONS)
        return largest * TASK_BYTES_PER_ROW > self.target.task_memory

    def sized(self, node: Node, state: State) -> SizedGraph:
        if (found := self._sized.get((node, state))) is None:
            graph = self.estimates[node].unconstrained if state.dangling else self.estimates[node]
            found = self._sized[node, state] = SizedGraph(node.schema, graph, state)
        return found

    def sizes(self, step: Step[Any]) -> Sizes:
        inputs = list(map(self.sized, _producers(step), step.inputs))
        return Sizes(inputs, self.sized(step.node, step.state), self.target.cores, self.target.task_memory)

    def terms(self, step: Step[Any], sizes: Sizes) -> Terms:
        return work_terms(step, sizes, self.estimates[step.node].timeline.snapshots)

    def _timed(self, step: Step[Any]) -> Timed:
        terms, method = self.terms(step, sizes := self.sizes(step)), step.method
        return Timed(step, sizes, terms, self.target.model.predict_seconds(method.key, terms))

    def _priced(self, timed: Timed) -> Priced | None:
        step, sizes, terms, seconds = timed.step, timed.sizes, timed.terms, timed.seconds
        target, node, method = self.target, step.node, step.method
        resident = sum(map(self._own_bytes, _producers(step), sizes.inputs))
        made, rows = self._own_bytes(node, sizes.output), sum(map(sizes.output.rows, RELATIONS))
        peak = resident + max(target.model.predict_bytes(method.key, terms), made - resident)
        peak = min(peak, target.memory) if _checks_own_size(node) else peak
        whole, task = Priced(method.settled(step, sizes), terms, rows, seconds, peak, made), method.task_bytes(sizes)
        size, limit = (task, target.task_memory) if task > target.task_memory else (peak, target.memory)
        if size <= limit:
            return whole
        if self.in_parts and (divided := self._divided(whole, sizes, task)):
            return divided
        self._refused[node] = min(self._refused.get(node, (math.inf, 0.0, "")), (size, limit, step.operator))
        return None

    def _divided(self, whole: Priced, sizes: Sizes, task: float) -> Priced | None:
        step, memory = whole.step, self.target.memory
        if not step.is_divisible:
            fits = step.state.representation == "VE" and task <= DOUBT * memory
            seconds = whole.seconds * _SPILLING
            spilling = replace(whole, seconds=seconds, peak_bytes=memory, result_bytes=0.0, spills=True)
            return spilling if fits and whole.peak_bytes <= memory + self.target.disk else None
        snapshots = max(1.0, self.estimates[step.node].timeline.snapshots)
        parts = max(2, math.ceil(whole.peak_bytes / (_RANGE_SHARE * memory)))
        if task / snapshots > DOUBT * memory or whole.peak_bytes / snapshots > memory + self.target.disk:
            return None
        ranges = max(2, min(math.ceil(snapshots), parts))
        lasting = sum(graph.size.of(r).largest_snapshot for graph in sizes.inputs for r in graph.state.relations)
        seconds = whole.seconds * _BY_RANGES + ranges * (RANGE_SECONDS + lasting * _CUT_ROW_SECONDS)
        if self.prefers_pieces(whole, ranges):
            return replace(whole, seconds=seconds, peak_bytes=memory, pieces=parts)
        return replace(whole, seconds=seconds, peak_bytes=memory, result_bytes=0.0, ranges=ranges)

    def prefers_pieces(self, priced: Priced, ranges: int) -> bool:
        """Whether a step that is too large should take an input a piece at a time, in place of so many ranges of time.

        A row is joined again in each range that it lives in, but in only one piece. Pieces leave the result whole.
        """
        if not priced.step.method.runs_in_pieces or priced.result_bytes > (1 - _RANGE_SHARE) * self.target.memory:
            return False
        edges = [self.estimates[child].edges for child in priced.step.node.inputs]
        live = sum(each.cells / max(1.0, each.timeline.snapshots) for each in edges)
        return (ranges - 1) * live > _REPEATED_SHARE * sum(each.rows for each in edges)

    def _own_bytes(self, node: Node, graph: SizedGraph) -> float:
        """What a graph takes beyond the sources, whose rows a scan hands on uncopied."""
        if graph not in self._own_bytes_known:
            uncopied = stored_relations(node, graph.state) if self.target.engine == "local" else []
            own = [relation for relation in RELATIONS if relation not in uncopied]
            size = graph.bytes(own, numbered_ids=self._numbered_ids)
            self._own_bytes_known[graph] = min(size, self.target.memory / 2) if _checks_own_size(node) else size
        return self._own_bytes_known[graph]

    def too_large(self, node: Node) -> LimitError:
        """The error that says why no plan gets past `node`."""
        nearest = [each for each in (node, *node.inputs) if each in self._refused] or list(self._refused)
        size, limit, operator = self._refused[nearest[0]]
        graph = self.estimates[nearest[0]]
        forced = f" under representation={self._forced!r}" if self._forced else ""
        return LimitError(
            f"{operator} over {graph.timeline.snapshots:,.0f} snapshots would need about {show_bytes(size)}{forced}; "
            f"the limit for a plan on the {self.target.engine} engine is {show_bytes(limit)}. {WAYS_OUT}"
        )


def _checks_own_size(node: Node) -> bool:
    return isinstance(node, TableNode) and node.checks_own_size


def _producers(step: Step[Any]) -> Sequence[Node]:
    return [step.node] if step.phase else step.node.inputs
