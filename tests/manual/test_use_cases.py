"""The paper's three use cases on a real file, against the reference and known figures."""

import datetime as dt
import functools
import gzip

import pytest

import evograph as eg
from examples import use_cases
from tests.reference import F, Reference, of
from tests.support import REPRESENTATIONS, assert_agrees, shared

WIKI_TALK = "data/wiki-talk-lv/out.wiki_talk_lv.gz"


def month(date):
    return date.year * 12 + date.month - 1


@pytest.fixture(scope="module")
def talk():
    return eg.read_edges(shared(WIKI_TALK), src=0, dst=1, time=3, resolution="month")


@functools.cache
def expected(name):
    with gzip.open(shared(WIKI_TALK), "rt") as file:
        events = [list(map(int, line.split())) for line in file if not line.startswith("%")]
    edges = {(month(dt.datetime.fromtimestamp(t, dt.UTC)), (src, dst)): {} for src, dst, _, t in events}
    talk = Reference({(tick, end): {} for tick, pair in edges for end in pair}, edges, True, [[], []])
    if name == "influence":
        degrees = talk.slice(2010 * 12, 2015 * 12).degree("deg", "in")
        variation = F("", lambda r: r.spread / r.mean * 100 if r.mean and r.spread is not None else None)
        # One tick stands for the whole window, which would otherwise be 60 copies of a large graph.
        return collapsed(degrees, {"mean": of("avg", "deg"), "spread": of("stddev", "deg")}).map_vertices(
            variation=variation
        )
    if name == "centrality":
        totals = {"top": of("max", "deg"), "total": of("sum", "deg"), "n": F("count(*)")}
        share = F("", lambda r: (r.top * r.n - r.total) / (r.n * r.n - 3 * r.n + 2) if r.n > 2 else None)
        return (
            talk.window(2, "always", "always")
            .degree("deg", "in")
            .group_by(vertices=totals)
            .map_vertices(centrality=share)
        )
    groups = talk.window(6).connected_components("comp").group_by("comp", vertices={"size": F("count(*)")})
    return groups.filter_vertices(F("", lambda r: r.size > 2))


def collapsed(graph, outputs):
    members = {}
    for (tick, vertex), row in graph.rows(0).items():
        members.setdefault((0, vertex), []).append((tick, row))
    edges = {(0, pair): {} for _, pair in graph.cells(1)}
    return Reference(graph._resolve(members, outputs), edges, True, [list(outputs), []])


def check(talk, name, **options):
    whole_window = {dt.date(2010, 1, 1): 0, dt.date(2015, 1, 1): 1}.__getitem__
    result = getattr(use_cases, name)(talk).execute(**options)
    assert_agrees(result, expected(name), tick_of=whole_window if name == "influence" else month)


@pytest.mark.parametrize("name", ["influence", "centrality", "communities"])
@pytest.mark.sweep
def test_agrees_with_the_reference(talk, engine, name):
    for representation in [None, *REPRESENTATIONS] if engine == "local" else [None]:
        check(talk, name, engine=engine, representation=representation)


def test_the_source(talk):
    result, statistics = talk.execute(), talk.statistics()
    assert (result.vertices.num_rows, result.edges.num_rows) == (44_850, 54_076)
    assert (statistics.vertex_count, round(statistics["evolution_rate"], 4), statistics.exact) == (41_424, 0.1013, True)


def test_communities_of_five_years(talk, engine):
    found = use_cases.communities(talk.slice("2010", "2015")).execute(engine).vertices.to_pylist()
    largest = max(found, key=lambda row: row["size"])
    assert len(found) == 17
    assert (largest["size"], largest["valid_from"], largest["valid_to"]) == (
        3805,
        dt.date(2012, 7, 1),
        dt.date(2013, 1, 1),
    )


def test_steady_influence(talk, engine):
    means = (
        talk.slice("2010", "2015")
        .degree("deg", "in")
        .window("lifetime", vertices={"mean": "avg(deg)", "n": "count(*)"})
    )
    found = means.filter_vertices("n >= 6").execute(engine).vertices.to_pylist()
    top = max(found, key=lambda row: row["mean"])
    assert (len(found), top["id"], round(top["mean"], 4), top["n"]) == (85, 70, 7.2167, 60)
