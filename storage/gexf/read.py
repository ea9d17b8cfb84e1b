"""Graphs given as a GEXF file. Its elements become two relations, which are assembled as any loader's are."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types
from evograph.algebra.amounts import check_resolution
from evograph.algebra.schema import EDGES, ENDS, ID, PERIOD, RELATIONS, VERTICES, Relation
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import Flags, encode_dense, numbers, table_of, take, to_arrow, whole
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.names import T0, T1
from evograph.storage.assembly.assemble import Loading, assemble
from evograph.storage.assembly.edges import Merging
from evograph.storage.formats.arrow_tables import typed
from evograph.storage.formats.raw import Traits
from evograph.storage.gexf import histories, overlaps
from evograph.storage.gexf.bounds import timed
from evograph.storage.gexf.document import Document, shown
from evograph.storage.gexf.histories import OWNER
from evograph.storage.gexf.parse import parse
from evograph.storage.gexf.properties import Property, properties
from evograph.storage.gexf.text_in import local_path
from evograph.storage.interpret.integers import parse_integers
from evograph.storage.interpret.readers import Reading
from evograph.storage.interpret.rows import Part
from evograph.storage.interpret.times import TimeReader
from evograph.storage.record import Record
from evograph.storage.stores import RowsStore, engine_context

_EDGE_TYPES = ("directed", "undirected", "mutual")
_PARALLEL = Merging(advice="They are parallel edges.")


@dataclass(frozen=True)
class _Keys:
    """The ids as numbers that are equal where the vertices will be: each node's, and the ends of each edge."""

    nodes: Ints
    ends: tuple[Ints, Ints]
    type: pa.DataType


@dataclass(frozen=True)
class _Rows:
    """A relation's rows: the element that each came from, its ticks, and each property's codes."""

    table: pa.Table
    properties: Sequence[Property]
    codes: Sequence[Ints]

    def taken(self, rows: Ints) -> "_Rows":
        return _Rows(table_of(take(self.table, rows)), self.properties, [codes[rows] for codes in self.codes])


def load_gexf(path: str | os.PathLike[str], resolution: Resolution) -> RowsStore:
    resolution, record = check_resolution(resolution), Record()
    document = parse(local_path(path), record)
    directed, is_two_way = _directions(document, record)
    record.note("format", f"GEXF {document.version or 'of no version'}, {'directed' if directed else 'undirected'}")
    document, keys = _with_all_ends(document, record)
    listings = [document.listings[relation] for relation in RELATIONS]
    spells = [histories.stated_spells(listing.spells) for listing in listings]
    timeline, found = timed(document, [*spells, *(listing.values for listing in listings)], resolution, record)
    rows: dict[Relation, _Rows] = {}
    for relation, listing, stated, lasting, values in zip(
        RELATIONS, listings, spells, found[:2], found[2:], strict=True
    ):
        is_timeless = np.bincount(numbers(stated[OWNER]), minlength=listing.elements.num_rows) == 0
        alive = histories.lives(lasting, np.flatnonzero(is_timeless), timeline)
        if relation == EDGES:
            nodes = rows[VERTICES].table
            vertices = table_of({"id": keys.nodes[numbers(nodes[OWNER])], T0: nodes[T0], T1: nodes[T1]})
            alive = histories.within_open_bounds(alive, keys.ends, vertices)
        own = properties(document, relation, values, keys.type, record)
        table, codes = histories.with_values(document, alive, own, timeline, record)
        rows[relation] = _Rows(table, own, codes)
    resolution, is_mirrored = timeline.times.resolution, is_two_way & (keys.ends[0] != keys.ends[1])
    edges = _part(document, EDGES, rows[EDGES], resolution, is_mirrored)
    listed = _part(document, VERTICES, _without_repeats(document, rows[VERTICES], keys, record), resolution)
    merging = _PARALLEL if _has_parallels(keys, directed, is_mirrored) else None
    with engine_context(None) as context:
        reading = Reading(TimeReader(resolution), describes_times=False)
        return assemble(context, edges, listed, Loading(reading, directed, merging=merging), record)


def _directions(document: Document, record: Record) -> tuple[bool, Flags]:
    """Whether the graph is directed, and which of its edges then run both ways."""
    edges, default = document.listings[EDGES].elements, document.graph.get("defaultedgetype") or "undirected"
    known = f"is not {', '.join(_EDGE_TYPES[:-1])} or {_EDGE_TYPES[-1]}"
    # Gephi's "mixed" says that each edge has a type of its own.
    if (default := default.lower()) not in (*_EDGE_TYPES, "mixed"):
        raise document.fault_in_graph(f"the defaultedgetype {shown(default)} {known}")
    stated = pc.utf8_lower(edges["type"].fill_null(""))
    kinds = numbers(pc.index_in(stated, pa.array([*_EDGE_TYPES, ""])), null=-1)
    if len(odd := np.flatnonzero(kinds < 0)):
        raise document.fault(edges["position"][odd[0]], f"the edge type {shown(edges['type'][odd[0]])} {known}")
    kinds = np.where(kinds == len(_EDGE_TYPES), _EDGE_TYPES.index(default.replace("mixed", "directed")), kinds)
    one_way, undirected, mutual = np.bincount(kinds, minlength=len(_EDGE_TYPES))
    directed = bool(one_way or (default == "directed" and (mutual or not undirected)))
    if directed and undirected:
        fault = f"the graph is directed, so each of its {undirected:,} undirected edge(s) became one in each direction."
        record.doubt("format", f"{document.label}: {fault}")
    return directed, (kinds > 0) & directed


def _keys(document: Document) -> _Keys:
    columns = [
        document.listings[relation].elements[key]
        for relation in RELATIONS
        for key in (ENDS if relation == EDGES else ID)
    ]
    integers = [parse_integers(column, as_floats_too=True) for column in columns]
    are_text = _has_text_ids(document) or not all(is_integer.all() for _, is_integer in integers)
    nodes, src, dst = encode_dense(*(columns if are_text else [to_arrow(values) for values, _ in integers])).arrays
    return _Keys(nodes, (src, dst), types.TEXT if are_text else types.INT)


def _has_text_ids(document: Document) -> bool:
    return document.hints is not None and document.hints.has_text_ids


def _with_all_ends(document: Document, record: Record) -> tuple[Document, _Keys]:
    """An end that is not listed becomes a node with nothing but its id."""
    keys, nodes, edges = _keys(document), document.listings[VERTICES], document.listings[EDGES].elements
    ends = np.column_stack(keys.ends).ravel()
    places = np.flatnonzero(~np.isin(ends, keys.nodes))
    if not len(places):
        return document, keys
    places = places[np.sort(np.unique(ends[places], return_index=True)[1])]
    first = take(edges, places // 2)
    ids = pc.if_else(to_arrow(places % 2 == 0), whole(first["src"]), whole(first["dst"]))
    fault = f"{len(ids):,} end(s) of edges, such as {shown(ids[0])}, are not among the nodes, and were added."
    record.doubt("ids", f"{document.place(first['position'][0])}: {fault}")
    added = pa.table({"position": first["position"], "id": ids})
    nodes = replace(nodes, elements=pa.concat_tables([nodes.elements, added], promote_options="default"))
    listings = {**document.listings, VERTICES: nodes}
    return replace(document, listings=listings), replace(keys, nodes=np.append(keys.nodes, ends[places]))


def _without_repeats(document: Document, rows: _Rows, keys: _Keys, record: Record) -> _Rows:
    """A node may be listed several times, as it may for Gephi and NetworkX."""
    if not rows.properties or not (np.bincount(keys.nodes) > 1).any():
        return rows
    owner, states = numbers(rows.table[OWNER]), np.unique(np.column_stack(rows.codes), axis=0, return_inverse=True)[1]
    found = overlaps.latest(keys.nodes[owner], *periods(rows.table), states.ravel())
    if len(losers := np.unique(owner[found.losers])):
        node = document.listings[VERTICES].elements[losers[0] :][:1].to_pylist()[0]
        record.doubt(
            "left out",
            f"{document.place(node['position'])}: {len(losers):,} node(s), such as {shown(node['id'])}, are listed "
            "again with other values. Where both hold, the later were taken.",
        )
    return replace(rows.taken(found.rows), table=table_of({OWNER: owner[found.rows], T0: found.start, T1: found.end}))


def _has_parallels(keys: _Keys, directed: bool, is_mirrored: Flags) -> bool:
    src, dst = keys.ends if directed else (np.minimum(*keys.ends), np.maximum(*keys.ends))
    size = int(keys.nodes.max(initial=0)) + 1
    pairs = np.sort(np.append(src * size + dst, (dst * size + src)[is_mirrored]))
    return bool((pairs[1:] == pairs[:-1]).any())


def _part(
    document: Document, relation: Relation, rows: _Rows, resolution: Resolution, is_mirrored: Flags | None = None
) -> Part:
    keys, owner = (ENDS if relation == EDGES else ID), numbers(rows.table[OWNER])
    columns = take(document.listings[relation].elements.select(keys), owner)
    columns |= {name: time.to_times(ticks, resolution) for name, ticks in zip(PERIOD, periods(rows.table), strict=True)}
    for each, codes in zip(rows.properties, rows.codes, strict=True):
        columns |= take(table_of({each.name: each.distinct}), codes)
    table = table_of(columns)
    if is_mirrored is not None and is_mirrored.any():
        back = take(table, np.flatnonzero(is_mirrored[owner]))
        table = pa.concat_tables([table, table_of({**back, "src": back["dst"], "dst": back["src"]})])
    traits = dict.fromkeys(range(len(keys)), Traits(is_spelled=not _has_text_ids(document)))
    raw = replace(typed(table, document.label, "GEXF", traits), names=table.column_names)
    return Part(relation, raw, {role: at for at, role in enumerate([*keys, "start", "end"])})
