"""What `write_gexf` writes follows the format, opens in NetworkX, and reads back as it was."""

import datetime as dt
import gzip
import math
import random
import re
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pyarrow as pa
import pytest

import evograph as eg
from evograph.algebra.time import UNITS
from evograph.storage.gexf import elements
from tests.support import KEYS, close, graph, keys_of, rows

NAMESPACE = "{http://www.gexf.net/1.2draft}"
BOUNDS = {"start", "end"}
# For each element of GEXF 1.2 that is written: the attributes that it needs, those it may have, and its children.
# `kind` and `timezone` are those of GEXF 1.3.
GRAMMAR = {
    "gexf": ({"version"}, set(), "(meta )?graph "),
    "meta": (set(), set(), "(creator )*"),
    "creator": (set(), set(), ""),
    "graph": (set(), {"mode", "defaultedgetype", "timeformat", "timezone", *BOUNDS}, "(attributes )*nodes edges "),
    "attributes": ({"class"}, {"mode"}, "(attribute )*"),
    "attribute": ({"id", "title", "type"}, set(), ""),
    "nodes": (set(), {"count"}, "(node )*"),
    "edges": (set(), {"count"}, "(edge )*"),
    "node": ({"id"}, {"label"}, "(attvalues )?(spells )?"),
    "edge": ({"id", "source", "target"}, {"label", "weight", "kind"}, "(attvalues )?(spells )?"),
    "attvalues": (set(), set(), "(attvalue )*"),
    "attvalue": ({"for", "value"}, BOUNDS, ""),
    "spells": (set(), set(), "(spell )+"),
    "spell": (set(), BOUNDS, ""),
}
SPELLINGS = {
    "version": r"1\.2",
    "mode": "static|dynamic",
    "class": "node|edge",
    "defaultedgetype": "directed|undirected|mutual",
    "timeformat": "integer|double|date|dateTime",
    "type": "integer|long|double|float|boolean|liststring|string|anyURI",
    "weight": r"-?\d+(\.\d+)?([eE][+-]?\d+)?",
    **dict.fromkeys(BOUNDS, r"-?\d+|\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?Z)?"),
}
AWKWARD = ["", " padded ", "a\tb\nc\r\nd", "<&>\"'", "&amp;", "]]>?>", "007", "NaN", "null", "[1, 2]", "żółć 🐍"]
MOMENT = dt.datetime(2020, 2, 29, 23, 59, 59, 123456)
VALUES = [
    (pa.int64(), [-(2**63), 2**63 - 1]),
    (pa.int8(), [-128, 0]),
    (pa.uint32(), [2**32 - 1, 1]),
    (pa.float64(), [0.1 + 0.2, 5e-324, 1e300, math.nan, math.inf, -math.inf, 2.0]),
    (pa.float32(), [0.1, 3e38]),
    (pa.float16(), [0.5, 3.0]),
    (pa.bool_(), [True, False]),
    (pa.string(), AWKWARD),
    (pa.binary(), [b"", b"\0\xff"]),
    (pa.date32(), [dt.date.min, dt.date.max]),
    (pa.timestamp("us"), [MOMENT]),
    (pa.timestamp("us", "UTC"), [MOMENT]),
    (pa.decimal128(30, 10), [Decimal("12345678901234567890.0123456789"), Decimal("1e-10"), Decimal(0)]),
    (pa.null(), []),
    (pa.list_(pa.string()), [[], [None], [*AWKWARD, "\0\x1b\uffff"]]),
    (pa.list_(pa.list_(pa.float64())), [[[], None, [math.nan, -math.inf, 0.1]]]),
    (pa.list_(pa.struct([("on", pa.date32()), ('"?>', pa.bool_())])), [[{"on": MOMENT.date(), '"?>': True}, None]]),
    (pa.struct([("n", pa.int64()), ("raw", pa.binary())]), [{"n": 2**62 + 1, "raw": b"x"}, {"n": None, "raw": None}]),
]


def assert_follows_the_format(root):
    for element in root.iter():
        required, optional, children = GRAMMAR[element.tag.removeprefix(NAMESPACE)]
        assert element.tag.startswith(NAMESPACE) and required <= element.attrib.keys() <= required | optional
        assert re.fullmatch(children, "".join(f"{child.tag.removeprefix(NAMESPACE)} " for child in element))
        assert all(re.fullmatch(SPELLINGS[name], text) for name, text in element.items() if name in SPELLINGS)
    # Gephi merges the edges that share these.
    edges = [(edge.get("source"), edge.get("target"), edge.get("kind")) for edge in root.iter(f"{NAMESPACE}edge")]
    assert len(set(edges)) == len(edges)
    for kind in ("node", "edge"):
        listed = root.find(f".//{NAMESPACE}{kind}s")
        assert len({element.get("id") for element in listed}) == len(listed) == int(listed.get("count"))
        groups = root.iterfind(f".//{NAMESPACE}attributes[@class='{kind}']")
        is_dynamic = {attribute.get("id"): group.get("mode") == "dynamic" for group in groups for attribute in group}
        for value in listed.iter(f"{NAMESPACE}attvalue"):
            assert is_dynamic[value.get("for")] == (value.attrib.keys() >= BOUNDS)


@pytest.fixture
def round_trip(tmp_path):
    """Checks a query's file in every way, and gives NetworkX's reading of it."""

    def check(query):
        result, path = query.execute(), tmp_path / "graph.gexf"
        result.write_gexf(path, overwrite=True)
        assert_follows_the_format(ElementTree.parse(path).getroot())
        back = eg.read_gexf(path).execute()
        assert back._schema == result._schema
        for relation in KEYS:
            keys = keys_of(getattr(result, relation), relation)
            order = [(name, "ascending") for name in (*keys, "valid_from")]
            ours, theirs = (getattr(each, relation).sort_by(order) for each in (back, result))
            assert ours.schema == theirs.schema
            assert close(ours.to_pylist(), theirs.to_pylist(), tolerance=0)
        return nx.read_gexf(path)

    return check


def test_periods_become_spells_and_changes_become_dynamic_values(round_trip):
    vertices = [
        (1, 0, 2, 5, "red"),
        (1, 2, 4, 6, "red"),
        (1, 4, 5, None, "red"),
        (1, 7, 9, 6, "red"),
        (2, 0, 9, 1, None),
    ]
    edges = [(1, 2, 0, 3, 1), (1, 2, 3, 5, 4), (1, 2, 8, 9, 4)]
    types = {"edge_types": {"weight": pa.int64()}, "vertex_types": {"size": pa.int64(), "team": pa.string()}}
    seen = round_trip(graph(edges, vertices, **types))
    assert (
        seen.is_directed()
        and seen.graph["mode"] == "dynamic"
        and (seen.graph["start"], seen.graph["end"]) == ("0", "8")
    )
    assert dict(seen.nodes(data=True)) == {
        "1": {"label": "1", "spells": [(0, 4), (7, 8)], "size": [(5, 0, 1), (6, 2, 3), (6, 7, 8)], "team": "red"},
        "2": {"label": "2", "spells": [(0, 8)], "size": [(1, 0, 8)]},
    }
    assert seen.edges["1", "2"] == {"id": "0", "spells": [(0, 4), (8, 8)], "weight": [(1, 0, 2), (4, 3, 4), (4, 8, 8)]}


@pytest.mark.parametrize("resolution", [*UNITS, "20 seconds", "100 milliseconds", "15 minutes"])
def test_every_resolution_comes_back(round_trip, resolution):
    times = [dt.datetime(1, 1, 1), MOMENT, dt.datetime(2021, 1, 1)]
    seen = round_trip(
        eg.read_edges({"src": [1, 1, 2], "dst": [2, 2, 3], "time": times}, resolution=resolution).degree()
    )
    expected = {
        "millisecond": ("2020-02-29T23:59:59.123Z", "2020-02-29T23:59:59.123Z"),
        "100 milliseconds": ("2020-02-29T23:59:59.100Z", "2020-02-29T23:59:59.199Z"),
        "minute": ("2020-02-29T23:59:00Z", "2020-02-29T23:59:59.999Z"),
        "month": ("2020-02-01", "2020-02-29"),
    }
    assert resolution not in expected or seen.edges["1", "2"]["spells"][1] == expected[resolution]


@pytest.mark.parametrize(("zone", "resolution"), [("America/New_York", "20 seconds"), ("+05:30", "hour")])
def test_the_zone_comes_back(round_trip, zone, resolution):
    # New York's clocks show 01:30 at both.
    times = pa.array([dt.datetime(2020, 11, 1, hour, 30, tzinfo=dt.UTC) for hour in (5, 6)], pa.timestamp("us", zone))
    columns = {"sent": times, "clock": [MOMENT] * 2, "seen": pa.ListArray.from_arrays([0, 1, 2], times)}
    loaded = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": times, **columns}, resolution=resolution)
    assert loaded.execute().edges["valid_from"].type.tz == zone
    assert round_trip(loaded).edges["1", "2"]["sent"][0][0] == "2020-11-01T05:30:00.000000Z"


def test_a_file_of_ours_at_a_finer_resolution(tmp_path):
    loaded = eg.read_edges({"src": [1], "dst": [2], "time": [MOMENT]}, resolution="month")
    loaded.execute().write_gexf(tmp_path / "graph.gexf")
    [(*_, start, end)] = rows(eg.read_gexf(tmp_path / "graph.gexf", "second").execute().edges)
    assert (start, end) == (dt.datetime(2020, 2, 1, tzinfo=dt.UTC), dt.datetime(2020, 3, 1, tzinfo=dt.UTC))


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("keys", [[-(2**63), 0, 2**63 - 1], ["1", "2"], AWKWARD])
def test_parallel_edges_come_back(round_trip, monkeypatch, keys, directed):
    monkeypatch.setattr(elements, "_BATCH_ROWS", 3)
    edges = [
        {"src": 1, "dst": dst, "key": key, "valid_from": t, "valid_to": t + 1, "weight": t + 1, "kind": "x", "key_": at}
        for dst in (1, 2)
        for at, key in enumerate(keys)
        for t in (0, 1)
    ]
    vertices = {"id": [1, 2], "valid_from": [0, 0], "valid_to": [2, 2], "key": ["a", "b"]}
    seen = round_trip(eg.from_tables(vertices, edges, directed=directed))
    assert seen.is_multigraph() and seen.is_directed() == directed
    assert set(seen.edges(keys=True, data="key_")) == {
        ("1", dst, key, at) for dst in "12" for at, key in enumerate(keys)
    }


def test_an_edge_for_each_row_needs_few_kinds(round_trip, tmp_path):
    payments = {"src": [1, 1, 1, 2], "dst": [2, 2, 2, 3], "time": [0] * 4, "amount": [Decimal("9900.10")] * 4}
    assert round_trip(eg.read_edges(payments, key=True)).number_of_edges() == 4
    assert re.findall(r' kind="(\d+)"', (tmp_path / "graph.gexf").read_text()) == ["0", "1", "2", "0"]


@pytest.mark.parametrize("key", [0, "0"])
@pytest.mark.parametrize("end", [1, 2])
def test_keys_come_back_without_parallel_edges(round_trip, key, end):
    loaded = eg.from_tables(None, {"src": [1], "dst": [2], "key": [key], "valid_from": [1], "valid_to": [2]})
    assert round_trip(loaded.slice(0, end)).number_of_edges() == end - 1


def test_undirected_ends_keep_their_properties(round_trip):
    calls = {"src": [2], "dst": [1], "time": [0], "src_role": ["boss"], "dst_role": ["clerk"]}
    assert round_trip(eg.read_edges(calls, directed=False)).edges["1", "2"]["src_role"] == "clerk"


def test_extreme_ticks_and_ids(round_trip):
    assert not round_trip(graph([(-(2**63), 2**63 - 1, -(2**61), 2**61), (5, 5, 0, 1)], directed=False)).is_directed()


@pytest.mark.parametrize("ids", [["1", "2"], ["1", "01"], AWKWARD])
def test_text_ids_stay_text(round_trip, ids):
    assert set(round_trip(graph([(one, ids[0], 0, 1) for one in ids])).nodes) == set(ids)


@pytest.mark.parametrize("is_static", [True, False])
def test_every_type_comes_back(round_trip, is_static):
    count = len(AWKWARD) + 1
    columns = {
        f"p{at}": pa.array([*own, *[None] * (count - len(own))], type_) for at, (type_, own) in enumerate(VALUES)
    }
    period = {"valid_from": range(count), "valid_to": range(1, count + 1)}
    ids = range(count) if is_static else [0] * count
    vertices = pa.table({"id": ids, **period, **columns})
    round_trip(eg.from_tables(vertices, pa.table({"src": ids, "dst": ids, **period, **columns})))


@pytest.mark.parametrize("is_static", [True, False])
@pytest.mark.parametrize("value", ["text", 0, 2])
def test_names_that_mean_something_to_other_programs(round_trip, is_static, value):
    names = ["label", "label_", "Label", "weight", "Weight", "start", "end", "spells", "pid", "kind", "type", "key"]
    names += ["networkx_key", "self", "node_for_adding", "u_for_edge", "position", "0", 'a "<b>"\n']
    values = [value, value if is_static else value + type(value)(1)]
    columns = {"valid_from": [0, 1], "valid_to": [1, 2], **dict.fromkeys(names, values)}
    vertices = pa.table({"id": [1, 1], "src": values, **columns})
    edges = pa.table({"src": [1, 1], "dst": [1, 1], "id": values, **columns})
    seen = round_trip(eg.from_tables(vertices, edges, key=False))
    expected = value if is_static else [(values[0], 0, 0), (values[1], 1, 1)]
    assert [seen.edges["1", "1"][name] for name in ("weight", "start", "key_", "id_")] == [expected] * 4
    assert seen.nodes["1"]["label" if is_static and value == "text" else "label__"] == expected


@pytest.mark.parametrize(("weights", "in_tags"), [([2.5, None], True), ([2.5, 0.0], False), ([math.inf, 1.0], False)])
def test_a_weight_for_which_gephi_would_drop_an_edge_is_an_ordinary_attribute(round_trip, tmp_path, weights, in_tags):
    round_trip(
        graph([(at, at, 0, 1, weight) for at, weight in enumerate(weights)], edge_types={"weight": pa.float64()})
    )
    assert (' weight="' in (tmp_path / "graph.gexf").read_text()) == in_tags


def test_labels_that_equal_the_ids_are_kept(round_trip):
    vertices = [("a", 0, 1, "a"), ("b", 0, 1, None), ("c", 0, 1, "")]
    round_trip(graph([], vertices, vertex_types={"label": pa.string()}))


@pytest.mark.parametrize("id_", [1, "a"])
def test_an_empty_result(round_trip, id_):
    edges = {"src": [id_], "dst": [id_], "time": [MOMENT], "weight": [1], "label": ["x"]}
    assert not round_trip(eg.read_edges(edges, resolution="hour").degree().slice("1990", "1991"))


@pytest.mark.parametrize("seed", range(3))
def test_random_results_in_many_batches(round_trip, monkeypatch, seed):
    monkeypatch.setattr(elements, "_BATCH_ROWS", 7)
    pick = random.Random(seed).randrange
    events = [{"src": pick(9), "dst": pick(9), "time": pick(30), "weight": pick(3) or None} for _ in range(120)]
    loaded = eg.read_edges(events, duration=3, directed=bool(seed), others="max")
    round_trip(loaded.window(4, edges={"past": "history(weight)", "weight": "max(weight)"}).degree())


def test_characters_that_xml_forbids(tmp_path):
    path = tmp_path / "graph.gexf"
    with pytest.raises(eg.DataError, match=r"The id 'a\\x00' has a character"):
        graph([("a\0", "b", 0, 1)]).execute().write_gexf(path)
    with pytest.raises(eg.DataError, match=r"The key 'a\\x00' has a character"):
        eg.read_edges({"src": [1], "dst": [2], "time": [0], "k": ["a\0"]}, key="k").execute().write_gexf(path)
    assert not list(tmp_path.iterdir())
    with pytest.warns(eg.DataWarning) as caught:
        graph([(1, 2, 0, 1, "a\x0bb\uffff")], edge_types={"note\x01": pa.string()}).execute().write_gexf(path)
    assert "the name 'note\\x01'" in str(caught[0].message) and "1 value(s) of the edges'" in str(caught[1].message)
    assert eg.read_gexf(path).execute().edges["note\x01"].to_pylist() == ["a\ufffdb\ufffd"]
    assert nx.read_gexf(path).edges["1", "2"]["note\ufffd"] == "a\ufffdb\ufffd"


def test_gzip_goes_by_the_name_and_is_repeatable(tmp_path):
    result = graph([(1, 2, 0, 3)]).execute()
    for name in ("new/a.gexf", "a.gexf.gz", "b.gexf.gz"):
        result.write_gexf(tmp_path / name)
    assert (tmp_path / "a.gexf.gz").read_bytes() == (tmp_path / "b.gexf.gz").read_bytes()
    assert gzip.decompress((tmp_path / "a.gexf.gz").read_bytes()) == (tmp_path / "new/a.gexf").read_bytes()
    assert list(nx.read_gexf(tmp_path / "a.gexf.gz").edges) == [("1", "2")]


def test_a_file_is_replaced_only_when_asked_and_only_whole(tmp_path, monkeypatch):
    path, new = tmp_path / "graph.gexf", graph([(3, 4, 0, 1)]).execute()
    path.write_text("mine")
    path.chmod(0o600)
    with pytest.raises(eg.DataError, match="overwrite=True"):
        new.write_gexf(path)
    with pytest.raises(eg.DataError, match="is not a file"):
        new.write_gexf(tmp_path, overwrite=True)

    def fill_the_disk(_):
        yield b"<nodes>"
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(eg.DataError, match="is as it was: No space left"):
        patch.setattr(elements.Elements, "chunks", fill_the_disk)
        new.write_gexf(path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
    new.write_gexf(path, overwrite=True)
    assert rows(eg.read_gexf(path).execute().edges) == [(3, 4, 0, 1)] and path.stat().st_mode & 0o777 == 0o600


def test_a_file_of_ours_that_was_edited(tmp_path):
    path = tmp_path / "graph.gexf"
    graph([("1", "2", 0, 1, 7)], edge_types={"n": pa.int8()}).execute().write_gexf(path)
    written = path.read_text()
    path.write_text(written.replace('target="2"', 'target="2" label="new"'))
    assert rows(eg.read_gexf(path).execute().edges) == [("1", "2", 0, 1, 7, "new")]
    for old, new, message in [
        ('"int8"', '"int7"', "is damaged; remove it"),
        ('"version": 2', '"version": "x"', "is damaged; remove it"),
        ('"version": 2', '"version": 3, "resolution": []', "has the version 3.*upgrade evograph"),
    ]:
        path.write_text(written.replace(old, new))
        with pytest.raises(eg.DataError, match=f"line 3: .*{message}"):
            eg.read_gexf(path)


def test_files_of_version_1_keep_their_exclusive_ends():
    """Release 43a1b8c wrote them."""
    folder = Path(__file__).parents[1] / "golden" / "gexf-v1"
    ticks, month, hour = (eg.read_gexf(folder / f"{name}.gexf").execute() for name in ("ticks", "month", "hour"))
    assert rows(ticks.vertices) == [(1, 0, 2, 5), (1, 2, 5, 6), (1, 7, 9, 6), (2, 0, 9, 1)]
    assert rows(ticks.edges) == [(1, 2, 0, 3, 1, "a"), (1, 2, 3, 4, 4, "a"), (1, 2, 8, 9, 4, "a")]
    assert ticks.edges.column_names[4:] == ["weight", "key"]
    sent, half = dt.datetime(2020, 2, 29, 23, 30, tzinfo=dt.UTC), dt.timedelta(minutes=30)
    assert rows(month.edges) == [("1", "2", dt.date(2020, 2, 1), dt.date(2020, 3, 1), sent)]
    assert rows(hour.edges) == [("1", "2", sent - half, sent + half, sent)]
