"""Archives: exact round trips, pushdown, and no way to lose one."""

import datetime as dt
import json
import shutil

import duckdb
import pyarrow as pa
import pytest
from pyarrow import parquet

import evograph as eg
from evograph.storage.archive import part_rows, parts, read
from tests.support import ROOT, graph, rows

VERSION_1 = ROOT / "tests/golden/archive-v1"


def people():
    """What the version-1 archive holds."""
    start, end = dt.date(1969, 11, 1), dt.date(2020, 3, 1)
    vertices = {
        "id": ["Zoë", "01"],
        "valid_from": [start] * 2,
        "valid_to": [end] * 2,
        "a.b": pa.array([1, None], pa.int16()),
        "A": [[1.5, None], []],
        "a": [{"when": dt.datetime(2020, 1, 1, tzinfo=dt.UTC), "n": 1}, None],
        "none": pa.nulls(2),
    }
    edges = {"src": ["Zoë"], "dst": ["01"], "valid_from": [start], "valid_to": [dt.date(1970, 2, 1)], "id": [7]}
    return eg.from_tables(pa.table(vertices), pa.table(edges), "month", directed=False)


def assert_same(ours, theirs, engine="local"):
    assert (ours.resolution, ours.directed, ours.statistics()) == (
        theirs.resolution,
        theirs.directed,
        theirs.statistics(),
    )
    one, other = ours.execute(engine), theirs.execute()
    assert (one.vertices.sort_by("id"), one.edges) == (other.vertices.sort_by("id"), other.edges)


@pytest.fixture
def saved(tmp_path):
    people().execute().write_parquet(tmp_path / "g")
    return tmp_path / "g"


def test_a_round_trip_is_exact_across_engines(engine, tmp_path):
    people().execute(engine).write_parquet(tmp_path / "g [1]")
    for reader in {engine, "local"}:
        assert_same(eg.read_parquet(tmp_path / "g [1]"), people(), reader)


def test_an_empty_graph(engine, tmp_path):
    people().slice("1900", "1901").execute(engine).write_parquet(tmp_path / "g")
    assert eg.read_parquet(tmp_path / "g").degree().execute().edges == people().edge_schema.empty_table()


def test_version_1_opens():
    assert_same(eg.read_parquet(VERSION_1), people())


def test_other_tools_read_it(saved):
    assert parquet.read_table(saved / "edges") == people().execute().edges
    assert duckdb.read_parquet(f"{saved}/edges/*.parquet").fetchall() == [
        ("01", "Zoë", dt.date(1969, 11, 1), dt.date(1970, 2, 1), 7)
    ]


def test_slices_and_filters_skip_row_groups_and_projections_skip_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "ROW_GROUP_ROWS", 10)
    graph(
        [(t, t + 1, t, t + 1, t, "x") for t in range(100)], edge_types={"w": pa.int64(), "note": pa.string()}
    ).execute().write_parquet(tmp_path / "g")
    found, original = [], part_rows.read_row_group
    monkeypatch.setattr(part_rows, "read_row_group", lambda *args: found.append(table := original(*args)) or table)
    archive = eg.read_parquet(tmp_path / "g")
    assert archive.slice(25, 35).select_edges("w").execute(only="edges").edges.num_rows == 10
    assert archive.filter_edges("w >= 95").execute(only="edges").edges.num_rows == 5
    assert ["note" in table.column_names for table in found] == [False, False, True]


def test_nothing_is_replaced_unless_asked(saved):
    other = graph([(1, 2, 0, 1)]).execute()
    with pytest.raises(eg.DataError, match="overwrite=True"):
        other.write_parquet(saved)
    (saved / "notes.txt").write_text("mine")
    stale = eg.read_parquet(saved)
    other.write_parquet(saved, overwrite=True)
    assert rows(eg.read_parquet(saved).execute().edges) == [(1, 2, 0, 1)]
    assert ((saved / "notes.txt").read_text(), len(list(saved.rglob("*.parquet")))) == ("mine", 2)
    with pytest.raises(eg.DataError, match="overwritten since it was opened"):
        stale.execute()


@pytest.mark.parametrize("target", [".", "thesis.txt"])
def test_what_is_not_an_archive_is_never_deleted(tmp_path, target):
    (tmp_path / "thesis.txt").write_text("years of work")
    with pytest.raises(eg.DataError, match="not an evograph archive"):
        people().execute().write_parquet(tmp_path / target, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["years of work"]


def edit_manifest(folder, **changes):
    (folder / "evograph.json").write_text(json.dumps({**json.loads((folder / "evograph.json").read_text()), **changes}))


def flip_a_byte(folder):
    [path] = (folder / "edges").iterdir()
    content, column = bytearray(path.read_bytes()), parquet.read_metadata(path).row_group(0).column(4)
    content[column.data_page_offset - 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: edit_manifest(folder, version=3), "newer than this evograph"),
        (lambda folder: edit_manifest(folder, resolution="second"), "do not agree"),
        (lambda folder: edit_manifest(folder, statistics={"file": "../x", "sha256": ""}), "outside the archive"),
        (lambda folder: (folder / "evograph.json").write_text("{"), "damaged"),
        (lambda folder: shutil.rmtree(folder / "edges"), "is missing"),
        (lambda folder: next((folder / "edges").iterdir()).write_bytes(b"PAR1"), "has 4 bytes"),
        (flip_a_byte, "damaged"),
        (shutil.rmtree, "does not exist"),
    ],
)
def test_damage_is_a_clear_error(saved, damage, message):
    damage(saved)
    with pytest.raises(eg.DataError, match=message):
        eg.read_parquet(saved).execute()


def test_statistics_come_with_the_archive_and_stale_ones_are_gathered_again(saved, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(read.ArchiveStore, "read", None)
        assert "2 vertices" in str(eg.read_parquet(saved).degree().explain())
    [path] = saved.glob("_statistics*")
    path.write_text(path.read_text().replace('"tick_count": 3', '"tick_count": 5'))
    assert_same(eg.read_parquet(saved), people())


def test_portals_own_files(tmp_path):
    period = {"estart": [dt.date(2015, 1, 1)] * 2, "eend": [dt.date(2015, 4, 1)] * 2}
    parquet.write_table(pa.table({"vid": [1, 2], **period, "attr": ["a", "b"]}), tmp_path / "nodes.parquet")
    parquet.write_table(pa.table({"eid": [1, 2], "vid1": [1, 1], "vid2": [2, 2], **period}), tmp_path / "edges.parquet")
    result = eg.read_parquet(tmp_path, "month").execute()
    assert (result.vertices["attr"].to_pylist(), rows(result.edges)) == (
        ["a", "b"],
        [(1, 2, dt.date(2015, 1, 1), dt.date(2015, 4, 1))],
    )
