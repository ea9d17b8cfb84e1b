"""Every function has one meaning on both engines, and an expression can do nothing but compute."""

import datetime as dt
import itertools
import math
import re

import pyarrow as pa
import pytest

import evograph as eg
from evograph.algebra import functions
from tests.support import ROOT, close, graph, rows

INF, NAN = math.inf, math.nan
COLUMNS = {
    "i": [0, 1, -1, 7, -15, 2**31, 25, None],
    "f": [0.0, -0.0, 2.5, -2.5, 2.675, 1e-5, 123456789.0, 1e300, 2e23, -1.0, INF, -INF, NAN, None],
    "s": [
        "",
        " a b ",
        "Straße",
        "ΟΔΟΣ İ",
        "𝄞x",
        "a\\b%",
        "12",
        " -7 ",
        "1.5",
        "1e3",
        "TRUE",
        "2020-02-29",
        "2021-02-29",
        "2020-01-01 10:00:00.5",
        None,
    ],
    "d": [dt.date(2020, 2, 29), dt.date(1969, 12, 31), dt.date(2021, 1, 3), dt.date(1500, 1, 31), None],
    "ts": [
        dt.datetime(2020, 3, 29, 1, 30, 59, 999000, dt.UTC),
        dt.datetime(1969, 12, 31, 23, 59, 59, 500000, dt.UTC),
        None,
    ],
    "xs": [[], [3, 1, 3, None, 1], [None], [2], None],
    "xss": [[], [[1], None, [2, None]], None],
    "b": [True, False, None],
}
FORMULAS = """
i + j; i - j; i * j; i / j; i % j; mod(j, -1); -i; f + g; f - g; f * g; f / g; f % g; -f; i + f; i = f; i < f; f = g
f <> g; f < g; f <= g; f > g; f >= g; s < t; s = t; d < ts; f IS NOT DISTINCT FROM g; i IS DISTINCT FROM j; b AND c
b OR c; NOT b; b IS TRUE; i IS NULL; s IS NOT NULL; i IN (1, 7, NULL); s NOT IN ('12', ''); f BETWEEN -3 AND g
s LIKE '%\\b%'; s LIKE '_x'; s NOT LIKE t; s ILIKE 'STRA%'; CASE WHEN b THEN i WHEN c THEN f END
CASE i WHEN 1 THEN s ELSE t END; abs(i); abs(f); sign(i); sign(f); floor(f); ceil(f); ceiling(i); round(f)
round(f, 2); round(f, -1); round(i, -1); round(i); sqrt(f); sqrt(i); ln(f); log10(f); log2(f); exp(f); power(f, g)
pow(i, 2); least(i, j); greatest(f, g); least(s, t, NULL); coalesce(i, f, 0); ifnull(s, 'x'); nullif(i, j)
if(b, 1, 2); length(s); upper(s); lower(s); trim(s); ltrim(s); rtrim(s); concat(s, i, b); s || t; replace(s, t, 'x')
substring(s, i, j); substr(s, i); starts_with(s, t); ends_with(s, t); contains(s, t); year(d); quarter(d); month(ts)
day(ts); hour(ts); minute(ts); second(ts); dayofweek(d); EXTRACT(year FROM ts); d - e; d + 31; d - 1
d + INTERVAL 1 MONTH; ts - INTERVAL '2' HOUR; date_trunc('week', d); date_trunc('quarter', ts)
date_trunc('second', ts); size(xs); length(xs); array_distinct(xs); array_sort(xs); array_min(xs); array_max(xs)
array_contains(xs, i); element_at(xs, i); flatten(xss); concat(xs, [i]); [i, f]; xs = [2]; CAST(i AS DOUBLE)
CAST(i AS TEXT); CAST(i AS BOOLEAN); CAST(b AS INT); CAST(b AS DOUBLE); CAST(f AS VARCHAR); CAST(f AS BOOLEAN)
TRY_CAST(f AS BIGINT); TRY_CAST(s AS BIGINT); TRY_CAST(s AS DOUBLE); TRY_CAST(s AS BOOLEAN); TRY_CAST(s AS DATE)
TRY_CAST(s AS TIMESTAMP); CAST(d AS TEXT); CAST(d AS TIMESTAMP); CAST(ts AS DATE); CAST(ts AS TEXT); duration()
date_diff('day', d, e); date_diff('month', d, ts); date_diff('hour', d, ts); epoch(ts); epoch(d)
"""
FORMULAS = [formula.strip() for formula in re.split("[;\n]", FORMULAS) if formula.strip()]
PARTNERS = {"i": "j", "f": "g", "s": "t", "d": "e", "b": "c"}


def edge_values():
    """Every pair of values of each kind."""
    count = len(COLUMNS["s"]) ** 2
    columns = {"id": range(count), "valid_from": [0] * count, "valid_to": [1] * count}
    for name, values in COLUMNS.items():
        pairs = list(itertools.islice(itertools.cycle(itertools.product(values, repeat=2)), count))
        columns[name] = [second for _, second in pairs]
        if name in PARTNERS:
            columns[PARTNERS[name]] = [first for first, _ in pairs]
    return eg.from_tables(pa.table(columns), None)


def value(formula, engine="local"):
    return graph([], [(1, 0, 1)]).map_vertices(x=formula).execute(engine, only="vertices").vertices["x"][0].as_py()


def test_every_function_is_compared_and_documented():
    page = (ROOT / "docs/expressions.md").read_text()
    assert [name for name in functions.NAMES if not any(f"{name}(" in formula for formula in FORMULAS)] == ["array"]
    assert [name for name in functions.NAMES if f"`{name}" not in page] == []


@pytest.mark.oldest
@pytest.mark.sessions("local", "connect")
def test_both_engines_give_the_same_values(spark):
    query = edge_values().map_vertices(**{f"={formula}": formula for formula in FORMULAS})
    local, remote = (query.execute(engine, only="vertices").vertices.sort_by("id") for engine in ("local", spark))
    assert local.schema == remote.schema
    differences = {}
    for ours, theirs in zip(local.to_pylist(), remote.to_pylist(), strict=True):
        for name in (name for name in ours if not close(ours[name], theirs[name], 1e-13)):
            read = {column: ours[column] for column in re.findall(r"\w+", name) if column in ours}
            differences.setdefault(name, (read, ours[name], theirs[name]))
    assert differences == {}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("7 / 2", 3.5),
        ("1 / 0", None),
        ("-7 % 3", -1),
        ("5 % 0", None),
        ("NULL AND FALSE", False),
        ("NULL OR FALSE", None),
        ("round(-2.5)", -3.0),
        ("round(1250, -2)", 1300),
        ("sqrt(-1)", None),
        ("ln(0)", None),
        ("least(2, NULL)", 2),
        ("concat('a', NULL)", None),
        ("upper('ß')", "SS"),
        ("substring('hello', -3, 2)", "ll"),
        ("CAST(-2.7 AS INT)", -2),
        ("lower('ΟΔΟΣ ΣΑ')", "οδος σα"),
        ("CAST(2e23 AS TEXT)", "2e+23"),
        ("power(-1, 1e308 * 10)", 1.0),
        ("CAST(1e20 AS TEXT)", "1e+20"),
        ("array_distinct([3, 1, 3])", [3, 1]),
        ("-9223372036854775808", -(2**63)),
        ("DATE '2020-01-31' + INTERVAL 1 MONTH", dt.date(2020, 2, 29)),
        ("'Z' < 'a' AND 'ｚ' < '𝄞'", True),
        ("ID + 1", 2),
    ],
)
def test_meaning(formula, expected):
    assert close(value(formula), expected)


@pytest.mark.parametrize(
    "formula", ["9223372036854775807 + id", "abs(-9223372036854775807 - id)", "CAST(concat('x', id) AS INT)"]
)
def test_a_value_that_cannot_be_computed_is_an_error(engine, formula):
    with pytest.raises(eg.DataError, match="cannot be computed"):
        value(formula, engine)


@pytest.mark.parametrize("resolution", ["millisecond", "hour", "day", "week", "month", "year"])
def test_periods_read_as_they_come_back(engine, resolution):
    event = eg.read_edges(pa.table({"src": [1], "dst": [2], "time": [-86_400 * 400.5]}), resolution=resolution)
    [row] = (
        event.map_edges(a="valid_from", b="valid_to")
        .filter_edges("valid_from < '1969-01-01'")
        .execute(engine, only="edges")
        .edges.to_pylist()
    )
    assert (row["a"], row["b"]) == (row["valid_from"], row["valid_to"])


@pytest.mark.parametrize(
    "formula",
    [
        "(SELECT 1)",
        "id IN (SELECT 1)",
        "EXISTS (SELECT 1)",
        "read_text('/etc/hostname')",
        "getenv('HOME')",
        "java_method('java.lang.System', 'getenv')",
        "1; DROP TABLE input",
        "1 FROM input",
        "id) AS a, (id",
        "row_number() OVER ()",
        "sum(id)",
        "random()",
        "*",
        "",
        "'open",
        "id + 'a'",
        "x -> x",
        "?",
    ],
)
def test_what_is_not_a_plain_formula_is_refused_at_the_call(formula):
    with pytest.raises(eg.QueryError):
        graph([(1, 2, 0, 1)]).map_vertices(x=formula)


def test_names_and_values_stay_data(engine):
    names = ['a"b', "`; DROP TABLE x; --", "A", "a", "${env:HOME}", "t0", "select", "date", "end", "x.y", "snap", "{0}"]
    text = "it's \\' \"; -- ${x} {0} \0 \n %s"
    people = graph([], [(1, 0, 1, *[text] * len(names))], vertex_types=dict.fromkeys(names, pa.string()))
    constant = "'" + text.replace("'", "''") + "'"
    tests = ['"' + name.replace('"', '""') + f'" = {constant}' for name in names]
    query = people.filter_vertices(" AND ".join([*tests, "date = end"])).group_by(names[1], others="first")
    query = query.window(1, others="first")
    result = query.execute(engine).vertices
    assert (sorted(result.column_names[3:]), rows(result)) == (sorted(names), [(text, 0, 1, *[text] * len(names))])


def test_values_of_any_type_come_back_as_they_went_in(engine):
    from decimal import Decimal

    values = {
        "small": pa.array([1], pa.int8()),
        "single": pa.array([0.5], pa.float32()),
        "money": pa.array([Decimal("1.25")]),
        "bytes": pa.array([b"\xff"]),
        "naive": pa.array([dt.datetime(2020, 1, 1, 12)]),
        "nothing": pa.nulls(1),
        "nested": pa.array([{"a b": [1, None], "A B": {"when": dt.date(2020, 1, 1)}}]),
    }
    people = pa.table({"id": [1], "valid_from": [0], "valid_to": [2], **values})
    query = eg.from_tables(people, None).window(2).map_vertices(day='nested."A B"."when"')
    result = query.execute(engine).vertices
    assert (result.drop_columns(["day"]), result["day"][0].as_py()) == (people, dt.date(2020, 1, 1))


def test_long_and_deep_expressions_work_up_to_their_limits():
    assert value(" OR ".join(f"id = {n}" for n in range(2000))) is True
    assert value("sqrt(" * 25 + "id" + ")" * 25) == 1.0
    for past in ["1 + " * 200 + "1", "(" * 200 + "1" + ")" * 200, "1" + " " * 200_000, "NOT " * 5000 + "TRUE"]:
        with pytest.raises(eg.LimitError):
            value(past)
