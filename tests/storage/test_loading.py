"""What the loaders' options mean."""

import datetime as dt
import os
import subprocess
import sys

import networkx as nx
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import evograph as eg
from tests.support import edges, graph, shared, table, vertices

INT = pa.int64()


class TestTimes:
    instant = dt.datetime(2018, 2, 25, 3, 44, 34, tzinfo=dt.UTC)

    @pytest.mark.parametrize(
        ("text", "options"),
        [
            ("2018-02-25 03:44:34", {}),
            ("2018-02-25T03:44:34Z", {}),
            ("2018-02-25T04:44:34+01:00", {}),
            ("2018-02-24 22:44:34", {"timezone": "America/New_York"}),
            ("2018/02/25 3:44:34 AM", {}),
            ("25.02.2018 03:44:34", {}),
            ("2/25/2018 03:44:34", {}),
            ('"Sun, 25 Feb 2018 04:44:34 +0100"', {}),
            ('"February 25, 2018 03:44:34"', {}),
            ("1519530274", {}),
            ("1519530274.75", {}),
            ("1519530274000", {"time_unit": "ms"}),
            ("1519530274000000999", {"time_unit": "ns"}),
            ("20180225034434", {"time_format": "%Y%m%d%H%M%S"}),
            ("18 056 03:44:34", {"time_format": "%y %j %H:%M:%S"}),
        ],
    )
    def test_one_instant_in_any_spelling(self, read, text, options):
        assert edges(read(f"src,dst,time\n1,2,{text}\n", resolution="second", **options))[0][2] == self.instant

    @pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
    @pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
    def test_arrow_timestamps(self, unit, zone):
        times = pa.array([self.instant], pa.timestamp(unit, "UTC")).cast(pa.timestamp(unit, zone))
        assert edges(eg.read_edges(pa.table({"src": [1], "dst": [2], "time": times})))[0][2] == self.instant

    def test_the_machines_zone_does_not_matter(self):
        code = (
            "import evograph as eg; g = eg.read_edges({'src': [1], 'dst': [2], "
            "'time': ['2018-02-25 23:44:34']}, resolution='hour');"
            "print(g.slice('2018-02-25 23:00').map_edges(h='hour(valid_from)').execute()."
            "sql('SELECT valid_from::TEXT, h FROM edges').to_pylist())"
        )
        found = subprocess.run(
            [sys.executable, "-c", code],
            env={**os.environ, "TZ": "Asia/Tokyo"},
            capture_output=True,
            text=True,
            check=True,
        )
        assert "'2018-02-25 23:00:00+00', 'h': 23" in found.stdout

    @pytest.mark.parametrize(("other", "month"), [("13/07/2019", 7), ("07/13/2019", 10)])
    def test_any_value_settles_day_or_month_first(self, read, other, month):
        assert edges(read("src,dst,date\n" + "1,2,10/07/2019\n" * 5000 + f"3,4,{other}\n"))[0][2].month == month

    @pytest.mark.parametrize("values", [["10/07/2019"], ["13/07/2019", "07/13/2019"], ["10/07/19"], ["2019-02-30"]])
    def test_an_unsettled_or_impossible_date_asks_for_a_format(self, read, values):
        with pytest.raises(eg.DataError, match="time_format"):
            read("src,dst,date\n1,2,2019-01-01\n" + "".join(f"1,2,{value}\n" for value in values))

    @pytest.mark.parametrize(
        ("value", "resolution"),
        [
            ("5", None),
            ("2020-01-01 00:00", "day"),
            ("2020-01-01 00:01", "second"),
            ("2020-01-01 00:00:00.25", "millisecond"),
        ],
    )
    def test_the_resolution_loses_nothing(self, read, value, resolution):
        assert read(f"src,dst,time\n1,2,{value}\n").resolution == resolution

    def test_weeks_begin_on_monday_and_dates_ignore_the_zone(self, read):
        assert edges(read("1,2,2021-01-03\n", resolution="week", timezone="Pacific/Auckland")) == [
            (1, 2, dt.date(2020, 12, 28), dt.date(2021, 1, 4))
        ]

    @pytest.mark.parametrize(
        ("value", "options", "advice"),
        [
            ("1519530274000", {"resolution": "day"}, "time_unit"),
            ("1.5", {}, "resolution="),
            ("2021-03-28 02:30", {"timezone": "Europe/Paris"}, "timezone"),
        ],
    )
    def test_errors_name_the_option(self, read, value, options, advice):
        with pytest.raises(eg.DataError, match=advice):
            read(f"src,dst,time\n1,2,{value}\n", **options)


class TestIds:
    def test_are_text_unless_all_are_canonical_integers(self, read):
        ids = ["1", "01", "1e3", "NA", "null", "Zoë", "9007199254740993"]
        left = read("src,dst,time\n" + "".join(f"{name},1,0\n" for name in ids))
        right = read("src,dst,time\n" + "".join(f"NA,{name},0\n" for name in reversed(ids)))
        assert [row[0] for row in vertices(left.union(right))] == sorted(ids)

    def test_the_last_line_counts(self, read):
        loaded = read("src,dst,time,w\n" + "".join(f"{n},2,0,1\n" for n in range(200_000)) + "x,2,0,0.5\n")
        assert loaded.edge_schema.types == [pa.string(), pa.string(), INT, INT, pa.float64()]

    def test_integers_are_exact(self, read):
        assert edges(read("9223372036854775807,-9223372036854775808,0\n"))[0][:2] == (2**63 - 1, -(2**63))
        assert edges(read("src,dst,time\n9223372036854775808,-0,0\n"))[0][:2] == ("9223372036854775808", "-0")


class TestRows:
    def test_every_row_counts_in_an_aggregate(self, read):
        loaded = read(
            "src,dst,time,amount\na,b,5,10\na,b,5,20\na,b,5,10\n", edges={"n": "count(*)", "total": "sum(amount)"}
        )
        assert edges(loaded) == [("a", "b", 5, 6, 3, 40)]

    def test_first_is_earliest_in_time_and_clashes_are_counted(self, read):
        text = "src,dst,time,w\n1,2,50,1\n1,2,10,3\n1,2,10,2\n3,4,10,9\n"
        with pytest.warns(eg.DataWarning, match=r"'w' was left out, since 2 row\(s\)"):
            assert [row[4:] for row in edges(read(text, resolution="day"))] == [(), ()]
        assert [row[4] for row in edges(read(text, resolution="day", others="last"))] == [1, 9]
        assert [row[4] for row in edges(read(text, resolution="day", others="first"))] == [2, 9]

    @pytest.mark.parametrize("resolution", [None, "second"])
    def test_rows_that_share_a_tick_need_not_be_neighbours(self, resolution):
        links = {"src": [1] * 4, "dst": [2] * 4, "time": [3, 9, 1, 3], "w": [5, 6, 7, 8]}
        assert [row[4] for row in edges(eg.read_edges(links, resolution=resolution, others="max"))] == [7, 8, 6]

    def test_intervals_merge(self, read):
        assert edges(read("src,dst,start,end\na,b,1,5\na,b,3,7\na,b,7,9\n")) == [("a", "b", 1, 9)]

    def test_an_empty_bound_is_the_graphs_own(self, read):
        assert edges(read("src,dst,start,end,w\n1,2,3,,\n3,4,,5,1\n5,6,1,9,\n")) == [
            (1, 2, 3, 9, None),
            (3, 4, 1, 5, 1),
            (5, 6, 1, 9, None),
        ]

    def test_inclusive_ends_and_instants(self, read):
        text = "src,dst,start,end\n1,2,3,3\n3,4,1,2\n"
        assert edges(read(text, inclusive_end=True)) == [(1, 2, 3, 4), (3, 4, 1, 3)]
        with pytest.warns(eg.DataWarning, match="never alive"):
            assert edges(read(text)) == [(3, 4, 1, 2)]

    @pytest.mark.parametrize(("duration", "ends"), [(3, [3, 8]), ("forever", [6, 6])])
    def test_durations(self, read, duration, ends):
        assert [row[3] for row in edges(read("1 2 0\n3 4 5\n", duration=duration))] == ends

    def test_a_log_is_applied_in_time_order_and_then_file_order(self, read):
        text = "src,dst,time,op\n1,2,7,delete\n1,2,2,add\n3,4,3,+1\n3,4,3,-1\n5,6,4,-1\n5,6,4,1\n"
        with pytest.warns(eg.DataWarning, match=r"1 deletion\(s\)"):
            assert edges(read(text, action="op")) == [(1, 2, 2, 7), (5, 6, 4, 8)]

    def test_a_minus_one_is_not_taken_for_a_deletion(self, read):
        with pytest.warns(eg.DataWarning, match="columns="):
            assert edges(read("% konect\n1 2 1 5\n1 2 -1 6\n")) == [(1, 2, 5, 7)]

    @pytest.mark.parametrize(
        ("row", "fault"),
        [(",2,3", "no value for src"), ("1,2,", "no value for time"), ("1,2,soon", "'soon'"), ("1,2,3,4", "4 fields")],
    )
    def test_a_bad_row_is_named_or_counted(self, read, row, fault):
        text = f"# made by hand\nsrc,dst,time\n1,2,3\n\n# more\n1,2,4\n{row}\n1,2,5\n"
        with pytest.raises(eg.DataError, match=f"edges.csv, line 7: .*{fault}"):
            read(text)
        with pytest.warns(eg.DataWarning, match="kipped 1 "):
            assert edges(read(text, on_error="skip")) == [(1, 2, 3, 6)]

    def test_undirected_edges_are_stored_once(self, read):
        assert edges(read("2 1 0\n1 2 1\n", directed=False)) == [(1, 2, 0, 2)]

    def test_a_header_and_no_rows(self, read):
        assert read("src,dst,time,w\n").degree().window(2).execute().edges.column_names[-1] == "w"

    @pytest.mark.parametrize("text", ["", "# nothing\n"])
    def test_an_empty_file_is_not_passed_over_in_silence(self, read, text):
        with pytest.warns(eg.DataWarning, match="holds nothing"):
            assert edges(read(text)) == []

    def test_thousands_grouped_by_spaces(self, read):
        with pytest.warns(eg.DataWarning, match="'phone' is read as text"):
            assert edges(read("src;dst;time;x;phone\n1;2;3;1\u00a0234,5;123 456\n"))[0][4:] == (1234.5, "123 456")

    def test_property_types(self, read):
        loaded = read(
            "src,dst,time,n,x,zip,ok,on,big\n1,2,0,NA,1,01234,true,2020-01-01,12345678901234567890\n1,3,0,2,1e3,7,FALSE,,1\n"
        )
        assert [row[4:] for row in edges(loaded)] == [
            (None, 1.0, "01234", True, dt.date(2020, 1, 1), 12345678901234567890),
            (2, 1000.0, "7", False, None, 1),
        ]

    @pytest.mark.parametrize(
        ("text", "option"),
        [("1 2\n3 4\n", "time="), ("a,b,c\nx,y,1\n", "src="), ("src,source,dst,time\n1,1,2,3\n", "src=")],
    )
    def test_unclear_columns_name_the_option(self, read, text, option):
        with pytest.raises(eg.DataError, match=option):
            read(text)


class TestVertices:
    @pytest.mark.parametrize(
        ("life", "periods"), [("active", [(3, 4), (7, 8)]), ("since_first", [(3, 10)]), ("always", [(0, 10)])]
    )
    def test_lives(self, read, life, periods):
        assert [
            row[1:] for row in vertices(read("8 9 0\n1 2 3\n1 2 7\n8 9 9\n", vertex_life=life)) if row[0] == 1
        ] == periods

    def test_a_list_of_properties(self, read, tmp_path):
        (tmp_path / "people.txt").write_text("1\tsales\nx\tlegal\n")
        options = {"vertices": tmp_path / "people.txt", "vertex_columns": ["id", "team"]}
        with pytest.warns(eg.DataWarning, match="1 vertices have no edge"):
            assert vertices(read("1 2 3\n", **options)) == [("1", 3, 4, "sales"), ("2", 3, 4, None)]
        assert len(vertices(read("1 2 3\n", vertex_life="always", **options))) == 3

    def test_edges_are_cut_to_their_ends(self):
        with pytest.warns(eg.DataWarning, match=r"1 edge row\(s\) outlive"):
            assert edges(graph([("a", "b", 0, 10)], [("a", 0, 10), ("b", 3, 6)])) == [("a", "b", 3, 6)]

    def test_equal_rows_merge_and_conflicting_ones_are_refused(self):
        assert vertices(graph([], [(1, 0, 5, 7), (1, 3, 9, 7)], vertex_types={"x": INT})) == [(1, 0, 9, 7)]
        with pytest.raises(eg.DataError, match="conflicting rows for vertex 1 at 3: they differ in 'x'"):
            graph([], [(1, 0, 5, 7), (1, 3, 9, 8)], vertex_types={"x": INT})


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t,
        lambda t: t.to_pandas(),
        pl.from_arrow,
        lambda t: t.to_pydict(),
        lambda t: t.to_pandas().astype({"src": "category"}),
    ],
)
def test_tables_of_any_library(convert):
    links = table("edges", [("1", "b", 0, 2, [1.5])], w=pa.list_(pa.float64()))
    assert eg.from_tables(None, convert(links)).execute().edges == links


def test_pandas_integers_that_became_floats():
    with pytest.warns(eg.DataWarning, match="Skipped 1"):
        assert edges(
            eg.read_edges(pd.DataFrame({"src": [1, None], "dst": [2, 3], "time": [0, 1]}), on_error="skip")
        ) == [(1, 2, 0, 1)]


def test_snapshots_hold_until_the_next(tmp_path):
    for name, text in {
        "day-2020-01-01.txt": "1 2\n",
        "day-2020-01-04.txt": "",
        "day-2020-01-09.txt": "# two\n1 2\n2 3\n",
    }.items():
        (tmp_path / name).write_text(text)
    day = lambda number: dt.date(2020, 1, number)  # noqa: E731
    assert edges(eg.read_snapshots(tmp_path / "day-*.txt")) == [
        (1, 2, day(1), day(4)),
        (1, 2, day(9), day(10)),
        (2, 3, day(9), day(10)),
    ]
    assert edges(eg.read_snapshots({5: tmp_path / "day-2020-01-09.txt", 2: tmp_path / "day-2020-01-01.txt"})) == [
        (1, 2, 2, 6),
        (2, 3, 5, 6),
    ]
    with pytest.raises(eg.DataError, match="finer resolution"):
        eg.read_snapshots(tmp_path, "month")


def test_networkx_there_and_back():
    early, late = nx.Graph([(2, 1, {"w": 1.5})]), nx.Graph([(1, 2, {"w": 1.5}), (2, 3, {})])
    late.add_node(9, name="alone")
    result = eg.from_networkx({"2020-01": early, "2020-04": late}, "month").execute()
    assert result.edges.num_rows == 2
    assert nx.utils.graphs_equal(result.to_networkx("2020-03-15"), early)
    assert nx.utils.graphs_equal(result.to_networkx("2020-04"), late)


COUNTED = {"edges": {"n": "count(*)"}, "others": "drop"}


@pytest.mark.filterwarnings("ignore::evograph.DataWarning")
@pytest.mark.parametrize(
    ("path", "options", "row_count", "vertex_count"),
    [
        ("wiki-talk-lv/out.wiki_talk_lv.gz", {}, 73_900, 41_424),
        ("sx-mathoverflow/sx-mathoverflow.txt.gz", {}, 506_550, 24_818),
        ("email-eu-core-temporal/email-Eu-core-temporal.txt.gz", {}, 332_334, 986),
        ("collegemsg/CollegeMsg.txt.gz", {}, 59_835, 1_899),
        ("bitcoin-otc/soc-sign-bitcoinotc.csv.gz", {"resolution": "day"}, 35_592, 5_881),
        (
            "sp-workplace-2015/workplace_InVS15_tij.dat.gz",
            {"src": 1, "dst": 2, "time": 0, "directed": False},
            78_249,
            217,
        ),
        # Less the rows with no recipient, and one with no actor.
        ("sp-baboons/baboons_obs_data.txt.gz", {"src": "Actor", "on_error": "skip"}, 5_377 - 2_180 - 1, None),
        ("flights-20k/flights-20k.json.gz", {}, 20_000, 224),
        ("facebook-wosn-monthly", {"resolution": "month"}, 607_487, 60_730),
        ("as-733/as-733.tar.xz", {"resolution": "day"}, None, 7_716),
    ],
)
@pytest.mark.thinned(3)
def test_real_files(path, options, row_count, vertex_count):
    loader = eg.read_snapshots if path.startswith(("facebook", "as-733")) else eg.read_edges
    loaded = loader(shared(f"data/{path}"), **options, **(COUNTED if row_count else {}))
    assert vertex_count in (None, loaded.statistics().vertex_count)
    if row_count:
        total = loaded.window("lifetime", edges={"n": "sum(n)"}).execute(only="edges").sql("SELECT sum(n) FROM edges")
        assert total[0][0].as_py() == row_count


def test_real_files_that_need_more():
    from experiments import datasets

    with pytest.raises(eg.DataError, match="give src= and dst= and time="):
        eg.read_edges(shared("data/sp-workplace-2015/workplace_InVS15_tij.dat.gz"))
    with pytest.warns(eg.DataWarning, match="have no edge"):
        flights = eg.read_edges(
            shared("data/flights-20k/flights-20k.json.gz"),
            others="max",
            vertices=shared("data/flights-20k/airports.csv"),
        )
    assert set(flights.filter_vertices("id = 'DTW'").execute().vertices["city"].to_pylist()) == {"Detroit"}
    citations = eg.read_edges(
        datasets.citations(shared("data/cit-hepth/cit-HepTh.txt.gz")), resolution="month"
    ).statistics()
    assert (citations.edge_count, citations.vertex_count) == (352_807, 27_770)


@pytest.mark.oldest
@pytest.mark.parametrize("prefix", ["", "user"])
def test_a_file_of_many_batches(tmp_path, prefix):
    lines = (f"{prefix}{n},{prefix}{n % 1000},2020-01-{n % 28 + 1:02},{n / 4},k{n % 3}" for n in range(300_000))
    (tmp_path / "a.csv").write_text("\n".join(["src,dst,time,w,kind", *lines]))
    result = eg.read_edges(tmp_path / "a.csv").degree().execute()
    assert (result.edges.num_rows, pa.compute.sum(result.edges["w"]).as_py()) == (300_000, sum(range(300_000)) / 4)


@pytest.mark.sweep
def test_a_text_column_of_more_than_two_gibibytes():
    count, note = 2200, "x" * 2**20
    notes = pa.repeat(pa.scalar(note, pa.large_string()), count)
    loaded = eg.read_edges(pa.table({"src": range(count, 0, -1), "dst": [0] * count, "time": [0] * count, "n": notes}))
    edges = loaded.filter_edges("src > 1").execute("local", only="edges").edges
    assert pa.compute.sum(pa.compute.binary_length(edges["n"])).as_py() == (count - 1) * len(note)
