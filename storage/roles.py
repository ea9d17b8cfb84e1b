"""Which column is the source, the target, the time, and so on."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.errors import DataError, QueryError, unknown

if TYPE_CHECKING:
    from evograph.storage.formats.raw import Raw

# For each role its obvious names, in tiers: a name of a later tier counts only if no earlier one is there.
_OBVIOUS = {
    "src": ("src source", "from fromid fromnodeid srcid sourceid sender origin vid1 node1 tail u i"),
    "dst": ("dst target", "to toid tonodeid dstid targetid dest destination recipient receiver vid2 node2 head v j"),
    "time": ("time timestamp date", "datetime t ts unixts unixtime tick"),
    "start": ("start validfrom", "starttime startdate begin estart since"),
    "end": ("end validto", "endtime enddate eend until stop"),
    "id": ("id", "vid vertex vertexid node nodeid"),
}
_TIERS = {role: [tier.split() for tier in tiers] for role, tiers in _OBVIOUS.items()}
_EPOCH_LIKE = 10**8
_PROBED_ROWS = 2000

Roles = dict[str, int]


def normalised(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def is_obvious(name: str) -> bool:
    return any(normalised(name) in tier for tiers in _TIERS.values() for tier in tiers)


def position(raw: "Raw", role: str, column: object) -> int:
    """The column that the user names or numbers."""
    if isinstance(column, bool) or not isinstance(column, int | str):
        raise QueryError(f"{role}= is a column's name or its position from 0, not {column!r}.")
    if isinstance(column, int):
        if not 0 <= column < len(raw.names):
            raise QueryError(f"{role}={column}, but {raw.label} has {len(raw.names)} column(s), numbered from 0.")
        return column
    found = [at for at, name in enumerate(raw.names) if name == column]
    found = found or [at for at, name in enumerate(raw.names) if name and normalised(name) == normalised(column)]
    if len(found) > 1:
        raise DataError(f"{raw.label} has {len(found)} columns named {column!r}; give {role}= as a position.")
    if not found and not any(raw.names):
        raise QueryError(
            f"{raw.label} has no header, so give {role}= as a position from 0, or name its columns with columns=."
        )
    if not found:
        raise unknown(f"column for {role}=", column, filter(None, raw.names))
    return found[0]


def obvious(raw: "Raw", role: str, taken: Roles, *, tiers: int = 2) -> int | None:
    for tier in _TIERS[role][:tiers]:
        found = [
            at for at, name in enumerate(raw.names) if name and normalised(name) in tier and at not in taken.values()
        ]
        if len(found) > 1:
            options = " or ".join(repr(raw.names[at]) for at in found)
            raise DataError(f"In {raw.label}, {role} could be {options}; say which with {role}=.")
        if found:
            return found[0]
    return None


def edge_roles(raw: "Raw", given: Mapping[str, object], *, timed: bool = True) -> Roles:
    roles = {role: position(raw, role, column) for role, column in given.items() if column is not None}
    if "time" in roles and roles.keys() & {"start", "end"}:
        raise QueryError("Give time= for events, or start= and end= for intervals, not both.")
    if "action" in roles and roles.keys() & {"start", "end"}:
        raise QueryError("A log with action= takes time=, not start= and end=.")

    def look_for(*wanted: str) -> None:
        for role in wanted:
            if role not in roles and (found := obvious(raw, role, roles)) is not None:
                roles[role] = found

    look_for("src", "dst")
    if timed and "time" not in roles:
        chose_intervals = bool(roles.keys() & {"start", "end"})
        look_for(*(() if "action" in roles else ("start", "end")))
        if not chose_intervals and not {"start", "end"} <= roles.keys():
            look_for("time")
            if "time" in roles and "end" in roles:
                roles["start"] = roles.pop("time")
            elif "time" in roles:
                roles.pop("start", None)
    if not any(raw.names):
        _by_layout(raw, roles, timed=timed)
    missing = [role for role in ("src", "dst") if role not in roles]
    missing += ["time"] if timed and not roles.keys() & {"time", "start", "end"} else []
    if missing:
        columns = ", ".join(repr(name) if name else str(at) for at, name in enumerate(raw.names)) or "none"
        asked = " and ".join(f"{role}=" for role in missing)
        raise DataError(f"Cannot tell which column of {raw.label} is which; give {asked}. Its columns: {columns}.")
    return roles


def _by_layout(raw: "Raw", roles: Roles, *, timed: bool) -> None:
    """SNAP's `src dst time`, and `src dst weight time` as in KONECT."""
    guessing = not roles
    free = [at for at in range(len(raw.names)) if at not in roles.values()]
    for role in ("src", "dst"):
        if role not in roles and free:
            roles[role] = free.pop(0)
    if not timed or roles.keys() & {"time", "start", "end"}:
        return
    probe = _number_probe(raw)
    if len(free) == 1 and not (guessing and probe and _time_comes_first(probe)):
        roles["time"] = free[0]
    elif len(free) == 2:
        weights, times = (probe[at] if probe else [] for at in free)
        if raw.konect or (times and min(times) >= _EPOCH_LIKE > max(weights)):
            roles["time"] = free[1]
    if guessing and "time" not in roles and len(raw.names) == 3:
        roles.clear()


def _number_probe(raw: "Raw") -> Sequence[list[float]] | None:
    """The first rows by column, if all are numbers."""
    if not (head := raw.head(_PROBED_ROWS)).num_rows:
        return None
    try:
        return [pc.drop_null(column).cast(pa.float64()).to_pylist() or [0.0] for column in head.columns]
    except pa.ArrowException:
        return None


def _time_comes_first(probe: Sequence[list[float]]) -> bool:
    """`time src dst`, as contact data has it: the last two columns share their values, and the first does not."""
    first, second, third = map(set, probe)
    if min(first) >= _EPOCH_LIKE > max(map(abs, second | third)):
        return True
    return (
        len(probe[0]) >= 20
        and probe[0] == sorted(probe[0])
        and probe[2] != sorted(probe[2])
        and len(second & third) > 4 * len(first & second)
    )
