"""On executors in processes of their own: whole groups under any settings, and the loss of an executor."""

import os
import signal
import sys
from random import Random

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import evograph as eg
from evograph.engines import spark_session
from evograph.engines.opening import open_engine
from tests.random_queries import INTEGER_IDS, REFUSALS, random_step, random_tables
from tests.support import KEYS, REPRESENTATIONS, assert_same_rows, eventually, graph

pytestmark = [pytest.mark.sessions("cluster"), pytest.mark.filterwarnings("ignore::evograph.DataWarning")]
IDS, TICKS, ROWS = INTEGER_IDS[0], 9, 100_000
# The cluster has two cores. The first three rows have each value of a setting, and all six each pair of two settings.
SETTINGS = [
    {
        "shuffle.partitions": partitions,
        "adaptive.enabled": adaptive,
        "autoBroadcastJoinThreshold": broadcast,
        "execution.arrow.maxRecordsPerBatch": batch,
    }
    for partitions, adaptive, broadcast, batch in [
        (2, True, "1g", 10_000),
        (1, False, "1g", 97),
        (23, False, -1, 10_000),
        (2, False, -1, 97),
        (1, True, -1, 10_000),
        (23, True, "1g", 97),
    ]
]


def large_tables(random, directed, text_ids):
    """Many copies of a few small random graphs, side by side, so that loops end as soon as they do on one."""
    drawn = []
    while len(drawn) < 20:
        vertices, edges = random_tables(random, IDS, directed, 0, TICKS)
        drawn += [(vertices, edges)] if vertices and "x" in vertices.column_names and "w" in edges.column_names else []
    copies = ROWS // sum(edges.num_rows for _, edges in drawn)
    tables = []
    for keys, parts in zip(KEYS.values(), zip(*drawn, strict=True), strict=True):
        whole = pa.concat_tables(part for part in parts for _ in range(copies))
        shift = np.repeat(np.arange(len(parts) * copies), np.repeat([len(part) for part in parts], copies)) * len(IDS)
        for at, key in enumerate(keys):
            ids = pc.add(whole[key], shift)
            whole = whole.set_column(at, key, pc.utf8_lpad(ids.cast(pa.string()), 6, "0") if text_ids else ids)
        tables.append(whole.take(np.random.default_rng(0).permutation(len(whole))))
    return tables


@pytest.mark.parametrize("seed", range(int(os.environ.get("EVOGRAPH_TEST_SEEDS", "3"))))
def test_random_queries_under_any_settings(spark, settings, monkeypatch, seed):
    random = Random(f"cluster {seed}")
    settings(SETTINGS[seed % len(SETTINGS)])
    monkeypatch.setattr("evograph.engines.spark._BUCKET_ROWS", random.choice([20_000, 1_000_000]))
    directed, text_ids = random.random() < 0.65, random.random() < 0.3
    ids = [f"{vertex:06}" for vertex in IDS] if text_ids else IDS
    tables = large_tables(random, directed, text_ids)
    spread = random.choice([lambda f: f.coalesce(1), lambda f: f.repartition(2, f[0]), lambda f: f.repartition(5)])
    frames = [spread(spark.createDataFrame(each)) for each in tables]
    queries = [eg.from_tables(*each, directed=directed) for each in (frames, tables)]
    other = eg.from_tables(*random_tables(random, ids, directed, 1, TICKS), directed=directed)
    for position in range(3):
        description, step = random_step(random, queries[1], other, 0, TICKS, ids, position == 2)
        print(description)
        try:
            queries = [step(query, other) for query in queries]
        except eg.QueryError as error:
            assert any(reason in str(error) for reason in REFUSALS), error
    assert_same_rows(queries[0].execute(spark, REPRESENTATIONS[(seed + seed // 12) % 4]), queries[1].execute("local"))


def test_counts_of_a_pattern_with_as_many_shuffle_partitions_as_cores(spark, settings):
    settings({"shuffle.partitions": 2})
    events = spark.range(400_000).selectExpr(
        "id DIV 4 AS src", "id DIV 4 + 1 + id % 4 AS dst", "id % 1000 AS start", "5000 AS end", "id % 7 AS w"
    )
    query = eg.read_edges(events).create_edges(
        "(a)-[x]->(m)-[y]->(b); (a)-[z]->(b)", "a", "b", where="z.w = 0", edges={"n": "count(*)"}
    )
    result = query.execute()
    assert result.edges.num_rows == 85_486
    assert_same_rows(result, query.execute("local"))


@pytest.mark.oldest
def test_a_kernel_gets_whole_groups_after_a_join_that_turns_into_a_broadcast(spark, settings):
    """Whatever the timing: the join's shuffle already has the wanted partitioning, and is then read locally."""
    settings({"shuffle.partitions": 2, "autoBroadcastJoinThreshold": -1, "adaptive.autoBroadcastJoinThreshold": "1g"})
    with open_engine("spark", spark) as engine:
        left = engine.adopt(spark.range(0, 200_000, 1, 8).selectExpr("id % 100 AS k"))
        right = engine.adopt(spark.range(100).toDF("k"))
        joined = engine.sql("SELECT l.k FROM l JOIN r ON l.k = r.k", l=left, r=right)
        sizes = engine.apply(lambda rows: rows.group_by("k").aggregate([([], "count_all")]), (joined, ["k"]))
        assert engine.collect(sizes)["count_all"].to_pylist() == [2000] * 100


def executors():
    def is_executor(process):
        try:
            return any(word.endswith("CoarseGrainedExecutorBackend") for word in process.cmdline())
        except psutil.Error:
            return False

    return {process.pid for process in psutil.Process().children(recursive=True) if is_executor(process)}


@pytest.fixture
def lose_executors(spark):
    """Kill this test's own cluster's executors. Its workers start new ones."""

    def lose():
        assert eventually(lambda: len(executors()) == 2)
        for pid in (lost := executors()):
            os.kill(pid, signal.SIGKILL)
        assert eventually(lambda: len(executors() - lost) == 2)

    return lose


@pytest.fixture
def paths(spark):
    return eg.read_edges(spark.range(0, 4000, 1, 4).selectExpr("id AS src", "id + 1 AS dst", "id DIV 4 AS time"))


def test_a_result_is_computed_again_if_its_executors_are_lost(paths, lose_executors, tmp_path):
    query = paths.connected_components()
    fetched, saved, continued = (query.execute() for _ in range(3))
    lose_executors()
    saved.write_parquet(tmp_path / "g")
    for result in (fetched, eg.read_parquet(tmp_path / "g").execute("local")):
        assert_same_rows(result, query.execute("local"))
    with pytest.raises(eg.EngineError, match=r"lost an executor.*spark\.checkpoint\.dir"):
        continued.graph.degree().execute()


def test_an_executor_that_dies_in_the_middle_of_a_loop(paths, tmp_path):
    driver, marker = os.getpid(), tmp_path / "died"

    def dying(values):
        if len(values) and os.getpid() != driver and not marker.exists():
            marker.touch()
            next(parent for parent in psutil.Process().parents() if parent.name() == "java").kill()
        return values

    query = paths.pregel("n", "id", "min(neighbor.n)", "least(n, message)", max_iterations=2)
    query = query.map_vertices(n=eg.udf(dying, "n", returns=pa.int64()))
    assert_same_rows(query.execute(representation="RG"), query.execute("local"))
    assert marker.exists()


def test_a_plain_path_is_on_the_drivers_disk(spark, paths, monkeypatch, tmp_path):
    def out_of_reach(*_):
        raise AssertionError("The executors were given a path that only the driver has.")

    monkeypatch.setattr(spark.sparkContext, "pythonExec", sys.executable)
    monkeypatch.setattr(spark_session, "is_on_this_machine", lambda _: False)
    monkeypatch.setattr("pyspark.sql.DataFrameWriter.text", out_of_reach)
    monkeypatch.setattr("evograph.storage.archive.parts.PartWriter._in_task", out_of_reach)
    monkeypatch.setattr("pyspark.sql.DataFrameReader.load", out_of_reach)
    paths.execute().write_parquet(tmp_path / "g")
    assert_same_rows(eg.read_parquet(tmp_path / "g").execute(spark), paths.execute("local"))


def test_with_a_checkpoint_folder_nothing_is_lost(spark, lose_executors, tmp_path):
    """The last test here, since a session cannot forget its folder."""
    spark.sparkContext.setCheckpointDir(str(tmp_path))
    query = graph([(1, 2, 0, 3), (2, 3, 1, 4)]).pregel("n", "id", "min(neighbor.n)", "least(n, message)")
    result = query.execute(spark, "RG")
    assert len(list(tmp_path.glob("*/rdd-*"))) >= 2
    lose_executors()
    assert_same_rows(result.graph.degree().execute(), query.degree().execute("local"))
