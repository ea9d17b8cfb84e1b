"""Appending gives the graph that one load of all rows gives, or an error and no change."""

import datetime as dt
import json
import shutil

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._cli.main import main
from evograph.storage.archive import append, part_rows, parts
from tests.storage.test_archives import VERSION_1, people
from tests.support import assert_merged, assert_same_rows, rows


@pytest.fixture
def path(tmp_path, monkeypatch):
    """Of an archive whose files are full at a few rows, so that small batches meet every kind of file."""
    monkeypatch.setattr(parts, "ROW_GROUP_ROWS", 7)
    monkeypatch.setattr(append, "_FULL_ROWS", 20)
    return tmp_path / "g"


def events(seed, count=240):
    random = np.random.default_rng(seed)
    columns = {name: random.integers(0, 9, count) for name in ("src", "dst")}
    # No two rows are equal, which key=True could not tell from one row that came twice.
    return pa.table({**columns, "time": np.sort(random.integers(0, 30, count)), "amount": np.arange(count)})


def batches(table, seed, count):
    """Stretches of the log in any order, less a tenth of the rows, which come late and together."""
    random = np.random.default_rng(seed)
    number = np.where(random.random(len(table)) < 0.1, count, np.arange(len(table)) * count // len(table))
    return [table.filter(number == each) for each in random.permutation(count + 1)]


def load(rows_, **options):
    return eg.read_edges(dict(zip(["src", "dst", "time", "w"], zip(*rows_, strict=True), strict=False)), **options)


SUMS = {"edges": {"n": "count(*)", "total": "sum(amount)", "most": "max(amount)"}}
COMBINED = {"edges": {"n": "sum(n)", "total": "sum(total)", "most": "max(most)"}}
BARE = {"others": "drop"}
LOADS = {
    "bare": (BARE, {}),
    "keys": ({"key": True}, {}),
    "sums": (SUMS, COMBINED),
    "lasting sums": ({**SUMS, "duration": 4}, COMBINED),
    "undirected text": ({**BARE, "directed": False, "id_type": "text"}, {}),
    "forever": ({**BARE, "duration": "forever"}, {}),
    "sums for ever": ({**SUMS, "duration": "forever"}, COMBINED),
    "since first": ({"key": True, "vertex_life": "since_first"}, {}),
    "always": ({**BARE, "vertex_life": "always", "vertices": {"id": range(11), "age": range(11)}}, {}),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", LOADS)
def test_batches_in_any_order_and_twice_give_one_load(path, name, seed):
    (options, combined), log = LOADS[name], events(seed)
    pieces = batches(log, seed, 8)
    added = [eg.read_edges(piece, **options).execute().append_to(path, **combined) for piece in [*pieces, *pieces[::4]]]
    assert added == [True] * 9 + [False] * 3
    ours, whole = eg.read_parquet(path), eg.read_edges(log, **options)
    for query in (
        lambda g: g,
        lambda g: g.slice(11, 17),
        lambda g: g.at(29),
        lambda g: g.at(0),
        lambda g: g.window(7).degree(),
        lambda g: g.rolling(3).connected_components().slice(20),
    ):
        assert_same_rows(query(ours).execute(), query(whole).execute())
    assert ours.statistics() == whole.statistics()
    for relation in ("vertices", "edges"):
        assert_merged(getattr(ours.execute(), relation), relation)


@pytest.mark.sessions("local", "connect", "cluster")
@pytest.mark.parametrize("name", ["sums for ever", "keys"])
def test_on_spark(spark, path, name):
    (options, combined), log = LOADS[name], events(3)
    for piece, engine in ((log[:200], spark), (log[200:220], "local"), (log[220:], spark)):
        assert eg.read_edges(piece, **options).execute(engine).append_to(path, **combined)
    assert not eg.read_edges(log[200:220], **options).execute(spark).append_to(path, **combined)
    assert_same_rows(eg.read_parquet(path).execute(spark), eg.read_edges(log, **options).execute("local"))


def test_the_planner_knows_a_grown_archive_as_it_knows_one_load(tmp_path):
    random = np.random.default_rng(0)
    log = pa.table(
        {
            "src": random.integers(0, 9000, 40_000),
            "dst": random.integers(0, 9000, 40_000),
            "time": np.arange(40_000) // 3,
        }
    )
    for start in range(0, 40_000, 2000):
        eg.read_edges(log[start : start + 2000], key=True).execute().append_to(tmp_path / "g")
    ours, exact = eg.read_parquet(tmp_path / "g").degree().statistics(), eg.read_edges(log, key=True).statistics()
    for name in ("vertex_count", "edge_count", "edge_rows", "snapshot_count"):
        assert ours[name] == pytest.approx(exact[name], rel=0.15), name
    assert ours.degree_skew == pytest.approx(exact.degree_skew, rel=0.3)
    assert (ours.start, ours.end) == (exact.start, exact.end)


def test_an_append_reads_only_the_rows_near_it_and_files_stay_few(path, monkeypatch):
    load([(t, t + 1, t) for t in range(700)]).execute().write_parquet(path)
    read, original = [], part_rows.read_row_group
    monkeypatch.setattr(part_rows, "read_row_group", lambda *call: read.append(table := original(*call)) or table)
    load([(699, 700, 700)]).execute().append_to(path)
    assert 0 < sum(map(len, read)) <= 3 * parts.ROW_GROUP_ROWS
    for t in range(701, 717):
        load([(1, 2, 2 * t)]).execute().append_to(path)
    assert len(json.loads((path / "evograph.json").read_text())["edges"]["files"]) <= 4


def test_a_graph_that_was_opened_goes_on_working_for_a_week(path, monkeypatch):
    load([(1, 2, 0)]).execute().append_to(path)
    opened = eg.read_parquet(path)
    for t in (1, 2):
        load([(1, 2, t)]).execute().append_to(path)
    assert rows(opened.execute().edges) == [(1, 2, 0, 1)]
    monkeypatch.setattr(append, "KEPT_SECONDS", 0)
    load([(1, 2, 3)]).execute().append_to(path)
    with pytest.raises(eg.DataError, match="more than a week"):
        opened.execute()
    assert rows(eg.read_parquet(path).execute().edges) == [(1, 2, 0, 4)]


def test_the_result_that_started_an_archive_is_not_added_again(path):
    load([(1, 2, 0, 5)]).execute().write_parquet(path)
    assert not load([(1, 2, 0, 5)]).execute().append_to(path, edges={"w": "sum(w)"})
    assert rows(eg.read_parquet(path).execute().edges) == [(1, 2, 0, 1, 5)]


def test_properties_come_go_and_widen(path):
    first = [(t, t + 1, t) for t in range(60)]
    load(first).execute().append_to(path)
    load([(1, 2, 70, None)]).execute().append_to(path)
    load([(1, 2, 71, 3)]).execute().append_to(path)
    assert eg.read_parquet(path).filter_edges("w = 3").execute().edges.num_rows == 1
    load([(1, 2, 72, 0.5)]).execute().append_to(path)
    load([(1, 2, 73)]).execute().append_to(path)
    late = [(1, 2, 70, None), (1, 2, 71, 3), (1, 2, 72, 0.5), (1, 2, 73, None)]
    assert_same_rows(eg.read_parquet(path).execute(), load([*((*row, None) for row in first), *late]).execute())


def test_an_empty_batch_changes_nothing_and_decides_nothing(path):
    nothing = load([(1, 2, 0)]).slice(5, 6).execute()
    assert nothing.append_to(path, edges={"w": "sum(w)"})
    load([("a", "b", 0, 1.5)]).execute().append_to(path)
    assert not nothing.append_to(path)
    assert rows(eg.read_parquet(path).execute().edges) == [("a", "b", 0, 1, 1.5)]


def test_keys_and_a_list_of_vertices_stay_fixed(path):
    ages = {"id": [1, 2], "age": [30, 40]}
    for t in (0, 1):
        load([(1, 2, t, 9900)], key=True, vertices=ages).execute().append_to(path)
    windowed = eg.read_parquet(path).window(2).execute()
    assert (windowed.edges["w"].to_pylist(), sorted(windowed.vertices["age"].to_pylist())) == ([9900] * 2, [30, 40])
    load([(1, 2, 2, 1)], key=True, vertices={"id": [1, 2], "age": [31, 40]}).execute().append_to(path)
    assert "age" not in eg.read_parquet(path).window(3).execute().vertices.column_names


def intervals(*periods):
    start, end = zip(*periods, strict=True)
    return eg.read_edges({"src": [1] * len(start), "dst": range(2, 2 + len(start)), "start": start, "end": end})


def log(t):
    return eg.read_edges({"src": [1], "dst": [2], "time": [t], "action": ["add"]}, action="action")


def snapshots(*times):
    return eg.read_snapshots({t: {"src": [1], "dst": [2]} for t in times})


FOREVER = {"duration": "forever"}
REFUSED = {
    "a second number": (
        lambda: load([(1, 2, 0, 9900)]),
        lambda: load([(1, 2, 0, 9900), (3, 4, 0, 1)]),
        'second number.*"sum',
    ),
    "another text": (
        lambda: load([(1, 2, 0, "a")]),
        lambda: load([(1, 2, 0, "b")]),
        "has 'a' as 'w' of the edge 1, 2 at 0",
    ),
    "another degree": (lambda: load([(1, 2, 0)]).degree(), lambda: load([(1, 2, 0), (1, 3, 0)]).degree(), "vertex 1"),
    "left out": (
        lambda: load([(1, 2, 0, 1)]),
        lambda: load([(1, 2, 1, 1), (1, 2, 1, 1)]),
        "lacks a property.*key=True",
    ),
    "ids": (lambda: load([(1, 2, 0)]), lambda: load([("a", "b", 1)]), "id_type='text'"),
    "direction": (lambda: load([(1, 2, 0)]), lambda: load([(1, 2, 1)], directed=False), "direction"),
    "types": (lambda: load([(1, 2, 0, 1)]), lambda: load([(1, 2, 1, "x")]), "integer values in one graph"),
    "an empty end": (lambda: intervals((0, None), (0, 3)), lambda: intervals((4, 9)), r"an empty end.*slice\(end=3\)"),
    "a late empty end": (lambda: intervals((4, 9)), lambda: intervals((0, None), (0, 3)), "of the result are open"),
    "an empty start": (lambda: intervals((None, 9), (4, 9)), lambda: intervals((0, 3)), r"slice\(start=4\)"),
    "a log": (lambda: log(0), lambda: log(5), "no deletion has followed"),
    "a gap after a snapshot": (lambda: snapshots(0, 1), lambda: snapshots(5), "last snapshot"),
    "a snapshot between two": (lambda: snapshots(0, 5), lambda: snapshots(2), "last snapshot"),
    "forever and not": (lambda: load([(1, 2, 0)], **FOREVER), lambda: load([(1, 2, 5)]), "load both alike"),
    "measures for ever": (
        lambda: load([(1, 2, 0)], **FOREVER).degree(),
        lambda: load([(1, 2, 5)], **FOREVER).degree(),
        "cannot be extended",
    ),
    "a slice past the end": (lambda: load([(1, 2, 0)], **FOREVER).slice(0, 3), lambda: load([(1, 2, 5)]), "forever"),
}


@pytest.mark.filterwarnings("ignore::evograph.DataWarning")
@pytest.mark.parametrize("case", REFUSED)
def test_what_does_not_fit_is_refused_and_changes_nothing(path, case):
    first, second, message = REFUSED[case]
    first().execute().append_to(path)
    before = sorted(path.rglob("*"))
    with pytest.raises(eg.DataError, match=message):
        second().execute().append_to(path)
    assert sorted(path.rglob("*")) == before
    assert_same_rows(eg.read_parquet(path).execute(), first().execute())


def test_the_ways_out_of_an_open_period_work(path):
    intervals((0, None), (0, 3)).slice(end=3).execute().append_to(path)
    intervals((4, None), (4, 9)).execute().append_to(path)
    assert rows(eg.read_parquet(path).execute().edges) == [(1, 2, 0, 3), (1, 2, 4, 9), (1, 3, 0, 3), (1, 3, 4, 9)]
    for days in ((2,), (3, 5), (0, 1)):
        snapshots(*days).execute().append_to(path.parent / "daily")
    assert_same_rows(eg.read_parquet(path.parent / "daily").execute(), snapshots(0, 1, 2, 3, 5).execute())


def test_slices_of_a_growing_graph_fit_together(path):
    whole = eg.read_edges(events(0), **BARE, **FOREVER)
    for measure, place in ((whole, path), (whole.degree(), path.parent / "degrees")):
        for span in ((None, 10), (10, 20), (20, None)):
            measure.slice(*span).execute().append_to(place)
        assert_same_rows(eg.read_parquet(place).execute(), measure.execute())


@pytest.mark.parametrize("aggregate", ["count(*)", "avg(w)", "sum(2 * w)", "list(w)"])
def test_an_aggregate_that_would_change_the_other_rows_is_refused(path, aggregate):
    with pytest.raises(eg.QueryError, match="Counts add up by sum"):
        load([(1, 2, 0, 5)]).execute().append_to(path, edges={"w": aggregate})
    assert not path.exists()


def test_version_1_can_be_appended_to(path):
    shutil.copytree(VERSION_1, path)
    opened, day = eg.read_parquet(path), {"src": ["01"], "dst": ["x"], "time": [dt.date(2020, 3, 1)]}
    with pytest.raises(eg.DataError, match="version 1"):
        eg.read_edges(day, resolution="month", directed=False, **FOREVER).execute().append_to(path)
    (later := eg.read_edges(day, resolution="month", directed=False)).execute().append_to(path)
    assert_same_rows(eg.read_parquet(path).execute(), people().union(later).execute())
    assert_same_rows(opened.execute(), people().execute())


def test_its_files_are_not_taken_for_an_edge_list(path):
    for t in (0, 1):
        load([(1, 2, t)]).execute().append_to(path)
    with pytest.raises(eg.DataError, match="read_parquet"):
        eg.read_edges(path / "edges")


def test_the_command_line(path, tmp_path, capsys):
    def run(text, *options):
        (tmp_path / "day.csv").write_text(f"src,dst,time\n{text}")
        return main(["run", str(tmp_path / "day.csv"), "", "--edges", "n=count(*)", "--out", str(path), *options])

    assert [run("1,2,0\n", "--append"), run("1,2,0\n1,2,0\n", "--append"), run("1,2,5\n")] == [0, 1, 1]
    assert [run("1,2,0\n1,2,0\n", "--append", "--combine-edges", "n=sum(n)") for _ in range(2)] == [0, 0]
    assert "Nothing new" in capsys.readouterr().out
    assert rows(eg.read_parquet(path).execute().edges) == [(1, 2, 0, 1, 3)]
