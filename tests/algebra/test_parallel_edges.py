"""Keys in the loaders and in exports, lists of vertices, and paired columns. The random queries cover the operators."""

import datetime as dt
from decimal import Decimal

import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest

import evograph as eg
from evograph._cli.main import main
from tests.support import edges, graph, operators, rows, vertices


def keys(source, **options):
    return sorted(eg.read_edges(source, key=True, **options).execute().edges["key"].to_pylist())


def test_a_rows_key_never_changes(read):
    """Archives hold these."""
    text = "src,dst,time,amount,note,ok\nann,bo,2024-01-01 10:00:00.25,9.5,rent,true\n"
    found = read(text + text.partition("\n")[2] + "ann,bo,2024-01-02,3,,\n", key=True, resolution="day")
    assert sorted(row[2] for row in edges(found)) == [-2936854565248782663, -2003443960104484347, 4416886945328343760]


def test_a_rows_key_depends_on_what_it_says_alone():
    row = {
        "src": [1],
        "dst": [2],
        "time": ["2024-01-01 10:00"],
        "a": [5],
        "b": [0.1],
        "c": [[1, None]],
        "d": [{"x": "y"}],
    }
    [key] = keys(row)
    assert keys(dict(reversed(row.items())), resolution="month") == [key]
    assert keys({**row, "a": [5.0], "b": [Decimal("0.10")], "e": [None], "time": [dt.datetime(2024, 1, 1, 10)]}) == [
        key
    ]
    assert keys({**row, "src": [2], "dst": [1]}, directed=False) == [key]
    assert key in keys({name: values * 3 for name, values in row.items()})
    changes = [
        ("a", 6),
        ("b", 0.2),
        ("c", [None, 1]),
        ("c", []),
        ("d", {"x": "z"}),
        ("time", "2024-01-01 10:00:00.001"),
    ]
    others = [keys({**row, name: [value]}, resolution="day")[0] for name, value in changes]
    assert len({key, *others, *keys({**row, "a": [0.1], "b": [5]})}) == len(changes) + 2


def test_a_column_is_the_key(read):
    text = "src,dst,time,txn,key\n1,2,0,7,a\n1,2,0,8,b\n1,2,3,7,a\n"
    loaded = read(text, key="txn")
    assert loaded.edge_schema.names == ["src", "dst", "key", "valid_from", "valid_to", "key_"]
    assert edges(loaded.window(7)) == [(1, 2, 7, 0, 7, "a"), (1, 2, 8, 0, 7, "b")]
    assert loaded.statistics().edge_count == 2
    assert edges(read(text, key="key").filter_edges("key = 'b'")) == [(1, 2, "b", 0, 1, 8)]
    with pytest.raises(eg.DataError, match=r"line 3.*no value for key"):
        read("src,dst,time,txn\n1,2,0,7\n1,2,0,\n", key="txn")


def test_a_log_adds_and_deletes_by_key():
    entries = {
        "src": [1] * 3,
        "dst": [2] * 3,
        "time": [0, 1, 4],
        "do": ["add", "add", "delete"],
        "layer": ["a", "b", "a"],
    }
    assert edges(eg.read_edges(entries, action="do", key="layer")) == [(1, 2, "a", 0, 4), (1, 2, "b", 1, 5)]
    with pytest.raises(eg.QueryError, match="action="):
        eg.read_edges(entries, action="do", key=True)


def test_a_result_loads_again_with_its_keys():
    result = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, 0], "w": [1, 2]}, key=True).execute()
    assert edges(eg.from_tables(*result.to_pandas())) == rows(result.edges)
    named = eg.from_tables(None, result.edges.slice(0, 1), key=False)
    assert named.edge_schema.names == ["src", "dst", "valid_from", "valid_to", "key", "w"]
    with pytest.raises(eg.QueryError, match=r"keys: int64 and none.*key="):
        result.graph.union(named)
    with pytest.raises(eg.QueryError, match="fixed column"):
        result.graph.map_edges(key="1")


def test_the_command_line_takes_a_key(tmp_path, capsys):
    (tmp_path / "pay.csv").write_text("src,dst,time,amount\n1,2,0,9900\n1,2,0,9900\n")
    assert main(["run", str(tmp_path / "pay.csv"), 'aggregate("in", "sum(edge.amount)")', "--key"]) == 0
    assert "19800" in capsys.readouterr().out


def test_multigraphs_come_in_and_go_out():
    multi = nx.MultiDiGraph([(1, 2, {"weight": 3}), (1, 2), (2, 3, {"weight": 0.5})])
    loaded = eg.from_networkx({0: multi, 1: nx.DiGraph([(1, 2, {"weight": 3})])})
    assert edges(loaded) == [(1, 2, 0, 0, 2, 3), (1, 2, 1, 0, 1, 1), (2, 3, 0, 0, 1, 0.5)]
    result = loaded.pagerank(weight="weight", tolerance=1e-12).execute()
    assert list(result.to_networkx(0).edges) == list(multi.edges)
    assert dict(result.to_networkx(0).nodes(data="pagerank")) == pytest.approx(nx.pagerank(multi, tol=1e-14))
    assert edges(eg.from_networkx({0: multi}, others="sum")) == [(1, 2, 0, 1, 4), (2, 3, 0, 1, 0.5)]
    assert "key" not in eg.from_networkx({0: nx.MultiGraph([(1, 2), (2, 3)])}).edge_schema.names


def test_an_analytic_sees_merged_edges_and_hands_on_the_parallel_ones():
    loaded = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, 0], "w": [5, -1]}, key=True)
    assert "MergeEdges" in operators(loaded.triangles().explain())
    assert edges(loaded.triangles()) == edges(loaded)
    assert "MergeEdges" not in operators(loaded.triangles().explain(only="edges"))
    for negative in (loaded.pagerank(weight="w"), loaded.communities(weight="w"), loaded.shortest_paths(1, weight="w")):
        with pytest.raises(eg.DataError, match="negative"):
            negative.execute()


def test_merging_by_a_property_loses_no_edge():
    loaded = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, 0], "kind": ["a", None], "w": [0.5, 1]}, key=True)
    with pytest.raises(eg.DataError, match="never NULL"):
        loaded.merge_edges("kind").execute()
    with pytest.raises(eg.QueryError, match="integer or text"):
        loaded.merge_edges("w")
    with pytest.raises(eg.QueryError, match="left out by merge_edges"):
        loaded.merge_edges().filter_edges("w > 0")


def test_merging_is_expected_to_leave_an_edge_for_each_pair():
    sent = eg.read_edges(eg.datasets.sample_messages(people=50), key=True).window("lifetime")
    assert sent.merge_edges().statistics().edge_count == pytest.approx(len(edges(sent.merge_edges())), rel=0.2)


def test_a_list_of_vertices_is_joined(tmp_path, engine):
    (tmp_path / "people.csv").write_text("name;who\nAnn;1\nNobody;x\nCy;3\n")
    roles = pd.DataFrame({"id": [1, 1], "start": [0, 4], "end": [2, None], "role": ["clerk", "boss"]})
    joined = graph([(1, 2, 0, 9)]).join_vertices(tmp_path / "people.csv", "who").join_vertices(roles)
    assert rows(joined.execute(engine).vertices) == [
        (1, 0, 2, "Ann", "clerk"),
        (1, 2, 4, "Ann", None),
        (1, 4, 9, "Ann", "boss"),
        (2, 0, 9, None, None),
    ]
    assert joined.window(9).vertex_schema.names[3:] == ["name"]


def test_a_list_takes_the_graphs_type_of_id():
    named = graph([("1", "b", 0, 1)]).map_vertices(x=0)
    assert vertices(named.join_vertices(pa.table({"id": [1], "x": ["one"]}))) == [("1", 0, 1, "one"), ("b", 0, 1, None)]
    with pytest.raises(eg.DataError, match="conflicting rows"):
        named.join_vertices({"id": [1, 1], "x": [1, 2]})


def test_paired_columns_change_places_with_the_ends(read):
    loaded = read(
        "src,dst,time,src_role,dst_role,src_w,dst_w\n9,2,1,nurse,patient,1,0.5\n1,2,1,a,b,3,4\n", directed=False
    )
    assert edges(loaded) == [(1, 2, 1, 2, "a", "b", 3, 4), (2, 9, 1, 2, "patient", "nurse", 0.5, 1)]
    ages = read("src,dst,time,age_x,age_y\n9,2,1,30,80\n2,5,1,80,7\n", directed=False)
    assert edges(ages) == [(2, 5, 1, 2, 80, 7), (2, 9, 1, 2, 80, 30)]
    assert edges(read("node1,node2,time,f1,f2,f3\n9,2,1,1,2,3\n", directed=False)) == [(2, 9, 1, 2, 1, 2, 3)]
    with pytest.raises(eg.DataError, match=r"coordinates.*columns="):
        read("src,dst,time,pos_x,pos_y\n9,2,1,30,80\n2,5,1,11,7\n", directed=False)


def test_pregel_without_a_fixed_point_is_an_error():
    path = graph([(vertex, vertex + 1, 0, 1) for vertex in range(150)])
    lowest = "low", "id", "min(neighbor.low)", "least(low, message)"
    with pytest.raises(eg.LimitError, match="max_iterations"):
        path.pregel(*lowest).execute()
    assert {row[-1] for row in vertices(path.pregel(*lowest, max_iterations=200))} == {0}
