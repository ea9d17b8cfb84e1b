import functools
import itertools
import os
import tempfile
from collections import defaultdict

import hypothesis
import pytest

import evograph as eg
from evograph.engines import jit
from tests import interpreted, parity, sessions

# A model that the developer calibrated, or a budget that they set, must not change the plans under test.
_HOME = tempfile.TemporaryDirectory(prefix="evograph-tests-")
os.environ["EVOGRAPH_HOME"] = _HOME.name
os.environ.pop("EVOGRAPH_MEMORY", None)
# Where a test can see what Spark leaves behind.
os.environ["SPARK_LOCAL_DIRS"] = _HOME.name

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--spark", choices=sessions.KINDS, default="local", help="the session that Spark's tests run on")
    parser.addoption("--interpreted", action="store_true", help="run all kernels as Python, and audit their arithmetic")
    parser.addoption("--all-cases", action="store_true", help="of the tests marked `sampled`, not every eighth")
    parser.addoption("--everything", action="store_true", help="run also the tests that name other sessions")


def pytest_configure(config):
    """The tests' graphs are small, and would otherwise never reach the machine code."""
    jit.compile_from_now_on()
    if config.getoption("interpreted"):
        interpreted.enforce(pytest.MonkeyPatch())


@pytest.fixture(scope="session")
def spark(pytestconfig):
    session = sessions.start_for_small_jobs(pytestconfig.getoption("spark"))
    yield session
    session.stop()


@pytest.fixture
def settings(spark):
    """Change the user's session for one test. A name with no prefix is one of spark.sql."""
    before = dict(spark.conf.getAll)

    def change(values):
        for name, value in values.items():
            spark.conf.set(name if name.startswith(("fs.", "spark.")) else f"spark.sql.{name}", str(value))

    yield change
    for key, value in dict(spark.conf.getAll).items():
        if key not in before:
            spark.conf.unset(key)
        elif value != before[key]:
            spark.conf.set(key, before[key])


@pytest.fixture(params=["driver", pytest.param("spark too", marks=[pytest.mark.spark, pytest.mark.sampled])])
def read_edges(request):
    """`eg.read_edges` for a path. With Spark it reads the file both ways, and requires the same outcome."""
    if request.param == "driver":
        return eg.read_edges
    request.getfixturevalue("spark")
    return functools.partial(parity.read_both_ways, eg.read_edges)


@pytest.fixture
def read(tmp_path, read_edges):
    """`read_edges` for the text of a file."""

    def load(text, **options):
        (tmp_path / "edges.csv").write_text(text, encoding="utf-8")
        return read_edges(tmp_path / "edges.csv", **options)

    return load


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    return request.getfixturevalue("spark") if request.param == "spark" else "local"


@pytest.fixture
def small_tasks(monkeypatch):
    """Make the local engine cut even tiny tables into several tasks."""
    monkeypatch.setattr("evograph.engines.local.SERIAL_ROWS", 3)
    monkeypatch.setattr("evograph.engines.local._FEW_ROWS", 3)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"In CI a skip is a failure: {report.longrepr}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A test marked `sessions` runs on those kinds. The other tests need only one, and take the quickest to start."""
    kind, kept = config.getoption("spark"), []
    sampled, thinned = defaultdict(itertools.count), defaultdict(itertools.count)
    for item in items:
        if (
            item.get_closest_marker("sampled")
            and next(sampled[item.function]) % 8
            and not config.getoption("all_cases")
        ):
            continue
        named = item.get_closest_marker("sessions")
        if kind not in (named.args if named else ["local"]) and not config.getoption("everything"):
            continue
        if named or "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
        on_spark = item.get_closest_marker("spark") is not None
        if (every := item.get_closest_marker("thinned")) and next(thinned[item.function]) % every.args[0]:
            item.add_marker(pytest.mark.sweep)
        # One worker starts Spark, and what a file's tests share is worked out by one.
        item.add_marker(pytest.mark.xdist_group("spark" if on_spark else item.path.stem))
        kept.append(item)
    items[:] = kept
