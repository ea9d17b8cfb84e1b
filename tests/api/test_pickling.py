"""Graphs, plans, results and errors cross processes."""

import copy
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor

import pyarrow as pa
import pytest

import evograph as eg
from tests.support import REPRESENTATIONS, assert_same_rows, graph


def again(value):
    return pickle.loads(pickle.dumps(value))


def calls():
    return eg.read_edges(
        {"src": ["a", "b", "c"], "dst": ["b", "c", "a"], "time": [0, 1, 1], "w": [1, 2, 3]}, duration=2
    )


def query():
    doubled = eg.udf(lambda values: pa.compute.multiply(values, 2), "w", returns=pa.int64())
    return calls().map_edges(v=again(doubled)).window(2).union(calls()).shortest_paths("a", weight="v")


@pytest.mark.parametrize("clone", [again, copy.copy, copy.deepcopy])
def test_each_gives_the_same_rows(clone):
    result = query().execute()
    assert_same_rows(clone(query()).execute(), result)
    assert_same_rows(clone(result).graph.degree().execute(), result.graph.degree().execute())
    assert repr(clone(calls())) == repr(calls())
    for representation in REPRESENTATIONS:
        plan = query().explain(True, representation=representation)
        assert clone(plan).to_dict() == plan.to_dict()
        assert_same_rows(clone(plan).execute(), result)


def test_an_archive_and_a_deep_query_in_another_process(tmp_path):
    calls().execute().write_parquet(tmp_path / "g")
    deep = eg.read_parquet(tmp_path / "g")
    for _ in range(450):
        deep = deep.slice(0, 9)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_rows(pool.submit(eg.TGraph.execute, deep).result(), calls().execute())
        with pytest.raises(eg.QueryError, match="Did you mean 'degree'"):
            pool.submit(operator.methodcaller("degre"), calls()).result()


@pytest.mark.parametrize("kind", [eg.QueryError, eg.DataError, eg.EngineError, eg.LimitError, eg.DataWarning])
def test_errors_and_warnings(kind):
    assert repr(again(kind("why"))) == repr(kind("why"))


def test_a_pickle_is_about_as_large_as_the_rows():
    names = pa.array([f"user{n}" for n in range(300_000)])
    table = pa.table({"src": names, "dst": names, "time": [0] * len(names)})
    assert len(pickle.dumps(eg.read_edges(table))) < 2 * table.nbytes


@pytest.mark.spark
def test_rows_on_spark_are_refused_and_fetched_ones_are_not(spark):
    loaded = eg.read_edges(spark.range(3).selectExpr("id AS src", "0L AS dst", "0L AS time"))
    result = loaded.execute()
    for value in (loaded, result):
        with pytest.raises(eg.EngineError, match="write_parquet"):
            pickle.dumps(value)
    assert result.edges == again(result).edges
    assert again(graph([(1, 2, 0, 1)]).explain(engine=spark)).execute().edges.num_rows == 1
