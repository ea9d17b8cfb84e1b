"""Ids, indexes and headers as other tools write them."""

import io
import uuid
from decimal import Decimal

import duckdb
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evograph as eg
from evograph.storage.columns.integers import parse_integers
from tests.support import edges, vertices, written

HEADER = "src,dst,time\n"
PATH = {"src": [1, 2], "dst": [2, 3], "time": [1, 1]}


def ids(loaded):
    return [row[0] for row in vertices(loaded)]


def test_whole_floats_in_a_file_are_integers(read):
    loaded = read(HEADER + "1,2.0,1\n2,3.0,1\n1e+05,1.2e+07,1\n-4.0,0.0,1\n100000,9007199254740991.0,1\n")
    assert ids(loaded) == [-4, 0, 1, 2, 3, 100_000, 12_000_000, 2**53 - 1]
    assert "ids:      integers, some written as floats" in repr(loaded)


@pytest.mark.parametrize(
    "text", ["1e3", "1e+5", "1.5", "1.25e+01", "01.0", "-0.0", "2.00", "2.", ".0", "1.e+02", "1-.0"]
)
def test_other_spellings_are_no_integers(text):
    assert not parse_integers(pa.array([text]), as_floats_too=True)[1][0]


@given(st.integers(-(2**54), 2**54), st.integers(0, 8))
def test_any_whole_float_below_2_to_the_53_is_read_exactly(value, zeros):
    value = round(value, -zeros)
    mantissa, exponent = f"{Decimal(value).normalize():e}".split("e")
    values, valid = parse_integers(pa.array([f"{value}.0", f"{mantissa}e+{int(exponent):02}"]), as_floats_too=True)
    assert values[valid].tolist() == [value] * 2 * (abs(value) < 2**53)


@pytest.mark.parametrize("column", [[9007199254740992.0], np.array([2**24], np.float32), [float("-inf")]])
def test_floats_that_were_already_rounded_are_refused(column):
    with pytest.raises(eg.DataError, match="already rounded"):
        eg.read_edges({"src": column, "dst": [1], "time": [0]})


@pytest.mark.parametrize("text", ["1.23457E+17", "1.2345678901234568e+17", "9007199254740992.0"])
def test_ids_that_look_rounded_are_refused_unless_asked_for(read, text):
    with pytest.raises(eg.DataError, match=r"were rounded.*id_type='text'"):
        read(f"{HEADER}{text},a,1\n")
    assert ids(read(f"{HEADER}{text},a,1\n", id_type="text")) == [text, "a"]


@pytest.mark.parametrize(
    ("column", "spelled"),
    [
        ([1e15], "1000000000000000"),
        ([Decimal("7.00")], "7"),
        ([Decimal(2**64)], str(2**64)),
        ([uuid.UUID(int=5)], None),
    ],
)
def test_typed_ids_beside_text_keep_their_usual_spelling(column, spelled):
    assert ids(eg.read_edges({"src": column, "dst": ["z"], "time": [0]})) == [spelled or str(column[0]), "z"]


def test_a_databases_uuids(tmp_path):
    duckdb.sql(f"SELECT '{uuid.UUID(int=5)}'::UUID AS src, 'z' AS dst, 0 AS time").write_parquet(str(tmp_path / "a"))
    assert ids(eg.read_edges(tmp_path / "a")) == [str(uuid.UUID(int=5)), "z"]


@pytest.mark.parametrize(("one", "other"), [("Jose\u0301", "José"), ("2", "2.0"), ("bo", "bo\u200b")])
def test_ids_that_look_alike_stay_apart_with_a_warning(read, one, other):
    with pytest.warns(eg.DataWarning, match="spelled in more than one way") as caught:
        assert ids(read(f"{HEADER}{one},z,1\nz,{other},1\n")) == [one, other, "z"]
    assert all(ascii(each) in str(caught[0].message) for each in (one, other))


def test_one_spelling_of_each_id_is_clean():
    loaded = eg.read_edges({"src": ["Jose\u0301", "2.0", "a "], "dst": ["Zoë", "3", "A"], "time": [0] * 3})
    assert len(ids(loaded)) == 6


def test_padded_ids_of_a_table():
    with pytest.warns(eg.DataWarning, match="'bo' and 'bo  '"):
        eg.read_edges(pd.DataFrame({"src": ["bo  "], "dst": ["bo"], "time": [0]}).astype({"src": "category"}))


def test_other_networkx_nodes_become_their_str():
    assert ids(eg.from_networkx({0: nx.grid_2d_graph(2, 2)})) == ["(0, 0)", "(0, 1)", "(1, 0)", "(1, 1)"]
    assert ids(eg.from_networkx({0: nx.Graph([(1.5, 2)]), 1: nx.Graph([(2.0, 1.5)])})) == ["1.5", "2"]
    with pytest.raises(eg.DataError, match="would both get the id"):
        eg.from_networkx({0: nx.Graph([((1, 2), 3)]), 1: nx.Graph([("(1, 2)", 3)])})


class TestVertexLists:
    def teams(self, read, tmp_path, listed, **options):
        source = written(tmp_path, {"v.csv": listed}) / "v.csv" if isinstance(listed, str) else listed
        found = read(HEADER + "1,2,1\n2,3,1\n", vertices=source, **options).execute().vertices
        return found.sort_by("id")["team"].to_pylist()

    @pytest.mark.parametrize(
        "text",
        [
            ",user,team\n0,1,a\n1,2,b\n2,3,c\n",
            '"","user","team"\n"1",3,"c"\n"2",1,"a"\n"3",2,"b"\n',
            '"team" "user"\n"1" "c" 3\n"2" "a" 1\n"3" "b" 2\n',
            "Unnamed: 0,team,user,boss\n0,a,1.0,1\n1,b,2.0,1\n2,c,3.0,2\n",
            ",team,age\n1,a,30\n2,b,40\n3,c,30\n",
        ],
        ids=["pandas", "R", "R's table", "saved twice", "the index is the id"],
    )
    def test_row_numbers_are_not_ids(self, read, tmp_path, text):
        assert self.teams(read, tmp_path, text) == ["a", "b", "c"]

    def test_several_columns_that_fit(self, read, tmp_path):
        text = ",user,rank,team\n0,1,3,a\n1,2,1,b\n2,3,2,c\n"
        with pytest.raises(eg.DataError, match="'user' or 'rank'; say which with vertex_id="):
            self.teams(read, tmp_path, text)
        assert self.teams(read, tmp_path, text, vertex_id="user") == ["a", "b", "c"]

    def test_a_rival_to_the_row_numbers_is_named(self, tmp_path):
        listed = written(tmp_path, {"v.csv": ",user\n1,3\n2,7\n3,8\n"}) / "v.csv"
        with pytest.raises(eg.DataError, match="or column 'user'; say which with vertex_id="):
            eg.read_edges(PATH, vertices=listed)

    @pytest.mark.parametrize("name", ["user", None])
    @pytest.mark.parametrize("index", [pd.RangeIndex(1, 4), pd.Index([1, 2, 3])], ids=["range", "values"])
    @pytest.mark.parametrize("store", ["frame", "arrow", "parquet"])
    def test_an_index_however_it_is_stored(self, tmp_path, name, index, store):
        frame = pd.DataFrame({"team": ["a", "b", "c"]}, index.rename(name))
        frame.to_parquet(tmp_path / "v.parquet")
        listed = {"frame": frame, "arrow": pa.Table.from_pandas(frame), "parquet": tmp_path / "v.parquet"}[store]
        assert [row[3] for row in vertices(eg.read_edges(PATH, vertices=listed))] == ["a", "b", "c"]


@pytest.mark.parametrize("store", ["frame", "csv", "parquet"])
@pytest.mark.parametrize("drop", [True, False])
def test_a_named_index_is_a_column(tmp_path, store, drop):
    frame = pd.DataFrame(PATH).assign(time=pd.RangeIndex(5, 7)).set_index("time", drop=drop)
    frame.index = pd.RangeIndex(5, 7, name="time")
    if store != "frame":
        getattr(frame, f"to_{store}")(tmp_path / "a")
    assert edges(eg.read_edges(frame if store == "frame" else tmp_path / "a")) == [(1, 2, 5, 6), (2, 3, 6, 7)]


def test_columns_of_one_name_that_differ_are_still_asked_about(read):
    with pytest.raises(eg.DataError, match=r"'time' \(column 0\) or 'time' \(column 3\)"):
        read("time,src,dst,time\n5,1,2,5\n6,1,2,7\n")


def test_a_position_that_is_also_another_columns_label():
    frame = pd.DataFrame([[7, 8, 9]], columns=[2, 0, 1])
    with pytest.raises(eg.DataError, match="src='0' for the label"):
        eg.read_edges(frame, 0, "0", "1")
    assert edges(eg.read_edges(frame, "2", "0", "1")) == [(7, 8, 9, 10)]
    assert edges(eg.read_edges(pd.DataFrame([[7, 8, 9]]), 0, 1, 2)) == [(7, 8, 9, 10)]


def test_the_header_of_a_frame_with_no_names_is_no_edge(read):
    text = pd.DataFrame([[7, 8, 1_600_000_000]]).to_csv(index=False)
    assert [len(edges(read(text, header=header))) for header in (None, False)] == [1, 2]
    assert "1 line(s) above the rows" in repr(read(text))
    assert len(edges(read("0,1,2\n7,8,9\n"))) == 2


def test_an_unnamed_index_is_no_property_after_another_library_has_read_it():
    import polars as pl

    stored = io.BytesIO(pd.DataFrame(PATH, index=[9, 4]).to_parquet())
    assert edges(eg.read_edges(pl.read_parquet(stored))) == [(1, 2, 1, 2), (2, 3, 1, 2)]


class TestKindsOfGraph:
    both = (("dst:1", 5, 6, "dst"), ("src:1", 5, 6, "src"), ("src:2", 5, 6, "src"))

    def test_konect_says_bipartite(self, read):
        assert vertices(read("% bip unweighted\n1 1 1 5\n2 1 1 5\n")) == list(self.both)

    def test_the_call_overrides_the_file(self, tmp_path):
        folder = written(tmp_path, {"bip": "% bip unweighted\n2 1 1 5\n", "sym": "% sym positive\n2 1 1 5\n"})
        assert ids(eg.read_edges(folder / "bip", bipartite=False)) == [1, 2]
        assert edges(eg.read_edges(folder / "sym")) == [(1, 2, 5, 6)]
        assert edges(eg.read_edges(folder / "sym", directed=True)) == [(2, 1, 5, 6)]
        assert not eg.read_snapshots({0: folder / "sym"}, src=0, dst=1).directed
        with pytest.raises(eg.DataError, match="different kinds of graph"):
            eg.read_edges(folder)

    @pytest.mark.parametrize(
        "listed", [{"id": ["src:1"]}, {"id": [1], "side": ["src"]}, {"id": ["src:1"], "side": ["src"]}]
    )
    def test_a_bipartite_graphs_vertex_list(self, listed):
        links = {"src": [1.0, 2], "dst": [1, 1], "time": [5, 5]}
        assert vertices(eg.read_edges(links, bipartite=True)) == list(self.both)
        loaded = eg.read_edges(links, bipartite=True, vertices={**listed, "age": [30]})
        assert [row[3:] for row in vertices(loaded)] == [(None, "dst"), (30, "src"), (None, "src")]
        with pytest.raises(eg.DataError, match="has no side"):
            eg.read_edges(links, bipartite=True, vertices={"id": [1], "age": [30]})


@pytest.mark.parametrize("gap", ["NA", "\\N", "#DIV/0!"])
def test_a_word_for_a_missing_id_among_integers(read, gap):
    text = HEADER + f"{gap},2,1\n2,3,1\n"
    with pytest.warns(eg.DataWarning, match="id_type="):
        assert ids(read(text)) == sorted(["2", "3", gap])
    assert ids(read(text, id_type="text")) == sorted(["2", "3", gap])
    with pytest.raises(eg.DataError, match=r"line 2: the src .* is no integer"):
        read(text, id_type="integer")
    with pytest.warns(eg.DataWarning, match="Skipped 1 "):
        assert ids(read(text, id_type="integer", on_error="skip")) == [2, 3]


@pytest.mark.parametrize("rows", ["", "1,2,5,\n"])
def test_each_nights_file_fits_the_others(read, rows):
    tonight = read(f"src,dst,time,amount\n{rows}", id_type="text")
    usual = eg.read_edges({"src": ["a"], "dst": ["1"], "time": [4], "amount": [2.5]})
    extra = [("1", "2", 5, 6, None)] * bool(rows)
    assert edges(tonight.union(usual)) == [*extra, ("a", "1", 4, 5, 2.5)]
    assert edges(tonight.window(1, edges={"amount": "sum(amount)"})) == extra


def test_a_tables_ids_take_the_type_that_is_asked_for():
    assert ids(eg.read_edges(PATH, id_type="text")) == ["1", "2", "3"]
    assert ids(eg.read_edges({"src": ["1"], "dst": [2.0], "time": [0]}, id_type="integer")) == [1, 2]


def test_a_list_of_no_vertices_as_pandas_writes_it(tmp_path):
    pd.DataFrame({"user": [], "team": []}).to_csv(tmp_path / "v.csv")
    assert ids(eg.read_edges(PATH, vertices=tmp_path / "v.csv", vertex_id="user")) == [1, 2, 3]
    assert ids(eg.read_edges(PATH, vertices=tmp_path / "v.csv")) == [1, 2, 3]
