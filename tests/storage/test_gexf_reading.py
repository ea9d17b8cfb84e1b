"""`read_gexf` on files as other programs and people write them."""

import bz2
import datetime as dt
import gzip
import pickle
import random
import warnings
from decimal import Decimal

import networkx as nx
import pyarrow as pa
import pytest

import evograph as eg
from evograph.storage.gexf import text_in
from tests.support import cells, rows

PAIR = '<node id="1"/><node id="2"/>'


def gexf(nodes=PAIR, edges="", graph="", attributes=""):
    """The graph begins on line 2, its attributes on line 3, its nodes on line 4 and its edges on line 5."""
    return (
        '<gexf xmlns="http://gexf.net/1.3" version="1.3">\n'
        f"<graph {graph}>\n{attributes}\n<nodes>{nodes}</nodes>\n<edges>{edges}</edges></graph></gexf>"
    )


def declared(type_="integer", of="node", default=None, id_="0", title="x"):
    inner = "" if default is None else f"<default>{default}</default>"
    attribute = f'<attribute id="{id_}" title="{title}" type="{type_}">{inner}</attribute>'
    return f'<attributes class="{of}" mode="dynamic">{attribute}</attributes>'


def attvalues(*values, key="0"):
    """Each is a value, or a value and its bounds."""
    pairs = (value if isinstance(value, tuple) else (value, "") for value in values)
    inner = "".join(f"<attvalue for='{key}' value='{value}' {bounds}/>" for value, bounds in pairs)
    return f"<attvalues>{inner}</attvalues>"


def node(*values, bounds="", id_=1):
    return f'<node id="{id_}" {bounds}>{attvalues(*values)}</node>'


def utc(*parts):
    return dt.datetime(*parts, tzinfo=dt.UTC)


@pytest.fixture
def load(tmp_path):
    def loaded(content, resolution=None):
        path = tmp_path / "graph.gexf"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return eg.read_gexf(path, resolution)

    return loaded


@pytest.fixture
def read(load):
    """The vertices' rows and the edges'."""

    def both(content, resolution=None):
        result = load(content, resolution).execute()
        return rows(result.vertices), rows(result.edges)

    return both


def test_a_static_graph_lives_for_tick_0_and_is_undirected(load, read):
    content = gexf(PAIR + '<node id="3"/>', '<edge source="2" target="1"/>')
    assert read(content) == ([(1, 0, 1), (2, 0, 1), (3, 0, 1)], [(1, 2, 0, 1)])
    assert read(content, "year")[1] == [(1, 2, dt.date(1970, 1, 1), dt.date(1971, 1, 1))]
    assert "GEXF 1.3, undirected" in repr(pickle.loads(pickle.dumps(load(content))))
    assert read("<gexf><graph/></gexf>") == ([], [])


@pytest.mark.parametrize(
    ("ids", "expected"),
    [(["10", "-2"], [-2, 10]), (["1.0", "1e+05"], [1, 100000]), (["1", "01"], ["01", "1"]), (["1", "n"], ["1", "n"])],
)
def test_ids_follow_the_rule_for_text_files(read, ids, expected):
    vertices, _ = read(gexf("".join(f'<node id="{id_}"/>' for id_ in ids), graph='idtype="string"'))
    assert [row[0] for row in vertices] == expected


@pytest.mark.parametrize(
    ("tag", "inside", "expected"),
    [
        ('start="2" end="4"', "", [(2, 5)]),
        ('start="3" end="3"', "", [(3, 4)]),
        ('start="2" endopen="4"', "", [(2, 4)]),
        ('startopen="2" end="4"', "", [(3, 5)]),
        ('startopen="2.0" endopen="4.0"', "", [(3, 4)]),
        ('start="2"', "", [(2, 9)]),
        ('start="" end="4"', "", [(0, 5)]),
        ('start="-Infinity" end="INF"', "", [(0, 9)]),
        ('timestamp="3"', "", [(3, 4)]),
        ('timestamps="&lt;[1.0, 2.0, 5.0]&gt;"', "", [(1, 3), (5, 6)]),
        ('intervals="&lt;[1, 3]; [5, Infinity)&gt;"', "", [(1, 4), (5, 9)]),
        ('intervals="[1, 3); (5, 7]"', "", [(1, 3), (6, 8)]),
        ("", '<spells><spell start="0" end="1"/><spell start="2" end="3"/></spells>', [(0, 4)]),
        (
            "",
            '<spells><spell start="6"/><spell start="1" end="3"/><spell start="2" end="4"/></spells>',
            [(1, 5), (6, 9)],
        ),
        ('start="1" end="8"', '<slices><slice end="2"/><slice start="4" end="5"/></slices>', [(0, 3), (4, 6)]),
        ("", '<spells><spell timestamp="7"/></spells>', [(7, 8)]),
        ('end="4"', '<viz:color r="1"><spells><spell start="6" end="7"/></spells></viz:color>', [(0, 5)]),
    ],
)
def test_lives(read, tag, inside, expected):
    nodes = f'{PAIR}<node id="3" {tag}>{inside}</node>'
    vertices, edges = read(gexf(nodes, f'<edge source="1" target="2" {tag}>{inside}</edge>', 'start="0" end="8"'))
    assert [row[1:] for row in vertices if row[0] == 3] == [row[2:] for row in edges] == expected


def test_open_bounds_are_those_of_the_whole_file(read):
    nodes = node(("1", 'start="3"'), ("2", 'start="8"'))
    vertices, _ = read(gexf(nodes + '<node id="2" start="1" end="5"/>', attributes=declared()))
    assert vertices == [(1, 1, 3, None), (1, 3, 8, 1), (1, 8, 9, 2), (2, 1, 6, None)]
    assert read(gexf('<node id="1" end="5"/>'))[0] == [(1, 5, 6)]


@pytest.mark.parametrize(("bounds", "period"), [('timestamp="7"', (7, 8)), ('start="2" end="5"', (2, 6))])
def test_a_slice(read, bounds, period):
    assert read(gexf(edges='<edge source="1" target="2"/>', graph=f'mode="slice" {bounds}'))[1] == [(1, 2, *period)]


@pytest.mark.parametrize(
    ("graph", "start", "end", "resolution", "expected"),
    [
        ('timeformat="date"', "2020-01-31", "2020-02-29", None, (dt.date(2020, 1, 31), dt.date(2020, 3, 1))),
        ("", "2020-01-31", "2020-03-01", "month", (dt.date(2020, 1, 1), dt.date(2020, 4, 1))),
        ("", "2020-01-31", "2020-01-31", "hour", (utc(2020, 1, 31), utc(2020, 2, 1))),
        ("", "2020-01-31T10:00", "2020-01-31", "hour", (utc(2020, 1, 31, 10), utc(2020, 2, 1))),
        ('timeformat="date"', "1999", "2001", None, (dt.date(1999, 1, 1), dt.date(2002, 1, 1))),
        ('timeformat="date"', "2020-01", "2020-02", None, (dt.date(2020, 1, 1), dt.date(2020, 3, 1))),
        ('timeformat="date"', "2020-01-31Z", "2020-02-01+02:00", None, (dt.date(2020, 1, 31), dt.date(2020, 2, 2))),
        ('timezone="Asia/Tokyo"', "2020-01-31", "2020-02-01", None, (dt.date(2020, 1, 31), dt.date(2020, 2, 2))),
        ('timezone="Europe/Paris"', "2020-03-29", "2020-03-29", "hour", (utc(2020, 3, 28, 23), utc(2020, 3, 29, 22))),
        ("", "2020-01-31T10:00+02:00", "2020-01-31T09:00:01", None, (utc(2020, 1, 31, 8), utc(2020, 1, 31, 9, 0, 2))),
        ("", "2020-01-31T00:00:00.250Z", "2020-01-31", None, (utc(2020, 1, 31, 0, 0, 0, 250000), utc(2020, 2, 1))),
        (
            'timezone="GMT+02:00"',
            "2020-07-01T00:00",
            "2020-07-02T00:00",
            "day",
            (dt.date(2020, 7, 1), dt.date(2020, 7, 3)),
        ),
        (
            'timeformat="double"',
            "1.5E9",
            "1500000000.5",
            "second",
            (utc(2017, 7, 14, 2, 40), utc(2017, 7, 14, 2, 40, 1)),
        ),
        ('timeformat="double"', "1.5E9", "1500000001.0", None, (1_500_000_000, 1_500_000_002)),
        ('timeformat="timestamp"', "0", "86400000", None, (dt.date(1970, 1, 1), dt.date(1970, 1, 3))),
    ],
)
def test_times(read, graph, start, end, resolution, expected):
    assert read(gexf(f'<node id="1" start="{start}" end="{end}"/>', graph=graph), resolution)[0] == [(1, *expected)]


@pytest.mark.parametrize(
    ("start", "end", "resolution", "expected"),
    [
        ("2020-01-30", "2020-02-02", None, (dt.date(2020, 1, 31), dt.date(2020, 2, 2))),
        ("2020-01-31", "2020-03-01", "month", (dt.date(2020, 2, 1), dt.date(2020, 3, 1))),
        ("2020-01-31T09:00", "2020-01-31T11:00", None, (utc(2020, 1, 31, 9, 0, 1), utc(2020, 1, 31, 11))),
        ("2020-01-31T09:00", "2020-01-31T11:00", "hour", (utc(2020, 1, 31, 9), utc(2020, 1, 31, 11))),
    ],
)
def test_open_bounds_leave_their_times_out(read, start, end, resolution, expected):
    assert read(gexf(f'<node id="1" startopen="{start}" endopen="{end}"/>'), resolution)[0] == [(1, *expected)]


@pytest.mark.parametrize(("stated", "zone"), [("Europe/Paris", "Europe/Paris"), ("GMT+02:00", "+02:00")])
@pytest.mark.parametrize("resolution", [None, "20 seconds"])
def test_the_timezone_becomes_the_zone(load, stated, zone, resolution):
    content = gexf('<node id="1" start="2020-07-01T00:00" end="2020-07-01T01:59:59"/>', graph=f'timezone="{stated}"')
    vertices = load(content, resolution).execute().vertices
    assert vertices["valid_from"].type == pa.timestamp("us", zone)
    assert rows(vertices) == [(1, utc(2020, 6, 30, 22), utc(2020, 7, 1))]


def test_years_are_not_read_as_seconds(read):
    with pytest.raises(eg.DataError, match=r"line 4: the time '2000.0' would be epoch seconds.*leave out resolution="):
        read(gexf('<node id="1" start="2000.0" end="2005.0"/>'), "year")


def test_periods_that_hold_no_time_are_counted(read):
    nodes = '<node id="1" start="3" endopen="3"/><node id="2" start="1" end="5"/><node id="3" intervals="(1, 2)"/>'
    with pytest.warns(eg.DataWarning, match=r"line 4: 2 period\(s\) have no time between their bounds"):
        assert read(gexf(nodes))[0] == [(2, 1, 6)]


def test_an_edge_lives_only_while_its_ends_do(read):
    nodes = '<node id="1" intervals="[0, 2]; [5, 9]"/><node id="2" start="1" end="6"/>'
    assert read(gexf(nodes, '<edge source="1" target="2"/>'))[1] == [(1, 2, 1, 3), (1, 2, 5, 7)]
    assert read(gexf(nodes, '<edge source="1" target="2" start="6"/>'))[1] == [(1, 2, 6, 7)]
    with pytest.warns(eg.DataWarning, match=r"1 edge row\(s\) outlive"):
        assert read(gexf(nodes, '<edge source="1" target="2" start="4"/>'))[1] == [(1, 2, 5, 7)]


@pytest.mark.parametrize(
    ("type_", "text", "expected"),
    [
        ("integer", " +007 ", 7),
        ("long", "9007199254740993.0", 2**53 + 1),
        ("int", "", None),
        ("float", "0.1", 0.1),
        ("double", "-INF", float("-inf")),
        ("bigdecimal", "1.50", 1.5),
        ("boolean", "True", True),
        ("boolean", "0", False),
        ("string", " 12 ", " 12 "),
        ("string", "", ""),
        ("anyURI", "a?b=1&amp;c", "a?b=1&c"),
        ("liststring", "a,b|c", ["a,b", "c"]),
        ("liststring", "a; b", ["a", "b"]),
        ("liststring", '[a, "b, c", it&apos;s, ""]', ["a", "b, c", "it's", ""]),
        ("listinteger", "[1, null, 3]", [1, None, 3]),
        ("listdouble", "[]", []),
        ("listboolean", "[true,false]", [True, False]),
    ],
)
def test_types(read, type_, text, expected):
    [(*_, value)], _ = read(gexf(node(text), attributes=declared(type_)))
    assert value == expected and type(value) is type(expected)


@pytest.mark.parametrize(
    ("type_", "texts", "expected"),
    [
        ("long", ["1", "2.5"], [1.0, 2.5]),
        ("biginteger", ["1", "9" * 20], ["1", "9" * 20]),
        (
            "bigdecimal",
            ["0.12345678901234567890123", "2", ""],
            [Decimal("0.12345678901234567890123"), Decimal(2), None],
        ),
        ("bigdecimal", ["0." + "1" * 40], ["0." + "1" * 40]),
        ("bigdecimal", ["0." + "1" * 20, "INF"], ["0." + "1" * 20, "INF"]),
        ("colour", ["red"], ["red"]),
    ],
)
def test_values_that_do_not_quite_fit_lose_nothing(read, type_, texts, expected):
    vertices, _ = read(gexf("".join(node(t, id_=at) for at, t in enumerate(texts)), attributes=declared(type_)))
    assert [(row[3], type(row[3])) for row in vertices] == [(value, type(value)) for value in expected]


@pytest.mark.parametrize(("first", "text"), [(2, "2"), (2.5, "2.5"), (True, "true")])
def test_mixed_values_from_networkx_are_text(tmp_path, first, text):
    nx.write_gexf(nx.Graph([(1, 2, {"n": first}), (2, 3, {"n": "two"})]), tmp_path / "graph.gexf")
    assert rows(eg.read_gexf(tmp_path / "graph.gexf").execute().edges) == [(1, 2, 0, 1, text), (2, 3, 0, 1, "two")]


def test_a_value_takes_over_at_the_bound_that_it_shares_with_the_one_before(read):
    nodes = node(("1", 'start="0" end="3"'), ("2", 'start="3" end="5"'))
    assert read(gexf(nodes, attributes=declared()))[0] == [(1, 0, 3, 1), (1, 3, 6, 2)]
    with pytest.warns(eg.DataWarning, match=r"1 value\(s\) of 'x' overlap"):
        assert read(gexf(nodes.replace('"0" end', '"3" end'), attributes=declared()))[0] == [(1, 3, 6, 2)]


def test_defaults_fill_the_gaps(read):
    nodes = node(("5", 'start="2" end="3"'), ("6", 'timestamp="4"'), bounds='start="0" end="8"') + '<node id="2"/>'
    vertices, _ = read(gexf(nodes, attributes=declared(default="\n 1\n")))
    assert vertices == [(1, 0, 2, 1), (1, 2, 4, 5), (1, 4, 5, 6), (1, 5, 9, 1), (2, 0, 9, 1)]


def test_values_that_are_dropped_are_counted(read):
    def values(*stated, bounds="", resolution=None):
        return [row[1:] for row in read(gexf(node(*stated, bounds=bounds), attributes=declared()), resolution)[0]]

    with pytest.warns(eg.DataWarning, match=r"1 value\(s\) of 'x' overlap"):
        assert values(("1", 'start="0" end="9"'), ("2", 'start="3" end="5"')) == [(0, 3, 1), (3, 6, 2), (6, 10, 1)]
    with pytest.warns(eg.DataWarning, match="overlap"):
        assert values("1", "2") == [(0, 1, 2)]
    with pytest.warns(eg.DataWarning, match="outside their elements' lives"):
        assert values(("1", 'start="7" end="8"'), bounds='start="0" end="2"') == [(0, 3, None)]
    with pytest.warns(eg.DataWarning, match=r"2 value\(s\) of 'x' share a tick"):
        days = [(str(day), f'start="2020-01-{day}"') for day in (10, 20, 30)]
        found = values(*days, bounds='end="2020-02-05"  start="2020-01-10"', resolution="month")
    assert [(start.month, value) for start, _, value in found] == [(1, 10), (2, 30)]


def test_at_each_tick_the_value_that_started_last_holds(load):
    pick, nodes, expected = random.Random(1).randrange, "", {}
    for id_ in range(60):
        stated = [(start := pick(10), start + 1 + pick(9), pick(4)) for _ in range(pick(6))]
        nodes += node(*((str(v), f'start="{s}"' + f' end="{e - 1}"' * (e < 12)) for s, e, v in stated), id_=id_)
        for tick in range(12):
            held = [(s, at, v) for at, (s, e, v) in enumerate(stated) if s <= tick < e]
            expected[tick, id_] = {"x": max(held)[2] if held else None}
    with pytest.warns(eg.DataWarning, match="overlap"):
        result = load(gexf(nodes, graph='start="0" end="11"', attributes=declared())).execute()
    assert cells(result.vertices, "vertices") == expected


def test_a_file_in_the_manner_of_old_gephi(load):
    content = """<?xml version="1.0" encoding="UTF-8"?><!-- one line -->
        <gexf xmlns:viz="http:///www.gexf.net/1.1draft/viz" xmlns="http://www.gexf.net/1.1draft" version="1.1">
        <meta lastmodifieddate="2010-03-03+23:44"><creator>Gephi 0.7</creator></meta>
        <graph defaultedgetype="directed" type="dynamic" timetype="double">
        <attributes class="node" type="static"><attribute id="0" title="id" type="string"><options>p|q</options>
        </attribute><attribute id="1" title="label" type="integer"/></attributes>
        <nodes count="2"><node id="0.0" label="Ann"><attvalues><attvalue id="0" value="p"/>
        <attvalue for="label" value="4"/></attvalues><viz:size value="9"/><viz:position x="1" y="2"/></node>
        <node id="1.0" label=""/></nodes>
        <edges><edge id="0" source="0.0" target="1" label="knows" kind="work" weight="2.0" start="1.0" endopen="5.0">
        <attvalues><attvalue for="weight" value="3.5" start="2.0" endopen="3.0"/></attvalues></edge>
        <edge id="1" source="1.0" target="0.0"/></edges></graph></gexf>"""
    loaded = load(content.replace("\n", ""))
    result = loaded.execute()
    assert result.vertices.column_names[3:] == ["label", "id_", "label_"]
    assert rows(result.vertices) == [(0, 1, 5, "Ann", "p", 4), (1, 1, 5, None, None, None)]
    assert result.edges.column_names[4:] == ["label", "weight", "kind"]
    assert [row[2:] for row in rows(result.edges)] == [
        (1, 2, "knows", 2.0, "work"),
        (2, 3, "knows", 3.5, "work"),
        (3, 5, "knows", 2.0, "work"),
        (1, 5, None, 1.0, None),
    ]
    assert "the drawing's position, size" in repr(loaded)


def test_gephis_changing_weight(load):
    values = attvalues(("2", 'timestamp="1"'), key="weight")
    edge = f'<edge source="1" target="2" timestamps="[1, 2]">{values}</edge>'
    edges = load(gexf(edges=edge, attributes=declared("double", "edge", id_="weight", title="Weight"))).execute().edges
    assert edges.sort_by("valid_from")["weight"].to_pylist() == [2.0, None]


@pytest.mark.parametrize("version", ["1.1draft", "1.2draft"])
def test_a_file_from_networkx(tmp_path, version):
    source = nx.DiGraph(mode="dynamic")
    source.add_node("a", spells=[(0, 3), (6, 7)], size=[(1, 0, 1), (2, 2, 7)], kept=True, viz={"size": 3})
    source.add_node("b", start=0, end=7)
    source.add_edge("a", "b", start=0, end=1, weight=0.5, note="x")
    source.add_edge("b", "a", start=6, end=6, weight=2.0)
    if version == "1.1draft":
        source.nodes["a"]["slices"] = source.nodes["a"].pop("spells")
    nx.write_gexf(source, tmp_path / "graph.gexf.gz", version=version, prettyprint=False)
    result = eg.read_gexf(tmp_path / "graph.gexf.gz").execute()
    assert rows(result.vertices.select(["id", "valid_from", "valid_to", "size", "kept"])) == [
        ("a", 0, 2, 1, True),
        ("a", 2, 4, 2, True),
        ("a", 6, 8, 2, True),
        ("b", 0, 8, None, None),
    ]
    assert rows(result.edges) == [("a", "b", 0, 2, 0.5, "x"), ("b", "a", 6, 7, 2.0, None)]


@pytest.mark.parametrize(
    ("default", "types", "expected", "is_doubted"),
    [
        ("directed", ["", ""], [(2, 1), (3, 2)], False),
        ("undirected", ["directed", "Directed"], [(2, 1), (3, 2)], False),
        ("directed", ["undirected", "undirected"], [(1, 2), (2, 3)], False),
        ("mutual", ["", ""], [(1, 2), (2, 3)], False),
        ("directed", ["mutual", ""], [(1, 2), (2, 1), (3, 2)], False),
        ("undirected", ["", "directed"], [(1, 2), (2, 1), (3, 2)], True),
    ],
)
def test_directions(read, default, types, expected, is_doubted):
    edges = "".join(f'<edge source="{at + 2}" target="{at + 1}" type="{kind}"/>' for at, kind in enumerate(types))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", eg.DataWarning)
        _, found = read(gexf(PAIR + '<node id="3"/>', edges, f'defaultedgetype="{default}"'))
    assert [row[:2] for row in found] == expected
    assert any("one in each direction" in str(each.message) for each in caught) == is_doubted


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [([0, 1, 0], [0, 1, 0]), (["1", "2", "1"], ["1", "2", "1"]), ([0, "eur", 0.5], ["0", "eur", "0.5"])],
)
def test_a_multigraph_from_networkx_keeps_its_keys(tmp_path, kind, keys, expected):
    edges = [(1, 2, keys[0], {"amount": 9900}), (1, 2, keys[1], {"amount": 9900}), (2, 3, keys[2], {"amount": 5})]
    source = kind()
    source.add_edges_from(edges)
    nx.write_gexf(source, tmp_path / "graph.gexf")
    found = eg.read_gexf(tmp_path / "graph.gexf").execute().edges
    assert found.column_names == ["src", "dst", "key", "valid_from", "valid_to", "amount"]
    assert rows(found) == [(u, v, key, 0, 1, d["amount"]) for (u, v, _, d), key in zip(edges, expected, strict=True)]


@pytest.mark.parametrize(
    ("one", "other", "keys", "kinds"),
    [
        ('id="7" kind="friend"', 'id="8" kind="work"', ["friend", "work"], ["friend", "work"]),
        ('id="7" kind="work"', 'id="8" kind="work"', [7, 8], ["work", "work"]),
        ('id="7"', 'id="8" kind="work"', [7, 8], [None, "work"]),
        ('id="01"', 'id="1"', ["01", "1"], None),
        ('id="7"', 'id="7"', [0, 1], None),
        ("", "", [0, 1], None),
    ],
)
def test_parallel_edges_get_the_first_key_that_tells_them_apart(load, one, other, keys, kinds):
    edges = f'<edge {one} source="1" target="2" start="0" end="3" weight="5"/>'
    edges += f'<edge {other} source="2" target="1" start="2"/>'
    found = load(gexf(edges=edges)).execute().edges.sort_by("key")
    assert [row[:6] for row in rows(found)] == [(1, 2, keys[0], 0, 4, 5.0), (1, 2, keys[1], 2, 4, 1.0)]
    assert found.to_pydict().get("kind") == kinds


def test_a_mutual_edge_is_parallel_to_one_that_runs_back(read):
    edges = '<edge source="1" target="2" type="mutual" weight="3"/><edge source="2" target="1" weight="4"/>'
    found = read(gexf(edges=edges, graph='defaultedgetype="directed"'))[1]
    assert found == [(1, 2, 0, 0, 1, 3.0), (2, 1, 0, 0, 1, 3.0), (2, 1, 1, 0, 1, 4.0)]


@pytest.mark.parametrize("title", ["key", "networkx_key"])
def test_an_attribute_named_key(load, title):
    edge, attributes = f'<edge source="1" target="2">{attvalues("C")}</edge>', declared("string", "edge", title=title)
    simple, parallel = (load(gexf(edges=edge * count, attributes=attributes)).execute().edges for count in (1, 2))
    assert simple.to_pylist() == [{"src": 1, "dst": 2, "valid_from": 0, "valid_to": 1, "key": "C"}]
    assert rows(parallel.select(["key", "key_"])) == [(0, "C"), (1, "C")]


def test_a_multigraph_without_parallel_edges_has_no_keys(tmp_path):
    nx.write_gexf(nx.MultiDiGraph([(1, 2), (2, 1)]), tmp_path / "graph.gexf")
    assert rows(eg.read_gexf(tmp_path / "graph.gexf").execute().edges) == [(1, 2, 0, 1), (2, 1, 0, 1)]


def test_attributes_do_not_change_places_with_undirected_ends(tmp_path):
    nx.write_gexf(nx.Graph([(2, 1, {"src_port": 80, "dst_port": 443})]), tmp_path / "graph.gexf")
    assert rows(eg.read_gexf(tmp_path / "graph.gexf").execute().edges) == [(1, 2, 0, 1, 80, 443)]


def test_ends_that_are_not_listed_are_added(read):
    with pytest.warns(eg.DataWarning, match=r"line 5: 2 end\(s\) of edges, such as 'x'"):
        vertices, edges = read(gexf('<node id="1"/>', '<edge source="1" target="x"/><edge source="y" target="x"/>'))
    assert [row[0] for row in vertices] == ["1", "x", "y"] and len(edges) == 2


def test_a_node_that_is_listed_twice(read):
    twice = '<node id="1" label="a" start="0" end="3"/><node id="1" label="{}" start="{}" end="5"/>'
    assert read(gexf(twice.format("b", 4)))[0] == [(1, 0, 4, "a"), (1, 4, 6, "b")]
    assert read(gexf(twice.format("a", 2)))[0] == [(1, 0, 6, "a")]
    with pytest.warns(eg.DataWarning, match="listed again with other values"):
        assert read(gexf(twice.format("b", 2)))[0] == [(1, 0, 2, "a"), (1, 2, 6, "b")]


def test_hierarchies_are_flattened(read):
    inner = '<nodes><node id="2"/></nodes><edges><edge source="2" target="3"/></edges>'
    nodes = f'<node id="1">{inner}{attvalues("7")}</node>'
    nodes += '<node id="3" pid="2"><parents><parent for="1"/><parent for="2"/></parents></node>'
    assert read(gexf(nodes, attributes=declared())) == (
        [(1, 0, 1, None, None, 7), (2, 0, 1, 1, None, None), (3, 0, 1, 2, [1, 2], None)],
        [(2, 3, 0, 1)],
    )


def test_prefixes_and_unknown_elements(read):
    content = (
        '<g:gexf xmlns:g="x"><g:graph><g:nodes><g:node id="1"><note>hm</note></g:node></g:nodes></g:graph></g:gexf>'
    )
    with pytest.warns(eg.DataWarning, match="<note> is unknown"):
        assert read(content)[0] == [(1, 0, 1)]


def test_space_before_the_declaration_is_passed_over(read):
    assert read("\n  <?xml version='1.0'?>" + gexf('<node id="1"/>'))[0] == [(1, 0, 1)]


def encoded(encoding, stated=None, name="é€"):
    declaration = f"<?xml version='1.0' encoding='{stated or encoding}'?>"
    return (declaration + gexf(f'<node id="{name}"/>')).encode(encoding)


@pytest.mark.parametrize(
    ("encoding", "stated"),
    [
        ("utf-8", None),
        ("utf-8-sig", "UTF-8"),
        ("utf-16", None),
        ("utf-16-be", "UTF-16"),
        ("cp1252", None),
        ("iso-8859-15", None),
    ],
)
def test_encodings(read, encoding, stated):
    assert read(encoded(encoding, stated))[0] == [("é€", 0, 1)]


@pytest.mark.parametrize(
    ("suffix", "compress"),
    [
        ("gz", gzip.compress),
        ("GZ", gzip.compress),
        ("bz2", bz2.compress),
        ("zst", lambda data: pa.compress(data, "zstd", True)),
    ],
)
def test_compression_goes_by_the_name(tmp_path, suffix, compress):
    (path := tmp_path / f"graph.gexf.{suffix}").write_bytes(compress(encoded("utf-16")))
    assert rows(eg.read_gexf(path).execute().vertices) == [("é€", 0, 1)]
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(eg.DataError, match="damaged or cut short"):
        eg.read_gexf(path)


def test_one_long_line_in_many_pieces(read, monkeypatch):
    monkeypatch.setattr(text_in, "_BLOCK", 101)
    nodes = "".join(node("é" * at, id_=at) for at in range(50))
    content = gexf(nodes, attributes=declared("string", default="ü" * 200)).replace("\n", "")
    assert read(content)[0] == [(at, 0, 1, "é" * at) for at in range(50)]
    broken = '<?xml version="1.0"?>' + content.replace('<node id="40"', "<node")
    with pytest.raises(eg.DataError, match=f"line 1, column {broken.index('<node >') + 1}: <node> has no id"):
        read(broken)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: this is not well-formed XML"),
        ("src,dst\n1,2", "line 1: this is not well-formed XML"),
        (gexf()[:-20], "line 5: this is not well-formed XML"),
        ("\n\n" + gexf('<node id="a&b"/>'), "line 6: this is not well-formed XML"),
        (gzip.compress(gexf().encode(), mtime=0), r"line 1: .* name must end in \.gz"),
        (encoded("utf-8", "klingon"), "line 1: .*unknown encoding: klingon"),
        (encoded("shift_jis", name="日本"), "line 1: its encoding cannot be read.* Save it as UTF-8"),
        (encoded("cp1252", "UTF-8"), "line 4: .* encoding='windows-1252'"),
        (encoded("utf-8", "utf-16"), "line 1: .* Save it as UTF-8"),
        ("<graphml/>", "begins with <graphml>"),
        ("<gexf/>", "has no <graph>"),
        ("<gexf><graph/>\n<graph/></gexf>", "line 2: a second <graph>"),
        (gexf(edges='<edge source="1"/>'), 'line 5: <edge source="1"> has no target'),
        (gexf(edges='<edge source="1" target="2" type="both"/>'), "line 5: the edge type 'both'"),
        (gexf(edges='<edge source="1" target="2" weight="heavy"/>'), "line 5: the value 'heavy' of 'weight'"),
        (gexf(graph='defaultedgetype="up"'), "line 2: the defaultedgetype 'up'"),
        (gexf(graph='timezone="Mars"'), "line 2: the timezone 'Mars'"),
        (gexf('<spell start="1"/>'), "line 4: <spell> stands outside"),
        (gexf(node("1")), "line 4: no attribute of the vertices is declared with the id '0'"),
        (gexf(node("[1, b]"), attributes=declared("listlong")), r"line 4: the value '\[1, b\]'"),
        (gexf(attributes=declared("boolean", default="maybe")), "line 3: the value 'maybe'"),
        (gexf(attributes=declared() + declared(title="y")), "line 3: the attribute id '0' is declared twice"),
        (gexf('<node id="1" start="5" end="4"/>'), "line 4: the end '4' is before the start '5'"),
        (gexf('<node id="1" start="1" end="soon"/>'), "line 4: the time 'soon' is not a number"),
        (gexf('<node id="1" start="3e18"/>'), "line 4: the time '3e18' is not a number that a tick can hold"),
        (gexf('<node id="1" start="1" end="2.5"/>'), "line 4: the time '2.5' is not a whole tick; give resolution="),
        (gexf('<node id="1" timestamp="1e-3"/>'), "line 4: the time '1e-3' is not a whole tick"),
        (gexf('<node id="1" start="2020-01-01" end="2020-02-30"/>'), "line 4: the time '2020-02-30' is not a date"),
        (gexf('<node id="1" start="01/02/2020"/>'), "line 4: the time '01/02/2020' is not written as"),
        (gexf('<node id="1" intervals="[1, 2, 3]"/>'), r"line 4: '\[1, 2, 3\]' is not a list of intervals"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) and "<gexf" not in value else "",
)
def test_errors_name_the_file_the_line_and_the_value(load, content, message):
    with pytest.raises(eg.DataError, match=rf"graph\.gexf.*{message}"):
        load(content)


def test_arguments(tmp_path):
    with pytest.raises(eg.DataError, match="cannot be read: No such file"):
        eg.read_gexf(tmp_path / "missing.gexf")
    with pytest.raises(eg.QueryError, match="Did you mean 'day'"):
        eg.read_gexf(tmp_path / "missing.gexf", "dayy")
    with pytest.raises(eg.QueryError, match="by its path"):
        eg.read_gexf(7)


def test_no_entity_is_expanded_and_nothing_is_fetched(read, tmp_path):
    (other := tmp_path / "other.dtd").write_text('<!ENTITY name "fetched"><!ATTLIST node label CDATA "fetched">')
    using = gexf('<node id="a&name;"/>')
    for declaration in ('name "text"', f'name SYSTEM "{other.as_uri()}"', f'% name SYSTEM "{other.as_uri()}"'):
        with pytest.raises(eg.DataError, match="the entity 'name' is declared"):
            read(f"<!DOCTYPE gexf [<!ENTITY {declaration}>]>{using}")
    with pytest.raises(eg.DataError, match="the DOCTYPE refers to another file"):
        read(f'<!DOCTYPE gexf SYSTEM "{other.as_uri()}">{using}')
    assert read("<!DOCTYPE gexf>" + gexf())[0] == [(1, 0, 1), (2, 0, 1)]
    with pytest.raises(eg.DataError, match=r"line 4: .* undefined entity"):
        read("<!DOCTYPE gexf>" + using)
