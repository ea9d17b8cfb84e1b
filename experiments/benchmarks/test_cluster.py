"""From Parquet that Spark wrote to an archive, on separate executors, at one size and at ten times that."""

import functools
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from pyarrow import parquet
from scipy import sparse

import evograph as eg


def call(*arguments):
    command = [sys.executable, "-m", "experiments.benchmarks.cluster_job", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    @functools.cache
    def write(scale):
        call("write", path := tmp_path_factory.mktemp("talk") / "events", scale)
        return path

    return write


def assert_right_at(tick, source, archive, algorithm):
    events = parquet.read_table(source, filters=[("t", "=", tick)])
    ids, ends = np.unique([events["src"].to_numpy(), events["dst"].to_numpy()], return_inverse=True)
    matrix = sparse.csr_array((np.ones(events.num_rows, bool), tuple(ends.reshape(2, -1))), (len(ids),) * 2)
    if algorithm == "degree":
        expected = matrix.sum(axis=0)
    else:
        labels = sparse.csgraph.connected_components(matrix, connection="weak")[1]
        expected = ids[np.unique(labels, return_index=True)[1]][labels]
    found = eg.read_parquet(archive).slice(tick, tick + 1).execute("local")
    vertices = found.vertices.sort_by("id")
    assert found.edges.num_rows == matrix.nnz
    assert np.array_equal([vertices["id"], vertices["value"]], [ids, expected])


@pytest.mark.parametrize("algorithm", ["degree", "components"])
def test_ten_times_the_input(talk, tmp_path, note, pytestconfig, algorithm):
    runs = []
    for share in (1, 10):
        source, archive = talk(share * pytestconfig.getoption("scale")), tmp_path / "archive"
        runs.append(run := json.loads(call(algorithm, source, archive).splitlines()[-1]))
        for tick in (40, 167):
            assert_right_at(tick, source, archive, algorithm)
        shutil.rmtree(archive)
        parts = ", ".join(f"{name} {seconds:.0f}" for name, seconds in run["parts"].items())
        peaks = ", ".join(f"{name} {run[name] / 1e9:.2f}" for name in ("driver", "executor_jvm", "executor_python"))
        note(f"{share} x talk on executors, {algorithm}: {run['seconds']:.0f} s ({parts}); GB: {peaks}; {run['plan']}")
    note(f"ten times talk on executors, {algorithm}: {runs[1]['seconds'] / runs[0]['seconds']:.1f}x the time")
