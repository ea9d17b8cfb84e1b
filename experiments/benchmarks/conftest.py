"""The benchmarks' input files, and a closing table of ratios within the run."""

import functools
import statistics
from collections import defaultdict
from contextlib import nullcontext

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from evograph.engines import jit, kept
from experiments import datasets
from experiments.benchmarks.edge_files import EdgeFile

_NOTES, _COMPARED = pytest.StashKey(), pytest.StashKey()


def pytest_configure():
    """A warm-up on a small graph must leave nothing to be compiled."""
    jit.compile_from_now_on()


@pytest.fixture(autouse=True)
def _cold(request):
    """A round must not gain from the layouts that the one before left, unless the benchmark is about that."""
    with nullcontext() if "keeping_layouts" in request.fixturenames else kept.switched_off():
        yield


@pytest.fixture
def keeping_layouts():
    kept.release_all()


def pytest_addoption(parser):
    parser.addoption("--scale", type=float, default=1.0, help="of the generated graphs")
    parser.addoption("--rounds", type=int, default=3, help="of each quick benchmark; the fastest counts")


def _from_graph(name):
    edges = datasets.real(name).execute("local", only="edges").edges
    days = [edges[bound].cast(pa.int32()).cast(pa.int64()) for bound in ("valid_from", "valid_to")]
    return pa.table([edges["src"], edges["dst"], *days], ["src", "dst", "t", "until"]).sort_by("t")


def _mathoverflow():
    src, dst, seconds = np.loadtxt(datasets.real_file("sx-mathoverflow"), np.int64, unpack=True)
    return pa.table({"src": src, "dst": dst, "t": seconds // 86_400})


@pytest.fixture(scope="session")
def edge_file(tmp_path_factory, pytestconfig):
    folder = tmp_path_factory.mktemp("graphs")

    @functools.cache
    def make(name, share=1.0):
        shape, _, variant = name.partition(" ")
        if name in datasets.REAL and not datasets.real_file(name):
            pytest.skip(f"{name} is not below ${datasets.FOLDER_VARIABLE}")
        if name == "sx-mathoverflow":
            table, life, window = _mathoverflow(), "tick", 7
        elif name == "as-733":
            table, life, window = _from_graph(name), "until", 1
        else:
            table = datasets.generated(shape, share * pytestconfig.getoption("scale"))
            life, window = {"talk": ("tick", 6), "growth": ("forever", 1), "churn": ("until", 1)}[shape]
        if variant == "shuffled":
            table = table.take(np.random.default_rng(0).permutation(table.num_rows))
        elif variant == "text":
            names = [
                pa.compute.binary_join_element_wise("user", table[end].cast(pa.string()), "") for end in ("src", "dst")
            ]
            table = pa.table([*names, table["t"]], ["src", "dst", "t"])
        path = folder / f"{name} {share}.parquet"
        parquet.write_table(table, path)
        return EdgeFile(path, life, window)

    return make


@pytest.fixture
def timed(benchmark, pytestconfig):
    """Time `action` as `tool`'s entry for `job`."""

    def run(job, tool, action, quick=True):
        benchmark.group, benchmark.extra_info["tool"] = job, tool
        return benchmark.pedantic(action, rounds=pytestconfig.getoption("rounds") if quick else 1)

    return run


@pytest.fixture
def compared(pytestconfig):
    """Enter the seconds that each tool took for a job, evograph first."""
    return pytestconfig.stash.setdefault(_COMPARED, {}).__setitem__


@pytest.fixture
def note(pytestconfig):
    """Add a line to the closing table. With -s it also shows at once."""

    def add(line):
        print(line, flush=True)
        pytestconfig.stash.setdefault(_NOTES, []).append(line)

    return add


def pytest_terminal_summary(terminalreporter, config):
    jobs = defaultdict(dict, config.stash.get(_COMPARED, {}))
    for bench in config._benchmarksession.benchmarks:
        if bench.stats.data:
            jobs[bench.group][bench.extra_info["tool"]] = bench.stats.min
    terminalreporter.section("seconds, and each tool's time over the first's")
    headline = defaultdict(list)
    for job, times in jobs.items():
        ours, *others = times
        terminalreporter.line(
            f"{job}: {ours} {times[ours]:.2f}"
            + "".join(f" | {t} {times[t]:.2f} ({times[t] / times[ours]:.2f}x)" for t in others)
        )
        for tool in others if job.partition(":")[0] in ("talk", "growth") else ():
            headline["".join([tool, *job.partition(",")[1:]])].append(times[tool] / times[ours])
    for tool, ratios in headline.items():
        terminalreporter.line(
            f"geometric mean over {len(ratios)} talk and growth jobs, {tool}: {statistics.geometric_mean(ratios):.2f}x"
        )
    for line in config.stash.get(_NOTES, []):
        terminalreporter.line(line)
