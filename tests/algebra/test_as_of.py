"""`as_of`: against a reference meaning, and against a graph that has no future."""

import datetime as dt
import zoneinfo
from random import Random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import evograph as eg
from evograph.algebra.logical import topological
from evograph.algebra.operators.periods import Slice
from evograph.algebra.operators.summaries import Summarize
from evograph.algebra.operators.windows import Rolling
from evograph.planner.ideas import VERTICES_IN_DEMAND
from tests.manual.test_manual import between, examples, run
from tests.random_queries import draw_lazily
from tests.reference import Reference
from tests.support import close, insisting

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")
LOG = {"src": [1, 1, 1, 2], "dst": [2, 3, 4, 3], "time": [0, 1, 7, 20]}


def degrees(graph, times, vertex=1, **options):
    return graph.degree().as_of({"id": [vertex] * len(times), "time": times}).execute(**options)["degree"].to_pylist()


@pytest.fixture
def with_tilings(monkeypatch):
    """Each reference graph gets `tiling`: one of its steps as no slice clipped it, or None if it had no input."""
    made, framed, shift = Reference._made, Reference.framed, Reference.shift

    def tiled(result, tiling):
        result.tiling = tiling
        return result

    def moved(step, by):
        return step and range(step.start + by, step.stop + by)

    monkeypatch.setattr(Reference, "tiling", range(1), raising=False)
    monkeypatch.setattr(Reference, "_made", lambda self, *a, **k: tiled(made(self, *a, **k), self.tiling))
    monkeypatch.setattr(Reference, "framed", lambda s, f, *a, **k: tiled(framed(s, f, *a, **k), next(iter(f), None)))
    monkeypatch.setattr(Reference, "shift", lambda self, by: tiled(shift(self, by), moved(self.tiling, by)))


def expected_row(graph, vertex, time):
    width = len(graph.tiling)
    end = time - (time - graph.tiling.start) % width
    lived = (
        graph.graphs[t].nodes[vertex]["values"] for t in range(end - width, end) if vertex in graph.graphs.get(t, ())
    )
    return next(lived, dict.fromkeys(graph.names[0]))


def drawn(seeds):
    """Random queries that as_of takes, each with a table of ids and times in and around its rows."""
    for seed in seeds:
        query, answer = draw_lazily(random := Random(seed), most_steps=4)
        try:
            query.as_of({"id": [], "time": []})
        except eg.QueryError as error:
            assert "looks ahead" in str(error)
            continue
        if len(query.vertex_schema) > 3 and (cells := sorted(answer().cells(0))) and answer().tiling:
            picked = random.choices(cells, k=random.choice([1, 3, 30]))
            times = [tick + random.choice([0, 1, 1, 2, 3, 7, 15]) for tick, _ in picked]
            yield seed, query, answer(), {"id": [vertex for _, vertex in picked], "time": times}


def check_against_reference(seeds, engine):
    found = 0
    for seed, query, graph, table in drawn(seeds):
        expected = [{"id": v, "time": t, **expected_row(graph, v, t)} for v, t in zip(*table.values(), strict=True)]
        for rewrite in (True, False) if engine == "local" else (True,):
            assert close(query.as_of(table).execute(engine, rewrite=rewrite).to_pylist(), expected), seed
        if engine == "local":
            assert close(
                insisting(query.as_of(table), VERTICES_IN_DEMAND, only="vertices").execute().to_pylist(), expected
            ), seed
        found += any(value is not None for row in expected for value in list(row.values())[2:])
    assert found >= len(seeds) / 8


@pytest.mark.usefixtures("with_tilings", "small_tasks")
@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 300), marks=pytest.mark.sweep)])
def test_random_queries_agree_with_the_reference(seeds):
    check_against_reference(seeds, "local")


@pytest.mark.spark
@pytest.mark.usefixtures("with_tilings")
def test_random_queries_agree_on_spark(spark):
    check_against_reference(range(6), spark)


def until(query, time):
    """The query over sources that end at that time."""
    rebuilt = {}
    for node in topological(query._node):
        rebuilt[node] = node.over(*map(rebuilt.get, node.inputs)) if node.inputs else Slice((node,), (None, time))
    return eg.TGraph(rebuilt[query._node])


def check_without_future(query, row):
    whole, past = (each.as_of(row).execute().to_pylist() for each in (query, until(query, *row["time"])))
    assert close(whole, past), "It sees the future."


@pytest.mark.usefixtures("with_tilings")
@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 300), marks=pytest.mark.sweep)])
def test_no_answer_changes_when_the_future_is_cut_off(seeds):
    for _, query, _, table in drawn(seeds):
        # These end where their input does, so their later steps show that it goes on.
        if not any(isinstance(node, Rolling | Summarize) for node in topological(query._node)):
            check_without_future(query, {name: values[:1] for name, values in table.items()})


def test_a_false_lookahead_is_noticed(monkeypatch):
    monkeypatch.setattr("evograph.algebra.operators.periods.Shift.lookahead", 0)
    with pytest.raises(AssertionError, match="sees the future"):
        check_without_future(eg.read_edges(LOG).degree().shift(-1), {"id": [1], "time": [7]})


def test_a_step_counts_from_its_end_until_the_next_would_have_ended():
    g = eg.read_edges(LOG)
    assert degrees(g, [-5, 0, 1, 2, 3, 8, 9]) == [None, None, 1, 1, None, 1, None]
    assert degrees(g.window(7), [6, 7, 13, 14, 20, 21]) == [None, 2, 2, 1, 1, None]
    assert degrees(g.window(7), [20, 21, 27, 28, 2**60], vertex=2) == [None, 1, 1, None, None]
    assert degrees(g.window(7).shift(2), [8, 9, 15, 16]) == [None, 2, 2, 1]


@pytest.mark.parametrize("span", [(0, 3), (3, 5), (5, 7)])
def test_a_clipped_step_ends_when_the_whole_one_does(span):
    clipped = eg.read_edges(LOG).window(7).slice(*span)
    for graph in (clipped, clipped.execute().graph):
        assert degrees(graph, [3, 5, 6, 7, 13, 14]) == [None, None, None, 2, 2, None]


@pytest.mark.parametrize(
    "query",
    [
        lambda g: g.reach_counts(),
        lambda g: g.reach(1).filter_vertices("reached IS NULL").select_vertices(),
        lambda g: g.map_vertices(n="duration()"),
        lambda g: g.filter_edges("valid_to > 3").degree(),
        lambda g: g.shift(-1),
        lambda g: g.window(7).shift(-1),
        lambda g: g.union(g.shift(-1)),
        lambda g: g.compare(7, 0),
        lambda g: g.window("lifetime"),
        lambda g: g.window("2 changes"),
        lambda g: g.window(14).window(7),
        lambda g: g.window(7).rolling(14),
        lambda g: g.window(7).shift(5).window(1),
        lambda g: g.window(7).window(14, origin=3),
        lambda g: g.window(7).slice(3).window(14),
        lambda g: g.union(g.window(7)),
        lambda g: g.window(7).union(g.slice(1).window(7)),
        lambda g: g.window(7).union(g.window(7).shift(-7)),
        lambda g: g.reach_counts().execute().graph.degree(),
        lambda g: g.window(14).execute().graph.window(7),
    ],
)
def test_a_query_that_looks_ahead_is_refused(query):
    with pytest.raises(eg.QueryError, match="looks ahead"):
        query(eg.read_edges(LOG)).as_of({"id": [1], "time": [7]})


@pytest.mark.parametrize(
    "query",
    [
        lambda g: g.map_vertices(since="valid_from"),
        lambda g: g.reach_counts().select_vertices(),
        lambda g: g.shift(-1).shift(1),
        lambda g: g.compare(0, 7),
        lambda g: g.filter_vertices("id > 0").window(7).degree().window(14),
        lambda g: g.window(7).rolling(21, 7),
        lambda g: g.window(7).shift(6).window(1),
        lambda g: g.window(7, origin=3).window(14, origin=10),
        lambda g: g.window(7).union(g),
        lambda g: g.slice(1).window(7).union(g.slice(1).window(7).shift(7)),
        lambda g: g.expanding().connected_components().track("component").summarize("added_edges"),
    ],
)
def test_one_that_looks_only_back_is_not(query):
    assert query(eg.read_edges(LOG)).as_of({"id": [1], "time": [7]}).execute().num_rows == 1


def test_calendar_windows_must_nest():
    g = eg.read_edges({"src": [1], "dst": [2], "time": ["2024-01-30 10:00"]}, resolution="hour", timezone="Europe/Rome")
    table = {"id": [1], "time": ["2024-04-01"]}
    assert g.window("1 day").window("1 month").window("1 quarter").degree().as_of(table).execute()[2].to_pylist() == [1]
    for query in (g.window("1 week").window("1 month"), g.window("24 hours", origin="2024-01-01").window("1 day")):
        with pytest.raises(eg.QueryError, match="may straddle"):
            query.as_of(table)


def test_days_follow_the_graphs_clocks():
    zone = zoneinfo.ZoneInfo("America/New_York")
    log = {"src": [1], "dst": [2], "time": ["2024-03-10 12:00"]}
    daily = eg.read_edges(log, resolution="minute", timezone=zone.key).window("1 day")
    # The clocks went forward, so that day had 23 hours.
    for times in (
        ["2024-03-10 23:59:59", "2024-03-11", "9999-12-30"],
        ["2024-03-11T03:59:59Z", "2024-03-11T04:00:00Z", None],
        [dt.datetime(2024, 3, 10, 23, 59, tzinfo=zone), dt.datetime(2024, 3, 11, 4, tzinfo=dt.UTC), None],
        [dt.date(2024, 3, 10), dt.date(2024, 3, 11), dt.date(2024, 3, 12)],
        np.array(["2024-03-10T23:59:59.999999999", "2024-03-11", "NaT"], "datetime64[ns]"),
        [1710129599.5, 1710129600, float("nan")],
    ):
        assert degrees(daily, times) == [None, 1, None]


def test_years_months_and_periods_are_times():
    g = eg.read_edges({"src": [1], "dst": [2], "time": ["2020-12-05"]}, resolution="month")
    for times in (
        ["2020", "2021"],
        [2020, 2021],
        ["2020-12", "2021-01"],
        pd.period_range("2020-12", periods=2, freq="M"),
    ):
        assert degrees(g, times) == [None, 1]


@pytest.mark.parametrize(
    ("table", "error", "message"),
    [
        ({"id": [1], "when": [1]}, eg.QueryError, "Valid: id, when"),
        ({"id": [1], "time": ["2020-01-01"]}, eg.DataError, "plain integers"),
        ({"id": [1], "time": [dt.date(2020, 1, 1)]}, eg.DataError, "plain integers"),
        ({"id": [1, 1], "time": ["1", "soon"]}, eg.DataError, "row 2: the time 'soon'"),
        ({"id": [1.5], "time": [1]}, eg.DataError, "Ids are integers or text"),
        (7, eg.QueryError, "not int"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(table, error, message):
    with pytest.raises(error, match=message):
        eg.read_edges(LOG).as_of(table)


def test_the_table_keeps_its_rows_order_names_and_types(engine):
    table = pa.table(
        {
            "degree": pa.array(list("abcdef")).dictionary_encode(),
            "who": pa.array([3, 1, None, 99, 1, 1], pa.int32()),
            "when": [7, 14, 7, 7, None, 14],
            "degree_": pa.array(range(6), pa.time64("ns")),
        }
    )
    found = eg.read_edges(LOG).window(7).degree().as_of(table, "who", "when").execute(engine)
    assert found == table.append_column("degree__", [[1, 1, None, None, None, 1]])


def test_ids_are_never_respelled(tmp_path):
    g = eg.read_edges({"src": ["01", "1", "1"], "dst": ["", "x", "y"], "time": [0, 0, 0]}).degree()
    (tmp_path / "ids.csv").write_text("id,time,score\n01,1,0.5\n1,1,2\n,1,\n")
    assert g.as_of(tmp_path / "ids.csv").execute().to_pydict() == {
        "id": ["01", "1", None],
        "time": [1, 1, 1],
        "score": [0.5, 2.0, None],
        "degree": [1, 2, None],
    }
    assert g.as_of({"id": [1, None], "time": [1, 1]}).execute()["degree"].to_pylist() == [2, None]
    numbered = eg.read_edges(LOG).degree().as_of({"id": ["1", "01", "ann"], "time": [1, 1, 1]})
    assert numbered.execute()["degree"].to_pylist() == [1, None, None]


def test_tables_of_any_library(tmp_path):
    g, columns = eg.read_edges(LOG).window(7).degree(), {"id": [3, None, 1], "time": [7, 7, 7], "y": [1, 0, 1]}
    parquet.write_table(pa.table(columns), tmp_path / "labels.parquet")
    frame = pd.DataFrame(columns, index=[9, 4, 2])
    for table in (
        frame,
        frame.set_index("id"),
        pl.DataFrame(columns),
        pl.LazyFrame(columns),
        tmp_path / "labels.parquet",
    ):
        assert g.as_of(table).execute().to_pydict() == {**columns, "degree": [1, None, 2]}
    assert g.as_of(frame[:0]).execute().column_names == [*columns, "degree"]


def test_only_the_tables_times_are_computed():
    seen = []
    g = eg.read_edges({"src": [1] * 50, "dst": range(2, 52), "time": range(50)})
    counted = g.per_snapshot(lambda graph: seen.append(max(graph)) or {1: max(graph)}, "last", pa.int64())
    assert counted.as_of({"id": [1, 1], "time": [11, 41]}).execute()["last"].to_pylist() == [12, 42]
    assert sorted(seen) == [12, 42]


@pytest.mark.spark
def test_a_table_on_spark_stays_there_in_its_order(spark, monkeypatch):
    monkeypatch.setattr("evograph.storage.loaders.timed_ids._MOST_GATHERED", 3)
    g = eg.read_edges({**LOG, "time": [dt.date(2024, 1, 1 + day) for day in LOG["time"]]}).window("1 week").degree()
    rows = [(n % 5 or None, dt.date(2024, 1, 30 - n), [n]) for n in range(25)]
    frame = spark.createDataFrame(rows, "id long, time date, `a b` array<long>")
    expected = g.as_of(frame.toArrow()).execute("local")
    assert expected["degree"].null_count < len(rows)
    query = g.as_of(frame)
    assert query.explain().engine == "spark"
    for found in (query.execute(), query.execute("local"), query.to_spark().toArrow()):
        assert found.to_pylist() == expected.to_pylist()
    assert g.as_of(frame.toPandas()).to_spark(spark).toArrow().to_pylist() == expected.to_pylist()
    assert (query.count(), query.limit(4).execute().num_rows) == (25, 4)


def test_an_archive_keeps_the_zone_of_its_days_and_that_it_looks_ahead(tmp_path):
    log = {"src": [1], "dst": [2], "time": ["2024-03-05 12:00"]}
    g = eg.read_edges(log, resolution="day", timezone="America/New_York")
    g.execute().write_parquet(tmp_path / "plain")
    for graph in (g, eg.read_parquet(tmp_path / "plain")):
        assert degrees(graph, ["2024-03-06T04:59:00Z", "2024-03-06T05:00:00Z", "2024-03-06"]) == [None, 1, 1]
    g.reach_counts().execute().write_parquet(tmp_path / "reach")
    with pytest.raises(eg.QueryError, match="looks ahead"):
        eg.read_parquet(tmp_path / "reach").as_of({"id": [], "time": []})


def test_the_recipes_features_are_those_of_the_ninety_days_before(tmp_path):
    blocks = examples("docs/recipes.md")
    recipe = run([blocks[0], *(block for block in blocks if "as_of" in block)], tmp_path)
    day = pd.Timestamp("2012-04-01")
    before, after = between(day - pd.Timedelta(days=90), day), between(day, "2012-07-01")
    found = recipe.examples[recipe.examples["time"] == day].set_index("id")
    assert found["sent"].dropna().to_dict() == dict(before.out_degree)
    assert found["leaves"].to_dict() == {person: person not in after for person in between("2012-01-01", day)}
    assert recipe.score > 0.5
