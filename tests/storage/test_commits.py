"""A write is all or nothing: when it is killed, when the disk is full, beside other writers, and on an object store."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import evograph as eg
from evograph._cli.main import main
from evograph.storage.archive import local_files
from evograph.storage.archive.local_files import LocalFiles
from evograph.storage.archive.object_files import ObjectFiles
from tests.support import assert_same_rows, rows

SUM = {"n": "sum(n)"}
_WATCHERS = []


def _audit(event, arguments):
    if _WATCHERS and event.startswith(("open", "os.", "fcntl.")):
        watcher = _WATCHERS.pop()
        try:
            watcher(event, arguments)
        finally:
            _WATCHERS.append(watcher)


sys.addaudithook(_audit)


@contextmanager
def before_each_file_operation(folder, action):
    """Python announces each one, but for `fsync`, which is where a write's failure shows."""

    def watcher(event, arguments):
        if event in ("os.fsync", "fcntl.flock") or str(arguments[0]).startswith(str(folder)):
            action()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: sys.audit("os.fsync", descriptor))
        _WATCHERS.append(watcher)
        try:
            yield
        finally:
            _WATCHERS.clear()


def batch(*times):
    return eg.read_edges({"src": [1] * len(times), "dst": [2] * len(times), "time": times}, edges={"n": "count(*)"})


def edges(path, **options):
    return rows(eg.read_parquet(path, **options).execute().edges)


def edges_if_any(path):
    return edges(path) if (path / "evograph.json").exists() else None


OLD = (0, 2, 4, 6, 8)
# What is there first, the write, and the events afterwards. The append removes a row of one file, and merges another.
WRITES = {
    "append": ([OLD, (20,)], lambda result, path: result.append_to(path, edges=SUM), (*OLD, 20, 8)),
    "overwrite": ([OLD], lambda result, path: result.write_parquet(path, overwrite=True), (8,)),
    "first append": ([], lambda result, path: result.append_to(path), (8,)),
}


@pytest.fixture(params=WRITES)
def case(request, tmp_path):
    """The archive's path, the write, and the edges before and after it."""
    (earlier, write, times), path, result = WRITES[request.param], tmp_path / "g", batch(8).execute()
    for each in earlier:
        batch(*each).execute().append_to(path)
    return path, lambda place: write(result, place), edges_if_any(path), rows(batch(*times).execute().edges)


def test_a_kill_before_any_file_operation_loses_nothing_and_the_job_can_be_run_again(case, tmp_path):
    path, write, old, new = case
    copies = []

    def copy_as_a_kill_leaves_it():
        if path.exists():
            copies.append(shutil.copytree(path, tmp_path / f"killed-{len(copies)}"))

    with before_each_file_operation(path, copy_as_a_kill_leaves_it):
        write(path)
    found = list(map(edges_if_any, copies))
    assert len(copies) > 20
    assert [each for each, _ in itertools.groupby(found)] == [old, new]
    for copy, state in zip(copies, found, strict=True):
        write(copy)
        assert edges(copy) == new
        assert state == new or len(list(copy.rglob("*"))) == len(list(path.rglob("*")))


def test_a_full_disk_at_any_file_operation_loses_nothing(case, tmp_path):
    start, write, old, new = case
    outcomes = []
    for failing in itertools.count():
        path, operations = tmp_path / f"full-{failing}", itertools.count()
        if old:
            shutil.copytree(start, path)
        before = sorted(path.rglob("*"))

        def fail(operations=operations, failing=failing):
            if next(operations) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")

        try:
            with before_each_file_operation(path, fail):
                write(path)
        except eg.DataError as error:
            assert "No space left" in str(error)
            outcomes.append(False)
            assert edges_if_any(path) == old
            assert [each for each in sorted(path.rglob("*")) if each.name != local_files.LOCK] == before
        else:
            outcomes.append(True)
            assert edges(path) == new
        if next(operations) <= failing:
            break
    assert outcomes.count(False) > 15


APPENDER = """
import sys, evograph as eg
for each in range(6):
    events = {"src": [1, int(sys.argv[2])], "dst": [2, 9], "time": [0, each]}
    eg.read_edges(events, edges={"n": "count(*)"}).execute().append_to(sys.argv[1], edges={"n": "sum(n)"})
"""


def test_several_processes_append_at_once_and_a_reader_sees_whole_batches(tmp_path):
    path = tmp_path / "g"
    # Two of them deliver the same batches.
    writers = [subprocess.Popen([sys.executable, "-c", APPENDER, path, name]) for name in "3445"]
    while any(writer.poll() is None for writer in writers):
        if found := edges_if_any(path):
            assert found[0][-1] == sum(end - start for _, _, start, end, _ in found[1:])
    assert [writer.returncode for writer in writers] == [0] * 4
    assert edges(path) == [(1, 2, 0, 1, 18), *((name, 9, 0, 6, 1) for name in (3, 4, 5))]


def test_a_disk_without_locks_takes_writes_and_no_appends(tmp_path, monkeypatch):
    def refuse(file):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(local_files, "_lock", refuse)
    batch(0).execute().write_parquet(tmp_path / "g")
    with pytest.raises(eg.DataError, match="has no locks"):
        batch(1).execute().append_to(tmp_path / "g")


@pytest.fixture
def store(endpoint):
    """The URL of an archive in a new bucket, and the options for it."""
    import s3fs

    options, bucket = {"endpoint_url": endpoint, "key": "testing", "secret": "not-a-secret"}, uuid.uuid4().hex
    s3fs.S3FileSystem(**options).mkdir(bucket)
    return f"s3://{bucket}/a b/g", {"storage_options": options}


@pytest.mark.parametrize("kind", [LocalFiles, ObjectFiles])
@pytest.mark.parametrize("earlier", [(), (0,)], ids=["first", "later"])
def test_a_writer_that_comes_second_begins_again(kind, earlier, store, tmp_path, monkeypatch):
    path, options = store if kind is ObjectFiles else (tmp_path / "g", {})
    if earlier:
        batch(*earlier).execute().append_to(path, **options)
    # On the store, the rival comes after the comparison, so that only the store's own condition can tell.
    step = "_put" if kind is ObjectFiles else "swap"
    original, rivals = getattr(kind, step), [batch(0, 1)]

    def overtaken(self, target, *rest):
        if target.endswith("evograph.json") and rivals:
            rivals.pop().execute().append_to(path, edges=SUM, **options)
        return original(self, target, *rest)

    monkeypatch.setattr(kind, step, overtaken)
    assert batch(0, 5).execute().append_to(path, edges=SUM, **options)
    assert edges(path, **options) == rows(batch(*earlier, 0, 1, 0, 5).execute().edges)


@pytest.mark.oldest
class TestObjectStores:
    def test_writing_appending_and_reading_need_no_java(self, store, monkeypatch):
        monkeypatch.setattr("evograph.engines.spark_session.session", lambda: pytest.fail("Spark was started"))
        url, options = store
        batch(7).execute().write_parquet(url, **options)
        with pytest.raises(eg.DataError, match="overwrite=True"):
            batch(1).execute().write_parquet(url, **options)
        batch(*OLD).execute().write_parquet(url, overwrite=True, **options)
        opened = eg.read_parquet(url, **options)
        with ThreadPoolExecutor(3) as pool:
            assert all(pool.map(lambda t: batch(t).execute().append_to(url, edges=SUM, **options), (7, 8, 9)))
        assert edges(url, **options) == rows(batch(*OLD, 7, 8, 9).execute().edges)
        assert_same_rows(opened.execute(), batch(*OLD).execute())

    @pytest.mark.parametrize("ignored", ["mode", "IfMatch"])
    def test_a_store_that_ignores_a_condition_is_refused(self, store, monkeypatch, ignored):
        import s3fs

        url, options = store
        batch(0).execute().write_parquet(url, **options)
        put = s3fs.S3FileSystem._pipe_file

        async def heedless(self, *call, **conditions):
            return await put(self, *call, **{name: value for name, value in conditions.items() if name != ignored})

        monkeypatch.setattr(s3fs.S3FileSystem, "_pipe_file", heedless)
        for write in (lambda r: r.append_to(url, **options), lambda r: r.write_parquet(url, True, **options)):
            with pytest.raises(eg.DataError, match="no conditional write"):
                write(batch(1).execute())
        assert edges(url, **options) == [(1, 2, 0, 1, 1)]

    def test_an_answer_that_is_lost_adds_nothing_twice(self, store, monkeypatch):
        (url, options), swap = store, ObjectFiles.swap
        batch(0, 0).execute().write_parquet(url, **options)

        def unanswered(*call):
            swap(*call)
            raise OSError(0, "timed out")

        monkeypatch.setattr(ObjectFiles, "swap", unanswered)
        assert batch(0).execute().append_to(url, edges=SUM, **options)
        assert edges(url, **options) == [(1, 2, 0, 1, 3)]

    def test_a_missing_bucket_is_named(self, store):
        with pytest.raises(eg.DataError, match="s3://absent/g"):
            batch(0).execute().append_to("s3://absent/g", **store[1])

    def test_the_command_line(self, store, tmp_path, capsys):
        import json

        (tmp_path / "day.csv").write_text("src,dst,time\n1,2,3\n")
        url, options = store[0], ["--storage-options", json.dumps(store[1]["storage_options"])]
        assert main(["run", str(tmp_path / "day.csv"), "", "--out", url, "--append", *options]) == 0
        assert main(["stats", url, *options]) == 0
        assert "edge_count            1" in capsys.readouterr().out

    @pytest.mark.sessions("local", "connect", "cluster")
    def test_executors_write_and_read_it_themselves(self, spark, store):
        url, options = store
        batch(*OLD).execute(spark).write_parquet(url, **options)
        batch(8).execute(spark).append_to(url, edges=SUM, **options)
        assert_same_rows(eg.read_parquet(url, **options).execute(spark), batch(*OLD, 8).execute("local"))
