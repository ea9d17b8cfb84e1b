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
from evograph.algebra.schema import EDGES, ENDS, ID, RELATIONS, Relation, check_property_name
from evograph.algebra.time import Resolution

TARGET = "evograph"
# The places of the values that an element holds in its own tag. No XML can spell an attribute's id so.
LABEL, WEIGHT = "\0label", "\0weight"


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

    def to_xml(self) -> str:
        content: dict[str, Any] = {"resolution": self.resolution, "text_ids": self.has_text_ids}
        for relation, hints in self.properties.items():
            content[relation] = [[hint.name, _described(hint.type), hint.place] for hint in hints]
        text = json.dumps(content).replace(">", "\\u003e")
        return f"<?{TARGET} {text}?>"

    @staticmethod
    def from_text(text: str) -> "Hints":
        """A ValueError if it is not what `to_xml` writes."""
        try:
            content = json.loads(text)
            properties = {
                relation: [
                    Hint(
                        check_property_name(name, relation, ENDS if relation == EDGES else ID),
                        _type(described),
                        str(place),
                    )
                    for name, described, place in content[relation]
                ]
                for relation in RELATIONS
            }
            return Hints(check_resolution(content["resolution"]), bool(content["text_ids"]), properties)
        except (KeyError, TypeError, OverflowError, RecursionError, QueryError) as error:
            raise ValueError(error) from None


def _described(type_: pa.DataType) -> Any:
    match types.kind(type_):
        case "list":
            return [_described(type_.value_type)]
        case "struct":
            return {field.name: _described(field.type) for field in type_}
    return str(type_)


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
