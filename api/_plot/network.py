"""One snapshot as a picture of dots and lines."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from evograph._plot import encodings
from evograph._plot.drawing import as_text
from evograph.algebra import limits
from evograph.engines.arrays import Numbers

Id = int | str
FIGURE_SIZE = (8.0, 6.5)
MOST_VERTICES, MOST_EDGES = 1_000, 10_000
# With more vertices, only so many of the largest are labelled; with more edges, none gets an arrowhead.
_ALL_LABELLED, _LABELS, _MOST_ARROWS = 60, 15, 1_000
_NARROW = (
    "A larger picture cannot be read. Narrow the graph first: to a neighbourhood, with "
    'shortest_paths(ID, direction="both").filter_vertices("distance <= 1"); to its hubs, with '
    'degree().top_vertices(100, "degree"); or to groups, with communities().group_by("community"). '
    "Or open it in Gephi, by write_gexf."
)


def check_size(vertices: int, pairs: int, when: str) -> None:
    limits.check(f"The number of vertices to draw at {when}", vertices, MOST_VERTICES, _NARROW)
    limits.check(f"The number of edges to draw at {when}", pairs, MOST_EDGES, _NARROW)


def pairs_of(edges: pa.Table) -> pa.Table:
    return edges.select(["src", "dst"]).group_by(["src", "dst"]).aggregate([])


def graph_of(ids: Iterable[Id], pairs: pa.Table, *, directed: bool = False) -> Any:
    """In the order of the ids, so that the picture does not depend on that of the rows."""
    import networkx as nx

    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(sorted(ids))
    graph.add_edges_from(sorted(zip(pairs["src"].to_pylist(), pairs["dst"].to_pylist(), strict=True)))
    return graph


def place(places: dict[Id, Numbers], graph: Any) -> None:
    """Give the graph's other vertices `places`, by a spring layout that leaves the known ones where they are."""
    import networkx as nx

    if all(vertex in places for vertex in graph):
        return
    springs, distance = nx.Graph(graph), 1 / math.sqrt(len(graph))
    springs.remove_edges_from(list(nx.selfloop_edges(springs)))
    # Weak springs to a fixed centre keep the parts of a graph from flying apart, at a radius of about 1.
    centre = object()
    springs.add_edges_from(((centre, vertex) for vertex in graph), weight=distance)
    known = {centre: np.zeros(2)} | {vertex: places[vertex] for vertex in graph if vertex in places}
    first = dict(zip(graph, np.random.default_rng(len(places)).uniform(-1, 1, (len(graph), 2)), strict=True))
    found = nx.spring_layout(springs, distance, first | known, list(known), iterations=100, seed=0)
    places.update({vertex: found[vertex] for vertex in graph if vertex not in places})


def draw(
    axes: Any,
    graph: Any,
    places: dict[Id, Numbers],
    shown: pa.Table,
    whole: pa.Table,
    color: str | None,
    size: str | None,
) -> None:
    """`shown` has the graph's vertices, in its order. Colours and sizes are scaled to the `whole` result."""
    import networkx as nx

    axes.set_axis_off()
    if not len(graph):
        axes.text(0.5, 0.5, "No vertex lives at this time.", ha="center", transform=axes.transAxes)
        return
    unit = float(np.clip(10_000 / len(graph), 20, 110))
    colours, areas = [encodings.PLAIN] * len(graph), np.full(len(graph), unit)
    if color is not None:
        colours, entries = encodings.colours(axes, color, shown, whole)
        encodings.legend(axes, color, entries, "upper")
    if size is not None:
        areas, entries = encodings.areas(shown[size], whole[size], unit)
        encodings.legend(axes, size, entries, "lower")
    _frame(axes, np.array(list(places.values())))
    limits_of_axes = axes.axis()
    axes.scatter(*np.array([places[v] for v in graph]).T, areas, colours, edgecolors="white", linewidths=0.5, zorder=2)
    edges = graph.number_of_edges()
    style: dict[str, Any] = {"arrows": graph.is_directed() and edges <= _MOST_ARROWS}
    if style["arrows"]:
        # Bent, the two edges between a pair lie apart.
        style |= {"arrowsize": 7, "connectionstyle": "arc3,rad=0.08"}
    faint = float(np.clip(8 / math.sqrt(1 + edges), 0.15, 0.7))
    lines = nx.draw_networkx_edges(
        graph, places, ax=axes, node_size=areas, edge_color="#555555", width=0.7, alpha=faint, **style
    )
    # Measuring each arrow for the figure's layout would take longer than drawing it.
    for arrow in lines if style["arrows"] else ():
        arrow.set_in_layout(False)
    axes.axis(limits_of_axes)
    _label(axes, graph, places, areas)


def _frame(axes: Any, points: Numbers) -> None:
    """Around all the vertices that have a place, so that one snapshot can be laid over another."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.07 * (float((high - low).max()) or 1.0)
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))


def _label(axes: Any, graph: Any, places: dict[Id, Numbers], areas: Numbers) -> None:
    from matplotlib.patheffects import withStroke

    ranked = sorted(zip(graph, areas.tolist(), strict=True), key=lambda own: (-own[1], -graph.degree(own[0])))
    style = {
        "ha": "center",
        "va": "bottom",
        "fontsize": 8,
        "path_effects": [withStroke(linewidth=2, foreground="white")],
    }
    for vertex, area in ranked if len(ranked) <= _ALL_LABELLED else ranked[:_LABELS]:
        above = (0, 1 + math.sqrt(area) / 2)
        axes.annotate(xy=places[vertex], xytext=above, textcoords="offset points", **as_text(str(vertex)), **style)
