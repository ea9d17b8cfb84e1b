"""Writing keeps what it finds, and leaves nothing behind when it fails."""

import csv
import errno
import os
import re
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import evograph as eg
from evograph._cli.main import main
from evograph.storage.archive.local_files import LocalFiles
from tests.support import graph, rows, run_python


def result():
    return graph([(1, 2, 0, 1)]).degree().execute()


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def command(out):
    source = out.parent.parent / "edges.csv"
    source.write_text("src,dst,time\n1,2,0\n")
    assert main(["run", str(source), "degree()", "--out", str(out), "--overwrite"]) == 0


WRITERS = {
    "x.csv": command,
    "x.parquet": command,
    "x.svg": command,
    "x.gexf": lambda path: result().write_gexf(path, overwrite=True),
    "x.html": lambda path: graph([(1, 2, 0, 1)]).explain().save(path),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
def test_a_file_keeps_its_permissions_and_its_links(folder, name, link):
    real = folder / ("real" if link else name)
    real.write_text("old " * 10**5)
    real.chmod(0o640)
    if link:
        link(folder / name, real)
    WRITERS[name](folder / name)
    assert (mode(real), real.samefile(folder / name), b"old old" in real.read_bytes()) == (0o640, True, False)
    assert {path.name for path in folder.iterdir()} == {name, real.name}


def test_a_full_disk_leaves_each_file_as_it_was(folder):
    for name in ("old.html", "linked.html", "old.gexf"):
        (folder / name).write_text("kept")
    (folder / "link").hardlink_to(folder / "linked.html")
    code = f"""
import os, resource, evograph as eg
os.chdir({str(folder)!r})
plan = eg.read_edges({{"src": [1], "dst": [2], "time": [0]}}).explain()
result = plan.execute()
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
writes = [(plan.save, name) for name in ("new.html", "old.html", "linked.html")]
writes += [(eg.datasets.write_sample, "new.csv"), (result.write_parquet, "a/b/new"), (result.write_gexf, "c/new.gexf")]
for write, name in [*writes, (lambda name: result.write_gexf(name, True), "old.gexf")]:
    try:
        write(name)
    except eg.DataError as error:
        print("too large" in str(error))
"""
    assert run_python(code) == ["True"] * 7
    assert [path.read_text() for path in folder.iterdir()] == ["kept"] * 4


def test_the_next_write_removes_the_draft_of_one_that_was_killed(folder):
    code = "import os, sys; from evograph.storage.writing import written\nwith written(sys.argv[1]): os._exit(9)"
    assert subprocess.run([sys.executable, "-c", code, folder / "x.csv"], check=False).returncode == 9
    assert len(list(folder.iterdir())) == 1
    command(folder / "x.csv")
    assert [path.name for path in folder.iterdir()] == ["x.csv"]


def test_a_pipe_stays_one(folder):
    os.mkfifo(pipe := folder / "x.dot")
    plan = graph([(1, 2, 0, 1)]).explain()
    threading.Thread(target=plan.save, args=(pipe,), daemon=True).start()
    assert (pipe.read_text(), pipe.is_fifo()) == (plan.to_dot(), True)


@pytest.mark.filterwarnings("default::evograph.DataWarning")
def test_no_two_ids_are_written_alike_and_the_run_says_so(folder, capsys):
    ids = ["-ann", "'-ann", "''-ann", "'ann", "=1", "'=1", "ann"]
    (folder / "in.csv").write_text("src,dst,time\n" + "".join(f"{each},bo,0\n" for each in ids))
    assert main(["run", str(folder / "in.csv"), "", "--only", "edges", "--out", str(folder / "x.csv")]) == 0
    with (folder / "x.csv").open() as file:
        found = [row["src"] for row in csv.DictReader(file)]
    assert not any(each.startswith(("-", "=")) for each in found)
    assert sorted(re.sub("^'(?='*[-=])", "", each) for each in found) == sorted(ids)
    assert "apostrophe in front: 5 in 'src'. To undo" in capsys.readouterr().err


class TestArchives:
    def test_an_empty_folder_stays_the_same_folder(self, folder, monkeypatch):
        folder.chmod(0o700)
        monkeypatch.chdir(folder)
        result().write_parquet(".")
        assert (mode(folder), Path.cwd()) == (0o700, folder)
        assert rows(eg.read_parquet(".").execute().edges) == [(1, 2, 0, 1)]

    def test_new_files_are_as_private_as_the_old(self, folder):
        result().write_parquet(folder)
        for path in folder.rglob("*.*"):
            path.chmod(0o600 if path.suffix == ".parquet" else 0o640)
        result().write_parquet(folder, overwrite=True)
        assert {(path.suffix, mode(path)) for path in folder.rglob("*.*")} == {(".parquet", 0o600), (".json", 0o640)}

    def test_nothing_is_written_outside_its_folder(self, folder, monkeypatch):
        """Beside a bucket's root is another bucket."""
        made, make = [], LocalFiles.make_folder
        monkeypatch.setattr(LocalFiles, "make_folder", lambda *call, **how: made.append(call[1]) or make(*call, **how))
        result().write_parquet(folder)
        assert {Path(path).is_relative_to(folder) for path in made} == {True}

    def test_a_first_write_that_was_killed_does_not_hinder_the_next(self, folder):
        code = """
import os, sys, evograph as eg
from evograph.storage.archive.local_files import LocalFiles
LocalFiles.swap = lambda *call: os._exit(9)
eg.read_edges({"src": [1], "dst": [2], "time": [0]}).execute().write_parquet(sys.argv[1])
"""
        assert subprocess.run([sys.executable, "-c", code, folder / "g"], check=False).returncode == 9
        result().write_parquet(folder / "g")
        assert [len(list(folder.rglob(pattern))) for pattern in ("*.*", "*")] == [4, 7]

    @pytest.mark.parametrize("has_swapped", [False, True])
    def test_ctrl_c_at_the_last_step_leaves_one_archive(self, folder, monkeypatch, has_swapped):
        graph([(3, 4, 0, 1)]).execute().write_parquet(folder)
        swap = LocalFiles.swap

        def interrupted(*call):
            if has_swapped:
                swap(*call)
            raise KeyboardInterrupt

        monkeypatch.setattr(LocalFiles, "swap", interrupted)
        with pytest.raises(KeyboardInterrupt):
            result().write_parquet(folder, overwrite=True)
        assert rows(eg.read_parquet(folder).execute().edges) == [(1, 2, 0, 1) if has_swapped else (3, 4, 0, 1)]
        assert len(list(folder.rglob("*.*"))) == 4

    def test_a_lost_manifest_is_not_said_to_be_as_it_was(self, folder, monkeypatch):
        result().write_parquet(folder)

        def deleting(self, path, *_):
            Path(path).unlink()
            raise OSError(errno.EIO, "the store is down")

        monkeypatch.setattr(LocalFiles, "swap", deleting)
        with pytest.raises(eg.DataError, match="has lost its manifest"):
            result().write_parquet(folder, overwrite=True)


@pytest.mark.parametrize(("path", "url"), [("/a b/100%", "file:///a b/100%"), ("C:/a", "file:///C:/a")])
def test_a_local_url_names_no_host(path, url):
    assert LocalFiles().url(path) == url
