"""Each function's SQL, as (DuckDB, Spark) or one text for both.

Where the engines' own functions disagree, the template says what docs/expressions.md says.
"""

import functools
import sys

Template = str | tuple[str, str]

_IS_INTEGER = r"'^ *[+-]?[0-9]+ *$'"
_IS_FLOAT = "'(?i)^ *([+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)(e[+-]?[0-9]+)?|[+-]?inf(inity)?|nan) *$'"
_DAY = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
_CLOCK = "[ T]([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]([.][0-9]+)?"
_IS_TIME = f"'^{_DAY}({_CLOCK})?$'"
_WHOLE = "4503599627370496e0"  # from 2^52 on, every float is a whole number
_START = "greatest(least(CASE WHEN {1} < 0 THEN length({0}) + {1} + 1 ELSE {1} END, length({0}) + 1, 2147483647), 1)"
# Spark prints floats as Java does; this rewrites them as DuckDB and Python print them.
_SPARK_FLOAT_TEXT = (
    "CASE WHEN isnan({0}) THEN 'nan' WHEN abs({0}) = CAST('Infinity' AS DOUBLE) THEN if({0} > 0, 'inf', '-inf') "
    "WHEN {0} = 0 THEN '0.0' WHEN abs({0}) >= 1e-4 AND abs({0}) < 1e16 "
    "THEN regexp_replace(CAST(CAST({0} AS DECIMAL(38, 21)) AS STRING), '(?<=[.][0-9])0+$|(?<=[1-9])0+$', '') "
    "ELSE regexp_replace(regexp_replace(regexp_replace(CAST({0} AS STRING), '([.]0)?E', 'e'), "
    "'e([0-9])', 'e+$1'), 'e-([0-9])$', 'e-0$1') END"
)


def _guarded(pattern: str, value: str) -> Template:
    return tuple(  # type: ignore[return-value]
        f"CASE WHEN {test}({{0}}, {pattern}) AND NOT contains({{0}}, chr(10)) THEN {value} END"
        for test in ("regexp_matches", "regexp_like")
    )


def _whole(function: str) -> Template:
    return (
        f"({function}({{0}}) + 0)",
        f"CASE WHEN abs({{0}}) < {_WHOLE} THEN CAST({function}({{0}}) AS DOUBLE) ELSE {{0}} END",
    )


FUNCTIONS: dict[str, Template] = {
    **{name: f"({{0}} {name} {{1}})" for name in ("+", "-", "*", "=", "<>", "<", "<=", ">", ">=")},
    **{name: f"{name}({{0}})" for name in ("abs", "exp", "upper", "lower")},
    **{name: f"CAST({name}({{0}}) AS BIGINT)" for name in ("length", "year", "quarter", "month", "day")},
    **{name: f"CAST({name}({{0}}) AS BIGINT)" for name in ("hour", "minute", "second")},
    **{name: f"CASE WHEN {{0}} > 0 THEN {name}({{0}}) END" for name in ("ln", "log10", "log2")},
    **{name: (f"{name}({{0}}, ' ')", f"{name}({{0}})") for name in ("trim", "ltrim", "rtrim")},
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
    "floor": _whole("floor"),
    "ceil": _whole("ceil"),
    "round": f"CASE WHEN abs({{0}} * {{1}}) < {_WHOLE} THEN round({{0}} * {{1}}) / {{1}} + 0 ELSE {{0}} END",
    "round_tens": f"CASE WHEN abs({{0}} / {{1}}) < {_WHOLE} THEN round({{0}} / {{1}}) * {{1}} + 0 ELSE {{0}} END",
    "round_integer": (
        "({0} - {0} % {1} + CASE WHEN abs({0} % {1}) * 2 < {1} THEN 0 WHEN {0} > 0 THEN {1} ELSE - {1} END)"
    ),
    "widen": "CAST({0} AS {type})",
    "like": ("({0} LIKE {1})", "({0} LIKE replace({1}, chr(92), chr(92) || chr(92)))"),
    "starts_with": ("starts_with({0}, {1})", "startswith({0}, {1})"),
    "ends_with": ("ends_with({0}, {1})", "endswith({0}, {1})"),
    "contains": "contains({0}, {1})",
    "replace": "replace({0}, {1}, {2})",
    "substring": (
        f"CASE WHEN {{1}} IS NOT NULL AND {{2}} IS NOT NULL THEN substring({{0}}, CAST({_START} AS INT), "
        "CAST(greatest(least({2}, length({0}), 2147483647), 0) AS INT)) END"
    ),
    "dayofweek": ("isodow({0})", "CAST(weekday({0}) + 1 AS BIGINT)"),
    "date_trunc": "CAST(date_trunc({0}, {1}) AS {type})",
    "days_between": ("({0} - {1})", "CAST(datediff({0}, {1}) AS BIGINT)"),
    "add_days": ("({0} + CAST({1} AS INT))", "date_add({0}, CAST({1} AS INT))"),
    "add_months": ("({0} + to_months(CAST({1} AS INT)))", "({0} + make_ym_interval(0, CAST({1} AS INT)))"),
    "add_micros": (
        "({0} + to_microseconds({1}))",
        "CAST(timestamp_micros(unix_micros(CAST({0} AS TIMESTAMP)) + {1}) AS TIMESTAMP_NTZ)",
    ),
    "size": ("len({0})", "CAST(array_size({0}) AS BIGINT)"),
    "flatten": ("flatten({0})", "flatten(filter({0}, item -> item IS NOT NULL))"),
    "array_distinct": ("list_filter({0}, lambda item, place: list_position({0}, item) = place)", "array_distinct({0})"),
    "array_sort": ("list_sort({0}, 'ASC', 'NULLS LAST')", "array_sort({0})"),
    "array_min": ("list_min({0})", "array_min({0})"),
    "array_max": ("list_max({0})", "array_max({0})"),
    "array_contains": (
        "CASE WHEN {1} IS NOT NULL THEN list_contains({0}, {1}) END",
        "array_contains(filter({0}, item -> item IS NOT NULL), {1})",
    ),
    "element_at": (
        "CASE WHEN {1} <> 0 AND {1} BETWEEN - len({0}) AND len({0}) THEN list_extract({0}, {1}) END",
        "CASE WHEN {1} <> 0 AND {1} BETWEEN - array_size({0}) AND array_size({0}) "
        "THEN element_at({0}, CAST({1} AS INT)) END",
    ),
    "concat_lists": (
        "CASE WHEN {0} IS NOT NULL AND {1} IS NOT NULL THEN list_concat({0}, {1}) END",
        "concat({0}, {1})",
    ),
}
INTEGER_REMAINDER = "({0} % CASE WHEN {1} = -1 THEN 1 WHEN {1} <> 0 THEN {1} END)"
FLOAT_REMAINDER = "({0} % CASE WHEN {1} <> 0 THEN {1} END)"

# Casts that give NULL where they fail, by the kinds that they convert from and to. The rest cannot fail.
FALLIBLE_CASTS: dict[tuple[str, str], Template] = {
    ("float", "integer"): (
        "TRY_CAST(trunc({0}) AS BIGINT)",
        "CASE WHEN {0} >= -9223372036854775808e0 AND {0} < 9223372036854775808e0 THEN CAST({0} AS BIGINT) END",
    ),
    ("text", "integer"): _guarded(_IS_INTEGER, "TRY_CAST({0} AS BIGINT)"),
    ("text", "float"): _guarded(_IS_FLOAT, "TRY_CAST({0} AS DOUBLE)"),
    ("text", "date"): _guarded(_IS_TIME, "TRY_CAST(substring({0}, 1, 10) AS DATE)"),
    ("text", "timestamp"): _guarded(_IS_TIME, "TRY_CAST(substring({0}, 1, 26) AS {type})"),
    (
        "text",
        "boolean",
    ): "CASE WHEN lower({0}) IN ('true', '1') THEN TRUE WHEN lower({0}) IN ('false', '0') THEN FALSE END",
}
CASTS: dict[tuple[str, str], Template] = {("float", "text"): ("CAST({0} + 0 AS VARCHAR)", _SPARK_FLOAT_TEXT)}


@functools.cache
def duckdb_case_mapping(function: str) -> str:
    """DuckDB maps one letter to one; Unicode, Spark and Python also map 'ß' to 'SS'."""
    mapping = getattr(str, function)
    special = [char for char in map(chr, range(128, min(sys.maxunicode, 0xFB20))) if len(mapping(char)) > 1]
    cases = " ".join(f"WHEN '{char}' THEN '{mapping(char)}'" for char in special)
    text = "{0}" if function == "upper" else r"regexp_replace({0}, '(\pL)Σ(\PL|$)', '\1ς\2', 'g')"
    letters = (
        f"list_transform(string_split({text}, ''), lambda letter: CASE letter {cases} ELSE {function}(letter) END)"
    )
    return f"CASE WHEN strlen({{0}}) = length({{0}}) THEN {function}({{0}}) ELSE array_to_string({letters}, '') END"
