"""From raw runs to a report with plots."""

import itertools
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from evograph._export.graphs import COLOURS
from experiments.harness.policies import AGAIN, CHOSEN, POLICIES
from experiments.harness.worker import FINISHED, KEY_FIELDS, LONG_ENOUGH, PROBE

# Amounts below these count as these.
_FEW_ROWS, _FEW_BYTES = 100, 50e6
_POLICY_COLUMNS = ["policy", "total / fastest", "worst query", "stopped", "of which untried"]


def q_error(estimated: float, actual: float) -> float:
    return max(estimated / actual, actual / estimated)


def markdown(header, rows) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def grouped(records, *fields) -> dict[tuple, list[dict]]:
    groups = defaultdict(list)
    for record in records:
        groups[tuple(record[field] for field in fields)].append(record)
    return groups


def cell(runs, label, unit: float = 1, digits: int = 2) -> str:
    """The labelled plan's time in `unit`s. For one that was stopped, only a lower bound is known."""
    run = next((run for run in runs if label in run["labels"]), None)
    return "" if run is None else "≥ " * ("unfinished" in run) + f"{run['seconds'] / unit:.{digits}f}"


def fastest(runs) -> float:
    return min(run["seconds"] for run in runs)


def best_runs(records) -> list[dict]:
    """Each plan's fastest run."""
    plans = grouped(records, *KEY_FIELDS).values()
    return [min(runs, key=lambda run: ("unfinished" in run, run["seconds"])) for runs in plans]


def write(records: list[dict], folder: Path) -> str:
    parts = []
    for (engine, part), runs in grouped(records, "engine", "part").items():
        section = {"optimizer": partial(_optimizer, runs), "paper": _paper, "switching": _switching}[part]
        parts += section(engine, best_runs(runs), folder)
    text = "\n\n".join(["# Optimizer report", *parts]) + "\n"
    (folder / "report.md").write_text(text)
    return text


def _optimizer(all_runs, engine, records, folder) -> list[str]:
    fates = Counter(run["fate"] for run in records if "fate" in run)
    probes = {(run["graph"], run["text"]): run for run in records if run["plan"] == PROBE and "rows" in run}
    every = grouped((run for run in records if run["labels"]), "graph", "text")
    slow = {(run["graph"], run["text"]) for run in records if CHOSEN in run["labels"] and run["seconds"] >= LONG_ENOUGH}
    queries = {key: runs for key, runs in every.items() if key in slow} or every
    others = "".join(f" {count} more: {fate}." for fate, count in sorted(fates.items()))
    if not queries:
        return [f"## Choices on the {engine} engine", f"No query ran.{others}"]
    rows, totals = _policies(queries)
    timed = [run for runs in queries.values() for run in runs if "unfinished" not in run]
    probed = [probes[key] for key in queries if key in probes]
    planned = [run for run in records if run["plan"] == FINISHED and "planning" in run]
    chosen = [run for run in timed if CHOSEN in run["labels"]]
    bias = np.median([run["predicted"] / run["seconds"] for run in chosen] or [np.nan])
    errors = {
        "q-error of time, all plans": [q_error(run["predicted"], run["seconds"]) for run in timed],
        "q-error of time, chosen plans": [q_error(run["predicted"], run["seconds"]) for run in chosen],
        "the same, net of the median error": [q_error(run["predicted"], bias * run["seconds"]) for run in chosen],
        "q-error of rows, each step": [
            q_error(*(max(_FEW_ROWS, n) for n in pair)) for probe in probed for pair in probe["rows"]
        ],
        "q-error of peak memory": [q_error(*(max(_FEW_BYTES, n) for n in p["peak"])) for p in probed if "peak" in p],
        "planning time, ms": [1000 * run["planning"] for run in planned],
        "the same, five operators": [1000 * run["planning"] for run in planned if run.get("operators") == 5],
    }
    spread = [
        [name, len(values), *(f"{np.percentile(values, p):.2f}" for p in (50, 90, 100))]
        for name, values in errors.items()
        if values
    ]
    each = [
        [
            graph,
            f"`{text}`",
            len(runs),
            "≥ " * all("unfinished" in run for run in runs) + f"{fastest(runs):.3f}",
            *(cell(runs, policy, fastest(runs)) for policy in POLICIES),
        ]
        for (graph, text), runs in every.items()
    ]
    _plot_choices(totals, timed, folder / f"choices-{engine}.png")
    return [
        f"## Choices on the {engine} engine",
        (
            f"{len(queries)} of the {len(every)} queries that ran are long enough to time.{others} Their fastest plans "
            f"take {sum(map(fastest, queries.values())):.1f} s in all, and {sum(p['replans'] > 0 for p in probed)} "
            f"changed course. The machine's host "
            f"disturbed {sum(run['disturbed'] for run in timed)} of the {len(timed)} runs that count. If one run picks "
            f"the fastest plan and another times it, the chosen plans take {_without_luck(all_runs, queries):.2f} "
            "times as long as those."
        ),
        markdown(_POLICY_COLUMNS, rows),
        *_noise(queries),
        *_without_stopped(queries, chosen),
        markdown(["", "count", "median", "90th percentile", "largest"], spread),
        f"The chosen plans' median prediction is {bias:.2f} of the time. A faster or slower machine moves that.",
        f"![Each policy's total time, and predicted against measured time](choices-{engine}.png)",
        markdown(["graph", "query", "plans", "fastest, s", *POLICIES], each),
    ]


def _policies(queries) -> tuple[list[list], dict[str, float]]:
    """A row for each policy, and its total time over that of the fastest plans."""
    rows, totals = [], {}
    for policy in POLICIES:
        found = [(run, fastest(runs)) for runs in queries.values() for run in runs if policy in run["labels"]]
        if found:
            totals[policy] = sum(run["seconds"] for run, _ in found) / sum(least for _, least in found)
            worst = max(run["seconds"] / least for run, least in found)
            stopped, untried = (sum(mark in run for run, _ in found) for mark in ("unfinished", "untried"))
            ratios = ("≥ " * bool(stopped) + f"{ratio:.2f}" for ratio in (totals[policy], worst))
            rows.append([policy, *ratios, stopped, untried])
    return rows, totals


def _noise(queries) -> list[str]:
    """How far two measurements of one plan differ."""
    labelled = [{label: run["seconds"] for run in runs for label in run["labels"]} for runs in queries.values()]
    pairs = np.array([(each[CHOSEN], each[AGAIN]) for each in labelled if each.keys() >= {CHOSEN, AGAIN}])
    if not len(pairs):
        return []
    middle, high = np.percentile([q_error(*pair) for pair in pairs], [50, 90])
    return [
        f"The noise: two measurements of the chosen plans differ by {q_error(*pairs.sum(0)):.2f} times in total. "
        f"For one query they differ by {middle:.2f} at the median, and {high:.2f} at the 90th percentile."
    ]


def _without_stopped(queries, chosen) -> list[str]:
    """Plans that are all stopped at the limit seem equally fast, and so draw each total toward 1."""
    finished = {(run["graph"], run["text"]) for run in chosen}
    kept = {key: runs for key, runs in queries.items() if key in finished}
    if len(kept) in (0, len(queries)):
        return []
    return [f"The {len(kept)} whose chosen plan was not stopped:", markdown(_POLICY_COLUMNS, _policies(kept)[0])]


def _without_luck(all_runs, queries) -> float:
    """The least of several noisy times flatters the fastest plan. This errs the other way: it may miss that plan."""
    chosen = best = 0.0
    for key, runs in grouped((run for run in all_runs if run["labels"]), "graph", "text").items():
        plans = grouped(runs, "plan").values()
        own = next((each for each in plans if CHOSEN in each[0]["labels"]), None)
        for picking, timing in [(0, -1), (-1, 0)] if own and key in queries else []:
            chosen += own[timing]["seconds"]
            best += min(plans, key=lambda each, at=picking: each[at]["seconds"])[timing]["seconds"]
    return chosen / best if best else float("nan")


def _plot_choices(totals, runs, path) -> None:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    bars, points = figure.subplots(1, 2)
    colours = ["#1c2530" if policy == CHOSEN else "#98a2ad" for policy in totals]
    bars.bar_label(bars.barh(list(totals), list(totals.values()), color=colours), fmt="%.2f", padding=3)
    bars.invert_yaxis()
    bars.margins(x=0.12)
    bars.set_xlabel("total time / that of the fastest plans")
    points.loglog([run["seconds"] for run in runs], [run["predicted"] for run in runs], ".", alpha=0.5)
    points.axline((1, 1), (2, 2), color="black", linewidth=0.8)
    points.set(xlabel="measured seconds", ylabel="predicted seconds")
    figure.savefig(path, dpi=100)


def _paper(engine, records, folder) -> list[str]:
    parts = [
        f"## The paper's experiments on the {engine} engine",
        "Seconds from VE to coalesced VE, with both relations.",
    ]
    for number, ((graph,), own) in enumerate(grouped(records, "graph").items()):
        experiments, rows = grouped(own, "query"), []
        figure = Figure(figsize=(15, 5.6), layout="constrained")
        for axes, ((name,), runs) in zip(
            itertools.chain(*figure.subplots(2, -(-len(experiments) // 2), squeeze=False)),
            experiments.items(),
            strict=False,
        ):
            for layout, (colour, _) in COLOURS.items():
                line = sorted(
                    (run["value"], run["seconds"])
                    for run in runs
                    if layout in run["labels"] and "unfinished" not in run
                )
                if line:
                    axes.plot(*zip(*line, strict=True), "o-", color=colour, label=layout)
            axes.set_title(name, fontsize=10)
            axes.set_ylim(bottom=0)
            axes.legend(fontsize=8)
            for (value,), at in grouped(runs, "value").items():
                times = [cell(at, layout, digits=3) for layout in COLOURS]
                rows.append([name, value, *(f"**{t}**" if t == f"{fastest(at):.3f}" else t for t in times)])
        figure.supylabel("seconds")
        figure.savefig(folder / f"paper-{engine}-{number}.png", dpi=80)
        parts += [
            f"### {graph}",
            f"![Each operator by representation](paper-{engine}-{number}.png)",
            markdown(["experiment", "at", *COLOURS], rows),
        ]
    return parts


def _switching(engine, records, _) -> list[str]:
    graphs = grouped(records, "graph")
    labels = dict.fromkeys(label for run in records for label in run["labels"])
    rows = [[label, *(cell(runs, label, fastest(runs)) for runs in graphs.values())] for label in labels]
    return [
        f"## The cost of switching on the {engine} engine",
        f"`{records[0]['text']}`: time over that of the fastest pair.",
        markdown(["window, then components", *(graph for (graph,) in graphs)], rows),
    ]
