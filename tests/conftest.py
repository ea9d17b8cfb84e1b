import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# A model that the developer calibrated, or a budget that they set, must not change the plans under test.
_HOME = tempfile.TemporaryDirectory(prefix="evograph-tests-")
os.environ["EVOGRAPH_HOME"] = _HOME.name
os.environ.pop("EVOGRAPH_MEMORY", None)
# Where a test can see what Spark leaves behind.
os.environ["SPARK_LOCAL_DIRS"] = _HOME.name

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def spark():
    """The session that evograph starts by itself."""
    from evograph.engines import spark_session

    return spark_session.session()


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
def pytest_collection_modifyitems(items):
    """With several test processes, one of them runs all that needs the shared Spark session."""
    for item in items:
        if item.get_closest_marker("spark"):
            item.add_marker(pytest.mark.xdist_group("spark"))
