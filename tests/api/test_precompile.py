"""`evograph compile` reaches every kernel."""

import importlib
import pkgutil

import pytest

import evograph as eg
from evograph._cli.main import main
from evograph.engines import interpreter, jit


def reachable(kernel):
    named = (kernel.function.__globals__.get(name) for name in interpreter._names(kernel.function.__code__))
    return {kernel.function.__code__}.union(
        *(reachable(each) for each in named if isinstance(each, jit.Kernel) and each is not kernel)
    )


@pytest.mark.sweep
def test_it_runs_every_kernel(monkeypatch, capsys):
    called, call = set(), jit.Kernel.__call__
    monkeypatch.setattr(jit.Kernel, "__call__", lambda kernel, *args: called.add(kernel) or call(kernel, *args))
    assert main(["compile"]) == 0, capsys.readouterr().err
    compiled = set().union(*map(reachable, called))
    names = [each.name for each in pkgutil.walk_packages(eg.__path__, "evograph.") if "__main__" not in each.name]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    kernels = [value for value in values if isinstance(value, jit.Kernel)]
    missed = {f"{each.__module__}.{each.__name__}" for each in kernels if each.function.__code__ not in compiled}
    assert not missed, f"api/_calibration/precompile.py needs a query that runs {sorted(missed)}"


def test_it_says_when_nothing_can_be_stored(monkeypatch, capsys):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    assert (main(["compile"]), "NUMBA_DISABLE_JIT" in capsys.readouterr().err) == (1, True)
