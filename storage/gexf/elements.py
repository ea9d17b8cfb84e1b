"""A relation as GEXF's elements: one for each key, with its periods as spells and its properties as attributes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import time, types
from evograph.algebra.schema import EDGES, KEY, PERIOD, VERTICES, Relation, Schema
from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, Flags, encode, numbers, table_of, take, to_arrow, whole
from evograph.physical_ops.kernels.equality import same_values
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.storage.gexf.hints import LABEL, NETWORKX_KEY, WEIGHT, Hint
from evograph.storage.gexf.spelling import LONG_TEXT, attribute_type, in_xml, joined, joined_runs

_BATCH_ROWS = 1 << 15
_TAGS = {VERTICES: "node", EDGES: "edge"}
# Gephi takes this id in any case for the edges' weight. In lower case, NetworkX would keep only its last value.
_CHANGING_WEIGHT = "Weight"
# NetworkX overwrites attributes with these titles, or fails on them.
_TAKEN_TITLES = {
    VERTICES: {"label", "spells", "self", "node_for_adding"},
    EDGES: {"id", "spells", "self", KEY, NETWORKX_KEY, "u_for_edge", "v_for_edge"},
}


@dataclass(frozen=True)
class _Property(Hint):
    title: str
    is_dynamic: bool


def _ordinals(bounds: Column) -> Ints:
    """Bounds of any type as integers in the same order: ticks, days or microseconds."""
    array = whole(bounds)
    return numbers(array.view(pa.int32()).cast(types.INT) if array.type == types.DATE else array.view(types.INT))


class Elements:
    """One sort, and then linear in the rows. The text is made a batch of whole keys at a time."""

    def __init__(self, schema: Schema, relation: Relation, table: pa.Table) -> None:
        self._relation, self._tag, self._keys = relation, _TAGS[relation], schema.keys(relation)
        keys = [encode(table[key]).arrays[0] for key in self._keys]
        order = order_by([*keys, _ordinals(table[PERIOD[0]])])
        keys = permute(keys, order)
        self._table, self._is_first = table_of(take(table, order)), starts(keys)
        self.properties = [self._placed(at, name) for at, name in enumerate(schema.properties(relation))]
        self._written, self._kinds = self.properties, None
        if KEY in self._keys:
            self._written = [_Property(KEY, schema.key_type, NETWORKX_KEY, NETWORKX_KEY, False), *self.properties]
            self._kinds = _ranks(starts(keys[:2])[self._is_first])

    def _batches(self) -> Iterator[tuple[pa.Table, Flags]]:
        heads = np.append(np.flatnonzero(self._is_first), len(self._is_first))
        cuts = np.unique([*heads[np.searchsorted(heads, np.arange(0, heads[-1], _BATCH_ROWS))], heads[-1]])
        return ((self._table[low:high], self._is_first[low:high]) for low, high in itertools.pairwise(cuts.tolist()))

    def _placed(self, position: int, name: str) -> _Property:
        """A property that never changes within a key is static, so that Gephi can partition by it."""
        column, place, title = self._table[name], str(position), name
        is_dynamic = any((_changes(whole(rows[name])) & ~is_first).any() for rows, is_first in self._batches())
        if name == "label" and column.type == types.TEXT and not is_dynamic:
            place = LABEL
        elif name == "weight" and self._relation == EDGES and types.kind(column.type) in types.NUMERIC:
            weights = column.cast(types.FLOAT, safe=False)
            # Gephi drops an edge whose tag has the weight 0.
            is_usable = pc.all(pc.and_(pc.is_finite(weights), pc.not_equal(weights, 0))).as_py()
            place = _CHANGING_WEIGHT if is_dynamic else WEIGHT if is_usable else place
        while title in _TAKEN_TITLES[self._relation] or (title != name and title in self._table.column_names):
            title += "_"
        return _Property(name, column.type, place, title, is_dynamic)

    def declarations(self) -> str:
        lines = []
        for mode, is_dynamic in (("static", False), ("dynamic", True)):
            own = [p for p in self._written if p.is_dynamic == is_dynamic and p.place not in (LABEL, WEIGHT)]
            lines += [f'<attributes class="{self._tag}" mode="{mode}">\n'] * bool(own)
            for each in own:
                type_ = "double" if each.place == _CHANGING_WEIGHT else attribute_type(each.type)
                [title] = in_xml(pa.array([each.title])).to_pylist()
                lines.append(f' <attribute id="{each.place}" title="{title}" type="{type_}"/>\n')
            lines += ["</attributes>\n"] * bool(own)
        return "".join(lines)

    def chunks(self) -> Iterator[bytes | pa.Buffer]:
        yield f'<{self._tag}s count="{np.count_nonzero(self._is_first)}">\n'.encode()
        written = 0
        for rows, is_first in self._batches():
            elements = self._elements(rows, is_first, written)
            written += len(elements)
            yield joined_runs(elements, np.array([0, len(elements)], np.int64))[0].as_buffer()
        yield f"</{self._tag}s>\n".encode()

    def _elements(self, rows: pa.Table, is_first: Flags, written: int) -> pa.Array:
        history, heads = _History(rows, is_first), rows.filter(to_arrow(is_first))
        keys = [in_xml(whole(heads[key])) for key in self._keys[:2]]
        if self._relation == EDGES:
            serials = to_arrow(np.arange(written, written + heads.num_rows)).cast(LONG_TEXT)
            tag = [' <edge id="', serials, '" source="', keys[0], '" target="', keys[1], '"']
            if self._kinds is not None:
                tag += [' kind="', in_xml(to_arrow(self._kinds[written : written + heads.num_rows])), '"']
        else:
            is_labelled = any(each.place == LABEL for each in self.properties)
            tag = [' <node id="', keys[0], '"', *([] if is_labelled else [' label="', keys[0], '"'])]
        values = []
        for each in self._written:
            opening = f'   <attvalue for="{each.place}" value="'
            if each.is_dynamic:
                values.append(history.values(opening, whole(rows[each.name])))
            elif each.place in (LABEL, WEIGHT):
                tag.append(joined(f' {each.name}="', in_xml(whole(heads[each.name])), '"').fill_null(""))
            else:
                values.append(joined(opening, in_xml(whole(heads[each.name])), '"/>\n').fill_null(""))
        values = ["  <attvalues>\n", *values, "  </attvalues>\n"] if values else []
        return joined(*tag, ">\n", *values, "  <spells>\n", history.spells(), f"  </spells>\n </{self._tag}>\n")


class _History:
    """The periods of rows that are in order of key and time. Its methods give one text for each key."""

    def __init__(self, rows: pa.Table, is_first: Flags) -> None:
        self._start, self._end = spelled_bounds(*(whole(rows[name]) for name in PERIOD))
        self._heads = np.append(np.flatnonzero(is_first), len(is_first))
        self._is_apart = is_first | (_ordinals(rows[PERIOD[0]]) != np.roll(_ordinals(rows[PERIOD[1]]), 1))

    def spells(self) -> pa.Array:
        return self._lines(np.flatnonzero(self._is_apart), "   <spell")

    def values(self, opening: str, column: pa.Array) -> pa.Array:
        firsts = np.flatnonzero(self._is_apart | _changes(column))
        return self._lines(firsts, joined(opening, in_xml(column.take(to_arrow(firsts))), '"'))

    def _lines(self, firsts: Ints, opening: pa.Array | str) -> pa.Array:
        lasts = np.append(firsts[1:], len(self._start)) - 1
        start, end = self._start.take(to_arrow(firsts)), self._end.take(to_arrow(lasts))
        lines = joined(opening, ' start="', start, '" end="', end, '"/>\n').fill_null("")
        return joined_runs(lines, np.searchsorted(firsts, self._heads).astype(np.int64))


def spelled_bounds(valid_from: pa.Array, valid_to: pa.Array) -> tuple[pa.Array, pa.Array]:
    """GEXF's inclusive `start` and `end`. The end is the period's last tick, day or millisecond."""
    if types.kind(valid_to.type) == "timestamp":
        unit = "ms" if (_ordinals(valid_from) % time.MICROS["second"]).any() else "s"
        last = to_arrow(_ordinals(valid_to) // time.MICROS["millisecond"] - 1).view(pa.timestamp("ms", "UTC"))
        return in_xml(valid_from.cast(pa.timestamp(unit, "UTC"))), in_xml(last)
    last = to_arrow(_ordinals(valid_to) - 1)
    return in_xml(valid_from), in_xml(last.cast(pa.int32()).view(types.DATE) if valid_to.type == types.DATE else last)


def _ranks(begins_pair: Flags) -> Ints:
    """Each edge's number within its pair, which is its `kind`.

    Gephi merges the edges of one pair and kind. It holds 65,534 kinds at most, so the keys themselves would not do.
    """
    rows = np.arange(len(begins_pair))
    return rows - np.maximum.accumulate(np.where(begins_pair, rows, 0))


def _changes(column: pa.Array) -> Flags:
    """Which rows differ from the row before them."""
    column = column.cast(types.working(column.type, field_names=True))
    return np.append(True, ~same_values(column[1:], column[:-1]))
