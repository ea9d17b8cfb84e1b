"""The cores and the memory that a container or a job allows."""

import gc
import math

import pytest

from evograph.engines import cgroups, machine
from evograph.engines.importing import without_collections
from tests.support import run_python, written


@pytest.mark.parametrize(
    ("line", "files", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "150000 100000"}, 1.5),
        (
            "3:cpu,cpuacct:/job",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_the_least_quota_of_the_groups_above_holds(tmp_path, monkeypatch, line, files, cores):
    written(tmp_path, {"self": f"{line}\n", **files})
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    assert cgroups.cores() == cores


@pytest.mark.parametrize(("stated", "expected"), [("100", 100 << 20), ("1G", 1 << 30), ("0", 2e9), ("many", 2e9)])
def test_memory_is_the_least_of_the_containers_and_the_jobs(tmp_path, monkeypatch, stated, expected):
    written(tmp_path, {"self": "0::/job\n", "job/memory.max": "max", "memory.max": "2000000000"})
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_groups", cgroups._groups.__wrapped__)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", stated)
    assert machine.total_memory.__wrapped__() == expected


def test_a_query_with_no_sql_does_not_start_duckdb():
    code = "import sys, evograph as eg; eg.read_edges({'src': [1], 'dst': [2], 'time': [0]}).degree().execute()"
    assert run_python(f"{code}; print('duckdb' in sys.modules)") == ["False"]


def test_importing_leaves_frozen_what_the_program_froze():
    gc.freeze()
    try:
        with without_collections():
            assert not gc.isenabled()
        assert gc.isenabled()
        assert gc.get_freeze_count()
    finally:
        gc.unfreeze()
