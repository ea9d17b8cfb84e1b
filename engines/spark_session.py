"""Finding or starting Spark, saying what is missing when it cannot start, and asking a session about itself."""

import atexit
import functools
import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evograph.algebra import versions
from evograph.algebra.errors import EngineError
from evograph.engines import forking, machine
from evograph.engines.spark_errors import translated_errors

_JAVA_NEEDED = 17
# A socket's path has at most 104 bytes, of which Spark takes 43 for the name.
_LONGEST_SOCKET_FOLDER = 60
_STARTING, _WORKER_PYTHON = forking.Lock(), forking.Lock()
_LEAST_OVERHEAD = "384m"
# A standalone executor takes all its machine's cores, and no setting says how many those are.
_USUAL_MACHINE_CORES = 16
_OR_LOCAL = "or use engine='local', which needs neither."


@dataclass(frozen=True)
class Cluster:
    """What the planner needs to know of a Spark cluster."""

    cores: int
    task_memory: int


_CLUSTERS: "weakref.WeakKeyDictionary[Any, Cluster]" = weakref.WeakKeyDictionary()


def running_session() -> Any | None:
    # Beside a local Connect server there is a classic session too, which is the server's own.
    for name in ("pyspark.sql.connect.session", "pyspark.sql.session"):
        if name in sys.modules:
            sessions = sys.modules[name].SparkSession
            # Each version of pyspark has its own error for there being none.
            with suppress(Exception):
                return sessions.active() if hasattr(sessions, "active") else sessions.getActiveSession()
    return None


def missing_requirement() -> str | None:
    """What stops Spark from starting here, if anything does."""
    if importlib.util.find_spec("pyspark") is None:
        return f"Spark needs pyspark and Java; pyspark was not found. Install evograph's extra [spark], {_OR_LOCAL}"
    with suppress(importlib.metadata.PackageNotFoundError):
        if problem := versions.problem("pyspark", importlib.metadata.version("pyspark")):
            return problem
    if "SPARK_REMOTE" in os.environ:
        return None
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
    # Under spark-submit, or with a Connect server named, the master and the sizes are already chosen.
    if not os.environ.keys() & {"PYSPARK_GATEWAY_PORT", "SPARK_REMOTE"}:
        settings = {
            "spark.master": f"local[{machine.cores()}]",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.memory": f"{max(1024, machine.default_memory() // 2**21)}m",
            "spark.driver.maxResultSize": "0",
            "spark.sql.shuffle.partitions": str(2 * machine.cores()),
            # Spark frees old checkpoints and shuffles only after a garbage collection.
            "spark.cleaner.periodicGC.interval": "1min",
            "spark.sql.warehouse.dir": Path(tempfile.gettempdir(), "evograph-warehouse").as_uri(),
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.log.level": "OFF",
        }
        builder = builder.config(map={**settings, **_unix_sockets()})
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


def _unix_sockets() -> dict[str, str]:
    """Over TCP, the JVM and a worker that have both filled their buffers can wait for each other for ever.

    Spark before 4.1 ignores these settings. Such sockets ask for no secret, so their folder is the user's alone.
    """
    if os.name != "posix":
        return {}
    folder = tempfile.mkdtemp(prefix="eg")
    atexit.register(forking.in_this_process(functools.partial(shutil.rmtree, folder, ignore_errors=True)))
    if len(os.fsencode(folder)) > _LONGEST_SOCKET_FOLDER:
        return {}
    return {"spark.python.unix.domain.socket.enabled": "true", "spark.python.unix.domain.socket.dir": folder}


def is_connect(spark: Any) -> bool:
    return any(cls.__module__.startswith("pyspark.sql.connect.") for cls in type(spark).__mro__)


def check_session(spark: Any) -> None:
    versions.require("pyspark", sys.modules["pyspark"].__version__)
    if spark.is_stopped if is_connect(spark) else _has_stopped(spark.sparkContext):
        raise EngineError("This SparkSession has been stopped. Start a new one, and load the graph again.")


def _has_stopped(context: Any) -> bool:
    try:
        return not context.applicationId
    except Exception:
        return True


def share_data(one: Any, other: Any) -> bool:
    """Whether a DataFrame of one session can be used in the other."""
    if is_connect(one) or is_connect(other):
        return is_connect(one) and is_connect(other) and bool(one.session_id == other.session_id)
    return one.sparkContext is other.sparkContext


def setting(spark: Any, key: str, default: str) -> str:
    """A managed server may refuse to tell a setting."""
    try:
        with translated_errors():
            return str(spark.conf.get(key, None) or default)
    except EngineError:
        return default


def has_checkpoint_folder(spark: Any) -> bool:
    if is_connect(spark):
        return bool(setting(spark, "spark.checkpoint.dir", ""))
    return spark.sparkContext.getCheckpointDir() is not None


def is_on_this_machine(spark: Any | None) -> bool:
    """Whether the executors are known to be, or for None would be. A Connect server may be anywhere."""
    return spark is None or (not is_connect(spark) and bool(spark.sparkContext.master.startswith("local")))


@contextmanager
def drivers_python(spark: Any) -> Iterator[None]:
    """Let functions defined here run on this Python, if the workers are local and the user chose none."""
    if not is_on_this_machine(spark) or "PYSPARK_PYTHON" in os.environ:
        yield
        return
    context = spark.sparkContext
    with _WORKER_PYTHON:
        before = context.pythonExec
        context.pythonExec = sys.executable if before == "python3" else before
        try:
            yield
        finally:
            context.pythonExec = before


def describe(spark: Any | None) -> Cluster:
    """The size of a session's cluster, or of the one that `session` would start."""
    if spark is None:
        return Cluster(machine.cores(), machine.default_memory() // (2 * machine.cores()))
    check_session(spark)
    known = _CLUSTERS.get(spark)
    # Asking a Connect server takes a job. A classic session is asked each time, as executors come and go.
    if known and is_connect(spark):
        return known
    with translated_errors():
        if not known:
            versions.require("pyspark", spark.version, "Spark")
        cores = _remote_cores(spark) if is_connect(spark) else max(1, spark.sparkContext.defaultParallelism)
        # The executors' settings are fixed when an application starts, and reading them takes longer than planning.
        if not known or known.cores != cores:
            known = _CLUSTERS[spark] = Cluster(cores, task_memory(dict(spark.conf.getAll), cores))
    return known


def _remote_cores(spark: Any) -> int:
    """A range has as many partitions as the cluster has cores."""
    partitions = spark.range(1 << 16).selectExpr("spark_partition_id() AS at")
    return int(partitions.selectExpr("max(at) + 1").collect()[0][0])


def task_memory(settings: dict[str, str], cores: int) -> int:
    """What Python may use in one task. That is not the JVM's heap, but what the executor has beside it."""
    master, stated = settings.get("spark.master", ""), settings.get("spark.executor.pyspark.memory")
    if re.fullmatch(r"local(\[.*\])?", master):
        return _bytes(stated) // cores if stated else machine.default_memory() // (2 * cores)
    if stated or "spark.executor.memoryOverhead" in settings:
        python = _bytes(stated or settings["spark.executor.memoryOverhead"])
    else:
        is_python_pod = settings.get("spark.kubernetes.resource.type") == "python"
        factor = settings.get("spark.kubernetes.memoryOverheadFactor", "0.4" if is_python_pod else "0.1")
        share = float(settings.get("spark.executor.memoryOverheadFactor", factor))
        least = _bytes(settings.get("spark.executor.minMemoryOverhead", _LEAST_OVERHEAD))
        python = max(least, int(share * _bytes(settings.get("spark.executor.memory", "1g"))))
    simulated = re.fullmatch(r"local-cluster\[\s*\d+\s*,\s*(\d+)\s*,\s*\d+\s*\]", master)
    unstated = (
        simulated[1] if simulated else 1 if master.startswith(("yarn", "k8s")) else min(cores, _USUAL_MACHINE_CORES)
    )
    slots = int(settings.get("spark.executor.cores", unstated)) // float(settings.get("spark.task.cpus", 1))
    return python // max(1, int(slots))


def _bytes(size: str) -> int:
    """Spark's sizes count in powers of 1024, and in mebibytes where they name no unit."""
    amount, unit = re.findall(r"(\d+)\s*([a-z]?)", size.lower())[0]
    return int(int(amount) * 1024 ** "bkmgtp".index(unit or "m"))
