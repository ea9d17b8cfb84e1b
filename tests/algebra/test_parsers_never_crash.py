"""Any input gives a result or an EvographError."""

import contextlib

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evograph as eg
from evograph._cli.query import apply_query
from evograph.algebra.functions import NAMES
from tests.support import graph

pytestmark = pytest.mark.filterwarnings("ignore::evograph.DataWarning")
G = graph(
    [(1, 2, 0, 3)],
    [(1, 0, 3, 1, "a", [1]), (2, 0, 3, None, None, None)],
    vertex_types={"x": pa.int64(), "s": pa.string(), "xs": pa.list_(pa.int64())},
)


def soup(*words, glue=""):
    """Mostly the language's own words, so that inputs get past the first token."""
    return st.lists(st.sampled_from(words) | st.sampled_from(words) | st.text(max_size=3), max_size=12).map(glue.join)


ATOMS = st.sampled_from(
    [
        "x",
        "s",
        "xs",
        "id",
        "1",
        "-1",
        "0",
        "2.5",
        "1e999",
        "'a'",
        "''",
        "NULL",
        "TRUE",
        "[]",
        "DATE '2020-01-01'",
        "valid_from",
        "9223372036854775807",
    ]
)
WELL_FORMED = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(NAMES), st.lists(inner, max_size=3).map(", ".join))
        | st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(["+", "*", "/", "%", "=", "<", "AND", "||", "LIKE", "IS DISTINCT FROM"]),
            inner,
        )
        | st.builds("CAST({} AS {})".format, inner, st.sampled_from(["INT", "TEXT", "DOUBLE", "DATE", "BOOLEAN"]))
    ),
    max_leaves=4,
)
SQL = soup(
    *[
        "x",
        "s",
        "(",
        ")",
        ",",
        ".",
        "'",
        '"',
        "[",
        "]",
        "*",
        "-",
        "+",
        "1",
        "1e",
        "0x1",
        "::",
        "CASE",
        "WHEN",
        "THEN",
        "END",
        "CAST",
        "AS",
        "INT",
        "IN",
        "NOT",
        "IS",
        "NULL",
        "INTERVAL",
        "DAY",
        "DATE",
        "'1'",
        "abs",
        "count",
        "FROM",
        "--",
        "/*",
        ";",
        "?",
    ],
    glue=" ",
)


@settings(max_examples=1200)
@given(SQL | WELL_FORMED)
def test_expressions(text):
    with contextlib.suppress(eg.QueryError, eg.DataError, eg.LimitError):
        assert G.map_vertices(y=text).execute("local", "VE", only="vertices").vertices.num_rows == 2
    with contextlib.suppress(eg.QueryError, eg.LimitError):
        assert "y" in G.window(2, vertices={"y": text}).vertex_schema.names


@settings(max_examples=400)
@given(soup("(a)", "(b)", "(", ")", "-[x]->", "<-[y]-", "--", "[", ";", ",", ":other", " ", "()"))
def test_patterns(text):
    with contextlib.suppress(eg.QueryError, eg.LimitError):
        assert G.subgraph(text, "a").execute("local").vertices.num_rows <= 2


@settings(max_examples=400)
@given(soup("1", "0", "-", "99999999999999999", " ", "month", "s", "changes", "lifetime", "2020", "-02", "T", ":", "+"))
def test_window_sizes_and_bounds(text):
    days = eg.read_edges({"src": [1], "dst": [2], "time": ["2020-01-01"]})
    for call in (lambda: days.window(text), lambda: days.slice(text), lambda: days.window(2, origin=text)):
        with contextlib.suppress(eg.EvographError):
            assert call().execute("local").edges.num_rows <= 1


VALUES = st.sampled_from(
    [
        "1",
        "-1",
        "0",
        "1.5",
        "'x'",
        "'id'",
        "None",
        "True",
        "[]",
        "{}",
        "{1: 2}",
        "{'n': 'count(*)'}",
        "g",
        "()",
        "b''",
        "1j",
        "'(a)'",
        "'a'",
    ]
)


@settings(max_examples=1000)
@given(
    soup(
        "degree",
        "window",
        "union",
        "g",
        ".",
        "(",
        ")",
        "'x'",
        "1",
        ",",
        "=",
        "**",
        "__class__",
        "lambda",
        ":",
        "[",
        "\n",
    )
    | st.builds(
        "{}({})".format,
        st.sampled_from([name for name in vars(eg.TGraph) if name[0] != "_"]),
        st.lists(VALUES, max_size=5).map(", ".join),
    )
)
def test_command_line_queries(text):
    with contextlib.suppress(eg.EvographError):
        assert isinstance(apply_query(G, text), eg.TGraph)


FILES = soup(
    *[
        "src",
        "dst",
        "time",
        "start",
        "end",
        "1",
        "2",
        "01",
        "-3",
        "1.5",
        "1,5",
        "2020-01-01",
        "13/01/2020",
        "a",
        ",",
        ",",
        ",",
        ";",
        '"',
        "#",
        "%",
        "{",
        "}",
        "[",
        "]",
        ":",
        "\\",
    ],
    "\n",
    "\n",
    "\r",
    "\t",
    " ",
    "\n1,2,3\n",
    '{"src":1,"dst":2,"time":3}',
)


@settings(max_examples=1200)
@given(
    st.builds(str.__add__, st.sampled_from(["", "src,dst,time\n", "src dst time w\n1 2 3 4\n"]), FILES).map(
        lambda text: text.encode(errors="replace")
    )
    | st.binary(max_size=30),
    st.sampled_from(["raise", "skip"]),
)
@pytest.mark.sweep
def test_files(tmp_path, content, on_error):
    (tmp_path / "edges").write_bytes(content)
    with contextlib.suppress(eg.QueryError, eg.DataError, eg.LimitError):
        assert eg.read_edges(tmp_path / "edges", on_error=on_error).execute("local", only="edges").edges.column_names[
            :2
        ] == ["src", "dst"]
