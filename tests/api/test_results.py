"""`Result`, reprs, and queries from several threads."""

from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.workload import Shape
from tests.support import REPRESENTATIONS, graph, rows


@pytest.fixture
def query():
    return graph([(1, 2, 0, 4, 2**60 + 1), (2, 3, 2, 6, None)], edge_types={"w": pa.int64()}).degree()


def test_pandas_keeps_large_integers_beside_nulls(query):
    vertices, edges = query.execute().to_pandas()
    assert (len(vertices), edges["w"].dropna().tolist()) == (5, [2**60 + 1])


def test_going_on_from_a_result(query, engine):
    assert rows(query.execute(engine).graph.filter_vertices("degree = 2").execute(engine).vertices) == [(2, 2, 4, 2)]


def test_networkx(query, engine):
    snapshot = query.execute(engine).to_networkx(3)
    assert (dict(snapshot.nodes(data="degree")), snapshot.edges[2, 3]) == ({1: 1, 2: 2, 3: 1}, {})


@pytest.mark.spark
def test_a_local_result_goes_to_spark(query, spark):
    assert query.execute("local").to_spark()[1].orderBy("src").first().asDict() == {
        "src": 1,
        "dst": 2,
        "valid_from": 0,
        "valid_to": 4,
        "w": 2**60 + 1,
    }


def test_sql_reads_the_result_and_nothing_else(query, tmp_path):
    (tmp_path / "secret.csv").write_text("a\n1\n")
    result = query.execute()
    assert rows(result.sql("SELECT max(degree) FROM Vertices JOIN edges ON id = src")) == [(2,)]
    for refused in (
        f"SELECT * FROM '{tmp_path}/secret.csv'",
        "SELECT 1; SELECT 2",
        f"COPY edges TO '{tmp_path}/out.csv'",
        "SELECT nothing",
    ):
        with pytest.raises(eg.QueryError):
            result.sql(refused)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_relation_that_was_left_out_says_so(query):
    result = query.execute(only="vertices")
    assert result.to_pandas()[1] is None
    with pytest.raises(eg.QueryError, match="only='vertices'"):
        result.edges  # noqa: B018


def test_reprs(query):
    assert "edges table → Degree" in repr(query)
    assert "degree: int64" in repr(query)
    assert repr(query.explain(representation="OG")).startswith("<Plan OG Degree; local, predicted ")
    assert repr(query.execute()).splitlines()[:2] == ["vertices: 5 rows", "id  valid_from  valid_to  degree"]


def test_queries_from_several_threads():
    def load():
        return eg.read_edges(Shape(80_000, 40, 4.0, 4, 2).table(), others="max")

    def answer(source, number):
        query = source.filter_edges(f"w > {number}").window(3).degree().group_by("degree", vertices={"n": "count(*)"})
        return rows(query.execute("local", REPRESENTATIONS[number % 4], only="vertices").vertices)

    alone, together = load(), load()
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda number: answer(together, number), range(8))) == [
            answer(alone, number) for number in range(8)
        ]
