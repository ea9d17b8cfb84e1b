"""Plans as text, data and pictures."""

import json
import re
import shutil
import subprocess
import time
from xml.etree import ElementTree

import pyarrow as pa
import pytest
from playwright.sync_api import sync_playwright

import evograph as eg
from evograph._export.text import rival_names
from evograph.cost_model.model import CostModel
from evograph.engines import jit
from tests.support import graph

HOSTILE = '</script><img src=x onerror=alert(1)>"\\N&amp;'


def program(name):
    return shutil.which(name) or pytest.skip(f"needs the program {name}")


@pytest.fixture(scope="module")
def plan():
    calls = graph([(1, 2, 0, 4, "a"), (2, 3, 2, 9, "b")], edge_types={"s": pa.string()})
    shared = calls.filter_edges(f"s <> '{HOSTILE}\n\x1b'").window(2)
    return shared.union(shared.slice(3)).connected_components(HOSTILE).explain(analyze=True)


def test_the_document(plan, tmp_path):
    content = plan.to_dict()
    assert (content["version"], content["engine"]) == (1, "local")
    assert (
        content["predicted_seconds"]
        == plan.predicted_seconds
        == pytest.approx(sum(n["predicted_seconds"] for n in content["nodes"]))
    )
    for node in content["nodes"]:
        assert all(child < node["id"] for child in node["inputs"])
        assert {"operator", "representation", "estimated_rows", "actual_rows", "actual_seconds"} <= node.keys()
    result = plan.execute()
    assert content["nodes"][-1]["actual_rows"] == result.vertices.num_rows + result.edges.num_rows
    plan.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text()) == content


def test_the_text(plan):
    text = str(plan)
    for part in (
        "⇄ Convert",
        "(shared, shown above)",
        "evolution rate",
        "Rewrites: ",
        "Rejected plans",
        "always ",
        "cost model: ",
        "actual rows",
        "actual time",
        "VE, vertex-edge: ",
    ):
        assert part in text
    assert "\x1b" not in text


def test_rejected_plans_of_one_route_are_told_apart():
    def steps(text):
        names = [[*step.split(), ""] for step in ("Scan", *text.split(", "))]
        return [{"operator": op, "detail": detail, "method": op, "representation": "VE"} for op, detail, *_ in names]

    rivals = {
        "Window, Coalesce edges, Window, Coalesce vertices": "VE Window, Window (with Coalesce edges before Window 2)",
        "Coalesce edges, Window, Window, Coalesce vertices": "VE Window, Window (with Coalesce edges before Window 1)",
        "Coalesce edges, Window, Window": "VE Window, Window (without Coalesce vertices at the end)",
        "Window": "VE Window",
        "Window, Coalesce edges": "VE Window (with Coalesce edges at the end)",
    }
    rejected = [{"nodes": steps(text), "note": ""} for text in rivals]
    assert rival_names({"nodes": steps("Window, Window, Coalesce vertices"), "rejected": rejected}) == [
        *rivals.values()
    ]


def test_a_rejected_form_of_an_analytic_is_named_by_what_differs():
    plan = graph([(1, 2, 0, 3), (2, 3, 1, 4)]).pagerank(tolerance=1e-9).explain(False, "local", "OG", only="vertices")
    assert re.fullmatch(r"OG PageRank \(with(out)? PageRank warm start\)", rival_names(plan.to_dict())[0])


def test_each_step_of_a_chain_stands_below_the_one_that_reads_it():
    plan = graph([(1, 2, 0, 3)]).window(2).degree().filter_vertices("degree > 0").explain(representation="RG")
    lines = str(plan).split("\n\n")[1].splitlines()[2:]
    assert [line.index("└") for line in lines] == list(range(4, 4 + 2 * len(lines), 2))
    assert len(lines) == len(plan.to_dict()["nodes"]) - 1


def test_estimates_that_are_far_off_are_flagged():
    none = eg.udf(lambda ids: pa.repeat(False, len(ids)), "src", returns=pa.bool_())
    assert "! rows" in str(
        graph([(v, v + 1, 0, 1) for v in range(9000)]).filter_edges(none).explain(True, only="edges")
    )


@pytest.mark.parametrize("compiles", [False, True])
def test_a_step_that_compiles_is_not_held_against_the_model(compiles, monkeypatch):
    def slow(ids):
        time.sleep(0.1)
        if compiles:
            jit.count_compilation()
        return pa.repeat(True, len(ids))

    monkeypatch.setattr(jit._Budget, "always_compiles", True)
    monkeypatch.setattr(CostModel, "predict_seconds", lambda *_: 0.001)
    query = graph([(1, 2, 0, 1)]).filter_edges(eg.udf(slow, "src", returns=pa.bool_()))
    query.execute("local")
    plan = query.explain(True, "local", only="edges")
    [step] = (node for node in plan.to_dict()["nodes"] if node["operator"] == "FilterEdges")
    assert (step["cold_start"], step["far_off"]) == ((True, []) if compiles else (False, ["seconds"]))
    assert ("cold start" in next(line for line in str(plan).splitlines() if "FilterEdges" in line)) == compiles


def texts(svg):
    return [
        "".join(element.itertext()) for element in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    ]


def test_svg(plan, tmp_path):
    plan.save(tmp_path / "plan.svg")
    assert any(HOSTILE[:30] in text for text in texts((tmp_path / "plan.svg").read_text()))
    assert "<img" not in plan._repr_html_()


def test_graphviz_draws_the_dot(plan):
    drawn = subprocess.run([program("dot"), "-Tsvg"], input=plan.to_dot(), capture_output=True, text=True, check=True)
    assert drawn.stderr == ""
    assert any(HOSTILE in text for text in texts(drawn.stdout))
    assert drawn.stdout.count('class="node"') == len(plan.to_dict()["nodes"])


def test_mermaid(plan):
    lines = plan.to_mermaid().splitlines()
    labels = [line.split('"')[1:-1] for line in lines if '"' in line]
    assert (lines[0], [len(label) for label in labels]) == ("flowchart BT", [1] * len(plan.to_dict()["nodes"]))
    assert not any("<" in label.replace("<br/>", "") for [label] in labels)


def test_an_unknown_format_is_refused(plan, tmp_path):
    with pytest.raises(eg.QueryError, match=r"Did you mean '\.html'"):
        plan.save(tmp_path / "plan.htm")


def test_the_page_in_a_browser(plan, tmp_path):
    plan.save(tmp_path / "plan.html")
    nodes, requests, problems = plan.to_dict()["nodes"], [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page()
        page.on("request", lambda request: requests.append(request.url))
        for event in ("pageerror", "dialog", "console"):
            page.on(event, lambda problem: problems.append(problem))
        page.goto((tmp_path / "plan.html").as_uri())
        assert page.locator("#plan .node").count() == len(nodes)
        components = next(node["id"] for node in nodes if node["operator"] == "ConnectedComponents")
        page.click(f"#plan .node[data-id='{components}']")
        assert HOSTILE[:30] in page.locator("article:visible").inner_text()
        page.click("#plan .node[data-id='0']")
        assert page.locator("article:visible h2").inner_text() == "Scan"
        page.click("nav >> text=Rejected plans")
        page.locator(".rivals button").last.click()
        assert page.locator(".pair:visible svg").count() == 2
        page.click("nav >> text=Logical plan")
        assert page.locator("#logical .node:visible").count() == len(plan.to_dict()["logical"])
        page.click("nav >> text=The graph")
        assert (page.locator("#graph svg:visible").count(), page.locator("img").count()) == (2, 0)
        browser.close()
    assert (len(requests), problems) == (1, [])
