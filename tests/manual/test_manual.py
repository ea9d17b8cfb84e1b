"""The numbers that the manual's examples give, against NetworkX and pandas."""

import contextlib
import datetime as dt
import functools
import itertools
import re
import shlex
from collections import Counter, defaultdict
from types import SimpleNamespace

import networkx as nx
import pandas as pd
import pytest
from matplotlib import dates, pyplot

import evograph as eg
from evograph._cli.main import main
from tests.support import ROOT

MONTHS = [dt.date(year, month, 1) for year in range(2008, 2016) for month in range(1, 13)]


def examples(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def run(blocks, folder):
    """The variables that the examples leave."""
    variables = {}
    with contextlib.chdir(folder):
        exec("\n".join(blocks), variables)
    pyplot.close("all")
    return SimpleNamespace(**variables)


@functools.cache
def messages():
    return eg.datasets.sample_messages().to_pandas(date_as_object=False)


@functools.cache
def between(start, end):
    sent = messages()[messages()["time"].between(pd.Timestamp(start), pd.Timestamp(end), "left")]
    return nx.DiGraph(zip(sent["src"].tolist(), sent["dst"].tolist(), strict=True))


def month(first, count=1):
    return between(first, first + pd.DateOffset(months=count))


def largest(graph):
    return max(map(len, nx.weakly_connected_components(graph)), default=0)


def by_time(table, *names):
    return {row["time"]: tuple(row[name] for name in names) for row in table.to_pylist()}


def links_by_time(table):
    found = defaultdict(set)
    for row in table.to_pylist():
        found[row["time"]].add((row["src"], row["dst"]))
    return found


def level(line, day):
    """What a plotted line shows on that day, or None."""
    at, points = dates.date2num(day) + 0.5, line.get_xydata()
    found = [a[1] for a, b in itertools.pairwise(points) if a[0] < at < b[0] and a[1] == b[1]]
    return found[0] if found else None


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    return run(examples("docs/recipes.md"), tmp_path_factory.mktemp("recipes"))


def test_the_readmes_question(tmp_path, monkeypatch):
    found = by_time(run(examples("README.md")[:1], tmp_path).largest.series(), "largest_component")
    assert list(found) == list(pd.date_range("2008", "2015-12-31").date[-len(found) :])
    assert min(found) == messages()["time"].min().date()
    for day in list(found)[::97]:
        assert found[day] == (largest(between(day - dt.timedelta(29), day + dt.timedelta(1))),)
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(examples("README.md", "sh")[0])[1:]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["component.png", "largest.png", "sample.csv"]


def test_the_sample_never_replaces_another_file(tmp_path):
    for _ in range(2):
        eg.datasets.write_sample(tmp_path / "sample.csv")
    (tmp_path / "mine.csv").write_text("mine")
    with pytest.raises(eg.DataError, match="left alone"):
        eg.datasets.write_sample(tmp_path / "mine.csv")
    assert (tmp_path / "mine.csv").read_text() == "mine"


def test_the_tutorials_largest_components(tmp_path):
    blocks = examples("docs/tutorial.md")
    tutorial = run([blocks[0], *(block for block in blocks if "max(size)" in block)], tmp_path)
    for line, count in zip(tutorial.axes.lines, (1, 3, 6), strict=True):
        expected = {first: largest(month(first, count)) for first in MONTHS[::count]}
        assert {first: level(line, first) for first in expected} == expected
    assert by_time(tutorial.largest, "size") == {first: (size,) for first, size in expected.items()}


def test_top_ten(recipes):
    leaders = recipes.leaders.to_pandas().groupby("time")
    assert list(leaders.groups) == MONTHS
    for first in MONTHS[::5]:
        ranks, found = nx.pagerank(month(first), tol=1e-12, max_iter=500), leaders.get_group(first)
        best = sorted(ranks.values(), reverse=True)[:10]
        assert found["place"].tolist() == list(range(1, len(best) + 1))
        assert found["pagerank"].tolist() == pytest.approx(best, abs=1e-6)
        assert [ranks[id_] for id_ in found["id"]] == pytest.approx(best, abs=1e-6)


def test_new_and_lost_links(recipes):
    new, lost, never_seen = map(links_by_time, (recipes.new, recipes.lost, recipes.never_seen))
    turnover, before, seen = by_time(recipes.turnover, "added_edges", "removed_edges"), set(), set()
    assert list(turnover) == MONTHS
    assert {*new, *lost, *never_seen} == set(MONTHS)
    for first in MONTHS:
        now = set(month(first).edges)
        assert (new[first], lost[first], never_seen[first]) == (now - before, before - now, now - seen)
        assert turnover[first] == (len(now - before), len(before - now))
        before, seen = now, seen | now


def test_retention(recipes):
    assert by_time(recipes.retention, "retention") == {
        now: (pytest.approx(len(set(month(before)) & set(month(now))) / len(month(before))),)
        for before, now in itertools.pairwise(MONTHS)
    }
    joined, people = {}, Counter()
    for first in MONTHS:
        joined |= dict.fromkeys(month(first).nodes - joined.keys(), first.year)
    for first in MONTHS[::12]:
        people.update((joined[person], first.year) for person in month(first, 12))
    assert {(row["cohort"], row["year"]): row["people"] for row in recipes.cohorts.to_pylist()} == people


def test_a_year_before(recipes):
    links = [month(first).number_of_edges() for first in MONTHS]
    assert by_time(recipes.growth, "edge_count", "year_before", "growth") == {
        first: (now, before, pytest.approx(now / before - 1))
        for first, now, before in zip(MONTHS[12:], links[12:], links, strict=False)
    }


def test_the_nightly_job(tmp_path):
    blocks = examples("docs/recipes.md")
    run([blocks[0], *(block for block in blocks if "def nightly" in block)], tmp_path)
    found = eg.read_parquet(tmp_path / "degrees").execute()
    for day in (dt.date(2015, 12, 4), dt.date(2015, 12, 30)):
        window = between(max(dt.date(2015, 11, 25), day - dt.timedelta(29)), day + dt.timedelta(1))
        assert dict(found.to_networkx(day).nodes("degree")) == dict(window.degree)


def test_coming_from_other_tools(recipes):
    assert by_time(recipes.largest, "largest_component") == {day: (size,) for day, size in recipes.looped.items()}
    columns = ["edge_count", "messages"]
    assert recipes.summed[columns].to_numpy().tolist() == recipes.grouped[columns].to_numpy().tolist()
    sizes = by_time(recipes.sizes, "vertex_count", "edge_count")
    assert list(sizes) == MONTHS
    for first, end in zip(MONTHS[::12], MONTHS[1::12], strict=True):
        window = between(end - dt.timedelta(90), end)
        assert sizes[first] == (len(window), window.number_of_edges())


def test_the_totals_of_the_page_on_payments(tmp_path):
    page = run(examples("docs/payments.md"), tmp_path)
    paid, late = (pd.read_csv(tmp_path / name, parse_dates=["time"]) for name in ("payments.csv", "today.csv"))
    paid["day"], paid["month"] = paid["time"].dt.date, paid["time"].dt.to_period("M").dt.start_time.dt.date
    euros = paid[paid["currency"] == "EUR"]

    def totals(table, *keys, value):
        return {tuple(row[key] for key in keys): row[value] for row in table.to_pylist() if row[value]}

    assert (
        totals(page.by_month, "time", "id", value="received")
        == euros.groupby(["month", "to"])["amount"].sum().to_dict()
    )
    assert totals(page.last_30_days, "time", "id", value="paid") == {
        (day, payer): total
        for day in pd.date_range(paid["day"].min(), paid["day"].max()).date
        for payer, total in euros[euros["day"].between(day - dt.timedelta(29), day)]
        .groupby("from")["amount"]
        .sum()
        .items()
    }
    assert by_time(page.overall.execute().series(), "edge_count", "euros", "typical", "payers", "top_payer") == {
        month: (
            len(own),
            own["amount"][own["currency"] == "EUR"].sum(),
            own["amount"].median(),
            own["from"].nunique(),
            own["from"][own["amount"].idxmax()],
        )
        for month, own in paid.groupby("month")
    }
    assert (
        totals(page.flows, "src", "dst", "key", value="amount")
        == paid.groupby(["from", "to", "currency"])["amount"].sum().to_dict()
    )
    assert sorted(page.all_payments["amount"].to_pylist()) == sorted([*paid["amount"], late["amount"][1]])
    assert totals(page.changes, "src", "dst", value="status") == {
        ("ann", "bo"): "removed",
        ("cy", "ann"): "removed",
        ("bo", "cy"): "same",
        ("ann", "cy"): "added",
    }
