"""Patterns in time order: motifs beside Raphtory's, triangles beside DuckDB's, and how the time grows."""

import functools
import itertools
import os
import time

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import evograph as eg
from evograph.algebra.operators.motifs import spelling
from experiments import datasets

os.environ.setdefault("RAPHTORY_PROGRESS_BARS_ENABLED", "0")
CYCLE, IN_ORDER = "(a)-[x]->(b)-[y]->(c)-[z]->(a)", "x.time < y.time AND y.time < z.time"
WITHIN = {"an hour": 3600, "30 days": 30 * 86_400}
# The later edges are also copied into the bucket before their own, so that all three share the first one's.
IN_BUCKETS = """
    WITH first AS (SELECT *, time // {0} AS bucket FROM events WHERE src <> dst),
    later AS MATERIALIZED (SELECT src, dst, time, bucket - back AS bucket FROM first, (VALUES (0), (1)) AS copies(back))
    SELECT count(*) FROM first AS x
    JOIN later AS y ON y.src = x.dst AND y.bucket = x.bucket AND x.time < y.time AND y.time <= x.time + {0}
    JOIN later AS z ON z.src = y.dst AND z.dst = x.src AND z.bucket = x.bucket
        AND y.time < z.time AND z.time <= x.time + {0}
"""
pytestmark = pytest.mark.usefixtures("keeping_layouts")
each_graph = pytest.mark.parametrize("name", ["collegemsg", "email-eu-core", "sx-mathoverflow"])
each_within = pytest.mark.parametrize("within", WITHIN)


@functools.cache
def table_of(name, *, ties=True):
    if not datasets.real_file(name):
        pytest.skip(f"{name} is not below ${datasets.FOLDER_VARIABLE}")
    rows = np.loadtxt(datasets.real_file(name), np.int64)
    rows = rows if ties else rows[np.unique(rows[:, 2], return_index=True)[1]]
    return pa.table(list(rows.T.copy()), ["src", "dst", "time"])


def loaded(table):
    """With its statistics, as after any first query, and with no index."""
    graph = eg.read_edges(table, key=True)
    graph.explain()
    return graph


def fastest(action, prepare=lambda: None, rounds=3):
    """The least seconds that the action takes on what is prepared afresh each time, and its result."""
    seconds = []
    for _ in range(rounds):
        given, started = prepare(), time.perf_counter()
        result = action(given)
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def motifs(within, graph):
    return dict(zip(*graph.motifs(within).execute("local").to_pydict().values(), strict=True))


def raphtorys_names():
    """In the order of its list: stars by the place of the odd leaf, two vertices, and triangles. "ji" is incoming."""
    shapes = [
        [("i" + leaf)[::turn] for leaf, turn in zip(leaves, turns, strict=True)]
        for leaves in ("jjk", "jkj", "jkk", "jjj")
        for turns in itertools.product((-1, 1), repeat=3)
    ]
    closings = ["kj ik", "kj ki", "jk ik", "jk ki", "ki jk", "ki kj", "ik jk", "ik kj"]
    return [spelling(events, directed=True) for events in [*shapes, *(["ij", *each.split()] for each in closings)]]


@each_within
@each_graph
def test_motifs_beside_raphtory(compared, name, within):
    """Raphtory takes the events of one time in the order of loading, so only the first of each second is kept."""
    raphtory, table = pytest.importorskip("raphtory"), table_of(name, ties=False)
    peer = raphtory.Graph()
    peer.load_edges(table, time="time", src="src", dst="dst")
    ours, found = fastest(functools.partial(motifs, WITHIN[within]), lambda: loaded(table))
    theirs, expected = fastest(
        lambda _: raphtory.algorithms.global_temporal_three_node_motif(peer, WITHIN[within]), rounds=1
    )
    assert found == dict(zip(raphtorys_names(), expected, strict=True))
    compared(f"motifs of {name} within {within}", {"evograph": ours, "raphtory": theirs})


@each_within
@each_graph
def test_triangles_beside_duckdb(compared, name, within):
    def count(graph):
        return graph.match(CYCLE, IN_ORDER, within=WITHIN[within]).count("local")

    table, connection = table_of(name), duckdb.connect()
    connection.from_arrow(table).create("events")
    first, found = fastest(count, lambda: loaded(table))
    again, _ = fastest(count, functools.cache(lambda: loaded(table)))
    theirs, expected = fastest(lambda _: connection.sql(IN_BUCKETS.format(WITHIN[within])).fetchall()[0][0], rounds=2)
    assert found == expected
    compared(f"triangles of {name} within {within}", {"evograph": first, "indexed": again, "duckdb": theirs})


@each_within
@each_graph
def test_journeys_from_one_vertex(note, name, within):
    """An ordinary vertex has the median number of events that lead from it to others."""
    table = table_of(name)
    senders, sent = np.unique(table.filter(pc.field("src") != pc.field("dst"))["src"], return_counts=True)
    source = int(senders[np.argsort(sent, kind="stable")[len(sent) // 2]])

    def listed(graph):
        return graph.journeys(source, within=WITHIN[within]).execute("local").num_rows

    degree, _ = fastest(lambda graph: graph.degree().execute("local", only="vertices"), lambda: loaded(table))
    first, rows = fastest(listed, lambda: loaded(table))
    again, same = fastest(listed, functools.cache(lambda: loaded(table)))
    assert rows == same > 0
    ratios = f"{first / degree:.2f} times that, and {again / degree:.2f} once indexed"
    note(f"{name}: degree() takes {degree:.3f} s; {rows:,} journeys from one vertex within {within} take {ratios}")


@each_within
@each_graph
@pytest.mark.parametrize("question", ["motifs", "triangles", "cycles"])
def test_ten_times_the_events(note, name, within, question):
    """The graph ten times in a row, with gaps that no match spans."""
    table, ticks = table_of(name), WITHIN[within]
    times = table["time"].to_numpy()
    longer = pa.concat_tables(
        table.set_column(2, "time", [times + at * (np.ptp(times) + ticks + 1)]) for at in range(10)
    )
    ask = {
        "motifs": lambda graph: sum(motifs(ticks, graph).values()),
        "triangles": lambda graph: graph.match(CYCLE, IN_ORDER, within=ticks).count("local"),
        "cycles": lambda graph: graph.journeys(closed=True, within=ticks).count("local"),
    }[question]
    once, found = fastest(ask, lambda: loaded(table))
    tenfold, more = fastest(ask, lambda: loaded(longer), rounds=1)
    assert more == 10 * found
    note(f"{question} of {name} within {within}: ten times the events take {tenfold / once:.1f} times as long")
