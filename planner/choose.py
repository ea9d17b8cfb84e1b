"""From a query and the user's options to an engine and its best plan."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, cast

from evograph.algebra.errors import EngineError, LimitError, QueryError, one_of
from evograph.algebra.logical import Node, topological
from evograph.algebra.schema import BOTH, RELATIONS, Relations, Schema
from evograph.algebra.together import Together
from evograph.cost_model import model
from evograph.engines import budget, machine, spark_session
from evograph.engines.base import is_spark
from evograph.engines.spill import disk_room
from evograph.physical_ops.dataset import REPRESENTATIONS
from evograph.physical_ops.source import session_of, stores_of
from evograph.planner import ideas
from evograph.planner.estimates import estimates
from evograph.planner.ideas import Overruled
from evograph.planner.physical import PlanNode, signature, total_seconds
from evograph.planner.rewrite import IDEA_OF_RULE, rewrite
from evograph.planner.rules.demand import with_demand
from evograph.planner.search import cheapest, search
from evograph.planner.sharing import apart, are_equal, estimates_like, is_shared, with_sharing
from evograph.planner.space import Space, Target
from evograph.stats.estimate import Estimate

# Starting the JVM and its Python workers. A local plan that is quicker than this cannot lose.
SPARK_START_SECONDS = 12.0
# A running session's quickest job.
_SPARK_JOB_SECONDS = 1.0
# About what it takes to price one more form of a query. A plan that is quicker than this cannot gain by it.
_VARIANT_SECONDS = 0.02
# Queries that take longer together are priced apart even if no rewrite differs, since a held result may not fit.
_APART_SECONDS = 2.0
# The rewrites that can lose. Each takes a query, its wanted relations, its estimates and whether to insist, and gives
# the query, changed or not, with its estimates.
_Rewritten = tuple[Node, dict[Node, Estimate]]
_COSTED_REWRITES: dict[str, Callable[[Node, Relations, Mapping[Node, Estimate], bool], _Rewritten]] = {
    ideas.VERTICES_IN_DEMAND: with_demand,
    ideas.SHARING: with_sharing,
}


@dataclass(frozen=True)
class Options:
    engine: str
    session: Any | None
    representation: str | None
    rewrite: bool
    wanted: Relations
    memory: int | None
    adaptive: bool = True
    overruled: Overruled = field(default_factory=Overruled)
    # The sources' layouts when the query was first planned. Its rivals are priced by the same, even after it has run.
    kept: frozenset[object] | None = None

    @staticmethod
    def checked(
        engine: object, representation: object, rewrite: bool, only: object, memory: object, adaptive: bool = True
    ) -> "Options":
        given = is_spark(engine) and hasattr(type(engine), "createDataFrame")
        if not given and not isinstance(engine, str):
            raise QueryError(f"engine is 'auto', 'local', 'spark' or a SparkSession, not {type(engine).__name__}.")
        forced = representation.upper() if isinstance(representation, str) else representation
        return Options(
            "spark" if given else one_of("engine", engine, ("auto", "local", "spark")),
            engine if given else None,
            None if forced is None else one_of("representation", forced, REPRESENTATIONS),
            bool(rewrite),
            BOTH if only is None else frozenset(r for r in RELATIONS if r == one_of("relation", only, RELATIONS)),
            budget.stated(memory),
            bool(adaptive),
        )


@dataclass(frozen=True, eq=False)
class Planning:
    """A query as it was planned for one engine."""

    query: Node
    options: Options
    rules: list[str]
    space: Space
    best: PlanNode
    seconds: float

    @property
    def schema(self) -> Schema:
        return self.query.schema

    def alternatives(self, limit: int) -> list[PlanNode]:
        """Distinct plans, the chosen one first."""
        plans = {signature(self.best): self.best}
        # Two chains of enforcers can differ only in ways that the signature hides, so ask for spares.
        for plan in search(self.space, limit + 2) if limit > 1 else ():
            plans.setdefault(signature(plan), plan)
        floor = total_seconds(self.best)
        return [plan for plan in plans.values() if total_seconds(plan) >= floor * (1 - 1e-9)][:limit]

    def rivals(self) -> Iterator[tuple[str, "Planning"]]:
        """The best plan without each idea that this one uses, and with each costed one that it could use, by name."""
        used = {*self.rules, *map(IDEA_OF_RULE.get, self.rules)}
        used |= {node.priced.idea for node in topological(self.best)}
        for idea in ideas.IDEAS if self.options.rewrite and not self.options.overruled else ():
            if idea in used or idea in ideas.COSTED:
                overruled = (
                    Overruled(without=frozenset([idea])) if idea in used else Overruled(insists=frozenset([idea]))
                )
                with suppress(LimitError):
                    rival = plan(self.query, replace(self.options, overruled=overruled, adaptive=False))
                    # A costed idea is not tried where the query is too small for the prices to tell.
                    is_dearer = idea in used or total_seconds(rival.best) >= total_seconds(self.best)
                    if is_dearer and signature(rival.best) != signature(self.best):
                        yield f"{'without' if idea in used else 'with'} {idea}", rival

    def forcing(self, representation: str) -> PlanNode | None:
        """The best plan with that representation wherever it is offered, if one fits."""
        try:
            return search(self.space.changed(forced=representation))[0]
        except LimitError:
            return None


def plan(query: Node, options: Options) -> Planning:
    home = session_of(query)
    if options.kept is None:
        options = replace(options, kept=frozenset((store, key) for store in stores_of(query) for key in store.layouts))
    estimated = partial(_estimated, query, options)
    # On Spark a budget is a task's, and a job belongs to the thread that starts it.
    if home is None:
        own = budget.Budget(None if options.engine == "spark" else options.memory, expected=0.0)
        with own.refusing("Planning", "Raise memory=."):
            root, rules, known, started = own.run(estimated)
    else:
        root, rules, known, started = estimated()
    if options.engine != "local" and home is not None:
        options = replace(options, engine="spark", session=options.session or home)
    if isinstance(query, Together) and options.rewrite and not options.overruled.rules_on(ideas.SHARING):
        options, space, best, rules = _together_or_apart(query, root, rules, known, options)
    else:
        options, space, best, costed = _choose(root, known, options)
        rules += costed
    rules += [ideas.SHARING] * (is_shared(space.root) and ideas.SHARING not in rules)
    if options.rewrite and any(need.computes != BOTH for need in space.needs.values()):
        rules.append("skip unread relations")
    return Planning(query, options, rules, space, best, time.perf_counter() - started)


def _estimated(query: Node, options: Options) -> tuple[Node, list[str], dict[Node, Estimate], float]:
    """The rewritten query, the rules that applied, its estimates, and when planning began."""
    for store in stores_of(query):
        store.timeline  # noqa: B018 - gathers the statistics, which are not part of the planning time
    started = time.perf_counter()
    if isinstance(query, Together) and ideas.SHARING in options.overruled.without:
        root, rules = apart(query, options.overruled.without)
    else:
        root, rules = rewrite(query, options.wanted, options.overruled.without) if options.rewrite else (query, [])
    return root, rules, estimates(root), started


class _Choice(NamedTuple):
    options: Options
    space: Space
    best: PlanNode
    # The costed rewrites that it took.
    rules: list[str]


def _cheapest_form(root: Node, known: dict[Node, Estimate], options: Options) -> _Choice:
    """The best plan on the options' engine. Each costed rewrite in turn is kept if it gives a cheaper one."""
    target = _target(options.engine, options, sum(store.resident_bytes for store in stores_of(root)))
    target, choice, refusal = replace(target, overruled=options.overruled), None, None

    def priced(root: Node, known: dict[Node, Estimate], rules: list[str]) -> _Choice:
        space = Space(root, options.wanted, known, target, options.representation, prune=options.rewrite)
        return _Choice(options, *cheapest(space), rules)

    try:
        choice = priced(root, known, [])
    except LimitError as error:
        refusal = error
    for idea, rule in _COSTED_REWRITES.items() if options.rewrite else ():
        insists, to_beat = idea in options.overruled.insists, total_seconds(choice.best) if choice else math.inf
        if idea in options.overruled.without or (to_beat < _VARIANT_SECONDS and not insists):
            continue
        if (changed := rule(root, options.wanted, known, insists))[0] is not root:
            with suppress(LimitError):
                other = priced(*changed, [*(choice.rules if choice else ()), idea])
                if insists or total_seconds(other.best) < to_beat:
                    choice, (root, known) = other, changed
    if choice is None:
        raise cast(LimitError, refusal)
    return choice


def _together_or_apart(
    queries: Together, root: Node, rules: list[str], known: dict[Node, Estimate], options: Options
) -> _Choice:
    """The cheaper of the queries as they were rewritten together, into `root`, and one by one; with all its rules."""
    choice, refusal = None, None
    try:
        choice = _choose(root, known, options)
        choice = choice._replace(rules=rules + choice.rules)
    except LimitError as error:
        refusal = error
    to_beat = total_seconds(choice.best) if choice else math.inf
    if to_beat > _VARIANT_SECONDS * len(queries.inputs):
        other, rules = apart(queries, options.overruled.without)
        known = estimates_like(other, root, known)
        differs = not are_equal(other, root) or with_demand(other, options.wanted, known, False)[0] is not other
        # If they are equal, sharing what is equal would only give the first plan again.
        without = options.overruled.without | (frozenset() if differs else {ideas.SHARING})
        own = replace(choice.options if choice else options, overruled=replace(options.overruled, without=without))
        with suppress(LimitError):
            if (differs or to_beat > _APART_SECONDS) and total_seconds(
                (rival := _choose(other, known, own)).best
            ) < to_beat:
                choice = rival._replace(
                    options=replace(rival.options, overruled=options.overruled), rules=rules + rival.rules
                )
    if choice is None:
        raise cast(LimitError, refusal)
    return choice


def _choose(root: Node, known: dict[Node, Estimate], options: Options) -> _Choice:
    def on(engine: str) -> _Choice:
        return _cheapest_form(root, known, replace(options, engine=engine))

    if options.engine != "auto":
        return on(options.engine)
    running = spark_session.running_session()
    start = _SPARK_JOB_SECONDS if running is not None else SPARK_START_SECONDS
    try:
        local = on("local")
    except LimitError as error:
        # A budget for this machine is not met by a Spark on this machine.
        if options.memory is not None and spark_session.is_on_this_machine(running):
            raise
        if running is None and spark_session.missing_requirement():
            raise
        try:
            return on("spark")
        except (LimitError, EngineError):
            raise error from None
    if total_seconds(local.best) <= start or (running is None and spark_session.missing_requirement()):
        return local
    try:
        remote = on("spark")
    except (LimitError, EngineError):
        return local
    return remote if start + total_seconds(remote.best) < total_seconds(local.best) else local


def _target(engine: str, options: Options, loaded_bytes: int) -> Target:
    if engine == "local":
        free = max(machine.default_memory() - loaded_bytes, machine.default_memory() / 10)
        usable = machine.USABLE_SHARE * options.memory if options.memory else free
        disk, kept = max(1.0, disk_room()), options.kept or frozenset()
        return Target(engine, model.current(engine), machine.cores(), usable, disk=disk, kept=kept)
    session = options.session or spark_session.running_session()
    cluster = spark_session.describe(session)
    # Spark spills to disk, so only one machine's Spark has a bound that can be known here.
    memory = 2.0 * machine.default_memory() if spark_session.is_on_this_machine(session) else math.inf
    return Target(engine, model.current(engine), cluster.cores, memory, options.memory or cluster.task_memory)
