"""What GEXF cannot say of a graph, kept in a processing instruction that other programs pass over."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.amounts import check_resolution
from evograph.algebra.errors import QueryError
from evograph.algebra.schema import RELATIONS, Relation
from evograph.algebra.time import Resolution

TARGET = "evograph"
# In version 1, which names no version, `end` is exclusive. In version 2 it is inclusive, as GEXF specifies.
VERSION = 2
# The title of the attribute from which NetworkX takes an edge's key.
NETWORKX_KEY = "networkx_key"
# The places of the values that an element holds in its own tag. No XML can spell an attribute's id so.
LABEL, WEIGHT = "\0label", "\0weight"
_DAMAGED = "is damaged; remove it to read the file as any other program's, with inclusive ends"


@dataclass(frozen=True)
class Hint:
    name: str
    type: pa.DataType
    # The id of its attribute, or `LABEL` or `WEIGHT`.
    place: str


@dataclass(frozen=True)
class Hints:
    resolution: Resolution
    has_text_ids: bool
    properties: Mapping[Relation, Sequence[Hint]]
    has_keys: bool
    version: int = VERSION

    def to_xml(self) -> str:
        content: dict[str, Any] = {
            "version": self.version,
            "resolution": self.resolution,
            "text_ids": self.has_text_ids,
            "keys": self.has_keys,
        }
        for relation, hints in self.properties.items():
            content[relation] = [[hint.name, _described(hint.type), hint.place] for hint in hints]
        text = json.dumps(content).replace(">", "\\u003e")
        return f"<?{TARGET} {text}?>"

    @staticmethod
    def from_text(text: str) -> "Hints":
        """A ValueError says why the text cannot be used."""
        try:
            content = json.loads(text)
            if (version := content.get("version", 1)) in range(1, VERSION + 1):
                properties = {relation: [_hint(*each) for each in content[relation]] for relation in RELATIONS}
                resolution, has_keys = check_resolution(content["resolution"]), bool(content.get("keys"))
                return Hints(resolution, bool(content["text_ids"]), properties, has_keys, version)
            if version > VERSION:
                fault = f"has the version {version}, and this release reads up to {VERSION}; upgrade evograph"
            else:
                fault = _DAMAGED
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError, QueryError):
            fault = _DAMAGED
        raise ValueError(fault)


def _hint(name: object, described: Any, place: object) -> Hint:
    if not isinstance(name, str) or not isinstance(place, str):
        raise TypeError(name, place)
    return Hint(name, _type(described), place)


def _described(type_: pa.DataType) -> Any:
    match types.kind(type_):
        case "list":
            return [_described(type_.value_type)]
        case "struct":
            return {field.name: _described(field.type) for field in type_}
    # Instants are shown in the zone of the graph, which `timezone` names.
    return str(types.declared(type_))


def _type(described: Any) -> pa.DataType:
    if isinstance(described, list):
        [element] = described
        return pa.list_(_type(element))
    if isinstance(described, dict):
        found = pa.struct([(name, _type(field)) for name, field in described.items()])
    elif decimal := re.fullmatch(r"decimal128\((\d+), (-?\d+)\)", described):
        found = pa.decimal128(*map(int, decimal.groups()))
    else:
        found = types.TIMESTAMP if described == str(types.TIMESTAMP) else pa.type_for_alias(described)
    if not types.supported(found):
        raise ValueError(f"a property cannot hold {found}")
    return types.declared(found)
