"""The commands, and how they end: 0, 1 with one line of error, or 130 after Ctrl-C."""

import argparse
import atexit
import inspect
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import evograph as eg
from evograph import _tables
from evograph._cli.arguments import LOADER_OPTIONS, parser
from evograph._cli.query import apply_query
from evograph._plan import plan_format
from evograph._progress import Progress
from evograph.algebra.errors import one_of
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES

_ONE_TABLE = (".csv", ".parquet")
# An archive of such a name would pass for something that it is not.
_OTHER_FORMATS = {
    "graph": "gexf graphml gml gdf net paj dot gv mmd mtx edgelist edges adjlist el ncol lgl tlp gephi gpickle gt cyjs "
    "xgmml sif dl vna g6 s6 dgs leda dimacs cx ttl rdf nt",
    "picture": "png svg svgz pdf jpg jpeg gif bmp tif tiff webp avif eps ps pgf html htm mp4 webm",
    "table": "json jsonl ndjson tsv txt xml yaml yml xls xlsx ods arrow feather ipc orc avro pq h5 hdf5 npy npz mat "
    "pkl pickle rds rdata duckdb sqlite",
    "compression": "gz tgz bz2 xz zst zip tar 7z",
}


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            arguments = parser().parse_args(argv)
            {"run": _run, "explain": _explain, "stats": _stats, "calibrate": _calibrate}[arguments.command](arguments)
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
    sys.exit(status)


def _say(kind: str, message: object) -> None:
    print(f"evograph: {kind}: {_tables.printable(' '.join(str(message).split()))}", file=sys.stderr)


def load(arguments: argparse.Namespace) -> eg.TGraph:
    options = {name: value for name, value in vars(arguments).items() if name in LOADER_OPTIONS}
    folder = Path(arguments.file)
    is_archive = any((folder / name).exists() for name in ("evograph.json", "nodes.parquet"))
    loader: Any = eg.read_parquet if is_archive else eg.read_snapshots if arguments.snapshots else eg.read_edges
    if stray := options.keys() - inspect.signature(loader).parameters.keys():
        raise eg.QueryError(
            f"--{min(stray).replace('_', '-')} does not apply to {'an archive' if is_archive else 'snapshots'}."
        )
    with Progress(None) as progress, progress.step(f"Reading {_tables.printable(arguments.file)}"):
        graph: eg.TGraph = loader(arguments.file, **options)
    return graph


def _planning(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("engine", "representation", "rewrite", "only", "memory")}


def _run(arguments: argparse.Namespace) -> None:
    out = arguments.out and Path(arguments.out)
    one_table = out and out.suffix.lower() in _ONE_TABLE
    if one_table and out.exists() and not (arguments.overwrite and out.is_file()):
        raise eg.DataError(
            f"{out} exists; " + ("pass --overwrite to replace it." if out.is_file() else "choose another path.")
        )
    for kind, suffixes in _OTHER_FORMATS.items():
        if out and out.suffix.lower()[1:] in suffixes.split():
            raise eg.QueryError(f"--out writes .csv, .parquet or a folder, not the {kind} format {out.suffix}.")
    query, options = apply_query(load(arguments), arguments.query), _planning(arguments)
    if one_table and not options["only"]:
        options["only"] = VERTICES
    result = query.execute(**options)
    if one_table:
        table = result.edges if options["only"] == EDGES else result.vertices
        _write_table(table, out)
        other = " (--only edges writes the edges, and a folder holds both)" * (not arguments.only)
        print(f"Wrote {table.num_rows:,} rows of {options['only']} to {out}{other}")
    elif out:
        result.write_parquet(arguments.out, overwrite=arguments.overwrite)
        print(f"Wrote the archive {arguments.out}")
    else:
        previews = (
            result._preview(r, max(0, arguments.rows), fetch=True) for r in RELATIONS if options["only"] in (None, r)
        )
        print("\n\n".join(previews))


def _write_table(table: Any, out: Path) -> None:
    from pyarrow import parquet

    aside = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        (_tables.write_csv if out.suffix.lower() == ".csv" else parquet.write_table)(table, aside)
        aside.replace(out)
    except OSError as error:
        raise eg.DataError(f"{out} cannot be written: {os.strerror(error.errno) if error.errno else error}.") from None
    finally:
        aside.unlink(missing_ok=True)


def _explain(arguments: argparse.Namespace) -> None:
    if arguments.out:
        plan_format(arguments.out)
    plan = apply_query(load(arguments), arguments.query).explain(arguments.analyze, **_planning(arguments))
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
