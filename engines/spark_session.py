"""Finding or starting Spark, and saying what is missing when it cannot start."""

import functools
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evograph.algebra.errors import EngineError
from evograph.engines import machine

_JAVA_NEEDED = 17
_STARTING = threading.Lock()
_OR_LOCAL = "or use engine='local', which needs neither."


@dataclass(frozen=True)
class Cluster:
    """What the planner needs to know of a Spark cluster."""

    cores: int
    task_memory: int


def running_session() -> Any | None:
    if "pyspark.sql" not in sys.modules:
        return None
    from pyspark.errors import PySparkRuntimeError
    from pyspark.sql import SparkSession

    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        return None


def missing_requirement() -> str | None:
    """What stops Spark from starting here, if anything does."""
    if importlib.util.find_spec("pyspark") is None:
        return f"Spark needs pyspark and Java; pyspark was not found. Install evograph's extra [spark], {_OR_LOCAL}"
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    version = _java_version(java) if java else None
    if version is not None and version >= _JAVA_NEEDED:
        return None
    found = f"Java {version} at {java}" if version else f"no Java {f'in JAVA_HOME ({home})' if home else 'on PATH'}"
    return (
        f"Spark needs pyspark and Java {_JAVA_NEEDED} or newer; found "
        f"{found}. Install it and set JAVA_HOME, {_OR_LOCAL}"
    )


@functools.cache
def _java_version(java: str) -> int | None:
    try:
        answer = subprocess.run([java, "-version"], capture_output=True, text=True, timeout=60, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return None
    match = re.search(r'version "(?:1\.)?(\d+)', answer.stderr + answer.stdout)
    return int(match[1]) if match else None


def session() -> Any:
    """The running session, or a new one in local mode."""
    with _STARTING:
        return running_session() or _start()


def _start() -> Any:
    if problem := missing_requirement():
        raise EngineError(problem)
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.appName("evograph")
    # Under spark-submit the master and the sizes are already chosen.
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        settings = {
            "spark.master": f"local[{machine.cores()}]",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.memory": f"{max(1024, machine.default_memory() // 2**21)}m",
            "spark.driver.maxResultSize": "0",
            "spark.sql.shuffle.partitions": str(2 * machine.cores()),
            "spark.sql.warehouse.dir": Path(tempfile.gettempdir(), "evograph-warehouse").as_uri(),
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.log.level": "OFF",
        }
        builder = builder.config(map=dict(settings))
    # Spark otherwise looks for this machine's address, and warns when it finds only loopback.
    addressed = "SPARK_LOCAL_IP" in os.environ or "PYSPARK_GATEWAY_PORT" in os.environ
    if not addressed:
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return builder.getOrCreate()
    except Exception as error:
        raise EngineError(f"Spark did not start: {str(error).splitlines()[0]}") from error
    finally:
        if not addressed:
            del os.environ["SPARK_LOCAL_IP"]


def check_session(spark: Any) -> None:
    if not hasattr(spark, "_jsparkSession"):
        raise EngineError("evograph needs a classic SparkSession; Spark Connect sessions cannot cut lineage for it.")
    if spark.sparkContext._jsc is None:
        raise EngineError("This SparkSession has been stopped. Start a new one, and load the graph again.")


def is_on_this_machine(spark: Any | None) -> bool:
    """Whether the executors are, or for None would be."""
    return spark is None or bool(spark.sparkContext.master.startswith("local"))


def describe(spark: Any | None) -> Cluster:
    """The size of a session's cluster, or of the one that `session` would start."""
    if spark is None:
        return Cluster(machine.cores(), machine.default_memory() // (2 * machine.cores()))
    check_session(spark)
    context = spark.sparkContext
    settings, cores = context._conf, max(1, context.defaultParallelism)
    stated = settings.get("spark.executor.pyspark.memory", None)
    if stated is None and re.fullmatch(r"local(\[.*\])?", context.master):
        return Cluster(cores, machine.default_memory() // (2 * cores))
    simulated = re.fullmatch(r"local-cluster\[\s*\d+\s*,\s*(\d+)\s*,\s*\d+\s*\]", context.master)
    per_executor = int(simulated[1] if simulated else settings.get("spark.executor.cores", "1"))
    size = stated or settings.get("spark.executor.memory", "1g")
    mebibytes = int(size) if size.isdigit() else context._jvm.org.apache.spark.util.Utils.memoryStringToMb(size)
    return Cluster(cores, mebibytes * 2**20 // per_executor)
