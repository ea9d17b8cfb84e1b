"""What only Spark has: distributed analytics, tables that stay on the cluster, and a session that is not ours."""

import datetime as dt
import gc
import inspect
import random
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import pyarrow as pa
import pytest

import evograph as eg
from evograph.engines import spark_session
from tests.reference import F
from tests.support import (
    LAYERS,
    ROOT,
    assert_agrees,
    assert_same_rows,
    eventually,
    graph,
    operators,
    reference_of,
    rows,
    run_python,
    table,
)

uses_spark = pytest.mark.spark
also_on_connect = pytest.mark.sessions("local", "connect")


def is_distributed(plan):
    return any("distributed" in node["detail"] for node in plan.to_dict()["nodes"])


@pytest.mark.parametrize("directed", [pytest.param(True, marks=also_on_connect), pytest.param(False, marks=uses_spark)])
@pytest.mark.parametrize("analytic", ["components", "pagerank", "paths"])
@pytest.mark.thinned(3)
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
@pytest.mark.parametrize(("adaptive", "partitions", "memory"), [("false", 7, None), ("true", 7, 1)])
@pytest.mark.sweep
def test_components_do_not_depend_on_partitioning(spark, settings, adaptive, partitions, memory):
    settings({"adaptive.enabled": adaptive, "shuffle.partitions": partitions})
    pairs = [(f"a{n}", f"b{n}") for n in range(1000)] + [(f"p{n}", f"p{n + 1}") for n in range(199)]
    ids = sorted({end for pair in pairs for end in pair} | {"alone"})
    random.Random(1).shuffle(pairs)
    frames = [
        spark.createDataFrame(table(relation, [(*key, 0, 1) for key in keys])).repartition(partitions)
        for relation, keys in (("vertices", [(v,) for v in ids]), ("edges", pairs))
    ]
    result = eg.from_tables(*frames).connected_components().execute(only="vertices", memory=memory)
    assert len(set(result.vertices["component"].to_pylist())) == 1002


def every_operator():
    """Short chains that between them call each operator."""
    g = graph(
        [(1, 2, 0, 4, 1), (2, 3, 1, 5, 2), (3, 1, 2, 6, None), (3, 4, 0, 2, 4), (4, 4, 5, 7, 5)],
        edge_types={"w": pa.int64()},
    )
    doubled = eg.udf(lambda values: pa.compute.multiply(values, 2), "w", returns=pa.int64())
    path, early = "(a)-[x]->(b)-[y]->(c)", g.slice(1, 3)
    return {
        "rows": g.map_vertices(x="upper(concat('it''s {0} \\', id))", y="id % 2")
        .filter_vertices("id < 4 AND x LIKE 'IT%'")
        .map_edges(v=doubled)
        .filter_edges("src.y <= dst.y")
        .select_vertices("x")
        .select_edges("v"),
        "sets": g.difference(early).union(early.degree()).intersection(g, edges={"w": "sum(w)"}),
        "patterns": g.subgraph(path, "b").create_edges(path, "a", "c", edges={"n": "list(x.w)"}),
        "groups": g.aggregate("s", "sum(edge.w)")
        .window(2, edges={"w": "max(w)"}, others="first")
        .group_by("s", others="set"),
        "keys": eg.read_edges({"src": [1, 1, 2], "dst": [2, 2, 3], "time": [0, 1, 1], "w": [0.5, 2, 2]}, key=True)
        .window(2)
        .aggregate("m", "median(edge.w)")
        .pagerank(weight="w", iterations=2)
        .merge_edges(edges={"n": "count(DISTINCT w)", "top": "arg_max(key, w)"})
        .window(4, edges={"n": "sum(n)", "m": "median(n)"}, others="last")
        .join_vertices({"id": [1], "team": ["a"]})
        .compare(-1, 1)
        .at(1),
        "pregel": g.pregel("least", "id", "min(neighbor.least)", "least(least, message)", max_iterations=2),
        "analytics": g.connected_components()
        .shortest_paths(1)
        .triangles()
        .clustering()
        .pagerank(iterations=2)
        .core_numbers()
        .strong_components("strong")
        .betweenness(),
        "time": g.rolling(2, edges={"w": "sum(w)"})
        .shift(1)
        .expanding(2)
        .top_vertices(3, "-id")
        .summarize("components"),
        "histories": g.communities().track("community").reach(1).reach_counts().per_snapshot(nx.degree_centrality, "c"),
        "paths": g.trace_back(4, path="back").shortest_paths(1, path="via").filter_vertices("distance <= 2"),
    }


def test_the_chains_call_every_operator():
    methods = inspect.getmembers(eg.TGraph, inspect.isfunction)
    names = [name for name, method in methods if name[0] != "_" and method.__annotations__.get("return") == "TGraph"]
    assert len(names) > 20
    assert [name for name in names if f".{name}(" not in inspect.getsource(every_operator)] == []


HOSTILE = {
    "ansi.enabled": "false",
    "caseSensitive": "true",
    "session.timeZone": "Pacific/Apia",
    "parser.escapedStringLiterals": "true",
    "execution.arrow.useLargeVarTypes": "true",
    "execution.arrow.maxRecordsPerBatch": 2,
    "legacy.sizeOfNull": "true",
    "timestampType": "TIMESTAMP_NTZ",
    "crossJoin.enabled": "false",
}
PEDANTIC = {"ansi.enabled": "true", "ansi.enforceReservedKeywords": "true", "ansi.doubleQuotedIdentifiers": "true"}


@pytest.mark.parametrize("chain", every_operator())
@pytest.mark.parametrize(
    "changed",
    [
        pytest.param(HOSTILE, id="hostile", marks=[uses_spark, pytest.mark.oldest]),
        pytest.param(PEDANTIC, id="pedantic", marks=pytest.mark.sessions("connect")),
    ],
)
def test_every_operator(spark, settings, chain, changed):
    settings(changed)
    query = every_operator()[chain]
    assert_same_rows(query.execute(spark), query.execute("local"))


@pytest.fixture
def collected(spark, monkeypatch):
    """The bytes of each table that the driver fetches."""
    sizes, kind = [], type(spark.range(1))
    fetch = kind.toArrow
    monkeypatch.setattr(kind, "toArrow", lambda frame: sizes.append((found := fetch(frame)).nbytes) or found)
    return sizes


@pytest.mark.oldest
@also_on_connect
def test_tables_go_in_and_come_out(spark, tmp_path):
    events = spark.range(30_000).selectExpr("id AS src", "id % 1000 AS dst", "id % 7 AS time", "id AS amount")
    loaded = eg.read_edges(events)
    plan = loaded.degree("d", "in").explain()
    result = plan.execute()
    result.write_parquet(tmp_path / "archive")
    vertices, edges = result.to_spark()
    assert (plan.engine, loaded.statistics().edge_count) == ("spark", 30_000)
    assert (edges.count(), vertices.selectExpr("sum(d * (valid_to - valid_from))").first()[0]) == (30_000, 30_000)
    assert vertices.sparkSession is spark
    assert result.to_networkx(3).number_of_edges() == len(range(3, 30_000, 7))
    assert_same_rows(eg.read_parquet(tmp_path / "archive").execute("local"), loaded.degree("d", "in").execute("local"))
    assert_same_rows(eg.from_tables(vertices, edges).execute(), result)


@uses_spark
@pytest.mark.sweep
def test_what_the_driver_collects_does_not_grow_with_the_rows(spark, collected):
    totals = []
    for count in (1_000_000, 4_000_000):
        events = spark.range(0, count, 1, count // 250_000)
        loaded = eg.read_edges(events.selectExpr("id AS src", "id % 1000 AS dst", "id * 7919 % 100000 AS time"))
        loaded.degree().explain()
        totals.append(sum(collected))
        collected.clear()
    assert 0 < totals[1] < min(1.5 * totals[0], 10_000_000)


@also_on_connect
def test_a_bad_row_in_a_spark_table_is_named(spark):
    with pytest.raises(eg.DataError, match="row 2: no value for src"):
        eg.read_edges(spark.createDataFrame([(1, 2, 3), (None, 2, 3)], "src long, dst long, time long"))


@also_on_connect
def test_the_users_settings_neither_matter_nor_change(spark, settings):
    settings(HOSTILE)
    before = spark.conf.getAll
    event = eg.read_edges(
        spark.sql("SELECT 1 AS src, 2 AS dst, TIMESTAMP_LTZ '2018-02-25 23:44:34Z' AS time"), resolution="hour"
    )
    result = event.map_edges(hour="hour(valid_from)").execute(only="edges")
    assert result.to_spark()[1].selectExpr("unix_seconds(valid_from)").first()[0] == 1519599600
    [row] = result.edges.to_pylist()
    assert (row["valid_from"], row["hour"]) == (dt.datetime(2018, 2, 25, 23, tzinfo=dt.UTC), 23)
    with pytest.raises(eg.DataError, match=r"(?i)overflow"):
        event.map_edges(x="src + 9223372036854775807").execute()
    large = graph([(1, 3, 0, 1, 2**62), (2, 3, 0, 1, 2**62)], edge_types={"w": pa.int64()})
    with pytest.raises(eg.DataError, match=r"(?i)overflow|out of range"):
        large.group_by(edges={"w": "sum(w)"}).execute(spark, "RG")
    assert spark.conf.getAll == before


@also_on_connect
def test_the_users_views_and_caches_stay(spark):
    events = spark.range(50).selectExpr("id AS src", "id % 3 AS dst", "0L AS time", "id AS w").cache()
    names = ["input", "l", "r"]
    for name in names:
        events.createOrReplaceTempView(name)
    try:
        result = eg.read_edges(events).degree().filter_edges("dst.degree > 17").execute(representation="RG")
        assert result.edges.num_rows == 34
        assert events.storageLevel.useMemory
        assert sorted(view.viewName for view in spark.sql("SHOW VIEWS").collect()) == names
        assert [spark.table(name).count() for name in names] == [50] * 3
    finally:
        events.unpersist()
        for name in names:
            spark.catalog.dropTempView(name)


@uses_spark
def test_the_users_shuffles_outlive_queries_from_other_threads(spark, tmp_path):
    calls, started = graph([(1, 2, 0, 3), (2, 3, 1, 4)]).degree(), tmp_path / "started"

    def note(rows):
        with started.open("a") as file:
            file.write("x")
        return rows

    with spark_session.drivers_python(spark):
        theirs = spark.sparkContext.parallelize(range(10), 2).mapPartitions(note).keyBy(lambda n: n % 2).groupByKey()
        total = theirs.map(lambda pair: len(pair[1])).setName("the user's")
    with ThreadPoolExecutor(3) as pool:
        ours = [pool.submit(calls.execute, spark) for _ in range(3)]
        assert sum(total.collect()) == 10
        for result in ours:
            assert_same_rows(result.result(), calls.execute("local"))
    assert sum(total.collect()) == 10
    assert started.read_text() == "xx", "the shuffle was lost, and computed again"


@uses_spark
def test_a_table_of_another_session_of_the_same_application(spark):
    theirs = spark.newSession().range(5).selectExpr("id AS src", "id + 1 AS dst", "0L AS time")
    assert eg.read_edges(theirs).degree().execute(spark).to_spark()[0].count() == 6


@uses_spark
def test_what_queries_held_is_freed_once_nothing_refers_to_it(spark):
    context, calls = spark.sparkContext, graph([(1, 2, 0, 3, 1), (2, 3, 1, 4, 2**62)], edge_types={"w": pa.int64()})

    def held():
        gc.collect()
        context._jvm.System.gc()
        return {info.id() for info in context._jsc.sc().getRDDStorageInfo()}

    before, result = held(), calls.degree().execute(spark)
    assert held() - before
    with pytest.raises(eg.DataError):
        calls.degree().filter_edges("src.degree * w * 4 > 0").execute(spark)
    del result
    assert eventually(lambda: held() <= before)


@pytest.mark.oldest
@pytest.mark.sessions("connect")
def test_the_cycle_collector_sends_no_request(spark, monkeypatch):
    """One that is sent in the middle of another never returns."""
    from pyspark.sql.connect.plan import CachedRemoteRelation

    query, released, release = graph([(1, 2, 0, 3)]), [], CachedRemoteRelation.__del__
    cycle = [query.execute(spark)]
    cycle.append(cycle)
    monkeypatch.setattr(CachedRemoteRelation, "__del__", lambda plan: released.append(release(plan)))
    del cycle
    gc.collect()
    assert not released
    query.execute(spark)
    assert len(released) >= 2


@pytest.fixture
def plan_sizes(spark, monkeypatch):
    """The length of the plan behind each checkpoint, and the digits of its size estimate."""
    sizes, kind = [], type(spark.range(1))
    checkpoint = kind.localCheckpoint

    def recording(frame, **options):
        execution = frame._jdf.queryExecution()
        sizes.append(
            (execution.analyzed().treeString().count("\n"), len(str(execution.optimizedPlan().stats().sizeInBytes())))
        )
        return checkpoint(frame, **options)

    monkeypatch.setattr(kind, "localCheckpoint", recording)
    return sizes


@uses_spark
@pytest.mark.sweep
def test_pregel_rounds_do_not_grow(spark, plan_sizes):
    counting = graph([(1, 2, 0, 1)]).pregel("n", 0, "count(*)", "n + message", max_iterations=25)
    assert rows(counting.execute(spark, "RG", only="vertices").vertices) == [(1, 0, 1, 0), (2, 0, 1, 25)]
    assert len(plan_sizes) > 25
    assert set(plan_sizes[-12:-4]) <= set(plan_sizes[:16])


@uses_spark
@pytest.mark.sweep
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


def test_only_one_file_reaches_into_the_jvm():
    private = re.compile(r"\._(j(?!oin)[a-z]\w*|gateway|sc)\b|from pyspark\.sql\.(pandas|classic|connect)")
    sources = [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]
    assert [path.name for path in sources if private.search(path.read_text())] == ["hadoop_files.py"]


@pytest.mark.parametrize(
    ("stated", "mebibytes"),
    [
        ({"master": "yarn", "executor.memory": "20g", "executor.cores": "4"}, 512),
        ({"master": "yarn", "executor.memory": "1g"}, 384),
        ({"master": "yarn", "executor.memory": "20g", "executor.memoryOverhead": "3000", "executor.cores": "2"}, 1500),
        ({"master": "yarn", "executor.pyspark.memory": "4g", "executor.cores": "4", "task.cpus": "2"}, 2048),
        ({"master": "k8s://cluster", "executor.memory": "10g", "kubernetes.resource.type": "python"}, 4096),
        ({"master": "spark://cluster", "executor.memory": "40g"}, 512),
    ],
)
def test_a_task_has_pythons_share_of_an_executor(stated, mebibytes):
    assert spark_session.task_memory({f"spark.{key}": value for key, value in stated.items()}, 8) == mebibytes << 20


@pytest.mark.spark
def test_planning_reads_a_sessions_settings_once(spark, monkeypatch):
    query = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree()
    first = query.explain(engine=spark)
    monkeypatch.setattr(type(spark.conf), "getAll", property(lambda _: pytest.fail("They were read again.")))
    assert query.explain(engine=spark).predicted_seconds == first.predicted_seconds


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


def test_our_own_session_reaches_its_workers_by_sockets_in_a_private_folder(spark):
    folder = Path(spark.conf.get("spark.python.unix.domain.socket.dir"))
    assert folder.stat().st_mode & 0o077 == 0
    eg.read_edges({"src": [1], "dst": [2], "time": [0]}).connected_components().execute(spark)
    has_sockets = tuple(map(int, spark.version.split(".")[:2])) >= (4, 1)
    assert any(path.is_socket() for path in folder.iterdir()) == has_sockets
