"""The optimizer harness, on a user's own graph and queries."""

import numba

import evograph as eg
from evograph._calibration.clock import Timing
from evograph._cli.query import apply_query
from evograph.algebra.logical import topological
from evograph.algebra.tables import TableNode
from evograph.cost_model.runs import Runs
from evograph.physical_ops import catalog
from experiments.harness import baseline, random_workload, report, training, workload
from experiments.harness.__main__ import main, read_runs
from experiments.harness.worker import needs_another, plan_name, without_compiling
from tests.support import assert_same_rows


def test_it_runs_limits_reports_and_resumes(tmp_path):
    (tmp_path / "edges.txt").write_text("".join(f"{v % 50} {v % 7} {v % 9}\n" for v in range(300)))
    common = ["--out", str(tmp_path / "out"), "--graph", f"{tmp_path / 'edges.txt'} --duration 2", "--repeats", "1"]
    main([*common, "--query", "window(2).degree()"])
    runs = read_runs(tmp_path / "out/runs.jsonl")
    assert {"chosen", "chosen, again", "no statistics"} <= {label for run in runs for label in run["labels"]}
    assert "| chosen |" in (tmp_path / "out/report.md").read_text()
    assert (tmp_path / "out/choices-local.png").stat().st_size > 0

    main(
        [
            *common,
            "--query",
            "window(2).degree()",
            "--query",
            "pagerank(iterations=2000000000)",
            "--time-limit",
            "0.2",
            "--alternatives",
            "1",
        ]
    )
    later = read_runs(tmp_path / "out/runs.jsonl")
    assert later[: len(runs)] == runs
    assert [(run["text"], run["fate"]) for run in later[len(runs) :]] == [
        ("pagerank(iterations=2000000000)", "predicted to pass the time limit")
    ]


def test_a_query_that_passes_the_limit_is_stopped_and_counted(tmp_path):
    (tmp_path / "edges.txt").write_text("".join(f"{v} {v + 1} 0\n" for v in range(2000)))
    # Its rounds are not foreseen.
    query = 'pregel("m", "0", "max(neighbor.m)", "m + 1", max_iterations=100000)'
    main(["--out", str(tmp_path), "--graph", str(tmp_path / "edges.txt"), "--query", query, "--time-limit", "0.5"])
    assert "1 more: passed the time limit" in (tmp_path / "report.md").read_text()


def test_a_query_that_fails_on_the_data_is_not_counted_as_slow(tmp_path):
    (tmp_path / "edges.csv").write_text("src,dst,time\nann,bo,0\n")
    query = 'map_vertices(k="CAST(id AS BIGINT)")'
    main(["--out", str(tmp_path), "--graph", str(tmp_path / "edges.csv"), "--query", query])
    assert "1 more: invalid for the data" in (tmp_path / "report.md").read_text()


def test_the_two_sets_share_no_graph_and_their_queries_are_valid_and_repeatable():
    assert not set(random_workload.GRAPHS["development"]) & set(random_workload.GRAPHS["test"])
    graph = workload.open_graph("churn:0.001")
    drawn = [random_workload.queries(graph, workload.Axis(graph), "g", seed, 150) for seed in (1, 1, 2)]
    assert drawn[0] == drawn[1] != drawn[2]
    used = {type(node) for text in drawn[0].values() for node in topological(apply_query(graph, text)._node)}
    unused = {method.node_type.__name__ for method in catalog.METHODS if method.node_type not in used}
    unused -= {method.node_type.__name__ for method in catalog.METHODS if issubclass(method.node_type, TableNode)}
    # These graphs have no keys, and come with no table to join. Only rewrites make a Restrict or a Spans.
    unused -= {"Restrict", "Spans", "TreePaths", "JourneyPaths"}
    assert unused == {"Node", "PerSnapshot", "JoinVertices", "MergeEdges", "RestoreEdges"}


def test_a_plan_is_not_given_up_for_one_run_that_may_have_compiled_a_kernel():
    surprising, foreseen = {"seconds": 2.0, "predicted": 0.1}, {"seconds": 2.0, "predicted": 1.5}
    assert needs_another([surprising], 3, fastest=0.1)
    assert not needs_another([surprising, surprising], 3, fastest=0.1)
    assert not needs_another([foreseen], 3, fastest=0.1)


def test_only_the_plans_that_may_still_win_get_all_their_repeats():
    quiet, disturbed = ({"seconds": 0.2, "predicted": 0.2, "disturbed": each} for each in (False, True))
    assert needs_another([quiet] * 4, 5, fastest=0.15)
    assert needs_another([quiet, disturbed], 5, fastest=0.1)
    assert not needs_another([quiet, quiet], 5, fastest=0.1)


def test_a_run_that_waits_on_the_system_for_memory_is_disturbed():
    assert Timing(seconds=2.5, stolen=0.0, system=2.6).disturbed
    assert not Timing(seconds=1.2, stolen=0.0, system=0.2).disturbed
    assert not Timing(seconds=0.01, stolen=0.0, system=0.01).disturbed


def test_compiling_is_outside_the_limit_and_the_run_is_made_again():
    inner = numba.njit(lambda x: x + 1)
    outer = numba.njit(lambda x: inner(x) * 2)
    limits, results = [], []
    without_compiling(lambda: results.append(outer(1)), limits.append, 0.5)
    first, *compiling, compiled, again = limits
    assert first == compiled == again == 0.5
    assert len(compiling) >= 2
    assert min(compiling) > 60
    assert results == [4, 4]


def test_every_table_marks_a_stopped_run_as_a_lower_bound(tmp_path):
    common = {"engine": "local", "graph": "g", "query": "q", "text": "q", "value": 1, "planning": 0.01}
    finished = {"plan": "a", "labels": ["chosen", "VE"], "seconds": 0.5, "predicted": 0.5, "disturbed": False}
    stopped = {"plan": "b", "labels": ["no statistics", "RG"], "seconds": 7.0, "unfinished": True}
    for part, bound in [("optimizer", "14.00"), ("paper", "7.000"), ("switching", "14.00")]:
        text = report.write([{**common, "part": part, **run} for run in (finished, stopped)], tmp_path)
        assert text.count(f"≥ {bound}") == text.count(bound) > 0


def test_a_query_whose_plans_were_all_stopped_does_not_flatter_the_second_table(tmp_path):
    common = {"engine": "local", "graph": "g", "part": "optimizer", "predicted": 1, "disturbed": False}
    runs = [
        {**common, "text": text, "plan": label, "labels": [label], **outcome}
        for label, seconds in {"chosen": 2.0, "no statistics": 1.0}.items()
        for text, outcome in {"short": {"seconds": seconds}, "long": {"seconds": 9.0, "unfinished": True}}.items()
    ]
    whole, finished = report.write(runs, tmp_path).split("not stopped")
    assert "| chosen | ≥ 1.10 |" in whole
    assert "| chosen | 2.00 |" in finished


def test_a_lucky_run_counts_against_the_chosen_plan_in_one_figure_only(tmp_path):
    common = {"engine": "local", "graph": "g", "part": "optimizer", "text": "q", "predicted": 1, "disturbed": False}
    times = {"chosen": [1.0, 1.0], "no statistics": [0.5, 1.5]}
    runs = [{**common, "plan": name, "labels": [name], "seconds": each} for name in times for each in times[name]]
    text = report.write(runs, tmp_path)
    assert "| chosen | 2.00 |" in text
    assert "take 0.80 times" in text


def test_a_wrong_prediction_is_reported(tmp_path):
    common = {"engine": "local", "graph": "g", "part": "optimizer", "text": "q"}
    ran = {"plan": "a", "labels": ["chosen"], "seconds": 3.0, "predicted": 1.0, "disturbed": False}
    assert "| q-error of time, chosen plans | 1 | 3.00 |" in report.write([{**common, **ran}], tmp_path)


def test_real_graphs_join_in_only_from_a_folder_that_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("EVOGRAPH_DATA", raising=False)
    assert workload.default_graphs("local") == ["talk:0.1", "growth:0.1", "churn:0.05"]
    (tmp_path / "snap").mkdir()
    (tmp_path / "snap/CollegeMsg.txt").write_text("1 2 1082040961\n")
    monkeypatch.setenv("EVOGRAPH_DATA", str(tmp_path))
    assert workload.default_graphs("local")[:2] == ["collegemsg", "talk:0.1"]
    assert workload.open_graph("collegemsg").statistics().edge_count == 1


def test_development_runs_are_added_to_the_others(tmp_path, monkeypatch):
    monkeypatch.setitem(random_workload.GRAPHS, "development", ["growth:0.002"])
    monkeypatch.setattr(training, "_SHORTEST", 0.0)
    path, earlier = tmp_path / "runs.jsonl", Runs.shipped("local").observations[:2]
    Runs("local", "test", earlier).write(path)
    training.main([str(path), "--seeds", "1", "--seconds", "0"])
    runs = Runs.read(path).observations
    assert runs[:2] == earlier
    assert {seen.graph for seen in runs[2:]} == {"growth:0.002"}


def test_the_baseline_plans_a_query_alike_on_every_graph():
    text = 'window(6).subgraph("(a)-[e]->(b)-[f]->(c)-[h]->(d)", "a", "d.id = 1").connected_components()'
    chosen = [apply_query(workload.open_graph(f"{shape}:0.01"), text).explain() for shape in ("talk", "growth")]
    one, other = (baseline.plan(each, {"ConnectedComponents": "HG.components"}) for each in chosen)
    assert plan_name(chosen[0]) != plan_name(chosen[1])
    assert plan_name(one) == plan_name(other)
    assert "HG.components" in plan_name(one)
    assert "(e ⋈ f) ⋈ h" in plan_name(one)
    assert_same_rows(one.execute(), chosen[0].execute())


def test_the_baseline_is_the_table_that_is_best_in_all():
    growing = workload.open_graph("growth:0.02")
    table = baseline.best_table([growing.connected_components().explain(engine="local")])
    assert table["ConnectedComponents"][:2] in ("OG", "HG")


def test_the_noise_is_how_far_two_runs_of_the_chosen_plan_differ(tmp_path):
    common = {"engine": "local", "graph": "g", "part": "optimizer", "text": "q", "predicted": 1, "disturbed": False}
    runs = [
        {**common, "plan": name, "labels": [name], "seconds": s} for name, s in [("chosen", 1), ("chosen, again", 1.2)]
    ]
    assert "differ by 1.20 times in total" in report.write(runs, tmp_path)


def test_the_generated_shapes_differ_in_how_fast_they_change():
    rates = [workload.open_graph(f"{shape}:0.005").statistics().evolution_rate for shape in ("talk", "growth", "churn")]
    assert rates[0] < 0.2 < 0.8 < min(rates[1:])
    assert eg.datasets.churn(0.001) == eg.datasets.churn(0.001) != eg.datasets.churn(0.001, seed=2)
