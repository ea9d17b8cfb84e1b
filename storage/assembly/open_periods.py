"""Which periods of a load would be longer if it had more rows."""

from collections.abc import Sequence

from evograph.algebra.open_bounds import OpenBound, OpenBounds
from evograph.algebra.schema import RELATIONS, VERTICES
from evograph.storage.assembly.lifetimes import Lifetimes
from evograph.storage.assembly.typed_rows import TypedRows
from evograph.storage.columns.rows import Part

LAST_SNAPSHOT = "a last snapshot, which holds until the next"


def open_bounds(
    parts: Sequence[Part],
    typed: Sequence[TypedRows],
    lifetimes: Lifetimes,
    span: tuple[int, int],
    vertex_life: str,
    causes: tuple[str | None, str | None],
) -> OpenBounds:
    """`causes` are those that the loader knows, of the start and of the end."""
    edges = parts[0]
    has_listed_periods = any(part.roles.keys() & {"start", "end"} for part in parts[1:])
    timed = typed if has_listed_periods else typed[:1]
    is_forever = lifetimes.duration is None if "time" in edges.roles else "end" not in edges.roles

    def bound(side: int, name: str, lives: Sequence[str]) -> OpenBound | None:
        tick, is_alive = span[side], vertex_life in lives and not has_listed_periods
        if cause := causes[side]:
            return OpenBound(cause, tick, is_snapshot=cause == LAST_SNAPSHOT and not is_alive)
        if side and "action" in edges.roles:
            return OpenBound("additions that no deletion has followed", tick)
        if side and is_forever:
            cause = "duration='forever'" if "time" in edges.roles else "having no column of ends"
            return OpenBound(cause, tick, () if has_listed_periods else RELATIONS)
        if any(rows.counts[f"open_{name}s"] for rows in timed):
            return OpenBound(f"an empty {name}", tick)
        return OpenBound(f"vertex_life={vertex_life!r}", tick, (VERTICES,)) if is_alive else None

    return bound(0, "start", ["always"]), bound(1, "end", ["always", "since_first"])
