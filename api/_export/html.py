"""A plan as one HTML file that needs no network. All text is escaped here; the script only shows and hides."""

import base64
import hashlib
from html import escape
from importlib import resources

from evograph._export import svg
from evograph._export.document import Document
from evograph._export.graphs import COLOURS
from evograph._export.text import (
    MEANINGS,
    omission_lines,
    price_to_beat,
    replan_lines,
    rival_names,
    seconds,
    source_facts,
    title,
)
from evograph._tables import printable
from evograph.engines.machine import show_bytes


def _safe(text: object) -> str:
    return escape(printable(str(text)))


def notebook(content: Document) -> str:
    """Notebooks strip scripts and share one page among outputs, so this is only the picture and the rivals."""
    rivals = "".join(
        f"<li>{seconds(rival['predicted_seconds'])}: {_safe(name)}</li>"
        for rival, name in zip(content["rejected"], rival_names(content), strict=True)
    )
    return (
        f"<div>{svg.picture(content)}"
        + (f"<details><summary>Rejected plans</summary><ul>{rivals}</ul></details>" if rivals else "")
        + "</div>"
    )


def page(content: Document) -> str:
    style, script = (resources.files(__package__).joinpath(name).read_text("utf-8") for name in ("plan.css", "plan.js"))
    allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    tabs = {
        "plan": "Plan",
        "rejected": f"Rejected plans ({len(content['rejected'])})",
        "logical": "Logical plan",
        "graph": "The graph",
    }
    sections = {
        "plan": _plan(content),
        "rejected": _rejected(content),
        "logical": _logical(content),
        "graph": _graph(content),
    }
    buttons = "".join(f'<button role="tab" data-tab="{name}">{caption}</button>' for name, caption in tabs.items())
    facts = (
        f"peak memory {show_bytes(content['predicted_peak_bytes'])} · "
        f"planned in {seconds(content['planning_seconds'])} · "
        f"cost model: {_safe(content['cost_model'])}"
    )
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{allowed}'"
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>evograph plan</title>
<style>{style}</style>
</head>
<body>
<header>
<h1>{_safe(title(content))}</h1><p>{facts}</p>
{_share_bar(content["nodes"])}<nav role="tablist">{buttons}</nav>
</header>
<main>{"".join(f'<section id="{name}">{body}</section>' for name, body in sections.items())}</main>
<script>{script}</script>
</body>
</html>
"""


def _share_bar(nodes: list[Document]) -> str:
    """Where the time goes, in the order in which the steps run."""
    key = "actual_seconds" if "actual_seconds" in nodes[0] else "predicted_seconds"
    total = sum(node[key] for node in nodes) or 1
    parts = "".join(
        f'<span data-id="{node["id"]}" '
        f'style="flex:{node[key] / total:.5f};background:{COLOURS[node["representation"]][0]}" '
        f'title="{node["operator"]}: {seconds(node[key])}">'
        f"{node['operator'] if node[key] > 0.06 * total else ''}</span>"
        for node in nodes
    )
    return f'<div class="shares">{parts}</div>'


def _plan(content: Document) -> str:
    nodes = content["nodes"]
    legend = "".join(
        f'<li><b style="background:{COLOURS[name][0]}">{name}</b> {meaning}</li>' for name, meaning in MEANINGS.items()
    )
    changes = _box("Not computed", omission_lines(content)) + _box("Changes of course", replan_lines(content))
    details = "".join(_details(node, content["predicted_seconds"]) for node in nodes)
    return (
        f'<div class="columns"><div class="picture">{svg.bare(nodes, svg.slowest(nodes), "The physical plan")}</div>'
        f'<aside><div aria-live="polite">{details}</div>{changes}<div class="box"><h2>Reading the plan</h2>'
        "<p>Rows flow from the bottom up. Click a step for its details. "
        "A dashed step converts between representations, "
        f'and a bar is a step\'s time.</p><ul class="legend">{legend}</ul></div></aside></div>'
    )


def _details(node: Document, total: float) -> str:
    facts = {
        "Representation": f"{node['representation']}: {MEANINGS[node['representation']]}",
        "Gives": " and ".join(node["relations"]),
        "Estimated rows": f"{node['estimated_rows']:,}",
        "Predicted time": (
            f"{seconds(node['predicted_seconds'])} ({node['predicted_seconds'] / (total or 1):.0%} of the plan)"
        ),
    }
    if "actual_rows" in node:
        facts["Actual rows"] = f"{node['actual_rows']:,}" + " (far off)" * ("rows" in node["far_off"])
        doubt = " (far off)" * ("seconds" in node["far_off"]) + " (cold start)" * node["cold_start"]
        facts["Actual time"] = seconds(node["actual_seconds"]) + doubt
    facts |= {
        "Peak memory": show_bytes(node["predicted_peak_bytes"]),
        "Snapshots": f"{node['estimated_snapshots']:,}",
        "Evolution rate": f"{node['estimated_evolution_rate']:.3f}",
        "Method": node["method"],
    }
    rows = "".join(f"<dt>{name}</dt><dd>{_safe(value)}</dd>" for name, value in facts.items())
    return (
        f'<article class="box" data-id="{node["id"]}" '
        f'data-seconds="{node.get("actual_seconds", node["predicted_seconds"])}" hidden>'
        f"<h2>{node['operator']}</h2><pre>{_safe(node['detail'])}</pre><dl>{rows}</dl></article>"
    )


def _rejected(content: Document) -> str:
    nodes, rivals, total = content["nodes"], content["rejected"], price_to_beat(content)
    if not rivals:
        return "<p>There is no other plan for this query.</p>"
    most = max(total, *(rival["predicted_seconds"] for rival in rivals))
    choices = "".join(
        f'<button data-rival="{at}"><i style="width:{100 * rival["predicted_seconds"] / most:.1f}%"></i>'
        f"<b>{seconds(rival['predicted_seconds'])}</b><b>{rival['predicted_seconds'] / total:.2f}x</b>"
        f"<span>{_safe(name)}</span></button>"
        for at, (rival, name) in enumerate(zip(rivals, rival_names(content), strict=True))
    )
    predicted = [{name: value for name, value in node.items() if not name.startswith("actual")} for node in nodes]
    own, pairs = "This plan" + ", as priced before the run" * bool(content.get("replans")), []
    for at, rival in enumerate(rivals):
        longest = svg.slowest(predicted, rival["nodes"])
        sides = ((own, total, predicted), ("The other", rival["predicted_seconds"], rival["nodes"]))
        pictures = "".join(
            f'<div class="picture"><h2>{name}: {seconds(cost)}</h2>{svg.bare(each, longest, name)}</div>'
            for name, cost, each in sides
        )
        pairs.append(f'<div class="columns pair" data-rival="{at}" hidden>{pictures}</div>')
    return f'<div class="rivals">{choices}</div>{"".join(pairs)}'


def _box(heading: str, lines: list[str]) -> str:
    items = "".join(f"<li>{_safe(line)}</li>" for line in lines)
    return items and f'<div class="box"><h2>{heading}</h2><ul class="legend">{items}</ul></div>'


def _logical(content: Document) -> str:
    rules = "".join(f"<li>{_safe(rule)}</li>" for rule in content["rewrites"]) or "<li>none</li>"
    picture = svg.bare(content["logical"], 1.0, "The query as written")
    return (
        f'<div class="columns"><div class="picture">{picture}</div><aside><div class="box">'
        f"<h2>Rewrites that fired</h2><ul>{rules}</ul></div></aside></div>"
    )


def _graph(content: Document) -> str:
    blue, orange, green, purple = (strong for strong, _ in COLOURS.values())
    charts = {
        "Size": {"vertices_live": ("vertices", blue), "edges_live": ("edges", orange)},
        "Change in edges": {"edges_births": ("born", green), "edges_deaths": ("died", purple)},
    }
    parts = []
    for source in content["sources"]:
        drawn = [
            svg.chart(source["series"], lines, label, source["end"])
            for label, lines in charts.items()
            if source["series"]
        ]
        pictures = "".join(f'<div class="picture">{chart}</div>' for chart in drawn)
        parts.append(
            f'<h2>{_safe(source["name"])}</h2><p>{_safe(source_facts(source))}</p><div class="columns">{pictures}</div>'
        )
    return "".join(parts)
