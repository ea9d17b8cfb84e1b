"""A program written against a release keeps working. Stored archives and models are tested beside their readers."""

import json
from pathlib import Path

import pytest

from tests import surface

RELEASES = sorted(Path(__file__).parents[1].joinpath("golden").glob("released/*.json"))
# Parameters whose default now stands for "as before, unless the input says otherwise".
NEW_DEFAULTS = {
    ("time_unit", "'s'"): "None",
    ("directed", "True"): "None",
    ("others", "'first'"): "None",
    ("timezone", "'UTC'"): "None",
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_every_call_still_binds_as_it_did(released):
    now = surface.names()
    assert released["names"].keys() <= now.keys()
    for path, then in released["names"].items():
        assert set(then["bases"]) <= set(now[path]["bases"]), path
        current = {name: (at, kind, default) for at, (name, kind, default) in enumerate(now[path]["parameters"])}
        for at, (name, kind, default) in enumerate(then["parameters"]):
            if kind == "VAR_KEYWORD":
                assert kind in [each for _, each, _ in current.values()], path
                continue
            new_at, new_kind, new_default = current.pop(name)
            assert (new_at, new_kind) == (at, kind) or kind == new_kind == "KEYWORD_ONLY", (path, name)
            assert default in (None, new_default) or NEW_DEFAULTS.get((name, default)) == new_default, (path, name)
        assert all(default or kind.startswith("VAR") for _, kind, default in current.values()), path


def test_every_flag_is_still_there(released):
    assert set(released["flags"]) <= set(surface.flags())


def test_a_plan_keeps_every_field(released):
    assert set(released["plan"]) <= set(surface.plan_fields())
