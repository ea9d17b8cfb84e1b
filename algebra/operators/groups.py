"""Attribute-based node creation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from evograph.algebra import types
from evograph.algebra.aggregates import aggregates
from evograph.algebra.describe import show_name
from evograph.algebra.errors import one_of
from evograph.algebra.logical import Node, Read
from evograph.algebra.operators.common import Named, Resolving, own_scope
from evograph.algebra.schema import EDGES, ONLY_VERTICES, VERTICES, Relations, Schema


@dataclass(frozen=True, eq=False)
class GroupBy(Resolving):
    keys: tuple[str, ...]

    snapshot_reducible = True
    makes_edges = True
    may_dangle = False

    def _schema(self) -> Schema:
        keys = {key: self.input.schema.vertices[key] for key in self.keys}
        integer = [types.kind(type_) for type_ in keys.values()] in ([], ["integer"])
        schema = super()._schema()
        return replace(schema, id_type=types.INT if integer else types.TEXT, vertices={**keys, **schema.vertices})

    def _arguments(self) -> Sequence[str]:
        return [", ".join(map(show_name, self.keys)) or "all vertices", *super()._arguments()]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted | ONLY_VERTICES,)

    def reads(self) -> Iterable[Read]:
        yield from super().reads()
        yield from ((0, VERTICES, key) for key in self.keys)


def group_by(node: Node, keys: Iterable[object], vertices: Named, edges: Named, others: str) -> Node:
    schema = node.schema
    names = tuple(dict.fromkeys(one_of("vertex property", key, schema.vertices) for key in keys))
    return GroupBy(
        (node,),
        aggregates(vertices, others, own_scope(schema, VERTICES), VERTICES, "valid_from", reserved=names),
        aggregates(edges, others, own_scope(schema, EDGES), EDGES, "valid_from"),
        names,
    )
