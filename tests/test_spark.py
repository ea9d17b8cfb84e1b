"""What only Spark has: distributed analytics, tables that stay on the cluster, and a session that is not ours."""

import datetime as dt
import gc
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest

import evograph as eg
from evograph.engines import spark_jvm
from tests.reference import F
from tests.support import assert_agrees, graph, operators, reference_of, rows, table

uses_spark = pytest.mark.spark


@pytest.fixture
def settings(spark):
    """Change the user's session for one test."""
    before = spark.conf.getAll
    yield lambda **values: [
        spark.conf.set(f"spark.sql.{name.replace('_', '.')}", value) for name, value in values.items()
    ]
    for key in spark.conf.getAll.keys() - before.keys():
        spark.conf.unset(key)
    for key, value in before.items():
        if spark.conf.get(key) != value:
            spark.conf.set(key, value)


def is_distributed(plan):
    return any("distributed" in node["detail"] for node in plan.to_dict()["nodes"])


@uses_spark
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("analytic", ["components", "pagerank", "paths"])
def test_distributed_analytics(spark, analytic, directed):
    draw = random.Random(analytic)
    pairs = {tuple(sorted(draw.choices(range(9), k=2)))[:: draw.choice([1, -1]) if directed else 1] for _ in range(13)}
    edges = table(
        "edges",
        [(*pair, t := draw.randrange(3), t + 2, draw.choice([0, 2, 3, None])) for pair in sorted(pairs)],
        w=pa.int64(),
    )
    vertices = table("vertices", [(v, 0, 5) for v in range(10)])
    step = {
        "components": lambda g: g.connected_components(),
        "pagerank": lambda g: g.pagerank(iterations=3) if directed else g.pagerank(damping=0.01, tolerance=1e-10),
        "paths": lambda g: g.shortest_paths(1, weight=F("w", lambda r: r.w) if directed else None, direction="in"),
    }[analytic]
    query = step(eg.from_tables(vertices, edges, directed=directed))
    plan = query.explain(engine=spark, only="vertices", memory=1)
    assert is_distributed(plan)
    assert not is_distributed(query.explain(engine=spark))
    assert_agrees(plan.execute(), step(reference_of(vertices, edges, directed)), "vertices")


@uses_spark
@pytest.mark.parametrize(
    ("adaptive", "partitions", "memory"), [("true", 1, None), ("false", 17, None), ("true", 17, 1), ("false", 1, 1)]
)
def test_components_do_not_depend_on_partitioning(spark, settings, adaptive, partitions, memory):
    settings(adaptive_enabled=adaptive, shuffle_partitions=partitions)
    pairs = [(f"a{n}", f"b{n}") for n in range(1000)] + [(f"p{n}", f"p{n + 1}") for n in range(199)]
    ids = sorted({end for pair in pairs for end in pair} | {"alone"})
    random.Random(1).shuffle(pairs)
    frames = [
        spark.createDataFrame(table(relation, [(*key, 0, 1) for key in keys])).repartition(partitions)
        for relation, keys in (("vertices", [(v,) for v in ids]), ("edges", pairs))
    ]
    result = eg.from_tables(*frames).connected_components().execute(only="vertices", memory=memory)
    assert len(set(result.vertices["component"].to_pylist())) == 1002


@uses_spark
def test_tables_go_in_and_come_out_without_the_driver(spark, monkeypatch, tmp_path):
    largest = []
    collect = type(spark.range(1)).toArrow
    monkeypatch.setattr(
        type(spark.range(1)), "toArrow", lambda frame: largest.append((found := collect(frame)).num_rows) or found
    )
    events = spark.range(30_000).selectExpr("id AS src", "id % 1000 AS dst", "id % 7 AS time", "id AS amount")
    loaded = eg.read_edges(events)
    plan = loaded.degree("d", "in").explain()
    result = plan.execute()
    result.write_parquet(tmp_path / "archive")
    vertices, edges = result.to_spark()
    assert (plan.engine, loaded.statistics().edge_count) == ("spark", 30_000)
    assert (edges.count(), vertices.selectExpr("sum(d * (valid_to - valid_from))").first()[0]) == (30_000, 30_000)
    assert vertices.sparkSession is spark
    assert max(largest) < 100
    assert eg.read_parquet(tmp_path / "archive").execute("local").edges.num_rows == 30_000
    assert loaded.execute("local").edges.num_rows == 30_000


@uses_spark
def test_paths_that_only_spark_reads(spark, tmp_path):
    (tmp_path / "calls.csv").write_text('# calls\nFrom;To;Date;Note\nann;bo;13/01/2020;"a;b"\n\nbo;cy;02/02/2020;\n')
    calls = eg.read_edges((tmp_path / "calls.csv").as_uri(), resolution="month")
    expected = [
        ("ann", "bo", dt.date(2020, 1, 1), dt.date(2020, 2, 1), "a;b"),
        ("bo", "cy", dt.date(2020, 2, 1), dt.date(2020, 3, 1), None),
    ]
    assert calls.explain().engine == "spark"
    result, archive = calls.execute(), (tmp_path / "archive").as_uri()
    for overwrite in (False, True):
        result.write_parquet(archive, overwrite)
    assert rows(result.edges) == rows(eg.read_parquet(archive).execute().edges) == expected


@uses_spark
def test_a_bad_row_in_a_spark_table_is_named(spark):
    with pytest.raises(eg.DataError, match="no value for src"):
        eg.read_edges(spark.createDataFrame([(1, 2, 3), (None, 2, 3)], "src long, dst long, time long"))


@uses_spark
def test_the_users_settings_neither_matter_nor_change(spark, settings):
    settings(session_timeZone="Asia/Tokyo", ansi_enabled="false")
    before = spark.conf.getAll
    event = eg.read_edges(
        spark.sql("SELECT 1 AS src, 2 AS dst, TIMESTAMP '2018-02-25 23:44:34Z' AS time"), resolution="hour"
    )
    [row] = event.map_edges(hour="hour(valid_from)").execute(only="edges").edges.to_pylist()
    assert (row["valid_from"], row["hour"]) == (dt.datetime(2018, 2, 25, 23, tzinfo=dt.UTC), 23)
    with pytest.raises(eg.DataError, match="overflow"):
        event.map_edges(x="src + 9223372036854775807").execute()
    assert spark.conf.getAll == before


@uses_spark
def test_many_queries_leave_nothing_behind(spark):
    context = spark.sparkContext
    scratch = Path(os.environ["SPARK_LOCAL_DIRS"])

    def leftovers():
        gc.collect()
        files = {path for path in scratch.rglob("*") if path.is_file()}
        return set(context._jsc.getPersistentRDDs()), files, {view.name for view in spark.catalog.listTables()}

    before, calls = leftovers(), graph([(1, 2, 0, 3, 1), (2, 3, 1, 4, 2**62)], edge_types={"w": pa.int64()})
    for number in range(100):
        if number in (50, 51, 52):
            with pytest.raises(eg.DataError):
                calls.degree().filter_edges("src.degree * w * 4 > 0").execute(spark)
            # At once, before the JVM's garbage collector can hide a leak.
            assert leftovers()[1] <= before[1]
        else:
            query = calls.degree() if number % 25 == 0 else calls.filter_edges(f"w > {number}")
            assert query.execute(spark, only=None if number % 25 == 0 else "edges").edges.num_rows > 0
    assert [now - then for now, then in zip(leftovers(), before, strict=True)] == [set(), set(), set()]


@pytest.fixture
def plan_sizes(monkeypatch):
    """The length of the plan behind each checkpoint, and the digits of its size estimate."""
    sizes, start = [], spark_jvm.Checkpoint.__init__

    def recording(self, frame):
        execution = frame._jdf.queryExecution()
        sizes.append(
            (execution.analyzed().treeString().count("\n"), len(str(execution.optimizedPlan().stats().sizeInBytes())))
        )
        start(self, frame)

    monkeypatch.setattr(spark_jvm.Checkpoint, "__init__", recording)
    return sizes


@uses_spark
def test_pregel_rounds_do_not_grow(spark, plan_sizes):
    counting = graph([(1, 2, 0, 1)]).pregel("n", 0, "count(*)", "n + message", max_iterations=100)
    assert rows(counting.execute(spark, "RG", only="vertices").vertices) == [(1, 0, 1, 0), (2, 0, 1, 100)]
    assert len(plan_sizes) > 100
    assert plan_sizes[-5] == plan_sizes[10]


@uses_spark
def test_long_and_self_referring_queries_stay_small(spark, plan_sizes):
    chained = united = graph([(1, 2, 0, 3, 0)], edge_types={"w": pa.int64()})
    for _ in range(15):
        chained, united = (
            chained.window(1, edges={"w": "max(w + 1)"}, origin=0).filter_edges("w > 0"),
            united.union(united),
        )
    assert len(operators(united.explain(engine=spark))) < 60
    assert rows(chained.execute(spark, only="edges").edges) == [(1, 2, 0, 3, 15)]
    assert rows(united.execute(spark, only="edges").edges) == [(1, 2, 0, 3, 0)]
    assert max(lines for lines, _ in plan_sizes) < 300


def run_python(code, **environment):
    """In this Python, with its environment not activated and none of Spark's variables set."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYSPARK", "JAVA_HOME", "VIRTUAL_ENV"))
    }
    kept["PATH"] = os.pathsep.join(
        part for part in kept["PATH"].split(os.pathsep) if Path(part) != Path(sys.executable).parent
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env={**kept, **environment}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout.splitlines()


CLUSTER = """
import json, os
import pyarrow as pa
import evograph as eg
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local-cluster[2,1,2048]").config(map={
    "spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1", "spark.ui.enabled": "false",
}).getOrCreate()
path = eg.read_edges(spark.range(0, 40, 1, 4).selectExpr("id AS src", "id + 1 AS dst", "id DIV 20 AS time"))
where = eg.udf(lambda ids: pa.array([os.getpid()] * len(ids)), "id", returns=pa.int64())
for options in ({"representation": "HG"}, {"memory": 1}):
    found = path.connected_components().map_vertices(pid=where).execute(only="vertices", **options).vertices
    print(json.dumps([sorted(set(found["component"].to_pylist())), os.getpid() in found["pid"].to_pylist()]))
print(spark.sparkContext._jsc.sc().getExecutorIds().size())
"""


def test_on_a_cluster_of_separate_executors():
    import pyspark

    *results, executors = run_python(
        CLUSTER, SPARK_LOCAL_IP="127.0.0.1", SPARK_HOME=pyspark.__path__[0], SPARK_SCALA_VERSION="2.13"
    )[-3:]
    assert (list(map(json.loads, results)), executors) == ([[[0, 20], False]] * 2, "2")


WITHOUT_SPARK = """
import sys
{}
import evograph as eg
query = eg.read_edges({{"src": [1], "dst": [2], "time": [0]}}).pagerank()
print(query.execute().vertices.num_rows, [name for name in ("pyspark", "sklearn") if sys.modules.get(name)])
try:
    query.execute("spark")
except eg.EngineError as error:
    print(error)
"""


@pytest.mark.parametrize("found", ["no Java on PATH", "Java 8 at", "pyspark was not found"])
def test_a_missing_requirement_is_named_and_the_local_engine_still_works(tmp_path, found):
    if found == "Java 8 at":
        (tmp_path / "java").write_text("#!/bin/sh\necho 'openjdk version \"1.8.0_402\"' >&2\n")
        (tmp_path / "java").chmod(0o755)
    local, message = run_python(
        WITHOUT_SPARK.format("sys.modules['pyspark'] = None" * ("pyspark" in found)), PATH=str(tmp_path)
    )
    assert local == "2 []"
    assert found in message
    assert "engine='local'" in message


def test_auto_takes_spark_only_where_it_is_predicted_to_be_cheaper(monkeypatch):
    from dataclasses import replace

    from evograph.cost_model import model

    query = graph([(1, 2, 0, 1)]).degree()
    assert query.explain().engine == "local"
    slow = replace(model.shipped("local"), seconds={"*": {"fixed": 1000.0}})
    monkeypatch.setattr(model, "current", lambda engine: slow if engine == "local" else model.shipped(engine))
    assert query.explain().engine == "spark"
