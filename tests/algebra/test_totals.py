"""No value is picked for the user, and a total stays a total."""

import datetime as dt
import warnings
from decimal import Decimal
from random import Random

import pandas as pd
import pytest

import evograph as eg
from tests.support import REPRESENTATIONS, ROOT, edges, graph, rows, vertices

SUM = {"amount": "sum(amount)"}


def log(*events, **options):
    return eg.read_edges([dict(zip(("src", "dst", "time", "amount"), row, strict=False)) for row in events], **options)


def received(query):
    return [row[-1] for row in vertices(query.aggregate("in", "sum(edge.amount)")) if row[-1] is not None]


def amounts(query, name="amount"):
    return query.execute().edges.sort_by("valid_from")[name].to_pylist()


def test_equal_payments_are_not_one():
    with pytest.warns(eg.DataWarning, match="'amount' was left out, since 2 row"):
        merged = log(*[(1, 2, 0, 9900)] * 3)
    assert "left out: the edge property 'amount'" in repr(merged)
    with pytest.raises(eg.QueryError, match=r"key=True.*edges="):
        received(merged)
    assert received(log(*[(1, 2, 0, 9900)] * 3, key=True)) == [29700]


@pytest.mark.parametrize("second", [900, 100])
@pytest.mark.parametrize("window", [lambda g: g.window(7), lambda g: g.rolling(7, 7), lambda g: g.expanding(7)])
def test_a_window_picks_no_amount(window, second):
    events = (1, 2, 0, 100), (1, 2, 1, second)
    with pytest.raises(eg.QueryError, match=r'edges=\{"amount": "sum\(amount\)"\}.*key=True'):
        received(window(log(*events)))
    assert len(vertices(window(log(*events)).pagerank())) == 2
    assert received(window(log(*events, key=True))) == [100 + second]


@pytest.mark.parametrize(
    "use",
    [
        lambda g: g.filter_vertices("degree > 5"),
        lambda g: g.filter_edges("src.DEGREE > 5"),
        lambda g: g.aggregate("x", "max(neighbor.degree)"),
        lambda g: g.subgraph("(a)-->(b)", "a", "a.degree > 1"),
        lambda g: g.pregel("x", 0, "count(*)", "degree"),
        lambda g: g.group_by("degree"),
        lambda g: g.track("degree"),
        lambda g: g.select_vertices("degree"),
        lambda g: g.map_vertices(x=eg.udf(abs, "degree")),
        lambda g: g.slice(0, 9).pagerank().window(14, vertices={"x": "max(degree)"}),
        lambda g: g.execute().graph.top_vertices(1, "degree"),
        lambda g: g.execute().sql("SELECT degree FROM vertices"),
        lambda g: g.execute().plot("degree"),
        lambda g: g.degree().union(g, others="max").filter_vertices("degree > 5"),
    ],
)
def test_whatever_names_a_property_that_was_left_out_says_what_to_write(use):
    with pytest.raises(eg.QueryError, match=r'vertices=\{"degree": "max\(degree\)"\}'):
        use(log((1, 2, 0), (1, 3, 1)).degree().window(7))


def test_what_is_fixed_passes_through_a_window():
    teams = {"id": [1, 2, 3], "team": ["a", "a", "b"]}
    listed = log((1, 2, 0, 5), (2, 3, 3, 7), vertices=teams)
    assert [row[0] for row in vertices(listed.window(7).group_by("team"))] == ["a", "b"]
    kept = listed.map_vertices(big="upper(team)", when="valid_from").map_edges(net="amount - 1", own="src.team")
    kept = kept.reach(1).reach_counts().degree().join_vertices({"id": [1], "age": [3]})
    kept = kept.slice(0, 2).union(kept.slice(2, 9)).window(7)
    assert kept.vertex_schema.names[3:] == ["team", "big", "reached", "reach", "age"]
    assert kept.edge_schema.names[4:] == ["amount", "net", "own"]
    assert listed.group_by("team").window(7).vertex_schema.names[3:] == ["team"]
    assert log((1, 2, 0), bipartite=True).window(7).vertex_schema.names[3:] == ["side"]


def test_two_loads_may_disagree_unless_the_key_is_made_of_the_value():
    assert "amount" not in log((1, 2, 0, 5)).union(log((1, 2, 1, 7))).window(7).edge_schema.names
    one, other = log((1, 2, 0, 5), key=True), log((1, 2, 1, 7), key=True)
    assert received(one.union(other).window(7)) == [12]
    assert "amount" not in one.union(one.map_edges(amount="2 * amount").shift(1)).window(7).edge_schema.names


def test_a_sum_over_currencies_names_none():
    both = {"src": [1, 1], "dst": [2, 2], "time": [0, 0], "amount": [5, 900], "currency": ["USD", "EUR"]}
    with pytest.warns(eg.DataWarning, match="'currency' was left out.*key='currency'"):
        assert edges(eg.read_edges(both, edges=SUM)) == [(1, 2, 0, 1, 905)]
    assert edges(eg.read_edges(both, key="currency", edges=SUM)) == [(1, 2, "EUR", 0, 1, 900), (1, 2, "USD", 0, 1, 5)]


@pytest.mark.parametrize("representation", REPRESENTATIONS)
@pytest.mark.parametrize("operator", ["union", "intersection"])
def test_a_set_operator_does_not_choose(operator, representation):
    combined = getattr(log((1, 2, 3, 100), (2, 3, 0, 1)), operator)
    with pytest.raises(eg.DataError, match=r"edge 1, 2 two values of 'amount' at 3: 100 and 50.*others="):
        combined(log((1, 2, 3, 50))).execute(representation=representation)
    assert (1, 2, 3, 4, 150) in edges(combined(log((1, 2, 3, 50)), others="sum"))
    assert (1, 2, 3, 4, 100) in edges(combined(log((1, 2, 3, 100))))


def test_a_late_payment_is_added_and_a_repeated_one_is_not(tmp_path, engine):
    log((1, 2, 0, 100), (1, 2, 1, 7), key=True).execute().write_parquet(tmp_path / "old")
    both = eg.read_parquet(tmp_path / "old").union(log((1, 2, 1, 7), (1, 2, 0, 50), key=True))
    assert sorted(both.window(7).execute(engine).edges["amount"].to_pylist()) == [7, 50, 100]
    with pytest.raises(eg.DataError, match="others="):
        log((1, 2, 0, 100)).union(log((1, 2, 0, 50))).execute(engine)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Amsterdam"])
def test_totals_roll_up(tmp_path, zone):
    daily = log((1, 2, "2023-03-26 12:00:05", 100), ticks_in=zone).window("1 day", edges=SUM)
    daily.execute().write_parquet(tmp_path / "daily")
    for days in (daily, daily.execute().graph, eg.read_parquet(tmp_path / "daily")):
        assert amounts(days.window("1 week", edges=SUM)) == [100]
        assert amounts(days.window("1 month", edges=SUM).execute().graph.window("1 year", edges=SUM)) == [100]
        assert amounts(days.rolling("7 days", "1 day", edges=SUM)) == [100]
        assert days.execute().series(of="edges").num_rows == 1


def test_counting_steps_costs_nothing_for_each():
    days = graph([(1, 2, 0, 10**12)]).window(10, edges={"n": "count(*)"})
    assert edges(days.window(1000, edges={"n": "sum(n)", "steps": "count(*)"})) == [(1, 2, 0, 10**12, 1000, 100)]
    assert edges(days.slice(5).window(20, edges={"steps": "count(*)"}))[:2] == [
        (1, 2, 5, 25, 3),
        (1, 2, 25, 10**12 - 15, 2),
    ]


@pytest.mark.parametrize(
    "stretched",
    [
        lambda: log((1, 2, 0, 100), duration=30),
        lambda: log((1, 2, 0, 100), (2, 3, 9, 1), duration="forever", key=True),
        lambda: log((1, 2, 0, 100)).rolling(30, edges=SUM),
        lambda: log((1, 2, 0, 100), key=True).expanding().execute().graph,
        lambda: log((1, 2, 0, 100)).union(log((1, 3, 0, 100), duration=2)),
        lambda: log((1, 2, 0, 100), key=True).rolling(3).merge_edges(edges=SUM).map_edges(amount="amount + 1"),
        lambda: log((1, 2, "2020-01-31", 100), key=True).window("1 week").window("1 month"),
    ],
)
def test_a_sum_that_would_count_an_event_many_times_is_refused(stretched):
    for query in (
        lambda g: g.window("lifetime", edges=SUM),
        lambda g: g.rolling(9, others="sum"),
        lambda g: g.aggregate("x", "sum(edge.amount)").window("lifetime", vertices={"x": "sum(x)"}),
        lambda g: g.summarize(edges=SUM).window("lifetime", vertices=SUM),
    ):
        with pytest.raises(eg.QueryError, match=r"many times.*key=True.*plain window.*aggregate"):
            query(stretched())
    stretched().degree().window("lifetime", vertices={"x": "sum(degree)"}, edges={"amount": "max(amount)"})


def test_frames_that_do_not_overlap_stretch_nothing():
    assert amounts(log((1, 2, 0, 100)).rolling(7, 7, edges=SUM).window("lifetime", edges=SUM)) == [100]


def test_operands_with_different_steps_cannot_be_counted():
    one, other, count = log((1, 2, 0), (1, 2, 9)), log((1, 3, 3), (1, 3, 12)), {"n": "count(*)"}
    with pytest.raises(eg.QueryError, match="different steps"):
        one.window(7).union(other).window(14, edges=count)
    for right in (other.window(7), other.window(7, origin=0).shift(1), other.window(7, origin=0).slice(3)):
        with pytest.raises(eg.QueryError, match="different steps"):
            one.window(7).union(right).window(14, edges=count).execute()
    same = one.window(7).union(other.window(7, origin=0).slice(7))
    assert edges(same.window(14, edges=count)) == [(1, 2, 0, 14, 2), (1, 3, 0, 14, 1)]
    assert len(edges(one.window(7).union(other).window(14))) == 2


def test_an_archive_of_version_1_has_as_fixed_what_its_rows_show():
    old = eg.read_parquet(ROOT / "tests/golden/archive-v1-payments")
    day = lambda number: dt.date(2020, 1, number)  # noqa: E731
    assert edges(old) == [
        (1, 2, day(1), day(2), 100, None, None, "card"),
        (1, 2, day(4), day(5), 900, None, None, "card"),
        (2, 3, day(2), day(3), 5, 1, None, "cash"),
        (3, 1, day(5), day(7), 7, None, 2, "wire"),
    ]
    assert old.window(7).edge_schema.names[4:] == ["fee", "kind"]
    assert old.window(7).vertex_schema.names[3:] == ["team", "age", "degree"]
    assert sorted(amounts(old.window(7, edges=SUM))) == [5, 14, 1000]


@pytest.mark.parametrize(("representation", "scale"), [("VE", 1), ("VE", 10**25), ("RG", 10**25)])
def test_decimals_stay_exact(engine, representation, scale):
    tenths = log((1, 2, 0, Decimal("0.10") + scale), (1, 2, 1, Decimal("0.20") - scale), key=True)
    total, run = Decimal("0.30"), lambda query: query.execute(engine, representation)
    assert run(tenths.window(2).aggregate("x", "sum(edge.amount)", default=0)).vertices.sort_by("id")[
        "x"
    ].to_pylist() == [0, total]
    merged = tenths.merge_edges(edges={"amount": "sum(amount * 3 - amount * 2.0)"})
    assert rows(run(merged.window(2, edges=SUM)).edges) == [(1, 2, 0, 2, total)]
    assert rows(run(merged.rolling(2, edges=SUM).at(1)).edges) == [(1, 2, 1, 2, total)]


def test_a_sum_of_decimals_that_does_not_fit_is_an_error():
    large = log(*[(1, 2, 0, Decimal("9" * 38))] * 2, key=True)
    with pytest.raises(eg.DataError, match="overflow"):
        received(large)


def _random_chain(random):
    """A query in which each payment of a random log is in one step, and that log."""
    frame = pd.DataFrame(
        {
            "src": random.randint(1, 3),
            "dst": random.randint(1, 3),
            "time": pd.Timestamp("2023-03-20") + pd.Timedelta(hours=random.randint(0, random.choice([5, 2000]))),
            "amount": random.choice([9900, 9900, random.randint(1, 10**6)]),
            "currency": random.choice(["EUR", "USD"]),
        }
        for _ in range(random.choice([3, 8, 40]))
    )
    options = {
        "key": random.choice([None, None, True, True, "currency"]),
        "resolution": random.choice(["second", "hour", "day"]),
        "ticks_in": random.choice([None, "Europe/Amsterdam", "America/Havana"]),
        "directed": random.random() < 0.7,
        **random.choice([{}, {}, {"edges": SUM}, {"others": "drop", "edges": SUM}, {"duration": "2 days"}]),
    }
    if random.random() < 0.6:
        query = eg.read_edges(frame, **options)
    else:
        # Split by the day of the ticks, so that no edge has equal amounts in both parts at one tick.
        days = frame["time"].dt.tz_localize("UTC").dt.tz_convert(options["ticks_in"] or "UTC").dt.day
        parts = [part for _, part in frame.groupby(days % 2 if options["key"] is not True else frame["currency"])]
        query = eg.read_edges(parts[0], **options).union(eg.read_edges(parts[-1], **options))
    sizes = ["1 day", "2 days", "1 week", "1 month", "1 year", "lifetime"]
    for size in sorted(random.sample(sizes, random.randint(0, 3)), key=sizes.index):
        query = query.window(size, **random.choice([{}, {"edges": SUM}, {"edges": SUM}]))
        step = random.choice(["graph", "merge", "rolling", None, None, None, None])
        query = query.execute().graph if step == "graph" else query.merge_edges(edges=SUM) if step == "merge" else query
        query = query.rolling("3 days", "1 day", edges=SUM) if step == "rolling" else query
    return query.window("lifetime", **random.choice([{}, {"edges": SUM}])), frame


def test_a_sum_of_amounts_is_that_of_pandas_or_an_error():
    answered = 0
    for seed in range(200):
        try:
            with warnings.catch_warnings(action="ignore", category=eg.DataWarning):
                query, frame = _random_chain(Random(seed))
            total = query.summarize(edges=SUM).execute(only="vertices").vertices["amount"].to_pylist()
        except (eg.QueryError, eg.DataError) as error:
            assert any(way_out in str(error) for way_out in ("key=True", "edges=", "others=")), error
        else:
            assert total == [frame["amount"].sum()], seed
            answered += 1
    assert answered > 50


@pytest.mark.parametrize("function", ["min", "max", "sum", "count", "median"])
def test_a_loader_combines_overlapping_periods_in_any_order_of_rows(function):
    random = Random(function)
    starts = [random.randrange(60) for _ in range(80)]
    frame = pd.DataFrame({"src": 1, "dst": random.choices([2, 3, 4], k=80), "start": starts})
    frame = frame.assign(end=[start + random.randint(1, 6) for start in starts], w=random.choices(range(4), k=80))
    by_tick = frame.assign(time=list(map(range, frame.start, frame.end))).explode("time")
    expected = by_tick.groupby(["dst", "time"]).w.agg(function)
    found = eg.read_edges(frame, others=function).execute().series(of="edges").to_pandas()
    assert sorted(zip(found.dst, found.time, found.w, strict=True)) == [(*at, w) for at, w in expected.items()]
