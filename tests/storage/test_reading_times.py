"""Times, zones and open bounds as other tools write them."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal
from zoneinfo import ZoneInfo

import duckdb
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evograph as eg
from evograph.algebra import zones
from tests.support import edges

HEADER, BOUNDS = "src,dst,time\n", "src,dst,start,end\n"
BERLIN = ZoneInfo("Europe/Berlin")


def at(times, **options):
    """The period of an event at each time."""
    return [
        row[2:]
        for row in edges(eg.read_edges({"src": range(len(times)), "dst": [0] * len(times), "time": times}, **options))
    ]


def starts(times, **options):
    return [start for start, _ in at(times, **options)]


def utc(*parts):
    return dt.datetime(*parts, tzinfo=dt.UTC)


class TestPeriods:
    @pytest.mark.parametrize("frequency", ["M", "2M", "Q", "Q-JAN", "Y", "Y-JUN", "W", "W-WED", "D", "h", "min", "s"])
    def test_last_as_long_as_they_do_in_pandas(self, frequency):
        periods = pd.Series([pd.Period(day, frequency) for day in ("1969-12-30 05:06:07", "2024-02-29 23:59:59")])
        expected = [(period.start_time, (period + 1).start_time) for period in periods]
        for column in (periods, list(periods), periods.astype("category")):
            assert [tuple(pd.Timestamp(t).tz_localize(None) for t in row) for row in at(column)] == expected

    def test_at_another_resolution(self):
        february = pd.Series(pd.PeriodIndex(["2024-02"], freq="M"))
        assert at(february, resolution="day") == [(dt.date(2024, 2, 1), dt.date(2024, 3, 1))]
        assert at(february, resolution="year") == [(dt.date(2024, 1, 1), dt.date(2025, 1, 1))]

    def test_in_a_file_that_is_read_without_pandas(self, tmp_path):
        pd.DataFrame({"src": [1], "dst": [2], "time": pd.PeriodIndex(["2024-02"], freq="M")}).to_parquet(tmp_path / "a")
        code = f"import evograph as eg; print(repr(eg.read_edges({str(tmp_path / 'a')!r})))"
        assert "ticks of month" in subprocess.check_output([sys.executable, "-c", code], text=True)

    def test_as_the_times_of_snapshots(self):
        loaded = eg.from_networkx({pd.Period("2024Q1"): nx.path_graph(2)})
        assert edges(loaded) == [(0, 1, dt.date(2024, 1, 1), dt.date(2024, 4, 1))]


class TestZones:
    def test_local_midnights_in_a_file(self, read):
        load = lambda **more: edges(read(f"{HEADER}1,2,2024-03-01 00:00+01:00\n", resolution="month", **more))  # noqa: E731
        assert load(ticks_in="Europe/Berlin")[0][2] == dt.date(2024, 3, 1)
        with pytest.raises(eg.DataError, match="ticks_in="):
            load()

    @pytest.mark.parametrize("convert", [list, pd.Series, pa.array])
    def test_local_midnights_in_a_table(self, convert):
        times = convert([dt.datetime(2024, 3, 1, tzinfo=BERLIN), dt.datetime(2024, 7, 1, tzinfo=BERLIN)])
        assert starts(times, ticks_in="Europe/Berlin") == [dt.date(2024, 3, 1), dt.date(2024, 7, 1)]
        assert starts(times, resolution="month", ticks_in="UTC") == [dt.date(2024, 2, 1), dt.date(2024, 6, 1)]
        assert starts(times, resolution="hour", ticks_in="Asia/Tokyo")[0] == utc(2024, 2, 29, 23)
        assert starts(times, resolution="month") == [dt.date(2024, 3, 1), dt.date(2024, 7, 1)]

    def test_midnights_that_were_stored_without_their_zone(self):
        seconds = [int(dt.datetime(2024, month, 1, tzinfo=BERLIN).timestamp()) for month in range(1, 13)]
        with pytest.raises(eg.DataError, match="ticks_in="):
            starts(seconds, resolution="month")
        assert [day.month for day in starts(seconds, resolution="month", ticks_in="Europe/Berlin")] == [*range(1, 13)]

    def test_plain_dates_stay_and_ends_follow_the_zone(self):
        links = {"src": [1], "dst": [2], "start": ["2024-03-01"], "end": ["2024-03-05 05:00Z"]}
        found = edges(eg.read_edges(links, resolution="day", ticks_in="America/New_York"))
        assert found == [(1, 2, dt.date(2024, 3, 1), dt.date(2024, 3, 5))]

    @given(
        st.sampled_from(["America/New_York", "Australia/Lord_Howe", "Pacific/Apia", "Africa/Casablanca"]),
        st.datetimes(dt.datetime(1880, 1, 1), dt.datetime(2400, 1, 1)),
    )
    def test_clocks_agree_with_zoneinfo(self, zone, first):
        clocks = [first + dt.timedelta(minutes=797 * step) for step in range(700)]
        found = zones.readings(zone, np.array(clocks, "datetime64[us]").view(np.int64))
        expected = [clock.replace(tzinfo=ZoneInfo(zone)).astimezone(dt.UTC) for clock in clocks]
        exists = [each.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for each in expected] == np.array(clocks)
        assert (found.skipped == ~exists).all()
        assert (found.instants.view("datetime64[us]") == [np.datetime64(t.replace(tzinfo=None)) for t in expected])[
            exists
        ].all()

    def test_summer_time_after_2037_and_abbreviations(self, read):
        texts = [
            "2040-07-01 12:00:00",
            "2020-11-01 01:30:00 EDT",
            "2020-11-01 01:30 EST",
            "Wed Jul 01 12:00:00 EDT 2020",
        ]
        text = HEADER + "".join(f"{n},9,{each}\n" for n, each in enumerate(texts))
        assert [row[2] for row in edges(read(text, timezone="America/New_York", ticks_in="UTC"))] == [
            utc(2040, 7, 1, 16),
            utc(2020, 11, 1, 5, 30),
            utc(2020, 11, 1, 6, 30),
            utc(2020, 7, 1, 16),
        ]

    @pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin"])
    def test_an_abbreviation_that_the_zone_does_not_settle(self, zone):
        with pytest.raises(eg.DataError, match="timezone="):
            at(["2020-07-01 12:00 CST"], timezone=zone)


@pytest.mark.parametrize(
    ("times", "advice"),
    [
        ([1999, 2004, 204], "time_format='%Y'"),
        ([2004, 2004], "time_format='%Y'"),
        ([20200113, 0, 20200114, 99999999, 20200115], "time_format='%Y%m%d'"),
        ([2020011309, 2020011310], "time_format='%Y%m%d%H'"),
        ([45292, 45293, 4529], "time_unit='excel'"),
    ],
)
def test_an_odd_value_does_not_hide_that_numbers_are_dates(times, advice):
    with pytest.raises(eg.DataError, match=advice):
        at(times, resolution="year")


def test_an_odd_value_does_not_hide_that_the_time_comes_first(read):
    with pytest.raises(eg.DataError, match="give src="):
        read("1600000000 1 2\n0 2 3\n1600000020 1 3\n")


@pytest.mark.parametrize("convert", [list, lambda values: pd.Series(values, dtype=object)])
def test_times_of_several_types_each_keep_their_instant(convert):
    times = [
        dt.date(2024, 1, 1),
        dt.datetime(2024, 1, 2, 12, 30),
        dt.datetime(2024, 1, 3, 12, tzinfo=BERLIN),
        np.datetime64("2024-01-04T05"),
        pd.Timestamp("2024-01-05 06:07"),
        "2024-01-06 07:00Z",
    ]
    days = [(1, 0), (2, 12, 30), (3, 11), (4, 5), (5, 6, 7), (6, 7)]
    assert starts(convert(times)) == [utc(2024, 1, *day) for day in days]
    assert starts(convert(times[1:3]), timezone="Asia/Tokyo") == [utc(2024, 1, 2, 3, 30), utc(2024, 1, 3, 11)]
    loaded = eg.read_edges({"src": range(6), "dst": [9] * 6, "time": [0] * 6, "seen": convert(times)})
    assert [row[4] for row in edges(loaded)] == [utc(2024, 1, *day) for day in days]


def test_a_spreadsheets_day_numbers(read):
    found = edges(read(HEADER + "1,2,45292.5\n3,4,45292.3333333333\n", time_unit="excel"))
    assert [row[2] for row in found] == [utc(2024, 1, 1, 12), utc(2024, 1, 1, 8)]
    days = starts([1, 59, 61, 45292], time_unit="excel", timezone="Asia/Tokyo")
    assert days == [dt.date(1900, 1, 1), dt.date(1900, 2, 28), dt.date(1900, 3, 1), dt.date(2024, 1, 1)]
    with pytest.raises(eg.DataError, match="spreadsheet's day number"):
        at([60], time_unit="excel")


class TestOpenBounds:
    closed = (dt.date(2020, 1, 1), dt.date(2021, 1, 1))

    def test_in_any_spelling(self, read):
        ends = [
            "9999-12-31",
            "9999-12-31 23:59:59.9999999",
            "9999-12-31 00:00+09",
            "31/12/9999",
            "infinity",
            "+Inf",
            "NaT",
        ]
        text = "".join(f"{n},9,{'-infinity' if n % 2 else '2020-01-01'},{end}\n" for n, end in enumerate(ends))
        found = edges(read(f"{BOUNDS}{text}8,9,2020-01-01,2021-01-01\n", resolution="month"))
        assert [row[2:] for row in found] == [self.closed] * 8

    @pytest.mark.parametrize("type_", ["DATE", "TIMESTAMP", "TIMESTAMPTZ", "TIMESTAMP_NS", "TIMESTAMP_MS"])
    def test_in_a_databases_types(self, type_):
        values = "(1, '-infinity', 'infinity'), (2, '2020-01-01 00:00Z', '2021-01-01 00:00Z')"
        query = f"SELECT src, 9 AS dst, a::{type_} AS start, b::{type_} AS until FROM (VALUES {values}) v(src, a, b)"
        connection = duckdb.connect()
        connection.execute("SET TimeZone = 'UTC'")
        assert [row[2:] for row in edges(eg.read_edges(connection.sql(query).to_arrow_table()))] == [self.closed] * 2

    @pytest.mark.parametrize("far", [float("inf"), 2**63 - 1, "inf", Decimal(2**63 - 1)])
    def test_among_plain_ticks(self, far):
        links = {"src": [1, 2], "dst": [9, 9], "start": [3, 1], "end": [far, type(far)(8)]}
        assert edges(eg.read_edges(links)) == [(1, 9, 3, 8), (2, 9, 1, 8)]

    def test_a_start_of_infinity_is_never_alive(self, read):
        with pytest.warns(eg.DataWarning, match=r"3 row\(s\) start at infinity"):
            assert edges(read(BOUNDS + "1,2,inf,\n3,4,inf,99\n5,6,,-inf\n7,8,1,5\n")) == [(7, 8, 1, 5)]
        with pytest.raises(eg.DataError, match="is infinite"):
            at([1.0, float("inf")])

    def test_a_start_that_was_made_up(self, read):
        with pytest.warns(eg.DataWarning, match="their start was made up: 4"):
            assert edges(read(BOUNDS + "1,2,,5\n2,3,5,8\n")) == [(1, 2, 4, 5), (2, 3, 5, 8)]

    def test_nothing_gives_a_time_that_python_cannot_hold(self, engine):
        late = eg.read_edges({"src": [1], "dst": [2], "time": ["9999-06-01"], "on": [dt.date(9999, 6, 1)]})
        for query in (late.window("1 year"), late.window(400, origin="9999"), late.map_edges(on='"on" + 400')):
            with pytest.raises(eg.DataError, match="outside the years 1 to 9999"):
                query.execute(engine)
        assert late.window("1 year").slice(None, "9999-07").execute(engine).edges.num_rows == 1

    def test_nor_does_a_loader(self):
        with pytest.raises(eg.DataError, match="after the year 9999"):
            at(["9999-12-31"])
        with pytest.raises(eg.DataError, match="after the year 9999"):
            eg.from_tables(
                None, {"src": [1], "dst": [2], "valid_from": ["2020-01"], "valid_to": ["9999-12-31"]}, "month"
            )

    def test_an_archive_that_has_such_a_time_opens_as_it_is(self, tmp_path, monkeypatch):
        with monkeypatch.context() as earlier:
            earlier.setattr("evograph.algebra.time.python_ticks", lambda _: (-(10**9), 10**9))
            eg.read_edges({"src": [1], "dst": [2], "time": ["9999-12-31"]}).execute().write_parquet(tmp_path / "g")
        result = eg.read_parquet(tmp_path / "g").degree().execute()
        assert result.edges["valid_to"].cast(pa.string()).to_pylist() == ["10000-01-01"]
        with pytest.raises(eg.DataError, match="Take a slice"):
            result.to_pandas()


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (pa.array([1_600_000_000_000_000_002, 1_600_000_000_000_000_001], pa.timestamp("ns")), {}),
        ([1_600_000_000_000_000_002, 1_600_000_000_000_000_001], {"time_unit": "ns"}),
        (["2020-01-01 10:00:00.000000002", "2020-01-01 10:00:00.000000001"], {}),
        (["1 Jan 2020 10:00:00.000000002", "1 Jan 2020 10:00:00.000000001"], {}),
        (["1600000000.000000002", "1600000000.000000001"], {}),
        ([Decimal("1600000000.000000002"), Decimal("1600000000.000000001")], {}),
        ([pd.Timestamp(2), pd.Timestamp(1)], {}),
    ],
)
def test_events_a_nanosecond_apart_do_not_tie(times, options):
    links = {"src": [1, 1], "dst": [2, 2], "time": times}
    loaded = eg.read_edges({**links, "p": [1, 2]}, resolution="day", edges={"a": "first(p)", "z": "last(p)"}, **options)
    assert edges(loaded)[0][4:] == (2, 1)
    log = eg.read_edges({**links, "op": ["add", "add"]}, action="op", resolution="day", **options)
    assert len(edges(log)) == 1


@pytest.mark.parametrize(
    ("texts", "time_format", "days"),
    [
        (["2021-05", "2021-20", "2021-40"], "%Y-%W", ["2021-02-01", "2021-05-17", "2021-10-04"]),
        (["2021-00"], "%Y-%W", ["2021-01-01"]),
        (["2021-05"], "%Y-%U", ["2021-01-31"]),
        (["2020 w53", "2021 w1"], "%G w%V", ["2020-12-28", "2021-01-04"]),
        (["2020-53"], "%Y-%V", ["2020-12-28"]),
        (["2021-05 Fri"], "%Y-%W %a", ["2021-02-05"]),
        (["2020-W53", "2020W53", "2020-W53-7"], None, ["2020-12-28", "2020-12-28", "2021-01-03"]),
    ],
)
def test_weeks(texts, time_format, days):
    assert starts(texts, time_format=time_format) == list(map(dt.date.fromisoformat, days))


@pytest.mark.parametrize(
    ("text", "time_format"),
    [
        ("2021-W53", None),
        ("2021-53", "%G-%V"),
        ("2021-53", "%Y-%W"),
        ("2020-01-30", "%Y-%m-%W"),
        ("2021 366", "%Y %j"),
        ("2021-05 Fri", "%Y-%m %a"),
        ("2021-05-01 PM", "%Y-%m-%d %p"),
        ("2021 005 12 UTC", "%Y %j %H %Z"),
        ("2020-01-01T00:00+99:99", None),
        ("2020-01-01T00:00+01:60", None),
        ("2020-01-01 00:00 -2500", "%Y-%m-%d %H:%M %z"),
    ],
)
def test_no_part_of_a_time_is_ignored_or_carried_over(text, time_format):
    with pytest.raises(eg.EvographError, match="time_format"):
        at([text], time_format=time_format)


def test_a_time_that_clocks_skip_or_repeat():
    with pytest.raises(eg.DataError, match="the clocks of timezone='Africa/Cairo' skipped the time '2024-04-26 00:30'"):
        at(["2024-04-26 00:30"], timezone="Africa/Cairo")
    twice = {"times": ["2021-10-31 02:30", "2021-10-31 12:00"], "timezone": "Europe/Berlin"}
    with pytest.raises(eg.DataError, match="repeated_hour="):
        at(**twice)
    assert starts(**twice, resolution="day") == [dt.date(2021, 10, 31)] * 2
    for which, hour in (("earlier", 0), ("later", 1)):
        found = [start.astimezone(dt.UTC) for start in starts(**twice, repeated_hour=which)]
        assert found == [utc(2021, 10, 31, hour, 30), utc(2021, 10, 31, 11)]


def test_ticks_without_a_snapshot_are_counted():
    loaded = eg.read_snapshots({day: {"src": [1], "dst": [2]} for day in ("2020-01-01", "2020-01-02", "2020-01-06")})
    assert "3 tick(s) between them have no snapshot" in repr(loaded)
