"""Attribute-based node creation."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from evograph.algebra import types
from evograph.algebra.aggregates import aggregates
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import Node, Read
from evograph.algebra.operators.common import Named, Resolving, lineage_of, own_scope
from evograph.algebra.schema import EDGES, ENDS, ONLY_VERTICES, VERTICES, Relation, Relations, Schema, quoted_name


@dataclass(frozen=True, eq=False)
class GroupBy(Resolving):
    keys: tuple[str, ...]

    snapshot_reducible = True
    makes_edges = True
    may_dangle = False

    def _schema(self) -> Schema:
        keys = {key: self.input.schema.vertices[key] for key in self.keys}
        integer = [types.kind(type_) for type_ in keys.values()] in ([], ["integer"])
        schema = replace(super()._schema(), id_type=types.INT if integer else types.TEXT, key_type=None, left_out={})
        written = {key: self._key_lineage(key) for key in keys}
        return schema.with_properties(VERTICES, {**keys, **schema.vertices}, written)

    def _key_lineage(self, key: str) -> Lineage:
        """A group's id spells its keys, in any graph."""
        origin = f"group key {self.keys.index(key)} of {len(self.keys)}"
        return replace(lineage_of(self.inputs, [(0, VERTICES, key)]), origin=origin)

    def _arguments(self) -> Sequence[str]:
        return [", ".join(map(quoted_name, self.keys)) or "all vertices", *super()._arguments()]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted | ONLY_VERTICES,)

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        """A test of the keys keeps a group with all its members, or neither."""
        return [0] if relation == VERTICES and set(names) <= set(self.keys) else []

    def reads(self) -> Iterable[Read]:
        yield from super().reads()
        yield from ((0, VERTICES, key) for key in self.keys)


def group_by(node: Node, keys: Iterable[object], vertices: Named, edges: Named, others: str | None) -> Node:
    schema = node.schema
    names = tuple(dict.fromkeys(schema.checked_property(VERTICES, key) for key in keys))
    return GroupBy(
        (node,),
        aggregates(vertices, others, own_scope(schema, VERTICES), VERTICES, "valid_from", reserved=names),
        aggregates(edges, others, own_scope(schema, EDGES), EDGES, "valid_from", keys=ENDS),
        names,
    )
