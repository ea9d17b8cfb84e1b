"""The command line."""

import csv
import json
import os
import pty
import signal
import subprocess
import sys
import termios

import pytest
from pyarrow import parquet

from evograph._cli.main import main


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "calls.csv").write_text("from,to,when,note\n=cmd(),bo,2020-01-05,-1+1\nbo,cy,2020-02-05,fine\n")

    def command(name, *arguments, file="calls.csv"):
        status = main(
            [name, file, *arguments, *(["--time", "when", "--resolution", "month"] if file == "calls.csv" else [])]
        )
        return status, *capsys.readouterr()

    return command


def test_run_previews_both_relations(run):
    status, out, _ = run("run", 'window("1 year").degree()', "--rows", "1")
    assert (status, out.splitlines()[0]) == (0, "vertices: 3 rows")
    assert "… 2 more" in out
    assert "edges: 2 rows" in out


def test_binary_operators_and_loader_options(run):
    status, out, _ = run(
        "run",
        'slice(None, "2020-02").union(g.slice("2020-02"))',
        "--undirected",
        "--edges",
        "n=count(*)",
        "--only",
        "edges",
        "--others",
        "drop",
    )
    assert (status, out.splitlines()[1].split()) == (0, ["src", "dst", "valid_from", "valid_to", "n"])


def test_csv_output_is_safe_for_spreadsheets(run, tmp_path):
    assert run("run", "map_edges(n='-1', xs='[1, 2]')", "--only", "edges", "--out", "out.csv")[0] == 0
    with (tmp_path / "out.csv").open() as file:
        first = min(csv.DictReader(file), key=lambda row: row["valid_from"])
    assert (first["src"], first["note"], first["n"], first["xs"]) == ("'=cmd()", "'-1+1", "-1", "[1, 2]")


def test_parquet_and_archive_output(run, tmp_path):
    assert run("run", "degree()", "--out", "out.parquet")[0] == 0
    assert "--overwrite" in run("run", "degree()", "--out", "out.parquet")[2]
    assert run("run", "pagerank()", "--out", "out.parquet", "--overwrite")[0] == 0
    assert parquet.read_table(tmp_path / "out.parquet").column_names[-1] == "pagerank"
    assert run("run", "degree()", "--out", "saved")[0] == 0
    assert json.loads(run("stats", "--json", file="saved")[1])["vertex_count"] == 3


def test_explain_and_stats(run, tmp_path):
    status, out, _ = run("explain", "connected_components()", "--analyze", "--out", "plan.html")
    assert (status, "took" in out.splitlines()[0], (tmp_path / "plan.html").read_text()[:15]) == (
        0,
        True,
        "<!doctype html>",
    )
    assert "snapshot_count        2" in run("stats")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["degre()"], "Did you mean 'degree'"),
        (["degree(nme='d')"], "Did you mean 'name'"),
        (["window()"], "missing a required argument"),
        (["degree("], "not a chain"),
        (["filter_edges(note)"], "in quotes"),
        (["degree()", "--timezon", "UTC"], "Did you mean '--timezone'"),
        (["degree()", "--src", "form"], "Did you mean 'from'"),
        (["degree()", "--out", "missing/out.csv"], "cannot be written"),
        (["degree()", "--out", "b.gexf"], "not the graph format .gexf"),
        (["degree()", "--out", "b.PNG"], "not the picture format .PNG"),
        (["__import__('os').mkdir('ran')"], "Unknown operator"),
        (["degree(open('ran', 'w'))"], "Unknown operator"),
        (["degree().execute().write_parquet('ran')"], "Unknown operator"),
        (["degree(); import os"], "not a chain"),
    ],
)
def test_an_error_is_one_line_and_runs_nothing(run, tmp_path, arguments, message):
    status, out, err = run("run", *arguments)
    assert (status, out, err.count("\n"), (tmp_path / "ran").exists()) == (1, "", 1, False)
    assert message in err


@pytest.mark.parametrize("command", ["run", "explain", "stats", "calibrate"])
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: evograph {command}" in capsys.readouterr().out


def test_progress_shows_on_a_terminal_and_ctrl_c_stops_and_cleans_up(tmp_path):
    (tmp_path / "edges.txt").write_text("".join(f"{v} {v + 1} {v % 2}\n" for v in range(50_000)))
    (tmp_path / "temp").mkdir()
    terminal, childs_end = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [
        sys.executable,
        "-m",
        "evograph",
        "run",
        "edges.txt",
        "pagerank(iterations=1000000000)",
        "--engine",
        "local",
        "--out",
        "out.csv",
    ]
    environment = {**os.environ, "TMPDIR": str(tmp_path / "temp")}
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=childs_end,
        env=environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(childs_end)
        try:
            shown = b""
            while shown.count(b"PageRank") < 3:
                shown += os.read(terminal, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(terminal)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["edges.txt", "temp"]
