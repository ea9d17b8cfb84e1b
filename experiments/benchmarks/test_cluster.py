"""From Parquet that Spark wrote to an archive, on separate executors, at one size and at ten times that."""

import functools
import itertools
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


@pytest.mark.parametrize(
    ("algorithm", "share", "overhead"),
    [*itertools.product(["degree", "components"], [1, 10], ["1g"]), ("components", 10, "default")],
)
def test_from_parquet_to_an_archive(talk, tmp_path, note, pytestconfig, algorithm, share, overhead):
    source, archive = talk(share * pytestconfig.getoption("scale")), tmp_path / "archive"
    run = json.loads(call(algorithm, source, archive, overhead).splitlines()[-1])
    for tick in (40, 167):
        assert_right_at(tick, source, archive, algorithm)
    shutil.rmtree(archive)
    parts = ", ".join(f"{name} {seconds:.0f}" for name, seconds in run["parts"].items())
    peaks = ", ".join(f"{name} {run[name] / 1e9:.2f}" for name in ("driver", "executor_jvm", "executor_python"))
    job = f"{share} x talk on executors, {algorithm}, {overhead} overhead"
    note(f"{job}: {run['seconds']:.0f} s ({parts}); GB: {peaks}; {run['plan']}")
