"""Memory, scaling, start-up, reading and archives."""

import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
from pyarrow import csv, parquet

import evograph as eg
from experiments import datasets
from experiments.benchmarks import jobs

_JOB = """
import re, sys, time
from pathlib import Path
from experiments.benchmarks import jobs
path, life, window, algorithm, budget, warm = sys.argv[1:]
jobs.run_evograph(jobs.EdgeFile(Path(warm), life, int(window)), algorithm)
started = time.perf_counter()
query = jobs.query(jobs.load(jobs.EdgeFile(Path(path), life, int(window))), algorithm)
rows = query.execute("local", only="vertices", memory=budget or None).vertices.num_rows
print(rows, time.perf_counter() - started, re.search(r"VmHWM:\\s+(\\d+)", Path("/proc/self/status").read_text())[1])
"""


def in_new_process(*arguments):
    root = Path(__file__).parents[2]
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True, cwd=root
    ).stdout


@pytest.mark.parametrize("size", ["a tenth", "whole", "whole in 2GB"])
@pytest.mark.parametrize("algorithm", jobs.ALGORITHMS)
def test_memory_and_scaling(timed, benchmark, edge_file, algorithm, size):
    file, warm = edge_file("talk", 0.1 if size == "a tenth" else 1.0), edge_file("talk", 0.01)
    arguments = file.path, file.life, file.window, algorithm, "2GB" * size.endswith("2GB"), warm.path
    rows, seconds, peak = timed(
        f"talk in a new process: {algorithm}", size, lambda: in_new_process("-c", _JOB, *arguments), quick=False
    ).split()
    benchmark.extra_info["job"] = f"{float(seconds):.2f} s, peak {int(peak) * 1024 / 1e9:.2f} GB"
    assert int(rows) > 0


def test_small_query_in_a_new_process(timed, edge_file):
    query = (
        'slice("2010", "2015").window("6 months").connected_components("c").'
        'group_by("c", vertices={"n": "count(*)"}).filter_vertices("n > 2")'
    )
    command = "-m", "evograph", "run", datasets.data("wiki-talk-lv/out.wiki_talk_lv.gz"), query, "--resolution", "month"
    in_new_process(*command)
    assert "vertices: 17 rows" in timed("wiki-talk-lv in a new process", "evograph", lambda: in_new_process(*command))


@pytest.fixture(scope="module")
def talk_csv(edge_file):
    path = edge_file("talk").path.with_suffix(".csv")
    csv.write_csv(parquet.read_table(edge_file("talk").path), path, csv.WriteOptions(quoting_header="none"))
    return path


@pytest.mark.parametrize("tool", ["duckdb", "evograph"])
def test_reading_csv(timed, talk_csv, tool):
    if tool == "duckdb":
        assert timed("reading CSV", tool, lambda: duckdb.read_csv(str(talk_csv)).to_arrow_table()).num_columns == 3
    else:
        assert timed("reading CSV", tool, lambda: eg.read_edges(talk_csv)).edge_schema.names[:2] == ["src", "dst"]


@pytest.fixture(scope="module")
def archive(edge_file):
    path = edge_file("talk").path.with_suffix(".archive")
    graph = jobs.load(jobs.EdgeFile(edge_file("talk", 0.3).path))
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


@pytest.mark.parametrize("operators", [5, 50])
def test_planning(timed, edge_file, operators):
    query = jobs.load(jobs.EdgeFile(edge_file("talk", 0.1).path))
    for step in range(operators // 5):
        query = query.slice(6).window(2).degree("d").filter_vertices("d > 0").connected_components(f"c{step}")
    query.explain(engine="local")
    assert (
        timed(f"planning {operators} operators", "evograph", lambda: query.explain(engine="local")).predicted_seconds
        > 0
    )
