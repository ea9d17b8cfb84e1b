"""One snapshot on separate executors: divided into blocks, against the same in one task that can hold it."""

import time

import pyarrow as pa
import pytest
from pyarrow import parquet

import evograph as eg
from experiments import datasets
from experiments.benchmarks.cluster_job import SETTINGS, exchanges
from tests import sessions
from tests.support import assert_same_rows

ANALYTICS = {
    "components": lambda g, _: g.connected_components(),
    "pagerank": lambda g, _: g.pagerank(),
    "shortest paths": lambda g, source: g.shortest_paths(source),
    "triangles": lambda g, _: g.triangles(),
}


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory, pytestconfig):
    """All edges of *growth* at one tick, and a vertex that has some."""
    spark, path = sessions.start("cluster", **SETTINGS), tmp_path_factory.mktemp("snapshot") / "edges.parquet"
    table = datasets.generated("growth", pytestconfig.getoption("scale"))
    parquet.write_table(table.set_column(2, "t", pa.repeat(0, table.num_rows)), path)
    yield eg.read_edges(path.as_uri(), time="t"), table["src"][0].as_py()
    spark.stop()


@pytest.mark.parametrize("name", ANALYTICS)
def test_on_blocks(snapshot, compared, note, pytestconfig, name):
    query, seconds, results = ANALYTICS[name](*snapshot), {}, []
    for way, memory in (("one task", "2GB"), ("blocks", int(100e6 * pytestconfig.getoption("scale")))):
        plan, laps = query.explain(only="vertices", memory=memory), []
        for _ in range(2):
            started = time.perf_counter()
            result = plan.execute()
            laps.append(time.perf_counter() - started)
        seconds[way] = min(laps)
        results.append(result)
        planned = f"predicted {plan.predicted_seconds:.1f}; {exchanges(plan)}"
        note(f"{name}, {way}: {laps[0]:.1f} s, then {laps[1]:.1f}; {planned}")
    assert_same_rows(*results, ["vertices"])
    compared(f"one snapshot: {name}", seconds)
