"""`help()` is enough to use the API: each function names its arguments, and has an example that runs."""

import doctest
import inspect
import operator
import re
import typing

import pytest

import evograph as eg
from evograph import _options
from evograph.algebra import aggregates, time, windows
from evograph.algebra.operators import summaries
from evograph.physical_ops.dataset import REPRESENTATIONS
from evograph.storage.columns import times
from evograph.storage.loaders import options


def public_names():
    for name in eg.__all__:
        yield name
        if inspect.isclass(value := getattr(eg, name)) or inspect.ismodule(value):
            owners = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("evograph")]
            members = getattr(value, "__all__", None) or [each for owner in owners or [value] for each in vars(owner)]
            yield from (f"{name}.{each}" for each in members if not each.startswith("_"))


MEMBERS = {path: operator.attrgetter(path) for path in public_names()}
FUNCTIONS = [path for path in MEMBERS if "Statistics." not in path and inspect.isfunction(MEMBERS[path](eg))]


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[pytest.mark.spark] * path.endswith("to_spark"))
        for path in [*FUNCTIONS, "TGraph", "Statistics.to_dict"]
    ],
)
def test_the_example_runs(path, tmp_path, monkeypatch, request):
    if path.endswith("to_spark"):
        request.getfixturevalue("spark")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(MEMBERS[path](eg)), {"eg": eg}, path, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("path", FUNCTIONS)
def test_every_argument_is_described(path):
    function = MEMBERS[path](eg)
    prose = function.__doc__.partition(">>>")[0]
    prose += eg.read_edges.__doc__ if "those of `read_edges`" in prose else ""
    names = inspect.signature(function).parameters.keys() - {"self"}
    assert [name for name in names if not re.search(rf"`{name}`|^ +(\w+, )*{name}(, \w+)*:", prose, re.MULTILINE)] == []


@pytest.mark.parametrize(
    ("literal", "accepted"),
    [
        (_options.Unit, time.UNITS),
        (_options.TimeUnit, [*times._UNITS, times.EXCEL]),
        (_options.VertexLife, options._VERTEX_LIVES),
        (_options.OthersOverTime, aggregates.OTHERS),
        (_options.Quantifier, windows._NAMED),
        (_options.Measure, summaries.MEASURES),
        (_options.Representation, REPRESENTATIONS),
    ],
)
def test_an_options_type_lists_what_is_accepted(literal, accepted):
    assert set(typing.get_args(literal)) == set(accepted)
