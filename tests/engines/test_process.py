"""The process survives: a fork, and Ctrl-C in any step."""

import os
import signal
import threading
import time

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph.engines import forking
from evograph.engines.local import LocalEngine
from tests.support import graph, run_python

pytestmark = pytest.mark.oldest
# A child that hangs is ended by its alarm.
FORKING = """
import os, signal, sys, threading, time, evograph as eg
def load():
    return eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
def count(graph, memory=None):
    return graph.filter_edges("src + 1 = dst").execute("local", memory=memory).edges.num_rows
def forked(work):
    if not (child := os.fork()):
        signal.alarm(60)
        sys.exit(work())
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
"""


def test_a_child_leaves_its_parents_databases_alone():
    code = """
def under_budgets():
    return sum(count(load(), f"{size}GB") for size in range(1, 7))
print(under_budgets(), forked(under_budgets), under_budgets())
"""
    assert run_python(FORKING + code) == ["12 12 12"]


@pytest.mark.sweep
def test_forking_while_another_thread_runs_queries():
    code = """
shared, finished = load(), threading.Event()
def busy():
    global shared
    while not finished.is_set():
        count(shared := load())
(thread := threading.Thread(target=busy)).start()
print({forked(lambda: count(shared)) for _ in range(8)})
finished.set()
"""
    assert run_python(FORKING + code) == ["{2}"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_lock_that_is_held_is_free_in_the_child():
    with (lock := forking.Lock()):
        if not (child := os.fork()):
            signal.alarm(60)
            with lock:
                os._exit(7)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7


@pytest.fixture
def ctrl_c():
    """Gives a function that presses it, from any thread."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: os.kill(os.getpid(), signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def eventually_idle():
    """Whether all work that was given up comes to an end."""
    busy = (any(each.name == "evograph" for each in threading.enumerate()) for _ in range(3000))
    return any(not is_busy or time.sleep(0.02) for is_busy in busy)


ENDLESS = "SELECT sum(hash(a.range, b.range)) FROM range(10000000) AS a, range(10000000) AS b"


@pytest.mark.parametrize("delay", [0.0, 0.001, 0.003, 0.2])
def test_ctrl_c_stops_duckdb_whenever_it_comes(ctrl_c, delay):
    with LocalEngine() as engine:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(delay, ctrl_c).start()
            engine.sql(ENDLESS)
        assert eventually_idle()
    with LocalEngine() as engine:
        assert engine.sql("SELECT x FROM t", t=pa.table({"x": [1]}))["x"].to_pylist() == [1]


def test_ctrl_c_stops_a_users_sql(ctrl_c):
    result = graph([(1, 2, 0, 1)]).execute()
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.3, ctrl_c).start()
        result.sql(ENDLESS)
    assert eventually_idle()


def test_ctrl_c_does_not_wait_for_a_step_that_cannot_be_stopped(ctrl_c):
    """As in a library's own code, the function takes no notice of it. No later step runs."""
    released, calls = threading.Event(), []

    def deaf(ids):
        calls.append(len(ids))
        if armed:
            ctrl_c()
            while not released.is_set():
                try:
                    released.wait()
                except KeyboardInterrupt:
                    released.set()
        return np.zeros(len(ids))

    function, armed = eg.udf(deaf, "id", returns=pa.float64()), False
    query = graph([(1, 2, 0, 1)]).map_vertices(a=function).degree().window(2, others="max").map_vertices(b=function)
    plan, armed = query.explain(), True
    calls.clear()
    try:
        with pytest.raises(KeyboardInterrupt):
            plan.execute()
    finally:
        released.set()
    assert (eventually_idle(), len(calls)) == (True, 1)
