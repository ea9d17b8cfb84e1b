"""The manual's links lead somewhere, and the demo runs. test_packaging.py runs the manual's examples."""

import re
import runpy

import pytest

from tests.support import PAGES, ROOT


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_demo(capsys):
    runpy.run_path(str(ROOT / "examples/use_cases.py"), run_name="__main__")
    shown = capsys.readouterr().out
    assert shown.count("Plan for the local engine") == shown.count("\nvertices: ") == 3
