"""Which properties a document's nodes and edges have, under what names, and with what values."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.schema import EDGES, PERIOD, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.engines.arrays import Column, nulled, numbers, whole
from evograph.storage.gexf import values
from evograph.storage.gexf.document import ELEMENTS, Attribute, Document, shown
from evograph.storage.gexf.hints import LABEL, WEIGHT
from evograph.storage.record import Record

_DEFAULT_WEIGHT = "1.0"


@dataclass(frozen=True)
class Property:
    """A value is a code: its row in `distinct`, or -1 for none."""

    name: str
    distinct: pa.Array
    # The rows of the listing's values that are this property's, and their codes.
    stated: pa.Table
    codes: Ints
    # For each element, what holds where nothing is stated.
    otherwise: Ints


@dataclass(frozen=True)
class _Source:
    """Where a property's text comes from: an attribute's values, else the elements' own tags, else a default."""

    key: str
    attribute: Attribute
    type: pa.DataType
    in_tags: Column | None = None
    # Whether it is written as `spelling` has it, and not as other programs do.
    is_ours: bool = False


def properties(
    document: Document, relation: Relation, stated: pa.Table, id_type: pa.DataType, record: Record
) -> list[Property]:
    attributes = dict(document.listings[relation].attributes)
    ids = _declared_ids(document, relation, stated, attributes)
    declared = [_Source(id_, each, values.TYPES.get(each.type.lower(), types.TEXT)) for id_, each in attributes.items()]
    sources = _with_tags(document, relation, declared, id_type)
    found, taken = [], {*document.keys(relation), *PERIOD}
    for source in _hinted(document, relation, sources):
        name = source.attribute.title or "_"
        while name in taken:
            name += "_"
        taken.add(name)
        own = stated.filter(pc.equal(ids, source.key))
        found.append(_read(document, document.listings[relation].elements, name, source, own, record))
    return found


def _declared_ids(
    document: Document, relation: Relation, stated: pa.Table, attributes: dict[str, Attribute]
) -> pa.Array:
    """For each value, the id of its attribute. Some programs give its title, and old Gephi declares no weight."""
    encoded, ids = whole(stated["attribute"].dictionary_encode()), []
    titles = {attribute.title: id_ for id_, attribute in attributes.items()}
    for id_ in encoded.dictionary.to_pylist():
        if id_ not in attributes and id_ not in titles:
            position = stated["position"][pc.index(stated["attribute"], id_).as_py()].as_py()
            if (relation, id_) != (EDGES, "weight"):
                raise document.fault(position, f"no attribute of the {relation} is declared with the id {shown(id_)}")
            attributes[id_] = Attribute(id_, "double", position)
        ids.append(id_ if id_ in attributes else titles[id_])
    return pa.array(ids, types.TEXT).take(encoded.indices)


def _with_tags(document: Document, relation: Relation, declared: list[_Source], id_type: pa.DataType) -> list[_Source]:
    """The properties that the elements' own tags hold come first, and so keep their names."""
    elements = document.listings[relation].elements
    names = ELEMENTS[relation].names[1:]
    tags = {name: nulled(elements[name], pc.equal(elements[name], "")) for name in names}
    if relation == EDGES and document.hints and document.hints.has_keys:
        # It only numbers the edges of a pair, for Gephi.
        del tags["kind"]
    if relation == VERTICES and pc.all(pc.equal(tags["label"], tags["id"])).as_py() is not False:
        del tags["label"]
    found = {
        name: _Source(f"\0{name}", Attribute(name, wanted, 0), type_, tags[name])
        for name, wanted, type_ in (
            ("label", "string", types.TEXT),
            ("weight", "double", types.FLOAT),
            ("kind", "string", types.TEXT),
            ("pid", "node's id", id_type),
        )
        if name in tags and tags[name].null_count < elements.num_rows
    }
    if relation == VERTICES and document.parents:
        lists = [document.parents.get(number) for number in range(elements.num_rows)]
        text = pa.array([each and json.dumps(each) for each in lists], types.TEXT)
        found["parents"] = _Source("\0parents", Attribute("parents", "list of ids", 0), pa.list_(id_type), text, True)
    if relation == EDGES:
        declared = _with_weight(declared, found)
    return [*found.values(), *declared]


def _with_weight(declared: list[_Source], in_tags: dict[str, _Source]) -> list[_Source]:
    """The attribute that stands for the weight and the tags' weights are one property. Gephi omits a weight of 1."""
    numeric = [source for source in declared if types.kind(source.type) in types.NUMERIC]
    named = [s for s in numeric if s.key.lower() == "weight"] or [s for s in numeric if s.attribute.title == "weight"]
    if (tagged := in_tags.get("weight")) is None:
        return [_renamed(source, "weight") if source in named[:1] else source for source in declared]
    source = named[0] if named else tagged
    attribute = replace(source.attribute, title="weight", default=source.attribute.default or _DEFAULT_WEIGHT)
    in_tags["weight"] = replace(tagged, key=source.key, attribute=attribute)
    return [other for other in declared if other is not source]


def _renamed(source: _Source, name: str) -> _Source:
    return replace(source, attribute=replace(source.attribute, title=name))


def _hinted(document: Document, relation: Relation, sources: list[_Source]) -> Iterator[_Source]:
    """In a file of ours, the properties get back their order, their names and their types."""
    by_key, elements = {source.key: source for source in sources}, document.listings[relation].elements
    for hint in document.hints.properties[relation] if document.hints else ():
        source, attribute = by_key.pop(hint.place, None), Attribute(hint.name, str(hint.type), 0)
        if hint.place in (LABEL, WEIGHT) and hint.place[1:] in elements.column_names:
            yield _Source(hint.place, attribute, hint.type, elements[hint.place[1:]], is_ours=True)
        elif source is not None:
            yield replace(_renamed(source, hint.name), type=hint.type, is_ours=True)
    yield from by_key.values()


def _read(
    document: Document, elements: pa.Table, name: str, source: _Source, stated: pa.Table, record: Record
) -> Property:
    """Each distinct text is read once."""
    in_tags = pa.nulls(elements.num_rows, types.TEXT) if source.in_tags is None else source.in_tags
    parts = (stated["value"], pa.chunked_array(in_tags), pa.chunked_array([[source.attribute.default]], types.TEXT))
    encoded = whole(pa.chunked_array([chunk for part in parts for chunk in part.chunks]).dictionary_encode())
    codes, text = numbers(encoded.indices.cast(types.INT), null=-1), encoded.dictionary
    read = partial(values.from_spelling if source.is_ours else values.from_gexf, type_=source.type)
    try:
        distinct = read(text)
    except ValueError:
        misfit = values.first_misfit(text, read)
        positions = [*numbers(stated["position"]), *numbers(elements["position"]), source.attribute.position]
        # NetworkX declares the type of the first value that it meets, whatever follows it.
        is_tags_weight = source.in_tags is not None and source.type == types.FLOAT
        is_strict = source.is_ours or source.type.num_fields or is_tags_weight or codes[-1] == misfit
        fault = f"the value {shown(text[misfit])} of {name!r} is no {source.attribute.type}"
        if is_strict:
            positions = [*numbers(stated["position"]), *numbers(elements["position"]), source.attribute.position]
            raise document.fault(positions[np.argmax(codes == misfit)], fault) from None
        distinct = text if source.in_tags is not None else values.widened(text, source.type)
        record.note("properties", f"{fault}, so all are {types.kind(distinct.type)}")
    if source.attribute.type.lower() == "bigdecimal" and distinct.type == types.FLOAT:
        distinct = values.unrounded(text, distinct)
    own, tagged, [default] = np.split(codes, [stated.num_rows, len(codes) - 1])
    return Property(name, distinct, stated, own, np.where(tagged < 0, default, tagged))
