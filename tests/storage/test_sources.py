"""Folders, workbooks, Delta tables and object stores; and that no row or file is lost in any of them."""

import datetime as dt
import gzip
import io
import itertools
import json
import re
import sys
import uuid
import warnings
import zipfile
from pathlib import Path
from random import Random

import deltalake
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

import evograph as eg
from tests.parity import as_url
from tests.support import edges, written

LINKS = pa.table({"src": [1, 2, 3], "dst": [2, 3, 4], "time": [5, 5, 6]})
ALL = [(1, 2, 5, 6), (2, 3, 5, 6), (3, 4, 6, 7)]


def one_edge(src):
    return f"src,dst,time\n{src},0,1\n"


def sources(loaded):
    return [row[0] for row in edges(loaded)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def delta_table(folder, **options):
    """`LINKS`, less its second row."""
    deltalake.write_deltalake(folder, LINKS, **options)
    deltalake.DeltaTable(folder).delete("src = 2")
    return folder


class TestFolders:
    def test_each_file_is_read_or_named(self, read_edges, tmp_path):
        data = ["licenses_2020.csv", "meta.2020.csv", "sales.csv", "readme_links.csv", "license/a.txt", "out.talk"]
        notes = ["README.md", "LICENSE", "meta.talk", "README.talk", "_SUCCESS"]
        hidden = ["_old.csv", ".backup/a.csv"]
        files = {name: one_edge(at) for at, name in enumerate(data + hidden)} | dict.fromkeys(notes, "Some words")
        with pytest.warns(eg.DataWarning, match=r"passed over \.backup, _old\.csv\."):
            loaded = read_edges(written(tmp_path, files))
        assert sources(loaded) == [*range(len(data))]
        assert f"passed over {', '.join(sorted(notes))}" in repr(loaded)

    def test_so_is_each_in_a_zip(self, tmp_path):
        files = {"_all/meta.2020.csv": one_edge(1), "_all/README": "Words", "_all/_b.csv": one_edge(2)}
        with pytest.warns(eg.DataWarning, match=r"passed over _b\.csv"):
            assert sources(eg.read_edges(written(tmp_path, {"a.zip": zipped(files)}) / "a.zip")) == [1]

    def test_and_a_folder_that_a_glob_or_a_link_leaves_out(self, tmp_path):
        written(tmp_path, {"all/a.csv": one_edge(1), "all/old/b.csv": one_edge(2), "far/c.csv": one_edge(3)})
        with pytest.warns(eg.DataWarning, match=r"passed over old/b\.csv"):
            assert sources(eg.read_edges(tmp_path / "all/*")) == [1]
        (tmp_path / "all/link").symlink_to(tmp_path / "far")
        with pytest.warns(eg.DataWarning, match=r"passed over link\."):
            assert sources(eg.read_edges(tmp_path / "all")) == [1, 2]

    @pytest.mark.parametrize(
        ("log", "name"),
        [("_spark_metadata/0", "Spark stream"), (".hoodie/a", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")],
    )
    def test_one_with_a_log_is_refused_by_name(self, read_edges, tmp_path, log, name):
        written(tmp_path, {"t/data/k=1/a.parquet": LINKS, f"t/{log}": "{}"})
        for part in ("", "t/data", "t/data/k=1", "t/data/*/*.parquet"):
            with pytest.raises(eg.DataError, match=name):
                read_edges(tmp_path / part)
        assert edges(read_edges(tmp_path / "t/data/k=1/a.parquet")) == ALL


@pytest.mark.oldest
class TestDelta:
    @pytest.mark.parametrize("options", [{}, {"partition_by": ["time"]}])
    def test_has_the_rows_that_its_log_says(self, tmp_path, options):
        folder = delta_table(tmp_path / "my table", **options)
        for source in (folder, tmp_path):
            assert edges(eg.read_edges(source, edges={"n": "count(*)"})) == [(*ALL[0], 1), (*ALL[2], 1)]
        with pytest.raises(eg.DataError, match=r"Delta table.*Give its folder"):
            eg.read_edges(folder / "**/*.parquet")

    def test_a_lost_file_is_an_error(self, tmp_path):
        for file in delta_table(tmp_path).glob("*.parquet"):
            file.unlink()
        with pytest.raises(eg.DataError, match="Delta table that cannot be read"):
            eg.read_edges(tmp_path)

    @pytest.mark.sessions("local", "connect")
    def test_spark_needs_its_connector(self, spark, tmp_path):
        with pytest.raises(eg.DataError, match="Delta Lake's connector"):
            eg.read_edges(as_url(delta_table(tmp_path)))


@pytest.mark.oldest
class TestWorkbooks:
    def test_cells_keep_their_values(self, tmp_path):
        rows = [
            ["Payments, January"],
            [],
            [None, "From", "To", "Date", "Amount", "Note"],
            [None, "007", "#7", dt.datetime(2020, 1, 13), 1.234, 'a, "b"\nc'],
            [],
            [None, 7, 8.0, dt.date(2020, 1, 14), 0.123456789012345],
        ]
        assert edges(eg.read_edges(written(tmp_path, {"a.xlsx": workbook(Payments=rows)}) / "a.xlsx")) == [
            ("007", "#7", dt.date(2020, 1, 13), dt.date(2020, 1, 14), 1.234, 'a, "b"\nc'),
            ("7", "8", dt.date(2020, 1, 14), dt.date(2020, 1, 15), 0.123456789012345, None),
        ]

    def test_a_bad_row_has_its_number(self, tmp_path):
        path = written(tmp_path, {"a.xlsx": workbook(a=[[], ["src", "dst", "time"], [1, 2, 3], [], [1, None, 3]])})
        with pytest.raises(eg.DataError, match=r"a\.xlsx, line 5: no value for dst"):
            eg.read_edges(path)

    def test_a_formula_that_was_never_computed(self, tmp_path):
        path = written(tmp_path, {"a.xlsx": workbook(a=[["src", "dst", "time", "w"], [1, 2, 3, "=A2+B2"]])})
        with pytest.warns(eg.DataWarning, match=r"1 formula\(s\) have no saved value"):
            assert edges(eg.read_edges(path)) == [(1, 2, 3, 4, None)]

    def test_several_sheets(self, tmp_path):
        first, second = ([["src", "dst", "time"], [src, 9, 1]] for src in (1, 2))
        people = [["id", "team"], [1, "a"]]
        written(tmp_path, {"a.xlsx": workbook(May=first, June=second), "b.xlsx": workbook(Nodes=people, Edges=first)})
        with pytest.raises(eg.DataError, match="'May', 'June'; say which with sheet="):
            eg.read_edges(tmp_path / "a.xlsx")
        assert [sources(eg.read_edges(tmp_path / "a.xlsx", sheet=sheet)) for sheet in ("May", 2)] == [[1], [2]]
        loaded = eg.read_edges(tmp_path / "b.xlsx", vertices=tmp_path / "b.xlsx")
        assert loaded.execute().vertices.sort_by("id")["team"].to_pylist() == ["a", None]


@pytest.mark.parametrize(
    ("module", "source", "extra"),
    [("openpyxl", "a.xlsx", "excel"), ("deltalake", "table", "delta"), ("fsspec", "s3://bucket/a.csv", "s3")],
)
def test_a_missing_extra_gives_its_command(tmp_path, monkeypatch, module, source, extra):
    monkeypatch.chdir(written(tmp_path, {"a.xlsx": workbook(), "table/_delta_log/0.json": "{}"}))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(eg.EngineError, match=re.escape(f"pip install 'evograph[{extra}]'")):
        eg.read_edges(source)


@pytest.mark.oldest
class TestObjectStores:
    @pytest.fixture
    def options(self, endpoint):
        return {"storage_options": {"endpoint_url": endpoint, "key": "testing", "secret": "not-a-secret"}}

    @pytest.fixture
    def upload(self, options, tmp_path):
        """Copies `tmp_path` to a bucket, and gives its URL."""
        import s3fs

        store, bucket = s3fs.S3FileSystem(**options["storage_options"]), uuid.uuid4().hex
        store.mkdir(bucket)

        def copy():
            for file in filter(Path.is_file, tmp_path.rglob("*")):
                store.pipe_file(f"{bucket}/{file.relative_to(tmp_path).as_posix()}", file.read_bytes())
            return f"s3://{bucket}"

        return copy

    def test_files_folders_and_globs(self, tmp_path, upload, options, monkeypatch):
        monkeypatch.setattr("evograph.engines.spark_session.session", lambda: pytest.fail("Spark was started"))
        parts = {f"t/time={time}/part-0.csv.gz": gzip.compress(b"src,dst\n1,2\n") for time in (1, 2)}
        written(tmp_path, {"a [1].parquet": LINKS, "v.csv": "id,x\n1,a\n", "t/_SUCCESS": "", **parts})
        url = upload()
        loaded = eg.read_edges(f"{url}/a [1].parquet", vertices=f"{url}/v.csv", **options)
        assert (edges(loaded), loaded.vertex_schema.names[-1]) == (ALL, "x")
        for source in ("t", "t/", "t/*", "t/**/*.gz"):
            assert edges(eg.read_edges(f"{url}/{source}", **options)) == [(1, 2, 1, 3)]
        written(tmp_path, {"t/time=3/part-0.csv": "src,dst\n1,2\n"})
        assert edges(eg.read_snapshots(f"{upload()}/t", **options)) == [(1, 2, 1, 4)]

    def test_a_delta_table(self, tmp_path, upload, options):
        delta_table(tmp_path / "t", partition_by=["time"])
        assert edges(eg.read_edges(f"{upload()}/t", **options)) == [ALL[0], ALL[2]]

    def test_errors_name_the_url_and_no_secret(self, upload, options, endpoint):
        with pytest.raises(eg.DataError, match="No file matches 's3://"):
            eg.read_edges(f"{upload()}/none.csv", **options)
        with pytest.raises(eg.DataError, match=r"credentials.*storage_options="):
            eg.read_edges(f"{upload()}/a.csv", storage_options={"endpoint_url": endpoint})
        with pytest.raises(eg.DataError, match="storage_options=") as caught:
            eg.read_edges(f"{upload()}/a.csv", storage_options={**options["storage_options"], "sekret": "x"})
        assert "not-a-secret" not in str(caught.value)


def as_text(rows, delimiter):
    lines = (delimiter.join(str(value) for value in row if value is not None) for row in rows)
    return "\n".join([delimiter.join(["src", "dst", "time"]), *lines])


def as_records(rows):
    return [dict(zip(["src", "dst", "time"], row, strict=True)) for row in rows]


def as_parquet(rows):
    parquet.write_table(pa.Table.from_pylist(as_records(rows)), buffer := io.BytesIO())
    return buffer.getvalue()


WRITERS = {
    "csv": lambda rows: as_text(rows, ",") + "\n\n# the end\n",
    "tsv.gz": lambda rows: gzip.compress(as_text(rows, "\t").encode()),
    "txt": lambda rows: "% asym\n" + as_text(rows, "  "),
    "zip": lambda rows: zipped({"a.csv": as_text(rows[:9], ";"), "b.csv": as_text(rows[9:], "|")}),
    "json": lambda rows: json.dumps(as_records(rows)),
    "jsonl": lambda rows: "\n".join(map(json.dumps, as_records(rows))),
    "parquet": as_parquet,
    "xlsx": lambda rows: workbook(a=[["src", "dst", "time"], *rows]),
}


@pytest.mark.parametrize(
    ("kind", "spelled"),
    [
        *((kind, str) for kind in (*WRITERS, "delta")),
        *(
            pytest.param(kind, as_url, marks=pytest.mark.spark)
            for kind in ("csv tsv.gz txt zip xlsx", "json jsonl parquet")
        ),
    ],
)
def test_rows_in_the_input_are_rows_loaded_or_rows_reported(request, tmp_path, kind, spelled):
    if spelled is as_url:
        request.getfixturevalue("spark")
    draw, ids, total = Random(kind).choice, ["#a", "%b", "c", "NA", "é", "1"], 0
    for suffix, name in itertools.product(kind.split(), ("licenses", "meta.2020")):
        rows = [(draw(ids), draw(ids), draw(range(5))) for _ in range(30)]
        rows += [(draw(ids[2:]), draw(ids), None) for _ in range(draw(range(1, 4)))]
        total += len(rows)
        if suffix == "delta":
            deltalake.write_deltalake(tmp_path, pa.Table.from_pylist(as_records(rows)), mode="append")
        else:
            written(tmp_path, {f"{name}.{suffix}": WRITERS[suffix](rows)})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loaded = eg.read_edges(spelled(tmp_path), edges={"n": "count(*)"}, on_error="skip")
    reported = sum(int(count) for each in caught for count in re.findall(r"[Ss]kipped (\d+)", str(each.message)))
    assert 0 < reported == total - sum(n * (end - start) for _, _, start, end, n in edges(loaded))
