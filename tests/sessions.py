"""The kinds of Spark session that the tests and benchmarks run on. One process can hold only one."""

import os
import sys
import warnings

from evograph.engines import spark_session

KINDS = ("local", "cluster", "connect")
_QUIET = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "OFF",
}

_SHORT_LIVED_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m"


def start_for_small_jobs(kind):
    """Compiling costs tiny jobs more than it saves. Spark's generated code still runs on the cluster and on Connect."""
    interpreted = " -Dspark.sql.codegen.wholeStage=false -Dspark.sql.codegen.factoryMode=NO_CODEGEN" * (kind == "local")
    os.environ["SPARK_SUBMIT_OPTS"] = _SHORT_LIVED_JVM + interpreted
    return start(kind, **{"spark.executor.extraJavaOptions": _SHORT_LIVED_JVM})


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
