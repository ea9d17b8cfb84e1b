"""Opening an engine by name. Spark's module is imported only when it is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from evograph.engines import spark_session
from evograph.engines.arrays import within_arrow_limits
from evograph.engines.base import Engine
from evograph.engines.local import LocalEngine


@contextmanager
def open_engine(name: str, session: Any | None = None, memory: int | None = None) -> Iterator[Engine]:
    """`memory` is the budget of the local engine, or of one task on Spark."""
    with LocalEngine(memory) if name == "local" else _on_spark(session, memory) as engine, within_arrow_limits():
        yield engine


def _on_spark(session: Any | None, memory: int | None) -> Engine:
    session = spark_session.session() if session is None else session
    spark_session.check_session(session)
    from evograph.engines.spark import SparkEngine

    return SparkEngine(session, memory)
