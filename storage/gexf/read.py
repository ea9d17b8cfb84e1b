"""Graphs given as a GEXF file. Its elements become two relations, which are assembled as any loader's are."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types
from evograph.algebra.schema import EDGES, KEY, PERIOD, RELATIONS, VERTICES, Relation
from evograph.algebra.time import Ints, Resolution
from evograph.engines.arrays import Flags, encode_dense, numbers, table_of, take, to_arrow, whole
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.names import T0, T1
from evograph.storage.assembly.assemble import Loading, assemble
from evograph.storage.columns.integers import parse_integers
from evograph.storage.columns.rows import Part
from evograph.storage.columns.settling import Reading
from evograph.storage.columns.times import TimeReader
from evograph.storage.gexf import histories, overlaps, parallel
from evograph.storage.gexf.bounds import timed
from evograph.storage.gexf.document import Document, Listing, shown
from evograph.storage.gexf.histories import OWNER
from evograph.storage.gexf.parse import parse
from evograph.storage.gexf.properties import Property, properties
from evograph.storage.gexf.text_in import local_path
from evograph.storage.readers.arrow_tables import typed
from evograph.storage.readers.raw import Traits
from evograph.storage.record import Record
from evograph.storage.stores import RowsStore, engine_context

_EDGE_TYPES = ("directed", "undirected", "mutual")


@dataclass(frozen=True)
class _Ids:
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


@dataclass(frozen=True)
class Opened:
    """A file's vertices and edges, before their times and values are read."""

    document: Document
    ids: _Ids
    directed: bool
    pairs: parallel.Pairs

    @staticmethod
    def of(path: str | os.PathLike[str], record: Record) -> "Opened":
        document = parse(local_path(path), record)
        directed, is_two_way = _directions(document, record)
        document, ids = _with_all_ends(document, record)
        return Opened(document, ids, directed, parallel.Pairs.of(ids.ends, directed, is_two_way))

    @property
    def needs_keys(self) -> bool:
        return bool(self.document.hints and self.document.hints.has_keys) or not self.pairs.are_distinct()

    @property
    def open_by(self) -> tuple[str | None, str | None]:
        """What leaves some element's start and end open, if anything does."""

        def lacks(listing: Listing, bound: str) -> bool:
            spells = histories.stated_spells(listing.spells)
            return bool(spells[bound].null_count) or len(spells[OWNER].unique()) < len(listing.elements)

        listings = self.document.listings.values()
        start, end = (f"a missing {b}" if any(lacks(each, b) for each in listings) else None for b in ("start", "end"))
        return start, end

    def tables(
        self, resolution: Resolution, has_keys: bool, record: Record
    ) -> tuple[TimeReader, dict[Relation, pa.Table]]:
        """The two relations, with their ids still as text, and the reader of their periods."""
        document, ids = parallel.with_keys(self.document, self.pairs, has_keys, record), self.ids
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
                vertices = table_of({"id": ids.nodes[numbers(nodes[OWNER])], T0: nodes[T0], T1: nodes[T1]})
                alive = histories.within_open_bounds(alive, ids.ends, vertices)
            own = properties(document, relation, values, ids.type, record)
            table, codes = histories.with_values(document, alive, own, timeline, record)
            rows[relation] = _Rows(table, own, codes)
        times = TimeReader(timeline.times.resolution, ticks_in=timeline.times.graph_zone)
        vertices = _table(document, VERTICES, _without_repeats(document, rows[VERTICES], ids, record), times)
        edges = _table(document, EDGES, rows[EDGES], times)
        is_mirrored = np.bincount(self.pairs.owner) > 1
        if len(mirrored := np.flatnonzero(is_mirrored[numbers(rows[EDGES].table[OWNER])])):
            back = take(edges, mirrored)
            edges = pa.concat_tables([edges, table_of({**back, "src": back["dst"], "dst": back["src"]})])
        return times, {VERTICES: vertices, EDGES: edges}


def load_gexf(path: str | os.PathLike[str], resolution: Resolution) -> RowsStore:
    record = Record()
    opened = Opened.of(path, record)
    document, direction = opened.document, "directed" if opened.directed else "undirected"
    record.note("format", f"GEXF {document.version or 'of no version'}, {direction}")
    times, tables = opened.tables(resolution, opened.needs_keys, record)
    return assembled(tables, document.label, times, opened.directed, _has_text_ids(document), opened.open_by, record)


def assembled(
    tables: Mapping[Relation, pa.Table],
    label: str,
    times: TimeReader,
    directed: bool,
    has_text_ids: bool,
    open_by: tuple[str | None, str | None],
    record: Record,
) -> RowsStore:
    """The tables begin with their keys and their period."""
    parts = {}
    for relation, table in tables.items():
        keys = table.column_names[: table.column_names.index(PERIOD[0])]
        traits = {at: Traits(is_spelled=not has_text_ids) for at, key in enumerate(keys) if key != KEY}
        raw = replace(typed(table, label, "GEXF", traits), names=table.column_names)
        parts[relation] = Part(relation, raw, {role: at for at, role in enumerate([*keys, "start", "end"])})
    loading = Loading(Reading(times, describes_times=False), directed, has_ordered_ends=False, open_by=open_by)
    with engine_context(None) as context:
        return assemble(context, parts[EDGES], parts[VERTICES], loading, record)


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


def _ids(document: Document) -> _Ids:
    columns = [document.listings[relation].elements[key] for relation in RELATIONS for key in document.keys(relation)]
    integers = [parse_integers(column, as_floats_too=True) for column in columns]
    are_text = _has_text_ids(document) or not all(is_integer.all() for _, is_integer in integers)
    nodes, src, dst = encode_dense(*(columns if are_text else [to_arrow(values) for values, _ in integers])).arrays
    return _Ids(nodes, (src, dst), types.TEXT if are_text else types.INT)


def _has_text_ids(document: Document) -> bool:
    return document.hints is not None and document.hints.has_text_ids


def _with_all_ends(document: Document, record: Record) -> tuple[Document, _Ids]:
    """An end that is not listed becomes a node with nothing but its id."""
    ids, nodes, edges = _ids(document), document.listings[VERTICES], document.listings[EDGES].elements
    ends = np.column_stack(ids.ends).ravel()
    places = np.flatnonzero(~np.isin(ends, ids.nodes))
    if not len(places):
        return document, ids
    places = places[np.sort(np.unique(ends[places], return_index=True)[1])]
    first = take(edges, places // 2)
    unlisted = pc.if_else(to_arrow(places % 2 == 0), whole(first["src"]), whole(first["dst"]))
    fault = f"{len(unlisted):,} end(s) of edges, such as {shown(unlisted[0])}, are not among the nodes, and were added."
    record.doubt("ids", f"{document.place(first['position'][0])}: {fault}")
    added = pa.table({"position": first["position"], "id": unlisted})
    nodes = replace(nodes, elements=pa.concat_tables([nodes.elements, added], promote_options="default"))
    listings = {**document.listings, VERTICES: nodes}
    return replace(document, listings=listings), replace(ids, nodes=np.append(ids.nodes, ends[places]))


def _without_repeats(document: Document, rows: _Rows, ids: _Ids, record: Record) -> _Rows:
    """A node may be listed several times, as it may for Gephi and NetworkX."""
    if not rows.properties or not (np.bincount(ids.nodes) > 1).any():
        return rows
    owner, states = numbers(rows.table[OWNER]), np.unique(np.column_stack(rows.codes), axis=0, return_inverse=True)[1]
    start, end = periods(rows.table)
    found = overlaps.latest(ids.nodes[owner], start, end, end, states.ravel())
    if len(losers := np.unique(owner[found.losers])):
        node = document.listings[VERTICES].elements[losers[0] :][:1].to_pylist()[0]
        record.doubt(
            "left out",
            f"{document.place(node['position'])}: {len(losers):,} node(s), such as {shown(node['id'])}, are listed "
            "again with other values. Where both hold, the later were taken.",
        )
    return replace(rows.taken(found.rows), table=table_of({OWNER: owner[found.rows], T0: found.start, T1: found.end}))


def _table(document: Document, relation: Relation, rows: _Rows, times: TimeReader) -> pa.Table:
    columns = take(document.listings[relation].elements.select(document.keys(relation)), numbers(rows.table[OWNER]))
    for name, ticks in zip(PERIOD, periods(rows.table), strict=True):
        columns[name] = time.to_times(ticks, times.resolution)
    for each, codes in zip(rows.properties, rows.codes, strict=True):
        columns |= take(table_of({each.name: each.distinct}), codes)
    return table_of(columns)
