"""Spark's failures as evograph's errors, which say what happened and what to change."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from evograph.algebra import errors
from evograph.engines.base import RowsLostError
from evograph.engines.spark_tasks import OUR_ERROR

_OURS = re.compile(rf"{OUR_ERROR} (\[.*\])$", re.MULTILINE)
_VALUE_ERROR = re.compile(
    r"\[(\w*OVERFLOW\w*|CAST_INVALID_INPUT|USER_RAISED_EXCEPTION)[\w.]*\] ([^\n]*?)(?:\. |\n| SQLSTATE)"
)
_LOST_ROWS = re.compile(r"CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND|Checkpoint block \S+ not found")
_LOST_EXECUTOR = re.compile(r"ExecutorLostFailure|FetchFailedException")
_OUT_OF_MEMORY = re.compile(r"OutOfMemory(Error|Exception)|MemoryError|Python worker exited unexpectedly")
_UNREADABLE = re.compile(r"\[FAILED_READ_FILE[\w.]*\] Encountered error while reading file (\S+?)\.?\s")
_MORE_MEMORY = "Raise spark.executor.memory (the JVM's) or spark.executor.memoryOverhead (Python's), or lower memory=."


@contextmanager
def translated_errors() -> Iterator[None]:
    """Raise Spark's failures as the errors that the local engine would raise."""
    from pyspark.errors import PySparkException

    # pyspark warns of each pandas that is newer than it is, although only Arrow is used here.
    warnings.filterwarnings("ignore", ".*pandas", FutureWarning, r"pyspark\.")
    try:
        yield
    except Exception as error:
        if not isinstance(error, PySparkException) and not type(error).__module__.startswith(("py4j", "grpc")):
            raise
        raise _translated(_text_of(error)) from error


def _text_of(error: Exception) -> str:
    """With the JVM's causes, which the message alone can leave out."""
    trace = error.getStackTrace() if hasattr(error, "getStackTrace") else None
    return f"{error}\n{trace or ''}\n"


def _translated(text: str) -> errors.EvographError:
    if ours := _OURS.search(text):
        name, message = json.loads(ours[1])
        error: errors.EvographError = getattr(errors, name)(message)
        return error
    if value := _VALUE_ERROR.search(text):
        return errors.DataError(f"A value cannot be computed: {value[2]}")
    if _LOST_ROWS.search(text):
        return RowsLostError(
            "Spark lost an executor, and with it rows that only it held. Run the query again. To keep rows through "
            "such a loss, set spark.checkpoint.dir to a folder that all executors share."
        )
    if module := re.search(r"ModuleNotFoundError: No module named '([\w.]+)'", text):
        return errors.EngineError(
            f"Spark's workers cannot import {module[1]!r}. Install it in their Python, or point PYSPARK_PYTHON at "
            "a Python that has it before the session starts."
        )
    if memory := _OUT_OF_MEMORY.search(text):
        return errors.EngineError(f"A Spark task ran out of memory or was killed ({memory[0]}). {_MORE_MEMORY}")
    if _LOST_EXECUTOR.search(text):
        return errors.EngineError(
            "Spark lost executors more often than it retries. If machines come and go, raise spark.task.maxFailures "
            f"and spark.stage.maxConsecutiveAttempts. Otherwise memory is the usual cause. {_MORE_MEMORY}"
        )
    if file := _UNREADABLE.search(text):
        return errors.DataError(f"{file[1]} is damaged or gone, and cannot be read: {_reason(text)}")
    return errors.EngineError(f"Spark failed: {_reason(text)}")


def _reason(text: str) -> str:
    """The innermost cause that has a message."""
    causes = re.findall(r"^(?:Caused by: )?[\w.$]+(?:Error|Exception): (\S.*)", text, re.MULTILINE)
    lines = [line for line in text.splitlines() if line.strip(": \t") and not line.startswith("An error occurred")]
    return str((causes[-1:] or lines or ["it gave no reason; see the driver's log"])[0]).lstrip(": ")[:400]
