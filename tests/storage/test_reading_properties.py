"""Properties, folders and the record of what a loader decided."""

import datetime as dt
import json
import zipfile
from random import Random

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import evograph as eg
from evograph._cli.main import main
from tests.parity import on_driver_only
from tests.support import edges, vertices, written

EVENT = {"src": [1], "dst": [2], "time": [5]}


def column(values):
    return "src;dst;time;x\n" + "".join(f"{n};0;1;{value}\n" for n, value in enumerate(values))


class TestTies:
    @pytest.mark.parametrize("pick", ["first", "last"])
    def test_go_to_one_whole_row(self, read, pick):
        text = "src,dst,time,kind,amount\n1,2,5,sale,10\n1,2,5,refund,90\n"
        assert edges(read(text, others=pick)) == [(1, 2, 5, 6, "refund", 90)]
        assert edges(read(text, edges={"a": f"{pick}(amount)", "n": "count(*)"}, others="drop"))[0][4:] == (90, 2)

    @pytest.mark.parametrize("seed", range(3))
    def test_as_a_plain_sort_has_it(self, seed, small_tasks):
        draw = Random(seed).choice
        kinds = ["a", "é", None], [[1], [1, 0], [], None], [2.5, -1.0, None]
        found = [(draw(range(9)), draw(range(3)), *map(draw, kinds), draw(range(99))) for _ in range(200)]
        table = dict(zip(["src", "time", "a", "b", "c", "p"], map(list, zip(*found, strict=True)), strict=True))
        picks = {"early": "first(p)", "late": "last(p)"}
        loaded = eg.read_edges({**table, "dst": [0] * 200}, resolution="day", edges=picks, others="drop")

        def picked(src, sign):
            own = (row for row in found if row[0] == src)
            return min(own, key=lambda row: (sign * row[1], *((v is None, v) for v in row[2:])))[-1]

        assert [row[4:] for row in edges(loaded)] == [(picked(src, 1), picked(src, -1)) for src in range(9)]


def test_nan_in_a_text_file_is_null(read):
    assert [row[4] for row in edges(read(column([1.5, "NaN", "nan", "inf"])))] == [1.5, None, None, float("inf")]
    lines = "\n".join(json.dumps({"src": n, "dst": 0, "time": 1, "x": x}) for n, x in enumerate([1.5, float("nan")]))
    assert [row[4] for row in edges(read(lines))] == [1.5, None]


@pytest.mark.parametrize(
    "values",
    [
        ["$9.50", "$10.00"],
        ["9,50 €", "-3 €"],
        ["USD 5", "USD 6"],
        ["12%", "7.5%", "NA"],
        ["5 kg", "6kg", "7"],
        ["1'234.50", "17"],
        ["1,23,456", "7"],
        ["(1,200.50)", "30", "40"],
        ["−5", "7"],
        ["$1", "$2", "$3", "free"],
        ["1,5", "2.5"],
    ],
)
def test_numbers_in_disguise_stay_text_with_a_warning(tmp_path, values):
    for source in (
        written(tmp_path, {"a": column(values)}),
        pd.DataFrame(EVENT).merge(pd.DataFrame({"x": values}), "cross"),
    ):
        with pytest.warns(eg.DataWarning, match="'x' is read as text"):
            assert eg.read_edges(source, others="first").edge_schema.field("x").type == pa.string()


@pytest.mark.parametrize(
    "values", [["A1", "B2"], ["3B", "12C"], ["10.0.0.1", "10.0.0.2"], ["01234", "99999"], ["2nd", "v2"]]
)
def test_codes_are_clean_text(tmp_path, values):
    assert [row[4] for row in edges(eg.read_edges(written(tmp_path, {"a": column(values)})))] == values


def test_digits_that_a_float_cannot_hold(read):
    floats = [0.1 + 0.2, 1 / 3, 5e-324]
    exact = [*floats, *(f"{value:.18e}" for value in floats), "1.500000000000000000000"]
    assert [row[4] for row in edges(read(column(exact)))] == [*floats, *floats, 1.5]
    for text in (
        column([1.5, "0.12345678901234567890"]),
        '[{"src": 1, "dst": 2, "time": 3, "x": 1234567890123456.78}]',
    ):
        with pytest.warns(eg.DataWarning, match="more digits than a float holds"):
            read(text)


@pytest.mark.parametrize(
    "value", [dt.timedelta(1), dt.time(9), 1j, object(), [dt.timedelta(1)]], ids=lambda v: type(v).__name__
)
def test_a_column_that_cannot_be_held_is_left_out(value):
    graphs = {5: nx.DiGraph([(1, 2, {"wait": value})])}
    for load in (lambda: eg.read_edges(pd.DataFrame({**EVENT, "wait": [value]})), lambda: eg.from_networkx(graphs)):
        with pytest.warns(eg.DataWarning, match="'wait'.* left out"):
            loaded = load()
        assert edges(loaded) == [(1, 2, 5, 6)]
        with pytest.raises(eg.QueryError, match="wait"):
            loaded.filter_edges("wait IS NULL")
    with pytest.raises(eg.DataError, match="'wait'"):
        eg.read_edges(pd.DataFrame({**EVENT, "wait": [value]}), time="wait")


@pytest.mark.spark
def test_so_is_one_of_a_spark_table(spark):
    frame = spark.sql("SELECT 1 AS src, 2 AS dst, 5 AS time, INTERVAL 1 YEAR AS wait, map(1, 2) AS tags")
    with pytest.warns(eg.DataWarning, match="left out"):
        assert edges(eg.read_edges(frame)) == [(1, 2, 5, 6)]


@pytest.mark.parametrize(
    "header",
    ["src,dst,time,src_role,dst_role", "i,j,t,Ci,Cj", "caller,callee,time,callerAge,calleeAge", "u,v,t,role_x,role_y"],
)
def test_paired_columns_of_an_undirected_graph(tmp_path, header):
    folder = written(tmp_path, {"swapped": f"{header}\n9,2,1,nurse,patient\n", "kept": f"{header}\n2,9,1,a,b\n"})
    assert edges(eg.read_edges(folder / "swapped", 0, 1, directed=False)) == [(2, 9, 1, 2, "patient", "nurse")]
    assert edges(eg.read_edges(folder / "swapped", 0, 1, directed=False, others="drop")) == [(2, 9, 1, 2)]
    assert edges(eg.read_edges(folder / "kept", 0, 1, directed=False)) == [(2, 9, 1, 2, "a", "b")]


def test_columns_of_a_file_with_no_header_do_not_vanish(read):
    text = "6,2,4,1289241911\n6,5,-2,1289241941\n"
    with pytest.warns(eg.DataWarning, match=r"time is column 3.*columns=\['src', 'dst', 'p2', 'time'\]"):
        assert len(edges(read(text))[0]) == 4
    assert edges(read(text, columns=["src", "dst", "p2", "time"]))[0][4] == 4


class TestFolders:
    days = tuple(dt.date(2024, 1, day) for day in (1, 2, 3))
    expected = ((1, 2, *days[:2]), (2, 3, *days[:2]), (3, 4, *days[1:]))

    def parts(self, folder, format_, names=("date=2024-01-01", "date=2024-01-02")):
        forms = {
            "parquet": lambda a, b: pa.table({"src": [a], "dst": [b]}),
            "csv": lambda a, b: f"src,dst\n{a},{b}\n",
            "txt": lambda a, b: f"{a},{b}\n",
            "json": lambda a, b: json.dumps({"src": a, "dst": b}),
        }
        places = [f"{names[0]}/part-0", f"{names[0]}/part-1", f"{names[1]}/part-0"]
        files = {f"{place}.{format_}": forms[format_](n, n + 1) for n, place in enumerate(places, 1)}
        return written(folder, {**files, "_SUCCESS": "", f"{names[0]}/.part-0.crc": b"\0\1"})

    @pytest.mark.parametrize(
        ("format_", "pattern"), [("parquet", "*/*.parquet"), ("csv", "*"), ("txt", "**/*.txt"), ("json", "date=*")]
    )
    def test_partitions_are_columns(self, read_edges, tmp_path, format_, pattern):
        assert tuple(edges(read_edges(self.parts(tmp_path, format_) / pattern))) == self.expected

    def test_in_a_list_of_files_and_in_a_zip(self, tmp_path):
        files = sorted(self.parts(tmp_path / "run=7", "csv").rglob("*.csv"))
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as packed:
            for file in files:
                packed.write(file, file.relative_to(tmp_path / "run=7"))
        for source in (files, tmp_path / "a.zip", sorted({file.parent for file in files})):
            assert tuple(edges(eg.read_edges(source))) == self.expected

    @pytest.mark.parametrize("text", ["src,dst,time\n1,2,1600000000\n", "1,2,1600000000\n"])
    def test_a_files_own_time_comes_first(self, tmp_path, text):
        loaded = eg.read_edges(written(tmp_path, {"date=2020-09-13/a.csv": text}))
        assert edges(loaded) == [(1, 2, 1_600_000_000, 1_600_000_001, dt.date(2020, 9, 13))]

    @pytest.mark.parametrize(
        "names",
        [
            ("date=2024-01-01", "date=2024-01-02"),
            ("year=2024/month=1/day=1", "year=2024/month=1/day=2"),
            ("taken=20240101", "taken=20240102"),
            ("2024-01-01.parquet", "2024-01-02.parquet"),
            ("2024/1/1", "2024/1/2"),
        ],
    )
    def test_a_snapshot_for_each_partition(self, tmp_path, names):
        assert tuple(edges(eg.read_snapshots(self.parts(tmp_path, "parquet", names)))) == self.expected

    def test_other_partitions_are_properties_of_the_snapshots(self, tmp_path):
        folder = self.parts(tmp_path, "csv", ("region=eu/t=7", "region=us/t=7"))
        assert [row[2:] for row in edges(eg.read_snapshots(folder))] == [(7, 8, "eu"), (7, 8, "eu"), (7, 8, "us")]

    def test_parts_alone_are_not_snapshots_in_silence(self, tmp_path):
        with pytest.raises(eg.DataError, match="parts of one table"):
            eg.read_snapshots(self.parts(tmp_path, "csv") / "date=2024-01-01")


def test_what_was_understood_is_shown(tmp_path, capsys):
    path = written(tmp_path, {"a.csv": ";From;To;Date\n0;ann;7;13.01.2020\n"}) / "a.csv"
    understood = [
        "text split at ';', with a header",
        "src is 'From', dst is 'To', time is 'Date'",
        "text, since 'ann' is no 64-bit integer",
        "dates (day first), by month in UTC",
        "the edges' column 0, unnamed",
    ]
    assert main(["stats", str(path), "--resolution", "month"]) == 0
    for shown in (repr(eg.read_edges(path, resolution="month")), capsys.readouterr().out):
        assert [line for line in understood if line not in shown] == []
    with pytest.warns(eg.DataWarning) as caught:
        loaded = eg.read_edges({**EVENT, "x": ["$5"]})
    assert f"warning:  {caught[0].message}" in repr(loaded)


def test_no_text_is_parsed_twice(tmp_path, monkeypatch):
    from evograph.storage.columns import ids, properties, time_values, times

    parsed = []
    for module, name in (
        (ids, "parse_integers"),
        (properties, "parse_integers"),
        (time_values, "parse_integers"),
        (times, "parse_iso"),
    ):
        real = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda text, real=real, **more: parsed.append(text[0].as_py()) or real(text, **more)
        )
    eg.read_edges(written(tmp_path, {"a": "src,dst,time,n,x\n1,2,2020-01-01,3,4.5\n"}))
    assert np.unique(parsed, return_counts=True)[1].tolist() == [1] * 5


def test_properties_named_like_the_other_relations_keys():
    listed = {"id": ["a", "b"], "src": [2, 4], "dst": [1, 3]}
    graph = eg.read_edges({"src": ["b"], "dst": ["a"], "time": [0], "id": [7]}, vertices=listed, directed=False)
    assert vertices(graph) == [("a", 0, 1, 2, 1), ("b", 0, 1, 4, 3)]
    assert edges(graph) == [("a", "b", 0, 1, 7)]


@pytest.mark.parametrize("function", ["first", "avg"])
def test_many_text_ids_with_rows_that_meet(function):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(0, [3000, 40, 3], (150_000, 3)), columns=["src", "dst", "time"])
    frame = frame.assign(src="é" + frame.src.astype(str), dst=frame.dst.astype(str), time=2 * frame.time)
    frame["w"] = random.random(len(frame))
    expected = frame.groupby(["src", "dst", "time"]).w.agg({"first": "min", "avg": "mean"}[function])
    found = eg.read_edges(frame, edges={"w": f"{function}(w)"}).execute("local").edges.to_pandas()
    assert found.set_index(["src", "dst", "valid_from"]).w.to_dict() == pytest.approx(expected.to_dict())


class TestNumbersThatLookLikeText:
    @staticmethod
    def as_json(values):
        return "\n".join(json.dumps({"src": n, "dst": 0, "time": 1, "x": x}) for n, x in enumerate(values))

    @staticmethod
    def greatest(loaded, formula="x"):
        found = loaded.aggregate("top", f"max({formula.replace('x', 'edge.x')})").filter_vertices("id = 0")
        return vertices(found)[0][-1]

    @pytest.mark.parametrize("values", [[2 * 10**19, 3 * 10**18], [10**38 - 1, -5]])
    def test_long_integers_are_exact(self, read, values):
        for text in (column([*values, "NA"]), self.as_json([*values, None])):
            assert self.greatest(read(text)) == values[0]

    @on_driver_only
    def test_a_word_for_a_gap_in_json(self, read):
        assert self.greatest(read(self.as_json([1200, 35, "n/a"]))) == 1200

    @pytest.mark.filterwarnings("ignore:.*is read as text")
    @pytest.mark.parametrize("values", [["1200", "35"], ["$1200", "$9.50"], [1200, 35, "many"], [1200, -(10**40)]])
    @on_driver_only
    def test_the_others_cannot_be_ordered_or_added_by_mistake(self, read, values):
        loaded = read(text := self.as_json(values))
        for query in (
            lambda: self.greatest(loaded),
            lambda: read(text, others="max"),
            lambda: loaded.window(2).filter_edges("x > '5'"),
            lambda: loaded.map_edges(y="coalesce(x, '0')").filter_edges("y > 5"),
            lambda: loaded.map_edges(y="x + 1"),
            lambda: loaded.window(2, edges={"y": "sum(x)"}),
            lambda: loaded.window(2, edges={"y": "min(x) FILTER (WHERE src > 0)"}),
        ):
            with pytest.raises(eg.QueryError, match=r"is text, since .*CAST"):
                query()
        assert self.greatest(loaded, "TRY_CAST(replace(x, '$', '') AS DOUBLE)") == 1200
        assert self.greatest(loaded, "concat(x)") == max(map(str, values))

    @on_driver_only
    def test_digits_of_one_length_sort_rightly_as_they_are(self, read):
        assert self.greatest(read(self.as_json(["20200113", "20191231"]))) == "20200113"
