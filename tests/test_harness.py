"""The optimizer harness, on a user's own graph and queries."""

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
