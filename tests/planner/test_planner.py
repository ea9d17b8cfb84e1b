"""The search, its statistics, and golden plans. Set EVOGRAPH_REGENERATE=1 to rewrite the golden file."""

import os
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.workload import Shape
from evograph._cli.query import apply_query
from evograph.algebra.logical import topological
from evograph.cost_model.model import CostModel
from evograph.physical_ops.dataset import COALESCED, MERGED, RAW, UNIQUE, State
from evograph.planner.physical import total_seconds
from evograph.planner.search import _Entry, _Table, search
from tests.support import ROOT, graph, operators

GOLDEN = ROOT / "tests/golden"
SHAPES = {
    "transient": Shape(40_000, 100, 1.0, 3, 2),
    "growing": Shape(40_000, 100, None, 10, 2),
    "churning": Shape(40_000, 300, 30.0, 10, 1),
}
QUERIES = [
    'degree("d", "in")',
    "connected_components()",
    (
        'slice(20, 80).window(6).connected_components("c").group_by("c", '
        'vertices={"n": "count(*)"}).filter_vertices("n > 2")'
    ),
    'window(5, "all", "exists").pagerank(iterations=10)',
    "window(10).difference(g)",
]


@pytest.fixture(scope="module")
def graphs():
    return {name: eg.read_edges(shape.table().drop_columns(["w"])) for name, shape in SHAPES.items()}


@pytest.fixture
def fixed_planner(monkeypatch):
    """A model and a machine that do not change when the shipped model is refitted."""
    model = CostModel.from_json((GOLDEN / "model.json").read_text(), "model.json")
    monkeypatch.setattr("evograph.cost_model.model.current", lambda engine: model)
    monkeypatch.setattr("evograph.engines.machine.cores", lambda: 2)


def test_golden_plans(graphs, fixed_planner):
    lines = []
    for name, source in graphs.items():
        for text in QUERIES:
            nodes = apply_query(source, text).explain(engine="local", memory="16GB").to_dict()["nodes"]
            lines += [
                f"{name}: {text}",
                *(f"  {n['id']} {n['representation']} {n['operator']} {n['detail']} {n['inputs']}" for n in nodes),
                "",
            ]
    if os.environ.get("EVOGRAPH_REGENERATE"):
        (GOLDEN / "plans.txt").write_text("\n".join(lines))
    assert "\n".join(lines) == (GOLDEN / "plans.txt").read_text()


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    "text", ["degree()", "window(7).connected_components()", "slice(9).intersection(g.slice(0, 50))", "union(g)"]
)
def test_the_pruned_search_finds_the_cost_of_the_exhaustive_one(graphs, name, text):
    planning = apply_query(graphs[name], text).explain(engine="local", only="vertices")._planning
    everything = search(planning.space, keep=None)
    assert len(everything) > 10
    assert total_seconds(planning.best) == pytest.approx(min(map(total_seconds, everything)))


def test_a_state_is_followed_up_unless_a_cheaper_one_of_its_layout_guarantees_as_much():
    followed = [
        State("VE", UNIQUE, RAW),
        State("VE", RAW, UNIQUE),
        State("VE", UNIQUE, RAW, exact_timeline=True),
        State("VE", COALESCED, RAW),
        State("VE", RAW, RAW, dangling=True),
        State("VE", RAW, None),
        State("HG", COALESCED, COALESCED, groups=2),
        State("HG", RAW, RAW, groups=8),
    ]
    beaten = [State("VE", RAW, RAW), State("VE", MERGED, RAW), State("HG", UNIQUE, UNIQUE, groups=2)]
    entries = [_Entry(None, state, cost, cost) for cost, state in enumerate(followed + beaten)]
    assert [entry.state for entry in _Table(1, entries).entries()] == followed
    # Alternatives to the best plan may go through any state.
    assert _Table(2, entries).entries() == entries


def test_plans_are_distinct_and_in_order_of_cost(graphs):
    query = graphs["churning"].window(5).degree()
    plans = query.plans(15)
    costs = [plan.predicted_seconds for plan in plans]
    assert (
        len(plans) == len({str([(n["method"], n["detail"]) for n in plan.to_dict()["nodes"]]) for plan in plans}) == 15
    )
    assert costs == pytest.approx(sorted(costs))
    assert plans[0].to_dict()["nodes"] == query.explain().to_dict()["nodes"]


def test_no_two_plans_differ_only_in_which_relation_is_coalesced_first(graphs):
    plans = graphs["churning"].plans(9, representation="VE")
    assert [operators(plan) for plan in plans] == [["Scan", "Coalesce", "Coalesce"]]


def test_the_choice_follows_the_evolution_rate():
    def layout(name):
        source = eg.read_edges(replace(SHAPES[name], edges=400_000).table().drop_columns(["w"]))
        nodes = source.connected_components().explain(only="vertices").to_dict()["nodes"]
        return next(node["representation"] for node in nodes if node["operator"] == "ConnectedComponents")

    assert layout("transient") == "RG"
    assert layout("growing") in ("OG", "HG")


def test_the_number_of_groups_is_a_costed_choice(graphs):
    plans = graphs["growing"].pagerank().plans(20, representation="HG", only="vertices")
    costs = {
        node["detail"]: plan.predicted_seconds
        for plan in plans
        for node in plan.to_dict()["nodes"]
        if "groups" in node["detail"]
    }
    assert len(set(costs.values())) >= 3


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    "text",
    [
        "slice(30, 60)",
        "window(8)",
        'window(4, "most", "most")',
        'filter_edges("src % 5 = 0")',
        "window(9).intersection(g)",
    ],
)
def test_estimates_follow_a_graph_through_operators(graphs, name, text):
    query = apply_query(graphs[name], text)
    estimated, exact = query.statistics(), query.execute().graph.statistics()
    assert (estimated.exact, exact.exact) == (False, True)
    assert estimated.edge_rows == pytest.approx(exact.edge_rows, rel=0.25, abs=100)
    assert estimated.vertex_count == pytest.approx(exact.vertex_count, rel=0.25, abs=100)
    assert estimated.snapshot_count == pytest.approx(exact.snapshot_count, rel=0.25)
    if exact.edge_rows > 1000:
        assert estimated.evolution_rate == pytest.approx(exact.evolution_rate, abs=0.1)


@pytest.mark.parametrize(
    "text",
    [
        'filter_vertices("id % 3 > 0")',
        'window(10, "most", "exists")',
    ],
)
@pytest.mark.parametrize("name", SHAPES)
def test_edges_are_estimated_to_go_with_their_ends(graphs, name, text):
    query = apply_query(graphs[name], text)
    estimated, exact = query.statistics().edge_rows, query.execute().edges.num_rows
    assert 1 / 3 < (estimated + 300) / (exact + 300) < 3


def test_a_pattern_over_two_graphs_that_share_a_source_has_a_plan():
    g, other = graph([(1, 2, 0, 3), (2, 3, 1, 4)]), graph([(2, 3, 0, 9)])
    query = (
        g.union(other).create_edges("(a)-->(b); (b)-[f:other]->(c)", "a", "c", other=other).subgraph("(a)-->(b)", "a")
    )
    assert query.execute(rewrite=False).vertices.num_rows == query.execute().vertices.num_rows == 1


def test_exact_statistics():
    found = graph(
        [(1, 2, 0, 2, 5), (1, 2, 2, 4, 6), (2, 3, 2, 6, 5), (3, 1, 8, 9, 5)], edge_types={"w": pa.int64()}
    ).statistics()
    # The snapshots hold {12}, {12, 23}, {23}, nothing and {31}.
    assert (found.vertex_count, found.edge_count, found.snapshot_count) == (3, 3, 5)
    assert found.evolution_rate == pytest.approx((2 / 3 + 2 / 3 + 0 + 0) / 4)
    assert found.mean_edge_lifespan == 3
    assert found.series["edges_live"] == [1, 2, 1, 0, 1]
    assert found.properties["edges"]["w"] == {"distinct": 2, "min": 5, "max": 6, "change_rate": 0.25}


def test_a_shared_sub_plan_is_paid_for_once():
    query = graph([(1, 2, 0, 3)])
    for _ in range(15):
        query = query.union(query)
    plan = query.explain()
    assert operators(plan).count("Union") == 15
    assert len(topological(plan._root)) < 60
    assert plan.execute().edges.num_rows == 1


def test_a_query_may_be_deep_up_to_a_limit():
    query = graph([(1, 2, 0, 3)])
    for step in range(240):
        query = query.degree(f"d{step % 2}").filter_vertices(f"d{step % 2} > 0")
    assert query.slice(1).execute(representation="VE").vertices.num_rows == 2
    with pytest.raises(eg.LimitError, match="depth of the query"):
        for _ in range(100):
            query = query.slice(0)


def test_a_plan_that_cannot_fit_is_refused_before_any_work():
    seconds = range(60_000)
    growing = eg.read_edges(
        pa.table({"src": seconds, "dst": [t // 2 for t in seconds], "time": seconds}),
        resolution="second",
        duration="forever",
    )
    with pytest.raises(eg.LimitError, match=r"PageRank over .* would need about [\d.]+ GB.*coarser resolution"):
        growing.pagerank().explain(memory="16GB")
    assert growing.connected_components().execute(only="vertices").vertices.num_rows == 60_000


def test_the_budget_is_for_what_a_query_adds(graphs):
    loaded = 40_000 * 24
    assert (
        graphs["transient"].slice(0, 1).explain(engine="local", memory=loaded).to_dict()["predicted_peak_bytes"]
        < loaded
    )


def predicted_peaks(edges):
    nodes = eg.read_edges(edges).explain(False, "local", "VE").to_dict()["nodes"]
    return [node["predicted_peak_bytes"] for node in nodes]


def test_a_scan_copies_nothing_and_text_ids_take_no_more_than_numbers():
    ends = np.random.default_rng(0).integers(0, 30_000, (2, 200_000))
    numbers, texts = (
        predicted_peaks({"src": src, "dst": dst, "time": np.arange(len(src)) % 50})
        for src, dst in (ends, ends.astype(str))
    )
    assert max(numbers[0], texts[0]) < ends.nbytes / 4
    assert ends.nbytes < max(texts) < 1.1 * max(numbers)


def test_a_budget_rules_out_plans_or_divides_them(graphs):
    query = graphs["growing"].degree()
    budget = query.explain(representation="RG").to_dict()["predicted_peak_bytes"] // 3
    free, forced = (query.explain(False, "local", each, memory=budget).to_dict() for each in (None, "RG"))
    assert max(free["predicted_peak_bytes"], forced["predicted_peak_bytes"]) <= budget
    assert max(node["ranges"] for node in free["nodes"]) == 1 < max(node["ranges"] for node in forced["nodes"])
