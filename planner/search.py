"""Dynamic programming over (sub-plan, representation, form).

A plan costs the sum of its steps, and a step's cost depends only on the states of its inputs. So
of the ways to reach one state only the cheapest can be part of the best plan.

A sub-plan with several users is paid for once. Until all its users are below one node, every
entry records which plan of it was assumed, and only entries that agree are combined.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter

from evograph.algebra.errors import LimitError
from evograph.algebra.logical import Node, topological
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import State
from evograph.physical_ops.method import PHASES
from evograph.planner.physical import PlanNode, Priced, total_seconds
from evograph.planner.space import Space

# The most assumptions about shared sub-plans that are kept for one state. Trees make none.
_BEAM = 8
_WORTH_DIVIDING_SECONDS = 1.0
_total = attrgetter("total")


@dataclass(eq=False, slots=True)
class _Entry:
    plan: PlanNode
    state: State
    # `own` leaves out the shared sub-plans in `assumed`; `total` counts each of them once.
    own: float
    total: float
    assumed: tuple[tuple[Node, "_Entry"], ...] = ()


def cheapest(space: Space) -> tuple[Space, PlanNode]:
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
    tables: dict[Node, list[_Entry]] = {}
    for node in nodes:
        if node in space.held:
            entries = [_Entry(plan, plan.priced.step.state, 0.0, 0.0) for plan in space.held[node]]
        else:
            entries = _best(_run(space, node, [tables[child] for child in node.inputs], closes[node], keep), keep)
        entries = _enforced(space, node, entries, keep)
        if users[node] > 1:
            # Users may enforce further for themselves; what they all need is best done here, once.
            opened = [
                _Entry(e.plan, e.state, 0.0, e.total, (*e.assumed, (node, e))) for e in _best(entries, keep and 1)
            ]
            entries = _enforced(space, node, opened, keep)
        tables[node] = entries
        if not entries:
            raise space.too_large(node)
    final = sorted((entry for entry in tables[space.root] if space.is_final(entry.state)), key=_total)
    if not final or not space.result_fits(final[0].state):
        raise space.too_large(space.root)
    return [entry.plan for entry in final[:keep]]


def _run(
    space: Space, node: Node, tables: list[list[_Entry]], closing: set[Node], keep: int | None
) -> Iterator[_Entry]:
    offered = space.representations(node)
    by_layout: dict[tuple[str, int], list[list[_Entry]]] = defaultdict(lambda: [[] for _ in tables])
    for position, table in enumerate(tables):
        for entry in table:
            if entry.state.representation in offered and not entry.state.dangling:
                by_layout[entry.state.representation, entry.state.groups][position].append(entry)
    to_beat: dict[object, float] = defaultdict(lambda: math.inf)
    for choices in by_layout.values() if tables else [[]]:
        for inputs, assumed in _agreeing(choices):
            states = tuple([entry.state for entry in inputs])
            if not (steps := space.offers(node, states)):
                continue
            own = sum(entry.own for entry in inputs) + sum(e.own for shared, e in assumed.items() if shared in closing)
            still = tuple(item for item in assumed.items() if item[0] not in closing)
            total = own + sum(entry.own for _, entry in still)
            # Pricing is most of the work, and inputs that cost more than a whole known way need none.
            if keep == 1 and all(total >= to_beat[step.state, still] for step in steps):
                continue
            for priced in space.steps(node, states):
                reached = priced.step.state, still
                to_beat[reached] = min(to_beat[reached], total + priced.seconds)
                plan = PlanNode(priced, tuple(entry.plan for entry in inputs))
                yield _Entry(plan, priced.step.state, own + priced.seconds, total + priced.seconds, still)


def _agreeing(choices: list[list[_Entry]]) -> list[tuple[tuple[_Entry, ...], dict[Node, _Entry]]]:
    """One entry for each input, in every way in which they assume the same of what they share."""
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
    return partial


def _enforced(space: Space, node: Node, entries: list[_Entry], keep: int | None) -> list[_Entry]:
    demands = space.demands[node]
    # Most enforcers lead to a state that is already reached more cheaply.
    to_beat = {(e.state, e.assumed): e.total for e in entries} if keep == 1 else {}
    for phase in PHASES:
        fresh = []
        for entry in entries:
            for move in catalog.moves(entry.state, demands)[phase]:
                reached = move.after, entry.assumed
                # Entries come cheapest first, so most are beaten before their step has been priced.
                for priced in space.enforcing(node, move) if entry.total < to_beat.get(reached, math.inf) else ():
                    if entry.total + priced.seconds < to_beat.get(reached, math.inf):
                        fresh.append(_then(entry, priced))
                        to_beat |= {reached: fresh[-1].total} if keep == 1 else {}
        entries = _best([*entries, *fresh], keep) if fresh else entries
    return entries


def _then(entry: _Entry, priced: Priced) -> _Entry:
    plan, seconds = PlanNode(priced, (entry.plan,)), priced.seconds
    return _Entry(plan, priced.step.state, entry.own + seconds, entry.total + seconds, entry.assumed)


def _best(entries: Iterable[_Entry], keep: int | None) -> list[_Entry]:
    if keep is None:
        return list(entries)
    kept: list[_Entry] = []
    counts: dict[State, dict[object, int]] = defaultdict(dict)
    for entry in sorted(entries, key=_total):
        seen = counts[entry.state]
        count = seen.get(entry.assumed, 0)
        if count < keep and (count or len(seen) < _BEAM):
            seen[entry.assumed] = count + 1
            kept.append(entry)
    return kept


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
