"""Add plans that ran on separate executors to the runs behind Spark's cost model.

Their graphs are larger than those of local mode, since that is what a cluster is for.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from evograph._calibration.calibrate import Effort, measure_runs
from evograph.cost_model.runs import Runs
from experiments.benchmarks.cluster_job import SETTINGS
from tests import sessions

_EFFORT = Effort(5, 400_000, 3_000_000, 1.2e7, 3)


def main(argv=None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.harness.cluster_training", description=__doc__)
    parser.add_argument("runs", type=Path, help="the runs-spark.jsonl to add to")
    known = Runs.read(path := parser.parse_args(argv).runs)
    # The generated graphs pass through the driver.
    sessions.start("cluster", **SETTINGS, **{"spark.driver.memory": "6g"})
    added = [replace(seen, graph=f"{seen.graph}, on executors") for seen in measure_runs("spark", _EFFORT).observations]
    machine = f"{known.machine}, in local mode and as separate executors"
    replace(known, machine=machine, observations=[*known.observations, *added]).write(path)


if __name__ == "__main__":
    main()
