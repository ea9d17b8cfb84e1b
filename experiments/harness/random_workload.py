"""Seeded random queries over the operators, on graphs from ticks of a second to months.

The development set and the test set share no graph. Estimates and the cost model may be fitted to the first alone;
whoever looks into the second draws a new one, with another seed.
"""

import contextlib
from random import Random

import evograph as eg
from evograph._cli.query import apply_query
from experiments import datasets

GRAPHS = {
    "development": ["sx-mathoverflow", "collegemsg", "bitcoin-otc", "cit-hepth", "talk:0.3", "growth:0.15"],
    "test": ["email-eu-core", "wiki-talk-lv", "sp-workplace", "facebook-wosn", "as-733", "churn:0.3"],
}
_TICKS = ["second", "hour", "day", "month"]
_LIVES = ["1 tick", "30 days", "forever"]
# A user who wants a value that changes in every snapshot takes a window first, beyond about this many cells.
_MOST_CELLS = 3e7
_SOLVED_AFRESH = ("pagerank", "communities", "betweenness", "strong_components", "pregel")


def graphs(name: str, seed: int) -> list[str]:
    """Each graph of events comes twice, with other ticks and lives. Real graphs join in if the user has them."""
    random, found = Random(f"{name} {seed}"), []
    ticks, lives = random.sample(_TICKS, len(_TICKS)) * 3, random.sample(_LIVES, len(_LIVES)) * 4
    for graph in GRAPHS[name]:
        if graph in datasets.EVENTS:
            variants = [f"{graph}@{ticks.pop()}/{lives.pop()}" for _ in range(2)]
            found += variants if datasets.real_file(graph) else []
        elif graph not in datasets.REAL or datasets.real_file(graph):
            found.append(graph)
    return found


def queries(graph: eg.TGraph, axis, name: str, seed: int, count: int) -> dict[str, str]:
    """The same seed gives each graph other queries."""
    random, hub = Random(f"{name} {seed}"), graph._node.source.profile.edges.values["src"][0].as_py()
    known = graph._node.source.statistics
    cells = known.snapshot_count * known.edge_count * known.mean_edge_lifespan / axis.length
    found = {}
    while len(found) < count:
        # Not every step suits every graph: text ids have no remainder.
        with contextlib.suppress(eg.QueryError):
            apply_query(graph, text := _Chain(random, axis, hub, cells).text())
            found[f"random {len(found) + 1}"] = text
    return found


def operators(text: str) -> int:
    return text.count(").") + 1


def only(text: str) -> str | None:
    """Half of the queries ask for the edges too."""
    return None if len(text) % 2 else "vertices"


class _Chain:
    """Up to five operators. It keeps track of a vertex property `x` and an edge property `w`."""

    def __init__(self, random: Random, axis, hub: int, cells: float) -> None:
        self._random, self._axis, self._hub, self._cells = random, axis, hub, cells
        self._has, self._is_coarse = set(), False

    def text(self) -> str:
        steps, length = [], self._random.randint(1, 4)
        for position in range(length):
            step = self._step(is_last=position == length - 1)
            if step.startswith(_SOLVED_AFRESH) and self._cells > _MOST_CELLS and not self._is_coarse:
                steps.append(f'window({self._axis.width(self._random.choice([10, 40]))}, others="max")')
                self._is_coarse = True
            steps.append(step)
        return ".".join(steps)

    def _step(self, *, is_last: bool) -> str:
        families = [self._in_time, self._structural, self._structural, self._relational, self._pattern]
        families += [self._reading] * 4 * bool(self._has) + [self._summary] * is_last
        text, adds, drops = self._random.choice(self._random.choice(families)())
        self._has = (self._has - set(drops)) | set(adds)
        self._is_coarse |= text.startswith("window")
        return text

    def _width(self) -> int:
        return self._axis.width(self._random.choice([8, 30, 120]))

    def _in_time(self):
        width, start = self._width(), self._random.uniform(0, 0.6)
        step = max(1, width // self._random.choice([1, 4]))
        return [
            (f"slice({self._axis.at(start)}, {self._axis.at(start + 0.4)})", "", ""),
            (f'window({width}, others="drop")', "", "xw"),
            (f'window({width}, "most", "exists", others="drop")', "", "xw"),
            (f'window({width}, edges={{"w": "count(*)"}}, others="drop")', "w", "x"),
            (f'rolling({width}, {step}, others="drop")', "", "xw"),
            (f'expanding({width}, others="drop")', "", "xw"),
            (f"shift({width})", "", ""),
        ]

    def _structural(self):
        direction = self._random.choice(["in", "out", "both"])
        names = ["connected_components", "strong_components", "triangles", "clustering", "core_numbers", "communities"]
        return [
            *[(f'degree("x", "{direction}")', "x", "")] * 3,
            *((f'{name}("x")', "x", "") for name in names),
            *[(f'pagerank("x"{self._random.choice(["", ", iterations=10"])})', "x", "")] * 2,
            (f'shortest_paths({self._hub!r}, "x", direction="both")', "x", ""),
            ('betweenness("x", samples=4)', "x", ""),
            (f'reach({self._hub!r}, name="reached").filter_vertices("reached IS NOT NULL").select_vertices()', "", "x"),
        ]

    def _relational(self):
        other, share = f"g.shift({self._width()})", self._random.choice([10, 50, 90])
        return [
            (f'filter_vertices("id % 100 < {share}")', "", ""),
            (f'filter_edges("(src + dst) % 100 < {share}")', "", ""),
            ('map_edges(w="duration()")', "w", ""),
            (f'union({other}, others="drop")', "", "xw"),
            (f'intersection({other}, others="drop")', "", "xw"),
            (f'difference({other}, of="{self._random.choice(["both", "edges"])}")', "", ""),
        ]

    def _pattern(self):
        few = f"a.id % {self._random.choice([20, 100])} = 0"
        return [
            ('subgraph("(a)-[e]->(b)-[f]->(a)", "e")', "", ""),
            ('subgraph("(a)-[e]->(b)-[f]->(c)", "b")', "", ""),
            (f'subgraph("(a)-[e]->(b)-[f]->(c); (a)-[h]->(c)", "c", "{few}")', "", ""),
            (f'subgraph("(a)-[e]->(b)-[f]->(c)-[h]->(d)", "a", "d.id = {self._hub!r}")', "", ""),
            (f'create_edges("(a)-[e]->(b)-[f]->(c)", "a", "c", "{few}")', "", "w"),
        ]

    def _reading(self):
        function = self._random.choice(["max", "sum", "avg"])
        by_vertices = [
            ('filter_vertices("x > 1")', "", ""),
            ('filter_edges("src.x > dst.x")', "", ""),
            ('map_edges(w="src.x + dst.x")', "w", ""),
            (f'aggregate("x", "{function}(neighbor.x)", "both")', "x", ""),
            ('top_vertices(100, "x")', "", ""),
            ('map_vertices(k="CAST(x AS BIGINT) % 50").group_by("k", vertices={"x": "count(*)"})', "x", "w"),
            (f'window({self._width()}, vertices={{"x": "{function}(x)"}}, others="drop")', "x", "w"),
            ('pregel("m", "x", "max(neighbor.m)", "greatest(m, message)", max_iterations=2)', "", ""),
        ]
        by_edges = [
            ('filter_edges("w > 1")', "", ""),
            (f'aggregate("x", "{function}(edge.w)")', "x", ""),
            (f'rolling({self._width()}, {self._width()}, edges={{"w": "{function}(w)"}}, others="drop")', "w", "x"),
        ]
        return by_vertices * ("x" in self._has) + by_edges * ("w" in self._has)

    def _summary(self):
        return [
            ('summarize("edge_count", "added_edges")', "", ""),
            ('summarize("largest_component", "transitivity")', "", ""),
            (f'window({self._width()}, others="drop").connected_components("c").track("c")', "", ""),
            (f'window({self._width()}, others="drop").reach_counts()', "", ""),
        ]
