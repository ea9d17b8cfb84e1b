"""Each rule where it fires, and where it must not."""

import pyarrow as pa
import pytest

import evograph as eg
from tests.support import graph, rows

INT = pa.int64()


@pytest.fixture(scope="module")
def g():
    vertices = [(1, 0, 3, 1, 5), (1, 3, 9, 1, 6), (2, 1, 9, 2, 5), (3, 2, 9, 0, 5)]
    return graph([(1, 2, 1, 6, 1), (2, 3, 4, 9, 2)], vertices, edge_types={"w": INT}, vertex_types={"x": INT, "y": INT})


def steps(query, only=None):
    """The plan's own operators from the scan up. Whatever was rewritten, the answer must be the same."""
    plan = query.explain(representation="VE", only=only)
    ours, plain = plan.execute(), query.execute(rewrite=False)
    for relation in [only] if only else ["vertices", "edges"]:
        assert rows(getattr(ours, relation)) == rows(getattr(plain, relation))
    return [node for node in plan.to_dict()["nodes"] if node["operator"] not in ("Convert", "Coalesce")]


def names(query, only=None):
    return [node["operator"] for node in steps(query, only)]


class TestSlices:
    def test_sink_into_the_scan(self, g):
        found = steps(g.degree().connected_components().slice(2, 7).slice(4))
        assert [node["operator"] for node in found] == ["Scan", "Degree", "ConnectedComponents"]
        assert "[4, 7)" in found[0]["detail"]

    @pytest.mark.parametrize("size", [4, "2 changes", "lifetime"])
    def test_stop_at_a_window_that_depends_on_its_input(self, g, size):
        """The statistics do not say when a filtered graph begins."""
        found = steps(g.filter_vertices("x > 0").window(size).slice(5))
        assert [node["operator"] for node in found[-2:]] == ["Window", "Slice"]
        assert "[" not in found[0]["detail"]

    def test_pass_a_window_with_an_origin_as_whole_windows(self, g):
        assert "[4, 8)" in steps(g.window(4, origin=0, vertices={"n": "count(*)"}).slice(5, 7))[0]["detail"]

    def test_stop_where_periods_are_read(self, g):
        assert names(g.map_edges(d="duration()").slice(5))[:3] == ["Scan", "ReadPeriods", "Slice"]

    def test_leave_a_shared_input_whole(self, g):
        ranked = g.pagerank(iterations=3)
        assert names(ranked.slice(0, 2).union(ranked.slice(5))).count("PageRank") == 1


class TestFilters:
    def test_pass_a_map(self, g):
        assert names(g.map_vertices(z="x + y").filter_vertices("z > 6"), "vertices") == [
            "Scan",
            "FilterVertices",
            "MapVertices",
        ]

    def test_on_keys_pass_a_union(self, g):
        assert names(g.union(g.slice(2).degree("x"), others="max").filter_vertices("id < 3"), "vertices")[-1] == "Union"

    def test_on_properties_stay_above_a_union(self, g):
        assert names(g.union(g.degree("x"), others="max").filter_vertices("x > 1"), "vertices")[-1] == "FilterVertices"

    @pytest.mark.parametrize("method", ["degree", "connected_components"])
    def test_stay_above_what_reads_neighbours(self, g, method):
        assert names(getattr(g, method)().filter_vertices("x > 0"), "vertices")[-1] == "FilterVertices"

    def test_that_can_fail_stay_above_a_difference(self, g):
        risky = "9223372036854775807 - 1 + x > 0"
        assert (
            names(g.difference(g.filter_vertices("x = 2")).filter_vertices(risky), "vertices")[-1] == "FilterVertices"
        )
        assert names(g.difference(g.slice(5)).filter_vertices("x > 0"), "vertices")[-1] == "Difference"

    def test_reach_a_parquet_scan(self, g, tmp_path):
        g.execute().write_parquet(tmp_path / "g")
        assert "skip unless w > 1" in steps(eg.read_parquet(tmp_path / "g").filter_edges("w > 1"))[0]["detail"]
        assert "skip" not in steps(eg.read_parquet(tmp_path / "g").degree().filter_edges("w > 1"))[0]["detail"]


class TestPruning:
    def test_drops_unread_properties_and_operators(self, g):
        [scan] = steps(g.pagerank(iterations=3).select_vertices("x").select_edges())
        assert scan["detail"].endswith("; x")

    def test_drops_an_unread_relation(self, g):
        found = steps(g.filter_edges("w > 1").filter_vertices("x > 0"), "vertices")
        assert [(node["operator"], node["relations"]) for node in found] == [
            ("Scan", ["vertices"]),
            ("FilterVertices", ["vertices"]),
        ]

    def test_never_derives_vertices_that_the_edges_imply(self):
        events = graph([(1, 2, 0, 1), (2, 3, 4, 5)])
        assert steps(events.window(2).degree(), "vertices")[0]["relations"] == ["edges"]
        assert steps(events.filter_edges("src > 1").degree(), "vertices")[0]["relations"] == ["vertices", "edges"]

    def test_keeps_all_below_a_window_of_changes(self, g):
        scan = steps(g.window("2 changes", others="drop"), "vertices")[0]
        assert (scan["relations"], ";" in scan["detail"]) == (["vertices", "edges"], False)

    def test_keeps_the_vertices_that_set_a_default_origin(self, g):
        both = g.union(g.shift(1), others="drop")
        assert steps(both.window(4), "edges")[0]["relations"] == ["vertices", "edges"]
        assert steps(both.window(4, origin=0), "edges")[0]["relations"] == ["edges"]
        assert steps(g.window(4), "edges")[0]["relations"] == ["edges"]

    def test_keeps_all_properties_of_rows_whose_periods_are_read(self, g):
        assert steps(g.filter_vertices("duration() > 7").select_vertices("x"), "vertices")[0]["detail"].endswith(
            "; x, y"
        )


class TestFusing:
    def test_filters_and_maps(self, g):
        assert names(g.filter_vertices("x > 0").filter_vertices("y > 5"), "vertices") == ["Scan", "FilterVertices"]
        assert names(g.map_edges(a="w + 1").map_edges(b="a * 2"), "edges") == ["Scan", "MapEdges"]

    def test_a_guard_still_guards(self, g):
        assert names(g.filter_vertices("x < 2").filter_vertices("x * 9223372036854775807 >= 0"), "vertices") == [
            "Scan",
            "FilterVertices",
        ]

    def test_not_python_functions(self, g):
        assert names(g.map_edges(a=eg.udf(lambda w: w, "w")).map_edges(b="a * 2"), "edges") == [
            "Scan",
            "MapEdges",
            "MapEdges",
        ]

    def test_not_formulas_that_would_explode(self, g):
        for _ in range(30):
            g = g.map_edges(w="least(w, w + 1, w + 2)")
        assert 5 < len(names(g, "edges")) <= 31


class TestSharing:
    def test_equal_sub_plans_run_once(self, g):
        assert names(g.pagerank(iterations=3).union(g.pagerank(iterations=3))).count("PageRank") == 1

    def test_different_ones_do_not(self, g):
        assert (
            names(g.pagerank(iterations=3).union(g.pagerank(damping=0.5, iterations=3), others="max")).count("PageRank")
            == 2
        )


class TestEnforcers:
    def test_coalesce_only_where_rows_may_have_become_equal(self, g):
        def coalesces(query):
            return "Coalesce" in [node["operator"] for node in query.explain(representation="VE").to_dict()["nodes"]]

        assert not coalesces(g.slice(2).filter_edges("w > 1").map_vertices(z="x + 1"))
        assert coalesces(g.map_vertices(y="0"))

    def test_constrain_only_where_an_edge_may_outlive_an_end(self, g):
        assert "Constrain" in names(g.window(3, "all", "exists"))
        assert "Constrain" not in names(g.window(3, "most", "all"))
        assert "Constrain" in names(g.filter_vertices("x > 0"))
        assert "Constrain" not in names(g.filter_vertices("x > 0"), "vertices")
