"""Whether a result can be appended to an archive, and what is known of the two together. No row is read for this."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from evograph.algebra import types
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.expressions import PICKING, Column
from evograph.algebra.logical import Extent, Node
from evograph.algebra.open_bounds import OpenBound
from evograph.algebra.operators.common import Named
from evograph.algebra.operators.sets import Merge, Union, merge
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation, Schema, example_aggregate

_ALL_AT_ONCE = "load all rows as one graph, and write that with overwrite=True"


@dataclass(frozen=True)
class Operand:
    """The archive or the result, as errors name it."""

    name: str
    schema: Schema
    extent: Extent

    def limit(self, side: int) -> int:
        """Its start (side 0) or end (side 1). Rows that a filter dropped may have reached further than the rest."""
        bound = self.schema.open_bounds[side]
        is_stated = bound is not None and (bound.relations or bound.is_snapshot)
        return bound.tick if bound and is_stated and bound.tick is not None else self.extent[side]


def require_whole(schema: Schema, whose: str) -> None:
    for why in list(schema.left_out.values())[:1]:
        raise DataError(
            f"{whose} lacks a property that its rows had, so nothing was appended. {why} "
            "To do without it, give others='drop' there."
        )


def union_of(old: Schema, new: Schema, named: Mapping[Relation, Named]) -> Merge:
    """The operator that unites their rows. It leaves each row that only one of them has as it is."""
    if old.id_type != new.id_type:
        raise DataError(
            f"The archive has {types.kind(old.id_type)} ids and the result {types.kind(new.id_type)} ids. "
            "Load every batch, the archive's first one too, with id_type='text'."
        )
    try:
        merge(Node.of_schema(old), Node.of_schema(new), Union, None, None, None)
    except QueryError as error:
        raise DataError(f"The result does not fit the archive. {error}") from None
    union = merge(Node.of_schema(old), Node.of_schema(new), Union, named[VERTICES], named[EDGES], None)
    assert isinstance(union, Merge)
    for relation in RELATIONS:
        for name, value in union.aggregates(relation):
            is_own = isinstance(value.argument, Column) and value.argument.name == name
            if not (is_own and value.function in (*PICKING, "sum")):
                raise QueryError(
                    "An append combines two values of a property into one, again and again. So it takes sum, min, max, "
                    f"first or last of the property itself, as in {example_aggregate(relation, name, value.type)}. "
                    "Counts add up by sum; for a mean, keep a sum and a count."
                )
    return union


def united_schema(union: Merge, old: Operand, new: Operand) -> Schema:
    ours, theirs = old.schema, new.schema
    has_event_keys = ours.has_event_keys and theirs.has_event_keys and ours.date_zone == theirs.date_zone
    return replace(
        union.schema,
        looks_ahead=ours.looks_ahead or theirs.looks_ahead,
        has_event_keys=has_event_keys,
        edges_live_once=has_event_keys,
        open_bounds=(_open_bound(0, old, new), _open_bound(1, old, new)),
    )


def _open_bound(side: int, *operands: Operand) -> OpenBound | None:
    """That of the union, at its start (side 0) or its end (side 1). Raises if it would cut an open period."""
    inner, outer = sorted(operands, key=lambda each: each.limit(side), reverse=not side)
    short, long = inner.schema.open_bounds[side], outer.schema.open_bounds[side]
    if short and long and short.relations and short.relations == long.relations:
        return long
    if inner.limit(side) != outer.limit(side):
        if short is None or (short.is_snapshot and inner.limit(side) == outer.extent[0]):
            return long
        raise _would_cut(side, inner, short, outer)
    # Nothing is cut now, but open rows could no longer be told from the others.
    for own, bound, other in ((inner, short, outer), (outer, long, inner)):
        if bound and bound.relations:
            raise _would_cut(side, own, bound, other)
    return min(filter(None, (short, long)), key=lambda bound: bound.is_snapshot, default=None)


def _would_cut(side: int, own: Operand, bound: OpenBound, other: Operand) -> DataError:
    where, tick = ("start", "end")[side], own.limit(side)
    shown = own.schema.show_tick(tick)
    written = tick if own.schema.resolution is None else repr(shown)
    why = f"Those of {other.name} were not loaded in that way" if bound.relations else "They cannot be extended"
    alike = "load both alike; or " * bool(bound.relations)
    return DataError(
        f"Periods of {own.name} are open at its {where}, {shown}, by {bound.cause}. {why}, and nothing was appended. "
        f"If they do {where} there, store its slice({where}={written}) in its place. Otherwise {alike}{_ALL_AT_ONCE}."
    )


def require_known_bounds(version: int, new: Schema) -> None:
    """An archive of version 1 does not say whether its periods are open. It is likely, if those of a batch are."""
    if version == 1 and (bound := next(filter(None, new.open_bounds), None)):
        raise DataError(
            f"The result has periods that are open by {bound.cause}. The archive is of version 1, and does not say "
            f"which of its own are, so nothing was appended. Once, {_ALL_AT_ONCE}."
        )
