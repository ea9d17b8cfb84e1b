"""Archives through Spark: whole or refused, and on the file systems that the session has."""

from pathlib import Path
from types import SimpleNamespace

import pytest

import evograph as eg
from evograph.storage.archive.local_files import LocalFiles
from tests.support import assert_same_rows

pytestmark = pytest.mark.spark


def calls(count=5000):
    return eg.read_edges({"src": range(count), "dst": [n * n % 977 for n in range(count)], "time": [0] * count})


@pytest.fixture
def mounted(settings, tmp_path):
    """A file system that exists only through options of the session: Hadoop's view of a local folder."""
    name = tmp_path.name.replace("_", "-")
    settings({f"fs.viewfs.mounttable.{name}.link./data": tmp_path.as_uri(), "fs.viewfs.impl.disable.cache": "true"})
    return f"viewfs://{name}/data"


@pytest.mark.sessions("local", "connect")
@pytest.mark.parametrize("whole_bytes", [1 << 25, 4], ids=["whole", "split"])
def test_a_changed_byte_is_an_error(spark, settings, monkeypatch, tmp_path, whole_bytes):
    monkeypatch.setattr("evograph.storage.readers.spark_scans.WHOLE_BYTES", whole_bytes)
    settings({"files.ignoreCorruptFiles": "true"})
    calls().execute(spark).write_parquet(url := (tmp_path / "g").as_uri())
    assert_same_rows(eg.read_parquet(url).slice(0, 1).execute(), calls().execute("local"))
    part = max((tmp_path / "g/edges").glob("*.parquet"), key=lambda path: path.stat().st_size)
    content = bytearray(part.read_bytes())
    content[len(content) // 3] ^= 1
    part.write_bytes(content)
    for checksum in tmp_path.rglob("*.crc"):
        checksum.unlink()
    with pytest.raises(eg.DataError, match="damaged"):
        eg.read_parquet(url).execute()


@pytest.mark.oldest
@pytest.mark.parametrize("renames_at_once", [True, False])
def test_the_sessions_hadoop_options_hold(spark, settings, mounted, tmp_path, renames_at_once):
    if not renames_at_once:
        settings({"fs.AbstractFileSystem.viewfs.impl": "no.such.Class"})
    (tmp_path / "calls.csv").write_text("src,dst,time\n1,2,3\n")
    loaded = eg.read_edges(f"{mounted}/calls.csv")
    calls().execute().write_parquet(f"{mounted}/g")
    loaded.execute().write_parquet(f"{mounted}/g", overwrite=True)
    for path in (f"{mounted}/g", tmp_path / "g"):
        assert_same_rows(eg.read_parquet(path).execute(), eg.read_edges(tmp_path / "calls.csv").execute())


@pytest.mark.sessions("connect")
def test_connect_reads_a_remote_archive_and_says_why_it_writes_none(spark, mounted, tmp_path):
    calls().execute().write_parquet(tmp_path / "g")
    result = eg.read_parquet(f"{mounted}/g").execute()
    assert_same_rows(result, calls().execute("local"))
    with pytest.raises(eg.EngineError, match="Spark Connect cannot rename"):
        result.write_parquet(f"{mounted}/other")
    assert [path.name for path in tmp_path.iterdir()] == ["g"]


def test_a_folder_that_the_executors_cannot_see_makes_no_archive(spark, monkeypatch, tmp_path):
    monkeypatch.setattr(LocalFiles, "make_folder", lambda self, path: Path(tmp_path, "g").mkdir(exist_ok=True))
    with pytest.raises(eg.DataError, match="must see the same folder"):
        calls().execute(spark).write_parquet((tmp_path / "g").as_uri())
    assert not list(tmp_path.iterdir())


def test_many_files_are_summed_up_on_the_executors(spark, monkeypatch, tmp_path):
    monkeypatch.setattr("evograph.storage.archive.parts._UNCOMBINED_ROWS", 0)
    calls().execute(spark).write_parquet(tmp_path / "g")
    assert_same_rows(eg.read_parquet(tmp_path / "g").execute("local"), calls().execute("local"))
    assert not calls().execute("local").append_to(tmp_path / "g")


def test_a_plain_path_is_written_by_the_driver_if_the_executors_are_elsewhere(spark, monkeypatch, tmp_path):
    result = calls().execute(spark)
    elsewhere = SimpleNamespace(is_on_this_machine=lambda session: False)
    monkeypatch.setattr("evograph.storage.archive.parts.spark_session", elsewhere)
    monkeypatch.delattr("evograph.storage.archive.parts.PartWriter._in_task")
    result.write_parquet(tmp_path / "g")
    assert_same_rows(eg.read_parquet(tmp_path / "g").execute("local"), calls().execute("local"))


@pytest.mark.parametrize("whole_bytes", [1 << 25, 4], ids=["whole", "split"])
def test_hadoop_reads_what_was_appended_and_refuses_to_append(spark, mounted, monkeypatch, tmp_path, whole_bytes):
    monkeypatch.setattr("evograph.storage.readers.spark_scans.WHOLE_BYTES", whole_bytes)
    late = eg.read_edges({"src": [3], "dst": [9], "time": [1], "note": ["late"]})
    for batch in (calls(), late):
        batch.execute("local").append_to(tmp_path / "g")
    assert list(tmp_path.rglob("removed-*"))
    assert_same_rows(eg.read_parquet(f"{mounted}/g").execute(), calls().union(late).execute("local"))
    with pytest.raises(eg.DataError, match=r"no conditional write.*s3://"):
        calls(7).execute("local").append_to(f"{mounted}/g")


def test_a_rename_that_deletes_its_target_and_fails_leaves_the_old_archive(spark, mounted, monkeypatch, tmp_path):
    from evograph.storage.hadoop_files import HadoopFiles

    def failing(self, path, target):
        self.delete(target)
        raise OSError(0, "the rename failed")

    calls(5).execute("local").write_parquet(tmp_path / "g")
    monkeypatch.setattr(HadoopFiles, "_replace_at_once", failing)
    with pytest.raises(eg.DataError, match="is as it was: the rename failed"):
        calls(9).execute("local").write_parquet(f"{mounted}/g", overwrite=True)
    assert_same_rows(eg.read_parquet(tmp_path / "g").execute(), calls(5).execute())
