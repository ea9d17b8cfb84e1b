"""Dynamic programming over (sub-plan, representation, form).

A plan costs the sum of its steps, and a step's cost depends only on the states of its inputs. So
of the ways to reach one state only the cheapest can be part of the best plan. Nor is a state
followed up if one that guarantees more costs less, since order and merged rows only save work.

A sub-plan with several users is paid for once. Until all its users are below one node, every
entry records which plan of it was assumed, and only entries that agree are combined.
"""

import math
from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice, repeat
from operator import attrgetter

from evograph.algebra.errors import LimitError
from evograph.algebra.logical import Node, topological
from evograph.algebra.schema import Relations
from evograph.algebra.together import Together
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import MERGED, State
from evograph.physical_ops.method import PHASES
from evograph.planner.physical import PlanNode, Priced, total_seconds
from evograph.planner.pipelines import pipelined
from evograph.planner.space import Space, Timed

# The most assumptions about shared sub-plans that are kept for one state. Trees make none.
_BEAM = 8
# The most ways to have the first few of many queries that are combined with the next.
_COMBINATIONS = 64
_WORTH_DIVIDING_SECONDS = 1.0
_total = attrgetter("total")


@dataclass(eq=False, slots=True)
class _Entry:
    plan: PlanNode
    state: State
    # `own` leaves out the shared sub-plans in `assumed`; `total` counts each of them once.
    own: float
    total: float
    assumed: "_Assumed" = ()
    # Of a shared sub-plan: the one plan of it that every user keeps a way from, so that they can always agree.
    is_fallback: bool = False


_Assumed = tuple[tuple[Node, _Entry], ...]
# What a step begins with: its inputs' plans and states, and their cost and assumptions, as an entry has them.
_Start = tuple[tuple[PlanNode, ...], tuple[State, ...], float, float, _Assumed]


class _Table:
    """The `keep` cheapest ways to each state of one node, under each assumption."""

    def __init__(self, keep: int | None, entries: Iterable[_Entry] = ()) -> None:
        self.keep = keep
        self._ways: dict[tuple[State, _Assumed], list[_Entry]] = defaultdict(list)
        # What another way must cost less than, where there are enough.
        self.to_beat: dict[tuple[State, _Assumed], float] = {}
        for entry in entries:
            self.add(entry)

    def add(self, entry: _Entry) -> None:
        ways = self._ways[key := (entry.state, entry.assumed)]
        insort(ways, entry, key=_total)
        if self.keep and len(ways) >= self.keep:
            del ways[self.keep :]
            self.to_beat[key] = ways[-1].total

    def entries(self) -> list[_Entry]:
        """The ways that are kept, cheapest first."""
        kept = list(self._ways.values())
        if self.keep and kept and kept[0][0].assumed:
            by_state = defaultdict(list)
            for ways in sorted(kept, key=lambda ways: ways[0].total):
                by_state[ways[0].state].append(ways)
            ranked = (place for each in by_state.values() for place in enumerate(each))
            kept = [ways for rank, ways in ranked if rank < _BEAM or _falls_back(ways[0].assumed)]
        entries = sorted(chain.from_iterable(kept), key=_total)
        return _unbeaten(entries) if self.keep == 1 else entries


def _falls_back(assumed: Iterable[tuple[Node, _Entry]]) -> bool:
    return all(entry.is_fallback for _, entry in assumed)


def _unbeaten(entries: list[_Entry]) -> list[_Entry]:
    """The entries that are not dominated: no cheaper one in the same layout guarantees as much."""
    kept: list[_Entry] = []
    earlier: dict[object, list[int]] = defaultdict(list)
    for entry in entries:
        layout, own = _compared(entry.state)
        rivals = earlier[layout, entry.assumed]
        if own not in map(own.__and__, rivals):
            rivals.append(own)
            kept.append(entry)
    return kept


@cache
def _compared(state: State) -> tuple[object, int]:
    """The layout that a state shares with its rivals, and its guarantees."""
    return (state.representation, state.groups, state.dangling, state.relations), state.guarantees


def cheapest(space: Space) -> tuple[Space, PlanNode]:
    """The best plan, with its pipelines, and its space."""
    space, root = _whole_or_in_parts(space)
    return space, pipelined(space, root)


def _whole_or_in_parts(space: Space) -> tuple[Space, PlanNode]:
    """The best plan, and its space. If steps are too large for memory, running them in parts is tried too."""
    if space.in_parts or not space.target.disk:
        return space, search(space)[0]
    found = []
    with suppress(LimitError):
        found.append((space, search(space)[0]))
    if not found or (space.has_refused and total_seconds(found[0][1]) > _WORTH_DIVIDING_SECONDS):
        divided = space.changed(in_parts=True)
        with suppress(*[LimitError] * len(found)):
            found.append((divided, search(divided)[0]))
    return min(found, key=lambda each: total_seconds(each[1]))


def search(space: Space, keep: int | None = 1) -> list[PlanNode]:
    """The `keep` cheapest plans, cheapest first. With None nothing is pruned, and all plans are returned."""
    nodes = topological(space.root, space.inputs)
    users = Counter(child for node in nodes for child in space.inputs(node))
    closes = _dominated(space, nodes, users)
    found: dict[Node, list[_Entry]] = {}
    for node in nodes:
        table = _Table(keep)
        if node in space.held:
            for plan in space.held[node]:
                table.add(_Entry(plan, plan.priced.step.state, 0.0, 0.0))
        else:
            _run(space, node, [found[child] for child in node.inputs], closes[node], table)
        _enforce(space, node, table)
        if users[node] > 1:
            # Users may enforce further for themselves; what they all need is best done here, once.
            shared, table = _Table(keep and 1, table.entries()), _Table(keep)
            choices = shared.entries()
            for entry in islice((each for each in choices if _falls_back(each.assumed)), 1):
                entry.is_fallback = True
            for entry in choices:
                table.add(_Entry(entry.plan, entry.state, 0.0, entry.total, (*entry.assumed, (node, entry))))
            _enforce(space, node, table)
        found[node] = table.entries()
        if not found[node]:
            raise space.too_large(node)
    final = [entry for entry in found[space.root] if space.is_final(entry.state)]
    if not final or not space.result_fits(final[0].state):
        raise space.too_large(space.root)
    return [entry.plan for entry in final[:keep]]


def _run(space: Space, node: Node, inputs: list[list[_Entry]], closing: set[Node], table: _Table) -> None:
    """Add the ways to run the node."""
    offered = space.representations(node)
    usable = [[e for e in entries if e.state.representation in offered and not e.state.dangling] for entries in inputs]
    if isinstance(node, Together):
        usable = list(map(_finished, usable, space.needs[node].takes, repeat(table.keep)))
    for plans, states, own, total, assumed in _starts(
        usable, closing, _COMBINATIONS if isinstance(node, Together) else math.inf
    ):
        for step in space.offers(node, states):
            # Pricing is most of the work, and inputs that cost more than a whole known way need none.
            to_beat = table.to_beat.get((step.state, assumed), math.inf)
            if total < to_beat and (priced := _winning(space, space.timed(step), total, to_beat)):
                plan = PlanNode(priced, plans)
                table.add(_Entry(plan, step.state, own + priced.seconds, total + priced.seconds, assumed))


def _finished(entries: list[_Entry], relations: Relations, keep: int | None) -> list[_Entry]:
    """The cheapest ways to a result that a user may get, under each assumption. Its other forms no longer matter."""
    ways = defaultdict(list)
    for entry in entries:
        if all(entry.state.has(relation, MERGED) for relation in relations):
            ways[entry.assumed].append(entry)
    return [entry for own in ways.values() for entry in own[:keep]]


def _winning(space: Space, timed: Timed, before: float, to_beat: float) -> Priced | None:
    """The step's price, if it fits and makes a cheaper way."""
    priced = space.priced(timed) if before + timed.seconds < to_beat else None
    return priced if priced and before + priced.seconds < to_beat else None


def _starts(inputs: list[list[_Entry]], closing: set[Node], most: float) -> Iterator[_Start]:
    """The ways to have all inputs in one layout."""
    if len(inputs) == 1:
        yield from (((e.plan,), (e.state,), e.own, e.total, e.assumed) for e in inputs[0])
        return
    by_layout: dict[tuple[str, int], list[list[_Entry]]] = defaultdict(lambda: [[] for _ in inputs])
    for position, entries in enumerate(inputs):
        for entry in entries:
            by_layout[entry.state.representation, entry.state.groups][position].append(entry)
    for choices in by_layout.values() if inputs else [[]]:
        for chosen, assumed in _agreeing(choices, most):
            own = sum(entry.own for entry in chosen) + sum(e.own for shared, e in assumed.items() if shared in closing)
            still = tuple(item for item in assumed.items() if item[0] not in closing)
            total = own + sum(entry.own for _, entry in still)
            yield tuple(e.plan for e in chosen), tuple(e.state for e in chosen), own, total, still


def _agreeing(choices: list[list[_Entry]], most: float) -> list[tuple[tuple[_Entry, ...], dict[Node, _Entry]]]:
    """One entry for each input, in every way in which they assume the same of what they share.

    Beyond the `most` ways, only the cheapest are kept. That is safe only if the node can run on any of them.
    """
    partial: list[tuple[tuple[_Entry, ...], dict[Node, _Entry]]] = [((), {})]
    for entries in choices:
        if not partial or not entries:
            return []
        common = [shared for shared, _ in entries[0].assumed if shared in partial[0][1]]
        matching = defaultdict(list)
        for entry in entries:
            assumed = dict(entry.assumed)
            matching[tuple(assumed[shared] for shared in common)].append((entry, assumed))
        partial = [
            ((*chosen, entry), {**known, **assumed})
            for chosen, known in partial
            for entry, assumed in matching.get(tuple(known[shared] for shared in common), ())
        ]
        if len(partial) > most:
            partial.sort(key=lambda way: sum(entry.own for entry in (*way[0], *way[1].values())))
            fallbacks = (way for way in partial[_COMBINATIONS:] if _falls_back(way[1].items()))
            partial[_COMBINATIONS:] = islice(fallbacks, 1)
    return partial


def _enforce(space: Space, node: Node, table: _Table) -> None:
    """Add what enforcers make of the node's results."""
    moves, entries = catalog.moves(space.demands[node]), table.entries()
    for phase in PHASES:
        is_changed = False
        for entry in entries:
            for move in moves(entry.state)[phase]:
                # Entries come cheapest first, so most are beaten before their step has been priced.
                before, to_beat = entry.total, table.to_beat.get((move.after, entry.assumed), math.inf)
                if before < to_beat and (priced := _winning(space, space.enforcing(node, move), before, to_beat)):
                    plan, total, is_changed = PlanNode(priced, (entry.plan,)), before + priced.seconds, True
                    table.add(_Entry(plan, move.after, entry.own + priced.seconds, total, entry.assumed))
        entries = table.entries() if is_changed else entries


def _dominated(space: Space, nodes: list[Node], users: Counter[Node]) -> dict[Node, set[Node]]:
    """For each node, the shared nodes whose users all lie below it, and below none of its inputs."""
    position = {node: index for index, node in enumerate(nodes)}
    dominator: dict[Node, Node] = {}
    for node in reversed(nodes):
        for child in space.inputs(node):
            ours, theirs = node, dominator.get(child, node)
            while ours is not theirs:
                ours, theirs = (
                    (dominator[ours], theirs) if position[ours] < position[theirs] else (ours, dominator[theirs])
                )
            dominator[child] = ours
    closes = defaultdict(set)
    for node, count in users.items():
        if count > 1:
            closes[dominator[node]].add(node)
    return closes
