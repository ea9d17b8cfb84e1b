"""Other libraries' versions, and compiled code after an upgrade."""

import importlib.metadata
import os

import pytest

import evograph as eg
from evograph.algebra import versions
from tests import oldest
from tests.support import graph, run_python

pytestmark = pytest.mark.oldest


def test_the_checked_versions_are_those_of_the_package():
    assert {library: oldest.bounds()[library] for library in versions.SUPPORTED} == versions.SUPPORTED


@pytest.mark.parametrize(("library", "version"), [("pyarrow", "21.0.0"), ("sqlglot", "31.0.0"), ("duckdb", "1.4.1")])
def test_an_unsupported_library_is_named(library, version):
    code = f"""
import {library}
{library}.__version__ = "{version}"
try:
    import evograph as eg
    eg.read_edges({{"src": [1], "dst": [2], "time": [0]}}).filter_edges("src + 1 > dst").execute("local")
except Exception as error:
    print(error)
"""
    [message] = run_python(code)
    assert f"needs {library} >=" in message
    assert f"found {version}. Run: pip install" in message


@pytest.mark.spark
def test_an_unsupported_pyspark_is_named(spark, monkeypatch):
    monkeypatch.setattr("pyspark.__version__", "3.5.6")
    monkeypatch.setattr(importlib.metadata, "version", lambda _: "3.5.6")
    for use in (lambda: graph([(1, 2, 0, 1)]).execute(spark), lambda: eg.read_edges(spark.range(1))):
        with pytest.raises(eg.EngineError, match=r"needs pyspark >=4\.0,<5, and found 3\.5\.6"):
            use()


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    (package := tmp_path / "kernels").mkdir()
    header = "from evograph.engines.jit import jit\n"
    (package / "outer.py").write_text(f"{header}from kernels.inner import f\n@jit\ndef g():\n    return f()\n")
    code = "from kernels.outer import g; print(g.compiled(), len(g.compiled.stats.cache_hits))"
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    found = []
    for value in (1, 1, 22):
        (package / "inner.py").write_text(f"{header}@jit\ndef f():\n    return {value}\n")
        found += run_python(code, PYTHONPATH=path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert found == ["1 0", "1 1", "22 0"]
