"""Graphs given as one GEXF file per snapshot."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import EDGES, KEY, RELATIONS, VERTICES, Relation
from evograph.physical_ops.names import T0, T1
from evograph.physical_ops.values import for_users
from evograph.storage.assembly.assemble import Loading, assemble
from evograph.storage.formats.aligning import concatenated
from evograph.storage.formats.arrow_tables import typed
from evograph.storage.formats.raw import Raw
from evograph.storage.gexf.read import load_gexf
from evograph.storage.interpret.readers import Reading
from evograph.storage.interpret.rows import Part
from evograph.storage.interpret.times import TimeReader
from evograph.storage.loaders.options import Options
from evograph.storage.loaders.snapshot_bounds import first_rows, with_bounds
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, RowsStore, engine_context

_FOR_EDGE_LISTS = ("src", "dst", "key", "columns", "vertices", "bipartite")


def load_gexf_snapshots(
    paths: Sequence[str], times: TimeReader, bounds: Sequence[tuple[int, int]], options: Options, record: Record
) -> RowsStore:
    if given := [name for name in _FOR_EDGE_LISTS if getattr(options, name) is not None]:
        raise QueryError(f"{given[0]}= is for edge lists; a GEXF file describes its own graph.")
    stores = [load_gexf(path, None) for path in paths]
    directions = {store.schema.directed for store in stores}
    if options.directed is None and len(directions) > 1:
        raise DataError("Some of the GEXF files are directed and some are not; say which with directed=.")
    directed = directions == {True} if options.directed is None else options.directed
    # Aggregates say that parallel edges are to be merged.
    has_keys = options.edges is None and options.others is None and any(store.schema.has_keys for store in stores)
    record.note("format", "GEXF")
    with engine_context(None) as context:
        parts = {}
        for relation in RELATIONS:
            keys = [key for key in stores[0].schema.keys(relation) if key != KEY] + [KEY] * (
                has_keys and relation == EDGES
            )
            raws = [
                _rows(context, store, path, relation, keys, directed) for store, path in zip(stores, paths, strict=True)
            ]
            part = Part(relation, concatenated(raws), {key: at for at, key in enumerate(keys)})
            parts[relation] = with_bounds(first_rows([len(raw.rows) for raw in raws]), bounds, part)
        reading = Reading(times, describes_times=False, id_type=options.ids)
        loading = Loading(reading, directed, merging=options.merging, has_ordered_ends=False)
        return assemble(context, parts[EDGES], parts[VERTICES], loading, record)


def _rows(
    context: EngineContext, store: RowsStore, path: str, relation: Relation, keys: Sequence[str], directed: bool
) -> Raw:
    """Without their period, which is the same for all. In a directed graph, an undirected edge runs both ways."""
    table = context.engine.collect(store.read(context.engine, relation, store.whole()))
    if any(len(table[bound].unique()) > 1 for bound in (T0, T1)):
        raise DataError(f"{path} changes over time, so it is no snapshot; read it with read_gexf.")
    rows = for_users(store.schema, relation, table)
    if KEY in keys and not store.schema.has_keys:
        rows = rows.append_column(KEY, [np.zeros(len(rows), np.int64)])
    rows = rows.select([*keys, *store.schema.properties(relation)])
    if relation == EDGES and directed and not store.schema.directed:
        back = rows.set_column(0, "src", rows["dst"]).set_column(1, "dst", rows["src"])
        rows = pa.concat_tables([rows, back.filter(pc.field("src") != pc.field("dst"))])
    return typed(rows, path, "GEXF")
