"""The generated graphs and the queries that a cost model is trained on."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import evograph as eg
from evograph._calibration.cyclic_patterns import cyclic_queries
from evograph._calibration.narrowed import narrowed_queries
from evograph._graph import TGraph
from evograph.algebra.operators.analytics import Analytic
from evograph.engines.spark_checkpoints import guarded
from evograph.physical_ops import catalog

# Those that take only a name need no query of their own.
_NODE_TYPES = dict.fromkeys(method.node_type for method in catalog.METHODS)
_PLAIN_ANALYTICS = [kind for kind in _NODE_TYPES if issubclass(kind, Analytic) and fields(kind) == fields(Analytic)]
# Smaller inputs for reach_counts, whose work is the product of vertices and edges, and for a function in Python.
_COUNTED_EDGES, _PYTHON_CELLS = 100_000, 50_000
# And for betweenness from many sources, which alone tells the cost of a search from that of a snapshot.
_SEARCHED_EDGES = 50_000


@dataclass(frozen=True)
class Shape:
    """`lifespan` is an edge's mean in ticks, or None for edges that never die. `skew` 1 gives even degrees.

    A pair occurs `recurrence` times on average. In a `growing` graph, vertices join over time. One that is
    `stored` has its vertices listed and its rows coalesced, as an earlier result has.
    """

    edges: int
    ticks: int
    lifespan: float | None
    mean_degree: float
    skew: float
    text_ids: bool = False
    seed: int = 0
    recurrence: int = 1
    growing: bool = False
    stored: bool = False
    directed: bool = True

    def __str__(self) -> str:
        life = "endless" if self.lifespan is None else f"life {self.lifespan:g}"
        traits = {
            "text": self.text_ids,
            "growing": self.growing,
            "stored": self.stored,
            "undirected": not self.directed,
        }
        return (
            f"{self.edges} edges, {self.ticks} ticks, {life}, degree {self.mean_degree:g}, skew {self.skew:g}, "
            f"recurrence {self.recurrence}" + "".join(f", {name}" for name, has in traits.items() if has)
        )

    def table(self) -> pa.Table:
        random = np.random.default_rng([self.seed, self.edges, self.ticks])
        vertices = max(4, int(self.edges / self.recurrence / self.mean_degree))
        names = random.permutation(vertices)
        shares = [random.random(self.edges) ** power for power in (self.skew, self.skew**0.5)]
        start = random.integers(0, self.ticks, self.edges)
        joined = (start + 1) / self.ticks if self.growing else 1.0
        src, dst = (names[(vertices * joined * share).astype(np.int64)] for share in shares)
        if self.recurrence > 1:
            pair = (self.edges // self.recurrence * random.random(self.edges) ** 2).astype(np.int64)
            src, dst = src[pair], dst[pair]
            start = np.minimum(self.ticks - 1, start[pair] + random.geometric(min(1, 6 / self.ticks), self.edges) - 1)
        if self.seed % 2:
            order = np.argsort(start, kind="stable")
            src, dst, start = src[order], dst[order], start[order]
        lived = self.ticks if self.lifespan is None else random.geometric(1 / self.lifespan, self.edges)
        ends = [pa.array(end).cast(pa.string()) if self.text_ids else end for end in (src, dst)]
        columns = [*ends, start, np.minimum(self.ticks, start + lived), random.integers(0, 100, self.edges)]
        return pa.table(columns, ["src", "dst", "start", "end", "w"])


def shapes(count: int, smallest: int, largest: int, most_cells: float, seed: int) -> Iterator[Shape]:
    """A spread over size, timeline, evolution rate, density and skew, in which no two of them go together."""
    random = np.random.default_rng(seed)
    # Cycles of coprime lengths, so that the few largest graphs differ in every way.
    lives, recurrences, degrees = [1.0, None, 0.15, 1.0, 0.03, None, 0.4], [1, 3, 1, 10, 1], [10, 2, 40, 4]
    # A wrong choice costs most on large graphs, so the sizes lie closer together there.
    sizes = smallest * (largest / smallest) ** np.linspace(0, 1, count) ** 0.8
    for position, edges in enumerate(np.rint(sizes).astype(int).tolist()):
        ticks, life = int(np.exp(random.uniform(np.log(12), np.log(1500)))), lives[position % len(lives)]
        if life != 1.0:
            # Every other graph may be too long for RG, as real ones are.
            ticks = max(8, min(ticks, int(most_cells * (1, 6)[position % 2] / edges / (life or 0.5))))
        lifespan = life if life in (None, 1.0) else max(1.5, round((life or 0) * ticks, 1))
        growing, stored, undirected = (random.random(3) < [0.5, 0.25, 0.2]).tolist()
        yield Shape(
            edges,
            ticks,
            lifespan,
            mean_degree=degrees[position % len(degrees)],
            skew=float(random.choice([1, 2, 3])),
            text_ids=position % 6 == 2,
            seed=position,
            recurrence=recurrences[position % len(recurrences)],
            growing=growing,
            stored=stored,
            directed=not undirected,
        )


def long_shapes(count: int, largest: int) -> Iterator[Shape]:
    """Graphs that change about once at each tick. Only they tell the cost of a snapshot from that of a step."""
    for position in range(count):
        edges, share = largest * (position + 1) // count, [0.02, None, 0.0, 0.1, 0.001, 0.0][position % 6]
        degree, skew, ticks = [10, 4, 30][position % 3], [2.0, 3.0, 1.0][position % 3], edges * 2
        # Events that last one tick come a few at a time.
        ticks, life = (edges // (1 + position), 1.0) if share == 0 else (ticks, share and ticks * share)
        yield Shape(edges, ticks, life, degree, skew, seed=position, growing=position % 2 > 0)


@dataclass(frozen=True)
class Graphs:
    """One generated graph without properties, and with `w` on its edges and `x` on its vertices."""

    shape: Shape
    table: pa.Table
    bare: TGraph
    full: TGraph
    folder: tempfile.TemporaryDirectory[str] = field(default_factory=tempfile.TemporaryDirectory)

    @staticmethod
    def load(shape: Shape, session: Any | None = None) -> "Graphs":
        """With a Spark session, the rows lie on its executors."""
        table = shape.table()
        engine: Any = session or "local"
        edges = table.drop_columns(["w"])
        if session is not None:
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                edges = guarded(session.createDataFrame(edges).localCheckpoint())
        bare = eg.read_edges(edges, directed=shape.directed)
        formula = "length(id) + CAST(id AS BIGINT) % 97" if shape.text_ids else "id % 100"
        full = eg.read_edges(table, directed=shape.directed, others="max").map_vertices(x=formula).execute(engine)
        return Graphs(shape, table, bare.execute(engine).graph if shape.stored else bare, full.graph)

    @cached_property
    def _stored(self) -> TGraph:
        return self.bare.execute("local").graph

    def derived(self, random: np.random.Generator) -> TGraph:
        """`bare` as an earlier step leaves it. Only that shows what a method gains by rows that are in order."""
        bare, stored, width = self.bare, self._stored, max(2, self.shape.ticks // int(random.choice([10, 40, 160])))
        choices = [
            stored,
            stored.shift(1),
            stored.window(width),
            bare.window(width, "exists", "most"),
            bare.union(bare.shift(width)),
            bare.filter_edges("src < dst"),
        ]
        return choices[random.integers(len(choices))]

    @cached_property
    def archived(self) -> TGraph:
        """`full`, from files of this machine."""
        path = Path(self.folder.name, "archive")
        self.full.execute("local").write_parquet(path)
        return eg.read_parquet(path)

    @cached_property
    def keyed(self) -> TGraph:
        """An edge for each row."""
        return eg.read_edges(self.table, key=True, directed=self.shape.directed)

    def keyed_queries(self, width: int) -> list[TGraph]:
        """For the methods that only parallel edges and lists of vertices need."""
        ids = self.table["src"].unique()
        return [
            self.keyed.window(width).merge_edges(edges={"w": "sum(w)"}),
            self.keyed.rolling(width, 1 + width // 8).merge_edges(edges={"n": "count(*)"}).degree(),
            self.keyed.window(width).pagerank(iterations=3),
            self.keyed.connected_components(),
            self.bare.degree().join_vertices(pa.table({"id": ids, "y": np.arange(len(ids))})),
        ]

    def path_queries(self, width: int) -> list[TGraph]:
        """For the lists of paths, of all vertices and of a few."""
        bare, hub = self.bare, self.table["src"][0].as_py()
        return [
            bare.window(width).shortest_paths(hub, path="p"),
            self.full.window(width, edges={"w": "min(w)"}).shortest_paths(hub, "d", "w", path="p").top_vertices(9, "d"),
            bare.reach(hub, strict=False, path="p"),
            bare.trace_back(hub, max_wait=width, path="p").top_vertices(9, "id"),
        ]

    def divisible_queries(self) -> list[TGraph]:
        """Analytics that can spread a snapshot over tasks, on a few large snapshots."""
        few, hub = self.bare.window(1 + self.shape.ticks // 3), self.table["src"][0].as_py()
        return [
            few.connected_components(),
            few.pagerank(iterations=8),
            few.triangles(),
            few.shortest_paths(hub),
            few.degree(),
            few.shortest_paths(hub, path="p"),
        ]

    def long_queries(self) -> list[TGraph]:
        """For a graph of very many snapshots: what follows its changes, and what solves each one if they are small."""
        bare, hub, ticks = self.bare, self.table["src"][0].as_py(), self.shape.ticks
        return [
            bare.degree(),
            bare.connected_components(),
            bare.triangles(),
            bare.core_numbers(),
            bare.degree("d").filter_vertices("d > 2").degree("e"),
            bare.subgraph("(a)-[e]->(b)-[f]->(c)", "b"),
            bare.shortest_paths(hub),
            self.full.select_vertices().shortest_paths(hub, weight="w"),
            bare.summarize("edge_count", "added_edges"),
            bare.summarize("largest_component", "transitivity"),
            bare.rolling(ticks // 50).degree("d").top_vertices(10, "d"),
            bare.window(ticks // 8).pagerank(iterations=100),
            bare.rolling(ticks // 20, ticks // 100).pagerank(),
            *[bare.pagerank(), bare.communities(), bare.betweenness(samples=4), bare.strong_components()]
            * (self.shape.lifespan == 1),
            bare.window(1 + ticks // 2000)
            .degree("d")
            .pregel("m", "d", "max(neighbor.m)", "greatest(m, message)", max_iterations=2),
        ]

    def queries(self, random: np.random.Generator, *, derived: bool = False) -> list[TGraph]:
        bare, full, ticks = self.derived(random) if derived else self.bare, self.full, self.shape.ticks
        width, share = max(2, int(ticks / random.choice([3, 8, 24]))), int(random.choice([10, 50, 90]))
        early, late = (
            bare.slice(None, 1 + int(ticks * random.uniform(0.5, 0.9))),
            bare.slice(int(ticks * random.uniform(0.1, 0.5))),
        )
        hub = self.table["src"][0].as_py()
        steps = int(random.choice([3, 10, 20]))
        few = "a.id < '12'" if self.shape.text_ids else f"a.id % {random.choice([8, 64])} = 1"
        light, degrees = full.filter_edges("w < 10"), bare.degree("d")

        def sampled(edges: float) -> TGraph:
            """At most so many edges. They have fewer vertices too, or they would hardly ever meet."""
            smaller = replace(self.shape, edges=min(self.shape.edges, max(1, int(edges))))
            table = self.table if smaller == self.shape else smaller.table()
            return eg.read_edges(table.drop_columns(["w"]), directed=bare.directed)

        return [
            bare.degree("d", "both" if random.integers(2) else "in"),
            bare.connected_components(),
            bare.pagerank(iterations=steps),
            full.pagerank(iterations=steps, weight="w"),
            bare.window(width).communities(),
            light.communities(weight="w"),
            bare.window(width).betweenness(samples=steps),
            sampled(_SEARCHED_EDGES).window(width).betweenness(samples=20 * steps),
            bare.shortest_paths(hub),
            bare.reach(hub, max_wait=width if random.integers(2) else None),
            sampled(_COUNTED_EDGES).window(width if random.integers(2) else 1).reach_counts(),
            sampled(_PYTHON_CELLS / min(ticks, self.shape.lifespan or ticks)).per_snapshot(_neighbors_degrees, "value"),
            bare.window(max(1, width // 4)).connected_components("c").track("c"),
            *(TGraph(kind((bare._node,), "value")) for kind in _PLAIN_ANALYTICS),
            bare.window(width).degree("d", "in"),
            bare.window(width).connected_components("c").group_by("c", vertices={"n": "count(*)"}),
            bare.window(width, "most", "exists").pagerank(),
            bare.window(max(2, width // 4), "all", "all").degree(),
            bare.window(f"{width} changes").triangles(),
            bare.rolling(width).degree(),
            full.rolling(width, edges={"w": str(random.choice(["sum(w)", "avg(w)", "max(w)"]))}, step=1 + width // 8),
            full.expanding(width, "exists", "most", vertices={"x": "set(x)"}, others="drop"),
            bare.summarize("vertex_count", "edge_count", "added_edges"),
            bare.rolling(width).summarize("edge_count", "largest_component"),
            full.summarize("components", "transitivity", edges={"w": "sum(w)"}),
            bare.degree("d").top_vertices(share, "d"),
            full.difference(full.shift(1), of="edges"),
            bare.shift(width).degree(),
            early.union(late).degree(),
            early.intersection(late),
            early.difference(late),
            bare.degree("d", "in").window("lifetime", vertices={"m": str(random.choice(["avg(d)", "stddev(d)"]))}),
            bare.window(width).difference(late).degree(),
            full.window(width, edges={"w": str(random.choice(["set(w)", "trend(w)"]))}),
            bare.degree("d").group_by(vertices={"top": "max(d)"}),
            bare.degree("d").filter_vertices("d > 1").connected_components(),
            full.filter_vertices(f"x < {share}").degree(),
            full.filter_edges(f"w < {share} AND src.x <> dst.x").connected_components(),
            full.filter_edges("duration() > 1").map_edges(v="w * 2 + 1").slice(ticks // 4),
            full.map_vertices(y="x % 7").group_by("y", vertices={"n": "count(*)"}, edges={"w": "sum(w)"}),
            full.group_by("x", others="set"),
            full.window(width, edges={"w": "sum(w)"}, vertices={"x": "max(x)"}),
            full.aggregate("s", "sum(edge.w)", "both"),
            full.aggregate("s", str(random.choice(["max(neighbor.x)", "set(neighbor.x)"]))),
            full.shortest_paths(hub, weight="w"),
            full.slice(None, ticks // 2).union(full.slice(ticks // 3), edges={"w": "max(w)"}),
            full.intersection(light).difference(full.slice(None, ticks // 4)),
            light.create_edges("(a)-[e]->(b)-[f]->(c)", "a", "c", edges={"n": "count(*)"}),
            light.subgraph("(a)-[e]->(b)-[f]->(c)", "b", "e.w < f.w"),
            light.subgraph("(a)-[e]->(b)-[f]->(c); (a)-[h]->(c)", "a"),
            early.create_edges("(a)-[e]->(b); (b)-[f:other]->(a)", "a", "b", other=late),
            full.subgraph("(a)-[e]->(b); (b)-[f]->(a)", "e", "e.w <= f.w"),
            bare.window(width).subgraph("(a)-[e]->(b)", "b"),
            degrees.filter_edges("src.d > dst.d").degree("e"),
            degrees.aggregate("a", str(random.choice(["max(neighbor.d)", "avg(neighbor.d)"])), "both"),
            degrees.map_edges(v="src.d * dst.d").window(width, edges={"v": "max(v)"}, others="drop"),
            degrees.group_by("d", edges={"n": "count(*)"}),
            bare.window(width).pagerank("r", iterations=3).aggregate("a", "sum(neighbor.r)").top_vertices(share, "a"),
            bare.subgraph("(a)-[e]->(b)-[f]->(c)-[h]->(d)", "b"),
            light.create_edges("(a)-[e]->(b); (c)-[f]->(b)", "a", "c", "a.x % 8 = 0"),
            full.create_edges("(a)-[e]->(b)-[f]->(c)", "a", "c", "a.x < 4"),
            bare.window(4 * width).pagerank(iterations=10 * steps),
            bare.window(width).pagerank(),
            bare.subgraph("(a)-[e]->(b); (a)-[f]->(c); (b)-[h]->(c)", "b", few),
            bare.subgraph("(a)-[e]->(b); (b)-[f]->(a)", "f").degree(),
            bare.create_edges("(c)-[e]->(b)-[f]->(a)", "c", "a", few).connected_components(),
            bare.filter_vertices(few.removeprefix("a.")).triangles(),
            bare.triangles("t").aggregate("a", "sum(neighbor.t)"),
            bare.intersection(bare.shift(1)).degree(),
            bare.window(width, edges={"n": "count(*)"}).filter_edges("n > 1"),
            bare.pagerank("r", iterations=3).window(width, vertices={"r": "max(r)"}),
            bare.expanding(width).window(2 * width),
            bare.summarize("components", "transitivity"),
            bare.betweenness(samples=2),
            bare.expanding(width).strong_components(),
            bare.expanding(width).shortest_paths(hub, direction="both"),
            self.archived.slice(ticks // 3, ticks // 3 + width).degree(),
            self.archived.filter_edges(f"w < {share}"),
            full.pregel("m", "x", "max(neighbor.m)", "greatest(m, message)", max_iterations=2),
            *self.keyed_queries(width),
            *cyclic_queries(bare, full),
            *self.path_queries(width),
            *narrowed_queries(full if random.integers(2) else bare, hub, ticks, random),
        ]


def _neighbors_degrees(snapshot: Any) -> dict[Any, float]:
    """One pass over the edges, which is the least that a user's function does."""
    return {vertex: float(sum(len(snapshot[other]) for other in snapshot[vertex])) for vertex in snapshot}
