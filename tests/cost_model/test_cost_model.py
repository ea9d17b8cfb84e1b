"""Training, the shipped models, and calibration."""

import json
from dataclasses import replace

import numpy as np
import pytest

import evograph as eg
from evograph._calibration.calibrate import Effort, calibrate
from evograph.cost_model import model, regression
from evograph.cost_model.runs import Observation, Runs
from evograph.cost_model.train import rebuild, train, with_larger_runs
from tests.support import ROOT, graph


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("EVOGRAPH_HOME", str(tmp_path))
    return tmp_path


@pytest.mark.sweep
def test_the_shipped_models_are_what_the_shipped_runs_give():
    for engine, rebuilt in rebuild(ROOT / "cost_model/data").items():
        shipped = model.shipped(engine)
        for seen in Runs.read(ROOT / f"cost_model/data/runs-{engine}.jsonl").observations:
            ours, theirs = (sum(each.predict_seconds(*step) for step in seen.steps) for each in (rebuilt, shipped))
            assert ours == pytest.approx(theirs, rel=0.01)


def test_training_recovers_weights_and_extrapolates():
    random = np.random.default_rng(0)
    amounts = [{"fixed": 1.0, "rows": rows, "noise": random.uniform(1, 9)} for rows in np.geomspace(1e3, 1e6, 40)]
    observations = [
        Observation("g", [("VE.op", terms)], (0.01 + 2e-7 * terms["rows"]) * random.lognormal(0, 0.1))
        for terms in amounts
    ]
    fitted = train(Runs("local", "test", observations), "test")
    assert fitted.predict_seconds("VE.op", {"fixed": 1.0, "rows": 1e7, "noise": 5.0}) == pytest.approx(2.01, rel=0.1)


def test_a_method_learns_from_its_kin_what_its_own_runs_cannot_tell():
    """In HG's runs the two amounts always go together, so they fit any split of the time between them."""
    sizes = np.geomspace(1e4, 1e7, 12)
    runs = [("OG.pagerank", rows, visits) for rows in sizes for visits in 100 * sizes]
    runs += [("HG.pagerank", rows, 10 * rows) for rows in sizes]
    observations = [
        Observation("g", [(method, {"edge_rows": rows, "edge_visits": visits})], 5e-8 * rows + 1e-9 * visits)
        for method, rows, visits in runs
    ]
    fitted = train(Runs("local", "test", observations), "test")
    assert fitted.predict_seconds("HG.pagerank", {"edge_rows": 1e4, "edge_visits": 1e10}) == pytest.approx(10, rel=0.15)


def test_a_slow_spell_of_the_machine_is_not_blamed_on_the_method_that_ran_in_it():
    """The two analytics cost the same. Only the steps beside them show that the machine changed."""
    spells = {"quick": (0.7, "OG.pagerank"), "slow": (1.4, "HG.pagerank")}
    observations = [
        Observation(spell, [(method, {"edge_rows": rows})], pace * 1e-7 * rows)
        for spell, (pace, analytic) in spells.items()
        for method in (analytic, "VE.coalesce")
        for rows in np.geomspace(1e5, 1e7, 30)
    ]
    fitted = train(Runs("local", "test", observations), "test")
    for _, method in spells.values():
        assert fitted.predict_seconds(method, {"edge_rows": 1e7}) == pytest.approx(1, rel=0.1)


def test_predictions_are_for_the_mean_pace_of_the_spells():
    """The fit must not lift all weights, and make up for it by taking every spell for a quick one."""
    runs, shipped = Runs.shipped("local"), model.shipped("local")
    ratios = [
        shipped.predict_seconds(*seen.steps[0]) / seen.seconds for seen in runs.observations if seen.seconds > 0.004
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.04)


@pytest.mark.sweep
def test_the_fit_settles(monkeypatch):
    runs, fits = Runs.shipped("local"), []
    runs = replace(runs, observations=runs.observations[::4])
    for steps in (150, 151):
        monkeypatch.setattr(regression, "_MOST_STEPS", steps)
        fits.append(train(runs, "test").seconds)
    assert fits[0] == fits[1]


def test_a_trend_with_size_is_not_taken_for_spells():
    """Rows cost less on the larger graph, and will again. Its analytic must not seem slower than it was."""
    graphs = {1e6: (1.4, "OG.pagerank"), 1e8: (0.7, "HG.pagerank")}
    observations = [
        Observation(str(size), [(method, {"edge_rows": rows})], share * 1e-7 * rows)
        for size, (share, analytic) in graphs.items()
        for method in (analytic, "VE.coalesce")
        for rows in np.geomspace(size / 3, size, 30)
    ]
    fitted = train(Runs("local", "test", observations), "test")
    assert fitted.predict_seconds("HG.pagerank", {"edge_rows": 1e8}) == pytest.approx(7, rel=0.1)


def on_generated_graphs(runs):
    """Each observation with the edges of its graph."""
    return [(seen, int(seen.graph.split()[0])) for seen in runs.observations if " edges, " in seen.graph]


@pytest.mark.sweep
def test_the_shipped_runs_on_small_graphs_predict_those_on_graphs_ten_times_their_size():
    sized = on_generated_graphs(Runs.shipped("local"))
    largest = max(edges for _, edges in sized)
    small = [seen for seen, edges in sized if edges <= largest / 10]
    large = [seen for seen, edges in sized if edges > largest / 2]
    fitted = train(Runs("local", "test", small), "test")
    ratios = [fitted.predict_seconds(*seen.steps[0]) / seen.seconds for seen in large if seen.seconds > 0.05]
    assert len(ratios) > 100
    assert np.exp(np.median(abs(np.log(ratios)))) < 1.6


@pytest.mark.sweep
def test_small_runs_on_a_slower_machine_scale_each_method_on_large_graphs():
    known, shipped = Runs.shipped("local"), model.shipped("local")
    slower = {"OG.components": 9.0}
    small = [
        replace(seen, seconds=shipped.predict_seconds(*seen.steps[0]) * slower.get(seen.steps[0][0], 3.0))
        for seen, edges in on_generated_graphs(known)
        if edges < 400_000 and seen.steps[0][0] != "RG.pagerank"
    ]
    fitted = train(with_larger_runs(replace(known, observations=small), known, shipped), "test")
    for method, factor in {"OG.components": 9, "VE.coalesce": 3, "RG.pagerank": 3}.items():
        largest = max(
            (seen for seen in known.observations if seen.steps[0][0] == method), key=lambda seen: seen.seconds
        )
        [step] = largest.steps
        low, high = sorted([shipped.predict_seconds(*step), largest.seconds])
        assert 0.8 * low < fitted.predict_seconds(*step) / factor < 1.25 * high


@pytest.mark.parametrize("engine", ["local", "spark"])
def test_a_prediction_never_falls_as_the_input_grows(engine):
    shipped = model.shipped(engine)
    assert all(
        weight >= 0
        for table in (shipped.seconds, shipped.bytes)
        for terms in table.values()
        for weight in terms.values()
    )
    costs = [
        graph([(v, v + 1, v % 9, v % 9 + 3) for v in range(size)])
        .window(2)
        .degree()
        .explain(engine=engine)
        .predicted_seconds
        for size in (20, 2_000, 50_000)
    ]
    assert costs == sorted(costs)


@pytest.mark.parametrize("engine", ["local", "spark"])
def test_no_work_on_rows_or_edges_is_free(engine):
    for weights in model.shipped(engine).seconds.values():
        assert all(weight > 0 for term, weight in weights.items() if term in model.LEAST_SECONDS)


def test_scans_of_archives_were_measured():
    assert sum("rows_files" in seen.steps[0][1] for seen in Runs.shipped("local").observations) > 10


@pytest.mark.sweep
def test_calibration_is_used_and_named(home):
    query = graph([(1, 2, 0, 1)]).degree()
    assert "cost model: shipped" in str(query.explain())
    assert str(home) in calibrate("local", Effort(2, 300, 2_000, 1e6, 6))
    assert "cost model: calibrated on" in str(query.explain())


def test_a_version_1_model_opens(home):
    (home / "cost-model-local.json").write_bytes((ROOT / "tests/golden/model.json").read_bytes())
    assert graph([(1, 2, 0, 1)]).degree().explain().to_dict()["cost_model"] == "fixed for the tests"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "upgrade evograph"),
        ({"seconds": {"*": {"fixed": -1}}}, "negative"),
        ({"format": "other"}, "not a whole cost model"),
    ],
)
def test_a_damaged_or_newer_model_is_a_clear_error(home, change, message):
    (home / "cost-model-local.json").write_text(json.dumps({**json.loads(model.shipped("local").to_json()), **change}))
    with pytest.raises(eg.DataError, match=message):
        graph([(1, 2, 0, 1)]).explain()


@pytest.mark.parametrize("representation", ["RG", "OG", "HG"])
def test_the_shipped_weights_price_what_a_model_lacks_at_its_pace(home, representation):
    query = eg.read_edges(eg.datasets.talk(0.01), time="t").connected_components()
    as_shipped, shipped = query.explain(representation=representation).predicted_seconds, model.shipped("local")
    slower = {
        method: {term: 3 * weight for term, weight in terms.items() if term != "edge_rows"}
        for method, terms in shipped.seconds.items()
        if "components" not in method
    }
    (home / "cost-model-local.json").write_text(model.CostModel("local", "slow", slower, {}).to_json())
    plan = query.explain(representation=representation)
    assert plan.to_dict()["cost_model"] == "slow"
    assert plan.predicted_seconds == pytest.approx(3 * as_shipped, rel=0.01)
