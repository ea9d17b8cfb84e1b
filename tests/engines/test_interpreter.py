"""Small inputs run without Numba, and get the same answers."""

import os
import subprocess
import sys
from random import Random

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import evograph as eg
from evograph._calibration import measure
from evograph._calibration.workload import Graphs, Shape
from evograph.algebra.logical import topological
from evograph.engines import interpreter
from evograph.storage.columns.integers import parse_integers
from tests import interpreted
from tests.random_queries import draw_query
from tests.support import REPRESENTATIONS, assert_agrees, assert_same_rows, run_python

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")


@pytest.mark.oldest
@pytest.mark.parametrize("seed", range(25))
def test_random_queries(seed, monkeypatch, request):
    interpreted.enforce(monkeypatch)
    if seed % 3 == 0:
        request.getfixturevalue("small_tasks")
    query, expected = draw_query(Random(f"in Python {seed}"), most_steps=3)
    for representation in REPRESENTATIONS:
        assert_agrees(query.execute("local", representation), expected)


@pytest.mark.sweep
def test_every_method_gives_what_its_machine_code_gives():
    random, seen = np.random.default_rng(0), set()
    for query in Graphs.load(Shape(150, 200, 30.0, 5, 2, recurrence=2)).queries(random):
        for plan in measure.candidates(query, "local", random, np.inf):
            steps = {(node.priced.step.method, node.priced.step.operator) for node in topological(plan._root)}
            if not steps <= seen:
                seen |= steps
                compiled = plan.execute()
                with pytest.MonkeyPatch.context() as monkeypatch:
                    interpreted.enforce(monkeypatch)
                    in_python = plan.execute()
                assert_same_rows(in_python, compiled, plan._planning.options.wanted)
    assert len(seen) > 50


@pytest.mark.parametrize("as_floats_too", [False, True])
def test_integers_in_text(monkeypatch, as_floats_too):
    random = Random(0)
    texts = ["".join(random.choices("0011234567899-+.e x", k=random.randint(0, 7))) for _ in range(3000)]
    texts += [str(n + d) for n in (2**63, -(2**63), 10**18, 2**64) for d in (-1, 0)] + ["1.2e+07", "0.0", "7.0", None]
    expected = parse_integers(pa.array(texts), as_floats_too=as_floats_too)
    interpreted.enforce(monkeypatch)
    np.testing.assert_array_equal(parse_integers(pa.array(texts), as_floats_too=as_floats_too), expected)


@pytest.mark.parametrize(
    "wrong",
    [
        ("add", np.True_, True),
        ("lshift", np.uint8(1), 9),
        ("mul", np.uint64(3), np.int64(2)),
        ("mul", 2**40, 2**40),
    ],
)
def test_the_audit_notices_what_would_differ(wrong):
    with pytest.raises(AssertionError):
        interpreted.checked(*wrong, in_place=False)


def _count_up(counts, passes, last):
    counts[0] += 1
    for _ in range(passes):
        counts[1] += 1
    counts[2] += last


@pytest.mark.parametrize(
    ("passes", "last", "expected"), [(3, 1, [1, 3, 2]), (10**15, 1, [0, 0, 1]), (3, 127, [0, 0, 1])]
)
def test_an_attempt_that_takes_too_long_or_overflows_leaves_no_trace(passes, last, expected):
    counts, function = np.array([0, 0, 1], np.int8), interpreter.plain(_count_up, lambda value: value)
    done, _ = interpreter.attempt(function, (counts, passes, last), 600.0, is_vectorised=False)
    assert (counts.tolist(), done is not None) == (expected, expected[0] == 1)


@pytest.mark.parametrize(("name", "compiles"), [("few.csv", False), ("many.parquet", True)])
def test_only_a_large_input_starts_numba(tmp_path, name, compiles):
    """Nor does any start pandas, which Arrow imports for some conversions."""
    eg.datasets.write_sample(tmp_path / "few.csv")
    parquet.write_table(eg.datasets.sample_messages(200_000), tmp_path / "many.parquet")
    code = f"""
import sys, evograph as eg
from evograph.engines import jit
jit._START_SECONDS = 600  # however slow this machine is
graph = eg.read_edges("{tmp_path / name}", resolution="year")
rows = graph.rolling(2).summarize("edge_count").execute().series().num_rows
print(rows, "numba" in sys.modules, "pandas" in sys.modules)
"""
    assert run_python(code) == [f"8 {compiles} False"]


def test_a_kernel_is_compiled_once_all_processes_have_lost_enough_without(tmp_path):
    (tmp_path / "kernels.py").write_text(
        "from evograph.engines import compiler, jit\n"
        "jit._START_SECONDS = jit._TRIFLE_SECONDS = 0\n"
        "jit._COMPILE_SECONDS = jit._ALL_PROCESSES_SECONDS = 600\n"
        "@jit.jit\n"
        "def total(n):\n"
        "    return n * len(range(n))\n"
        "print(total(3), len(total.compiled.signatures), compiler.tally().seconds > 0)\n"
        "compiler.tally().add(300)\n"
    )
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "kernels"]
    printed = [
        subprocess.check_output(command, cwd=tmp_path, env=os.environ | environment, text=True) for _ in range(3)
    ]
    assert printed == ["9 0 True\n", "9 0 True\n", "9 1 True\n"]
