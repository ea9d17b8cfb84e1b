"""A plain reference evaluator: one NetworkX graph per tick. It shares no code with evograph.

It has `TGraph`'s methods, over integer ticks. An expression is an `F`: the SQL that evograph
reads, carrying the Python function that this module calls. So one query runs on both.
"""

import itertools
import json
import statistics
from collections import defaultdict
from fractions import Fraction
from types import SimpleNamespace

import networkx as nx
import numpy as np


class F(str):
    """SQL text with its meaning in Python. For an aggregate, `meaning` gives the argument."""

    def __new__(cls, sql, meaning=lambda row: 1, reads=()):
        self = super().__new__(cls, sql)
        self.meaning, self.reads = meaning, reads
        return self

    @property
    def function(self):
        return self.partition("(")[0]


def of(function, name):
    """An aggregate over one property."""
    return F(f"{function}({name})", lambda row: getattr(row, name, None), reads=(name,))


class Pattern(str):
    """Pattern text with its parts: edges as (tail, name, head), lone vertices, and the names tagged :other."""

    def __new__(cls, text, edges=(), lone=(), other=()):
        self = super().__new__(cls, text)
        self.edges, self.lone, self.other = edges, lone, other
        return self


def fold(function, ranked):
    """An aggregate over (rank, value) pairs; ranks order `first` and `last`."""
    ranked = [(rank, value) for rank, value in ranked if value is not None]
    values = [value for _, value in ranked]
    if function == "count":
        return len(values)
    if not values or (len(values) == 1 and function in ("stddev", "trend")):
        return None
    if function in ("first", "last"):
        chosen = (min if function == "first" else max)(rank for rank, _ in ranked)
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


class Reference:
    def __init__(self, vertices, edges, directed, names):
        """`vertices` and `edges` map (tick, key) to properties; `names` lists each relation's properties."""
        self.directed, self.names = directed, names
        self.graphs = defaultdict(nx.DiGraph if directed else nx.Graph)
        for (tick, vertex), values in vertices.items():
            self.graphs[tick].add_node(vertex, values={name: values.get(name) for name in names[0]})
        for (tick, (src, dst)), values in edges.items():
            if (tick, src) in vertices and (tick, dst) in vertices:
                self.graphs[tick].add_edge(src, dst, values={name: values.get(name) for name in names[1]})
        self.graphs = dict(self.graphs)
        self._rows = {}

    def pair(self, src, dst):
        return (src, dst) if self.directed or src <= dst else (dst, src)

    def cells(self, side):
        """(tick, key) to properties, for the vertices (0) or the edges (1)."""
        if side == 0:
            return {(t, v): values for t, g in self.graphs.items() for v, values in g.nodes(data="values")}
        return {(t, self.pair(u, v)): values for t, g in self.graphs.items() for u, v, values in g.edges(data="values")}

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
                    **({"id": key} if side == 0 else {"src": key[0], "dst": key[1]}),
                    valid_from=start,
                    valid_to=end,
                )
                for key, start, end, values in self.coalesced(side)
                for tick in range(start, end)
            }
            for (tick, key), row in self._rows[side].items() if side else ():
                row.tail, row.head = (self.rows(0)[tick, end] for end in key)
        return self._rows[side]

    def changed(self, side, cells, names=None):
        parts, all_names = [self.cells(0), self.cells(1)], list(self.names)
        parts[side], all_names[side] = cells, self.names[side] if names is None else list(dict.fromkeys(names))
        return Reference(*parts, self.directed, all_names)

    def annotated(self, name, values):
        cells = {at: {**own, name: values[at]} for at, own in self.cells(0).items()}
        return self.changed(0, cells, [*self.names[0], name])

    def slice(self, start=None, end=None):
        inside = lambda tick: (start is None or start <= tick) and (end is None or tick < end)  # noqa: E731
        return self.changed(0, {at: values for at, values in self.cells(0).items() if inside(at[0])})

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
        for (tick, (src, dst)), edge in self.rows(1).items():
            routes = {"in": [(dst, src)], "out": [(src, dst)], "both": [(dst, src), (src, dst)]}
            for own, other in routes[direction if self.directed else "both"]:
                row = SimpleNamespace(vertex=vertices[tick, own], neighbor=vertices[tick, other], edge=edge)
                if where is None or where.meaning(row):
                    inbox[tick, own].append((edge.valid_from, value.meaning(row)))
        return {at: fold(value.function, ranked) for at, ranked in inbox.items()}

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

    def pagerank(self, name="pagerank", damping=0.85, iterations=None, tolerance=None):
        def ranks(_, graph):
            if iterations is None:
                return nx.pagerank(graph, damping, max_iter=10_000, tol=1e-15)
            order = sorted(graph)
            google, vector = nx.google_matrix(graph, damping, nodelist=order), np.full(len(order), 1 / len(order))
            return dict(zip(order, (vector @ np.linalg.matrix_power(google, iterations)).tolist(), strict=True))

        return self._per_snapshot(name, ranks)

    def shortest_paths(self, source, name="distance", weight=None, direction="out"):
        def distances(tick, graph):
            arcs = nx.MultiDiGraph()
            arcs.add_nodes_from(graph)
            for src, dst in graph.edges:
                length = 1 if weight is None else weight.meaning(self.rows(1)[tick, self.pair(src, dst)])
                ways = {"out": [(src, dst)], "in": [(dst, src)], "both": [(src, dst), (dst, src)]}
                arcs.add_edges_from(
                    ways[direction if self.directed else "both"] if length is not None else [], weight=length
                )
            return nx.single_source_dijkstra_path_length(arcs, source) if source in graph else {}

        return self._per_snapshot(name, distances)

    def triangles(self, name="triangles"):
        return self._per_snapshot(name, lambda _, graph: nx.triangles(nx.Graph(graph)))

    def clustering(self, name="clustering"):
        return self._per_snapshot(name, lambda _, graph: nx.clustering(nx.Graph(graph)))

    def core_numbers(self, name="core"):
        def cores(_, graph):
            simple = nx.Graph(graph)
            simple.remove_edges_from(list(nx.selfloop_edges(simple)))
            return nx.core_number(simple)

        return self._per_snapshot(name, cores)

    @staticmethod
    def _outputs(names, named, others, reserved=()):
        named = named or {}
        taken = {*named, *reserved, *(name for aggregate in named.values() for name in aggregate.reads)}
        return {**{name: of(others, name) for name in names if name not in taken and others != "drop"}, **named}

    @staticmethod
    def _resolve(groups, outputs, in_time_order=False):
        def value(aggregate, members):
            ranked = [(rank, aggregate.meaning(row)) for rank, row in members]
            if in_time_order and aggregate.function == "list":
                return [value for _, value in sorted(ranked) if value is not None] or None
            return fold(aggregate.function, ranked)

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
            outputs = self._outputs(dict.fromkeys(self.names[side] + other.names[side]), named[side], others)
            parts.append(self._resolve({at: rows for at, rows in groups.items() if len(rows) >= least}, outputs))
            names.append(list(outputs))
        return Reference(*parts, self.directed, names)

    def union(self, other, vertices=None, edges=None, others="first"):
        return self._merge(other, 1, (vertices, edges), others)

    def intersection(self, other, vertices=None, edges=None, others="first"):
        return self._merge(other, 2, (vertices, edges), others)

    def difference(self, other):
        parts = [{at: v for at, v in self.cells(side).items() if at not in other.rows(side)} for side in (0, 1)]
        return Reference(*parts, self.directed, self.names)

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
        for (tick, (src, dst)), row in self.rows(1).items():
            if (tick, src) in group and (tick, dst) in group:
                links[tick, self.pair(group[tick, src], group[tick, dst])].append((row.valid_from, row))
        own = {**{key: of("min", key) for key in keys}, **self._outputs(self.names[0], vertices, others, keys)}
        joint = self._outputs(self.names[1], edges, others)
        return Reference(
            self._resolve(members, own), self._resolve(links, joint), self.directed, [list(own), list(joint)]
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
        self, size, keep_vertices="exists", keep_edges="exists", vertices=None, edges=None, others="first", origin=None
    ):
        window_of = {tick: window for window in self._windows(size, origin) for tick in window}
        parts, names = [], []
        for side, keep, named in ((0, keep_vertices, vertices), (1, keep_edges, edges)):
            groups = defaultdict(list)
            for (tick, key), row in self.rows(side).items():
                groups[window_of[tick], key].append((tick, row))
            tests = {
                "exists": lambda s: s > 0,
                "most": lambda s: s > 0.5,
                "all": lambda s: s == 1,
                "always": lambda s: s == 1,
            }
            passes = tests.get(keep, lambda share, keep=keep: share >= keep)
            outputs = self._outputs(self.names[side], named, others)
            kept = {at: rows for at, rows in groups.items() if passes(len(rows) / len(at[0]))}
            resolved = self._resolve(kept, outputs, in_time_order=True)
            parts.append({(tick, key): values for (window, key), values in resolved.items() for tick in window})
            names.append(list(outputs))
        return Reference(*parts, self.directed, names)

    def _matches(self, pattern, where, other, result):
        """(tick, bindings) for each match, by trying every combination."""
        source = lambda name, untagged: other if name in pattern.other else untagged  # noqa: E731
        for tick in result.graphs:
            choices = []
            for tail, name, head in pattern.edges:
                found = [(key, row) for (at, key), row in source(name, self).rows(1).items() if at == tick]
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
        kept = {(tick, (row.src, row.dst) if side else row.id) for tick, row in rows}
        return self.changed(side, {at: values for at, values in self.cells(side).items() if at in kept})

    def create_edges(self, pattern, src, dst, where=None, edges=None, other=None):
        result, groups = self if other is None else self.union(other), defaultdict(list)
        for tick, match in self._matches(pattern, where, other, result):
            groups[tick, self.pair(getattr(match, src).id, getattr(match, dst).id)].append((0, match))
        return result.changed(1, self._resolve(groups, edges or {}), list(edges or {}))
