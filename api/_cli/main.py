"""The commands, and how they end: 0, 1 with one line of error, or 130 after Ctrl-C."""

import argparse
import atexit
import gc
import inspect
import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import evograph as eg
from evograph import _tables
from evograph._budgeted import loading_within
from evograph._cli.arguments import LOADER_OPTIONS, parser
from evograph._cli.output import GEXF, Output
from evograph._cli.query import apply_query
from evograph._plan import plan_format
from evograph._progress import Progress
from evograph.algebra.errors import one_of
from evograph.engines import kept
from evograph.storage.sources import in_object_store


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        # A command runs one query, so a layout that it kept would only take memory.
        with warnings.catch_warnings(), kept.switched_off():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            arguments = parser().parse_args(argv)
            _COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (eg.EvographError, OSError, MemoryError) as error:
        _say("error", error if str(error) else "Out of memory.")
        return 1
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    return 0


def script() -> None:
    """The installed command. After Ctrl-C it does not wait for kernels that other threads are still in."""
    status = main()
    if status == 130:
        atexit._run_exitfuncs()
        sys.stderr.flush()
        os._exit(status)
    # Or the collector walks every module once more on the way out.
    gc.freeze()
    sys.exit(status)


def _say(kind: str, message: object) -> None:
    print(f"evograph: {kind}: {_tables.printable(' '.join(str(message).split()))}", file=sys.stderr)


def load(arguments: argparse.Namespace) -> eg.TGraph:
    options = {name: value for name, value in vars(arguments).items() if name in LOADER_OPTIONS}
    loader, what = _loader(arguments)
    if stray := options.keys() - inspect.signature(loader).parameters.keys():
        raise eg.QueryError(f"--{min(stray).replace('_', '-')} does not apply to {what}.")
    # On Spark, --memory is a task's.
    memory = None if getattr(arguments, "engine", None) == "spark" else getattr(arguments, "memory", None)
    label = f"Reading {_tables.printable(arguments.file)}"
    with Progress(None) as progress, progress.step(label), loading_within(memory):
        return loader(arguments.file, **options)


def _loader(arguments: argparse.Namespace) -> tuple[Callable[..., eg.TGraph], str]:
    if _is_archive(arguments):
        return eg.read_parquet, "an archive"
    if not arguments.file.lower().endswith(GEXF):
        return (eg.read_snapshots, "snapshots") if arguments.snapshots else (eg.read_edges, "an edge list")
    if arguments.snapshots:
        raise eg.QueryError("--snapshots does not apply to a GEXF file.")
    return eg.read_gexf, "a GEXF file"


def _is_archive(arguments: argparse.Namespace) -> bool:
    names = ("evograph.json", "nodes.parquet")
    if not in_object_store(arguments.file):
        return any(Path(arguments.file, name).exists() for name in names)
    from evograph.storage.archive.folders import files_for

    files, path = files_for(arguments.file, getattr(arguments, "storage_options", None))
    # The loader of edge lists says what is wrong with a URL.
    with suppress(OSError, eg.EngineError):
        return not files.sizes(path, names).keys().isdisjoint(names)
    return False


def _planning(arguments: argparse.Namespace, query: eg.TGraph | eg.Rows) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in ("engine", "representation", "rewrite", "memory", "adaptive")}
    if isinstance(query, eg.TGraph):
        return options | {"only": arguments.only}
    if arguments.only:
        raise eg.QueryError("--only picks one of a graph's relations, and this query gives a table.")
    return options


def _run(arguments: argparse.Namespace) -> None:
    output = Output(arguments)
    query = apply_query(load(arguments), arguments.query)
    options = _planning(arguments, query)
    if isinstance(query, eg.Rows):
        output.check_table(query.schema)
        print(output.deliver_table(query.execute(**options), query._node.schema.zone))
        return
    options["only"] = output.only(query._node.schema)
    print(output.deliver(query.execute(**options)))


def _explain(arguments: argparse.Namespace) -> None:
    if arguments.out:
        plan_format(arguments.out)
    query = apply_query(load(arguments), arguments.query)
    plan = query.explain(arguments.analyze, **_planning(arguments, query))
    print(plan)
    if arguments.out:
        plan.save(arguments.out)
        print(f"\nWrote {arguments.out}")


def _stats(arguments: argparse.Namespace) -> None:
    graph = load(arguments)
    with Progress(None) as progress, progress.step("Gathering statistics"):
        statistics = graph.statistics()
    decisions = graph._decisions()
    if arguments.json:
        loading = [{"topic": topic, "text": text} for topic, text in decisions]
        print(json.dumps({**statistics.to_dict(), "loading": loading}, indent=1))
    else:
        understood = [f"{topic:22}{text}" for topic, text in decisions if topic != "warning"]
        print("\n".join(map(_tables.printable, [*understood, *[""] * bool(understood), *str(statistics).split("\n")])))


def _calibrate(arguments: argparse.Namespace) -> None:
    from evograph._calibration.calibrate import calibrate

    print(calibrate(one_of("engine", arguments.engine, ("local", "spark"))))


def _compile(arguments: argparse.Namespace) -> None:
    from evograph._calibration.precompile import precompile

    print(precompile())


_COMMANDS = {"run": _run, "explain": _explain, "stats": _stats, "calibrate": _calibrate, "compile": _compile}
