"""From XML to a `Document`, in one pass. Nothing is fetched, and no entity is expanded."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import pyarrow as pa

from evograph.algebra.errors import DataError
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation
from evograph.storage.gexf import document, hints, packed
from evograph.storage.gexf.document import COLUMN_BITS, Attribute, Document, Listing, shown
from evograph.storage.gexf.text_in import blocks
from evograph.storage.record import Record

Settings = dict[str, str]
_WRAPPERS = ("gexf", "nodes", "edges", "attvalues", "spells", "slices", "parents")
_DRAWING = ("color", "position", "size", "shape", "thickness")
_NO_DATA = ("meta", "options")
_TIMES = frozenset(("start", "startopen", "end", "endopen", "timestamp", "timestamps", "intervals"))
_ENCODING_ADVICE = "Save it as UTF-8 or UTF-16, or declare an encoding of single bytes, as in encoding='windows-1252'"
_PACKING_ADVICE = "A compressed file's name must end in .gz, .bz2 or .zst; unpack any other"


def parse(path: Path, record: Record) -> Document:
    return _Parser(str(path)).parse(blocks(path), record)


class _Rows:
    """Python's tuples, which are moved into Arrow after each piece of the file."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema, self._batches, self._waiting = schema, list[pa.RecordBatch](), list[tuple[Any, ...]]()
        self.add = self._waiting.append

    def flush(self) -> None:
        if self._waiting:
            self._batches.append(pa.RecordBatch.from_struct_array(pa.array(self._waiting, pa.struct(self._schema))))
            self._waiting.clear()

    def table(self) -> pa.Table:
        self.flush()
        return pa.Table.from_batches(self._batches, self._schema)


class _Listing:
    def __init__(self, relation: Relation) -> None:
        self.rows = [_Rows(schema) for schema in (document.ELEMENTS[relation], document.SPELLS, document.VALUES)]
        self.add_element, self.add_spell, self.add_value = (rows.add for rows in self.rows)
        self.numbers, self.attributes = itertools.count(), dict[str, Attribute]()

    def finished(self) -> Listing:
        elements, spells, values = (rows.table() for rows in self.rows)
        return Listing(elements, spells, values, self.attributes)


class _Parser:
    """Tags are known by their local names, since real files have many namespaces, and prefixes that none declares."""

    def __init__(self, label: str) -> None:
        self._label, self._expat = label, expat.ParserCreate()
        self._listings = {relation: _Listing(relation) for relation in RELATIONS}
        self._version: str | None = None
        self._graph: Settings | None = None
        self._hints: hints.Hints | None = None
        self._bounds, self._parents = _Rows(document.SPELLS), defaultdict[int, list[str]](list)
        # The nodes and edges that are open: each one's listing, its number and a node's id.
        self._open: list[tuple[_Listing, int, str | None]] = []
        self._declaring: _Listing | None = None
        self._declared: Attribute | None = None
        self._skipped: dict[str, int] = {}
        self._depth = 0
        self._openers: dict[str, Callable[[Settings], None]] = {
            **dict.fromkeys(_WRAPPERS, lambda _: None),
            **dict.fromkeys(("spell", "slice"), self._spell),
            "graph": self._begin_graph,
            "attributes": self._attributes,
            "attribute": self._attribute,
            "default": self._default,
            "node": self._node,
            "edge": self._edge,
            "attvalue": self._attvalue,
            "parent": self._parent,
        }
        self._closers: dict[str, Callable[[], object]] = {
            **dict.fromkeys(("node", "edge"), self._open.pop),
            "default": self._end_default,
        }
        self._expat.specified_attributes = True
        self._expat.EntityDeclHandler = self._refuse_entity
        self._expat.NotStandaloneHandler = self._refuse_outside
        self._expat.ProcessingInstructionHandler = self._instruction
        self._expat.StartElementHandler = self._root

    def parse(self, pieces: Iterator[bytes], record: Record) -> Document:
        try:
            for piece in pieces:
                self._expat.Parse(piece)
                for listing in self._listings.values():
                    for rows in listing.rows:
                        rows.flush()
            self._expat.Parse(b"", True)
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise self._unreadable(error) from None
        if self._graph is None:
            raise DataError(f"{self._label} has no <graph>.")
        self._report_skipped(record)
        listings = {relation: listing.finished() for relation, listing in self._listings.items()}
        bounds = self._bounds.table()
        return Document(self._label, self._version, self._graph, bounds, listings, self._parents, self._hints)

    def _unreadable(self, error: Exception) -> DataError:
        """The parser's error, with its likely cure. Those that are not expat's come from the declared encoding."""
        if not isinstance(error, expat.ExpatError):
            return self._fault(f"its encoding cannot be read: {error}. {_ENCODING_ADVICE}")
        cause = str(expat.ErrorString(error.code))
        if cause in (expat.errors.XML_ERROR_INVALID_TOKEN, expat.errors.XML_ERROR_INCORRECT_ENCODING):
            cause += f". Its encoding may be the cause. {_ENCODING_ADVICE}"
        return self._fault(f"this is not well-formed XML: {cause}" + f". {_PACKING_ADVICE}" * (error.lineno == 1))

    def _position(self) -> int:
        return self._expat.CurrentLineNumber << COLUMN_BITS | self._expat.CurrentColumnNumber

    def _fault(self, text: str) -> DataError:
        return DataError(f"{document.place(self._label, self._position())}: {text}.")

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise self._fault(f"the entity {shown(name)} is declared. Entities are never expanded; write out its text")

    def _refuse_outside(self) -> int:
        """Expat would drop, in silence, any entity that such a document uses."""
        raise self._fault("the DOCTYPE refers to another file, which is never fetched; remove it")

    def _instruction(self, target: str, text: str) -> None:
        if target == hints.TARGET:
            try:
                self._hints = hints.Hints.from_text(text)
            except ValueError as error:
                raise self._fault(f"<?{target}?> {error}") from None

    def _report_skipped(self, record: Record) -> None:
        if drawing := [name for name in _DRAWING if name in self._skipped]:
            record.note("left out", f"the drawing's {', '.join(drawing)}")
        for name, position in self._skipped.items():
            if name not in (*_DRAWING, *_NO_DATA):
                where = document.place(self._label, position)
                record.doubt("left out", f"{where}: <{name}> is unknown, and was left out.")

    def _root(self, tag: str, settings: Settings) -> None:
        if _local(tag) != "gexf":
            raise self._fault(f"this is not GEXF: it begins with <{tag}>, not <gexf>")
        self._version = settings.get("version")
        self._resume()

    def _resume(self) -> None:
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end

    def _start(self, tag: str, settings: Settings) -> None:
        if (opener := self._openers.get(tag) or self._openers.get(_local(tag))) is None:
            self._skip(_local(tag))
        else:
            opener(settings)

    def _end(self, tag: str) -> None:
        if closer := self._closers.get(tag if tag in self._openers else _local(tag)):
            closer()

    def _skip(self, name: str) -> None:
        """With all that it holds: a colour may have spells of its own."""
        self._skipped.setdefault(name, self._position())
        self._depth = 1
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._deeper, self._shallower

    def _deeper(self, *_: object) -> None:
        self._depth += 1

    def _shallower(self, _: str) -> None:
        self._depth -= 1
        if not self._depth:
            self._resume()

    def _required(self, settings: Settings, tag: str, name: str, older: str = "") -> str:
        if (value := settings.get(name, settings.get(older))) is None:
            given = "".join(f' {key}="{text[:40]}"' for key, text in settings.items())
            raise self._fault(f"<{tag}{given}> has no {name}")
        return value

    def _begin_graph(self, settings: Settings) -> None:
        if self._graph is not None:
            raise self._fault("a second <graph> begins, and a file holds one")
        self._graph = {name.lower(): value.strip() for name, value in settings.items()}
        self._bounds.add((self._position(), *_bounds(self._graph), 0, True))

    def _attributes(self, settings: Settings) -> None:
        if (kind := settings.get("class", "node").lower()) in ("node", "edge"):
            self._declaring = self._listings[VERTICES if kind == "node" else EDGES]
        else:
            self._skip(f"attributes class={kind!r}")

    def _attribute(self, settings: Settings) -> None:
        if self._declaring is None:
            raise self._fault("<attribute> stands outside <attributes>")
        key = self._required(settings, "attribute", "id", "title")
        own = Attribute(settings.get("title") or key, settings.get("type", "string"), self._position())
        self._declared = known = self._declaring.attributes.setdefault(key, own)
        if (known.title, known.type) != (own.title, own.type):
            raise self._fault(f"the attribute id {shown(key)} is declared twice, as {known.title!r} and {own.title!r}")

    def _default(self, _: Settings) -> None:
        if (declared := self._declared) is None:
            raise self._fault("<default> stands outside <attribute>")
        declared.default = None
        self._expat.CharacterDataHandler = lambda text: setattr(declared, "default", (declared.default or "") + text)

    def _end_default(self) -> None:
        self._expat.CharacterDataHandler = None

    def _node(self, settings: Settings) -> None:
        id_, parent = self._required(settings, "node", "id"), self._open[-1][2] if self._open else None
        self._element(VERTICES, settings, id_, (id_, settings.get("label"), settings.get("pid") or parent))

    def _edge(self, settings: Settings) -> None:
        get = settings.get
        source = get("source") or self._required(settings, "edge", "source")
        target = get("target") or self._required(settings, "edge", "target")
        texts = source, target, get("id"), get("label"), get("weight"), get("kind"), get("type")
        self._element(EDGES, settings, None, texts)

    def _element(self, relation: Relation, settings: Settings, id_: str | None, texts: tuple[str | None, ...]) -> None:
        listing, position = self._listings[relation], self._position()
        self._open.append((listing, number := next(listing.numbers), id_))
        listing.add_element((position, *texts))
        if not _TIMES.isdisjoint(settings):
            for bounds in self._lives(settings):
                listing.add_spell((position, *bounds, number, True))

    def _lives(self, settings: Settings) -> list[packed.Bounds]:
        for name, unpack in (("intervals", packed.intervals), ("timestamps", packed.timestamps)):
            if text := settings.get(name):
                try:
                    return unpack(text)
                except ValueError:
                    raise self._fault(f"{shown(text)} is not a list of {name}") from None
        return [_bounds(settings)]

    def _owner(self, tag: str) -> tuple[_Listing, int, str | None]:
        if not self._open:
            raise self._fault(f"<{tag}> stands outside a node or an edge")
        return self._open[-1]

    def _spell(self, settings: Settings) -> None:
        listing, number, _ = self._owner("spell")
        listing.add_spell((self._position(), *_bounds(settings), number, False))

    def _attvalue(self, settings: Settings) -> None:
        listing, number, _ = self._owner("attvalue")
        key = settings.get("for") or self._required(settings, "attvalue", "for", "id")
        value = settings.get("value") or self._required(settings, "attvalue", "value")
        listing.add_value((self._position(), *_bounds(settings), number, key, value))

    def _parent(self, settings: Settings) -> None:
        _, number, id_ = self._owner("parent")
        if id_ is None:
            raise self._fault("<parent> stands in an edge")
        self._parents[number].append(self._required(settings, "parent", "for", "id"))


def _local(tag: str) -> str:
    return tag.rpartition(":")[2].lower()


def _bounds(settings: Settings) -> packed.Bounds:
    get = settings.get
    start, end, form = get("start"), get("end"), 0
    if not start and (start := get("startopen")):
        form |= document.WITHOUT_START
    if not end and (end := get("endopen")):
        form |= document.WITHOUT_END
    return (start, end, form) if start or end or not get("timestamp") else (get("timestamp"), None, document.INSTANT)
