"""Journeys as a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from evograph.algebra import functions, types
from evograph.algebra.binder import predicate
from evograph.algebra.describe import show
from evograph.algebra.errors import QueryError, whole_number
from evograph.algebra.expressions import Expr
from evograph.algebra.logical import Node, Origin, Read
from evograph.algebra.operators.common import columns_read, scope_of
from evograph.algebra.operators.events import (
    FOREVER,
    Ids,
    Listing,
    OfEvents,
    checked_flag,
    checked_gap,
    event_columns,
    events_of,
    show_gap,
    with_times,
)
from evograph.algebra.schema import EDGES, PERIOD, Properties, Schema
from evograph.algebra.time_bounds import TIME

THIS, NEXT = "this", "next"
_ORIGINS: dict[str, Origin] = {THIS: (0, EDGES), NEXT: (0, EDGES)}
_SHOWN_IDS = 3


@dataclass(frozen=True, eq=False)
class ListJourneys(Listing, OfEvents):
    sources: Ids | None
    targets: Ids | None
    min_hops: int
    max_hops: int
    within: int
    max_wait: int
    step: Expr | None
    closed: bool
    strict: bool

    title = "Journeys"
    way_out = "Take count() or limit(n) of it, or narrow it with sources, max_hops=, within= or step=."

    def _listed(self) -> Properties:
        schema = self.input.schema
        event = pa.struct([item for item in event_columns(schema).items() if item[0] not in PERIOD])
        return {
            "source": schema.id_type,
            "target": schema.id_type,
            "hops": types.INT,
            "departure": schema.time_type,
            "arrival": schema.time_type,
            "vertices": pa.list_(schema.id_type),
            "edges": pa.list_(event),
        }

    def _arguments(self) -> Sequence[str]:
        return [
            "closed" * self.closed,
            _show_ids("from", self.sources),
            _show_ids("to", self.targets),
            f"{self.min_hops} to {self.max_hops} hops",
            show_gap("within", self.within, self.schema),
            show_gap("waiting at most", self.max_wait, self.schema),
            "" if self.strict else "several edges in a tick",
            "" if self.step is None else f"each step {show(self.step)}",
        ]

    def neighborhoods(self) -> Iterable[tuple[Ids, float]]:
        hops = self.max_hops / 2 if self.closed else self.max_hops - 0.5
        return [(ids, hops) for ids in (self.sources, self.targets) if ids]

    def reads(self) -> Iterable[Read]:
        tested = [read for read in columns_read(_ORIGINS, self.step) if read[2] != TIME]
        return tested if self.only_counts else tested + self._all_properties(0, [EDGES])


def journeys(
    node: Node,
    sources: object,
    targets: object,
    *,
    max_hops: object,
    min_hops: object,
    within: object,
    max_wait: object,
    step: object,
    closed: object,
    strict: object,
) -> Node:
    node = events_of(node, "journeys")
    schema, least, most = node.schema, whole_number("min_hops", min_hops, 1), whole_number("max_hops", max_hops, 1)
    if least > most:
        raise QueryError(f"min_hops is {least}, but max_hops is {most}. Raise max_hops too.")
    return ListJourneys(
        (node,),
        _checked_ids(schema, sources, "source"),
        _checked_ids(schema, targets, "target"),
        least,
        most,
        checked_gap(FOREVER if within is None else within, schema, "within"),
        checked_gap(FOREVER if max_wait is None else max_wait, schema, "max_wait"),
        None if step is None else predicate(step, with_times(scope_of([schema], _ORIGINS, default=None), _ORIGINS)),
        checked_flag("closed", closed),
        checked_flag("strict", strict),
        steps=schema.steps,
    )


def _checked_ids(schema: Schema, ids: object, role: str) -> Ids | None:
    if ids is None:
        return None
    given: object = ids.as_py() if isinstance(ids, pa.Scalar) else ids
    given = given.to_pylist() if isinstance(given, pa.Array | pa.ChunkedArray) else given
    found: dict[int | str, None] = {}
    for each in given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]:
        constant = functions.literal(each) if isinstance(each, int | str | np.integer) else None
        if constant is None or constant.type != schema.id_type or not isinstance(constant.value, int | str):
            raise QueryError(f"This graph has {types.kind(schema.id_type)} ids, so {each!r} cannot be a {role}.")
        found[constant.value] = None
    return tuple(found)


def _show_ids(word: str, ids: Ids | None) -> str:
    if not ids:
        return "" if ids is None else f"{word} no vertex"
    more = len(ids) - _SHOWN_IDS
    return f"{word} {', '.join(map(repr, ids[:_SHOWN_IDS]))}" + f" and {more:,} more" * (more > 0)
