"""The few things that evograph needs of Spark and that PySpark's API does not offer."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from evograph.engines.spark_session import is_on_this_machine

_WORKER_PYTHON = threading.Lock()
_KILL_SECONDS = 3.0


def move(frame: Any, session: Any) -> Any:
    """The same rows in another session of the same application, with no temporary view left behind."""
    if frame.sparkSession is session:
        return frame
    dataset = session._jvm.org.apache.spark.sql.classic.Dataset
    return type(frame)(dataset.ofRows(session._jsparkSession, frame._jdf.queryExecution().analyzed()), session)


class Checkpoint:
    """Rows computed once and stored on the executors, with no lineage behind them."""

    def __init__(self, frame: Any) -> None:
        session = frame.sparkSession
        try:
            marked = frame.localCheckpoint(eager=False)
        except BaseException:
            _await_killed_tasks(session)
            _drop_shuffles(frame)
            raise
        self._rdd = marked._jdf.queryExecution().analyzed().rdd()
        lineage = self._rdd.dependencies().head().rdd()
        try:
            self.rows = int(self._rdd.count())
        except BaseException:
            _await_killed_tasks(session)
            self.release()
            raise
        finally:
            # Spark would otherwise keep the shuffle files until the driver's next garbage collection.
            lineage.cleanShuffleDependencies(True)
        # A checkpoint inherits its plan's size estimate, whose digits double with each round of a loop.
        fresh = session._jsparkSession.internalCreateDataFrame(self._rdd, marked._jdf.schema(), False)
        self.frame = type(frame)(fresh, session)

    def release(self) -> None:
        if not self._rdd.context().isStopped():
            self._rdd.unpersist(True)


def _await_killed_tasks(session: Any) -> None:
    """They outlive their failed job for a moment, and may still write files. Others' tasks make the wait time out."""
    with suppress(Exception):
        scheduler, deadline = session.sparkContext._jsc.sc().taskScheduler(), time.monotonic() + _KILL_SECONDS
        while set(scheduler.runningTasksByExecutors().values().mkString("")) - {"0"} and time.monotonic() < deadline:
            time.sleep(0.02)


def _drop_shuffles(frame: Any) -> None:
    """Adaptive execution runs the early stages while it plans. If one fails, no RDD leads to their files."""
    with suppress(Exception):
        cleaner = frame.sparkSession.sparkContext._jsc.sc().cleaner().get()
        stages = frame._jdf.queryExecution().executedPlan().context().stageCache().valuesIterator()
        while stages.hasNext():
            stage = stages.next()
            if stage.nodeName() == "ShuffleQueryStage":
                cleaner.doCleanupShuffle(stage.shuffle().shuffleId(), True)


@contextmanager
def drivers_python(session: Any) -> Iterator[None]:
    """Let functions defined here run on this Python, if the workers are local and the user chose none."""
    context = session.sparkContext
    with _WORKER_PYTHON:
        before = context.pythonExec
        if is_on_this_machine(session) and "PYSPARK_PYTHON" not in os.environ and before == "python3":
            context.pythonExec = sys.executable
        try:
            yield
        finally:
            context.pythonExec = before
