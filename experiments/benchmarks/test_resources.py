"""Memory, scaling, reading and archives."""

import json

import duckdb
import pytest
from pyarrow import csv, parquet

import evograph as eg
from experiments.benchmarks import jobs
from experiments.benchmarks.edge_files import ALGORITHMS, EdgeFile
from experiments.benchmarks.processes import in_new_process


@pytest.fixture
def one_job(edge_file, pytestconfig):
    def run(graph, share, algorithm, budget=""):
        file, warm_up = edge_file(graph, share), edge_file(graph, 0.002)
        arguments = file.path, warm_up.path, file.life, file.window, algorithm, budget, pytestconfig.getoption("rounds")
        return json.loads(in_new_process("-m", "experiments.benchmarks.one_job", *arguments))

    return run


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("graph", ["talk", "growth"])
def test_ten_times_the_edges(note, one_job, graph, algorithm):
    small, large = (one_job(graph, share, algorithm) for share in (0.1, 1.0))
    above_idle = (large["peak"] - large["idle"]) / (small["peak"] - small["idle"])
    note(
        f"{graph}, {algorithm}: peak {large['peak'] / 1e9:.2f} GB, idle {large['idle'] / 1e9:.2f} GB. "
        f"Over a tenth of it: time {large['seconds'] / small['seconds']:.1f}x, "
        f"peak {large['peak'] / small['peak']:.1f}x, peak above idle {above_idle:.1f}x"
    )
    assert large["rows"] > small["rows"] > 0


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_under_a_budget(note, one_job, algorithm):
    free, bound = (one_job("talk", 1.0, algorithm, budget) for budget in ("", "2GB"))
    note(
        f"talk, {algorithm}, in 2GB: peak {bound['peak'] / 1e9:.2f} GB, time {bound['seconds'] / free['seconds']:.2f}x"
    )
    assert bound["rows"] == free["rows"]


@pytest.fixture(scope="module")
def talk_csv(edge_file):
    path = edge_file("talk").path.with_suffix(".csv")
    csv.write_csv(parquet.read_table(edge_file("talk").path), path, csv.WriteOptions(quoting_header="none"))
    return path


@pytest.mark.parametrize("tool", ["duckdb", "evograph", "evograph, a row too long"])
def test_reading_csv(timed, talk_csv, tool):
    if tool == "duckdb":
        assert timed("reading CSV", tool, lambda: duckdb.read_csv(str(talk_csv)).to_arrow_table()).num_columns == 3
    elif tool.endswith("too long"):
        ragged = talk_csv.with_name("ragged.csv")
        ragged.write_bytes(talk_csv.read_bytes() + b"1,2,3,4\n")
        with pytest.warns(eg.DataWarning, match="skipped 1 row"):
            timed("reading CSV", tool, lambda: eg.read_edges(ragged, on_error="skip"))
    else:
        assert timed("reading CSV", tool, lambda: eg.read_edges(talk_csv)).edge_schema.names[:2] == ["src", "dst"]


@pytest.fixture(scope="module")
def payments_csv(edge_file):
    path = edge_file("talk", 0.3).path
    columns = (
        "'user' || src AS src, 'user' || dst AS dst,"
        "TIMESTAMP '2010-01-01' + to_seconds(t * 86400 + dst % 86400) AS time,"
        "hash(src, dst) % 100000 / 100 AS amount, ['sale', 'refund', 'gift'][1 + src % 3] AS kind"
    )
    duckdb.read_parquet(str(path)).project(columns).write_csv(str(path.with_name("payments.csv")))
    return path.with_name("payments.csv")


@pytest.mark.filterwarnings("ignore::evograph.DataWarning")
@pytest.mark.parametrize("tool", ["duckdb", "evograph", "evograph, with keys"])
def test_reading_csv_of_many_types(timed, payments_csv, tool):
    """Some rows share a pair and a second, so without keys the amounts are read and then left out."""
    has_keys = tool.endswith("keys")
    if tool == "duckdb":
        schema = timed("reading mixed CSV", tool, lambda: duckdb.read_csv(str(payments_csv)).to_arrow_table()).schema
    else:
        schema = timed("reading mixed CSV", tool, lambda: eg.read_edges(payments_csv, key=has_keys or None)).edge_schema
    assert ("amount" in schema.names) == (tool != "evograph")


@pytest.fixture(scope="module")
def archive(edge_file):
    path = edge_file("talk").path.with_suffix(".archive")
    graph = jobs.load(EdgeFile(edge_file("talk", 0.3).path))
    graph.map_edges(a="src * 0.5", b="dst + src", note="concat('from ', src)").execute("local").write_parquet(path)
    return path


@pytest.mark.parametrize("rewrite", [True, False])
@pytest.mark.parametrize("cut", ["slice", "projection"])
def test_archive_skips(timed, archive, cut, rewrite):
    def run():
        graph = eg.read_parquet(archive)
        return (
            (graph.slice(100, 112) if cut == "slice" else graph.select_edges()).execute("local", rewrite=rewrite).edges
        )

    assert timed(f"archive, {cut}", "pushed down" if rewrite else "read whole", run).num_rows > 0
