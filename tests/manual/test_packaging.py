"""The package as users get it, and its layers."""

import ast
import hashlib
import os
import re
import shutil
import site
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import evograph as eg
from tests.support import LAYERS, PAGES, ROOT, shared

QUERY = (
    'slice("2010", "2015").window("6 months").connected_components("c").'
    'group_by("c", vertices={"n": "count(*)"}).filter_vertices("n > 2")'
)


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_each_layer_imports_only_from_those_below_it():
    for height, layer in enumerate(LAYERS[:-1]):
        for path in (ROOT / layer).rglob("*.py"):
            modules = [
                node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
            ]
            ours = {[*module.split("."), "api"][1] for module in modules if module.split(".")[0] == "evograph"}
            assert ours <= set(LAYERS[: height + 1]), path


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT).parts for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    assert {".".join(["evograph", *parts[parts[0] == "api" :]]) for parts in folders} <= set(listed)


def lend_kernels(package):
    """Numba files compiled code by its source's folder. Copies spare a minute, and count only for the same source."""

    def cache_of(folder):
        return Path(os.environ.get("NUMBA_CACHE_DIR", ""), f"{folder.name}_{hashlib.sha1(bytes(folder)).hexdigest()}")

    for folder in (path.parent for path in package.rglob("__init__.py")):
        if (compiled := cache_of(Path(eg.__file__).parent / folder.relative_to(package))).is_dir():
            shutil.copytree(compiled, cache_of(folder), ignore=shutil.ignore_patterns("*.tmp*"))


def install(kind, folder):
    """Returns a function that runs Python with only that copy of evograph, far from the checkout."""
    copy, pip = folder / "copy", [sys.executable, "-m", "pip", "-q"]
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, copy / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    if kind == "wheel":
        call(*pip, "wheel", "--no-deps", "-w", folder, copy)
        [source] = folder.glob("*.whl")
    else:
        for command in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "test"],
        ):
            call("git", *command, cwd=copy)
        source = f"git+{copy.as_uri()}"
    call(*pip, "install", "--no-deps", "--target", folder / "installed", source)
    shutil.rmtree(copy)
    lend_kernels(folder / "installed/evograph")
    # A user's own module must not shadow a layer. With -S, the development install is out of sight.
    (folder / "stats.py").write_text("raise SystemExit('shadowed')")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(folder / "installed"), *site.getsitepackages()])}
    return lambda *arguments: call(sys.executable, "-S", *arguments, cwd=folder, env=environment)


@pytest.mark.sweep
def test_the_command_runs_from_a_git_install(tmp_path):
    options = [shared("data/wiki-talk-lv/out.wiki_talk_lv.gz"), QUERY, "--resolution", "month"]
    python = install("git", tmp_path)
    assert "vertices: 17 rows" in python("installed/bin/evograph", "run", *options)
    assert "Wrote plan.html" in python("installed/bin/evograph", "explain", *options, "--out", "plan.html")


@pytest.mark.parametrize("with_spark", [False, pytest.param(True, marks=[pytest.mark.spark, pytest.mark.sweep])])
def test_the_manuals_examples_run_on_an_installed_wheel(tmp_path, with_spark):
    python = install("wheel", tmp_path)
    pages = {
        page.stem: re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE) for page in PAGES
    }
    chosen = [name for name, examples in pages.items() if examples and (name == "spark") == with_spark]
    assert chosen
    for name in chosen:
        strict = "import warnings, evograph; warnings.simplefilter('error', evograph.DataWarning)"
        (tmp_path / "example.py").write_text("\n".join([strict, *pages[name], "print(eg.__file__)"]))
        assert python("example.py").splitlines()[-1].startswith(str(tmp_path / "installed")), name
