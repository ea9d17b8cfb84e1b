"""Time as people live it: a graph's zone, ticks of several seconds, slices, and amounts of time."""

import datetime as dt
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import evograph as eg
from tests.support import edges, graph

AMSTERDAM = ZoneInfo("Europe/Amsterdam")
COUNT = {"n": "count(*)"}


def events(*times, **options):
    return eg.read_edges({"src": [1] * len(times), "dst": [2] * len(times), "time": list(times)}, **options)


def between(start, end, **options):
    return eg.read_edges({"src": [1], "dst": [2], "start": [start], "end": [end]}, **options)


def periods(query):
    return [tuple(str(bound) for bound in row[2:4]) for row in edges(query)]


def test_a_day_is_that_of_the_graphs_zone(engine, tmp_path):
    both = events("2023-03-25T00:30+01:00", "2023-03-26T23:30+02:00", ticks_in="Europe/Amsterdam", key=True)
    result = both.window("1 day").map_edges(hours="duration() / 3600", day="day(valid_from)").execute(engine)
    result.write_parquet(tmp_path / "days")
    for found in (result.edges, eg.read_parquet(tmp_path / "days").execute(engine).edges):
        assert found.schema.field("valid_from").type == pa.timestamp("us", "Europe/Amsterdam")
        assert sorted(zip(found["day"].to_pylist(), found["hours"].to_pylist(), strict=True)) == [(25, 24), (26, 23)]
    assert result.series(of="edges")["time"].to_pylist() == [
        dt.datetime(2023, 3, d, tzinfo=AMSTERDAM) for d in (25, 26)
    ]
    assert result.sql("SELECT min(valid_from::DATE) FROM edges")[0].to_pylist() == [dt.date(2023, 3, 25)]
    assert result.to_networkx("2023-03-25 00:10").number_of_edges() == 1
    if engine != "local":
        starts = result.graph.map_edges(starts="[valid_from]").execute(engine).to_spark(engine)[1]
        instants = starts.selectExpr("unix_seconds(valid_from)", "unix_seconds(starts[0])").collect()
        assert sorted(instants) == [(dt.datetime(2023, 3, d, tzinfo=AMSTERDAM).timestamp(),) * 2 for d in (25, 26)]


def test_the_zone_is_the_one_given_or_that_of_the_clocks_or_that_of_the_column():
    midnight = pd.DataFrame(
        {"src": [1], "dst": [2], "time": pd.to_datetime(["2024-03-01"]).tz_localize("Europe/Berlin")}
    )
    assert periods(eg.read_edges(midnight, resolution="month")) == [("2024-03-01", "2024-04-01")]
    assert periods(eg.read_edges(midnight)) == [("2024-03-01", "2024-03-02")]
    assert eg.read_edges(midnight, resolution="hour").zone == "Europe/Berlin"
    assert eg.read_edges(midnight, resolution="hour", timezone="UTC").zone == "UTC"
    assert events("2024-03-01 00:00", timezone="Asia/Tokyo", ticks_in="+0530", resolution="minute").zone == "+05:30"
    assert periods(events("2024-03-01 00:30", timezone="Asia/Tokyo", resolution="day")) == [
        ("2024-03-01", "2024-03-02")
    ]
    assert periods(events("2024-03-01", ticks_in="Asia/Tokyo", resolution="hour"))[0][0] == "2024-03-01 00:00:00+09:00"
    snapshots = eg.read_snapshots({midnight["time"][0]: midnight[["src", "dst"]]}, "month")
    assert periods(snapshots) == [("2024-03-01", "2024-04-01")]
    with pytest.raises(eg.QueryError, match="differ in zone: Europe/Berlin and UTC"):
        eg.read_edges(midnight, resolution="hour").union(events(0, resolution="hour"))


def test_a_window_that_would_split_a_tick_is_refused():
    with pytest.raises(eg.QueryError, match="would split"):
        events(0, resolution="hour", ticks_in="Asia/Kolkata").window("1 day")
    with pytest.raises(eg.QueryError, match="would split"):
        events("2010-01-01 12:00", resolution="hour", ticks_in="America/Caracas").window("1 month").execute()
    with pytest.raises(eg.QueryError, match="would split"):
        events(0, resolution="20 seconds").window("30 seconds")
    hourly = events("2024-01-01 10:20", resolution="10 minutes", timezone="Asia/Kolkata").window("1 hour")
    assert periods(hourly) == [("2024-01-01 10:00:00+05:30", "2024-01-01 11:00:00+05:30")]


def _instant(clock, zone):
    return int(clock.replace(tzinfo=zone).timestamp())


@pytest.mark.parametrize("zone", ["Europe/Amsterdam", "America/Havana", "Australia/Lord_Howe", "+05:30"])
@pytest.mark.parametrize(
    ("size", "back"),
    [("1 day", {"days": 1}), ("1 week", {"days": 7}), ("1 month", {"months": 1}), ("6 months", {"months": 6})],
)
def test_windows_and_frames_follow_the_clocks(zone, size, back):
    rules = pd.Timestamp(0, tz=zone).tzinfo
    random, first, tick = Random(size), _instant(dt.datetime(2023, 2, 20), rules), 1800
    live = np.zeros(14_000, np.int64)
    starts = sorted(random.sample(range(0, 13_900, 100), 100))
    ends = [start + random.randint(1, 99) for start in starts]
    for start, end in zip(starts, ends, strict=True):
        live[start:end] = 1
    table = {
        "src": [1] * 100,
        "dst": [2] * 100,
        "start": first + tick * np.array(starts),
        "end": first + tick * np.array(ends),
    }
    loaded, upto = eg.read_edges(table, resolution="30 minutes", ticks_in=zone), np.append(0, np.cumsum(live))

    def ticks_before(instants):
        return upto[np.clip((np.array(instants) - first) // tick, 0, len(live))]

    def counts(query):
        found = query.execute(only="edges").series(of="edges")
        return dict(
            zip((int(each.timestamp()) for each in found["time"].to_pylist()), found["n"].to_pylist(), strict=True)
        )

    clocks = pd.to_datetime(first + tick * np.arange(starts[0], ends[-1] + 1), unit="s", utc=True).tz_convert(zone)
    opens = [_instant(each, rules) for each in (clocks.tz_localize(None) - pd.DateOffset(**back)).to_pydatetime()]
    instants = first + tick * np.arange(starts[0], ends[-1] + 1)
    seen = (ticks_before(instants) - ticks_before(opens))[1:]
    assert counts(loaded.rolling(size, edges=COUNT)) == {t: n for t, n in zip(instants, seen, strict=False) if n}

    period = {"1 day": "D", "1 week": "W", "1 month": "M"}.get(size)
    if period:
        keys = clocks[:-1].tz_localize(None).to_period(period).start_time
        totals = pd.Series(live[starts[0] : ends[-1]]).groupby(keys).sum()
        expected = {_instant(clock.to_pydatetime(), rules): n for clock, n in totals.items() if n}
        assert counts(loaded.window(size, edges=COUNT)) == expected
        assert counts(loaded.rolling(size, size, edges=COUNT)) == expected


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("hour(valid_from)", 2),
        ("CAST(valid_from AS TEXT)", "2023-10-29 02:30:00"),
        ("CAST(valid_from - INTERVAL 3 HOUR AS DATE)", dt.date(2023, 10, 29)),
        ("epoch(valid_from) - epoch(date_trunc('hour', valid_from))", 1800),
        ("date_diff('minute', date_trunc('day', valid_from), valid_from)", 210),
        ("date_diff('hour', valid_from - INTERVAL 1 DAY, valid_from)", 25),
        ("date_diff('day', '2023-10-28 03:00', valid_from)", 0),
        ("date_diff('days', valid_from, DATE '2023-10-27')", -2),
        ("date_diff('month', DATE '2023-01-31', DATE '2023-02-28')", 1),
        ("date_diff('minute', ordered, valid_from)", 150),
        ("date_diff('hour', CAST(CAST(valid_from AS TEXT) AS TIMESTAMP), valid_from)", 1),
        ("epoch(DATE '1970-01-02')", 82800),
        ("valid_from > TIMESTAMP '2023-10-29 02:45' AND valid_from < '2023-10-29 01:45Z'", True),
        ("valid_from >= CAST(valid_from AS DATE) + INTERVAL 210 MINUTE", True),
    ],
)
def test_expressions_follow_the_clocks(tmp_path, formula, expected):
    """The row is in the second of the two hours from 02:00."""
    (tmp_path / "orders.csv").write_text("src,dst,time,ordered\n1,2,2023-10-29 02:30+01:00,2023-10-29 01:00\n")
    loaded = eg.read_edges(tmp_path / "orders.csv", timezone="Europe/Amsterdam")
    assert loaded.map_edges(x=formula).execute().edges["x"].to_pylist() == [expected]


def test_the_difference_of_two_timestamps_names_the_function():
    with pytest.raises(eg.QueryError, match="date_diff"):
        events("2020-01-01 10:00").map_edges(x="valid_to - valid_from")


def test_one_slot_is_one_hop():
    path = {"src": [1, 2, 3, 4], "dst": [2, 3, 4, 5], "time": [40] * 4}
    found = eg.read_edges(path, resolution="20 seconds").reach(1).filter_vertices("reached IS NOT NULL").execute()
    assert sorted(found.vertices["id"].to_pylist()) == [1, 2]
    assert periods(found.graph) == [("1970-01-01 00:00:40+00:00", "1970-01-01 00:01:00+00:00")]


@pytest.mark.parametrize(
    ("given", "spelled"),
    [
        ("60 seconds", "minute"),
        (dt.timedelta(seconds=20), "20 seconds"),
        ("120 Seconds", "2 minutes"),
        ("1 day", "day"),
    ],
)
def test_a_resolution_has_one_spelling(given, spelled):
    assert events(10**9, resolution=given).resolution == spelled


@pytest.mark.parametrize("given", ["7 seconds", "2 hours", "2 days", "0 seconds", 20, "days later"])
def test_a_resolution_divides_an_hour(given):
    with pytest.raises(eg.QueryError, match="divides an hour"):
        events(0, resolution=given)


def test_slices_tile_and_show_no_future():
    month, meeting = between("2024-03-01", "2024-04-01"), "2024-03-15 09:00"
    assert periods(month.slice(end=meeting)) == [("2024-03-01", "2024-03-15")]
    assert periods(month.slice(meeting)) == [("2024-03-15", "2024-04-01")]
    assert periods(month.at(meeting)) == [("2024-03-15", "2024-03-16")]
    assert periods(month.slice(meeting, meeting)) == []
    with pytest.raises(eg.QueryError, match=r"within one tick.*at\("):
        month.slice(meeting, "2024-03-15 17:00")
    with pytest.raises(eg.QueryError, match="after its end"):
        month.slice(meeting, "2024-03-15 08:00")


@pytest.mark.parametrize(
    "amount", [3, "3 days", "72 hours", dt.timedelta(3), pd.Timedelta(3, "D"), np.timedelta64(72, "h")]
)
def test_an_amount_is_taken_in_any_spelling(amount):
    def uses(days):
        loaded = events("2024-01-01", "2024-01-09", duration=days)
        queries = loaded, loaded.window(days), loaded.rolling(days, days), loaded.expanding(days), loaded.shift(days)
        return [*map(edges, queries), loaded.reach(1, max_wait=days).execute().series(days).to_pylist()]

    assert uses(amount) == uses(3)
    with pytest.raises(eg.QueryError, match="plain integers"):
        events(0, duration=dt.timedelta(3))


def test_operands_that_can_share_no_tick_are_sent_to_compare():
    links = graph([(1, 2, 0, 9), (2, 3, 0, 3), (1, 3, 5, 9)])
    for later, earlier in [(links.at(7), links.at(1)), (links.slice(5).window("lifetime"), links.slice(0, 5).degree())]:
        for operator in (later.difference, later.intersection):
            with pytest.raises(eg.QueryError, match=r"share no tick.*compare"):
                operator(earlier)
    assert len(edges(links.at(7).union(links.at(1)))) == 4
    assert edges(links.at(7).difference(links.at(1).shift(6), of="edges")) == [(1, 3, 7, 8)]
    assert edges(links.compare(1, 7)) == [(1, 2, 7, 8, "same"), (1, 3, 7, 8, "added"), (2, 3, 7, 8, "removed")]


def test_a_property_keeps_its_own_zone(engine, tmp_path):
    paid = pa.array([dt.datetime(2023, 3, 26, 3, tzinfo=AMSTERDAM)], pa.timestamp("us", "Europe/Amsterdam"))
    loaded = eg.read_edges(pa.table({"src": [1], "dst": [2], "time": [0], "paid": paid}), key=True)
    result = loaded.window(2).execute(engine)
    result.write_parquet(tmp_path / "g")
    assert eg.read_parquet(tmp_path / "g").execute(engine).edges["paid"].to_pylist() == paid.to_pylist()
    if engine != "local":
        assert result.to_spark(engine)[1].selectExpr("unix_seconds(paid)").first()[0] == paid[0].as_py().timestamp()
