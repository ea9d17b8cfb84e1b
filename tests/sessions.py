"""The kinds of Spark session that the tests and benchmarks run on. One process can hold only one."""

import os
import sys
import warnings
from pathlib import Path

from evograph.engines import spark_session

KINDS = ("local", "cluster", "connect")
_WORKERS = Path(__file__).with_name("spark_workers")
_QUIET = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "OFF",
}

_SHORT_LIVED_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m -Xmn400m"
_TRUSTING_JVM = "-XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"


def start_for_small_jobs(kind):
    """Compiling costs tiny jobs more than it saves. Spark's generated code still runs on the cluster and on Connect."""
    interpreted = " -Dspark.sql.codegen.wholeStage=false -Dspark.sql.codegen.factoryMode=NO_CODEGEN" * (kind == "local")
    os.environ["SPARK_SUBMIT_OPTS"] = _SHORT_LIVED_JVM + interpreted
    # Sessions that tests start in other processes have pyspark's own workers.
    before = {name: os.environ.get(name, "") for name in ("SPARK_SUBMIT_OPTS", "PYTHONPATH")}
    os.environ["SPARK_SUBMIT_OPTS"] += f" {_TRUSTING_JVM} -Dspark.python.daemon.module=warm_daemon"
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [before["PYTHONPATH"], str(_WORKERS)]))
    try:
        return start(kind, **{"spark.executor.extraJavaOptions": f"{_SHORT_LIVED_JVM} {_TRUSTING_JVM}"})
    finally:
        os.environ.update(before)


def start(kind, **settings):
    """The local one is what evograph starts by itself. A cluster has two executors in processes of their own."""
    if kind == "local":
        return spark_session.session()
    import pyspark
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.builder.config(map={**_QUIET, "spark.sql.shuffle.partitions": "4", **settings})
    if kind == "connect":
        os.environ["PYSPARK_PYTHON"] = sys.executable
        # The client sends the server's own settings a second time, and warns that they are fixed.
        with warnings.catch_warnings(action="ignore"):
            return builder.config("spark.connect.grpc.binding.address", "127.0.0.1").remote("local[2]").getOrCreate()
    os.environ.update(SPARK_HOME=pyspark.__path__[0], SPARK_SCALA_VERSION="2.13")
    return builder.master("local-cluster[2,1,2048]").getOrCreate()
