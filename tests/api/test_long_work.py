"""Work that takes long says so beforehand, and stops when it is told to."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import evograph as eg

# The first run compiles the kernels, and the second would take hours.
SCRIPT = """
import threading, warnings, numpy as np, evograph as eg
from evograph.engines import jit
jit.compile_from_now_on()
warnings.simplefilter("ignore")
def query(count):
    ring = np.arange(count)
    g = eg.read_edges({{"src": ring, "dst": (ring + 1) % count, "start": {start}, "end": ring * 0 + count}})
    return g.{call}.explain(False, "local", "{representation}", only="vertices", memory="100000GB")
query(30).execute()
plan = query({count})
threading.Timer(1.5, print, ["running"], {{"flush": True}}).start()
plan.execute()
"""


@pytest.mark.parametrize(
    ("call", "representation", "count", "start"),
    [
        ("betweenness()", "RG", 1_000_000, "ring * 0"),
        ("pagerank(damping=1, iterations=1 if count == 30 else 10**12)", "RG", 31, "ring * 0"),
        ("strong_components()", "OG", 1_000_000, "ring"),
    ],
)
def test_ctrl_c_ends_a_script_that_is_inside_a_kernel(call, representation, count, start):
    code = SCRIPT.format(call=call, representation=representation, count=count, start=start)
    with subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stdout.readline() == "running\n", process.stderr.read()
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[1].splitlines()[-1] == "KeyboardInterrupt"
        finally:
            process.kill()


def test_a_query_of_hours_warns_before_it_starts(monkeypatch):
    monkeypatch.setattr(eg.Plan, "_attempt", lambda *_: pytest.fail("It started without a warning."))
    random, count = np.random.default_rng(0), 100_000
    events = {"src": random.integers(0, 2000, count), "dst": random.integers(0, 2000, count), "time": np.arange(count)}
    query = eg.read_edges(events, duration=20_000).betweenness()
    # The tests make a warning an error, so nothing runs.
    with pytest.raises(eg.DataWarning, match=r"predicted to take .* Betweenness .* window, a rolling.* samples="):
        query.execute("local", only="vertices", memory="1000GB")
