"""Graphs given as one NetworkX graph per snapshot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES, KEYS, VERTICES, Relation
from evograph.storage.assembly.assemble import Loading, assemble
from evograph.storage.formats.python_values import column_of, raw_of
from evograph.storage.interpret.readers import Reading
from evograph.storage.interpret.rows import Part
from evograph.storage.loaders.options import Options
from evograph.storage.loaders.snapshots import first_rows, snapshot_bounds, with_bounds
from evograph.storage.record import Record
from evograph.storage.stores import RowsStore, engine_context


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
    edges, vertices = (_part(relation, views, ids, bounds) for relation in (EDGES, VERTICES))
    with engine_context(None) as context:
        loading = Loading(Reading(times, describes_times=False), directed, merging=options.merging)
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


def _part(relation: Relation, graphs: Sequence[Any], ids: Mapping[Any, Any], bounds: Sequence[tuple[int, int]]) -> Part:
    views = [(graph.edges if relation == EDGES else graph.nodes)(data=True) for graph in graphs]
    items, keys = [item for view in views for item in view], KEYS[relation]
    names = dict.fromkeys(name for item in items for name in item[-1])
    columns = [(key, column_of([ids[item[at]] for item in items])) for at, key in enumerate(keys)]
    columns += [(str(name), column_of([item[-1].get(name) for item in items])) for name in names]
    raw = raw_of(columns, f"the NetworkX {relation}", "NetworkX graphs")
    part = Part(relation, raw, {key: at for at, key in enumerate(keys)})
    return with_bounds(first_rows(list(map(len, views))), bounds, part)
