"""One job in a process of its own, which prints what it took as JSON."""

import json
import re
import sys
import time
from pathlib import Path

from experiments.benchmarks import jobs


def peak_bytes() -> int:
    return 1024 * int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def main(path, warm_up, life, window, algorithm, budget, rounds) -> None:
    def run(file):
        started = time.perf_counter()
        query = jobs.query(jobs.load(jobs.EdgeFile(Path(file), life, int(window))), algorithm)
        plan = query.explain(engine="local", only="vertices", memory=budget or None)
        rows = plan.execute().vertices.num_rows
        return {"rows": rows, "seconds": time.perf_counter() - started, "peak": peak_bytes()}

    idle = run(warm_up)["peak"]
    first, *later = (run(path) for _ in range(int(rounds)))
    print(json.dumps({**first, "idle": idle, "seconds": min(each["seconds"] for each in (first, *later))}))


if __name__ == "__main__":
    main(*sys.argv[1:])
