"""The command line's options."""

import argparse
import ast
import json
import re
from typing import Any, NoReturn

import evograph
from evograph.algebra.errors import QueryError, unknown_message

_EXAMPLES = """examples:
  evograph stats talk.csv --resolution month
  evograph run talk.csv 'window("6 months").connected_components()' --resolution month --out result.csv
  evograph run talk.csv 'rolling("30 days").summarize("largest_component")' --resolution day --out largest.png
  evograph run talk.csv 'window("1 month").summarize()' --resolution day --series
  evograph explain talk.csv 'degree("deg", "in")' --resolution month --analyze --out plan.html
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if stray := re.match(r"unrecognized arguments: (--[\w-]+)", message):
            message = unknown_message("option", stray[1], _ALL_OPTIONS).partition(" Valid:")[0]
        raise QueryError(f"{message.removesuffix('.')}{'' if message.endswith('?') else '.'} See `{self.prog} --help`.")


def _number_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _key(text: str) -> bool | int | str:
    return text.lower() == "true" or _number_or_text(text)


def _names(text: str) -> list[str | None]:
    return [name.strip() or None for name in text.split(",")]


def _settings(text: str) -> Any:
    """The error does not repeat the text, which may hold a secret."""
    try:
        return json.loads(text)
    except ValueError:
        raise argparse.ArgumentTypeError('takes JSON, such as {"anon": true}') from None


class _Aggregates(argparse.Action):
    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, value: Any, option: str | None = None
    ) -> None:
        name, equals, formula = value.partition("=")
        try:
            given = (
                ast.literal_eval(value)
                if value.lstrip().startswith("{")
                else {name.strip(): formula}
                if equals
                else None
            )
        except (ValueError, SyntaxError, TypeError):
            given = None
        if not isinstance(given, dict):
            parser.error(f"{option} takes NAME=AGGREGATE, such as n='count(*)', not {value!r}")
        setattr(namespace, self.dest, {**(getattr(namespace, self.dest, None) or {}), **given})


_COLUMN: dict[str, Any] = {"type": _number_or_text, "metavar": "COLUMN"}
_NAMES: dict[str, Any] = {"type": _names, "metavar": "A,B,C"}
LOADER_OPTIONS: dict[str, dict[str, Any]] = {
    "src": {**_COLUMN, "help": "the source column, by name or by position from 0"},
    "dst": {**_COLUMN, "help": "the target column"},
    "key": {
        "type": _key,
        "nargs": "?",
        "const": True,
        "metavar": "COLUMN",
        "help": "parallel edges: one for each value of this column, or without one for each row",
    },
    "time": {**_COLUMN, "help": "the time of an event, or of a log entry"},
    "duration": {
        "type": _number_or_text,
        "metavar": "AMOUNT",
        "help": "how long an event lasts: ticks (1), text such as '3 days', or 'forever'",
    },
    "start": {**_COLUMN, "help": "the start of an interval"},
    "end": {**_COLUMN, "help": "the end of an interval"},
    "inclusive_end": {"action": "store_true", "help": "the end's own tick is part of the interval"},
    "action": {**_COLUMN, "help": "in a log: +1 or add, -1 or delete"},
    "resolution": {
        "metavar": "UNIT",
        "help": "millisecond, second, minute, hour, day, week, month, year, or such as '20 seconds'",
    },
    "time_unit": {"metavar": "UNIT", "help": "of epoch times: s (the default), ms, us or ns; or excel"},
    "time_format": {"metavar": "FORMAT", "help": "a strptime format, such as %%d/%%m/%%Y"},
    "timezone": {"metavar": "ZONE", "help": "of times that name no zone (UTC)"},
    "ticks_in": {"metavar": "ZONE", "help": "whose days and months count (--timezone)"},
    "repeated_hour": {"metavar": "WHICH", "help": "earlier or later, for a time that the clocks show twice"},
    "bipartite": {"action": argparse.BooleanOptionalAction, "help": "whether the ends are two kinds of thing"},
    "directed": {"action": argparse.BooleanOptionalAction, "help": "whether edges have a direction (they do)"},
    "columns": {**_NAMES, "help": "names for a file with no header"},
    "edges": {
        "action": _Aggregates,
        "metavar": "NAME=AGGREGATE",
        "help": "over rows that share an edge and a tick; repeatable",
    },
    "others": {"metavar": "AGGREGATE", "help": "for the other columns of such rows, or drop"},
    "vertices": {"metavar": "FILE", "help": "vertex properties, with or without periods"},
    "vertex_id": {**_COLUMN, "help": "the id column of --vertices"},
    "vertex_columns": {**_NAMES, "help": "names for a vertex file with no header"},
    "vertex_life": {"metavar": "RULE", "help": "active (the default), since_first or always"},
    "on_error": {"metavar": "RULE", "help": "raise (the default), or skip bad rows"},
    "delimiter": {"metavar": "CHAR", "help": "found by itself if not given; also 'tab' or 'whitespace'"},
    "encoding": {"metavar": "NAME", "help": "such as cp1251; UTF-8 and UTF-16 are found by themselves"},
    "header": {"action": argparse.BooleanOptionalAction, "help": "whether the first row names the columns"},
    "decimal": {"metavar": "MARK", "help": "'.' or ','"},
    "id_type": {"metavar": "TYPE", "help": "text or integer; by default the ids decide"},
    "sheet": {"type": _number_or_text, "metavar": "SHEET", "help": "of a workbook, by name or by position from 0"},
    "storage_options": {"type": _settings, "metavar": "JSON", "help": "an object store's endpoint and credentials"},
}
_ALL_OPTIONS = [
    f"--{name.replace('_', '-')}"
    for name in (*LOADER_OPTIONS, "undirected", "snapshots", "engine", "representation", "only", "memory", "no-rewrite")
    + ("no-adaptive", "out", "overwrite", "rows", "series", "every", "sql", "analyze", "json")
    + ("append", "combine-vertices", "combine-edges")
]


def parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    root = _Parser(prog="evograph", description="Query how a graph evolves.", epilog=_EXAMPLES, formatter_class=raw)
    root.add_argument("--version", action="version", version=f"evograph {evograph.__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False)

    run = _with_query(_with_file(command("run", "run a query, and show or save its rows")))
    run.add_argument(
        "--out",
        metavar="PATH",
        help=".csv or .parquet for one table, .png or .svg for a plot, .gexf for Gephi, or a folder for an archive",
    )
    run.add_argument("--overwrite", action="store_true", help="replace --out if it exists")
    run.add_argument("--append", action="store_true", help="add the result to the archive --out, or start it")
    for relation in ("vertices", "edges"):
        run.add_argument(
            f"--combine-{relation}",
            action=_Aggregates,
            metavar="NAME=AGGREGATE",
            help=f"with --append, for {relation} that the archive has at the same tick; repeatable",
        )
    run.add_argument("--rows", type=int, default=10, metavar="N", help="rows to show of each table (10)")
    run.add_argument("--series", action="store_true", help="a row for each step of time, in place of periods")
    run.add_argument(
        "--every", type=_number_or_text, metavar="STEP", help="a series with these steps, such as 7 or '1 month'"
    )
    run.add_argument(
        "--sql",
        metavar="QUERY",
        help="a SELECT over vertices, edges, vertex_series and edge_series, or over rows",
    )
    explain = _with_query(_with_file(command("explain", "show the chosen plan, and what it beat")))
    explain.add_argument("--analyze", action="store_true", help="run the plan, and show measured rows and seconds")
    explain.add_argument("--out", metavar="PATH", help="save as .html, .svg, .json, .dot or .mmd")
    stats = _with_file(command("stats", "show a graph's size and how it changes"))
    stats.add_argument("--json", action="store_true", help="print everything, as JSON")
    calibrate = command("calibrate", "fit the cost model to this machine or cluster, in a few minutes")
    calibrate.add_argument("--engine", default="local", help="local (the default) or spark")
    command("compile", "store the machine code of all kernels, so that no query waits for it")
    return root


def _with_file(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    command.add_argument("file", metavar="FILE", help="an edge list, a quoted glob of them, a .gexf file or an archive")
    group = command.add_argument_group("loading", argument_default=argparse.SUPPRESS)
    for name, settings in LOADER_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)
    group.add_argument("--undirected", dest="directed", action="store_false", help="the same as --no-directed")
    group.add_argument(
        "--snapshots",
        action="store_true",
        default=False,
        help="each file or partition is a snapshot, dated by its name",
    )
    return command


def _with_query(command: argparse.ArgumentParser) -> argparse.ArgumentParser:
    command.add_argument(
        "query", metavar="QUERY", help='a chain such as \'slice("2010", "2015").degree()\'; g is the loaded graph'
    )
    group = command.add_argument_group("planning")
    group.add_argument("--engine", default="auto", help="auto (the default), local or spark")
    group.add_argument("--representation", metavar="NAME", help="force VE, RG, OG or HG")
    group.add_argument("--only", metavar="RELATION", help="compute just the vertices or the edges")
    group.add_argument("--memory", metavar="SIZE", help="a budget, such as 2GB")
    group.add_argument("--no-rewrite", dest="rewrite", action="store_false", help="skip the logical rewrites")
    group.add_argument("--no-adaptive", dest="adaptive", action="store_false", help="never plan again mid-query")
    return command
