"""Ordinary files read like clean ones."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import zipfile

import pyarrow as pa
import pytest
from pyarrow import parquet

import evograph as eg
from tests.parity import on_driver_only
from tests.support import rows

CLEAN = "src,dst,time,amount\nZoë,Bo,2020-01-13,1.5\nBo,Cy,2020-01-14,20\n"
RECORDS = [
    {"src": "Zoë", "dst": "Bo", "time": "2020-01-13", "amount": 1.5},
    {"src": "Bo", "dst": "Cy", "time": "2020-01-14", "amount": 20},
]
EXPECTED = [
    ("Bo", "Cy", dt.date(2020, 1, 14), dt.date(2020, 1, 15), 20.0),
    ("Zoë", "Bo", dt.date(2020, 1, 13), dt.date(2020, 1, 14), 1.5),
]


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("data/edges.csv", text)
        archive.writestr("README.txt", "Notes, and more notes")
    return buffer.getvalue()


def as_parquet():
    buffer = io.BytesIO()
    parquet.write_table(pa.Table.from_pylist(RECORDS), buffer)
    return buffer.getvalue()


VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("1.5", "1,5"),
    "excel's sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "tabs": CLEAN.replace(",", "\t"),
    "runs of spaces and tabs": "  " + CLEAN.replace(",", " \t  ").replace("\n", " \n"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "quoted": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.splitlines()),
    "comments": "# one, two, three, four\n% it's \"open\n" + CLEAN.replace("\nBo", "\n# a, b, c, d\nBo") + "#end",
    "a header in a comment": "# Payments\n# " + CLEAN,
    "a title": "Payments in January\nExported 2020-02-01\n\n" + CLEAN,
    "a padded title": "Payments,,,\n,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "a trailing delimiter": CLEAN.replace("\n", ",\n"),
    "headers in any case": CLEAN.replace("src,dst,time", "SOURCE,Target, Date "),
    "other dates": CLEAN.replace("2020-01-13", "13 Jan 2020").replace("2020-01-14", "14/01/2020"),
    "a header over two lines": CLEAN.replace("amount", '"amount\nin euros"'),
    "a delimiter after each row": CLEAN.replace("5\n", "5,\n").replace("20\n", "20,\n"),
    "fields past the header": CLEAN.replace("5\n", "5,0.1,0.2\n").replace("20\n", "20,0.3,0.4\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "json": json.dumps(RECORDS, indent=1),
    "json in an object": json.dumps({"nodes": [{"id": 1}], "links": RECORDS}),
    "json lines": "\n".join(map(json.dumps, RECORDS)) + "\n\n",
    "json lines under a comment": "// export\n" + "\n".join(map(json.dumps, RECORDS)),
    "parquet": as_parquet(),
}


@pytest.fixture
def read(tmp_path, read_edges):
    def load(content, **options):
        (tmp_path / "edges").write_bytes(content.encode() if isinstance(content, str) else content)
        return rows(read_edges(tmp_path / "edges", **options).execute().edges)

    return load


@pytest.mark.parametrize("name", VARIANTS)
def test_reads_like_the_clean_file(read, name):
    assert read(VARIANTS[name]) == EXPECTED


def test_a_code_page_must_be_named(read):
    with pytest.raises(eg.DataError, match=r"line 2: b'\\xeb' is not UTF-8 text.*encoding="):
        read(CLEAN.encode("cp1252"))
    assert read(CLEAN.encode("cp1252"), encoding="cp1252") == EXPECTED
    assert read("src,dst,time\nЯ,b,1\n".encode("cp1251"), encoding="cp1251") == [("Я", "b", 1, 2)]


def test_what_only_looks_like_a_comment_is_data(read):
    assert read('src,dst,time,note\n#a,b,1,"x\n# kept"\nc,%d,1," y "\n') == [
        ("#a", "b", 1, 2, "x\n# kept"),
        ("c", "%d", 1, 2, " y "),
    ]
    assert read("1,2,3\n#4,5,6\n") == [(1, 2, 3, 4)]


@pytest.mark.parametrize("header", ["", "src,dst,time\n", "#src,dst,time\n", "# Tags\n#by hand\nsrc,dst,time\n"])
@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("last", ["#c", "%c", "##c", "c"])
def test_a_line_that_fits_the_table_is_a_row(tmp_path, header, delimiter, last):
    text = f"{header}#python,#rust,1\n# a note\n#go,#rust,2\n{last},#go,3\n".replace(",", delimiter)
    (tmp_path / "tags").write_text(text)
    expected = [("#python", "#rust", 1, 2), ("#go", "#rust", 2, 3), (last, "#go", 3, 4)]
    for options in ({}, {"header": True}) if header else ({}, {"header": False}):
        assert rows(eg.read_edges(tmp_path / "tags", **options).execute().edges) == sorted(expected)


@on_driver_only
def test_a_comment_that_looks_like_a_row_is_counted(read):
    with pytest.warns(eg.DataWarning, match=r"skipped 1 comment\(s\) that look like rows, the first on line 3"):
        assert read("src,dst,time\nann,bo,1\n# bo,cy,2\n") == [("ann", "bo", 1, 2)]
    assert read("1 2 3\n#4 #5 6\n") == [("#4", "#5", 6, 7), ("1", "2", 3, 4)]
    with pytest.raises(eg.DataError, match="line 1: no value for time"):
        read("#a,#b,\n#a,#b,1\n")
    assert read("1,2,3\n#go,2,4\n") == [("#go", "2", 4, 5), ("1", "2", 3, 4)]
    assert read("% asym\n% 2 3 3\n1 2 3\n#Nodes: many here\n2 3 4\n") == [(1, 2, 3, 4), (2, 3, 4, 5)]


@pytest.mark.parametrize("header", [None, True])
@on_driver_only
def test_a_header_that_is_shorter_than_the_rows(read, header):
    text = "user_id,item_id,timestamp,state_label,features\n0,7,1,0,0.1,0.2,0.3\n1,7,2,1,0.4,0.5,0.6\n"
    assert read(text, src=0, dst=1, header=header) == [(0, 7, 1, 2, 0, 0.1), (1, 7, 2, 3, 1, 0.4)]


@on_driver_only
def test_one_field_past_the_header_may_be_a_rows_name(read):
    assert read("src dst time\n" + "".join(f"{n} 7 8 {n}\n" for n in range(1, 13))) == [(7, 8, 1, 13)]
    assert read("src,dst,time\n1,2,3,0.5\n1,2,4,0.5\n") == [(1, 2, 3, 5)]
    with pytest.raises(eg.DataError, match="line 2: 5 fields"):
        read("src,dst,time,euros\n1,2,3,4,50\n1,2,4,6,25\n")
    with pytest.raises(eg.DataError, match=r"line 2: 4 fields.*columns="):
        read(text := "src,dst,time\n3,1,2,5\n8,1,2,6\n")
    assert read(text, columns=[None, "src", "dst", "time"]) == [(1, 2, 5, 7)]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("%%MatrixMarket matrix coordinate integer symmetric\n5 5 2\n2 1 7\n", "Matrix Market"),
        ('% made by hand\n*Vertices 2\n1 "a" 0\n2 "b" 0\n*Arcs\n1 2 1\n', "Pajek"),
        ('\ufeff<?xml version="1.0"?>\n<!-- a -->\n<graphml xmlns="a"><graph/></graphml>', "GraphML"),
        ('<?xml version="1.0"?>\n<gexf version="1.3"/>', "read_gexf"),
        ("graph [\n  node [\n    id 0\n  ]\n]\n", "GML"),
        ("digraph G {\n1 -> 2\n}\n", "DOT"),
        ("c roads\np sp 2 1\na 1 2 5\n", "DIMACS"),
    ],
)
@on_driver_only
def test_another_format_is_named(read, text, name):
    with pytest.raises(eg.DataError, match=name):
        read(text, src=0, dst=1, time=2, on_error="skip")


def test_quotes_that_are_escaped_with_a_backslash(read):
    assert [row[:2] for row in read('src,dst,time\n"a\\"1","b,\\"\\\\",1\n')] == [('a"1', 'b,"\\')]
    assert [row[:2] for row in read('src,dst,time\n"C:\\","D:\\",1\n')] == [("C:\\", "D:\\")]


def test_a_first_row_of_text_ids_is_not_a_header(read):
    assert read("ann bo 1\nbo cy 2\n") == [("ann", "bo", 1, 2), ("bo", "cy", 2, 3)]


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [("src;dst;time;x\n1;2;3;1.234\n", ",", 1234), ('src,dst,time,x\n1,2,3,"1,234"\n', ",", 1.234)],
)
def test_an_ambiguous_number_asks_for_the_decimal_mark(read, text, mark, value):
    with pytest.raises(eg.DataError, match="decimal="):
        read(text)
    assert read(text, decimal=mark)[0][4] == value


@pytest.mark.parametrize(
    ("times", "time_format", "first"),
    [
        ((2019, 2021), "%Y", dt.date(2019, 1, 1)),
        ((201903, 202101), "%Y%m", dt.date(2019, 3, 1)),
        ((20190314, 20210101), "%Y%m%d", dt.date(2019, 3, 14)),
    ],
)
def test_dates_that_are_numbers_are_not_taken_for_seconds_in_silence(read, times, time_format, first):
    text = "src,dst,time\n1,2,{}\n3,4,{}\n".format(*times)
    with pytest.raises(eg.DataError, match=f"time_format='{time_format}'.*time_unit='s'"):
        read(text, resolution="day")
    assert read(text, resolution="year", time_unit="s")[0][2] == dt.date(1970, 1, 1)
    assert read(text, resolution="day", time_format=time_format)[0][2] == first
    assert read(text)[0][2] == times[0]


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds_in_silence(read):
    with pytest.raises(eg.DataError, match="spreadsheet's day numbers"):
        read("src,dst,time\n1,2,43843\n3,4,43901.5\n", resolution="week")
    assert len(read("src,dst,time\n1,2,0\n3,4,43901\n", resolution="week")) == 2


@pytest.mark.parametrize("cells", [["1", "2", "10"], ["1.5", "2", "NA", "1e3"], ["1,5", "2,25", "1 000,5"]])
def test_a_stray_word_does_not_turn_numbers_into_text_in_silence(read, cells):
    def column(values):
        return [row[-1] for row in read("src;dst;time;w\n" + "".join(f"{n};0;1;{v}\n" for n, v in enumerate(values)))]

    with pytest.warns(eg.DataWarning, match=r"'w' is read as text, because 1 of its 4 values, such as '#DIV/0!'"):
        assert column([*cells, "#DIV/0!"]) == [*cells, "#DIV/0!"]
    assert column([*cells, "01234"]) == [*cells, "01234"]
    assert column([*cells, "a", "b"]) == [*cells, "a", "b"]


def test_json_types_count_the_last_record(read):
    lines = [{"src": n, "dst": 0, "time": 1} for n in range(1, 4)] + [
        {"src": "x", "dst": 0, "time": 1, "late": {"a": [1]}}
    ]
    assert read("\n".join(map(json.dumps, lines)))[::3] == [("1", "0", 1, 2, None), ("x", "0", 1, 2, {"a": [1]})]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode() * 99)[:-30], "damaged"),
        (as_parquet()[:-9], "damaged"),
        ('src,dst,time,note\n1,2,3,"open\n4,5,6,x\n', "line 2: a quote is not closed"),
        ('{"src": 1, "dst": 2, "time": 3}\n{"src": 1,\n', "line 2: not valid JSON"),
        (bytes(range(256)), "encoding="),
        ('src,dst,time,note\n1,2,3,"open\n4,5,6,x\n7,8,9,"shut" late\n', "line 2: a quote is not closed"),
        ('src,dst,time,note\n1,2,3,x\n4,5,6,"cut sh', "line 3: a quote is not closed"),
        ("src,dst,time\n1,2,3\n4,a\0,6\n", "line 3: a NUL"),
        ('src,dst,time,note\n1,2,3,"a\nb"\n\n4,5,,x\n', "line 5: no value for time"),
    ],
    ids=["gzip", "parquet", "quote", "json", "binary", "two quotes", "cut in a quote", "NUL", "below two lines in one"],
)
def test_a_broken_file_is_an_error(read, content, message):
    with pytest.raises(eg.DataError, match=message):
        read(content)


@pytest.mark.parametrize("block_bytes", [32, 50, 1 << 20])
def test_odd_rows_are_found_in_any_block_of_a_file(read, monkeypatch, block_bytes):
    monkeypatch.setattr("evograph.storage.readers.delimited._BLOCK_BYTES", block_bytes)
    lines = {line: f"{line},0,1,7" for line in range(2, 41)}
    lines |= {9: "", 12: "12,0,1", 20: "20,0,1,7,8", 25: " 25 ,0,1,7,", 31: "31,0,1,7,8", 40: "40,0,1"}
    text = "\n".join(["src,dst,time,w", *lines.values()])
    with pytest.raises(eg.DataError, match="line 20: 5 fields"):
        read(text)
    with pytest.warns(eg.DataWarning, match=r"2 row.* too many .* line 20|2 row.* lack .* line 12") as caught:
        found = read(text, on_error="skip")
    assert len(caught) == 2
    assert found == [(n, 0, 1, 2, None if n in (12, 40) else 7) for n in lines if n not in (9, 20, 31)]


def test_globs_match_columns_by_name_and_place_errors_in_their_file(tmp_path, read_edges):
    (tmp_path / "a.csv").write_text("src,dst,time\n1,2,3\n")
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(b"Time;Dst;Src;w\n4;6;5;7\n"))
    assert rows(read_edges(f"{tmp_path}/*.csv*").execute().edges) == [(1, 2, 3, 4, None), (5, 6, 4, 5, 7)]
    (tmp_path / "c.csv").write_text("src,dst,time\n1,2,3\n1,,3\n")
    with pytest.raises(eg.DataError, match=r"c\.csv, line 3"):
        read_edges(tmp_path)
    with pytest.raises(eg.DataError, match="No file matches"):
        read_edges(tmp_path / "*.tsv")


def test_a_partitioned_parquet_folder(tmp_path, read_edges):
    parquet.write_to_dataset(
        pa.table({"src": [1, 3], "dst": [2, 4], "time": [5, 6]}), tmp_path, partition_cols=["time"]
    )
    assert rows(read_edges(tmp_path).execute().edges) == [(1, 2, 5, 6), (3, 4, 6, 7)]


def test_the_other_lists_of_a_json_file_are_named(tmp_path):
    path = tmp_path / "graph.json"
    path.write_text(json.dumps({"nodes": [{"id": "Bo"}], "links": RECORDS}))
    assert "passed over the list(s) 'nodes'" in repr(eg.read_edges(path))
    path.write_text(json.dumps({"edges": RECORDS[:1], "older_edges": RECORDS[1:]}))
    with pytest.warns(eg.DataWarning, match="passed over the list.* 'older_edges'"):
        assert eg.read_edges(path).execute().edges.num_rows == 1
