"""The package as users get it, and its layers."""

import ast
import os
import shutil
import site
import subprocess
import sys
import tomllib

import pytest

from tests.support import LAYERS, ROOT, shared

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


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_runs_outside_the_checkout(tmp_path, kind):
    file, copy = shared("data/wiki-talk-lv/out.wiki_talk_lv.gz"), tmp_path / "copy"
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, copy / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    pip = [sys.executable, "-m", "pip", "-q"]
    if kind == "wheel":
        call(*pip, "wheel", "--no-deps", "-w", tmp_path, copy)
        [source] = tmp_path.glob("*.whl")
    else:
        for command in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "test"],
        ):
            call("git", *command, cwd=copy)
        source = f"git+{copy.as_uri()}"
    call(*pip, "install", "--no-deps", "--target", tmp_path / "installed", source)
    shutil.rmtree(copy)
    # A user's own module must not shadow a layer. With -S, the development install is out of sight.
    (tmp_path / "stats.py").write_text("raise SystemExit('shadowed')")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path / "installed"), *site.getsitepackages()])}
    command = [sys.executable, "-S", tmp_path / "installed/bin/evograph"]
    options = [file, QUERY, "--resolution", "month"]
    assert "vertices: 17 rows" in call(*command, "run", *options, cwd=tmp_path, env=environment)
    assert "Wrote plan.html" in call(*command, "explain", *options, "--out", "plan.html", cwd=tmp_path, env=environment)
