"""An input means the same whether the driver or Spark reads it, whole or in parts.

The cases of test_loading.py and test_file_formats.py are also read both ways, through the fixture `read_edges`.
"""

import datetime as dt
import gzip
import json
from decimal import Decimal

import pyarrow as pa
import pytest

import evograph as eg
from tests.parity import as_url, assert_same_outcome, read_both_ways
from tests.support import rows, written

pytestmark = [pytest.mark.spark, pytest.mark.filterwarnings("ignore::evograph.DataWarning")]
LINES = [f"{n % 37},{n % 11},{n % 5}" for n in range(300)]
NANOS = 1_577_836_800_000_000_000


def text(header, lines=LINES):
    return "\n".join([header, *lines, ""]).encode()


def with_line(line):
    return text("src,dst,time", [*LINES[:200], line, *LINES[200:]])


def columns(**others):
    return pa.table({"src": [1, 2], "dst": [2, 3], "time": [0, 1], **others})


# Files, and options.
CASES = {
    "a log in two files": (
        {
            "2.csv": text("src,dst,time,op", [f"{line},add" for line in LINES]),
            "10.csv": text("src,dst,time,op", [f"{line},delete" for line in LINES[::2]]),
        },
        {"action": "op"},
    ),
    "JSON by position": (
        {"a.jsonl": text("", [json.dumps({"z": n, "y": n + 1, "a": n % 3}) for n in range(99)])},
        {"src": 0, "dst": 1, "time": 2},
    ),
    "JSON whose types change": (
        {
            "a.jsonl": text(
                "", [json.dumps({"src": n, "dst": 0, "t": 0, "w": n / 2 if n > 90 else n}) for n in range(99)]
            )
        },
        {},
    ),
    "unequal Parquet columns": ({"a.parquet": columns(w=[1, 2]), "b.parquet": columns(time=[5, 6], v=["x", None])}, {}),
    "Parquet's types": (
        {
            "a.parquet": columns(
                small=pa.array([1, None], pa.uint8()),
                old=[dt.date(1500, 1, 31), None],
                naive=[dt.datetime(2020, 1, 1, 12), None],
                money=[Decimal("1.25"), None],
                nested=[[{"a": 1}], None],
            )
        },
        {},
    ),
    "nanoseconds": ({"a.parquet": columns(time=pa.array([NANOS, NANOS + 10**9 + 1], pa.timestamp("ns")))}, {}),
    "an encoding": ({"a.csv": with_line("Zoë,1,1").decode().encode("latin-1")}, {"encoding": "latin-1"}),
    "UTF-16": ({"a.csv": with_line("Zoë,1,1").decode().encode("utf-16")}, {}),
    "gzip": ({"a.csv.gz": gzip.compress(text("# calls\nsrc,dst,time"))}, {}),
    "a late bad row": ({"a.csv": with_line("1,2,soon")}, {}),
    "a late long row": ({"a.csv": with_line("1,2,3,4")}, {"on_error": "skip"}),
    "newlines in quotes": ({"a.csv": with_line('"a' + "\n1,2,3" * 200 + '",1,1')}, {}),
    "partitions": ({f"time={n}/k=a%3A{n}/part-0.csv": text("src,dst", [f"{n},2"] * 300) for n in (1, 2)}, {}),
    "hashtags": ({"a.csv": text("# tags\nsrc,dst,time", [*(f"#t{line}" for line in LINES), "# a,b,1", "# end"])}, {}),
    "KONECT": ({"out.a": text("% bip", [line.replace(",", " 1\t", 1).replace(",", " ") for line in LINES])}, {}),
}


@pytest.fixture
def in_parts(spark, settings, monkeypatch):
    """Treat every file as a large one."""
    monkeypatch.setattr("evograph.storage.readers.spark_scans.WHOLE_BYTES", 4)
    settings({"files.maxPartitionBytes": 900, "files.openCostInBytes": 1})


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("way", ["spark", pytest.param("in_parts", marks=pytest.mark.sessions("local", "connect"))])
@pytest.mark.thinned(3)
def test_a_path_and_its_url_give_the_same(request, tmp_path, case, way):
    request.getfixturevalue(way)
    files, options = CASES[case]
    folder = written(tmp_path, files)
    assert_same_outcome(lambda: eg.read_edges(folder, **options), lambda: eg.read_edges(as_url(folder), **options))


@pytest.mark.sessions("local", "connect")
def test_snapshots_and_a_vertex_list(spark, tmp_path):
    files = {"s/2020-01.txt": b"1 2\n2 3\n", "s/2020-02.txt": b"", "s/2020-04.txt": b"1 2\n", "v.csv": b"id,x\n1,a\n"}
    folder = written(tmp_path, files)
    named = {"2020-01": folder / "s/2020-01.txt", "2020-03": folder / "s/2020-04.txt"}
    for source, count in ((folder / "s", 3), (named, 2)):
        loaded = read_both_ways(eg.read_snapshots, source, resolution="month", vertices=folder / "v.csv")
        assert loaded.execute().edges.num_rows == count


@pytest.mark.oldest
@pytest.mark.sessions("local", "connect")
def test_a_table_and_its_dataframe_give_the_same(spark):
    log = pa.table({"src": [1] * 4, "dst": [2] * 4, "time": [0, 3, 3, 5], "op": [1, 1, -1, -1]})
    assert_same_outcome(*(lambda t=t: eg.read_edges(t, action="op") for t in (log, spark.createDataFrame(log))))


def test_a_damaged_file_is_not_passed_over(spark, settings, tmp_path):
    settings({"files.ignoreCorruptFiles": "true", "files.ignoreMissingFiles": "true"})
    folder = written(tmp_path, {"a.parquet": columns(), "b.parquet": columns(time=[7, 8])})
    loaded = eg.read_edges(as_url(folder))
    assert len(rows(loaded.execute().edges)) == 4
    written(tmp_path, {"b.parquet": columns(time=[8, 7])})
    with pytest.raises(eg.DataError, match=r"b\.parquet (has changed|is damaged)"):
        loaded.execute()
    (folder / "b.parquet").unlink()
    with pytest.raises(eg.DataError, match=r"b\.parquet is damaged or gone"):
        loaded.execute()
