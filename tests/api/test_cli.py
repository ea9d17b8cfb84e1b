"""The command line."""

import csv
import json
import os
import pty
import signal
import subprocess
import sys
import termios

import networkx
import pytest
from pyarrow import parquet

import evograph as eg
from evograph._cli.main import main
from evograph.planner import replan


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


@pytest.mark.filterwarnings("default:Text that a spreadsheet:evograph.DataWarning")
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


def cells(shown):
    return [line.split() for line in shown.splitlines() if not line.startswith("─")]


def test_series(run, tmp_path):
    assert run("run", "degree()")[1].endswith("Rows are periods. For a row per step of time, pass --series.\n")
    assert cells(run("run", "degree()", "--series", "--rows", "3")[1]) == [
        ["vertex_series:", "4", "rows"],
        ["id", "time", "degree"],
        ["=cmd()", "2020-01-01", "1"],
        ["bo", "2020-01-01", "1"],
        ["bo", "2020-02-01", "1"],
        ["…", "1", "more"],
    ]
    for every in ("2", "1 quarter", "2 changes"):
        status, out, _ = run("run", "", "--every", every, "--only", "edges", "--out", "e.parquet", "--overwrite")
        assert (status, out) == (0, "Wrote 1 rows of edge_series to e.parquet\n")
        assert parquet.read_table(tmp_path / "e.parquet")["dst"].to_pylist() == ["bo"]


@pytest.mark.filterwarnings("default:Text that a spreadsheet:evograph.DataWarning")
def test_sql(run, tmp_path):
    count = "SELECT time, count(*) AS n FROM vertex_series GROUP BY 1 ORDER BY 1"
    assert cells(run("run", "", "--sql", count)[1])[2:] == [["2020-01-01", "2"], ["2020-02-01", "2"]]
    assert run("run", "", "--sql", count, "--every", "1 year", "--out", "n.csv")[0] == 0
    assert (tmp_path / "n.csv").read_text().splitlines() == ['"time","n"', "2020-01-01,2"]
    joined = "SELECT note::ENUM('-1+1', 'fine') AS note FROM edges JOIN vertices ON src = id ORDER BY 1"
    assert run("run", "", "--sql", joined, "--out", "n.csv", "--overwrite")[0] == 0
    assert (tmp_path / "n.csv").read_text().split() == ['"note"', '"\'-1+1"', '"fine"']


def test_a_write_that_fails_leaves_the_old_file(run, tmp_path):
    (tmp_path / "old.csv").write_text("kept")
    status, _, err = run("run", "", "--sql", "SELECT INTERVAL 1 DAY", "--out", "old.csv", "--overwrite")
    assert (status, "Cast it to text" in err, (tmp_path / "old.csv").read_text()) == (1, True, "kept")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["calls.csv", "old.csv"]


def test_plots_need_no_display(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr("matplotlib.pyplot", raising=False)
    assert run("run", "degree()", "--out", "d.PNG")[:2] == (0, "Wrote the plot d.PNG\n")
    assert (tmp_path / "d.PNG").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run("run", "degree()", "--out", "d.PNG")[2]
    assert run("run", "degree()", "--series", "--out", "d.svg")[0] == 0
    assert "<!-- =cmd() -->" in (tmp_path / "d.svg").read_text()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "evograph[plot]" in run("run", "degree()", "--out", "e.png", file="unread.csv")[2]


@pytest.mark.parametrize("name", ["g.gexf", "g.GEXF.gz"])
def test_gexf_out_and_in(run, tmp_path, name):
    assert run("run", "degree()", "--out", name)[0] == 0
    assert set(networkx.read_gexf(tmp_path / name).edges) == {("=cmd()", "bo"), ("bo", "cy")}
    assert run("run", "", "--series", file=name)[1] == run("run", "degree()", "--series")[1]
    assert "--overwrite" in run("run", "", "--out", name)[2]
    assert "--src does not apply to a GEXF file" in run("stats", "--src", "0", file=name)[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--series", "--out", "folder"], "--series gives a table"),
        (["--every", "2", "--out", "a.png"], "--every gives a table"),
        (["--sql", "FROM edges", "--out", "a.gexf"], "--sql gives a table"),
        (["--only", "edges", "--out", "a.svg"], "leave out --only edges"),
        (["--only", "edges", "--out", "a.gexf"], "leave out --only"),
        (["--only", "vertices", "--out", "folder"], "leave out --only"),
        (["--every", "2 monts"], "Did you mean 'month'"),
        (["--sql", "SELEC 1"], "syntax error"),
        (["--sql", ""], "exactly one SELECT"),
        (["--out", "missing/a.png"], "no folder missing"),
        (["--serie"], "Did you mean '--series'"),
    ],
)
def test_options_are_checked_before_the_file_is_read(run, options, message):
    assert message in run("run", "degree()", *options, file="unread.csv")[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--every", "1 day"], "would split this graph's ticks"),
        (["--sql", "SELECT degree FROM vertex_series"], "degree"),
        (["--sql", "FROM edge_series", "--only", "vertices"], "which --only vertices leaves out"),
        (["--sql", "FROM vertices", "--every", "2"], "reads neither"),
        (["--out", "a.png"], "no numeric property"),
    ],
)
def test_the_output_is_checked_before_the_query_runs(run, options, message, monkeypatch):
    monkeypatch.delattr(eg.TGraph, "execute")
    assert message in run("run", "", *options)[2]


@pytest.mark.parametrize(("options", "changes_course"), [([], True), (["--no-adaptive"], False)])
def test_planning_again_can_be_turned_off(run, monkeypatch, options, changes_course):
    monkeypatch.setattr(replan, "FAR_OFF", -1)
    monkeypatch.setattr(replan, "_FEW_ROWS", -1)
    monkeypatch.setitem(replan._REPLANNING_SECONDS, "local", -1)
    assert (
        "changed course" in run("explain", "window(2).degree().triangles()", "--analyze", *options)[1]
    ) is changes_course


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
        (["degree()", "--out", "b.graphml"], "not the graph format .graphml"),
        (["degree()", "--out", "b.PDF"], "not the picture format .PDF"),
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
