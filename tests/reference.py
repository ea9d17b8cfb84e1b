"""A plain reference evaluator: one NetworkX graph per tick. It shares no code with evograph.

Only for `communities`, which has no one right answer, does it ask evograph, about one snapshot at a time.

It has `TGraph`'s methods, over integer ticks. An expression is an `F`: the SQL that evograph
reads, carrying the Python function that this module calls. So one query runs on both.
"""

import functools
import hashlib
import itertools
import json
import statistics
from collections import defaultdict
from fractions import Fraction
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pyarrow as pa

import evograph as eg


class F(str):
    """SQL text with its meaning in Python. For an aggregate, `meaning` gives the argument, and `rank` the second."""

    def __new__(cls, sql, meaning=lambda row: 1, reads=(), rank=None):
        self = super().__new__(cls, sql)
        self.meaning, self.reads, self.rank = meaning, reads, rank
        return self

    @property
    def function(self):
        return "count_distinct" if self.startswith("count(DISTINCT") else self.partition("(")[0]

    def over(self, rows):
        """The aggregate of (rank, row) pairs."""
        return fold(self.function, [(self.rank(row) if self.rank else rank, self.meaning(row)) for rank, row in rows])


def of(function, name):
    """An aggregate over one property, which may be that of a variable. `arg_min` and `arg_max` rank by its parity."""

    def value(row):
        return functools.reduce(lambda own, part: getattr(own, part, None), name.split("."), row)

    if function in ("arg_min", "arg_max"):
        return F(f"{function}({name}, abs({name}) % 2)", value, (name,), lambda row: value(row) and abs(value(row)) % 2)
    if function == "filtered":
        return F(
            f"sum({name}) FILTER (WHERE {name} <> 1)", lambda row: None if value(row) == 1 else value(row), (name,)
        )
    return F(f"count(DISTINCT {name})" if function == "count_distinct" else f"{function}({name})", value, (name,))


# What a window makes of a property that it was told nothing of, where its inputs differ. No result may hold it.
PICKED = object()
COUNTING = ("count", "sum", "avg", "median", "stddev", "stddev_pop", "trend", "list")


class Pattern(str):
    """Pattern text with its parts: edges as (tail, name, head), lone vertices, and the names tagged :other."""

    def __new__(cls, text, edges=(), lone=(), other=()):
        self = super().__new__(cls, text)
        self.edges, self.lone, self.other = edges, lone, other
        return self


def fold(function, ranked):
    """An aggregate over (rank, value) pairs; ranks order `first` and `last`."""
    if function == "fixed":
        return ranked[0][1] if all(value == ranked[0][1] for _, value in ranked) else PICKED
    ranked = [(rank, value) for rank, value in ranked if value is not None and rank is not None]
    values = [value for _, value in ranked]
    if function == "count":
        return len(values)
    if function == "count_distinct":
        return len(set(values))
    if not values or (len(values) == 1 and function in ("stddev", "trend")):
        return None
    if function == "agreed":
        return fold("fixed", ranked)
    if function in ("first", "last", "arg_min", "arg_max"):
        chosen = (min if function in ("first", "arg_min") else max)(rank for rank, _ in ranked)
        return min(value for rank, value in ranked if rank == chosen)
    if function == "trend":
        ticks, exact = [Fraction(rank) for rank, _ in ranked], [Fraction(value) for value in values]
        offsets = [tick - sum(ticks) / len(ticks) for tick in ticks]
        return float(sum(x * y for x, y in zip(offsets, exact, strict=True)) / sum(x * x for x in offsets))
    if function == "history":
        return [{"valid_from": a, "valid_to": b, "value": value} for a, b, value in runs(dict(ranked))]
    return {
        "sum": sum,
        "min": min,
        "any": min,
        "max": max,
        "avg": lambda xs: float(statistics.mean(xs)),
        "median": lambda xs: float(statistics.median(xs)),
        "stddev": statistics.stdev,
        "stddev_pop": statistics.pstdev,
        "set": lambda xs: [value for value, _ in itertools.groupby(sorted(xs))],
        "list": sorted,
    }[function](values)


def runs(by_tick):
    result = []
    for tick in sorted(by_tick):
        if result and result[-1][1] == tick and result[-1][2] == by_tick[tick]:
            result[-1][1] += 1
        else:
            result.append([tick, tick + 1, by_tick[tick]])
    return result


def _id_hash(vertex, seed):
    """It orders the sources of a sample."""

    def mixed(word):
        word = word % 2**64 ^ int.from_bytes(hashlib.blake2b(hex(seed).encode(), digest_size=8).digest(), "little")
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            word = (word ^ word >> shift) * factor % 2**64
        return word

    if isinstance(vertex, int):
        return mixed(vertex)
    return mixed(sum(mixed(256 * position + byte) for position, byte in enumerate(vertex.encode())))


def _component_sizes(graph):
    return [len(part) for part in nx.connected_components(graph.to_undirected(as_view=True))]


def _pairs(graph):
    return (nx.DiGraph if graph.is_directed() else nx.Graph)(graph)


def _transitivity(graph):
    simple = nx.Graph(graph)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    return float(nx.transitivity(simple)) if any(degree > 1 for _, degree in simple.degree) else None


# Of a snapshot and the one a tick before.
MEASURES = {
    "vertex_count": lambda now, _: len(now),
    "edge_count": lambda now, _: now.number_of_edges(),
    "added_edges": lambda now, before: sum(not before.has_edge(*edge) for edge in now.edges),
    "removed_edges": lambda now, before: sum(not now.has_edge(*edge) for edge in before.edges),
    "components": lambda now, _: len(_component_sizes(now)),
    "largest_component": lambda now, _: max(_component_sizes(now), default=0),
    "density": lambda now, _: float(nx.density(_pairs(now))) if len(now) > 1 else None,
    "reciprocity": lambda now, _: nx.overall_reciprocity(_pairs(now)) if now.edges else None,
    "transitivity": lambda now, _: _transitivity(now),
}


class Reference:
    def __init__(self, vertices, edges, directed, names, has_keys=False, begins_step=lambda tick: True):
        """`vertices` and `edges` map (tick, key) to properties; `names` lists each relation's properties."""
        self.directed, self.names, self.has_keys, self.begins_step = directed, names, has_keys, begins_step
        self.graphs = defaultdict(self._empty)
        for (tick, vertex), values in vertices.items():
            self.graphs[tick].add_node(vertex, values={name: values.get(name) for name in names[0]})
        for (tick, edge), values in edges.items():
            if (tick, edge[0]) in vertices and (tick, edge[1]) in vertices:
                self.graphs[tick].add_edge(*edge, values={name: values.get(name) for name in names[1]})
        self.graphs = dict(self.graphs)
        self._rows = {}

    def _empty(self):
        return [[nx.Graph, nx.DiGraph], [nx.MultiGraph, nx.MultiDiGraph]][self.has_keys][self.directed]()

    def _made(self, vertices, edges, names, **changes):
        kept = {"has_keys": self.has_keys, "begins_step": self.begins_step}
        return Reference(vertices, edges, self.directed, names, **{**kept, **changes})

    def pair(self, src, dst, *key):
        return (src, dst, *key) if self.directed or src <= dst else (dst, src, *key)

    def cells(self, side):
        """(tick, key) to properties, for the vertices (0) or the edges (1)."""
        if side == 0:
            return {(t, v): values for t, g in self.graphs.items() for v, values in g.nodes(data="values")}
        return {(t, self.pair(*edge)): g.edges[edge]["values"] for t, g in self.graphs.items() for edge in g.edges}

    def coalesced(self, side):
        by_key = defaultdict(dict)
        for (tick, key), values in self.cells(side).items():
            by_key[key][tick] = values
        return [(key, *run) for key, by_tick in by_key.items() for run in runs(by_tick)]

    def rows(self, side):
        """(tick, key) to the row that an expression sees."""
        if side not in self._rows:
            self._rows[side] = {
                (tick, key): SimpleNamespace(
                    **values,
                    **({"id": key} if side == 0 else dict(zip(("src", "dst", "key"), key, strict=False))),
                    valid_from=start,
                    valid_to=end,
                )
                for key, start, end, values in self.coalesced(side)
                for tick in range(start, end)
            }
            for (tick, key), row in self._rows[side].items() if side else ():
                row.tail, row.head = (self.rows(0)[tick, end] for end in key[:2])
        return self._rows[side]

    def changed(self, side, cells, names=None, **changes):
        parts, all_names = [self.cells(0), self.cells(1)], list(self.names)
        parts[side], all_names[side] = cells, self.names[side] if names is None else list(dict.fromkeys(names))
        return self._made(*parts, all_names, **changes)

    def annotated(self, name, values):
        cells = {at: {**own, name: values[at]} for at, own in self.cells(0).items()}
        return self.changed(0, cells, [*self.names[0], name])

    def slice(self, start=None, end=None):
        inside = lambda tick: (start is None or start <= tick) and (end is None or tick < end)  # noqa: E731
        cells = {at: values for at, values in self.cells(0).items() if inside(at[0])}
        return self.changed(0, cells, begins_step=lambda tick: tick == start or self.begins_step(tick))

    def at(self, time):
        return self.slice(time, time + 1)

    def compare(self, before, after, name="status"):
        parts = []
        for side in (0, 1):
            old, new = ({key: v for (t, key), v in self.cells(side).items() if t == tick} for tick in (before, after))
            status = {key: "same" if old[key] == new[key] else "changed" for key in old.keys() & new.keys()}
            status = dict.fromkeys(old, "removed") | dict.fromkeys(new, "added") | status
            parts.append({(after, key): {**values, name: status[key]} for key, values in (old | new).items()})
        names = [list(dict.fromkeys([*own, name])) for own in self.names]
        return self._made(*parts, names, begins_step=lambda tick: True)

    def join_vertices(self, table, id="id"):
        listed = {(t, row[id]): row for row in table.to_pylist() for t in range(row["valid_from"], row["valid_to"])}
        result = self
        for name in table.drop_columns([id, "valid_from", "valid_to"]).column_names:
            result = result.annotated(name, {at: listed.get(at, {}).get(name) for at in self.cells(0)})
        return result

    def merge_edges(self, by=None, *, edges=None, others=None):
        groups = defaultdict(list)
        for (tick, key), row in self.rows(1).items():
            groups[tick, (*key[:2], *([getattr(row, by)] if by else []))].append((row.valid_from, row))
        outputs = self._outputs(self.names[1], edges, others or "drop", [by])
        return self.changed(1, self._resolve(groups, outputs), list(outputs), has_keys=by is not None)

    def shift(self, by):
        parts = [{(tick + by, key): values for (tick, key), values in self.cells(side).items()} for side in (0, 1)]
        return self._made(*parts, self.names, begins_step=lambda tick: self.begins_step(tick - by))

    def top_vertices(self, k, by):
        scores, kept = {at: by.meaning(row) for at, row in self.rows(0).items()}, set()
        for tick, graph in self.graphs.items():
            scored = sorted((tick, vertex) for vertex in graph if scores[tick, vertex] is not None)
            kept.update(sorted(scored, key=scores.get, reverse=True)[:k])
        return self.changed(0, {at: values for at, values in self.cells(0).items() if at in kept})

    def _filter(self, side, where):
        return self.changed(side, {at: v for at, v in self.cells(side).items() if where.meaning(self.rows(side)[at])})

    def filter_vertices(self, where):
        return self._filter(0, where)

    def filter_edges(self, where):
        return self._filter(1, where)

    def _map(self, side, formulas):
        cells = {
            at: {**values, **{name: formula.meaning(self.rows(side)[at]) for name, formula in formulas.items()}}
            for at, values in self.cells(side).items()
        }
        return self.changed(side, cells, [*self.names[side], *formulas])

    def map_vertices(self, **formulas):
        return self._map(0, formulas)

    def map_edges(self, **formulas):
        return self._map(1, formulas)

    def select_vertices(self, *names):
        return self.changed(0, self.cells(0), names)

    def select_edges(self, *names):
        return self.changed(1, self.cells(1), names)

    def _messages(self, vertices, value, direction, where):
        inbox = {at: [] for at in vertices}
        for (tick, (src, dst, *_)), edge in self.rows(1).items():
            routes = {"in": [(dst, src)], "out": [(src, dst)], "both": [(dst, src), (src, dst)]}
            for own, other in routes[direction if self.directed else "both"]:
                row = SimpleNamespace(vertex=vertices[tick, own], neighbor=vertices[tick, other], edge=edge)
                if where is None or where.meaning(row):
                    inbox[tick, own].append((edge.valid_from, row))
        return {at: value.over(ranked) for at, ranked in inbox.items()}

    def aggregate(self, name, value, direction="in", where=None, default=None):
        found = self._messages(self.rows(0), value, direction, where)
        return self.annotated(name, {at: default if value is None else value for at, value in found.items()})

    def degree(self, name="degree", direction="both"):
        return self.aggregate(name, F("count(*)"), direction)

    def pregel(self, name, initial, message, update, direction="in", where=None, max_iterations=100):
        state = {at: initial.meaning(row) for at, row in self.rows(0).items()}
        for _ in range(max_iterations):
            rows = {at: SimpleNamespace(**{**vars(row), name: state[at]}) for at, row in self.rows(0).items()}
            inbox = self._messages(rows, message, direction, where)
            previous = state
            state = {at: update.meaning(SimpleNamespace(**vars(row), message=inbox[at])) for at, row in rows.items()}
            if state == previous:
                break
        return self.annotated(name, state)

    def _per_snapshot(self, name, algorithm):
        return self.annotated(
            name, {(t, v): found.get(v) for t, g in self.graphs.items() for found in [algorithm(t, g)] for v in g}
        )

    def connected_components(self, name="component"):
        def labels(_, graph):
            parts = nx.connected_components(graph.to_undirected(as_view=True))
            return {vertex: smallest for part in parts for smallest in [min(part)] for vertex in part}

        return self._per_snapshot(name, labels)

    def strong_components(self, name="component"):
        def labels(_, graph):
            return {
                vertex: min(part) for part in nx.strongly_connected_components(graph.to_directed()) for vertex in part
            }

        return self._per_snapshot(name, labels)

    def _weighted(self, tick, weight):
        graph = _pairs(self.graphs[tick])
        for edge in self.graphs[tick].edges:
            own = 1 if weight is None else weight.meaning(self.rows(1)[tick, self.pair(*edge)]) or 0
            graph.edges[edge[:2]]["weight"] = graph.edges[edge[:2]].get("weight", 0) + own
        return graph

    def betweenness(self, name="betweenness", samples=None, seed=0):
        def shares(_, graph):
            graph = _pairs(graph)
            if samples is None or len(graph) < 3:
                return nx.betweenness_centrality(graph)
            sources = sorted(graph, key=lambda vertex: _id_hash(vertex, seed))[:samples]
            sums = nx.betweenness_centrality_subset(graph.to_directed(), sources, list(graph))
            return {v: sums[v] / (max(1, len(sources) - (v in sources)) * (len(graph) - 2)) for v in graph}

        return self._per_snapshot(name, shares)

    def communities(self, name="community", weight=None, gamma=1.0, seed=0):
        def labels(tick, graph):
            links = [edge for edge in self._weighted(tick, weight).edges(data="weight") if edge[2]]
            ids, period = pa.array(list(graph)), {"valid_from": 0, "valid_to": 1}
            edges = [{"src": src, "dst": dst, "w": float(w), **period} for src, dst, w in links]
            fields = {"src": ids.type, "dst": ids.type, "w": pa.float64(), **dict.fromkeys(period, pa.int64())}
            vertices = pa.Table.from_pylist([{"id": vertex, **period} for vertex in graph])
            alone = eg.from_tables(vertices, pa.Table.from_pylist(edges, pa.schema(fields)), directed=self.directed)
            found = alone.communities("c", "w", gamma, seed).execute("local", "RG", only="vertices").vertices
            found = dict(zip(found["id"].to_pylist(), found["c"].to_pylist(), strict=True))
            inside = nx.Graph((src, dst) for src, dst, _ in links if found[src] == found[dst])
            inside.add_nodes_from(graph)
            assert found == {vertex: min(part) for part in nx.connected_components(inside) for vertex in part}
            return found

        return self._per_snapshot(name, labels)

    def pagerank(self, name="pagerank", damping=0.85, iterations=None, tolerance=None, *, weight=None):
        def ranks(tick, _):
            graph = self._weighted(tick, weight)
            if iterations is None:
                return nx.pagerank(graph, damping, max_iter=10_000, tol=1e-15)
            order = sorted(graph)
            google, vector = nx.google_matrix(graph, damping, nodelist=order), np.full(len(order), 1 / len(order))
            return dict(zip(order, (vector @ np.linalg.matrix_power(google, iterations)).tolist(), strict=True))

        return self._per_snapshot(name, ranks)

    def shortest_paths(self, source, name="distance", weight=None, direction="out", path=None):
        def arcs_at(tick, graph):
            arcs = nx.MultiDiGraph()
            arcs.add_nodes_from(graph)
            for src, dst, *key in graph.edges:
                length = 1 if weight is None else weight.meaning(self.rows(1)[tick, self.pair(src, dst, *key)])
                ways = {"out": [(src, dst)], "in": [(dst, src)], "both": [(src, dst), (dst, src)]}
                arcs.add_edges_from(
                    ways[direction if self.directed else "both"] if length is not None else [], weight=length
                )
            return arcs

        def distances(tick, graph):
            return nx.single_source_dijkstra_path_length(arcs_at(tick, graph), source) if source in graph else {}

        def paths(tick, graph):
            """Of the shortest, those of the fewest edges; of those, the least when read from its end."""
            far, arcs = distances(tick, graph), arcs_at(tick, graph).edges(data="weight")
            tight = nx.DiGraph((tail, head) for tail, head, w in arcs if tail in far and far[tail] + w == far[head])
            tight.add_node(source)
            return {v: min(nx.all_shortest_paths(tight, source, v), key=lambda each: each[::-1]) for v in far}

        result = self._per_snapshot(name, distances)
        return result if path is None else result._per_snapshot(path, lambda tick, _: paths(tick, self.graphs[tick]))

    def triangles(self, name="triangles"):
        def counts(_, graph):
            # NetworkX 3.2 takes a self-loop for an edge, if the id is a large number.
            return nx.triangles(nx.restricted_view(nx.Graph(graph), [], nx.selfloop_edges(nx.Graph(graph))))

        return self._per_snapshot(name, counts)

    def clustering(self, name="clustering"):
        return self._per_snapshot(name, lambda _, graph: nx.clustering(nx.Graph(graph)))

    def core_numbers(self, name="core"):
        def cores(_, graph):
            simple = nx.Graph(graph)
            simple.remove_edges_from(list(nx.selfloop_edges(simple)))
            return nx.core_number(simple)

        return self._per_snapshot(name, cores)

    def per_snapshot(self, function, name, returns=None):
        def called(_, graph):
            shown, present = type(graph)(), lambda values: {k: v for k, v in values.items() if v is not None}
            shown.add_nodes_from((vertex, present(values)) for vertex, values in graph.nodes(data="values"))
            shown.add_edges_from((*edge, present(graph.edges[edge]["values"])) for edge in graph.edges)
            return function(shown)

        return self._per_snapshot(name, called)

    def track(self, key, name="track", threshold=0.3):
        numbers, tracks, found = itertools.count(), {}, dict.fromkeys(self.cells(0))
        for tick, graph in sorted(self.graphs.items()):
            groups, before = defaultdict(set), tracks.get(tick - 1, {})
            for vertex, values in graph.nodes(data="values"):
                if values[key] is not None:
                    groups[values[key]].add(vertex)
            pairs = itertools.product(before.items(), groups.items())
            ranked = sorted((-len(old & new) / len(old | new), number, label) for (number, old), (label, new) in pairs)
            matched = {}
            for negated, number, label in ranked:
                if -negated >= threshold and label not in matched and number not in matched.values():
                    matched[label] = number
            matched |= {label: next(numbers) for label in sorted(groups) if label not in matched}
            tracks[tick] = {matched[label]: members for label, members in groups.items()}
            found |= {(tick, vertex): number for number, members in tracks[tick].items() for vertex in members}
        return self.annotated(name, found)

    def _arrivals(self, sources, start, max_wait, strict, direction, sign=1):
        """Tick by tick: when each vertex is first reached, and how many edges come before each that is taken in a tick.

        With the `sign` -1, time and edges are reversed.
        """
        arrivals, taken, longest = defaultdict(set), {}, float("inf") if max_wait is None else max_wait

        def may_leave(vertex, tick):
            waits = [tick - arrival for arrival in arrivals[vertex]]
            return (vertex in sources and tick - start <= longest) or any(strict <= w <= longest for w in waits)

        for tick in sorted(sign * tick for tick in self.graphs if sign * tick >= start):
            edges = [edge[::sign] for edge in self.graphs[sign * tick].edges()]
            ways = {"out": edges, "in": [edge[::-1] for edge in edges]}
            arcs = ways.get(direction if self.directed else "both", ways["out"] + ways["in"])
            for hops in itertools.count():
                if not (new := [arc for arc in arcs if (*arc, tick) not in taken and may_leave(arc[0], tick)]):
                    break
                for tail, head in new:
                    taken[tail, head, tick] = hops
                    arrivals[head].add(tick)
        first = {vertex: min(ticks) for vertex, ticks in arrivals.items() if ticks} | dict.fromkeys(sources, start)
        return first, taken

    def _journeys(self, sources, start, name, max_wait, strict, direction, path, sign):
        sources = sources if isinstance(sources, list) else [sources]
        start = min((sign * tick for tick in self.graphs), default=0) if start is None else sign * start
        first, taken = self._arrivals(sources, start, max_wait, strict, direction, sign)

        def since(tail, head, tick):
            return next(t for t in itertools.count(tick, -1) if (tail, head, t - 1) not in taken)

        def journey(vertex, earliest, latest):
            """One that is at the vertex between these ticks, by the edge that has been open the longest."""
            if vertex in sources and earliest <= start:
                return [vertex]
            ways = [(since(*arc), *arc) for arc in taken if arc[1] == vertex and earliest <= arc[2] <= latest]
            *_, tail, tick = min((began, taken[tail, head, began], tail, tick) for began, tail, head, tick in ways)
            return [*journey(tail, start if max_wait is None else tick - max_wait, tick - strict), vertex]

        result = self._per_snapshot(name, lambda *_: {vertex: sign * tick for vertex, tick in first.items()})
        if path is None:
            return result
        paths = {vertex: journey(vertex, tick, tick)[::sign] for vertex, tick in first.items()}
        return result._per_snapshot(path, lambda *_: paths)

    def reach(self, sources, start=None, name="reached", max_wait=None, strict=True, direction="out", path=None):
        return self._journeys(sources, start, name, max_wait, strict, direction, path, 1)

    def trace_back(self, targets, end=None, name="left", max_wait=None, strict=True, direction="out", path=None):
        return self._journeys(targets, end, name, max_wait, strict, direction, path, -1)

    def reach_counts(self, name="reach", strict=True, direction="out"):
        start, vertices = min(self.graphs, default=0), {vertex for _, vertex in self.cells(0)}
        found = {vertex: len(self._arrivals([vertex], start, None, strict, direction)[0]) - 1 for vertex in vertices}
        return self._per_snapshot(name, lambda *_: found)

    @staticmethod
    def _outputs(names, named, others, reserved=()):
        named = named or {}
        taken = {*named, *reserved, *(name for aggregate in named.values() for name in aggregate.reads)}
        return {**{name: of(others, name) for name in names if name not in taken and others != "drop"}, **named}

    @staticmethod
    def _resolve(groups, outputs, is_input=None):
        """In a window, `is_input` tells the ticks that the aggregates count."""

        def value(aggregate, members):
            if is_input and aggregate.function in COUNTING:
                members = [(tick, row) for tick, row in members if is_input(tick)]
            if is_input and aggregate.function == "list":
                return [value for _, row in members if (value := aggregate.meaning(row)) is not None] or None
            return aggregate.over(members)

        return {
            at: {name: value(aggregate, members) for name, aggregate in outputs.items()}
            for at, members in groups.items()
        }

    def _merge(self, other, least, named, others):
        parts, names = [], []
        for side in (0, 1):
            groups = defaultdict(list)
            for rank, operand in enumerate((self, other)):
                for at, row in operand.rows(side).items():
                    groups[at].append((rank, row))
            outputs = self._outputs(
                dict.fromkeys(self.names[side] + other.names[side]), named[side], others or "agreed"
            )
            parts.append(self._resolve({at: rows for at, rows in groups.items() if len(rows) >= least}, outputs))
            names.append(list(outputs))
        return self._made(*parts, names)

    def union(self, other, vertices=None, edges=None, others=None):
        return self._merge(other, 1, (vertices, edges), others)

    def intersection(self, other, vertices=None, edges=None, others=None):
        return self._merge(other, 2, (vertices, edges), others)

    def difference(self, other, of="both"):
        gone = [other.rows(0) if of == "both" else {}, other.rows(1)]
        parts = [{at: v for at, v in self.cells(side).items() if at not in gone[side]} for side in (0, 1)]
        return self._made(*parts, self.names)

    def group_by(self, *keys, vertices=None, edges=None, others="drop"):
        group, members, links = {}, defaultdict(list), defaultdict(list)
        for (tick, vertex), row in self.rows(0).items():
            values = [getattr(row, key) for key in keys]
            if None not in values:
                plain = len(keys) == 1 and type(values[0]) in (int, str)
                name = (
                    0
                    if not keys
                    else values[0]
                    if plain
                    else json.dumps(values, separators=(",", ":"), ensure_ascii=False)
                )
                group[tick, vertex] = name
                members[tick, name].append((row.valid_from, row))
        for (tick, (src, dst, *_)), row in self.rows(1).items():
            if (tick, src) in group and (tick, dst) in group:
                links[tick, self.pair(group[tick, src], group[tick, dst])].append((row.valid_from, row))
        own = {**{key: of("min", key) for key in keys}, **self._outputs(self.names[0], vertices, others, keys)}
        joint = self._outputs(self.names[1], edges, others)
        return self._made(
            self._resolve(members, own), self._resolve(links, joint), [list(own), list(joint)], has_keys=False
        )

    def _windows(self, size, origin):
        bounds = sorted({bound for side in (0, 1) for _, *period, _ in self.coalesced(side) for bound in period})
        if not bounds:
            return []
        if size == "lifetime":
            cuts = [bounds[0], bounds[-1]]
        elif isinstance(size, str):
            cuts = [*bounds[: -1 : int(size.split()[0])], bounds[-1]]
        else:
            first = bounds[0] if origin is None else bounds[0] - (bounds[0] - origin) % size
            cuts = range(first, bounds[-1] + size, size)
        return [range(start, end) for start, end in itertools.pairwise(cuts)]

    def window(
        self, size, keep_vertices="exists", keep_edges="exists", vertices=None, edges=None, others=None, origin=None
    ):
        frames = {window: window for window in self._windows(size, origin)}
        return self.framed(frames, keep_vertices, keep_edges, vertices, edges, others)

    def rolling(self, size, step=1, *keep, origin=None, **outputs):
        return self.framed({s: range(s.stop - size, s.stop) for s in self._windows(step, origin)}, *keep, **outputs)

    def expanding(self, step=1, *keep, origin=None, **outputs):
        steps = self._windows(step, origin)
        return self.framed({s: range(steps[0].start, s.stop) for s in steps}, *keep, **outputs)

    def framed(self, frames, keep_vertices="exists", keep_edges="exists", vertices=None, edges=None, others=None):
        """`frames` maps the ticks of each step to those that it sees."""
        parts, names = [], []
        for side, keep, named in ((0, keep_vertices, vertices), (1, keep_edges, edges)):
            groups, by_tick = defaultdict(list), defaultdict(list)
            for (tick, key), row in self.rows(side).items():
                by_tick[tick].append((key, row))
            for step, frame in frames.items():
                for tick in frame:
                    for key, row in by_tick.get(tick, ()):
                        groups[step, key].append((tick, row))
            tests = {
                "exists": lambda s: s > 0,
                "most": lambda s: s > 0.5,
                "all": lambda s: s == 1,
                "always": lambda s: s == 1,
            }
            passes = tests.get(keep, lambda share, keep=keep: share >= keep)
            outputs = self._outputs(self.names[side], named, others or "fixed")
            kept = {at: rows for at, rows in groups.items() if passes(len(rows) / len(frames[at[0]]))}
            resolved = self._resolve(kept, outputs, self.begins_step)
            parts.append({(tick, key): values for (window, key), values in resolved.items() for tick in window})
            names.append(list(outputs))
        return self._made(*parts, names, begins_step={step.start for step in frames}.__contains__)

    def summarize(self, *measures, vertices=None, edges=None):
        measures = measures if measures or vertices or edges else ("vertex_count", "edge_count")
        empty, cells = self._empty(), {}
        members = defaultdict(list)
        for side in (0, 1):
            for (tick, _), row in self.rows(side).items():
                members[side, tick].append((row.valid_from, row))
        for tick in range(min(self.graphs, default=0), max(self.graphs, default=-1) + 1):
            cells[tick, 0] = {
                name: MEASURES[name](*(self.graphs.get(t, empty) for t in (tick, tick - 1))) for name in measures
            }
            for side, named in enumerate((vertices, edges)):
                cells[tick, 0] |= self._resolve({0: members[side, tick]}, named or {})[0]
        return self._made(cells, {}, [[*measures, *(vertices or {}), *(edges or {})], []], has_keys=False)

    def _matches(self, pattern, where, other, result):
        """(tick, bindings) for each match, by trying every combination."""
        source = lambda name, untagged: other if name in pattern.other else untagged  # noqa: E731
        for tick in result.graphs:
            choices = []
            for tail, name, head in pattern.edges:
                found = [(key[:2], row) for (at, key), row in source(name, self).rows(1).items() if at == tick]
                ways = [(way, row) for key, row in found for way in ([key] if self.directed else {key, key[::-1]})]
                choices.append([[(tail, way[0]), (head, way[1]), (name, row)] for way, row in ways])
            for name in pattern.lone:
                choices.append([[(name, key)] for at, key in source(name, self).rows(0) if at == tick])
            for combination in itertools.product(*choices):
                pairs = [pair for part in combination for pair in part]
                bound = dict(pairs)
                if any(bound[name] != value for name, value in pairs):
                    continue
                for name in bound.keys() - {name for _, name, _ in pattern.edges}:
                    bound[name] = (
                        source(name, self if name in pattern.lone else result).rows(0).get((tick, bound[name]))
                    )
                if None not in bound.values() and (where is None or where.meaning(SimpleNamespace(**bound))):
                    yield tick, SimpleNamespace(**bound)

    def subgraph(self, pattern, keep, where=None):
        side = int(keep in [name for _, name, _ in pattern.edges])
        rows = [(tick, getattr(match, keep)) for tick, match in self._matches(pattern, where, None, self)]
        kept = {
            (tick, (row.src, row.dst, *([row.key] if self.has_keys else [])) if side else row.id) for tick, row in rows
        }
        return self.changed(side, {at: values for at, values in self.cells(side).items() if at in kept})

    def create_edges(self, pattern, src, dst, where=None, edges=None, other=None):
        result, groups = self if other is None else self.union(other, others="first"), defaultdict(list)
        for tick, match in self._matches(pattern, where, other, result):
            groups[tick, self.pair(getattr(match, src).id, getattr(match, dst).id)].append((0, match))
        return result.changed(1, self._resolve(groups, edges or {}), list(edges or {}), has_keys=False)
