"""A plan as a tree in text."""

import itertools
from collections import Counter
from collections.abc import Iterator

from evograph._export.document import Document
from evograph._tables import printable
from evograph.algebra.logical import topological
from evograph.engines.machine import show_bytes
from evograph.physical_ops.methods.conversions import CONVERT
from evograph.physical_ops.methods.exchanges import EXCHANGE
from evograph.planner.physical import PlanNode

MEANINGS = {
    "VE": "a row per key and period",
    "RG": "a row per key and snapshot",
    "OG": "a row per key, with a bitset of its snapshots",
    "HG": "an OG per group of snapshots",
}
NAMES = {"VE": "vertex-edge", "RG": "representative graphs", "OG": "one graph", "HG": "hybrid graph"}
_WIDEST_DETAIL, _WIDEST_INDENT = 64, 48
_HOUSEKEEPING = (
    "Scan",
    CONVERT,
    EXCHANGE,
    "Coalesce",
    "Constrain",
    "ReadPeriods",
    "Restrict",
    "Spans",
    "ReadTable",
    "Together",
)


def seconds(amount: float) -> str:
    if amount >= 7200:
        return f"{amount / 3600:,.0f} hours"
    if amount >= 120:
        return f"{amount / 60:,.0f} min"
    return f"{amount:.3g} s" if amount >= 0.9995 else f"{amount * 1000:.3g} ms" if amount >= 1e-4 else "<0.1 ms"


def shortened(text: str, width: int) -> str:
    text = printable(text)
    return text if len(text) <= width else text[: width - 1] + "…"


def route(steps: list[tuple[str, str]]) -> str:
    """Operators with their representations, as in `VE Window → RG Degree, MapVertices`."""
    main = [step for step in steps if step[0] not in _HOUSEKEEPING] or steps[:1]
    runs = itertools.groupby(main, key=lambda step: step[1])
    return shortened(" → ".join(f"{layout} {', '.join(name for name, _ in run)}" for layout, run in runs), 120)


def headline(root: PlanNode) -> str:
    return route([(node.priced.step.operator, node.priced.step.state.representation) for node in topological(root)])


def rival_names(content: Document) -> list[str]:
    """Each rejected plan's route; where plans above it take that route too, how it differs from the nearest."""
    names, nearest = [], {_route_of(content): content}
    for rival in content["rejected"]:
        own = _route_of(rival)
        notes = [rival["note"]] if rival["note"] else []
        if own in nearest and not rival["note"].startswith("with"):
            notes.append(_difference(rival, nearest[own]))
        nearest[own] = rival
        names.append(own + (f" ({'; '.join(notes)})" if notes else ""))
    return names


def _route_of(plan: Document) -> str:
    return route([(node["operator"], node["representation"]) for node in plan["nodes"]])


def _traits(plan: Document) -> list[str]:
    """Each step with each part of its detail. A Coalesce can stand almost anywhere, so its place is named too."""
    total = Counter(node["operator"] for node in plan["nodes"])
    traits, left, place = [], total.copy(), "at the end"
    for node in reversed(plan["nodes"]):
        operator, detail = node["operator"], node["detail"]
        if operator == "Coalesce":
            traits.append(f"{operator} {detail} {place}")
        else:
            traits += [f"{operator} {part}".strip() for part in detail.split("; ")]
            place = f"before {operator}" + f" {left[operator]}" * (total[operator] > 1)
            left[operator] -= 1
    return traits


def _difference(plan: Document, twin: Document) -> str:
    own, other = _traits(plan), _traits(twin)
    added = (f"with {shortened(trait, 56)}" for trait in own if trait not in other)
    dropped = (f"without {shortened(trait, 56)}" for trait in other if trait not in own)
    return next(itertools.chain(added, dropped), "steps in another order")


def title(content: Document) -> str:
    actual = f", took {seconds(content['actual_seconds'])}" if "actual_seconds" in content else ""
    return f"Plan for the {content['engine']} engine: predicted {seconds(content['predicted_seconds'])}{actual}"


def replan_lines(content: Document) -> list[str]:
    return [f"↻ {replan['operator']}: {replan['reason']}" for replan in content.get("replans", ())]


def omission_lines(content: Document) -> list[str]:
    return [shortened(f"{each['operator']}: {each['reason']}", 200) for each in content["not_computed"]]


def remarks(node: Document) -> list[str]:
    """How a step runs, where that is out of the ordinary."""
    found = {
        f"by {node['ranges']} ranges of time": node["ranges"] > 1,
        f"in {node['pieces']} pieces": node["pieces"] > 1,
        "spills": node["spills"],
        "kept from an earlier query": node["kept"],
        "cold start": node.get("cold_start"),
        "↻ changed course": node.get("replanned"),
    }
    return [text for text, holds in found.items() if holds]


def source_facts(source: Document) -> str:
    about = "" if source["exact"] else "about "
    rate = source["evolution_rate"]
    pace = "changes slowly" if rate >= 0.7 else "changes fast" if rate <= 0.3 else "changes steadily"
    return (
        f"{about}{source['vertex_count']:,} vertices, {source['edge_count']:,} "
        f"edges, {source['snapshot_count']:,} snapshots; "
        f"evolution rate {rate:.3f} ({pace}), degree skew {source['degree_skew']:.3g}"
    )


def price_to_beat(content: Document) -> float:
    """The rejected plans were priced before the run, and so before any change of course."""
    return content.get("first_predicted_seconds", content["predicted_seconds"]) or 1.0


def explanation(content: Document) -> str:
    nodes, total = content["nodes"], price_to_beat(content)
    lines = [f"{title(content)}, peak {show_bytes(content['predicted_peak_bytes'])}", "", *_table(nodes), ""]
    named = {node["representation"] for each in (content, *content["rejected"]) for node in each["nodes"]}
    lines += [
        "Rows flow from the bottom up.",
        *(f"  {name}, {NAMES[name]}: {MEANINGS[name]}" for name in NAMES if name in named),
        "",
        "Statistics",
    ]
    lines += [f"  {printable(source['name'])}: {source_facts(source)}" for source in content["sources"]]
    lines += [
        (
            f"  after {node['operator']}: {node['estimated_snapshots']:,} snapshots, "
            f"evolution rate {node['estimated_evolution_rate']:.3f}"
        )
        for node in nodes
        if node["operator"] in ("Window", "Union", "Intersection", "Difference")
    ][:5]
    lines += [
        f"  cost model: {printable(content['cost_model'])}",
        "",
        f"Rewrites: {'; '.join(content['rewrites']) or 'none'}",
    ]
    if content["not_computed"]:
        lines += ["", "Not computed", *(f"  {line}" for line in omission_lines(content))]
    if content.get("replans"):
        lines += ["", "Changes of course", *(f"  {line}" for line in replan_lines(content))]
    if content["rejected"]:
        when = f", as priced before the run, against {seconds(total)}" if content.get("replans") else ""
        lines += ["", f"Rejected plans{when}" if content["chosen"] else "Other plans"]
        lines += [
            f"  {seconds(rival['predicted_seconds']):>8} {rival['predicted_seconds'] / total:6.2f}x  {name}"
            for rival, name in zip(content["rejected"], rival_names(content), strict=True)
        ]
    return "\n".join(lines)


def _table(nodes: list[Document]) -> list[str]:
    analyzed = "actual_rows" in nodes[0]
    rows = [["", "operator", "est. rows", *["actual rows"] * analyzed, "est. time", *["actual time"] * analyzed, ""]]
    for branch, node, repeated in _tree(nodes):
        name = f"⇄ {CONVERT}" if node["operator"] == CONVERT else node["operator"]
        if repeated:
            rows.append([node["representation"], f"{branch}{name} (shared, shown above)", *[""] * (len(rows[0]) - 2)])
            continue
        counts = [f"{node[key]:,}" for key in ("estimated_rows", "actual_rows") if key in node]
        times = [seconds(node[key]) for key in ("predicted_seconds", "actual_seconds") if key in node]
        flag = f"! {' and '.join(node['far_off'])} far off" if node.get("far_off") else ""
        rows.append(
            [
                node["representation"],
                f"{branch}{name}  {_brief(node)}",
                *counts,
                *times,
                "; ".join(filter(None, [flag, *remarks(node)])),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = [str.ljust, str.ljust, *[str.rjust] * (len(widths) - 3), str.ljust]
    return [
        "  ".join(align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _brief(node: Document) -> str:
    """The step's detail. A long one is cut, but not its note on how it runs."""
    detail = node["detail"].removesuffix(node["note"]).removesuffix("; ")
    return "; ".join(shortened(part, _WIDEST_DETAIL) for part in (detail, node["note"]) if part)


def _tree(nodes: list[Document]) -> Iterator[tuple[str, Document, bool]]:
    """Each node under its user, with the lines that lead to it. A very long chain goes on straight down."""
    seen, stack = set(), [(nodes[-1]["id"], "", "")]
    while stack:
        number, branch, indent = stack.pop()
        node = nodes[number]
        yield branch, node, number in seen
        children = [] if number in seen else node["inputs"]
        seen.add(number)
        if len(children) == 1 and len(indent) >= _WIDEST_INDENT:
            stack.append((children[0], indent + "↑ ", indent))
            continue
        for at, child in reversed(list(enumerate(children))):
            last = at == len(children) - 1
            stack.append((child, indent + ("└ " if last else "├ "), indent + ("  " if last else "│ ")))
