"""A job as the first thing in its process, as in a script. Prints its seconds without imports, and its size."""

import sys
import time
from pathlib import Path

from experiments.benchmarks import jobs, peers


def main(tool, path, life, window, algorithm) -> None:
    run, started = {"evograph": jobs.run_evograph, "scipy": peers.run_scipy}[tool], time.perf_counter()
    result = run(jobs.EdgeFile(Path(path), life, int(window)), algorithm)
    print([time.perf_counter() - started, len(result)])


if __name__ == "__main__":
    main(*sys.argv[1:])
