"""Graphs given as one NetworkX graph per snapshot."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES, ENDS, ID, KEY, VERTICES, Relation
from evograph.storage.assembly.assemble import Loading, assemble
from evograph.storage.assembly.open_periods import LAST_SNAPSHOT
from evograph.storage.columns.rows import Part
from evograph.storage.columns.settling import Reading
from evograph.storage.loaders.options import Options
from evograph.storage.loaders.snapshots import first_rows, snapshot_bounds, with_bounds
from evograph.storage.readers.python_values import column_of, raw_of
from evograph.storage.record import Record
from evograph.storage.stores import RowsStore, engine_context

_ADVICE = 'Say how to combine them, as with edges={"weight": "sum(weight)"} or others=.'


def load_graphs(graphs: Mapping[Any, Any], options: Options) -> RowsStore:
    if not isinstance(graphs, Mapping) or not all(hasattr(graph, "is_directed") for graph in graphs.values()):
        raise QueryError("from_networkx takes a dict from each time to a NetworkX graph.")
    directions, record = {graph.is_directed() for graph in graphs.values()}, Record()
    if options.directed is None and len(directions) > 1:
        raise DataError("Some of the graphs are directed and some are not; say which with directed=.")
    directed = directions != {False} if options.directed is None else options.directed
    times, bounds = snapshot_bounds(list(graphs), options.resolution, record)
    views = [graph.to_directed(as_view=True) if directed else graph for graph in graphs.values()]
    ids = _ids(views, record)
    # Aggregates say that parallel edges are to be merged.
    has_keys = options.edges is None and options.others is None and any(map(_has_parallel_edges, views))
    edges = _part(EDGES, [_edges(graph, has_keys) for graph in views], ids, bounds, has_keys)
    vertices = _part(VERTICES, [list(graph.nodes(data=True)) for graph in views], ids, bounds, False)
    with engine_context(None) as context:
        merging = replace(options.merging, advice=_ADVICE)
        loading = Loading(
            Reading(times, describes_times=False),
            directed,
            merging=merging,
            has_ordered_ends=False,
            open_by=(None, LAST_SNAPSHOT),
        )
        return assemble(context, edges, vertices, loading, record)


def _ids(graphs: Sequence[Any], record: Record) -> dict[Any, int | str]:
    """Integers if every node is one, and otherwise the nodes' `str`."""
    nodes = dict.fromkeys(node for graph in graphs for node in graph)
    others = [node for node in nodes if isinstance(node, bool) or not isinstance(node, int | np.integer)]
    if not others:
        return {node: int(node) for node in nodes}
    if odd := [node for node in others if not isinstance(node, str)]:
        record.note("ids", f"the str() of nodes such as {odd[0]!r}")
    spelled: dict[str, Any] = {}
    for node in nodes:
        if (known := spelled.setdefault(str(node), node)) is not node:
            raise DataError(f"The nodes {known!r} and {node!r} would both get the id {str(node)!r}; relabel one.")
    return {node: text for text, node in spelled.items()}


def _has_parallel_edges(graph: Any) -> bool:
    return bool(graph.is_multigraph()) and any(len(keys) > 1 for _, near in graph.adjacency() for keys in near.values())


def _edges(graph: Any, has_keys: bool) -> list[tuple[Any, ...]]:
    """The ends, maybe the key, and the attributes. NetworkX gives the first edge of a pair the key 0."""
    if has_keys and graph.is_multigraph():
        return list(graph.edges(keys=True, data=True))
    return [(src, dst, *[0] * has_keys, attributes) for src, dst, attributes in graph.edges(data=True)]


def _part(
    relation: Relation,
    snapshots: Sequence[Sequence[tuple[Any, ...]]],
    ids: Mapping[Any, Any],
    bounds: Sequence[tuple[int, int]],
    has_keys: bool,
) -> Part:
    items = [item for snapshot in snapshots for item in snapshot]
    keys = {key: [ids[item[at]] for item in items] for at, key in enumerate(ENDS if relation == EDGES else ID)}
    if has_keys:
        spelled = _ids([(item[2] for item in items)], Record())
        keys[KEY] = [spelled[item[2]] for item in items]
    values = {
        name: [item[-1].get(name) for item in items] for name in dict.fromkeys(n for item in items for n in item[-1])
    }
    if relation == EDGES and all(isinstance(weight, Number | None) for weight in values.get("weight", [""])):
        # As NetworkX's algorithms read it.
        values["weight"] = [item[-1].get("weight", 1) for item in items]
    columns = [(str(name), column_of(column)) for name, column in (*keys.items(), *values.items())]
    part = Part(
        relation,
        raw_of(columns, f"the NetworkX {relation}", "NetworkX graphs"),
        {key: at for at, key in enumerate(keys)},
    )
    return with_bounds(first_rows(list(map(len, snapshots))), bounds, part)
