"""What a graph's two relations hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Final, Literal

import pyarrow as pa

from evograph.algebra.errors import QueryError
from evograph.algebra.time import Resolution, time_type

Relation = Literal["vertices", "edges"]
VERTICES: Final = "vertices"
EDGES: Final = "edges"
RELATIONS: tuple[Relation, ...] = (VERTICES, EDGES)
Relations = frozenset[Relation]
BOTH: Relations = frozenset(RELATIONS)
ONLY_VERTICES: Relations = frozenset([VERTICES])
ONLY_EDGES: Relations = frozenset([EDGES])
KEYS: dict[Relation, tuple[str, ...]] = {VERTICES: ("id",), EDGES: ("src", "dst")}
PERIOD = ("valid_from", "valid_to")

Properties = Mapping[str, pa.DataType]


@dataclass(frozen=True)
class Schema:
    resolution: Resolution
    directed: bool
    id_type: pa.DataType
    vertices: Properties = field(default_factory=dict)
    edges: Properties = field(default_factory=dict)

    def __hash__(self) -> int:
        return hash((self.resolution, self.directed, tuple(self.vertices), tuple(self.edges)))

    def properties(self, relation: Relation) -> Properties:
        return self.vertices if relation == VERTICES else self.edges

    def columns(self, relation: Relation) -> Properties:
        """The keys and the properties."""
        return {**dict.fromkeys(KEYS[relation], self.id_type), **self.properties(relation)}

    def with_properties(self, relation: Relation, properties: Properties) -> "Schema":
        return replace(self, vertices=properties) if relation == VERTICES else replace(self, edges=properties)

    def arrow(self, relation: Relation) -> pa.Schema:
        """The relation as users see it."""
        keys = [(key, self.id_type) for key in KEYS[relation]]
        period = [(name, time_type(self.resolution)) for name in PERIOD]
        return pa.schema([*keys, *period, *self.properties(relation).items()])


def check_property_name(name: object, relation: Relation) -> str:
    if not isinstance(name, str) or not name:
        raise QueryError(f"A property's name is non-empty text, not {name!r}.")
    if name in KEYS[relation] or name in PERIOD:
        raise QueryError(f"{name!r} is a fixed column of the {relation} and cannot be a property; choose another name.")
    return name


def check_compatible(left: Schema, right: Schema) -> None:
    """Binary operators need two graphs that count time and name vertices alike."""
    differences = {
        "resolution": (left.resolution, right.resolution),
        "direction": tuple("directed" if side.directed else "undirected" for side in (left, right)),
        "id type": (left.id_type, right.id_type),
    }
    for what, (ours, theirs) in differences.items():
        if ours != theirs:
            raise QueryError(f"The two graphs differ in {what}: {ours} and {theirs}.")
