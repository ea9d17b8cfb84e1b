"""Each function's SQL, for DuckDB. Where its own function does otherwise, a template says what the manual says."""

import functools
import itertools
from collections.abc import Iterable

_IS_INTEGER = r"'^ *[+-]?[0-9]+ *$'"
_IS_FLOAT = "'(?i)^ *([+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)(e[+-]?[0-9]+)?|[+-]?inf(inity)?|nan) *$'"
_DAY = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
_CLOCK = "[ T]([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]([.][0-9]+)?"
_IS_TIME = f"'^{_DAY}({_CLOCK})?$'"
_WHOLE = "4503599627370496e0"  # from 2^52 on, every float is a whole number
_START = "greatest(least(CASE WHEN {1} < 0 THEN length({0}) + {1} + 1 ELSE {1} END, length({0}) + 1, 2147483647), 1)"


def _guarded(pattern: str, value: str) -> str:
    return f"CASE WHEN regexp_matches({{0}}, {pattern}) AND NOT contains({{0}}, chr(10)) THEN {value} END"


FUNCTIONS: dict[str, str] = {
    **{name: f"({{0}} {name} {{1}})" for name in ("+", "-", "*", "=", "<>", "<", "<=", ">", ">=")},
    **{name: f"{name}({{0}})" for name in ("abs", "exp", "flatten")},
    **{name: f"CAST({name}({{0}}) AS BIGINT)" for name in ("length", "year", "quarter", "month", "day")},
    **{name: f"CAST({name}({{0}}) AS BIGINT)" for name in ("hour", "minute", "second")},
    **{name: f"CASE WHEN {{0}} > 0 THEN {name}({{0}}) END" for name in ("ln", "log10", "log2")},
    **{name: f"{name}({{0}}, ' ')" for name in ("trim", "ltrim", "rtrim")},
    **{name: f"({name}({{0}}) + 0)" for name in ("floor", "ceil")},
    **{name: f"{name}({{0}}, {{1}})" for name in ("starts_with", "ends_with", "contains")},
    "/": "({0} / CASE WHEN {1} <> 0 THEN {1} END)",
    "negate": "(- {0})",
    "not": "(NOT {0})",
    "is_null": "({0} IS NULL)",
    "same": "({0} IS NOT DISTINCT FROM {1})",
    "between": "({0} BETWEEN {1} AND {2})",
    "nullif": "CASE WHEN {0} = {1} THEN NULL ELSE {0} END",
    "sqrt": "CASE WHEN {0} >= 0 THEN sqrt({0}) END",
    "power": (
        "CASE WHEN {1} IS NOT NULL AND {0} = 1 THEN 1e0 WHEN {0} = 0 AND {1} < 0 THEN NULL ELSE power({0}, {1}) END"
    ),
    "sign": "CAST(CASE WHEN {0} > 0 THEN 1 WHEN {0} < 0 THEN -1 WHEN {0} = 0 THEN 0 END AS {type})",
    "round": f"CASE WHEN abs({{0}} * {{1}}) < {_WHOLE} THEN round({{0}} * {{1}}) / {{1}} + 0 ELSE {{0}} END",
    "round_tens": f"CASE WHEN abs({{0}} / {{1}}) < {_WHOLE} THEN round({{0}} / {{1}}) * {{1}} + 0 ELSE {{0}} END",
    "round_integer": (
        "({0} - {0} % {1} + CASE WHEN abs({0} % {1}) * 2 < {1} THEN 0 WHEN {0} > 0 THEN {1} ELSE - {1} END)"
    ),
    "widen": "CAST({0} AS {type})",
    "like": "({0} LIKE {1})",
    "replace": "replace({0}, {1}, {2})",
    "substring": (
        f"CASE WHEN {{1}} IS NOT NULL AND {{2}} IS NOT NULL THEN substring({{0}}, CAST({_START} AS INT), "
        "CAST(greatest(least({2}, length({0}), 2147483647), 0) AS INT)) END"
    ),
    "dayofweek": "isodow({0})",
    "date_trunc": "CAST(date_trunc({0}, {1}) AS {type})",
    "date_diff": "date_sub({0}, {1}, {2})",
    "epoch": "(epoch_us({0}) / 1e6)",
    "days_between": "({0} - {1})",
    "add_days": "({0} + CAST({1} AS INT))",
    "add_months": "({0} + to_months(CAST({1} AS INT)))",
    "add_micros": "({0} + to_microseconds({1}))",
    "size": "len({0})",
    "array_distinct": "list_filter({0}, lambda item, place: list_position({0}, item) = place)",
    "array_sort": "list_sort({0}, 'ASC', 'NULLS LAST')",
    "array_min": "list_min({0})",
    "array_max": "list_max({0})",
    "array_contains": "CASE WHEN {1} IS NOT NULL THEN list_contains({0}, {1}) END",
    "element_at": "CASE WHEN {1} <> 0 AND {1} BETWEEN - len({0}) AND len({0}) THEN list_extract({0}, {1}) END",
    "concat_lists": "CASE WHEN {0} IS NOT NULL AND {1} IS NOT NULL THEN list_concat({0}, {1}) END",
}
# Between instants, which engines hold as UTC's clocks, and the clocks of the zone {1}.
_SHOWN = "timezone({{1}}, timezone('UTC', {}))"
_DAY_BEFORE = "({0} - INTERVAL 1 DAY)"
# By the offset of the day before. Of a time that the clocks show twice, DuckDB would take the later.
_EARLY = f"({{0}} - to_microseconds(epoch_us({_SHOWN.format(_DAY_BEFORE)}) - epoch_us({_DAY_BEFORE})))"
_LATE = "timezone('UTC', timezone({1}, {0}))"
ZONED = {
    "to_clock": _SHOWN.format("{0}"),
    "to_instant": f"CASE WHEN {_SHOWN.format(_EARLY)} = {{0}} THEN {_EARLY} ELSE {_LATE} END",
}

INTEGER_REMAINDER = "({0} % CASE WHEN {1} = -1 THEN 1 WHEN {1} <> 0 THEN {1} END)"
FLOAT_REMAINDER = "({0} % CASE WHEN {1} <> 0 THEN {1} END)"

# Casts that give NULL where they fail, by the kinds that they convert from and to. The rest cannot fail.
FALLIBLE_CASTS: dict[tuple[str, str], str] = {
    ("float", "integer"): "TRY_CAST(trunc({0}) AS BIGINT)",
    ("text", "integer"): _guarded(_IS_INTEGER, "TRY_CAST({0} AS BIGINT)"),
    ("text", "float"): _guarded(_IS_FLOAT, "TRY_CAST({0} AS DOUBLE)"),
    ("text", "date"): _guarded(_IS_TIME, "TRY_CAST(substring({0}, 1, 10) AS DATE)"),
    ("text", "timestamp"): _guarded(_IS_TIME, "TRY_CAST(substring({0}, 1, 26) AS {type})"),
    ("text", "boolean"): (
        "CASE WHEN lower({0}) IN ('true', '1') THEN TRUE WHEN lower({0}) IN ('false', '0') THEN FALSE END"
    ),
}
CASTS: dict[tuple[str, str], str] = {("float", "text"): "CAST({0} + 0 AS VARCHAR)"}


@functools.cache
def case_mapping(function: str) -> str:
    """DuckDB maps one letter to one; Unicode and Python also map 'ß' to 'SS', and a word's last 'Σ' to 'ς'."""
    mapping = getattr(str, function)
    special = [char for char in map(chr, range(128, 0xFB20)) if len(mapping(char)) > 1]
    cases = " ".join(f"WHEN '{char}' THEN '{mapping(char)}'" for char in special)
    text = "{0}" if function == "upper" else rf"regexp_replace({{0}}, '{_final_sigma()}', '\1ς\2', 'g')"
    letters = (
        f"list_transform(string_split({text}, ''), lambda letter: CASE letter {cases} ELSE {function}(letter) END)"
    )
    return f"CASE WHEN strlen({{0}}) = length({{0}}) THEN {function}({{0}}) ELSE array_to_string({letters}, '') END"


def _final_sigma() -> str:
    """After a cased letter and before none, looking past marks and apostrophes. Python knows which are which."""
    codes = [*range(1, 0xD800), *range(0xE000, 0x20000), *range(0xE0000, 0xE0200)]
    either = [code for code in codes if f"AΣ{chr(code)}A".lower()[1] != "ς"]
    cased, passed = (_ranges(c for c in either if (f"AΣ{chr(c)}".lower()[1] == "ς") == last) for last in (False, True))
    return f"([{cased}][{passed}]*)Σ([{passed}]*(?:[^{cased}{passed}]|$))"


def _ranges(codes: Iterable[int]) -> str:
    """As a character class holds them, with braces doubled for `format`."""
    runs = ([code for _, code in run] for _, run in itertools.groupby(enumerate(codes), lambda at: at[1] - at[0]))
    return "".join(rf"\x{{{{{run[0]:02x}}}}}-\x{{{{{run[-1]:02x}}}}}" for run in runs)
