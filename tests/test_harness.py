"""The optimizer harness, on a user's own graph and queries."""

import evograph as eg
from experiments.harness import workload
from experiments.harness.__main__ import main, read_runs
from experiments.harness.worker import needs_another


def test_it_runs_limits_reports_and_resumes(tmp_path):
    (tmp_path / "edges.txt").write_text("".join(f"{v % 50} {v % 7} {v % 9}\n" for v in range(300)))
    common = ["--out", str(tmp_path / "out"), "--graph", f"{tmp_path / 'edges.txt'} --duration 2", "--repeats", "1"]
    main([*common, "--query", "window(2).degree()"])
    runs = read_runs(tmp_path / "out/runs.jsonl")
    assert {"chosen", "always VE", "always HG", "paper's rules", "no evolution statistics"} <= {
        label for run in runs for label in run["labels"]
    }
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
    assert {(run["text"], run.get("unfinished")) for run in later[len(runs) :]} == {
        ("pagerank(iterations=2000000000)", True)
    }


def test_a_plan_is_not_given_up_for_one_run_that_may_have_compiled_a_kernel():
    surprising, foreseen = {"seconds": 2.0, "predicted": 0.1}, {"seconds": 2.0, "predicted": 1.5}
    assert needs_another([surprising], 3, fastest=0.1)
    assert not needs_another([surprising, surprising], 3, fastest=0.1)
    assert not needs_another([foreseen], 3, fastest=0.1)


def test_real_graphs_join_in_only_from_a_folder_that_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("EVOGRAPH_DATA", raising=False)
    assert workload.default_graphs("local") == ["talk:0.1", "growth:0.1", "churn:0.05"]
    (tmp_path / "snap").mkdir()
    (tmp_path / "snap/CollegeMsg.txt").write_text("1 2 1082040961\n")
    monkeypatch.setenv("EVOGRAPH_DATA", str(tmp_path))
    assert workload.default_graphs("local")[:2] == ["collegemsg", "talk:0.1"]
    assert workload.open_graph("collegemsg").statistics().edge_count == 1


def test_the_generated_shapes_differ_in_how_fast_they_change():
    rates = [workload.open_graph(f"{shape}:0.005").statistics().evolution_rate for shape in ("talk", "growth", "churn")]
    assert rates[0] < 0.2 < 0.8 < min(rates[1:])
    assert eg.datasets.churn(0.001) == eg.datasets.churn(0.001) != eg.datasets.churn(0.001, seed=2)
