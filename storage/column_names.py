"""What columns' names suggest."""

import itertools
import re
from collections.abc import Collection, Sequence

# For each role its obvious names, in tiers: a name of a later tier counts only if no earlier one is there.
_OBVIOUS = {
    "src": ("src source", "from fromid fromnodeid srcid sourceid sender origin vid1 node1 u i"),
    "dst": ("dst target", "to toid tonodeid dstid targetid dest destination recipient receiver vid2 node2 v j"),
    "time": ("time timestamp date", "datetime t ts unixts unixtime tick"),
    "start": ("start validfrom", "starttime startdate begin estart since"),
    "end": ("end validto", "endtime enddate eend until stop"),
    "id": ("id", "vid vertex vertexid node nodeid"),
    "side": ("side",),
}
TIERS = {role: [tier.split() for tier in tiers] for role, tiers in _OBVIOUS.items()}
# Names that count only where nothing above gives the role.
LAST_RESORT = {
    "time": re.compile(r"(?!end|stop|start).*(timestamp|datetime)|(event|block|transaction)(time|date)|createdat|year"),
    "start": re.compile(r"onset|start(timestamp|datetime|year)"),
    "end": re.compile(r"terminus|end(timestamp|datetime|year)"),
}
# What may follow a word for an end, in the name of a column of ids.
_ID_WORDS = re.compile(r"(address|addr|account|node|vertex|user|ip)?(id)?")
# What pandas, Polars, R, Spark and DuckDB call a column of row numbers, or one that had no name.
_MADE_UP = re.compile(r"unnamed:0(\.\d+)?|index|level0|x1?|\.\.\.1|c0|column0+|row(nr|num|number|id|\.?names?)")
_END_WORDS = (
    ("src", "dst"),
    ("src", "dest"),
    ("source", "target"),
    ("source", "dest"),
    ("source", "destination"),
    ("origin", "dest"),
    ("origin", "destination"),
    ("from", "to"),
    ("sender", "recipient"),
    ("sender", "receiver"),
    # After two merges in pandas or R.
    ("_x", "_y"),
    (".x", ".y"),
)
_RANGE_WORDS = re.compile(r"valid|date|time|effective")


def normalised(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def is_obvious(name: str) -> bool:
    """Whether it names a role. `head` and `tail` do, though knowledge graphs and graph theory disagree on which."""
    tiers = [tier for role, own in TIERS.items() if role != "side" for tier in own]
    return any(normalised(name) in tier for tier in [*tiers, ["head", "tail"]])


def ends_among(names: Sequence[str | None]) -> list[tuple[int, int]]:
    """The positions of each pair such as `from_address` and `to_address`, or `u` and `i` for a user and an item."""
    at = {normalised(name): position for position, name in enumerate(names) if name}
    found = [("u", "i")] + [
        (name, second + name.removeprefix(first))
        for name, (first, second) in itertools.product(at, _END_WORDS)
        if name.startswith(first) and _ID_WORDS.fullmatch(name.removeprefix(first))
    ]
    return [(at[src], at[dst]) for src, dst in found if src in at and dst in at]


def is_made_up(name: str | None) -> bool:
    return not name or bool(_MADE_UP.fullmatch(normalised(name)))


def paired(names: Collection[str], src: str | None, dst: str | None) -> list[tuple[str, str]]:
    """The columns that seem to tell one thing of each end, as `src_role` and `dst_role` do."""
    words = [*_END_WORDS, *([_differing(src.casefold(), dst.casefold())] if src and dst else [])]
    return [
        (one, other)
        for one, other in itertools.permutations(names, 2)
        if any(_differ_by(one.casefold(), other.casefold(), *pair) for pair in words)
    ]


def _differing(one: str, other: str) -> tuple[str, str]:
    """The words that tell two names apart: 1 and 2 for `user1_id` and `user2_id`."""
    ours, theirs = (re.findall(r"[^\W\d_]+|\d+", name) for name in (one, other))
    found = [(a, b) for a, b in zip(ours, theirs, strict=False) if a != b]
    return found[0] if found else (one, other)


def _differ_by(one: str, other: str, first: str, second: str) -> bool:
    places = (match.start() for match in re.finditer(re.escape(first), one))
    rests = [(one[:at], one[at + len(first) :]) for at in places]
    return any(
        (before or after) and before + second + after == other and not (first == "from" and _RANGE_WORDS.search(before))
        for before, after in rests
    )
