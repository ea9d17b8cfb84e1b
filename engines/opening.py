"""Opening an engine by name. Spark's module is imported only when it is asked for."""

from typing import Any

from evograph.engines import spark_session
from evograph.engines.base import Engine
from evograph.engines.local import LocalEngine


def open_engine(name: str, session: Any | None = None, memory: int | None = None) -> Engine:
    """`memory` is the budget of the local engine, or of one task on Spark."""
    if name == "local":
        return LocalEngine(memory)
    session = spark_session.session() if session is None else session
    from evograph.engines.spark import SparkEngine

    return SparkEngine(session, memory)
