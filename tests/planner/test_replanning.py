"""Planning again in the middle of a query."""

import re
import xml.etree.ElementTree as ET
from random import Random
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import evograph as eg
from evograph.algebra.logical import topological
from evograph.cost_model.model import CostModel
from evograph.planner import replan
from evograph.planner.estimates import estimates
from evograph.stats.estimators import rowwise
from evograph.stats.observed import rescaled
from tests.random_queries import draw_query
from tests.support import REPRESENTATIONS, assert_agrees, assert_same_rows


@pytest.fixture(scope="module")
def misjudged():
    """A function keeps only the edges that last a tick. Its result seems to be a growing graph, and is not."""
    random, count = np.random.default_rng(0), 200_000
    start, is_brief = random.integers(0, 300, count), random.random(count) < 0.04
    src, dst = np.arange(count) // 10, random.integers(0, 20_000, count)
    edges = {"src": src, "dst": dst, "start": start, "end": np.where(is_brief, start + 1, 301), "brief": is_brief * 1}
    brief = eg.udf(lambda flags: pc.equal(flags, 1), "brief", returns=pa.bool_())
    return eg.read_edges(edges, others="max").filter_edges(brief).select_edges()


@pytest.mark.parametrize("by_profile", [True, False])
def test_the_rest_is_planned_from_what_a_step_gave(misjudged, engine, monkeypatch, by_profile):
    monkeypatch.setattr(replan, "_PROFILING_SECONDS", dict.fromkeys(("local", "spark"), 0 if by_profile else 1e9))
    query = misjudged.pagerank(iterations=200)
    planned, analyzed = (query.explain(analyze, engine, only="vertices").to_dict() for analyze in (False, True))
    change, *later = analyzed["replans"]
    # Counts do not show that the edges are brief, so after them a conversion may surprise again.
    assert not (by_profile and later)
    assert (change["operator"], change["cause"]) == ("FilterEdges", "rows")
    assert analyzed["nodes"][change["node"]]["operator"] == "FilterEdges"
    assert "were estimated" in change["reason"]
    before, after = (next(n for n in each["nodes"] if n["operator"] == "PageRank") for each in (planned, analyzed))
    assert after["predicted_seconds"] < before["predicted_seconds"]
    assert "replans" not in planned


def test_rejected_plans_compare_with_the_plan_as_it_was_first_priced(misjudged, tmp_path):
    query = misjudged.pagerank(iterations=200)
    planned, analyzed = (query.explain(analyze, "local", only="vertices") for analyze in (False, True))
    assert analyzed.to_dict()["first_predicted_seconds"] == planned.predicted_seconds
    rejected = str(analyzed).partition("Rejected plans, as priced before the run")[2]
    assert min(map(float, re.findall(r"([\d.]+)x ", rejected))) >= 1
    for name, plan in (("planned", planned), ("analyzed", analyzed)):
        plan.save(tmp_path / f"{name}.html")
    first, later = (
        re.search(r"This plan(.*?): (.*?)<", (tmp_path / f"{n}.html").read_text()) for n in ("planned", "analyzed")
    )
    assert later.groups() == (", as priced before the run", first[2])


def test_it_can_be_turned_off_and_gives_the_same_rows(misjudged):
    query = misjudged.connected_components()
    assert query.explain(True, adaptive=False).to_dict()["replans"] == []
    assert_same_rows(query.execute(), query.execute(adaptive=False), ["vertices", "edges"])


@pytest.mark.parametrize(("predicted", "replans"), [(0.08, 0), (20.0, 1)])
def test_a_rest_that_has_become_short_is_not_worth_planning_again(misjudged, monkeypatch, predicted, replans):
    monkeypatch.setattr(CostModel, "predict_seconds", lambda _, key, *__: predicted if key == "VE.degree" else 0.0)
    plan = misjudged.degree().explain(True, "local", "VE", only="vertices")
    assert len(plan.to_dict()["replans"]) == replans


@pytest.mark.parametrize(("actual", "worth_it"), [(40_000, False), (400_000, True)])
def test_a_short_rest_is_planned_again_only_after_a_large_error(misjudged, actual, worth_it):
    plan = misjudged.degree().explain(engine="local", representation="VE")
    [degree] = [node for node in topological(plan._root) if node.priced.step.operator == "Degree"]
    far = replan.Count("edges", 10_000, actual)
    rest = SimpleNamespace(priced=SimpleNamespace(step=degree.priced.step, seconds=0.1 / far.factor))
    assert replan.is_worth_it(plan._planning.space, [rest], [far], far) == worth_it


@pytest.fixture
def profiled(monkeypatch):
    calls, observed = [], replan.observed
    monkeypatch.setattr(replan, "observed", lambda *arguments: calls.append(arguments) or observed(*arguments))
    return calls


@pytest.mark.parametrize(("predicted", "profiles"), [(0.19, 0), (20.0, 1)])
def test_only_a_long_rest_gets_a_profile(misjudged, monkeypatch, profiled, predicted, profiles):
    monkeypatch.setitem(replan._REPLANNING_SECONDS, "local", 0)
    monkeypatch.setattr(CostModel, "predict_seconds", lambda _, key, *__: predicted if key == "VE.degree" else 0.0)
    plan = misjudged.degree().explain(True, "local", "VE").to_dict()
    assert (len(plan["replans"]), len(profiled)) == (1, profiles)
    later = [node for node in plan["nodes"] if node["operator"] == "SelectEdges"]
    assert later[0]["estimated_rows"] == pytest.approx(later[0]["actual_rows"], rel=0.2)


def test_a_result_that_was_expected_to_be_empty_gets_a_profile(monkeypatch, profiled):
    """No sampled key passes the filter, and no factor can scale an empty sample."""
    monkeypatch.setitem(replan._REPLANNING_SECONDS, "local", 0)
    monkeypatch.setattr(replan, "_FEW_ROWS", 10)
    monkeypatch.setattr(rowwise, "passing", lambda sample, _: (np.zeros(len(sample), bool), 1.0))
    graph = eg.read_edges({"src": np.arange(900), "dst": np.arange(900) + 1, "t": np.arange(900) % 7}, time="t")
    plan = graph.filter_edges("src % 2 = 0").degree().explain(True, "local").to_dict()
    assert (len(plan["replans"]), len(profiled)) == (1, 1)


@pytest.mark.parametrize("factor", [0.001, 0.2, 4.0, 1000.0])
@pytest.mark.parametrize("relation", ["vertices", "edges"])
def test_a_rescaled_estimate_has_so_many_times_the_rows(relation, factor):
    query = eg.read_edges(eg.datasets.talk(0.01), time="t").window(6).degree()
    before = estimates(query._node)[query._node]
    after = rescaled(before, {relation: factor})
    assert before.vertices.churn > 1
    assert after.of(relation).rows == pytest.approx(factor * before.of(relation).rows, rel=0.01)


def test_right_estimates_change_nothing():
    query = eg.read_edges(eg.datasets.talk(0.01), time="t").window(6).degree().filter_vertices("id % 2 = 0").triangles()
    assert query.explain(True).to_dict()["replans"] == []


def test_every_export_says_where_and_why(misjudged, tmp_path):
    plan = misjudged.pagerank(iterations=200).explain(True)
    for name in ("plan.html", "plan.svg"):
        plan.save(tmp_path / name)
    picture = " ".join(text for text in ET.parse(tmp_path / "plan.svg").getroot().itertext() if text.strip())
    for text in (str(plan), plan.to_dot(), plan.to_mermaid(), picture, (tmp_path / "plan.html").read_text()):
        assert "changed course" in text
        assert "were estimated" in text


@pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")
@pytest.mark.parametrize("seed", [*range(24), 57])
def test_random_queries_that_are_planned_again_after_every_step(monkeypatch, seed):
    monkeypatch.setattr(replan, "FAR_OFF", -1)
    monkeypatch.setattr(replan, "_FEW_ROWS", -1)
    monkeypatch.setitem(replan._REPLANNING_SECONDS, "local", -1)
    monkeypatch.setattr("evograph.planner.execute._REPLANNING_SHARE", 1)
    random = Random(f"again {seed}")
    if seed % 2:
        factors = {relation: 10 ** random.uniform(-3, 3) for relation in ("vertices", "edges")}
        monkeypatch.setattr(replan, "observed", lambda *arguments: rescaled(arguments[-1], factors))
    query, expected = draw_query(random)
    only = random.choice([None, "vertices", "edges"])
    assert_agrees(query.execute("local", random.choice([None, *REPRESENTATIONS]), only=only), expected, only)


def test_a_long_chain_is_not_planned_again_at_each_step(monkeypatch):
    """Every step of it is a surprise, and each search takes far longer than any step."""
    graph = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 1]})
    query = graph
    for ticks in range(30):
        query = query.union(graph.shift(ticks))
    query.execute("local")
    monkeypatch.setattr(replan, "surprise", lambda found: next(iter(found), None))
    monkeypatch.setattr(replan, "is_worth_it", lambda *_: True)
    assert 0 < len(query.explain(True, "local").to_dict()["replans"]) < 15
