"""`Result.series`, and the series in `Result.sql`."""

import datetime as dt
import pickle
import random
import tracemalloc

import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import evograph as eg
from evograph import _series
from tests.support import KEYS, cells, graph, rows


def listed(table):
    return [tuple(row.values()) for row in table.to_pylist()]


def times(result, **options):
    return [str(time) for time in result.series(**options)["time"].unique().to_pylist()]


def one_edge(start, end, resolution="day"):
    return eg.read_edges({"src": [1], "dst": [2], "start": [start], "end": [end]}, resolution=resolution)


@pytest.mark.parametrize("ids", [[-5, 0, 3, 2**62, 10, 9], ["b", "B", "é", "\uffff", "\U0001f600", "10", "9"]])
def test_a_row_for_each_step_in_order_of_time_and_key(ids, small_tasks):
    pick = random.Random(1)
    events = [{"src": pick.choice(ids), "dst": pick.choice(ids), "time": pick.randint(-20, 20)} for _ in range(60)]
    events = pa.Table.from_pylist(events)
    result = eg.read_edges(events, duration=3).degree().map_edges(ends="[src, dst]").execute()
    first = min(result.vertices["valid_from"].to_pylist())
    changes = sorted({row[name] for r in KEYS for row in getattr(result, r).to_pylist() for name in row if "_" in name})
    steps = {None: range(-30, 30), 4: range(first, 30, 4), "3 changes": changes[:-1:3], "lifetime": [first]}
    for relation, keys in KEYS.items():
        for every, ticks in steps.items():
            expected = [
                (*(key if relation == "edges" else [key]), tick, *values.values())
                for (tick, key), values in sorted(cells(getattr(result, relation), relation).items())
                if tick in ticks
            ]
            found = result.series(every, relation)
            assert (found.column_names[:-1], listed(found)) == ([*keys, "time"], expected)


def test_the_steps_are_those_of_the_query():
    edge = one_edge("2020-01-15", "2020-04-02")
    monthly, firsts = edge.window("1 month"), ["2020-01-01", "2020-02-01", "2020-03-01", "2020-04-01"]
    assert times(monthly.degree().execute()) == times(monthly.execute(only="edges"), of="edges") == firsts
    assert times(monthly.window("1 quarter").execute()) == firsts[::3]
    assert times(monthly.union(edge).execute()) == firsts
    assert times(monthly.slice("2020-02-10", "2020-03-02").execute()) == ["2020-02-10", "2020-03-01"]
    assert times(monthly.shift(2).slice(end="2020-03").execute()) == ["2020-01-03", "2020-02-03"]
    assert times(edge.rolling("40 days", "1 month").execute()) == firsts
    assert len(times(edge.union(monthly).execute())) == 121
    assert times(monthly.execute().graph.execute()) == firsts


def test_every_samples_the_first_tick_of_calendar_steps():
    result = one_edge("2020-01-15", "2020-07-02").execute()
    assert times(result, every="2 months") == ["2020-03-01", "2020-05-01", "2020-07-01"]
    assert times(result, every="quarter") == ["2020-04-01", "2020-07-01"]
    assert times(result, every="1 year") == []
    hours = one_edge("2020-01-01 10:30", "2020-01-01 12:00", "second").execute().series("1 hour", "edges")
    assert listed(hours) == [(1, 2, dt.datetime(2020, 1, 1, 11, tzinfo=dt.UTC))]


def test_edges_have_the_steps_of_their_vertices():
    result = graph([(1, 1, 3, 9)], [(1, 0, 9)]).execute()
    assert times(result, every=4, of="edges") == ["4", "8"]


def test_a_property_named_time():
    result = graph([(1, 1, 0, 1)]).map_vertices(time_="'b'", time="'a'").execute()
    assert result.series().to_pylist() == [{"id": 1, "time": 0, "time__": "b", "time_": "a"}]
    assert result.sql("FROM vertex_series") == result.series()


@pytest.mark.parametrize("every", [None, "1 month", "2 changes", "lifetime"])
def test_an_empty_result_has_the_columns(every):
    query = one_edge("2020-01-01", "2020-01-03").degree()
    empty = query.slice("2021").execute().series(every)
    assert (empty.num_rows, empty.schema) == (0, query.execute().series().schema)


def test_the_steps_survive_a_pickle():
    result = graph([(1, 1, 0, 4)]).window(2).execute()
    assert times(pickle.loads(pickle.dumps(result))) == ["0", "2"]


def test_series_and_plots_from_either_engine(engine):
    result = graph([("b", "a", 0, 4), ("a", "c", 2, 4)]).window(2).map_vertices(x="7").execute(engine)
    assert listed(result.series()) == [("a", 0, 7), ("b", 0, 7), ("a", 2, 7), ("b", 2, 7), ("c", 2, 7)]
    assert listed(result.sql("FROM edge_series")) == [("b", "a", 0), ("a", "c", 2), ("b", "a", 2)]
    assert result.plot(ids="c", ax=Figure().subplots()).lines[0].get_xydata().tolist() == [[2, 7], [4, 7]]


def test_the_cost_follows_the_rows():
    result = graph([(1, 2, 0, 1), (1, 2, 10**12, 10**12 + 1)]).execute()
    assert times(result) == ["0", str(10**12)]
    assert graph([(1, 2, 0, 10**12)]).execute().series(10**11).num_rows == 20


def test_too_large_a_series_is_refused_before_it_is_built(monkeypatch):
    endless = graph([(v, v, -(2**61), 2**61) for v in range(4)]).execute()
    with pytest.raises(
        eg.LimitError, match=r"18,446,744,073,709,551,616 rows and need about .* TB; the limit .*every="
    ):
        endless.series()
    # Most rows are short, but the one that is copied most is long.
    notes = [(0, 0, 10**5, ["x" * 2000]), *((v, 0, 1, [""]) for v in range(1, 1000))]
    query = graph([], notes, vertex_types={"notes": pa.list_(pa.string())})
    result = query.execute(memory="100MB")
    tracemalloc.start()
    with pytest.raises(eg.LimitError, match=r"about 20\d MB; the limit is 80 MB"):
        result.series()
    assert tracemalloc.get_traced_memory()[1] < 500_000
    tracemalloc.stop()
    assert result.series(every=100).num_rows == 1999
    unbounded = query.execute()
    monkeypatch.setenv("EVOGRAPH_MEMORY", "100MB")
    with pytest.raises(eg.LimitError):
        unbounded.sql("FROM vertex_series")


@pytest.mark.parametrize(
    ("query", "built"),
    [
        ("SELECT 'vertex_series', id AS edge_series FROM vertices -- FROM edge_series", []),
        ("WITH vertex_series AS (FROM edges) FROM vertex_series", []),
        ('FROM "Vertex_Series" a, VERTEX_SERIES b', ["vertices"]),
        ("SELECT (SELECT count(*) FROM 'edge_series')", ["edges"]),
        ("FROM main.vertex_series JOIN edge_series USING (time)", ["edges", "vertices"]),
    ],
)
def test_sql_builds_only_the_series_that_it_reads(query, built, monkeypatch):
    calls, build = [], _series.series
    monkeypatch.setattr(_series, "series", lambda *arguments: calls.append(arguments[1]) or build(*arguments))
    assert graph([(1, 2, 0, 2)]).execute().sql(query).num_rows
    assert sorted(calls) == built


def test_grouping_by_time_sees_rows_that_began_earlier():
    result = graph([(1, 2, 0, 4), (1, 3, 2, 3)]).execute()
    assert rows(result.sql("SELECT time, count(*) FROM vertex_series GROUP BY 1")) == [(0, 2), (1, 2), (2, 3), (3, 2)]
    assert repr(result).endswith("Rows are periods. For a row per step of time, use .series().")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.series(of="edge"), "Did you mean 'edges'"),
        (lambda result: result.series(of="edges"), "only='vertices'"),
        (lambda result: result.series("edges"), 'of="edges"'),
        (lambda result: result.series(0), "every.* at least 1"),
        (lambda result: result.series("1 day"), "plain integers"),
        (lambda result: result.sql("FROM vertex_series, edge_series"), "only='vertices'"),
        (lambda result: result.sql("FROM vertex_serie"), "Did you mean 'vertex_series'"),
        (lambda result: result.sql("SELECT degree FROM vertex_series"), "degree"),
        (lambda result: result.write_gexf("never.gexf"), "only='vertices'"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(eg.QueryError, match=message):
        call(graph([(1, 2, 0, 10**12)]).execute(only="vertices"))
