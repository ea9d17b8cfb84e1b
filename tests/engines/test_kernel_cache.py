"""Whatever is wrong with stored machine code costs a compilation, and never a query."""

import errno
import os
import pty
import subprocess
import sys

import numpy as np
import pytest

from evograph.engines import compiler, jit
from tests.support import run_python

pytestmark = pytest.mark.oldest


def _doubled(value):
    return 2 * value


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it, with a cache of its own."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return lambda: compiler.dispatcher(_doubled, ())


def _flipped(content):
    return content[: len(content) // 2] + bytes(64) + content[len(content) // 2 + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-9], _flipped])
def test_a_damaged_file_is_written_anew(fresh, tmp_path, suffix, damage):
    fresh()(1)
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        kernel = fresh()
        assert (kernel(21), len(kernel.stats.cache_hits)) == (42, hits)


def test_an_index_that_names_other_code_is_not_believed(fresh, tmp_path):
    assert (fresh()(1), fresh()(0.5)) == (2, 1.0)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh()(0.25) == 0.5


def test_a_full_disk(fresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    monkeypatch.setattr(compiler.KernelCache, "failure", None)
    assert (fresh()(21), compiler.failure_to_store()) == (42, "No space left on device")


def test_with_numba_switched_off_kernels_run_as_python():
    code = """
import evograph as eg
from evograph.engines import jit
jit.compile_from_now_on()
graph = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
print(graph.connected_components().execute().vertices["component"].to_pylist())
"""
    assert run_python(code, NUMBA_DISABLE_JIT="1") == ["[1, 1, 1]"]


def test_an_error_in_an_interpreted_kernel_is_raised(monkeypatch):
    monkeypatch.setattr(jit, "_Budget", type("_Budget", (), {"spent": 0, "has_numba": False, "always_compiles": False}))
    with pytest.raises(IndexError):
        jit.jit(lambda values: values[len(values)])(np.arange(3))


def test_compiling_that_takes_a_while_says_so_once_on_a_terminal():
    code = """
from evograph.engines import compiler
compiler._NOTICE_SECONDS = 0.001
for function in (lambda: 1, lambda: 2):
    compiler.dispatcher(function, ())()
"""
    terminal, childs_end = pty.openpty()
    subprocess.run([sys.executable, "-c", code], stderr=childs_end, check=True)
    os.write(childs_end, b".")
    shown = os.read(terminal, 4096)
    os.close(terminal)
    os.close(childs_end)
    assert shown.count(b"`evograph compile`") == 1
