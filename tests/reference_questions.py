"""What `match`, `journeys` and `motifs` mean, by trying every combination. It shares no code with evograph.

Each takes a `Reference` graph and the arguments of the method, with expressions as `F`, and gives a list of rows.
"""

import itertools
from collections import Counter, defaultdict
from types import SimpleNamespace

from tests.reference import runs


class TooManyError(Exception):
    """Trying every combination would take too long."""


def _tries(most):
    yield from range(most)
    raise TooManyError


def edges_of(graph, *, at_steps):
    """Each edge at each tick, or at the first of each step, as an expression sees it."""
    return [
        SimpleNamespace(time=tick, identity=key, shown=_shown(graph, key, row), row=row, src=key[0], dst=key[1])
        for (tick, key), row in graph.rows(1).items()
        if not at_steps or graph.begins_step(tick)
    ]


def _shown(graph, key, row):
    return ({"key": key[2]} if graph.has_keys else {}) | {name: getattr(row, name) for name in graph.names[1]}


def _seen(edge):
    return SimpleNamespace(**vars(edge.row), time=edge.time)


def _ways(edge, *, is_directed):
    return {(edge.src, edge.dst)} if is_directed else {(edge.src, edge.dst), (edge.dst, edge.src)}


def _bindings(graph, pattern, within, distinct, tries):
    """Pairs of dicts: the edge variables' events, and the vertex variables' ids."""
    events, found = edges_of(graph, at_steps=within is not None), [({}, {})]
    most = float("inf") if within == "forever" else within or 0
    for tail, name, head in pattern.edges:
        found, shorter = [], found
        is_directed = graph.directed and f"[{name}]-(" not in pattern.replace(f"<-[{name}]", "")
        for ((edges, ids), event), _ in zip(itertools.product(shorter, events), tries, strict=False):
            if all(
                abs(event.time - other.time) <= most and not (distinct and other is event) for other in edges.values()
            ):
                for u, v in _ways(event, is_directed=is_directed):
                    more = {tail: u} | {head: v} | ids
                    if (more[tail], more[head]) == (u, v):
                        found.append((edges | {name: event}, more))
    return found


def match(graph, pattern, where=None, *, within=None, columns=None, distinct=True, most_tries=100_000):
    vertices, listed, histories = graph.rows(0), [], defaultdict(dict)
    for edges, bound in _bindings(graph, pattern, within, distinct, _tries(most_tries)):
        ticks = {min(edge.time for edge in edges.values())} if edges else {tick for tick, _ in vertices}
        for tick in ticks:
            alive = [vertex for at, vertex in vertices if at == tick] if pattern.lone else []
            for lone in itertools.product(alive, repeat=len(pattern.lone)):
                ids = bound | dict(zip(pattern.lone, lone, strict=True))
                if distinct and len(set(ids.values())) < len(ids):
                    continue
                seen = {name: _seen(edge) for name, edge in edges.items()}
                for name, vertex in ids.items():
                    own = [edges[edge].time for tail, edge, head in pattern.edges if name in (tail, head)]
                    seen[name] = vertices[min(own, default=tick), vertex]
                if where is not None and not where.meaning(SimpleNamespace(**seen)):
                    continue
                if columns is None:
                    row = ids | {f"{name}_{at}": v for name, edge in edges.items() for at, v in edge.shown.items()}
                    row |= {} if within is None else {f"{name}_time": edge.time for name, edge in edges.items()}
                else:
                    row = {name: formula.meaning(SimpleNamespace(**seen)) for name, formula in columns.items()}
                listed.append(row)
                histories[*ids.values(), *(edge.identity for edge in edges.values())][tick] = row
    if within is not None:
        return listed
    return [row | {"valid_from": start, "valid_to": end} for own in histories.values() for start, end, row in runs(own)]


def journeys(
    graph,
    sources=None,
    targets=None,
    *,
    max_hops=3,
    min_hops=1,
    within=None,
    max_wait=None,
    step=None,
    closed=False,
    strict=True,
    most_tries=100_000,
):
    leaving, tries = defaultdict(list), _tries(most_tries)
    for event in edges_of(graph, at_steps=True):
        for tail, head in _ways(event, is_directed=graph.directed):
            leaving[tail].append((event, head))

    def follows(events, event):
        wait = event.time - events[-1].time
        return (
            wait >= strict
            and (max_wait is None or wait <= max_wait)
            and (within is None or event.time - events[0].time <= within)
            and all(event is not other for other in events)
            and (step is None or step.meaning(SimpleNamespace(this=_seen(events[-1]), next=_seen(event))))
        )

    def walks(vertices, events):
        for (event, head), _ in zip(leaving[vertices[-1]] if len(events) < max_hops else (), tries, strict=False):
            if not events or follows(events, event):
                if head == vertices[0] if closed else head not in vertices:
                    yield [*vertices, head], [*events, event]
                if head not in vertices:
                    yield from walks([*vertices, head], [*events, event])

    return [
        {
            "source": source,
            "target": vertices[-1],
            "hops": len(events),
            "departure": events[0].time,
            "arrival": events[-1].time,
            "vertices": vertices,
            "edges": [{"time": event.time, **event.shown} for event in events],
        }
        for source in list(leaving)
        if sources is None or source in sources
        for vertices, events in walks([source], [])
        if len(events) >= min_hops and (targets is None or vertices[-1] in targets)
    ]


def _spelled(pairs, directed):
    def lettered(ordered):
        names = list(dict.fromkeys(vertex for pair in ordered for vertex in pair))
        return " ".join("abc"[names.index(u)] + "abc"[names.index(v)] for u, v in ordered)

    return min(map(lettered, itertools.product(*([pair] if directed else [pair, pair[::-1]] for pair in pairs))))


def motifs(graph, within, *, per_vertex=False, most_tries=100_000):
    most, tries = float("inf") if within == "forever" else within, _tries(most_tries)
    events = sorted((e for e in edges_of(graph, at_steps=True) if e.src != e.dst), key=lambda event: event.time)
    triples, counts = Counter(), Counter()
    for at, first in enumerate(events):
        later = [event for event in events[at:] if 0 < event.time - first.time <= most]
        for (second, third), _ in zip(itertools.combinations(later, 2), tries, strict=False):
            triples[tuple((event.src, event.dst) for event in (first, second, third))] += second.time < third.time
    for pairs, count in triples.items():
        if len(vertices := set(itertools.chain(*pairs))) <= 3:
            counts.update({(v, _spelled(pairs, graph.directed)): count for v in (vertices if per_vertex else [None])})
    if per_vertex:
        return [{"id": vertex, "motif": name, "count": count} for (vertex, name), count in counts.items() if count]
    kinds = {
        _spelled(pairs, graph.directed) for pairs in itertools.product(itertools.permutations(range(3), 2), repeat=3)
    }
    return [{"motif": name, "count": counts[None, name]} for name in kinds]
