"""Small cases of each operator whose right answer is worked out by hand."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import evograph as eg
from tests.support import REPRESENTATIONS, graph, operators, rows

INT = pa.int64()
every_representation = pytest.mark.parametrize("representation", REPRESENTATIONS)


def everything(g, other):
    """One use of every operator. `g` has an integer `x` on its vertices and `w` on its edges."""
    return [
        g.slice(1, 10**11),
        g.filter_vertices("x > 0").filter_edges("src.x <= dst.x AND duration() > 0"),
        g.subgraph("(a)-[e]->(b)", "a"),
        g.map_vertices(y="x + 1").map_edges(v="w / 2").select_vertices("y").select_edges("v"),
        g.aggregate("s", "set(neighbor.x)").degree(),
        g.union(other).intersection(g).difference(other.slice(0, 2)),
        g.group_by("x", edges={"w": "sum(w)"}),
        g.window(7, "most", "exists", edges={"n": "count(*)", "t": "trend(w)"}).window("2 changes").window("lifetime"),
        g.create_edges("(a)-[e]->(b)-[f]->(c)", "a", "c", edges={"n": "count(*)"}),
        g.pregel("m", "x", "max(neighbor.m)", "greatest(m, message)"),
        g.connected_components()
        .pagerank()
        .shortest_paths(1, weight="w")
        .triangles()
        .clustering()
        .core_numbers()
        .strong_components(),
    ]


def with_properties(edges, vertices):
    return graph(edges, vertices, edge_types={"w": INT}, vertex_types={"x": INT})


@pytest.mark.parametrize("vertices", [[], [(1, 0, 5, 1)]], ids=["no rows", "no edges"])
@pytest.mark.thinned(4)
def test_every_operator_keeps_its_columns_without_rows(engine, vertices):
    empty = with_properties([], vertices)
    for at, query in enumerate(everything(empty, empty)):
        for representation in REPRESENTATIONS if engine == "local" else [REPRESENTATIONS[(at + len(vertices)) % 4]]:
            result = query.execute(engine, representation)
            assert (result.vertices.schema, result.edges.schema) == (query.vertex_schema, query.edge_schema)
            assert result.edges.num_rows == 0


@every_representation
def test_cost_follows_changes_and_not_ticks(representation):
    end = 10**12
    long = with_properties(
        [(1, 2, 0, end, 1), (2, 3, 5, end, 2), (3, 1, 9, end - 1, 3)], [(v, 0, end, v) for v in (1, 2, 3)]
    )
    for query in everything(long, long):
        assert query.execute(representation=representation).vertices.num_rows < 40
    counted = (
        long.window(10, edges={"n": "count(*)"}, others="drop")
        .filter_edges("src = 2")
        .execute(representation=representation)
    )
    assert rows(counted.edges) == [(2, 3, 0, 10, 5), (2, 3, 10, end, 10)]


@pytest.mark.parametrize("aggregate", ["history(x)", "list(x)"])
def test_a_value_per_tick_or_window_has_a_limit(aggregate):
    long = with_properties([], [(1, 0, 10**12, 1)])
    with pytest.raises(eg.LimitError, match="The number of"):
        long.window(2 if aggregate[0] == "h" else "lifetime", vertices={"x": aggregate}).execute()


@every_representation
class TestWindows:
    def test_tile_both_ways_from_the_origin(self, representation):
        events = graph([(1, 2, t, t + 1) for t in (-5, 0, 40)]).window(10, origin=0, edges={"at": "min(valid_from)"})
        assert [row[2:4] for row in rows(events.execute(representation=representation).edges)] == [
            (-10, 0),
            (0, 10),
            (40, 50),
        ]

    def test_the_last_keeps_its_length(self, representation):
        found = graph([(t, t + 1, t, t + 1) for t in range(10)]).window(4).execute(representation=representation)
        assert rows(found.sql("SELECT valid_from, valid_to, count(*) FROM edges GROUP BY ALL")) == [
            (0, 4, 4),
            (4, 8, 4),
            (8, 12, 2),
        ]

    @pytest.mark.parametrize(("keep", "passes"), [("exists", 1), (0.3, 1), (0.31, 0), ("most", 0), ("all", 0)])
    def test_quantifiers(self, representation, keep, passes):
        query = graph([(1, 2, 2, 5)]).window(10, keep_edges=keep, origin=0)
        assert query.execute(representation=representation).edges.num_rows == passes

    def test_months_do_not_drift_and_have_their_own_lengths(self, representation):
        days = pa.table({"src": [1], "dst": [2], "start": [dt.date(2020, 1, 31)], "end": [dt.date(2020, 5, 1)]})
        query = eg.read_edges(days).window("1 month", origin="2020-01-31", edges={"days": "count(*)"})
        found = [(str(row[2]), row[4]) for row in rows(query.execute(representation=representation).edges)]
        assert found == [("2020-01-31", 29), ("2020-02-29", 31), ("2020-03-31", 30), ("2020-04-30", 1)]

    def test_the_default_origin_is_rounded_down_to_the_unit(self, representation):
        event = eg.read_edges(
            pa.table({"src": [1], "dst": [2], "time": [dt.datetime(2021, 3, 18, 9, 30)]}), resolution="hour"
        )
        starts = [
            rows(event.window(size).execute(representation=representation).edges)[0][2]
            for size in ("2 weeks", "1 year", 5)
        ]
        assert [f"{start:%F %H}" for start in starts] == ["2021-03-15 00", "2021-01-01 00", "2021-03-18 09"]


def test_history_and_trend_in_dates(engine):
    months = [dt.date(2020, m, 1) for m in (1, 3, 4)]
    people = pa.table({"id": [1, 1], "valid_from": months[:2], "valid_to": months[1:], "x": [2, 5]})
    query = eg.from_tables(people, None, "month").window(
        "lifetime", vertices={f: f"{f}(x)" for f in ("history", "trend", "list", "sum")}
    )
    [found] = query.execute(engine).vertices.to_pylist()
    assert found["history"] == [
        {"valid_from": a, "valid_to": b, "value": x} for a, b, x in zip(months, months[1:], [2, 5], strict=False)
    ]
    assert (found["trend"], found["list"], found["sum"]) == (pytest.approx(1.5), [2, 2, 5], 9)


@every_representation
def test_a_self_loop_counts_at_both_ends(representation):
    degrees = graph([(1, 1, 0, 1), (1, 2, 0, 1)]).degree("i", "in").degree("o", "out").degree()
    assert rows(degrees.execute(representation=representation).vertices)[0] == (1, 0, 1, 1, 2, 3)


@every_representation
def test_pagerank_spreads_dangling_rank(representation):
    ranks = (
        graph([(1, 2, 0, 1)], [(v, 0, 1) for v in (1, 2, 3)])
        .pagerank(tolerance=1e-12)
        .execute(representation=representation)
    )
    assert [row[3] for row in rows(ranks.vertices)] == pytest.approx([20 / 77, 37 / 77, 20 / 77])


@every_representation
def test_sums_neither_overflow_in_silence_nor_lose_small_values(representation):
    large = graph([(1, 9, 0, 2, 2**62), (2, 9, 1, 3, 2**62)], edge_types={"w": INT})
    with pytest.raises(eg.DataError, match="cannot be computed"):
        large.aggregate("s", "sum(edge.w)").execute(representation=representation)
    mixed = graph([(1, 9, 0, 1, 1e20), (2, 9, 0, 2, 0.5)], edge_types={"w": pa.float64()}).aggregate("s", "sum(edge.w)")
    assert rows(mixed.execute(representation=representation).vertices)[-1] == (9, 1, 2, 0.5)


def test_negative_weights_are_refused(engine):
    with pytest.raises(eg.DataError, match="non-negative weights, and one is -1"):
        graph([(1, 2, 0, 1, -1)], edge_types={"w": INT}).shortest_paths(1, weight="w").execute(engine)


def test_group_ids_are_compact_json(engine):
    people = graph(
        [],
        [(1, 0, 1, 'é"', 1.5, True), (2, 0, 1, None, 1.5, True)],
        vertex_types={"a": pa.string(), "b": pa.float64(), "c": pa.bool_()},
    )
    assert rows(people.group_by("a", "b", "c").execute(engine).vertices) == [
        ('["é\\"",1.5,true]', 0, 1, 'é"', 1.5, True)
    ]


class TestEdgeCreation:
    calls = ((1, 2, 0, 6), (2, 3, 3, 9), (2, 4, 0, 4), (2, 1, 0, 9))

    def test_friend_of_friend(self, engine):
        query = graph(self.calls).create_edges(
            "(a)-[x]->(b); (b)-[y]->(c)", "a", "c", "a.id <> c.id", {"via": "set(b.id)"}
        )
        assert rows(query.execute(engine).edges) == [(1, 3, 3, 6, [2]), (1, 4, 0, 4, [2])]

    def test_journeys(self, engine):
        query = graph(self.calls).create_edges("(a)-[x]->(b)-[y]->(c)", "a", "c", "x.valid_from < y.valid_from")
        assert rows(query.execute(engine).edges) == [(1, 3, 3, 6)]

    def test_graph_join(self, engine):
        people, places = (
            graph([], found, vertex_types={"city": pa.string()})
            for found in ([(1, 0, 5, "A"), (2, 0, 5, "B")], [(7, 3, 9, "A")])
        )
        result = people.create_edges("(a); (b:other)", "a", "b", "a.city = b.city", other=places).execute(engine)
        assert (rows(result.edges), len(rows(result.vertices))) == ([(1, 7, 3, 5)], 3)


class TestUdf:
    def people(self):
        return graph([(1, 2, 0, 4)], [(1, 0, 4, "ann"), (2, 0, 4, None)], vertex_types={"full name": pa.string()})

    def test_as_formula_and_predicate(self, engine):
        title = eg.udf(lambda names: pc.utf8_title(names), "full name", returns=pa.string())
        named = eg.udf(lambda names: names.is_valid(), "src.title", returns=pa.bool_())
        result = self.people().map_vertices(title=title).filter_edges(named).select_vertices("title").execute(engine)
        assert (rows(result.vertices), rows(result.edges)) == ([(1, 0, 4, "Ann"), (2, 0, 4, None)], [(1, 2, 0, 4)])

    def test_its_failure_is_a_query_error(self, engine):
        with pytest.raises(eg.QueryError, match="raised ZeroDivisionError"):
            self.people().map_vertices(x=eg.udf(lambda ids: 1 / 0, "id")).execute(engine)

    def test_it_must_return_a_value_per_row(self):
        with pytest.raises(eg.QueryError, match="returned 1 values for 2 rows"):
            self.people().map_vertices(x=eg.udf(lambda ids: np.ones(1), "id")).execute()


@every_representation
def test_a_forced_representation_runs_every_operator_that_has_it(representation):
    query = with_properties([(1, 2, 0, 4, 1)], [(1, 0, 4, 1), (2, 0, 4, 1)])
    plan = query.union(query.slice(1)).window(2).degree().group_by("degree").explain(representation=representation)
    layouts = {node["operator"]: node["representation"] for node in plan.to_dict()["nodes"]}
    assert [layouts[name] for name in ("Union", "Window", "Degree", "GroupBy")] == [representation] * 4
    assert ("Convert" in operators(plan)) == (representation != "VE")


@pytest.mark.parametrize(
    ("other", "what"),
    [
        (lambda: graph([(1, 2, 0, 1)], directed=False), "direction"),
        (lambda: graph([("a", "b", 0, 1)]), "id type"),
        (lambda: eg.read_edges(pa.table({"src": [1], "dst": [2], "time": [0]}), resolution="day"), "resolution"),
    ],
)
def test_binary_operators_say_what_differs(other, what):
    with pytest.raises(eg.QueryError, match=f"differ in {what}"):
        graph([(1, 2, 0, 1)]).union(other())


@pytest.mark.parametrize(
    ("call", "nearest"),
    [
        (lambda g: g.filter_edges("wieght > 1"), "weight"),
        (lambda g: g.select_edges("wieght"), "weight"),
        (lambda g: g.window("6 monhts"), "month"),
        (lambda g: g.window(2, "exist"), "exists"),
        (lambda g: g.page_rank(), "pagerank"),
        (lambda g: g.map_edges(x="sqr(weight)"), "sqrt"),
        (lambda g: g.aggregate("x", "count(neighbour.id)"), "neighbor"),
        (lambda g: g.aggregate("x", "avrg(edge.weight)"), "avg"),
        (lambda g: g.execute(engine="sprak"), "spark"),
    ],
)
def test_a_misspelling_names_the_nearest_valid_name(call, nearest):
    with pytest.raises(eg.QueryError, match=f"Did you mean '{nearest}'"):
        call(graph([(1, 2, 0, 1, 5)], edge_types={"weight": INT}))


@pytest.mark.parametrize("name", ["weight", "size", "x", "closeness"])
def test_a_name_that_is_not_close_is_not_offered(name):
    loaded = graph([(1, 2, 0, 1, 5)], edge_types={"w": pa.int64()})
    for fail in (lambda: getattr(loaded, name), lambda: loaded.select_edges(name), lambda: loaded.window(f"2 {name}")):
        with pytest.raises(eg.QueryError, match="Valid") as caught:
            fail()
        assert "Did you mean" not in str(caught.value)


def test_pregel_fails_when_it_runs_out_of_rounds_that_nobody_chose():
    path = graph([(v, v + 1, 0, 1) for v in range(150)])
    program = "least", "id", "min(neighbor.least)", "least(least, message)"
    with pytest.raises(eg.LimitError, match=r"after 100 rounds.*max_iterations="):
        path.pregel(*program).execute()
    assert rows(path.pregel(*program, max_iterations=100).execute().vertices)[-1][3] == 50


@pytest.mark.parametrize("representation", ["RG", "OG", "HG"])
def test_a_source_that_never_lives(representation):
    calls = graph([(1, 2, 0, 1), (3, 4, 1, 2)])
    with pytest.warns(eg.DataWarning, match="source 77 is never alive") as caught:
        found = calls.shortest_paths(77).execute(representation=representation).vertices
    assert [warning.filename for warning in caught] == [__file__]
    assert found["distance"].null_count == 4
    assert calls.shortest_paths(4).execute(representation=representation).vertices["distance"].null_count == 3
