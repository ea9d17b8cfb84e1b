"""Run every candidate plan of a workload, and report how well the optimizer chose.

Run it again with the same --out to resume.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import signal
import sys
from pathlib import Path

from experiments.harness import random_workload, report, workload
from experiments.harness.worker import Settings, work


def main(argv=None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.harness", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a folder for runs.jsonl, report.md and the plots")
    parser.add_argument("--engine", choices=["local", "spark"], default="local")
    parser.add_argument("--graph", action="append", help="a name, talk:0.1, or 'FILE --loader options'; repeatable")
    parser.add_argument("--query", action="append", help="a method chain, in place of the standard queries; repeatable")
    parser.add_argument("--only", action="append", default=[], help="run just this standard query; repeatable")
    parser.add_argument("--set", choices=random_workload.GRAPHS, help="run random queries, on this set's graphs")
    parser.add_argument("--random", type=int, metavar="N", help="random queries for each graph; 8 with --set")
    parser.add_argument("--seed", type=int, default=12, help="of the random queries, and of a set's ticks and lives")
    parser.add_argument("--paper", action="append", help="a graph for the paper's experiments; repeatable")
    parser.add_argument(
        "--alternatives", type=int, default=5, help="how many of the cheapest plans to run, beside each policy's"
    )
    parser.add_argument("--repeats", type=int, default=3, help="runs of each plan, of which the fastest counts")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for one run of one plan")
    arguments = parser.parse_args(argv)
    standard = not (arguments.graph or arguments.set) and arguments.engine == "local"
    paper = tuple(arguments.paper or ("talk:0.1", "growth:0.1") * standard)
    queries = arguments.query and {text: text for text in arguments.query}
    settings = Settings(
        arguments.engine,
        queries,
        tuple(arguments.only),
        arguments.alternatives,
        arguments.repeats,
        arguments.time_limit,
        paper,
        arguments.random or 8 * bool(arguments.set),
        arguments.seed,
    )
    named = arguments.set and random_workload.graphs(arguments.set, arguments.seed)
    arguments.out.mkdir(parents=True, exist_ok=True)
    log = arguments.out / "runs.jsonl"
    for graph in dict.fromkeys([*(arguments.graph or named or workload.default_graphs(arguments.engine)), *paper]):
        print(graph, file=sys.stderr)
        while not supervise(graph, settings, log):
            pass
    print(report.write(read_runs(log), arguments.out))


def read_runs(log: Path) -> list[dict]:
    records = []
    for line in log.read_text().splitlines() if log.exists() else ():
        # A harness that was killed may have left half a line.
        with contextlib.suppress(json.JSONDecodeError):
            records.append(json.loads(line))
    return records


def supervise(graph: str, settings: Settings, log: Path) -> bool:
    """Run the graph's remaining plans. False if one overran or died, and the rest need a new process."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    done = read_runs(log)
    process = context.Process(target=work, args=(graph, settings, done, theirs))
    process.start()
    theirs.close()
    running, limit = None, None
    try:
        with log.open("a") as file:
            file.write("\n" * bool(done and not log.read_bytes().endswith(b"\n")))
            with contextlib.suppress(EOFError):
                while ours.poll(limit):
                    event, record, limit = ours.recv()
                    running = record if event == "start" else None
                    if event == "end":
                        print(json.dumps(record), file=file, flush=True)
            if running is not None:
                outcome = {} if running["seconds"] else {"seconds": limit, "unfinished": True}
                print(json.dumps({**running, **outcome}), file=file)
                return False
        process.join(30)
        if process.exitcode:
            sys.exit(f"{graph} could not be loaded or planned; see the error above.")
        return True
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.join()


if __name__ == "__main__":
    main()
