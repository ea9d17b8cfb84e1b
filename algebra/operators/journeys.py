"""Journeys: walks whose edges are taken in order of time."""

import math
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from evograph.algebra import functions, limits, time, types
from evograph.algebra.amounts import show_ticks, whole_ticks
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Literal
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import Node, Read, Span, overlap
from evograph.algebra.operators.common import Annotate, Bounded, Spanning, checked_direction
from evograph.algebra.schema import BOTH, ONLY_EDGES, Relations, Schema, quoted_name

_SHOWN_SOURCES = 3


@dataclass(frozen=True, eq=False)
class Journeys(Annotate):
    """It gives a vertex one value for all time, which any edge at any tick can change."""

    strict: bool
    direction: str
    # It stands for this very call, on this very graph.
    origin: str = field(default_factory=lambda: uuid.uuid4().hex, kw_only=True, compare=False)

    sensitivity = "constant"
    extends_periods = reads_changes = False

    def _lineage(self) -> Lineage:
        return Lineage(self.origin)

    def _arguments(self) -> Sequence[str]:
        return [quoted_name(self.name), self.direction, "" if self.strict else "several edges in a tick"]

    def reads(self) -> Iterable[Read]:
        return ()

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (ONLY_EDGES if implied else BOTH,)


@dataclass(frozen=True, eq=False)
class Reach(Spanning, Bounded, Journeys):
    """Earliest arrivals. Its horizon is a tick.

    If it goes `backward`, it gives latest departures: tick t counts as -t, and each edge is turned round. `sources` are
    then the targets, `start` is the tick by which journeys end, and the horizon is minus a tick.
    """

    sources: tuple[int | str, ...]
    start: int | None
    max_wait: int | None
    backward: bool = False

    @property
    def title(self) -> str:
        return "TraceBack" if self.backward else "Reach"

    @property
    def sign(self) -> int:
        """A tick times this grows as the search goes on."""
        return -1 if self.backward else 1

    @property
    def span(self) -> Span:
        """The ticks at which it may take edges."""
        stop = None if self.horizon is None else self.sign * int(self.horizon)
        first, last = (stop, self.start) if self.backward else (self.start, stop)
        return overlap((first, None), (None, None if last is None else last + 1))

    @property
    def result_type(self) -> pa.DataType:
        return self.input.schema.time_type

    def _arguments(self) -> Sequence[str]:
        more = len(self.sources) - _SHOWN_SOURCES
        sources = ", ".join(map(repr, self.sources[:_SHOWN_SOURCES])) + f" and {more:,} more" * (more > 0)
        start = "" if self.start is None else f" {'by' if self.backward else 'at'} {self.schema.show_tick(self.start)}"
        wait = "" if self.max_wait is None else f"waiting at most {show_ticks(self.max_wait, self.schema.resolution)}"
        stop = "" if self.horizon is None else f"stops at {self.schema.show_tick(self.sign * int(self.horizon))}"
        name, *ways = super()._arguments()
        return [name, stop, *ways, f"{'to' if self.backward else 'from'} {sources}{start}", wait]

    def horizon_for(self, low: Literal | None, high: Literal | None) -> float | None:
        bound, resolution = low if self.backward else high, self.schema.resolution
        if bound is None or not isinstance(bound.value, int | float):
            return None
        count = math.floor(bound.value) * (time.DAY if bound.type == types.DATE else 1)
        if abs(count) > limits.TICK:
            return None
        return self.sign * (count if resolution is None else int(time.floor_ticks(np.array([count]), resolution)[0]))

    @property
    def reads_extent(self) -> bool:
        return self.start is None and self.extent is None


class ReachCounts(Journeys):
    result_type = types.INT
    reads_extent = False


def reach(
    node: Node,
    sources: object,
    start: object,
    name: str,
    max_wait: object,
    strict: object,
    direction: object,
    *,
    backward: bool = False,
) -> Reach:
    schema = node.schema
    first = None if start is None else schema.tick_of(start)
    limits.check(f"The distance of {'end' if backward else 'start'} from 0", abs(first or 0), limits.TICK)
    wait = None if max_wait is None else _checked_wait(max_wait, schema.resolution)
    ways = _checked_strict(strict), checked_direction(schema, direction)
    ends = _checked_sources(schema, sources, "target" if backward else "source")
    return Reach((node,), name, *ways, ends, first, wait, backward)


def reach_counts(node: Node, name: str, strict: object, direction: object) -> Node:
    return ReachCounts((node,), name, _checked_strict(strict), checked_direction(node.schema, direction))


def _checked_sources(schema: Schema, sources: object, role: str = "source") -> tuple[int | str, ...]:
    given: object = sources
    if isinstance(sources, pa.Array | pa.ChunkedArray | pa.Scalar):
        given = sources.as_py() if isinstance(sources, pa.Scalar) else sources.to_pylist()
    found: dict[int | str, None] = {}
    for source in given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]:
        origin = functions.literal(source) if isinstance(source, int | str | np.integer) else None
        if origin is None or origin.type != schema.id_type or not isinstance(origin.value, int | str):
            raise QueryError(f"This graph has {types.kind(schema.id_type)} ids, so {source!r} cannot be a {role}.")
        found[origin.value] = None
    if not found:
        raise QueryError(f"Journeys need at least one {role}.")
    return tuple(found)


def _checked_wait(max_wait: object, resolution: time.Resolution) -> int:
    ticks = whole_ticks(max_wait, resolution, "max_wait")
    if ticks < 0:
        raise QueryError(f"max_wait cannot be negative, as {max_wait!r} is.")
    return ticks


def _checked_strict(strict: object) -> bool:
    if not isinstance(strict, bool | np.bool_):
        raise QueryError(f"strict is True or False, not {strict!r}.")
    return bool(strict)
