"""The examples of each released manual still run. Stored archives and models are tested beside their readers.

A folder of `golden/released` has the code blocks of that commit's README.md and docs/, a file for each page.
"""

import json
import re
import shlex

import pytest
from matplotlib import pyplot

import evograph as eg
from evograph._cli.main import main
from tests.support import ROOT

GOLDEN = ROOT / "tests/golden"
PAGES = sorted(GOLDEN.glob("released/*/*.md"))
# The blocks that are left out, counted from 0, with the row of CHANGELOG.md that says what to write now.
CHANGED = {
    "43a1b8c/journeys": ({2, 3, 4}, "Follows the recipe for contact tracing"),
}


def name_of(page):
    return f"{page.parent.name}/{page.stem}"


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=name_of(page), marks=[pytest.mark.spark] * (page.stem == "spark")) for page in PAGES]
)
def test_the_examples_run(page, tmp_path, monkeypatch, request, capsys):
    if page.stem == "spark":
        request.getfixturevalue("spark")
    monkeypatch.chdir(tmp_path)
    if page.stem == "command-line":
        eg.datasets.write_sample("talk.csv")
        (tmp_path / "payments.csv").write_text("src,dst,time,amount\nann,bo,2020-01-13,5\nann,bo,2020-01-13,7\n")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    left_out, variables = CHANGED.get(name_of(page), [()])[0], {}
    assert len(blocks) > len(left_out)
    for language, code in (block for number, block in enumerate(blocks) if number not in left_out):
        if language == "python":
            exec(code, variables)
        else:
            for command in code.splitlines():
                assert main(shlex.split(command)[1:]) == 0, capsys.readouterr().err
    pyplot.close("all")


def test_the_changelog_lists_what_is_left_out():
    assert CHANGED.keys() <= set(map(name_of, PAGES))
    assert [row for _, row in CHANGED.values() if f"| {row} |" not in (ROOT / "CHANGELOG.md").read_text()] == []


def fields(value, path=""):
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in fields(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {field for item in value for field in fields(item, f"{path}[]")}
    return {f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"}


def test_version_1_of_a_plans_json_keeps_every_field():
    graph = eg.read_edges({"src": [1, 2, 3], "dst": [2, 3, 1], "time": [0, 1, 2], "w": [1, 2, 3]})
    plan = graph.degree().slice(0, 2).explain(True, "local").to_dict()
    assert plan["version"] == 1
    assert set(json.loads((GOLDEN / "plan-v1-fields.json").read_text())) <= fields(plan)
