"""Which column is the source, the target, the time, and so on."""

import itertools
import statistics
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.errors import DataError, QueryError, unknown
from evograph.algebra.schema import ENDS
from evograph.engines.arrays import whole
from evograph.storage.column_names import LAST_RESORT, TIERS, ends_among, normalised
from evograph.storage.columns.time_values import numbers_in
from evograph.storage.readers.raw import Raw
from evograph.storage.record import Record

_EPOCH_LIKE = 10**8
PROBED_ROWS = 2000
_TIME_ROLES = ("time", "start", "end")
# The kinds of KONECT's graphs whose third column says something.
_WEIGHTED = ("posweighted", "multiposweighted", "weighted", "multiweighted", "signed", "multisigned", "dynamic")

Roles = dict[str, int]


def position(raw: Raw, role: str, column: object) -> int:
    """The column that the user names or numbers."""
    if isinstance(column, bool) or not isinstance(column, int | str):
        raise QueryError(f"{role}= is a column's name or its position from 0, not {column!r}.")
    if isinstance(column, int):
        if not 0 <= column < len(raw.names):
            raise QueryError(f"{role}={column}, but {raw.label} has {len(raw.names)} column(s), numbered from 0.")
        if str(column) in raw.names and raw.names[column] != str(column):
            raise DataError(
                f"In {raw.label}, {role}={column} may be the position of {raw.describe(column)} or another column's "
                f"label. Give {role}= as text, such as {role}='{column}' for the label."
            )
        return column
    found = [at for at, name in enumerate(raw.names) if name == column]
    found = found or [at for at, name in enumerate(raw.names) if name and normalised(name) == normalised(column)]
    if len(found) > 1:
        raise DataError(f"{raw.label} has {len(found)} columns named {column!r}; give {role}= as a position.")
    if not found and not raw.has_header:
        raise QueryError(
            f"{raw.label} has no header, so give {role}= as a position from 0, or name its columns with columns=."
        )
    if not found:
        raise unknown(f"column for {role}=", column, filter(None, raw.names))
    return found[0]


def obvious(raw: Raw, role: str, taken: Roles, *, tiers: int = 2) -> int | None:
    """The file's own columns come before those of its folders."""
    own = raw.own_columns
    for columns, tier in itertools.product((own, range(len(raw.names))), TIERS[role][:tiers]):
        found = [at for at in columns if normalised(raw.names[at] or "") in tier and at not in taken.values()]
        if len(found) > 1:
            options = " or ".join(f"{raw.names[at]!r} (column {at})" for at in found)
            raise DataError(f"In {raw.label}, {role} could be {options}; say which with {role}=.")
        if found:
            return found[0]
    return None


def edge_roles(raw: Raw, given: Mapping[str, object], record: Record, *, timed: bool = True) -> Roles:
    roles = {role: position(raw, role, column) for role, column in given.items() if column is not None}
    if "time" in roles and roles.keys() & {"start", "end"}:
        raise QueryError("Give time= for events, or start= and end= for intervals, not both.")
    if "action" in roles and roles.keys() & {"start", "end"}:
        raise QueryError("A log with action= takes time=, not start= and end=.")
    stated = set(roles)
    _by_names(raw, roles, timed=timed)
    if not raw.has_header:
        _by_layout(raw, roles, stated, timed=timed)
    missing = [role for role in ("src", "dst") if role not in roles]
    missing += ["time"] if timed and not roles.keys() & _TIME_ROLES else []
    if missing:
        columns = ", ".join(repr(name) if name else str(at) for at, name in enumerate(raw.names)) or "none"
        asked = " and ".join(f"{role}=" for role in missing) + " (or start= and end=)" * ("time" in missing)
        raise DataError(f"Cannot tell which column of {raw.label} is which; give {asked}. Its columns: {columns}.")
    roles = {role: roles[role] for role in ("src", "dst", "key", *_TIME_ROLES, "action") if role in roles}
    if not raw.has_header and not stated & ({*_TIME_ROLES} if timed else {"src", "dst"}):
        _doubt_layout(raw, roles, record)
    return roles


def describe(raw: Raw, roles: Roles) -> str:
    names = {at: repr(name) if (name := raw.names[at]) else f"column {at}" for at in roles.values()}
    return ", ".join(f"{role} is {names[at]}" for role, at in roles.items())


def _by_names(raw: Raw, roles: Roles, *, timed: bool) -> None:
    def look_for(*wanted: str) -> None:
        for role in wanted:
            if role not in roles and (found := obvious(raw, role, roles)) is not None:
                roles[role] = found

    pairs = [] if roles.keys() >= {"src", "dst"} else ends_among(raw.names)
    pairs = [pair for pair in pairs if all(roles.get(end, at) == at for end, at in zip(ENDS, pair, strict=True))]
    is_named = any(normalised(name or "") in tier for name in raw.names for tier in TIERS["dst"])
    if len(pairs) == 1 and not is_named:
        roles.update(zip(ENDS, pairs[0], strict=True))
    look_for("src", "dst")
    if timed and "time" not in roles:
        chose_intervals = bool(roles.keys() & {"start", "end"})
        look_for(*(() if "action" in roles else ("start", "end")))
        has_own_bound = any(roles.get(role) in raw.own_columns for role in ("start", "end"))
        if not chose_intervals and not {"start", "end"} <= roles.keys():
            look_for("time")
            if "time" in roles and has_own_bound and roles["time"] not in raw.own_columns and "start" in roles:
                del roles["time"]
            elif "time" in roles and "end" in roles:
                roles["start"] = roles.pop("time")
            elif "time" in roles:
                roles.pop("start", None)
    if timed and not roles.keys() & _TIME_ROLES:
        _by_last_resort(raw, roles)


def _by_last_resort(raw: Raw, roles: Roles) -> None:
    """A year is not the time where a month goes with it."""
    names = {at: normalised(raw.names[at] or "") for at in raw.own_columns if at not in roles.values()}
    found = {role: [at for at in names if pattern.fullmatch(names[at])] for role, pattern in LAST_RESORT.items()}
    if len(found["start"]) == len(found["end"]) == 1 and "action" not in roles:
        roles.update(start=found["start"][0], end=found["end"][0])
    elif len(found["time"]) == 1:
        [at] = found["time"]
        if names[at] != "year" or {"quarter", "month", "week", "day"}.isdisjoint(names.values()):
            roles["time"] = at


def _by_layout(raw: Raw, roles: Roles, stated: set[str], *, timed: bool) -> None:
    """SNAP's `src dst time`, and `src dst weight time` as in KONECT."""
    free = [at for at in raw.own_columns if at not in roles.values()]
    for role in ENDS:
        if role not in roles and free and (role == "src" or _is_second_end(raw, roles, free, timed=timed)):
            roles[role] = free.pop(0)
    if not timed or not free or "dst" not in roles or stated & {*_TIME_ROLES}:
        return
    probe = _number_probe(raw)
    are_epochs = list(map(_are_epochs, probe))
    if roles.keys() & _TIME_ROLES:
        # The folders hold a time. The file's own is finer, if it has one.
        if "time" in roles and len(free) <= 2 and (are_epochs[free[-1]] or _holds_dates(raw, free[-1])):
            roles["time"] = free[-1]
    elif len(free) == 1 and not (not stated and len(probe) == 3 and _time_comes_first(probe, are_epochs)):
        roles["time"] = free[0]
    elif len(free) == 2 and (
        raw.konect is not None or (are_epochs[free[1]] and probe[free[0]] and not are_epochs[free[0]])
    ):
        roles["time"] = free[1]
    elif not stated and len(raw.names) == 3:
        roles.clear()


def _is_second_end(raw: Raw, roles: Roles, free: Sequence[int], *, timed: bool) -> bool:
    """Whether the first of the free columns is `dst`. In a knowledge graph it is the relation, and the next is."""
    rivals = [at for at in free[1:2] if at == free[0] + 1]
    timing = [roles[role] for role in _TIME_ROLES if roles.get(role) in raw.own_columns]
    is_time_next = timed and len(free) == 2 and not timing
    if not rivals or is_time_next or raw.konect is not None or not raw.head(1).num_rows:
        return True
    probe = _number_probe(raw)
    source, rival = probe[roles["src"]], probe[rivals[0]]
    if not source or not rival:
        is_dict = str(raw.head(1)[rivals[0]][0]).startswith("{")
        return (
            bool(source or rival) or is_dict or _holds_dates(raw, rivals[0]) or not raw.head(1)[rivals[0]][0].is_valid
        )
    times = [probe[at] for at in timing]
    is_weight = any(value < 0 or not value.is_integer() for value in rival)
    return bool(probe[free[0]]) and (is_weight or not times or (len(raw.own_columns) == 4 and _are_epochs(times[0])))


def _are_epochs(values: Sequence[float]) -> bool:
    return bool(values) and statistics.median(map(abs, values)) >= _EPOCH_LIKE


def _doubt_layout(raw: Raw, roles: Roles, record: Record) -> None:
    unused = [at for at in raw.own_columns if at not in roles.values()]
    is_weighted = any(word in _WEIGHTED for word in raw.konect or ())
    head = raw.head(PROBED_ROWS) if unused else None
    # KONECT fills its column of weights with ones where there are none.
    idle = {None, *(["1"] if raw.konect is not None and not is_weighted else [])}
    unused = [at for at in unused if head and not set(head[at].to_pylist()) <= idle]
    taken = f"{raw.label} has no header, so {describe(raw, roles)}"
    if unused:
        played = {at: role for role, at in roles.items()}
        names = [played.get(at, f"p{at}") for at in raw.own_columns]
        left = f"column{'s' * (len(unused) > 1)} {', '.join(map(str, unused))}"
        record.doubt("columns", f"{taken}, and the rest is left out ({left}). To keep it, give columns={names}.")
    elif is_weighted and roles.get("time") == 2:
        raise DataError(f"{raw.label} has no times, if its first line is right that it has weights. Else give time=2.")


def _number_probe(raw: Raw) -> Sequence[list[float]]:
    """For each column, the numbers in its first rows; none unless most of them are numbers."""
    probe = []
    for column in raw.head(PROBED_ROWS).columns:
        text = (
            column.cast(types.TEXT) if types.kind(column.type) in ("text", *types.NUMERIC) else pa.array([], types.TEXT)
        )
        found = numbers_in(whole(text)).drop_null()
        probe.append(found.cast(pa.float64(), safe=False).to_pylist() if 2 * len(found) > len(column) else [])
    return probe


def _holds_dates(raw: Raw, at: int) -> bool:
    column = raw.head(PROBED_ROWS)[at]
    is_text = types.kind(column.type) == "text"
    return is_text and bool(pc.all(pc.match_substring_regex(column, r"^\d{1,4}[-/.]\d\d?[-/.]\d")).as_py())


def _time_comes_first(probe: Sequence[list[float]], are_epochs: Sequence[bool]) -> bool:
    """`time src dst`, as contact data has it: the last two columns share their values, and the first does not."""
    if not all(probe):
        return False
    first, second, third = map(set, probe)
    return list(are_epochs) == [True, False, False] or (
        len(probe[0]) >= 20
        and _rising_share(probe[0]) >= 0.9 > _rising_share(probe[2])
        and len(second & third) > 4 * len(first & second)
    )


def _rising_share(values: Sequence[float]) -> float:
    return statistics.fmean(before <= after for before, after in itertools.pairwise(values))
