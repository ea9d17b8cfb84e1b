"""What a graph's two relations hold, and what is known of their properties before any row is read."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Final, Literal

import pyarrow as pa

from evograph.algebra import time, types
from evograph.algebra.errors import QueryError, one_of
from evograph.algebra.lineage import Lineage
from evograph.algebra.open_bounds import CLOSED, OpenBounds
from evograph.algebra.steps import Steps
from evograph.algebra.time import Resolution
from evograph.algebra.zones import UTC

Relation = Literal["vertices", "edges"]
VERTICES: Final = "vertices"
EDGES: Final = "edges"
RELATIONS: tuple[Relation, ...] = (VERTICES, EDGES)
Relations = frozenset[Relation]
BOTH: Relations = frozenset(RELATIONS)
ONLY_VERTICES: Relations = frozenset([VERTICES])
ONLY_EDGES: Relations = frozenset([EDGES])

ID, ENDS = ("id",), ("src", "dst")
# The column that tells parallel edges apart.
KEY = "key"
PERIOD = ("valid_from", "valid_to")

Properties = Mapping[str, pa.DataType]
Property = tuple[Relation, str]


@dataclass(frozen=True)
class Schema:
    """Two schemas are equal if their rows have the same columns and meaning, whatever else is known of them."""

    resolution: Resolution
    directed: bool
    id_type: pa.DataType
    vertices: Properties = field(default_factory=dict)
    edges: Properties = field(default_factory=dict)
    # None for a graph with one edge for each pair.
    key_type: pa.DataType | None = None
    zone: str = UTC

    lineage: Mapping[Property, Lineage] = field(default_factory=dict, compare=False)
    # The properties for which no value was picked, each with the reason and the ways to keep it.
    left_out: Mapping[Property, str] = field(default_factory=dict, compare=False)
    # What spread each edge's event over many steps, if anything did.
    stretched_by: str | None = field(default=None, compare=False)
    # Each edge lives for one unbroken period.
    edges_live_once: bool = field(default=False, compare=False)
    # Each key is a hash of an event and its time, and so lives at the same one tick in every graph that has it.
    has_event_keys: bool = field(default=False, compare=False)
    # Of a source or a stored result.
    open_bounds: OpenBounds = field(default=CLOSED, compare=False)
    steps: Steps = field(default_factory=Steps, compare=False)
    # Of a stored result: why its rows depend on what came after them, if they do.
    looks_ahead: str | None = field(default=None, compare=False)
    # Where ticks are a day or coarser: the zone in which the loader gave instants their dates.
    date_zone: str = field(default=UTC, compare=False)

    def __hash__(self) -> int:
        return hash((self.resolution, self.directed, tuple(self.vertices), tuple(self.edges)))

    @property
    def has_keys(self) -> bool:
        """Whether a pair of vertices may have parallel edges."""
        return self.key_type is not None

    def keys(self, relation: Relation) -> tuple[str, ...]:
        return ID if relation == VERTICES else (*ENDS, KEY) if self.has_keys else ENDS

    def properties(self, relation: Relation) -> Properties:
        return self.vertices if relation == VERTICES else self.edges

    def key_columns(self, relation: Relation) -> Properties:
        return {name: self.key_type if name == KEY else self.id_type for name in self.keys(relation)}

    def columns(self, relation: Relation) -> Properties:
        """The keys and the properties."""
        return {**self.key_columns(relation), **self.properties(relation)}

    def arrow(self, relation: Relation) -> pa.Schema:
        """The relation as users see it."""
        period = dict.fromkeys(PERIOD, self.time_type)
        return pa.schema([*self.key_columns(relation).items(), *period.items(), *self.properties(relation).items()])

    def with_properties(
        self, relation: Relation, properties: Properties, written: Mapping[str, Lineage] = {}
    ) -> "Schema":
        """With only these properties in the relation. Those that are not `written` keep their lineage."""
        lineage = {at: known for at, known in self.lineage.items() if at[0] != relation or at[1] in properties}
        return replace(
            self,
            vertices=properties if relation == VERTICES else self.vertices,
            edges=properties if relation == EDGES else self.edges,
            lineage=lineage | {(relation, name): known for name, known in written.items()},
            left_out={at: why for at, why in self.left_out.items() if at[0] != relation or at[1] not in properties},
        )

    def lineage_of(self, relation: Relation, name: str) -> Lineage:
        if name in self.keys(relation):
            return Lineage(origin=name)
        known = self.lineage.get((relation, name), Lineage())
        if relation == VERTICES or name in PERIOD:
            return known
        return replace(known, is_from_edges=True, stretched_by=known.stretched_by or self.stretched_by)

    def is_fixed(self, relation: Relation, name: str) -> bool:
        return self.lineage_of(relation, name).is_fixed

    def tell_rows_apart(self, relation: Relation, names: Collection[str]) -> bool:
        """Whether two rows of one key that agree on these properties agree on all."""
        return all(name in names or self.is_fixed(relation, name) for name in self.properties(relation))

    def left_out_of(self, relation: Relation) -> dict[str, str]:
        return {name: why for (own, name), why in self.left_out.items() if own == relation}

    def numbers_in_text(self, relation: Relation) -> dict[str, str]:
        """The properties whose text spells numbers, each with the reason why it is text."""
        texts = (name for name, type_ in self.properties(relation).items() if type_ == types.TEXT)
        return {name: why for name in texts if (why := self.lineage_of(relation, name).why_text)}

    def checked_property(self, relation: Relation, name: object) -> str:
        """The name of a property that the user gave."""
        if isinstance(name, str) and (relation, name) in self.left_out:
            raise QueryError(self.left_out[relation, name])
        return one_of(f"{noun(relation)} property", name, self.properties(relation))

    def checked_name(self, relation: Relation, name: object) -> str:
        """A name that the user gave to a new property."""
        return check_property_name(name, relation, self.keys(relation))

    @property
    def time_type(self) -> pa.DataType:
        return time.time_type(self.resolution, self.zone)

    def tick_of(self, value: object) -> int:
        """The tick that holds a time which the user gave."""
        return time.to_tick(value, self.resolution, self.zone)

    def show_tick(self, tick: int) -> str:
        return time.show_tick(tick, self.resolution, self.zone)


def noun(relation: Relation) -> str:
    return "vertex" if relation == VERTICES else "edge"


def check_property_name(name: object, relation: Relation, keys: tuple[str, ...]) -> str:
    if not isinstance(name, str) or not name:
        raise QueryError(f"A property's name is non-empty text, not {name!r}.")
    if name in keys or name in PERIOD:
        raise QueryError(f"{name!r} is a fixed column of the {relation} and cannot be a property; choose another name.")
    return name


def example_aggregate(relation: Relation, name: str, type_: pa.DataType) -> str:
    """The argument that a user would most likely write to keep a property, such as edges={"n": "sum(n)"}."""
    numeric = "sum" if relation == EDGES else "max"
    call = f"{numeric if types.kind(type_) in types.NUMERIC else 'last'}({quoted_name(name)})"
    return f"{relation}={json.dumps({name: call}, ensure_ascii=False)}"


def quoted_name(name: str) -> str:
    """As an expression spells it."""
    return name if name.isidentifier() else '"' + name.replace('"', '""') + '"'


def check_compatible(left: Schema, right: Schema) -> None:
    """Binary operators need two graphs that count time and name vertices and edges alike."""
    differences = {
        "resolution": (left.resolution, right.resolution, ""),
        "zone": (left.zone, right.zone, " Load both with the same ticks_in=."),
        "direction": (*("directed" if side.directed else "undirected" for side in (left, right)), ""),
        "id type": (left.id_type, right.id_type, ""),
        "their edges' keys": (
            *("none" if side.key_type is None else side.key_type for side in (left, right)),
            " Load both with the same key=, or merge_edges() first.",
        ),
    }
    for what, (ours, theirs, advice) in differences.items():
        if str(ours) != str(theirs):
            raise QueryError(f"The two graphs differ in {what}: {ours} and {theirs}.{advice}")
