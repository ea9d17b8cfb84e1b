"""One job on two executors of 2 GB, in a process of its own, which prints what it took as JSON."""

import json
import sys
import threading
import time
from collections import Counter
from contextlib import suppress

import psutil

import evograph as eg
from experiments.benchmarks import jobs
from tests import sessions

VERTICES, EVENTS, TICKS = 2_900_000, 10_700_000, 168
# Multiplying by it scatters the ids, and keeps them distinct.
_PRIME = 2_147_483_647
_OVERHEAD = "spark.executor.memoryOverhead"
SETTINGS = {
    "spark.executor.memory": "2g",
    # By the sizing rule in docs/spark.md, for a largest snapshot of 3.4 million edges and vertices.
    _OVERHEAD: "1g",
    # Spark's own number, which the tests lower.
    "spark.sql.shuffle.partitions": "200",
    # As docs/spark.md advises.
    "spark.python.unix.domain.socket.enabled": "true",
}


def write_talk(spark, path: str, scale: float) -> None:
    """The shape of the generated graph *talk*, made by Spark."""
    vertices, events = int(VERTICES * scale), int(EVENTS * scale)
    ticks = spark.range(0, events, 1, max(2, round(2 * scale))).selectExpr(
        f"CAST({TICKS} * sqrt(id / {events}) AS LONG) AS t"
    )
    population = f"greatest(10, {vertices} * pow((t + 1) / {TICKS}, 2))"
    ends = (
        f"CAST({population} * pow(rand({seed}), {skew}) AS LONG) * {_PRIME} % {vertices + 10} AS {name}"
        for seed, (name, skew) in enumerate({"src": 4, "dst": 1.3}.items())
    )
    ticks.selectExpr(*ends, "t").write.parquet(path)


def exchanges(plan: eg.Plan) -> list[str]:
    return [node["detail"] for node in plan.to_dict()["nodes"] if node["operator"] == "Exchange"]


def _watch(peaks: Counter) -> None:
    """The driver is this process and its JVM. An executor is a JVM below that, with its Python workers."""
    me = psutil.Process()
    while True:
        with suppress(psutil.Error):
            [jvm] = me.children()
            peaks |= {"driver": me.memory_info().rss + jvm.memory_info().rss}
            for executor in jvm.children():
                # A JVM that starts a program shows for a moment as its own child.
                workers = (each for each in executor.children(recursive=True) if each.name().startswith("python"))
                python = sum(worker.memory_info().rss for worker in workers)
                peaks |= {"executor_jvm": executor.memory_info().rss, "executor_python": python}
        time.sleep(0.25)


def main(action: str, source: str, argument: str, overhead: str = SETTINGS[_OVERHEAD]) -> None:
    """`write PATH SCALE`, or `ALGORITHM SOURCE ARCHIVE OVERHEAD`, where the last may be "default"."""
    settings = {**SETTINGS, _OVERHEAD: overhead}
    if overhead == "default":
        del settings[_OVERHEAD]
    spark = sessions.start("cluster", **settings)
    if action == "write":
        write_talk(spark, source, float(argument))
        return
    peaks = Counter()
    threading.Thread(target=_watch, args=(peaks,), daemon=True).start()
    laps = [time.perf_counter()]
    graph = eg.read_edges(f"file://{source}", time="t")
    laps.append(time.perf_counter())
    plan = jobs.query(graph, action).explain()
    laps.append(time.perf_counter())
    result = plan.execute()
    laps.append(time.perf_counter())
    result.write_parquet(f"file://{argument}")
    laps.append(time.perf_counter())
    parts = {name: laps[at + 1] - laps[at] for at, name in enumerate(("load", "plan", "run", "write"))}
    print(json.dumps({"seconds": laps[-1] - laps[0], "parts": parts, "plan": f"{plan!r} {exchanges(plan)}", **peaks}))


if __name__ == "__main__":
    main(*sys.argv[1:])
